"""Hand real cells to the cell-aware design."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from montage import Cells, Limits, Montage, design_cell_aware
from neurons import Sea, measure_gauge
from neurosea.cells.model import Model
from neurosea.cells.whole_cap import TUNING, WholeCap


def as_gauged(model: Model, sea: Sea, weights: np.ndarray, tolerance: float) -> Cells:
    """A sea as its cells' gauges see the head's electrodes. Their drives are simulated to the tolerance."""
    gauges = [measure_gauge(cell, model.simulator.pulse) for cell in sea.cells]
    rows = np.zeros((len(sea), max(len(gauge.facets) for gauge in gauges), len(model.head.names)), np.float32)
    for kind, gauge in enumerate(gauges):
        members = np.flatnonzero(sea.kinds == kind)
        for part in np.array_split(members, 1 + len(members) // 256):
            rows[part, : len(gauge.facets)] = gauge.rows(sea[part], model.head.cell_potential)
    return Cells(rows, weights, lambda currents, indices: model.drives(sea[indices], currents, tolerance))


@lru_cache(maxsize=1)
def views(whole_cap: WholeCap) -> tuple[Cells, Cells]:
    """The targets' cells and the tuning sample, as the design takes them."""
    model = whole_cap.model
    sea, areas, _ = whole_cap.sample(TUNING)
    fast = replace(model, simulator=replace(model.simulator, engine="fast"))  # corrections only steer the search
    targets = as_gauged(model, model.target_cells(whole_cap.targets), np.ones(len(whole_cap.targets)), 2e-4)
    return replace(targets, rows=targets.rows.astype(float)), as_gauged(fast, sea, areas, 0.006)


def design_for_sample(
    whole_cap: WholeCap, drive: float, limits: Limits, aims: list[np.ndarray] | None = None
) -> Montage:
    """The design that gives the cell at each of the targets the drive."""
    return design_cell_aware(*views(whole_cap), drive, limits, aims or [])
