"""The method `cell-aware`: the currents, and their fair figures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import montage
from neurosea import unused
from neurosea.cells.assumptions import note_assumptions
from neurosea.cells.gauges import cell_aware
from neurosea.cells.model import model_of
from neurosea.cells.waveforms import check_pulsed
from neurosea.cells.whole_cap import WholeCap
from neurosea.heads.interface import Head
from neurosea.judging import fair_comparison
from neurosea.methods.fields import in_steps
from neurosea.methods.interface import Design, Request
from neurosea.montages.currents_file import without_round_off
from neurosea.notes import note, note_unused
from neurosea.regions import PlacedTarget, place, shape_of, somata_at
from neurosea.reports.summary import CELL_AWARE_CAVEAT
from neurosea.results import Row, as_rows, xyz
from neurosea.settings import Target, given, or_default
from neurosea.workers import Workers, joined

_DRIVE = 1.2


def drive_of(request: Request) -> float:
    return or_default(request.method.drive, _DRIVE)


def _places_alone(request: Request) -> list[Target]:
    return [Target(target.where, space=target.space) for target in request.targets]


def whole_cap_of(head: Head, request: Request) -> WholeCap:
    check_pulsed(request.cells, (), "The method cell-aware designs")
    model, plain = model_of(head, request.cells), _places_alone(request)
    somata = somata_at(model.head, plain, [shape_of(model.head, target) for target in plain])
    return WholeCap(model, somata, request.seed or 0)


def design_for_cells(head: Head, request: Request, limits: montage.Limits, workers: Workers) -> Design:
    unused.in_cells(request.cells)
    unused.note_if_given(request.cells, ["population"], "the method cell-aware aims at one cell")
    for target in request.targets:
        note_unused(given(target), ("where", "space"), "the method cell-aware aims at a cell, not at a field")
    whole_cap, plain = whole_cap_of(head, request), _places_alone(request)
    model, head, somata = whole_cap.model, whole_cap.model.head, whole_cap.targets
    note_assumptions(model.cells)
    others = fair_comparison.other_heads(head, workers, request.method.robustness)
    found = cell_aware(whole_cap, drive_of(request), limits)
    targets = [place(head, replace(target, radius=_least_radius(head, target))) for target in plain]
    currents, drives = without_round_off(found.currents), found.target_fields
    if request.limits.round is not None:
        currents = in_steps(currents, request.limits.round, _same_field(head, targets, currents), limits)
        drives = model.drives(model.target_cells(somata), currents)
        if drives.min() < 1 <= found.target_fields.min():
            note("After rounding, the target's cell no longer fires. Use a smaller step or a higher drive.")

    # One montage is a second's work on the fast engine.
    counting = workers if model.simulator.engine == "neuron" else workers.for_brief_work()
    outcomes = counting.run("counting", fair_comparison.whole_cap_tasks(whole_cap, currents[None], others))
    row = {"target_drive": drives.min(), **fair_comparison.whole_cap_columns(whole_cap, outcomes, [None])[0]}
    sea, areas, under_cap = whole_cap.sample()
    fired = joined(outcomes, "whole cap")
    sentences = [
        *(
            f"Target {target.words}: its cell's simulated drive is {drive:.3f}."
            for target, drive in zip(targets, drives, strict=True)
        ),
        f"It activates {row['cap_area_cm2']:.2f} cm² under the cap, and {row['rest_area_cm2']:.2f} cm² "
        "on the rest of the cortex.",
        *_robustness(head, row),
        CELL_AWARE_CAVEAT,
    ]
    return Design(
        currents,
        targets,
        sentences,
        findings={"objective": found.objective},
        columns=row,
        tables={"activation": as_rows(xyz("{}_mm", sea.positions) | {"fired": fired[0], "area_cm2": areas})},
        arrays=head.sea_picture(sea[under_cap], fired[:, under_cap], areas[under_cap]),
    )


def _least_radius(head: Head, target: Target) -> float | None:
    """A cell can stand where a coarse head has no point within a target's usual radius."""
    if isinstance(target.where, str) or not head.default_radius:
        return None
    return max(
        head.default_radius, 1.001 * np.linalg.norm(head.brain.points - shape_of(head, target).centre, axis=1).min()
    )


def _same_field(head: Head, targets: list[PlacedTarget], currents: np.ndarray) -> montage.Problem:
    """The problem of keeping the field that these currents give the targets."""
    regions = [target.region for target in targets]
    aims = [montage.Target(each.lead_field, each.lead_field @ currents, weights=each.weights) for each in regions]
    rest = head.off_target([target.shape for target in targets], "brain", None)
    return montage.Problem(aims, rest.lead_field, rest.weights)


def _robustness(head: Head, row: Row) -> list[str]:
    if "shift_min_drive" not in row:
        advice = "Add --robustness to try other skulls and a shifted cap, which solves the head six more times."
        return [advice] if head.varies == "by solving" else []
    pairs = {
        "With skull conductivity −30% and +30%": ("skull_minus30", "skull_plus30"),
        "With the cap shifted by 2 mm, at least and at most": ("shift_min", "shift_max"),
    }
    return [
        f"{words}: drive {row[f'{low}_drive']:.2f} and {row[f'{high}_drive']:.2f}, "
        f"area {row[f'{low}_area_cm2']:.2f} and {row[f'{high}_area_cm2']:.2f} cm²."
        for words, (low, high) in pairs.items()
    ]
