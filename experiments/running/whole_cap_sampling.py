"""Cells over the whole shell, each standing for an area: dense near the targets, sparser under the rest of the cap."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from experiments.running.model import Model
from experiments.running.site import REPORTING, TUNING
from neurons import Sea
from spherehead import spiral
from spherehead.shell import from_angles

NEAR, CAP, REST = range(3)
_NEAR_ARC = 22.0  # mm around a target
_CAP_MARGIN = 15.0  # mm of scalp arc past the outermost electrode
_DENSITIES = (1.0, 0.25, 0.01)  # cells per mm²
_MOST_UNDER_CAP = 4000


@dataclass(frozen=True)
class Survey:
    """The description of such a sea. `density` scales the number of cells."""

    model: Model
    targets: tuple[tuple[float, ...], ...]
    seed: int = 0
    density: float = 1.0

    def cells(self, use: int = REPORTING) -> tuple[Sea, np.ndarray, np.ndarray]:
        """The sea, each cell's area in cm², and its stratum: NEAR, CAP or REST.

        For REPORTING the places are random, so that a bootstrap holds. For TUNING they are evenly spread, and twice as
        dense where cells differ in spin or kind, so that the loss is the population's expected one.
        """
        return _cells(self, use)


def cap_edge(model: Model) -> float:
    """The polar angle out to which the shell lies under the cap."""
    outermost = np.arccos(model.head.cap.axes[:, 2].min())
    return float(min(np.pi, outermost + _CAP_MARGIN / model.head.layers.radii[-1]))


@lru_cache(maxsize=4)
def _cells(survey: Survey, use: int) -> tuple[Sea, np.ndarray, np.ndarray]:
    model, rng = survey.model, np.random.default_rng((survey.seed, use, 2))
    radius, edge, near = model.shell, cap_edge(model), _NEAR_ARC / model.shell
    density = survey.density * (2 if use == TUNING and (model.spin == "random" or len(model.cells) > 1) else 1)
    poles = Sea.place(survey.targets).frames
    zones = [(NEAR, (0.0, near), pole) for pole in poles] + [
        (CAP, (0.0, edge), np.eye(3)),
        (REST, (edge, np.pi), np.eye(3)),
    ]
    places, areas, strata = [], [], []
    for k, (stratum, polar, turn) in enumerate(zones):
        top, bottom = np.cos(polar)
        area = 2 * np.pi * radius**2 * (top - bottom)
        count = int(np.ceil(density * min(area * _DENSITIES[stratum], _MOST_UNDER_CAP)))
        if use == TUNING:
            unit = spiral(count, 1.0, polar) @ turn.T
        else:
            unit = from_angles(np.arccos(rng.uniform(bottom, top, count)), rng.uniform(0, 2 * np.pi, count)) @ turn.T
        unit = unit[(unit @ poles[:k, :, 2].T < np.cos(near)).all(axis=1)]  # earlier zones cover the rest
        places.append(radius * unit)
        areas.append(np.full(len(unit), area / max(count, 1) / 100))
        strata.append(np.full(len(unit), stratum))
    return model.sea(np.concatenate(places), (survey.seed, use, 3)), np.concatenate(areas), np.concatenate(strata)
