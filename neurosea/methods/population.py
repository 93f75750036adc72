"""The method `population`: recruit a share of each target, and fire the least of the whole cortex."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import montage
from montage.population import Goal, adjusted, design_population
from montage.recruitment import Sheet
from neurosea import unused
from neurosea.cells.population import Population
from neurosea.cells.table_audit import audit_area, drive_correction
from neurosea.heads.interface import Head
from neurosea.judging.recruitment_map import recruitment_outputs
from neurosea.methods.fields import in_steps
from neurosea.methods.interface import Design, Request
from neurosea.montages.currents_file import without_round_off
from neurosea.notes import note, note_unused
from neurosea.regions import PlacedTarget, place_in_cortex, radial_in
from neurosea.settings import given, or_default
from neurosea.workers import Workers

_RECRUIT, _DRIVE = 0.5, 1.0
_FIRST_FIELD = 100.0  # V/m, from which each start's strength is sought


class Posed(NamedTuple):
    sheet: Sheet
    targets: list[PlacedTarget]
    goal: Goal
    problems: list[montage.Problem]


def posed(head: Head, request: Request) -> Posed:
    targets = [place_in_cortex(head, target) for target in request.targets]
    sheet = _whole_sheet(Population.of(request.cells), head)
    return Posed(sheet, targets, goal_of(request, sheet, targets), problems_of(head, request, sheet, targets))


@lru_cache(maxsize=1)
def _whole_sheet(population: Population, head: Head) -> Sheet:
    return population.sheet(head)


def goal_of(request: Request, sheet: Sheet, targets: list[PlacedTarget]) -> Goal:
    share, drive = or_default(request.method.recruit, _RECRUIT), or_default(request.method.drive, _DRIVE)
    return Goal([sheet[target.places] for target in targets], share, drive)


def problems_of(head: Head, request: Request, sheet: Sheet, targets: list[PlacedTarget]) -> list[montage.Problem]:
    problems = starting_problems(head, sheet, targets)
    if request.limits.max_angle is None:
        return problems
    # The angle is that of the field in the target itself, as with the other methods.
    aims = [montage.Target(t.region.lead_field, t.aim.direction, _FIRST_FIELD, t.region.weights) for t in targets]
    return [problems[0].aimed(aims)]


def design_for_population(head: Head, request: Request, limits: montage.Limits, _: Workers) -> Design:
    unused.in_population(request.cells)
    for target in request.targets:
        used = ("where", "radius", "space", *(["direction"] if limits.max_angle is not None else []))
        note_unused(given(target), used, "the method population finds the field's strength and direction itself")
    population, seed = Population.of(request.cells), request.seed or 0
    population.note_assumptions(head.cortex)
    sheet, targets, goal, problems = posed(head, request)
    places, start = [target.places for target in targets], None if request.start is None else np.array(request.start)
    currents, correction = design_population(sheet, goal, limits, problems, start).currents, np.ones(len(targets))
    if population.is_at_hand:
        at_threshold = currents / goal.drive
        correction = np.array([drive_correction(head, population, sheet, own, at_threshold, seed) for own in places])
        # A target whose cells feel more than the table says is, to the table, one with a stronger lead field.
        felt = [
            replace(own, lead_field=own.lead_field * np.float32(by))
            for own, by in zip(goal.targets, correction, strict=True)
        ]
        goal = replace(goal, targets=felt)
        currents = adjusted(currents, sheet, goal, limits, problems[0])
    currents = in_steps(without_round_off(currents), request.limits.round, problems[0], limits)

    drives, area = goal.drive * goal.reached(currents), sheet.area(currents)
    recruited = [own.area(currents) / own.areas.sum() for own in goal.targets]
    columns = {"target_drive": drives.min(), "target_recruitment": min(recruited), "area_cm2": area}
    sentences = [f"It fires {area:.3g} cm² of the whole cortex's {sheet.areas.sum():.0f} cm²."]
    sentences += [
        f"Target {target.words}: {share:.0%} of its {own.areas.sum():.2g} cm² fires, and "
        f"{goal.share:.0%} at 1 / {drive:.3f} of the currents."
        for target, own, share, drive in zip(targets, goal.targets, recruited, drives, strict=True)
    ]
    if population.is_at_hand:
        audit = audit_area(head, population, sheet, currents, seed)
        columns |= {"simulated_area_cm2": audit.area, "simulated_area_error_cm2": audit.error}
        changes = ", ".join(f"{by - 1:+.1%}" for by in correction)
        sentences.append(
            f"Simulation in the real field corrected the target's drive by {changes}, and puts "
            f"the area at {audit.area:.3g} ± {audit.error:.2g} cm² ({audit.simulated} cells)."
        )
        if abs(audit.area - area) > 0.05 * area + 2 * audit.error:
            note(
                f"The table's area, {area:.3g} cm², is not that of simulation, {audit.area:.3g} cm². Trust the latter."
            )
    else:
        note_unused([] if request.seed is None else ["seed"], (), "nothing here is drawn at random")
        note(
            "The cells' files are not at hand, so this design rests on their shipped gauges, unchecked by simulation. "
            "To have it checked, put them in the folder that NEUROSEA_CELLS names, or run: python -m neurons.catalog"
        )
    outputs = recruitment_outputs(head, population, sheet, currents, goal.share)
    return Design(currents, targets, [*sentences, population.describe()], {"objective": area}, columns, *outputs)


def cortex_problem(sheet: Sheet, places: list[np.ndarray], directions: list[np.ndarray]) -> montage.Problem:
    """A field along directions at the targets' places, and as little as can be over the rest of the cortex."""
    rest = np.setdiff1d(np.arange(len(sheet.areas)), np.concatenate(places))
    field = sheet.lead_field[len(sheet.lead_field) // 2]
    return montage.Problem(_aims(sheet, places, directions), field[rest], sheet.areas[rest])


def _aims(sheet: Sheet, places: list[np.ndarray], directions: list[np.ndarray]) -> list[montage.Target]:
    return [
        montage.Target(sheet.lead_field[:, own].mean(axis=0), direction, _FIRST_FIELD, sheet.areas[own])
        for own, direction in zip(places, directions, strict=True)
    ]


def starting_problems(head: Head, sheet: Sheet, targets: list[PlacedTarget]) -> list[montage.Problem]:
    """The targets' own directions (by default into the cortex), the opposite, radial-in, and four ways across that."""
    places, own = [target.places for target in targets], [np.array(target.aim.direction) for target in targets]
    radial = [radial_in(head, target.shape.centre[None])[0] for target in targets]
    across = [np.linalg.svd(each[None])[2][1:] for each in radial]
    others = [[-each for each in own], radial]
    others += [
        [inward + sign * axes[k] for inward, axes in zip(radial, across, strict=True)]
        for k in (0, 1)
        for sign in (2, -2)
    ]
    first = cortex_problem(sheet, places, own)
    return [first, *(first.aimed(_aims(sheet, places, directions)) for directions in others)]
