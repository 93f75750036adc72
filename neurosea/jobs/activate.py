"""Which cells a montage fires."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np

from neurons import Sea
from neurosea import unused
from neurosea.cells.assumptions import note_assumptions
from neurosea.cells.model import Model, cell_files, model_of
from neurosea.cells.polarising import Polarised, in_sea, polarisation_summary
from neurosea.cells.population import morphology_files, population_files
from neurosea.cells.waveforms import frequencies_of
from neurosea.checks import MAX_CELLS, between
from neurosea.heads.interface import Head
from neurosea.heads.opening import as_head
from neurosea.jobs import record
from neurosea.jobs.arguments import Points, checked_points, files_among, recorded, recorded_currents
from neurosea.jobs.direction import note_silent
from neurosea.jobs.runner import Record, run
from neurosea.judging.fair_comparison import CHUNK
from neurosea.judging.field_summary import brain_sentence, caveats, field_columns, weak_current_advice
from neurosea.judging.polarisation_map import map_polarisation
from neurosea.judging.recruitment_map import map_recruitment
from neurosea.montages.on_head import Currents, Given, montages_on, picture
from neurosea.notes import note_unused
from neurosea.results import Results, Row, as_rows, xyz
from neurosea.settings import Cells, File, RunOptions, Targets, as_targets, given, or_default
from neurosea.workers import Outcome, Workers, joined

_SEA_SIZE = 2000
_LONG_CHUNK = 40  # cells in one task, under a sine or a train


@dataclass(frozen=True)
class _Placing:
    points: Points | None
    sea_size: int | None
    seed: int | None


@dataclass(frozen=True)
class _Wanted:
    scales: bool
    polarisation: bool


def activate(
    head: Head | File,
    currents: Currents,
    cells: Cells | None = None,
    *,
    target: Targets | None = None,
    points: Points | None = None,
    thresholds: bool = False,
    polarisation: bool = False,
    sea_size: int | None = None,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """Which cells a montage fires, and the area of cortex that they stand for.

    Args:
        currents: mA by electrode, a list of `Current`s, a file of them, or the results of `design`.
        cells: with a `population`, the whole cortex is mapped from its table. Otherwise a sea of cells is simulated.
        target: for a population, where its recruitment and its curve are wanted.
        points: the somata, (cells, 3) in mm, or a file of them. By default a sea of `sea_size` (2,000) under the cap.
        thresholds: also find the factor on the currents at which each cell just fires.
        polarisation: also give the mV at each soma and axon: steady, or at the currents' or the cells' `frequency`.
        seed: of the sea, the spins and the mixing (default 0).
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`.

    Returns:
        The tables "activation", with a row for each cell, "summary", and "spikes" for a sine or a train. For a
        population, "cortex", with a row for each place, "regions" and "curve".
    """
    head, cells, size = as_head(head), cells or Cells(), or_default(sea_size, _SEA_SIZE)
    between("sea_size", size, 1, MAX_CELLS)
    asked: Record = {"currents": recorded_currents(currents), "points": recorded(points), "thresholds": thresholds}
    asked |= (
        {"polarisation": polarisation, "sea_size": size, "seed": seed or 0}
        | record.of_head(head)
        | record.of_cells(cells)
    )
    asked |= record.of_targets(targets := as_targets(target))
    files = files_among([currents, points]) + head.files + files_among(each.where for each in targets)
    if cells.population:
        files += morphology_files(cells) if polarisation else population_files(cells)
    else:
        files += cell_files(cells, head.settings.preset)
    placing = _Placing(points, sea_size, seed)

    def work(workers: Workers) -> Results:
        if cells.population:
            reason = "a population covers the whole cortex, and its thresholds are always given"
            note_unused([*given(placing), *(["thresholds"] if thresholds else [])], (), reason)
            return (map_polarisation if polarisation else map_recruitment)(head, currents, cells, targets, workers)
        note_unused(
            ["target" if name == "where" else name for each in targets for name in given(each)],
            (),
            "only a --population has a target",
        )
        return _activate(head, currents, cells, placing, _Wanted(thresholds, polarisation), workers)

    return run("activate", asked, files, work, options, head.notes)


def _activate(
    head: Head, montage: Currents, cells: Cells, placing: _Placing, wanted: _Wanted, workers: Workers
) -> Results:
    _note_unused(head, cells, placing)
    head, (flowing,) = montages_on(head, [montage])
    model, frequencies = model_of(head, cells, flowing.frequencies), frequencies_of(cells, flowing.frequencies)
    note_assumptions(model.cells)
    head, seed = model.head, placing.seed or 0
    head.load(workers.jobs, workers.progress)
    if placing.points is None:
        somata, areas, _ = head.under_cap(or_default(placing.sea_size, _SEA_SIZE), seed)
    else:
        somata, areas = checked_points(placing.points, head.check_somata), None
    sea = model.sea(somata, seed) if areas is None else model.sea_in_cortex(somata, seed)
    timed = bool(frequencies) or cells.train is not None
    size = 4 if model.simulator.engine == "neuron" else _LONG_CHUNK if timed else CHUNK
    task = partial(_simulate, model, flowing, wanted.scales, timed)
    outcomes = workers.run("cells", {("part", k): partial(task, sea[k : k + size]) for k in range(0, len(sea), size)})
    fired = joined(outcomes, "part")
    columns = xyz("{}_mm", sea.positions) | {"fired": fired}
    if wanted.scales:
        columns["threshold_scale"] = joined(outcomes, "part", "scale")
        note_silent(columns["threshold_scale"], "cells")
    if len(sea.cells) > 1:
        columns["cell"] = np.array([cell.name for cell in sea.cells])[sea.kinds]
    row: Row = {"n_act": int(fired.sum()), "n_cells": len(sea), "area_cm2": None, "counted_cm2": None}
    answer = f"{fired.sum():,} of {len(sea):,} cells fire."
    if areas is None:
        answer += " They stand at the points given, and so for no area."
    else:
        columns["area_cm2"] = areas
        row |= {"area_cm2": fired @ areas, "counted_cm2": areas.sum()}
        answer += f" That is {fired @ areas:.3g} cm² of the {areas.sum():.0f} cm² of cortex under the cap."
    row |= field_columns(head, flowing.channels, ())
    arrays, spikes = picture(head, [flowing]) | head.sea_picture(sea, fired[None], areas), {}
    if timed:
        columns["n_spikes"] = counts = joined(outcomes, "part", "counts")
        row["n_spikes"] = int(counts.sum())
        answer += f" They give {counts.sum():,} spikes under a stimulus of {model.simulator.pulse.end:.4g} ms."
        times = {
            "cell_row": np.repeat(np.arange(1, len(sea) + 1), counts),
            "time_ms": joined(outcomes, "part", "times"),
        }
        spikes = {"spikes": as_rows(times)} if counts.any() else {}
    summary = [answer, *weak_current_advice(bool(fired.any()) or wanted.polarisation, row["total_current_mA"])]
    if wanted.polarisation:
        columns |= in_sea(head, sea, flowing.channels, frequencies or (0.0,))
        figures, sentences = polarisation_summary(_by_layer(sea, columns), frequencies or (0.0,))
        row, summary = row | figures, [*sentences, answer if frequencies else f"As a pulse: {answer}"]
        arrays |= head.values_picture(sea, columns["soma_mV"])
    return Results(
        "activate",
        tables={"activation": as_rows(columns), "summary": [row], **spikes},
        arrays=arrays,
        findings={"summary": [*summary, brain_sentence(row), *caveats([row]), *head.describe()]},
    )


def _by_layer(sea: Sea, columns: dict[str, np.ndarray]) -> dict[str, Polarised]:
    layers = np.array([cell.cell_type for cell in sea.cells])[sea.kinds]
    return {
        layer: Polarised(columns["soma_mV"][layers == layer], columns["axon_max_mV"][layers == layer])
        for layer in np.unique(layers).tolist()
    }


def _note_unused(head: Head, cells: Cells, placing: _Placing) -> None:
    unused.in_head(head, cells)
    unused.in_cells(cells)
    if placing.points is not None:
        note_unused(given(placing), ("points", "seed"), "the somata are given")
        unused.note_if_given(cells, ["soma_radius"], "the somata are given")
    draws = cells.spin == "random" or len(cells.listed()) > 1 or (placing.points is None and "seed" in head.reads)
    note_unused([] if draws else given(placing), ("points", "sea_size"), "nothing here is drawn at random")


def _simulate(model: Model[Head], flowing: Given, scales: bool, timed: bool, sea: Sea) -> Outcome:
    currents = flowing.channels if len(flowing.channels) > 1 else flowing.currents
    outcome: Outcome
    if timed:
        times = model.simulator.spikes(sea, model.head.cell_potential, currents)
        counts = np.array([len(own) for own in times])
        outcome = {"fired": counts > 0, "counts": counts, "times": np.concatenate(times)}
    else:
        outcome = {"fired": model.fires(sea, currents)}
    if scales:
        outcome["scale"] = model.simulator.thresholds(sea, model.head.cell_potential, currents)
    return outcome
