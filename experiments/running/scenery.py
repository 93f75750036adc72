"""What every kind of study records beside its counts: rows, names and the arrays behind its figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.files.results import Row
from experiments.running.model import Model
from experiments.running.site import Site
from experiments.running.survey import cap_edge
from neurons import Cell, Sea, measure_gauge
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


def cell_arrays(cell: Cell) -> dict[str, np.ndarray]:
    """The cell as line segments, (segments, 2, 3) in µm, and the part that each belongs to."""
    sections = cell.sections()
    paths = [section.at(np.linspace(0, section.length, 2 + int(section.length // 15))) for section in sections]
    return {
        "segments": np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths]).astype(np.float32),
        "parts": np.repeat([section.part for section in sections], [len(path) - 1 for path in paths]),
    }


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
