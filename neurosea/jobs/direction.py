"""A cell's thresholds in uniform fields."""

from __future__ import annotations

import os
from functools import partial
from typing import Unpack

import numpy as np

from neurons import Cell, Simulator, make_engine
from neurons.sea import even_directions
from neurosea import unused
from neurosea.figure_arrays import cell_arrays
from neurosea.files.inputs import read_directions
from neurosea.firing.assumptions import note_assumptions
from neurosea.firing.model import cell_files, cell_kinds, simulator_of
from neurosea.jobs import record
from neurosea.jobs.arguments import Points, files_among, recorded
from neurosea.notes import note, note_unused
from neurosea.runs.results import Results, as_rows, xyz
from neurosea.runs.runner import run
from neurosea.runs.workers import Outcome, Workers, joined
from neurosea.settings import Cells, RunOptions


def direction(
    cells: Cells | None = None,
    directions: Points | None = None,
    preset: str | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """One cell's threshold, in V/m, for each direction of a uniform field.

    Args:
        directions: (directions, 3) in the cell frame, +z to the pia, or a file of them. By default 300, evenly spread.
        preset: chooses the cell if none is named.
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`.
    """
    cells = cells or Cells()
    if len(cells.listed()) > 1:
        raise ValueError(f"Got {len(cells.listed())} cells, and thresholds are those of one; give --cell once.")
    asked = {"directions": recorded(directions), "preset": preset or "default"} | record.of_cells(cells)
    files = files_among([directions]) + cell_files(cells, preset)
    return run("direction", asked, files, partial(_direction, cells, directions, preset), options)


def _direction(cells: Cells, given: Points | None, preset: str | None, workers: Workers) -> Results:
    unused.in_cells(cells)
    unused.note_if_given(cells, ("spin", "soma_radius", "population"), "the cell is in no head")
    note_unused(["preset"] if preset and cells.names else [], (), "the cell is named")
    (cell,), simulator, directions = cell_kinds(cells, preset), simulator_of(cells), _unit_vectors(given)
    note_assumptions([cell])
    arrays, size = cell_arrays(cell), 1 if simulator.engine == "neuron" else 150
    task = partial(_thresholds, cell, simulator)
    tasks = {("part", k): partial(task, directions[k : k + size]) for k in range(0, len(directions), size)}
    thresholds = joined(workers.run("thresholds", tasks), "part", "thresholds")
    note_silent(thresholds, "directions")
    summary = [f"{cell.name}, with {cell.cell_type} channels and the {cell.species} scaling."]
    if np.isfinite(thresholds).any():
        best = np.nanargmin(thresholds)
        lowest = f"The lowest threshold is {thresholds[best]:.4g} V/m, along {directions[best].round(3).tolist()}."
        summary.insert(0, lowest)
    return Results(
        "direction",
        tables={"thresholds": as_rows(xyz("d{}", directions) | {"threshold_V_per_m": thresholds})},
        arrays=arrays | {"directions": directions, "thresholds": thresholds},
        findings={"summary": summary},
    )


def _unit_vectors(given: Points | None) -> np.ndarray:
    if given is None:
        return even_directions()
    if isinstance(given, str | os.PathLike):
        return read_directions(given)
    vectors = np.atleast_2d(np.asarray(given, dtype=float))
    if vectors.shape[1:] != (3,) or not np.isfinite(vectors).all() or not vectors.any(axis=1).all():
        raise ValueError(f"The directions have the shape {vectors.shape}; give finite, non-zero vectors (count, 3).")
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _thresholds(cell: Cell, simulator: Simulator, directions: np.ndarray) -> Outcome:
    engine = make_engine(cell, simulator.pulse, simulator.engine, simulator.shortcuts)
    return {"thresholds": engine.thresholds(engine.uniform(directions))}


def note_silent(thresholds: np.ndarray, things: str) -> None:
    if count := np.isnan(thresholds).sum():
        note(f"For {count} {things} no field up to 20 kV/m gives a spike; their thresholds are left empty.")
