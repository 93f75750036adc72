"""Every drawing by its name. A job or a study says which of them it has, in its results' `figures`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from neurosea.figure_arrays import Page
from neurosea.figures import anatomy, fields, placing, recruitment, spread, studies, weak_fields
from neurosea.stored.data import RunData


class Drawing(NamedTuple):
    """A function of stored results alone, and its caption. With `turns`, the report adds a cortex to turn."""

    draw: Callable[[RunData], Figure]
    caption: str
    turns: bool = False


_MONTAGE = "Each montage and what it does, on one colour scale."
_CASE = "{name}: each method's montage and what it does, at one point."
_CELL = "The cell {cells[0]}, scaled and myelinated."
_FIRING = "The share of the cells that fire, over the cortex."
_POLARISED = "The somata's polarisation."
_COUNTS = "The cells that each method fires."
_DECREASE = "The decrease from LCMV-E, as designed."
_NO_RULE = " A design with a silent target may win the tuning."

DRAWINGS = {
    "shell": Drawing(partial(fields.on_shell, with_cells=False), _MONTAGE),
    "shell and cells": Drawing(partial(fields.on_shell, with_cells=True), _MONTAGE),
    "slices": Drawing(fields.in_slices, _MONTAGE),
    "cells": Drawing(fields.cells_in_brain, "The cells that fire."),
    "recruitment on the cortex": Drawing(recruitment.on_cortex, _FIRING, turns=True),
    "recruitment from above": Drawing(recruitment.from_above, _FIRING),
    "recruitment curve": Drawing(recruitment.curve, "Each target's recruitment against the current, by layer."),
    "polarisation on the cortex": Drawing(weak_fields.on_cortex, _POLARISED),
    "polarisation from above": Drawing(weak_fields.from_above, _POLARISED),
    "responses": Drawing(weak_fields.responses, "The cell, and its polarisation by direction."),
    "thresholds": Drawing(partial(fields.cell, with_thresholds=True), "Thresholds by direction, and the cell."),
    "strength_duration": Drawing(weak_fields.strength_duration, "The lowest threshold against the pulse's width."),
    "spikes": Drawing(weak_fields.spikes, "The time of each spike."),
    "cap": Drawing(placing.cap_figure, "Where the electrodes go, from the nearest named sites."),
    "heads": Drawing(partial(spread.by_row, "heads"), "Each person's figures."),
    "scenarios": Drawing(partial(spread.by_row, "scenarios"), "The figures in each scenario."),
    "mean slices": Drawing(fields.in_slices, "The montage on the first head, and the group's mean map in MNI space."),
    # Those of a new head.
    "tissues": Drawing(anatomy.tissues, "The tissues. Each line should follow an edge of the picture under it."),
    "sites": Drawing(
        anatomy.sites,
        "The sites. The landmarks belong on the nose's bridge, before each ear and on the bump behind the skull.",
    ),
    "surfaces": Drawing(anatomy.cortex, "The cortex. It should follow the folds, and leave out the cerebellum."),
    "registration": Drawing(anatomy.registration, "This brain in MNI space. The template's lines should follow it."),
    # Those of the studies.
    "case maps": Drawing(partial(fields.on_shell, with_cells=True), _CASE),
    "case slices": Drawing(fields.in_slices, _CASE),
    "cell": Drawing(partial(fields.cell, with_thresholds=False), _CELL),
    "cell and thresholds": Drawing(partial(fields.cell, with_thresholds=True), _CELL),
    "curve": Drawing(studies.curve, "The baseline montage's input-output curve."),
    "counts": Drawing(partial(studies.counts, "on"), _COUNTS),
    "counts_no_rule": Drawing(partial(studies.counts, "off"), _COUNTS + _NO_RULE),
    "decrease": Drawing(partial(studies.decrease, "on", "decrease"), _DECREASE),
    "decrease_no_rule": Drawing(partial(studies.decrease, "off", "decrease"), _DECREASE + _NO_RULE),
    "equal_drive": Drawing(
        partial(studies.decrease, "on", "cap_area_decrease"),
        "The decrease in the activated area under the whole cap, with every montage scaled to equal drive.",
    ),
    "differences": Drawing(studies.differences, "The relative L1 difference of each pair's currents, and its median."),
    "benchmark areas": Drawing(
        studies.areas, "Whole-cap area against LCMV-E at equal drive: each case, and the median."
    ),
    "cortex areas": Drawing(studies.held_out, "Each method's area against LCMV-E along the normal, on held-out cells."),
    "placement areas": Drawing(placing.count_figure, "The median area on held-out cells, by the number of electrodes."),
}


def caption(results: RunData, page: Page) -> str:
    text = DRAWINGS[page.drawing].caption
    return text if page.case is None else text.format(**results.findings["cases"][page.case])


def of_case(study: RunData, case: int) -> RunData:
    """One case of a study as if it were a job: its own arrays and findings, and its mapped montages' rows."""
    prefix, findings = f"{case}/", study.findings["cases"][case]
    own = {name.removeprefix(prefix): array for name, array in study.arrays.items() if name.startswith(prefix)}
    rows = [next(row for row in study.rows if row["montage"] == name) for name in findings.get("mapped", ())]
    return replace(study, arrays=study.arrays | own, findings=findings, tables={"results": rows})
