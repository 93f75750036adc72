"""Hand real cells to the cell-aware design."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from experiments.running.model import Model
from experiments.running.site import TUNING, Site
from experiments.running.whole_cap_sampling import Survey
from montage import Cells, InfeasibleError, LcmvE, Limits, Montage, design, design_cell_aware
from neurons import Sea, measure_gauge


def as_cells(model: Model, sea: Sea, weights: np.ndarray, tolerance: float) -> Cells:
    gauges = [measure_gauge(cell, model.simulator.pulse) for cell in sea.cells]
    rows = np.zeros((len(sea), max(len(gauge.facets) for gauge in gauges), len(model.head.cap.names)), np.float32)
    for kind, gauge in enumerate(gauges):
        members = np.flatnonzero(sea.kinds == kind)
        for part in np.array_split(members, 1 + len(members) // 256):
            rows[part, : len(gauge.facets)] = gauge.rows(sea[part], model.head.tabulated_potential)
    return Cells(rows, weights, lambda currents, indices: model.drives(sea[indices], currents, tolerance))


@lru_cache(maxsize=1)
def views(survey: Survey) -> tuple[Cells, Cells]:
    model = survey.model
    sea, areas, _ = survey.cells(TUNING)
    fast = replace(model, simulator=replace(model.simulator, engine="fast"))  # corrections only steer the search
    targets = as_cells(model, model.target_cells(survey.targets), np.ones(len(survey.targets)), 2e-4)
    return replace(targets, rows=targets.rows.astype(float)), as_cells(fast, sea, areas, 0.006)


def cell_aware(survey: Survey, drive: float, limits: Limits, aims: list[np.ndarray] | None = None) -> Montage:
    """The design that gives the cell at each of the survey's targets the drive."""
    return design_cell_aware(*views(survey), drive, limits, aims or [])


def site_survey(site: Site) -> Survey:
    return Survey(site.model, (site.position,), site.study.seed, site.study.cap_density)


def cell_aware_at(site: Site, drive: float, limits: Limits, field: float | None = None) -> np.ndarray | None:
    """The design for a study's site, or None if infeasible. The search includes the study's own direction."""
    try:
        plain = design(site.problem(field), limits, LcmvE())
        aims = [site.problem().rows * site.drives(plain.currents) / plain.target_fields[0]]
    except InfeasibleError:
        aims = []
    try:
        return cell_aware(site_survey(site), drive, limits, aims).currents
    except InfeasibleError:
        return None
