"""What weak fields do to cells in a head: cell by cell, or to a population over the whole cortex."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neurons import Cell, Sea, polarisation_of
from neurons.biophysics import DEPTHS
from neurosea.cells.population import Population
from neurosea.heads.interface import Head
from neurosea.notes import note

_LINEAR = 5.0  # mV up to which a membrane's response is nearly linear
_ANGLES = 91  # between the field and the normal, in a population's table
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


def in_sea(head: Head, sea: Sea, channels: np.ndarray, frequencies: Sequence[float]) -> dict[str, np.ndarray]:
    """Each cell in the head's own potential. Channels add at their peaks, and two sines give an envelope too."""
    somata, axon_max = np.empty((len(channels), len(sea))), np.empty(len(sea))
    for kind, cell in enumerate(sea.cells):
        responses, members = [polarisation_of(cell, hz) for hz in frequencies], np.flatnonzero(sea.kinds == kind)
        for part in (members[k : k + _CHUNK] for k in range(0, len(members), _CHUNK)):
            potentials = head.cell_potential(sea[part].points(responses[0].positions)) @ channels.T
            changes = np.array([peak(response(potentials[..., c])) for c, response in enumerate(responses)])
            somata[:, part] = changes[..., responses[0].soma]
            axon_max[part] = changes[..., responses[0].terminals].sum(axis=0).max(axis=1)
    columns = Polarised(somata.sum(axis=0), axon_max).columns()
    return columns | ({"soma_envelope_mV": 2 * somata.min(axis=0)} if len(channels) == 2 and all(frequencies) else {})


def _fields_at_somata(
    population: Population, head: Head, places: np.ndarray, channels: np.ndarray | None
) -> np.ndarray:
    somata = [head.cortex.at_depth(DEPTHS[layer], places) for layer in population.layers]
    return head.cortex_fields(np.array(somata), places, channels)


def over_cortex(
    population: Population, head: Head, channels: np.ndarray, frequencies: Sequence[float]
) -> dict[str, Polarised]:
    """Each layer's mean over its cells and spins, at each place of the cortex. Channels add at their peaks."""
    normals, angles = head.cortex.normals, np.linspace(0, np.pi, _ANGLES)
    polar, spin = np.meshgrid(angles, np.arange(_SPINS) * 2 * np.pi / _SPINS, indexing="ij")
    directions = np.stack([np.sin(polar) * np.cos(spin), np.sin(polar) * np.sin(spin), np.cos(polar)], axis=-1)
    found, by_layer = {}, _fields_at_somata(population, head, np.arange(len(normals)), channels)
    for (layer, cells), fields in zip(population.layers.items(), by_layer, strict=True):
        total = np.zeros((2, len(normals)))
        for field, frequency in zip(fields.transpose(2, 0, 1), frequencies, strict=True):
            tables = np.mean([in_uniform_fields(cell, frequency, directions) for cell in cells], axis=(0, 3))
            strength = np.linalg.norm(field, axis=1)
            angle = np.arccos(np.clip(np.sum(field * normals, axis=1) / (strength + 1e-30), -1, 1))
            total += [strength * np.interp(angle, angles, table) for table in tables]
        found[layer] = Polarised(*total)
    return found


def soma_lead_field(population: Population, head: Head, places: np.ndarray, frequency: float) -> np.ndarray:
    """The somata's mean polarisation, (places, electrodes) in mV per mA.

    Over all spins only the field along the normal counts. At a frequency it is the amplitude of that mean, with the
    sign that a steady field gives it.
    """

    def along_normal(hz: float) -> np.ndarray:
        responses = [[polarisation_of(cell, hz) for cell in cells] for cells in population.layers.values()]
        return np.array([np.mean([each.uniform[2, each.soma] for each in own]) for own in responses])

    gains = along_normal(frequency)
    gains = np.real(gains * np.exp(-1j * np.angle(gains.sum()))) * np.sign(along_normal(0).sum())
    fields = _fields_at_somata(population, head, places, None)
    return np.einsum("l,lpcn,pc->pn", gains / len(gains), fields, head.cortex.normals[places], optimize=True)


def stimulus_words(frequencies: Sequence[float]) -> str:
    return "steady" if not any(frequencies) else f"at {' and '.join(f'{hz:g}' for hz in frequencies)} Hz"


def polarisation_summary(
    layers: dict[str, Polarised], frequencies: Sequence[float]
) -> tuple[dict[str, float], list[str]]:
    """The summary's columns and sentences, from each layer's cells or places."""
    row, sentences = dict[str, float](), []
    for layer, (soma, axon_max) in layers.items():
        row |= {f"soma_min_{layer}_mV": soma.min(), f"soma_max_{layer}_mV": soma.max()}
        row[f"axon_max_{layer}_mV"] = axon_max.max()
        somata = f"up to {soma.max():.3g}" if all(frequencies) else f"from {soma.min():+.3g} to {soma.max():+.3g}"
        sentences.append(f"{layer} somata {somata} mV, and axon terminals up to {axon_max.max():.3g} mV")
    if (most := max(own.axon_max.max() for own in layers.values())) > _LINEAR:
        note(
            f"Terminals are polarised by up to {most:.3g} mV, and past about {_LINEAR:g} mV the linear figures do "
            "not hold."
        )
    return row, [f"Polarisation, {stimulus_words(frequencies)}: {'; '.join(sentences)}."]
