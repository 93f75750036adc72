"""Every drawing by its name. A job or a study says which of them it has, in its results' `figures`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from neurosea.figure_arrays import Page
from neurosea.figures import (
    anatomy,
    cortex,
    electrodes,
    fields,
    placing,
    recruitment,
    slices,
    spread,
    studies,
    weak_fields,
)
from neurosea.stored.data import RunData
from neurosea.stored.earlier_arrays import completed


class Drawing(NamedTuple):
    """A function of stored results alone, and its caption."""

    draw: Callable[[RunData], Figure]
    caption: str


_MONTAGE = "Each montage and what it does, on one colour scale."
_CASE = "{name}: each method's montage and what it does, at one point."
_CELL = "The cell {cells[0]}, scaled and myelinated."
_FIRING = "The share of the cells that fire, over the cortex."
_POLARISED = "The somata's polarisation. Above 0, a steady current depolarises them."
_ELECTRODES = "The electrodes as they lie on the head. An unrolled map stretches what lies far from the top."
_MARKED = (
    " Electrodes with at least a tenth of the strongest current are outlined. A cross marks a hidden or small target."
)
_STRENGTH = "The field's strength in the middle of the grey matter." + _MARKED
_SLICES = "Slices through the first target, or else through the peak. A thin line is the white matter's edge."
_COUNTS = "The cells that each method fires."
_DECREASE = "The decrease from LCMV-E, as designed."
_NO_RULE = " A design with a silent target may win the tuning."

DRAWINGS = {
    "electrodes": Drawing(electrodes.on_scalp, _ELECTRODES),
    "strength on the cortex": Drawing(partial(cortex.on_cortex, "strength"), _STRENGTH),
    "normal on the cortex": Drawing(
        partial(cortex.on_cortex, "normal"),
        "The part of the field that crosses the cortex. Where it has a sign, it points inward above 0.",
    ),
    "slices": Drawing(slices.in_slices, _SLICES),
    "shell": Drawing(partial(fields.on_shell, with_cells=False), _MONTAGE),
    "shell and cells": Drawing(partial(fields.on_shell, with_cells=True), _MONTAGE),
    "cells": Drawing(fields.cells_in_brain, "The cells that fire."),
    "recruitment on the cortex": Drawing(partial(cortex.on_cortex, "recruitment"), _FIRING + _MARKED),
    "recruitment from above": Drawing(partial(fields.dots_from_above, "recruitment"), _FIRING),
    "recruitment curve": Drawing(recruitment.curve, "Each target's recruitment against the current, by layer."),
    "polarisation on the cortex": Drawing(partial(cortex.on_cortex, "polarisation"), _POLARISED + _MARKED),
    "polarisation from above": Drawing(partial(fields.dots_from_above, "polarisation"), _POLARISED),
    "responses": Drawing(weak_fields.responses, "The cell, and its polarisation by direction."),
    "thresholds": Drawing(partial(fields.cell, with_thresholds=True), "Thresholds by direction, and the cell."),
    "strength_duration": Drawing(weak_fields.strength_duration, "The lowest threshold against the pulse's width."),
    "spikes": Drawing(weak_fields.spikes, "The time of each spike."),
    "cap": Drawing(placing.cap_figure, "The sheet to place the electrodes by. Print it from cap.pdf."),
    "heads": Drawing(partial(spread.by_row, "heads"), "Each person's figures."),
    "scenarios": Drawing(partial(spread.by_row, "scenarios"), "The figures in each scenario."),
    "mean slices": Drawing(slices.in_slices, f"The group's mean map, over the MNI template. {_SLICES}"),
    "electrodes of the first": Drawing(electrodes.on_scalp, f"The first person alone. {_ELECTRODES}"),
    "strength in the first": Drawing(partial(cortex.on_cortex, "strength"), f"The first person alone. {_STRENGTH}"),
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
    "case slices": Drawing(slices.in_slices, _CASE),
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


def as_drawn(results: RunData, case: int | None = None) -> RunData:
    """A run, or one case of a study, with every array that a drawing reads."""
    own = results if case is None else _of_case(results, case)
    return replace(own, arrays=completed(own.arrays, own.findings.get("target_mm", [])))


def _of_case(study: RunData, case: int) -> RunData:
    """One case of a study as if it were a job: its own arrays and findings, and its mapped montages' rows."""
    prefix, findings = f"{case}/", study.findings["cases"][case]
    own = {name.removeprefix(prefix): array for name, array in study.arrays.items() if name.startswith(prefix)}
    rows = [next(row for row in study.rows if row["montage"] == name) for name in findings.get("mapped", ())]
    return replace(study, arrays=study.arrays | own, findings=findings, tables={"results": rows})
