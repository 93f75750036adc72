"""Design a montage, and check it before anyone sees it."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from montage import newton
from montage.branching import Watch, limit_active
from montage.exchanges import first_choice
from montage.feasibility import explain, max_field
from montage.methods import LcmvE, Method, meeting_fields
from montage.problem import Limits, Montage, Problem, SolverError
from montage.region import Empty, FeasibleRegion
from neurosea_errors import InputError

SOLVERS = ("newton", "cvxpy")
FELL_BACK = "The default solver failed on a problem, so that was solved again with CVXPY."


def design(
    problem: Problem,
    limits: Limits,
    method: Method | None = None,
    solver: str = "newton",
    max_solves: int = 5000,
    watch: Watch | None = None,
) -> Montage:
    """The best currents by `method` (LCMV-E by default) within the limits.

    `solver` is "newton", or "cvxpy" for the slower reference. Under `limits.max_active`, the search over electrodes
    stops after about `max_solves` solves and reports its gap. `watch` is told the solves and the gap after each solve,
    and stops the search by returning False; with it, so does Ctrl-C.

    Raises:
        InfeasibleError: the limits do not allow the targets' fields.
        SolverError: no solution passed the checks.
    """
    found = design_if_feasible(problem, limits, method or LcmvE(), solver, max_solves, watch)
    if found is None:
        raise explain(problem, limits)
    return found


def design_if_feasible(
    problem: Problem, limits: Limits, method: Method, solver: str, max_solves: int, watch: Watch | None = None
) -> Montage | None:
    """The same, without the many solves that it takes to explain why there is no design."""
    statement = method._state(problem, _solver(solver))
    region = FeasibleRegion.of(problem, limits)
    if not method._maximises:
        needed = problem.fields / np.maximum(np.linalg.norm(problem.rows, axis=1), 1e-300)
        region = replace(region, typical=float(needed.max()))
    if method._meets_field:
        region = meeting_fields(region, problem)
    try:
        if limits.max_active is not None and limits.max_active < problem.electrodes:
            first = first_choice(problem, statement, region, limits.max_active)
            if first is not None and max_solves <= 1 and statement.hinge:  # even one whole solve would take long
                spare = statement.hinge(first) - newton.bound_hinge(region, statement.hinge, problem.gram)
                currents, gap = first, spare / statement.cost(first) if spare > 0 else 0.0
            else:
                currents, gap = limit_active(statement, region, limits.max_active, max_solves, watch, first)
        else:
            currents, gap = statement.solve(region), 0.0
        currents = made_safe(currents, region, limits)
    except Empty:
        return None
    except SolverError:
        if method._meets_field and max_field(problem, limits) < problem.fields[0]:
            return None
        if solver == "newton":  # degenerate problems can stall it; the reference is slower but has its own path
            warnings.warn(FELL_BACK, stacklevel=1)
            return design_if_feasible(problem, limits, method, "cvxpy", max_solves, watch)
        raise
    cost = statement.cost(currents)
    return Montage(currents, problem.rows @ currents, float(-cost if method._maximises else cost), float(gap))


def _solver(name: str) -> Any:
    if name not in SOLVERS:
        raise InputError(f"solver is {name!r}; choose from {', '.join(SOLVERS)}.")
    if name == "newton":
        return newton
    from montage import reference  # CVXPY takes a second to import

    return reference


def made_safe(currents: np.ndarray, region: FeasibleRegion, limits: Limits) -> np.ndarray:
    """Remove a solver's round-off, so that no current is over a limit by any amount. Anything more is an error."""
    if not np.isfinite(currents).all():
        raise SolverError("The solver returned currents that are not finite. Check the scale of the lead field.")
    safe = np.where(np.abs(currents) < 1e-8 * region.unit, 0.0, currents)
    if limits.max_active is not None:
        safe[np.argsort(-np.abs(safe))[limits.max_active :]] = 0
    if safe.any():
        safe -= safe.sum() * np.abs(safe) / np.abs(safe).sum()
        over = max(np.abs(safe).max() / limits.i_safe, np.abs(safe).sum() / (2 * limits.i_total))
        over = max(over, np.linalg.norm(safe) / (limits.l2 or np.inf))
        over = max(over, limits.peak.shares(safe).max() if limits.peak else 0)
        safe /= max(1.0, over * (1 + 1e-12))
    breach = max(np.abs(safe - currents).max() / region.unit, region.violation(safe))
    if breach > 1e-5:
        raise SolverError(f"The solver's currents miss a limit by {breach:.1e}. Try limits less close to infeasible.")
    return safe
