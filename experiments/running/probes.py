"""The `field` and `direction` commands."""

from __future__ import annotations

from functools import partial

import numpy as np

from experiments.descriptions import Setup
from experiments.running.fair_comparison import joined
from experiments.running.model import Model
from neurons import make_engine
from neurons.gauge import even_directions
from neurosea.figures.arrays import cell_arrays
from neurosea.files.inputs import read_currents, read_directions, read_points
from neurosea.runs.results import Results, Row
from neurosea.runs.workers import Outcome, Workers

_CHUNK = 4096


def as_rows(columns: dict[str, np.ndarray]) -> list[Row]:
    return [
        dict(zip(columns, values, strict=True)) for values in zip(*(c.tolist() for c in columns.values()), strict=True)
    ]


def xyz(pattern: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    return {pattern.format(axis): column for axis, column in zip("xyz", vectors.T, strict=True)}


def field_at_points(setup: Setup, currents_file: str, points_file: str) -> Results:
    model = Model.of(setup)
    head = model.head
    currents = read_currents(currents_file, head.cap.index, len(head.cap.names))
    points = read_points(points_file, (0, head.layers.radii[-1]))
    parts = np.array_split(points, 1 + len(points) // _CHUNK)
    potential, field = (
        np.concatenate([of(part) @ currents for part in parts]) for of in (head.potential, head.lead_field)
    )
    rows = as_rows(xyz("{}_mm", points) | {"potential_mV": potential} | xyz("E{}_V_per_m", field))
    peak = f"The strongest field at the {len(points):,} points is {np.linalg.norm(field, axis=1).max():.4g} V/m."
    return Results("field", tables={"field": rows}, findings={"summary": [model.cap_note, peak]})


def _thresholds(model: Model, directions: np.ndarray) -> Outcome:
    engine = make_engine(model.cells[0], model.simulator.pulse, model.simulator.engine, model.simulator.shortcuts)
    return {"thresholds": engine.thresholds(engine.uniform(directions))}


def thresholds_by_direction(setup: Setup, directions_file: str | None, workers: Workers) -> Results:
    if len(setup.cells) > 1:
        raise ValueError(f"Got {len(setup.cells)} cells, and thresholds are those of one; give --cell once.")
    model = Model.of(setup)
    directions = read_directions(directions_file) if directions_file else even_directions()
    arrays, size = cell_arrays(model.cells[0]), 1 if setup.engine == "neuron" else 150
    tasks = {
        ("part", k): partial(_thresholds, model, directions[k : k + size]) for k in range(0, len(directions), size)
    }
    thresholds = joined(workers.run("thresholds", tasks), "part", "thresholds")
    cell = model.cells[0]
    summary = [
        f"{cell.name}, with {cell.cell_type} channels and the {cell.species} scaling.",
        never_fire(thresholds, "directions"),
    ]
    if np.isfinite(thresholds).any():
        best = np.nanargmin(thresholds)
        summary.append(
            f"The lowest threshold is {thresholds[best]:.4g} V/m, along {directions[best].round(3).tolist()}."
        )
    rows = as_rows(xyz("d{}", directions) | {"threshold_V_per_m": thresholds})
    arrays |= {"directions": directions, "thresholds": thresholds}
    return Results("direction", tables={"thresholds": rows}, arrays=arrays, findings={"summary": summary})


def never_fire(thresholds: np.ndarray, things: str) -> str:
    count = np.isnan(thresholds).sum()
    return f"For {count} {things} no field up to 20 kV/m gives a spike; their thresholds are left empty." * bool(count)
