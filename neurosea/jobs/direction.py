"""A cell's thresholds in uniform fields."""

from __future__ import annotations

import os
from functools import partial
from typing import Unpack

import numpy as np

from neurons import Cell, Simulator, make_engine
from neurons.sea import even_directions
from neurosea import unused
from neurosea.cells.assumptions import note_assumptions
from neurosea.cells.model import cell_files, cell_kinds, simulator_of
from neurosea.cells.population import members_of
from neurosea.cells.waveforms import frequencies_of
from neurosea.figure_arrays import cell_arrays
from neurosea.files.inputs import read_directions
from neurosea.jobs import record
from neurosea.jobs.arguments import Points, files_among, recorded
from neurosea.jobs.direction_polarisation import polarisation_by_direction
from neurosea.jobs.runner import Record, run
from neurosea.jobs.strength_duration import check_widths_can_vary, strength_duration
from neurosea.notes import note, note_unused
from neurosea.results import Results, as_rows, xyz
from neurosea.settings import Cells, RunOptions
from neurosea.workers import Outcome, Workers, joined
from neurosea_errors import InputError

_FEW = 16
_OVER = 1.05  # of the threshold, at which spikes are counted


def direction(
    cells: Cells | None = None,
    directions: Points | None = None,
    preset: str | None = None,
    *,
    polarisation: bool = False,
    strength_duration: bool = False,
    **options: Unpack[RunOptions],
) -> Results:
    """One cell's threshold, in V/m, for each direction of a uniform field.

    Args:
        directions: (directions, 3) in the cell frame, +z to the pia, or a file of them. By default 300, evenly spread.
        preset: chooses the cell if none is named.
        polarisation: give the linear response in mV per V/m instead, of one cell, several or a population.
        strength_duration: also give the threshold against the pulse's width, along the most sensitive direction.
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`.
    """
    cells = cells or Cells()
    if len(cells.listed()) > 1 and not polarisation:
        raise InputError(f"Got {len(cells.listed())} cells, and thresholds are those of one; give --cell once.")
    asked: Record = {"directions": recorded(directions), "preset": preset or "default"} | record.of_cells(cells)
    asked |= {"polarisation": polarisation, "strength_duration": strength_duration}
    files = files_among([directions]) + cell_files(
        members_of(cells)[1] if polarisation and cells.population else cells, preset
    )

    def work(workers: Workers) -> Results:
        unused.note_if_given(cells, ("spin", "soma_radius"), "the cell is in no head")
        note_unused(["preset"] if preset and (cells.names or cells.population) else [], (), "the cell is named")
        if not polarisation:
            return _direction(cells, directions, preset, strength_duration, workers)
        unused.without_pulse(cells)
        note_unused(["strength_duration"] * strength_duration, (), "polarisation is a linear solve")
        if cells.population:
            unused.in_population(cells)
        kinds = cell_kinds(members_of(cells)[1] if cells.population else cells, preset)
        note_assumptions(kinds, spiking=False)
        return polarisation_by_direction(kinds, max(frequencies_of(cells, ()), default=0.0), _unit_vectors(directions))

    return run("direction", asked, files, work, options)


def _direction(cells: Cells, given: Points | None, preset: str | None, by_width: bool, workers: Workers) -> Results:
    unused.in_cells(cells)
    unused.note_if_given(cells, ["population"], "thresholds are those of one cell")
    if by_width:
        check_widths_can_vary(cells)
    (cell,), simulator, directions = cell_kinds(cells, preset), simulator_of(cells), _unit_vectors(given)
    timed = cells.frequency is not None or cells.train is not None
    if cells.frequency is not None and given is None:
        directions = even_directions(_FEW)
        note(f"A sine is slow to simulate, so only {_FEW} directions are tried. Give --directions for others.")
    note_assumptions([cell])
    arrays, size = cell_arrays(cell), 1 if simulator.engine == "neuron" else 8 if timed else 150
    task = partial(_thresholds, cell, simulator, timed)
    tasks = {("part", k): partial(task, directions[k : k + size]) for k in range(0, len(directions), size)}
    outcomes = workers.run("thresholds", tasks)
    thresholds = joined(outcomes, "part", "thresholds")
    columns = xyz("d{}", directions) | {"threshold_V_per_m": thresholds}
    if timed:
        columns |= {name: joined(outcomes, "part", name) for name in ("n_spikes", "first_spike_ms")}
    tables = {"thresholds": as_rows(columns)}
    note_silent(thresholds, "directions")
    summary = [f"{cell.name}, with {cell.cell_type} channels and the {cell.species} scaling."]
    if np.isfinite(thresholds).any():
        best = np.nanargmin(thresholds)
        lowest = f"The lowest threshold is {thresholds[best]:.4g} V/m, along {directions[best].round(3).tolist()}."
        summary.insert(0, lowest)
        if by_width:
            tables["strength_duration"], sentence = strength_duration(cell, cells, directions[best], workers)
            summary.insert(1, sentence)
    return Results(
        "direction",
        tables=tables,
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
        raise InputError(f"The directions have the shape {vectors.shape}; give finite, non-zero vectors (count, 3).")
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _thresholds(cell: Cell, simulator: Simulator, timed: bool, directions: np.ndarray) -> Outcome:
    engine = make_engine(cell, simulator.pulse, simulator.engine, simulator.shortcuts)
    thresholds = engine.thresholds(engine.uniform(directions))
    if not timed:
        return {"thresholds": thresholds}
    times = engine.spikes(engine.uniform(directions * _OVER * np.nan_to_num(thresholds)[:, None]))
    first = [own[0] if len(own) else np.nan for own in times]
    return {"thresholds": thresholds, "n_spikes": [len(own) for own in times], "first_spike_ms": first}


def note_silent(thresholds: np.ndarray, things: str) -> None:
    if count := np.isnan(thresholds).sum():
        note(f"For {count} {things} no field up to 20 kV/m gives a spike; their thresholds are left empty.")
