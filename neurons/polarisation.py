"""A cell's response to weak fields: linear about its rest, steady or at one frequency.

Each compartment's membrane is an admittance: its capacitance, its leak, its channels' conductances at rest, and what
their gates and its calcium add with their own delays. All of it comes from the cable that was read out of NEURON.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from neurons.biophysics import CHANNELS
from neurons.cable import GATES, VOLTAGES, read_cable
from neurons.cell import Cell
from neurons.section import EXCITABLE_AXON
from neurosea_errors import InputError


@dataclass(frozen=True, eq=False)
class Polarisation:
    """Call it with extracellular potentials, (..., compartments) in mV, for the membranes' changes in mV.

    At a frequency above 0 those are complex: the amplitude, and the phase against the stimulus.

    Attributes:
        positions: the compartments, (compartments, 3), in µm in the cell frame.
        soma: the compartment in the soma's middle.
        terminals: those in which the axon's branches end.
    """

    positions: np.ndarray
    soma: int
    terminals: np.ndarray
    _node: np.ndarray
    _axial: sparse.csc_matrix
    _factors: SuperLU

    def __call__(self, potentials: np.typing.ArrayLike) -> np.ndarray:
        if np.iscomplexobj(potentials):  # sines with phases
            return self(np.real(potentials)) + 1j * self(np.imag(potentials))  # type: ignore[arg-type]
        array = np.asarray(potentials, dtype=float)
        if array.shape[-1:] != (len(self.positions),) or not np.isfinite(array).all():
            raise InputError(
                f"The potentials have the shape {array.shape} or are not finite; give finite values in mV of the shape "
                f"(..., {len(self.positions)}), one for each of `positions`."
            )
        flat = array.reshape(-1, len(self.positions))
        drive = -(self._axial @ (flat - flat[:, :1]).T)
        # A fork has no membrane, so its outside potential is of no account; it is taken as the first compartment's.
        return self._factors.solve(drive.astype(self._factors.L.dtype))[self._node].T.reshape(array.shape)

    @cached_property
    def uniform(self) -> np.ndarray:
        """(3, compartments): mV for each V/m along the cell frame's axes."""
        return self(-1e-3 * self.positions.T)


def polarisation_of(cell: Cell | str | None = None, frequency: float = 0.0) -> Polarisation:
    """A cell's linear response at a frequency in Hz."""
    if not 0 <= frequency < np.inf:
        raise InputError(f"The frequency is {frequency} Hz; give a finite one of at least 0.")
    cell = cell if isinstance(cell, Cell) else Cell() if cell is None else Cell(cell)
    return _polarisation(cell, cell.key(), float(frequency))


@lru_cache(maxsize=64)
def _polarisation(cell: Cell, content: str, frequency: float) -> Polarisation:
    cable = read_cable(cell)
    node, parent, count = cable["node"], cable["parent"], len(cable["parent"])
    links = sparse.coo_matrix((cable["axial"], (np.arange(count), parent)), shape=(count, count))
    axial = (sparse.diags(np.asarray((links + links.T).sum(axis=1)).ravel()) - links - links.T).tocsc()
    own = _admittances(cable, 2j * np.pi * frequency / 1000 if frequency else 0.0)
    membrane = sparse.coo_matrix((own, (node, node)), shape=(count, count))
    terminals = np.flatnonzero(~np.isin(node, parent) & np.isin(cable["part"], EXCITABLE_AXON))
    factors = splu((axial + membrane).tocsc())
    return Polarisation(cable["positions"], int(node.argmin()), terminals, node, axial[:, node], factors)


def _admittances(cable: dict[str, np.ndarray], s: complex) -> np.ndarray:
    """Each compartment's, in µS. `s` is i times the angular frequency, in 1/ms."""
    rest, names, pooled = cable["rest"], list(CHANNELS), cable["calcium_tau"] > 0
    nernst, outside = cable["nernst"]
    calcium = np.where(pooled, cable["calcium"], outside)
    # SK's gate is tabulated against the calcium reversal, and all others against the voltage.
    inputs = [nernst * np.log(outside / calcium) if name == "SK" else rest for name, _ in GATES]
    gains = {
        gate: _slope(cable["steady"][:, k], at) / (1 + s * np.interp(at, VOLTAGES, cable["tau"][:, k]))
        for k, (gate, at) in enumerate(zip(GATES, inputs, strict=True))
    }
    plain, gated = {}, {}  # each channel's conductance, and the current that its gates add for each mV of their input
    for k, (name, channel) in enumerate(CHANNELS.items()):
        m = cable["gates"][:, GATES.index((name, "m"))]
        h, h_gain = (cable["gates"][:, GATES.index((name, "h"))], gains[name, "h"]) if channel.inactivates else (1, 0)
        opening = channel.power * m ** (channel.power - 1) * h * gains[name, "m"] + m**channel.power * h_gain
        plain[name] = cable["conductance"][:, k] * m**channel.power * h
        gated[name] = cable["conductance"][:, k] * opening * (rest - cable["reversal"][:, k])
    total = s * cable["capacitance"] + cable["leak"] + sum(plain.values()) + sum(gated[n] for n in names if n != "SK")

    # Calcium that flows in lowers its reversal, which weakens that flow and opens SK.
    carriers = [name for name in names if CHANNELS[name].ion == "ca"]
    conductance, by_voltage = sum(plain[n] for n in carriers), sum(plain[n] + gated[n] for n in carriers)
    per_current = nernst / calcium * cable["calcium_influx"] / (s + 1 / np.where(pooled, cable["calcium_tau"], 1))
    reversal_change = per_current * by_voltage / (1 + per_current * conductance)
    return total + np.where(pooled, (gated["SK"] - conductance) * reversal_change, 0)


def _slope(curve: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Of a gate's tabulated curve, by the derivative of the cubic through the four nearest rows."""
    step = VOLTAGES[1] - VOLTAGES[0]
    place = np.clip((at - VOLTAGES[0]) / step, 1, len(VOLTAGES) - 2.001)
    row, t = place.astype(int), place % 1
    weights = [-(3 * t**2 - 6 * t + 2) / 6, (3 * t**2 - 4 * t - 1) / 2, -(3 * t**2 - 2 * t - 2) / 2, (3 * t**2 - 1) / 6]
    return np.sum(weights * curve[row + np.arange(-1, 3)[:, None]], axis=0) / step
