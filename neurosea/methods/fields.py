"""The design methods that need only fields."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import montage
from montage.branching import CLOSE_ENOUGH
from montage.methods import Method as Objective
from montage.rounding import round_currents
from neurosea import unused
from neurosea.cells.polarising import Polarisable
from neurosea.heads.interface import Head, Thinning
from neurosea.methods.interface import Design, Request
from neurosea.methods.measures import check_polarising, polarising_problem
from neurosea.montages.currents_file import without_round_off
from neurosea.notes import note, note_unused
from neurosea.regions import PlacedTarget, place, radial_in
from neurosea.results import Row
from neurosea.settings import Method, given, or_default
from neurosea.workers import Workers, bar_interval
from neurosea_errors import InputError

_SEARCHABLE = 128  # electrodes; among more, minutes of search hardly narrow the gap
_TIME_LIMIT = 60.0  # s
MAXIMISING = ("cdm", "max-intensity", "magnitude")


def check_request(request: Request) -> None:
    """Refuse what is missing, and name what has no effect."""
    method, fields = request.method, [target.field for target in request.targets]
    if request.polarises:
        fields = check_polarising(request)
    else:
        note_unused(given(request.cells), (), f"the method {method.name} simulates no cells")
        note_unused(
            ["polarisation" for target in request.targets if target.polarisation], (), "ti aims for an envelope"
        )
    needs_field = method.name not in MAXIMISING or (method.name == "cdm" and method.alpha is None)
    if needs_field and None in fields:
        alternative = ", or --alpha" if method.name == "cdm" else ""
        raise InputError(f"The method {method.name} needs --field, in V/m{alternative}.")
    sets_alpha = method.name in ("cdm", "magnitude") and method.alpha is None
    keeps_ratio = method.name != "magnitude" and len(set(fields)) > 1
    if any(fields) and not (needs_field or sets_alpha or keeps_ratio):
        if request.polarises:
            note(f"Only the sign of --polarisation counts: the method {method.name} gives as many mV as it can.")
        else:
            note_unused(["field"], (), f"the method {method.name} gives as strong a field as it can")
    if request.limits.max_active is None:
        searching = [name for name in given(method) if name in ("max_solves", "time_limit")]
        note_unused(searching, (), "without --max-active there is no search")


class FieldProblem(NamedTuple):
    problem: montage.Problem
    targets: list[PlacedTarget]
    off_target: str  # in words


def field_problem(head: Head, request: Request, thin: Thinning | None = None) -> FieldProblem:
    if request.polarises:
        return FieldProblem(*polarising_problem(head, request, thin), "the somata of the rest of the cortex")
    method, targets = request.method, [place(head, target) for target in request.targets]
    shapes = [target.shape for target in targets]
    points, weights, lead_field, words = head.off_target(shapes, method.off_target, request.seed, thin)
    if method.components == "radial":
        lead_field = np.einsum("pc,pcn->pn", radial_in(head, points), lead_field)
        words = f"the radial-in field in {words}"
    return FieldProblem(montage.Problem([target.aim for target in targets], lead_field, weights), targets, words)


def design_for_fields(head: Head, request: Request, limits: montage.Limits, workers: Workers) -> Design:
    method, (problem, targets, words) = request.method, field_problem(head, request)
    if not request.polarises:
        unused.without_cells(head, request.targets)
    if request.seed is not None and method.name != "magnitude" and (request.polarises or not head.draws_off_target()):
        note_unused(["seed"], (), "nothing here is drawn at random")
    objective, unit = objective_of(request, problem, limits), "mV" if request.polarises else "V/m"
    found = _solve(problem, limits, objective, method, workers.progress)
    currents = in_steps(without_round_off(found.currents), request.limits.round, problem, limits, unit)

    energy = problem.energy(currents)
    rms = np.sqrt(energy / problem.weights.sum())
    sentences = [f"The off-target region is {words}. Its energy is {energy:.6g}, an RMS of {rms:.4g} {unit}."]
    columns: Row = {}
    findings = {
        "objective": found.objective,
        "target_fields_V_per_m": (problem.rows @ currents).tolist(),
        "off_target_energy": energy,
        "off_target_region": words,
    }
    if request.polarises:
        reached = (problem.rows @ currents * np.sign([target.polarisation or 0 for target in request.targets])).tolist()
        findings["target_polarisation_mV"] = reached
        del findings["target_fields_V_per_m"]
        columns = {f"target{k + 1 if k else ''}_soma_mV": value for k, value in enumerate(reached)}
        sentences[:0] = [
            f"Target {target.words}: its somata's mean polarisation is {value:+.4g} mV."
            for target, value in zip(targets, reached, strict=True)
        ]
        sentences.append(Polarisable.of(request.cells).describe())
    if limits.max_active:
        findings["optimality_gap"] = found.gap
        sentences.append(f"The optimality gap of the choice of electrodes is {100 * found.gap:.3g}%.")
    frequency = request.cells.frequency if request.polarises else None
    return Design(
        currents, targets, sentences, findings, columns, frequencies=() if frequency is None else (frequency,)
    )


def _solve(
    problem: montage.Problem, limits: montage.Limits, objective: Objective, method: Method, progress: bool
) -> montage.Montage:
    """With a bar and a time limit on the search for electrodes, if there is one."""
    most = method.max_solves or (5000 if problem.electrodes <= _SEARCHABLE else 1)
    seconds = or_default(method.time_limit, _TIME_LIMIT)
    deadline, shown = time.monotonic() + seconds, progress and limits.max_active is not None
    with tqdm(
        desc="electrodes", total=most, unit="solve", disable=not shown, delay=1, mininterval=bar_interval()
    ) as bar:

        def watch(solves: int, gap: float) -> bool:
            bar.set_postfix_str(f"gap {gap:.1%}" if np.isfinite(gap) else "no montage yet", refresh=False)
            bar.update(solves - bar.n)
            return time.monotonic() < deadline or not np.isfinite(gap)

        found = montage.design(problem, limits, objective, method.solver or "newton", most, watch)
    if found.gap > CLOSE_ENOUGH:
        note(
            f"The search for {limits.max_active} electrodes was stopped, by Ctrl-C, --time-limit ({seconds:g} s) or "
            f"--max-solves ({most}). This is the best montage so far, within {found.gap:.1%} of the best possible."
        )
    return found


def in_steps(
    currents: np.ndarray, step: float | None, problem: montage.Problem, limits: montage.Limits, unit: str = "V/m"
) -> np.ndarray:
    """The currents as a stimulator with this step can give them."""
    if step is None or not currents.any():
        return currents
    rounded = round_currents(currents, step, problem, limits)
    before, after = problem.rows @ currents, problem.rows @ rounded
    worst = np.abs(after - before).argmax()
    note(
        f"The currents are rounded to steps of {step:g} mA. That moves them by up to "
        f"{np.abs(rounded - currents).max():.2g} mA, and the target from {before[worst]:.4g} to "
        f"{after[worst]:.4g} {unit}."
    )
    return rounded


def objective_of(request: Request, problem: montage.Problem, limits: montage.Limits) -> Objective:
    method: Method = request.method
    if method.name == "hingeplace":
        tolerance = or_default(method.tolerance, problem.fields.max() / 2)
        return montage.HingePlace(or_default(method.p, 1.0), tolerance, method.negative_tolerance)
    if method.name == "l1l1":
        return montage.L1L1(
            or_default(method.alpha, montage.L1L1.alpha), or_default(method.epsilon, montage.L1L1.epsilon)
        )
    if method.name == "wls":
        return montage.Wls(or_default(method.weight, montage.Wls.weight))
    if method.name == "lcmv-e":
        return montage.LcmvE()
    if method.name == "max-intensity":
        return montage.MaxIntensity()
    alpha = method.alpha
    if alpha is None and any(target.field or target.polarisation for target in request.targets):
        alpha = montage.design(problem, replace(limits, max_active=None)).objective
    return (
        montage.Cdm(alpha)
        if method.name == "cdm" and alpha is not None
        else montage.Magnitude(alpha, seed=request.seed or 0)
    )
