"""What the limits allow, and what would have to change for a request that they do not."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from montage.branching import limit_active
from montage.methods import Statement, in_ratio
from montage.problem import InfeasibleError, Limits, Problem, SolverError
from montage.region import Empty, FeasibleRegion


def max_field(problem: Problem, limits: Limits) -> float:
    """The highest field at the first target, in V/m, that the limits allow. Further targets keep their ratio to it."""
    region = FeasibleRegion.of(problem, limits)

    def strongest(region: FeasibleRegion) -> np.ndarray:
        """By the region's own solver, since this also has to explain the failure of another."""
        if problem.scenarios > 1:
            return region.maximise_least(problem._shares)
        return in_ratio(region, problem).minimise(None, -problem.rows[0])

    statement = Statement(strongest, lambda currents: -float((problem._shares @ currents).min() * problem.fields[0]))
    if limits.max_active is None:
        return max(0.0, -statement.cost(statement.solve(region)))
    try:
        return max(0.0, -statement.cost(limit_active(statement, region, limits.max_active, 5000)[0]))
    except Empty:
        return 0.0


def explain(problem: Problem, limits: Limits) -> InfeasibleError:
    """The error for a request past the limits."""
    wanted, reached = problem.fields[0], max_field(problem, limits)
    target = "the target" if problem.scenarios == 1 else f"the target in all {problem.scenarios} scenarios"
    message = (
        f"A field of {wanted:g} V/m at {target} is infeasible with I_safe = {limits.i_safe:g} mA and "
        f"I_tot = {limits.i_total:g} mA: the highest field that can be reached is {_rounded(reached, math.floor)} V/m. "
    )
    for total_too in (False, True):
        highest = 1e3 * wanted / reached if total_too and reached > 1e-6 * wanted else limits.i_total / limits.i_safe
        try:
            enough = _least_that_would_do(problem, limits, total_too, highest)
        except SolverError:
            return InfeasibleError(message + "Loosen the limits or ask for less.", reached)
        if enough is None:
            continue
        message += f"The least I_safe that would do is {_rounded(enough.i_safe, math.ceil)} mA"
        message += (
            f", with I_tot raised in proportion to {_rounded(enough.i_total, math.ceil)} mA." if total_too else "."
        )
        return InfeasibleError(message, reached, enough.i_safe, enough.i_total)
    return InfeasibleError(message + "No I_safe would do: loosen the other limits or ask for less.", reached)


def _least_that_would_do(problem: Problem, limits: Limits, total_too: bool, highest: float) -> Limits | None:
    """The limits with I_safe, and perhaps I_tot too, raised by the least factor up to `highest` that gives the field.

    It rises in steps and stops where they gain nothing, as limits far above any current are hard on the solver.
    """

    def raised(factor: float) -> Limits:
        return replace(limits, i_safe=factor * limits.i_safe, i_total=limits.i_total * (factor if total_too else 1))

    wanted, low, high, reached = problem.fields[0], 1.0, 1.0, max_field(problem, limits)
    while reached < wanted:
        if high >= highest:
            return None
        low, high, before = high, min(4 * high, highest), reached
        reached = max_field(problem, raised(high))
        if reached < wanted and reached <= before * (1 + 1e-6):
            return None
    while high > low * (1 + 1e-5):
        middle = float(np.sqrt(low * high))
        low, high = (middle, high) if max_field(problem, raised(middle)) < wanted else (low, middle)
    return raised(high)


def _rounded(value: float, toward: Callable[[float], int]) -> str:
    """Four figures, rounded toward the side on which the advice holds."""
    if value < 1e-9:
        return "0"
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{toward(value / step) * step:.6g}"
