"""A good choice of few electrodes, quickly: drop the weakest, and then exchange one at a time while that helps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from montage import newton
from montage.methods import LcmvE, Statement, meeting_fields
from montage.problem import Problem, SolverError
from montage.region import Empty, FeasibleRegion

Chosen = tuple[int, ...]
# The cost and the currents of the best montage on some electrodes; an infinite cost if there is none.
Solve = Callable[[Chosen], tuple[float, np.ndarray]]
_FEW = 40  # electrodes, among which the search alone soon finds the best choice
_MOST_EXCHANGED = 12  # beyond which one exchange matters little, and all of them take long
_KEPT = 0.6  # of the electrodes beyond the limit, at each solve
_ALIKE, _PROMISING, _ROUNDS = 4, 2, 12


def first_choice(problem: Problem, statement: Statement, region: FeasibleRegion, most: int) -> np.ndarray | None:
    """Good currents on at most `most` electrodes, for the search to beat; None if it needs none, or none was found."""
    if problem.electrodes <= _FEW:
        return None
    solve = lead = _on_some(problem, statement, region)
    if statement.hinge:  # a loss over many rows is costly, so LCMV-E first finds where to look
        aimed = region if region.equal or region.below else meeting_fields(region, problem)
        lead = _on_some(problem, LcmvE()._state(problem, newton), aimed)
    chosen = _strongest(lead, problem.electrodes, most)
    if chosen is None:
        return None
    for each in (lead, solve) if most <= _MOST_EXCHANGED else ():
        chosen = _exchanged(each, chosen, problem, region.i_safe)
    cost, currents = solve(chosen)
    return currents if np.isfinite(cost) else None


def _on_some(problem: Problem, statement: Statement, region: FeasibleRegion) -> Solve:
    @cache
    def solve(chosen: Chosen) -> tuple[float, np.ndarray]:
        currents, kept = np.zeros(problem.electrodes), list(chosen)
        try:
            if statement.hinge:  # its work grows with the columns of its rows, so it gets only these
                hinge = replace(statement.hinge, rows=statement.hinge.rows.take(kept, axis=1))
                currents[kept] = newton.minimise_hinge(region.on(kept), hinge, problem.gram[np.ix_(kept, kept)])
                return hinge(currents[kept]), currents
            currents = statement.solve(replace(region, off=frozenset(range(problem.electrodes)) - set(chosen)))
        except (Empty, SolverError):
            return np.inf, currents
        return statement.cost(currents), currents

    return solve


def _strongest(solve: Solve, count: int, most: int) -> Chosen | None:
    """From all of `count` electrodes down to `most`; None if those that are left will not do."""
    chosen = tuple(range(count))
    while True:
        cost, currents = solve(chosen)
        if not np.isfinite(cost):
            return None
        if len(chosen) <= most:
            return chosen
        order = np.array(chosen)[np.argsort(-np.abs(currents[list(chosen)]), kind="stable")]
        chosen = tuple(sorted(order[: most + int(_KEPT * (len(chosen) - most))].tolist()))


def _exchanged(solve: Solve, chosen: Chosen, problem: Problem, i_safe: float) -> Chosen:
    """Each electrode in turn gives way to the best of a few others, until none does."""
    energies, least = np.diag(problem.gram), solve(chosen)[0]
    for _ in range(_ROUNDS):
        before = chosen
        for leaving in before:
            staying = [electrode for electrode in chosen if electrode != leaving]
            others = np.setdiff1d(np.arange(problem.electrodes), chosen)
            unlike = energies[others] - 2 * problem.gram[leaving, others]
            estimates = least_energies(problem.gram, problem._weakest_shares, staying, others, i_safe)
            for entering in others[np.r_[np.argsort(estimates)[:_PROMISING], np.argsort(unlike)[:_ALIKE]]].tolist():
                trial = tuple(sorted([*staying, entering]))
                if (cost := solve(trial)[0]) + 1e-4 * abs(cost) < least:
                    chosen, least = trial, cost
        if chosen == before:
            break
    return chosen


def least_energies(
    gram: np.ndarray, aim: np.ndarray, staying: list[int], others: np.ndarray, i_safe: float
) -> np.ndarray:
    """The least energy with `aim` held at 1, and each of the others added. Currents over the limit count against it."""
    sets = np.c_[np.tile(staying, (len(others), 1)), others]
    grams = gram[sets[:, :, None], sets[:, None]]
    rows = np.r_[aim, np.ones((1, len(gram)))][:, sets].transpose(1, 2, 0)
    ridge = 1e-6 * np.trace(gram) / len(gram) * np.eye(sets.shape[1])
    pulls = np.linalg.solve(grams + ridge, rows)
    currents = pulls @ np.linalg.pinv(rows.transpose(0, 2, 1) @ pulls) @ np.r_[np.ones(len(aim)), 0]
    energies = np.einsum("si,sij,sj->s", currents, grams, currents)
    return energies * np.maximum(1, np.abs(currents).max(axis=1) / i_safe) ** 8
