"""The compartments, rest state and gate curves of a cell, read out of NEURON.

Nothing of the model is stated again here: areas, resistances, densities and kinetics all come from the cell that NEURON
built and from the compiled mechanisms. Units: µS, nF, nA, mV, ms, mM.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from neurons.biophysics import CELSIUS, CHANNELS
from neurons.build import BuiltCell
from neurons.cache import cached_arrays
from neurons.cell import Cell
from neurons.isolation import apart

# Every gate has saturated at the ends of this range.
VOLTAGES = np.linspace(-400, 400, 1601)
GATES = [(name, gate) for name, channel in CHANNELS.items() for gate in ("mh" if channel.inactivates else "m")]
_PER_AREA = 1e-2  # S/cm² × µm² → µS


def read_cable(cell: Cell) -> dict[str, np.ndarray]:
    """The cell as arrays, from the cache if it is there.

    Nodes are compartments and branch points, in breadth-first order from the soma's middle. `parent` and `axial` have
    a row for each node; `node` gives each compartment's node; the other arrays have a row for each compartment.
    """
    return cached_arrays("cables", cell.key(), lambda: apart(_read_out, cell))


def _read_out(cell: Cell) -> dict[str, np.ndarray]:
    built = BuiltCell(cell)
    return _tree(built) | _membrane(built) | _kinetics(built)


def _tree(built: BuiltCell) -> dict[str, np.ndarray]:
    count = len(built.segments)
    links: dict[int, dict[int, float]] = {i: {} for i in range(count)}  # resistances to neighbours, MΩ
    soma = built.anatomy[0].nseg // 2
    forks = np.bincount([shape.parent for shape in built.anatomy[1:]], minlength=len(built.anatomy))
    # For each section: the node to which its children attach, and the resistance still in series with it.
    ends = {0: (soma, 0.0)}
    following = 0
    for i, (section, shape) in enumerate(zip(built.sections, built.anatomy, strict=True)):
        previous, series = ends.get(shape.parent, (-1, 0.0))
        for segment in section:
            if previous >= 0:
                links[following][previous] = links[previous][following] = series + segment.ri()
            previous, series, following = following, 0.0, following + 1
        if i and forks[i] == 1:  # a joint without a fork has no membrane, so it needs no node
            ends[i] = (previous, section(1).ri())
        elif i and forks[i] > 1:
            fork = len(links)
            links[fork] = {previous: section(1).ri()}
            links[previous][fork] = section(1).ri()
            ends[i] = (fork, 0.0)

    order, parent, axial = [soma], [0], [0.0]
    for position, node in enumerate(order):
        for neighbour, resistance in links[node].items():
            if position == 0 or neighbour != order[parent[position]]:
                order.append(neighbour)
                parent.append(position)
                axial.append(1 / resistance)
    return {"parent": np.array(parent), "axial": np.array(axial), "node": np.argsort(order)[:count]}


def _membrane(built: BuiltCell) -> dict[str, np.ndarray]:
    def read(name: str) -> np.ndarray:
        return np.array([getattr(segment, name, 0.0) for segment in built.segments])

    area = np.array([segment.area() for segment in built.segments])
    reversals = {"": read("erev_sea_Ih"), **{ion: read(f"e{ion}") for ion in ("na", "k", "ca")}}
    return {
        "positions": built.positions,
        "part": np.repeat([shape.part for shape in built.anatomy], [shape.nseg for shape in built.anatomy]),
        "rest": read("v"),
        "capacitance": 1e-5 * area * read("cm"),
        "leak": _PER_AREA * area * read("g_pas"),
        "leak_reversal": read("e_pas"),
        "conductance": np.stack([_PER_AREA * area * read(f"gbar_sea_{name}") for name in CHANNELS], axis=1),
        "reversal": np.stack([reversals[channel.ion] for channel in CHANNELS.values()], axis=1),
        "gates": np.stack([read(f"{gate}_sea_{name}") for name, gate in GATES], axis=1),
        "calcium": read("cai"),
        "calcium_floor": read("floor_level_sea_calcium"),
        "calcium_tau": read("tau_sea_calcium"),
        "calcium_influx": read("influx_sea_calcium") / (_PER_AREA * area),
    }


def _kinetics(built: BuiltCell) -> dict[str, np.ndarray]:
    h, outside = built.h, built.soma.cao
    slope = 1e3 * h.R * (CELSIUS + 273.15) / (2 * h.FARADAY)

    def curve(name: str, function: str) -> list[float]:
        # SK depends on calcium alone, so it is tabulated against the calcium reversal, as if that were its voltage.
        inputs = outside * np.exp(-VOLTAGES / slope) if name == "SK" else VOLTAGES
        evaluate: Any = getattr(h, f"{function}_sea_{name}")
        return [evaluate(x) for x in inputs]

    return {
        "steady": np.array([curve(name, f"{gate}_inf") for name, gate in GATES]).T,
        "tau": np.array([curve(name, f"{gate}_tau") for name, gate in GATES]).T,
        "nernst": np.array([slope, outside]),
    }
