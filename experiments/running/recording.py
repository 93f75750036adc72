"""What every kind of study records beside its counts: rows, names and the arrays behind its figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.running.model import Model
from experiments.running.site import Site
from experiments.running.whole_cap_sampling import cap_edge
from neurons import Sea, measure_gauge
from neurosea.figures.arrays import cell_arrays
from neurosea.runs.results import Row
from spherehead import spiral


def blank_row(case: str, method: str, p: float | None, i_safe: float, multiplier: float) -> Row:
    """The columns that every results.csv has, for a point that is infeasible until shown otherwise."""
    given = {"method": method, "p": p, "i_safe_mA": i_safe, "i_total_multiplier": multiplier, "status": "infeasible"}
    return (
        given
        | dict.fromkeys(["n_act", "n_cells", "target_drive", "decrease_percent"])
        | {"case": case, "montage": None}
    )


def montage_name(case: int, method: str, p: float | None, i_safe: float, multiplier: float) -> str:
    """A file name. Cases go by number, because their names are users' text."""
    return f"case{case + 1}_{method}{f'_p{p:g}' if method == 'hingeplace' else ''}_{i_safe:g}mA_x{multiplier:g}"


def by_electrode(names: Sequence[str], currents: np.ndarray) -> dict[str, float]:
    return dict(zip(names, currents.tolist(), strict=True))


def site_findings(site: Site) -> dict[str, Any]:
    return {
        "name": site.case.name,
        "cells": [cell.name for cell in site.model.cells],
        "target_mm": list(site.position),
        "direction": list(site.direction),
        "field_V_per_m": site.field,
    }


def cap_arrays(model: Model) -> dict[str, np.ndarray]:
    cap = model.head.cap
    return {"electrodes": model.head.layers.radii[-1] * cap.axes, "electrode_names": np.array(cap.names)}


def site_arrays(site: Site) -> dict[str, np.ndarray]:
    arrays = cell_arrays(site.model.cells[0])
    if "best" in site.case.aim:
        gauge = measure_gauge(site.model.cells[0], site.model.simulator.pulse)
        arrays |= {"directions": gauge.directions, "thresholds": gauge.thresholds}
    return arrays


def field_arrays(model: Model, currents: np.ndarray, shell: float | None = None) -> dict[str, np.ndarray]:
    """The field's magnitude under the cap, for montages (montages, electrodes)."""
    points = spiral(3000, shell or model.shell, (0.0, cap_edge(model)))
    field = np.linalg.norm(model.head.lead_field(points) @ currents.T, axis=1).T
    return {"field_points": points, "field": field.astype(np.float32), "currents": currents}


def map_arrays(model: Model, sea: Sea, currents: np.ndarray, fired: np.ndarray) -> dict[str, np.ndarray]:
    """Montage, field and activation, to be shown side by side."""
    return field_arrays(model, currents) | sea_arrays(sea, fired)


def sea_arrays(sea: Sea, fired: np.ndarray) -> dict[str, np.ndarray]:
    """The somata, and their verdicts (montages, cells)."""
    return {"somata": sea.positions.astype(np.float32), "fired": fired}
