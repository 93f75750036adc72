"""Currents in the whole steps that a stimulator can be set to."""

from __future__ import annotations

import numpy as np

from montage.problem import Limits, Problem
from montage.region import FeasibleRegion
from neurosea_errors import InputError

_TARGET_WEIGHT = 100.0  # of a relative error in a target's field, against one in the off-target field
_SHRINKS = (1.0, 0.99, 0.97, 0.94, 0.9, 0.8, 0.6)
_MOST_EXCHANGES = 2000


def round_currents(currents: np.ndarray, step: float, problem: Problem, limits: Limits) -> np.ndarray:
    """Whole multiples of `step` mA that sum to zero, keep every limit, and give nearly the field of `currents`.

    No electrode is switched on. From the nearest such currents, a step at a time moves from one electrode to another
    while that mends a limit or brings the field closer. If a limit stays broken, it starts again from weaker currents.
    """
    if not 0 < step < np.inf:
        raise InputError(f"The step is {step} mA; give a finite one above 0.")
    active = np.flatnonzero(currents)
    if not len(active):
        return currents
    relative = problem.rows / np.maximum(np.abs(problem.rows @ currents), 1e-12 * problem.fields)[:, None]
    metric = problem.gram / (problem.energy(currents) or 1.0) + _TARGET_WEIGHT * relative.T @ relative
    region = FeasibleRegion.of(problem, limits)
    if limits.peak:  # the points that a step on every electrode could take past the limit
        reach = step * np.linalg.norm(limits.peak.rows[:, :, active], axis=1).sum(axis=1)
        region = region.at_points(np.flatnonzero(limits.peak.shares(currents) + reach > 1).tolist())
    search = _Search(currents[active] / step, metric[np.ix_(active, active)], region, active, step)
    for shrink in _SHRINKS:
        counts = search.exchange(_nearest_balanced(shrink * search.goal))
        if counts is not None and counts.any():
            rounded = np.zeros(len(currents))
            rounded[active] = (counts * step).round(12)
            if not limits.peak or limits.peak.shares(rounded).max() <= 1:
                return rounded
    raise InputError(
        f"No montage in steps of {step:g} mA near the design, whose largest current is {np.abs(currents).max():.3g} "
        "mA, keeps every limit. Use a smaller step."
    )


def _nearest_balanced(goal: np.ndarray) -> np.ndarray:
    counts = np.floor(goal)
    counts[np.argsort(counts - goal, kind="stable")[: int(-counts.sum())]] += 1
    return counts


class _Search:
    """In units of one step, on the active electrodes."""

    def __init__(
        self, goal: np.ndarray, metric: np.ndarray, region: FeasibleRegion, active: np.ndarray, step: float
    ) -> None:
        self.goal, self.metric = goal, metric
        self.most_each, self.most_in_all = (np.floor(limit / step + 1e-9) for limit in (region.i_safe, region.i_total))
        # An equality is a cone with no width.
        cones = [*region.cones, *((rows, np.zeros(region.electrodes), 1e-9) for rows, _ in region.equal)]
        self.cones = [(step**2 * m[:, active].T @ m[:, active], step * a[active], c) for m, a, c in cones]

    def exchange(self, counts: np.ndarray) -> np.ndarray | None:
        """A local optimum, or None if it breaks a limit."""
        for _ in range(_MOST_EXCHANGES):
            breach, error = self.breaches(counts), _squares_after_moves(self.metric, counts - self.goal)
            best = np.lexsort((error.ravel(), breach.ravel()))[0]
            if (breach.flat[best], error.flat[best]) >= (breach[0, 0], error[0, 0] * (1 - 1e-9)):
                break
            gains, loses = divmod(best, len(counts))
            counts[gains] += 1
            counts[loses] -= 1
        return counts if self.breaches(counts)[0, 0] == 0 else None

    def breaches(self, counts: np.ndarray) -> np.ndarray:
        """[i, j]: how far past the limits the counts are once i gains a step from j. The diagonal is no move."""

        def total_after_moves(each: np.ndarray, more: np.ndarray, less: np.ndarray) -> np.ndarray:
            totals = each.sum() + (more - each)[:, None] + (less - each)
            np.fill_diagonal(totals, each.sum())
            return totals

        sizes = np.abs([counts, counts + 1, counts - 1])
        breach = total_after_moves(*np.maximum(sizes - self.most_each, 0))
        breach += np.maximum(total_after_moves(*sizes) / 2 - self.most_in_all, 0)
        for gram, slope, offset in self.cones:
            norms = np.sqrt(np.maximum(_squares_after_moves(gram, counts), 0))
            breach += np.maximum(norms - (slope @ counts + (slope[:, None] - slope) + offset), 0)
        return breach


def _squares_after_moves(gram: np.ndarray, x: np.ndarray) -> np.ndarray:
    """[i, j]: y·gram·y for y = x + e_i − e_j."""
    pull, own = gram @ x, np.diag(gram)
    return x @ pull + 2 * (pull[:, None] - pull) + (own[:, None] + own - 2 * gram)
