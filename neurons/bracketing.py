"""The search for thresholds: grow a bracket from below, and then bisect it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

GROWTH = 1.4  # the most by which a probe rises or falls while its bracket is open
MOST_STEPS = 200


class Brackets(NamedTuple):
    """Unfinished searches, each (searches,). At `low` the cell is silent, and at `high` it fires."""

    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    probe: np.ndarray
    growth: np.ndarray
    ceiling: np.ndarray

    def after(self, fired: np.ndarray | bool, tolerance: float) -> Brackets:
        """Those that go on after these verdicts on their probes, with their next probes."""
        low, high = np.where(fired, self.low, self.probe), np.where(fired, self.probe, self.high)
        middle = np.sqrt(low * np.where(np.isinf(high), 0, high))
        probe = np.select([np.isinf(high), low == 0], [low * self.growth, high / self.growth], middle)
        growth = np.minimum(self.growth**1.5, GROWTH)
        going = (high > low * (1 + tolerance)) & (low < self.ceiling)
        parts = (self.rows, low, high, np.minimum(probe, self.ceiling), growth, self.ceiling)
        return Brackets(*(part[going] for part in parts))

    def trials(self) -> list[tuple[int, float]]:
        """Each one's row and probe."""
        return list(zip(self.rows.tolist(), self.probe.tolist(), strict=True))

    def trials_ahead(self, tolerance: float, most: int) -> list[tuple[int, float]]:
        """Their trials, and as many as fit of those that may follow, the sooner ones first."""
        trials, brackets = self.trials(), self
        while len(trials) < most and len(brackets.rows):
            either = zip(brackets.after(False, tolerance), brackets.after(True, tolerance), strict=True)
            brackets = Brackets(*map(np.concatenate, either))
            trials += brackets.trials()[: most - len(trials)]
        return trials


def least_firing(
    brackets: Brackets, run: Callable[[np.ndarray, np.ndarray], np.ndarray], count: int, tolerance: float, lanes: int
) -> np.ndarray | None:
    """For `count` rows, the upper end of each one's last bracket, or NaN. None if some search does not end.

    `run` gives the verdicts for rows and factors, and `lanes` of them take as long as one. Lanes that would idle run
    the probes that may come next, which changes no result.
    """
    found, verdicts = np.full(count, np.nan), dict[tuple[int, float], bool]()
    for _ in range(MOST_STEPS):
        if not len(brackets.rows):
            return found
        if not all(trial in verdicts for trial in brackets.trials()):
            trials = brackets.trials_ahead(tolerance, lanes)
            rows, factors = map(np.array, zip(*trials, strict=True))
            verdicts = dict(zip(trials, run(rows, factors).tolist(), strict=True))
        fired = np.array([verdicts[trial] for trial in brackets.trials()])
        found[brackets.rows[fired]] = brackets.probe[fired]
        brackets = brackets.after(fired, tolerance)
    return None
