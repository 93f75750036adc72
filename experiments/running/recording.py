"""What every kind of study records beside its counts: rows, names and the arrays behind its figures."""

from __future__ import annotations

from typing import Any

import numpy as np

from experiments.running.site import Site
from experiments.running.sphere import SphereModel
from montage import Limits
from neurons import Sea, measure_gauge
from neurosea.figure_arrays import cell_arrays, sea_arrays
from neurosea.results import Row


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


def site_findings(site: Site) -> dict[str, Any]:
    return {
        "name": site.case.name,
        "cells": [cell.name for cell in site.model.cells],
        "target_mm": list(site.position),
        "direction": list(site.direction),
        "field_V_per_m": site.field,
    }


def site_arrays(site: Site) -> dict[str, np.ndarray]:
    arrays = cell_arrays(site.model.cells[0])
    if "best" in site.case.aim:
        gauge = measure_gauge(site.model.cells[0], site.model.simulator.pulse)
        arrays |= {"directions": gauge.directions, "thresholds": gauge.thresholds}
    return arrays


def map_arrays(model: SphereModel, sea: Sea, currents: np.ndarray, fired: np.ndarray) -> dict[str, np.ndarray]:
    """Montage, field and activation, to be shown side by side."""
    return model.head.picture(currents) | sea_arrays(sea, fired)


def cap_arrays(model: SphereModel) -> dict[str, np.ndarray]:
    return {"electrodes": model.head.electrodes.positions, "electrode_names": np.array(model.head.names)}


def breaks(currents: np.ndarray, limits: Limits) -> bool:
    return bool(max(np.abs(currents).max() / limits.i_safe, np.abs(currents).sum() / (2 * limits.i_total)) > 1 + 1e-9)
