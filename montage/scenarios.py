"""The area that fires in several scenarios, in each of which the currents are first scaled to its own threshold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from montage.population import Goal
from montage.recruitment import SHARP, Sheet, Slopes

_SOFTNESS = 0.15  # a scenario counts e times as much as one whose logarithm is this much lower
_TARGET_BLUR = 0.03  # at most
_SAMPLED = 2500  # places of each scenario


@dataclass(frozen=True, eq=False)
class WorstArea:
    """A soft maximum, over scenarios, of the area as a share of a reference. It does not depend on the currents' scale.

    A search takes it in the place of a `Sheet`.

    Attributes:
        sheets, goals: each scenario's cortex and targets.
        references: (scenarios,) in cm².
        weights: (scenarios,), which sum to 1.
    """

    sheets: Sequence[Sheet]
    goals: Sequence[Goal]
    references: np.ndarray
    weights: np.ndarray

    def _at_threshold(self, currents: np.ndarray, blur: float) -> list[np.ndarray]:
        """The currents of each scenario. Where no factor would do, they fire everything."""
        return [currents / max(goal.reached(currents, min(blur, _TARGET_BLUR)).min(), 1e-6) for goal in self.goals]

    def areas(self, currents: np.ndarray, blur: float = SHARP) -> np.ndarray:
        """Each scenario's cm²."""
        pairs = zip(self.sheets, self._at_threshold(currents, blur), strict=True)
        return np.array([sheet.area(own, blur) for sheet, own in pairs]) + 1e-9

    def _levels(self, areas: np.ndarray) -> np.ndarray:
        return np.log(areas / self.references) / _SOFTNESS + np.log(self.weights)

    def area(self, currents: np.ndarray, blur: float = SHARP) -> float:
        return float(np.exp(_SOFTNESS * logsumexp(self._levels(self.areas(currents, blur)))))

    def slopes(self, currents: np.ndarray, blur: float) -> Slopes:
        areas, gradients = [], []
        for sheet, goal in zip(self.sheets, self.goals, strict=True):
            rows = goal.rows(currents, min(blur, _TARGET_BLUR))
            weakest = rows[(rows @ currents).argmin()]
            drive = weakest @ currents
            own = sheet.slopes(currents / drive, blur)
            areas.append(own.area + 1e-9)
            # Scaling to the threshold takes back whatever a change adds to the drive.
            gradients.append((own.gradient - weakest * (own.gradient @ currents) / drive) / (drive * areas[-1]))
        levels = self._levels(np.array(areas))
        worst = float(np.exp(_SOFTNESS * logsumexp(levels)))
        return Slopes(worst, worst * softmax(levels) @ gradients, np.zeros(0))

    def curvature(self, currents: np.ndarray, blur: float) -> np.ndarray:
        total = np.zeros((len(currents),) * 2)
        for sheet, own, weight in zip(self.sheets, self._at_threshold(currents, blur), self.weights, strict=True):
            total += weight * sheet.curvature(own, blur) * (own @ own) / (currents @ currents)
        return total

    def sample(self, montages: Sequence[np.ndarray], blur: float) -> WorstArea:
        by_scenario = zip(*(self._at_threshold(each, blur) for each in montages), strict=True)
        pairs = zip(self.sheets, by_scenario, strict=True)
        return replace(self, sheets=[sheet.sample(own, blur, _SAMPLED) for sheet, own in pairs])
