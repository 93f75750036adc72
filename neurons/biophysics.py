"""Passive properties and channel densities of the Blue Brain L5 and L2/3 pyramidal cells.

Units: µm, ms, mV, S/cm², µF/cm², Ω·cm. The kinetics are in the mod files.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

CELL_TYPES = ("L5", "L23")
CELSIUS = 37.0
AXIAL_RESISTIVITY = 100.0
LEAK_REVERSAL = -75.0
REVERSALS = {"na": 50.0, "k": -85.0}


class Channel(NamedTuple):
    """A channel conducts gbar · m^power, times h if it inactivates."""

    ion: str
    power: int
    inactivates: bool


CHANNELS = {
    "NaTa": Channel("na", 3, True),
    "NaTs": Channel("na", 3, True),
    "Nap": Channel("na", 3, True),
    "KP": Channel("k", 2, True),
    "KT": Channel("k", 4, True),
    "Kv3": Channel("k", 1, False),
    "Im": Channel("k", 1, False),
    "Ih": Channel("", 1, False),
    "CaHVA": Channel("ca", 2, True),
    "CaLVA": Channel("ca", 2, True),
    "SK": Channel("k", 1, False),
}

_IH = 8e-5
# Each pair is (L5, L2/3).
_AXON = {
    "NaTa": (3.137968, 3.429725),
    "Nap": (0.006827, 0.009803),
    "KP": (0.973538, 0.959296),
    "KT": (0.089259, 0.001035),
    "Kv3": (1.021945, 0.094971),
}
_DENSITIES: dict[str, dict[str, tuple[float, ...]]] = {
    "basal": {"Ih": (_IH, _IH)},
    "apical": {"NaTs": (0.026145, 0.012009), "Kv3": (0.004226, 0.000513), "Im": (0.000143, 0.00074), "Ih": (_IH, _IH)},
    "soma": {
        "NaTs": (0.983955, 0.926705),
        "Kv3": (0.303472, 0.102517),
        "Ih": (_IH, _IH),
        "CaHVA": (0.000994, 0.000374),
        "CaLVA": (0.000333, 0.000778),
        "SK": (0.008407, 0.099433),
    },
    "initial_segment": {**_AXON, "CaHVA": (0.00099, 0.000306), "CaLVA": (0.008752, 5e-5), "SK": (0.007104, 0.008085)},
    "unmyelinated": {**_AXON},
    "node": {**_AXON, "NaTa": tuple(2 * density for density in _AXON["NaTa"])},
    "internode": {},
}
# The unbuffered share and the decay time of calcium.
CALCIUM = {
    "soma": {"L5": (0.000609, 210.485284), "L23": (0.000533, 342.544232)},
    "initial_segment": {"L5": (0.00291, 287.198731), "L23": (0.016713, 384.114655)},
}


def densities(part: str, cell_type: str) -> dict[str, float]:
    """Each channel's density in one part of the cell."""
    return {name: pair[CELL_TYPES.index(cell_type)] for name, pair in _DENSITIES[part].items()}


def passive(part: str) -> tuple[float, float]:
    """Specific capacitance and leak."""
    if part == "internode":
        return 0.02, 1 / 1.125e6
    return (2.0 if part in ("basal", "apical") else 1.0), 3e-5


def apical_ih(distance: float) -> float:
    """The density of Ih at a path distance from the soma's 0 end."""
    return float(_IH * (-0.8696 + 2.087 * np.exp(0.0031 * distance)))
