"""A cell's thresholds in uniform fields."""

import os
from functools import partial
from typing import Unpack

import numpy as np

from neurons import Cell, Simulator, make_engine
from neurons.sea import even_directions
from neurons.segments import cell_arrays
from neurosea.cells.assumptions import note_assumptions
from neurosea.cells.model import named_cells, simulator_of
from neurosea.cells.population import Population
from neurosea.cells.waveforms import frequencies_of, stimulus_of
from neurosea.figure_arrays import Page
from neurosea.files.inputs import read_directions
from neurosea.jobs.arguments import Points, as_points, use_points
from neurosea.jobs.direction_polarisation import polarisation_by_direction
from neurosea.jobs.runner import run
from neurosea.jobs.strength_duration import add_strength_duration, check_widths_can_vary
from neurosea.judging.sea import note_silent
from neurosea.notes import collected, note
from neurosea.request import Request
from neurosea.results import Results
from neurosea.rows import as_rows, xyz
from neurosea.settings import Cells, RunOptions
from neurosea.words import rounded
from neurosea.workers import Outcome, Workers, joined
from neurosea_errors import InputError

_FEW = 16  # directions, for a sine
_CHUNK = 150  # directions in one task
_LONG_CHUNK = 8  # the same, under a sine or a train
_OVER = 1.05  # of the threshold, at which spikes are counted


@collected()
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

    Returns:
        The table "thresholds" or "polarisation", with a row for each direction, and perhaps "strength_duration".

    Example:
        >>> import neurosea
        >>> inward, outward = neurosea.direction(directions=[(0, 0, -1), (0, 0, 1)]).rows
        >>> inward["threshold_V_per_m"] < outward["threshold_V_per_m"]
        True
    """
    cells = cells or Cells()
    switches = {"polarisation": polarisation or None, "strength_duration": strength_duration or None}
    request = Request("direction", cells, directions=directions, preset=preset, **switches)
    use_points(request, "directions", directions)
    vectors, frequencies = _unit_vectors(directions), frequencies_of(cells, request)
    if request.use("polarisation", polarisation, False):
        kinds = (
            Population.in_weak_fields(cells, request).cells if cells.population else named_cells(cells, preset, request)
        )
        request.ignore("spike")
        return run(request, lambda _: polarisation_by_direction(kinds, max(frequencies, default=0.0), vectors), options)

    if len(cells.listed()) > 1:
        raise InputError(f"Got {len(cells.listed())} cells, and thresholds are those of one; give --cell once.")
    if request.use("strength_duration", strength_duration, False):
        check_widths_can_vary(cells)
    if frequencies and directions is None:
        vectors = even_directions(_FEW)
        note(f"A sine is slow to simulate, so only {_FEW} directions are tried. Give --directions for others.")
    (cell,), simulator = named_cells(cells, preset, request), simulator_of(stimulus_of(cells, request), cells, request)

    def work(workers: Workers) -> Results:
        results = _by_direction(cell, simulator, vectors, bool(frequencies) or cells.train is not None, workers)
        thresholds = results.arrays["thresholds"]
        if strength_duration and np.isfinite(thresholds).any():
            add_strength_duration(results, cell, cells, vectors[np.nanargmin(thresholds)], workers)
        return results

    return run(request, work, options)


def _by_direction(cell: Cell, simulator: Simulator, directions: np.ndarray, timed: bool, workers: Workers) -> Results:
    """The thresholds. If `timed`, also the spikes a little above them."""
    note_assumptions([cell])
    size = _LONG_CHUNK if timed else _CHUNK
    if simulator.engine == "neuron":
        size = 1
    task = partial(_thresholds, cell, simulator, timed)
    tasks = {("part", k): partial(task, directions[k : k + size]) for k in range(0, len(directions), size)}
    outcomes = workers.run("thresholds", tasks)
    thresholds = joined(outcomes, "part", "thresholds")
    columns = xyz("d{}", directions) | {"threshold_V_per_m": thresholds}
    if timed:
        columns |= {name: joined(outcomes, "part", name) for name in ("n_spikes", "first_spike_ms")}
    note_silent(thresholds, "directions")
    summary = [f"{cell.name}, with {cell.cell_type} channels and the {cell.species} scaling."]
    if np.isfinite(thresholds).any():
        best = np.nanargmin(thresholds)
        lowest = f"The lowest threshold is {rounded(thresholds[best])} V/m, along {directions[best].round(3).tolist()}."
        summary.insert(0, lowest)
    return Results(
        "direction",
        tables={"thresholds": as_rows(columns)},
        arrays=cell_arrays(cell) | {"directions": directions, "thresholds": thresholds},
        findings={"summary": summary},
        figures={"thresholds": Page("thresholds")},
    )


def _unit_vectors(given: Points | None) -> np.ndarray:
    if given is None:
        return even_directions()
    if isinstance(given, str | os.PathLike):
        return read_directions(given)
    vectors = as_points(given)
    if not vectors.any(axis=1).all():
        raise InputError("The direction (0, 0, 0) points nowhere. Give non-zero vectors.")
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _thresholds(cell: Cell, simulator: Simulator, timed: bool, directions: np.ndarray) -> Outcome:
    engine = make_engine(cell, simulator.pulse, simulator.engine, simulator.shortcuts)
    thresholds = engine.thresholds(engine.uniform(directions))
    if not timed:
        return {"thresholds": thresholds}
    times = engine.spikes(engine.uniform(directions * _OVER * np.nan_to_num(thresholds)[:, None]))
    first = [own[0] if len(own) else np.nan for own in times]
    return {"thresholds": thresholds, "n_spikes": [len(own) for own in times], "first_spike_ms": first}
