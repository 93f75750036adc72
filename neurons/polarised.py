"""What weak fields do to cells: to one, to each of a sea, and on average to a layer of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neurons.cell import Cell
from neurons.polarisation import polarisation_of
from neurons.sea import Potential, Sea

_ANGLES = 91  # between the field and the normal, in a layer's table
_SPINS = 36
_CHUNK = 64  # cells


class Polarised(NamedTuple):
    """mV at the soma, and at the most depolarised terminal of the axon. Of a sine, the amplitude."""

    soma: np.ndarray
    axon_max: np.ndarray

    def columns(self, middle: str = "") -> dict[str, np.ndarray]:
        return {f"soma{middle}_mV": self.soma, f"axon_max{middle}_mV": self.axon_max}


def peak(response: np.ndarray) -> np.ndarray:
    """A steady response with its sign, or a sine's amplitude."""
    return np.abs(response) if np.iscomplexobj(response) else response


def in_uniform_fields(cell: Cell, frequency: float, fields: np.ndarray) -> Polarised:
    """For fields (..., 3) in V/m in the cell frame."""
    response = polarisation_of(cell, frequency)
    soma, terminals = response.uniform[:, response.soma], response.uniform[:, response.terminals]
    return Polarised(peak(fields @ soma), peak(fields @ terminals).max(axis=-1))


def in_sea(
    sea: Sea, potential: Potential, channels: np.ndarray, frequencies: Sequence[float], beats: bool = False
) -> dict[str, np.ndarray]:
    """Each cell's columns of mV, under mA (channels, electrodes), which are complex where they have phases.

    Channels add at their peaks, and two sines that beat give an envelope too.
    """
    somata, axon_max = np.empty((len(channels), len(sea))), np.empty(len(sea))
    for kind, cell in enumerate(sea.cells):
        responses, members = [polarisation_of(cell, hz) for hz in frequencies], np.flatnonzero(sea.kinds == kind)
        for part in (members[k : k + _CHUNK] for k in range(0, len(members), _CHUNK)):
            potentials = potential(sea[part].points(responses[0].positions)) @ channels.T
            own = [potentials[..., c] if hz else potentials[..., c].real for c, hz in enumerate(frequencies)]
            changes = np.array([peak(response(each)) for response, each in zip(responses, own, strict=True)])
            somata[:, part] = changes[..., responses[0].soma]
            axon_max[part] = changes[..., responses[0].terminals].sum(axis=0).max(axis=1)
    columns = Polarised(somata.sum(axis=0), axon_max).columns()
    return columns | ({"soma_envelope_mV": 2 * somata.min(axis=0)} if beats else {})


def in_layer(cells: Sequence[Cell], frequency: float, fields: np.ndarray, normals: np.ndarray) -> Polarised:
    """The mean over cells and spins, (places,), in fields (places, 3) in V/m where the way to the pia is `normals`."""
    if np.iscomplexobj(fields) and frequency:
        return _in_ellipses(cells, frequency, fields, normals)
    fields, angles = fields.real, np.linspace(0, np.pi, _ANGLES)
    polar, spin = np.meshgrid(angles, np.arange(_SPINS) * 2 * np.pi / _SPINS, indexing="ij")
    directions = np.stack([np.sin(polar) * np.cos(spin), np.sin(polar) * np.sin(spin), np.cos(polar)], axis=-1)
    tables = np.mean([in_uniform_fields(cell, frequency, directions) for cell in cells], axis=(0, 3))
    strength = np.linalg.norm(fields, axis=1)
    angle = np.arccos(np.clip(np.sum(fields * normals, axis=1) / (strength + 1e-30), -1, 1))
    return Polarised(*(strength * np.interp(angle, angles, table) for table in tables))


def _in_ellipses(cells: Sequence[Cell], frequency: float, fields: np.ndarray, normals: np.ndarray) -> Polarised:
    """`in_layer` for complex fields, each of which runs around an ellipse.

    Over all spins, three angles of it count: its tilt from the normal, the roundness of its part across the normal, and
    the lag of its part along the normal.
    """
    from scipy.interpolate import interpn

    axes = (np.linspace(0, np.pi / 2, 19), np.linspace(-np.pi / 4, np.pi / 4, 9), np.linspace(0, np.pi, 13))
    tilt, roundness, lag, spin = np.meshgrid(*axes, np.arange(_SPINS // 2) * 4 * np.pi / _SPINS, indexing="ij")
    long, short = np.sin(tilt) * np.cos(roundness), 1j * np.sin(tilt) * np.sin(roundness)
    x, y = long * np.cos(spin) - short * np.sin(spin), long * np.sin(spin) + short * np.cos(spin)
    shapes = np.stack([x, y, np.cos(tilt) * np.exp(1j * lag)], axis=-1)
    tables = np.mean([[in_uniform_fields(cell, frequency, each) for each in shapes] for cell in cells], axis=(0, -1))

    along = np.sum(fields * normals, axis=1)
    across = fields - along[:, None] * normals
    to_long_axis = np.exp(-0.5j * np.angle(np.sum(across * across, axis=1)))
    along, across = along * to_long_axis, across * to_long_axis[:, None]
    turning = np.sum(np.cross(across.real, across.imag) * normals, axis=1)
    angles = np.c_[
        np.arctan2(np.linalg.norm(across, axis=1), np.abs(along)),
        np.arctan2(turning, np.sum(across.real**2, axis=1)),
        np.angle(along) % np.pi,
    ]
    values = interpn(axes, np.moveaxis(tables, 1, -1), angles, bounds_error=False, fill_value=None)
    return Polarised(*(np.linalg.norm(fields, axis=1) * values.T))


def soma_gains(layers: Sequence[Sequence[Cell]], frequency: float) -> np.ndarray:
    """Each layer's mean mV at the somata for 1 V/m toward the pia, (layers,). Over all spins no other direction counts.

    At a frequency they add up to the amplitude of their sum, with the sign that a steady field gives it.
    """

    def along_normal(hz: float) -> np.ndarray:
        responses = [[polarisation_of(cell, hz) for cell in cells] for cells in layers]
        return np.array([np.mean([each.uniform[2, each.soma] for each in own]) for own in responses])

    gains = along_normal(frequency)
    return np.real(gains * np.exp(-1j * np.angle(gains.sum()))) * np.sign(along_normal(0).sum())
