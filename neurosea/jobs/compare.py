"""Several montages side by side."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np

from neurosea import unused
from neurosea.cells.assumptions import note_assumptions
from neurosea.cells.model import cell_files, model_of
from neurosea.cells.population import Population, population_files
from neurosea.cells.waveforms import check_pulsed
from neurosea.cells.whole_cap import WholeCap
from neurosea.heads.interface import Arrays, Head
from neurosea.heads.opening import as_head
from neurosea.jobs import record
from neurosea.jobs.arguments import files_among, recorded_currents
from neurosea.jobs.runner import Record, run
from neurosea.judging import fair_comparison
from neurosea.judging.field_summary import caveats, field_columns
from neurosea.judging.recruitment_map import HALF
from neurosea.montages.on_head import Currents, montages_on, picture
from neurosea.notes import note, note_unused
from neurosea.regions import PlacedTarget, place, place_in_cortex, somata_at
from neurosea.results import Results, Row
from neurosea.settings import Cells, File, RunOptions, Target, Targets, as_targets, given
from neurosea.workers import Workers, joined
from neurosea_errors import InputError

_MOST = 12  # montages


@dataclass(frozen=True)
class _Counting:
    cells: Cells | None
    seed: int | None
    robustness: bool | None


def compare(
    head: Head | File,
    montages: Mapping[str, Currents] | Sequence[Currents],
    target: Targets | None = None,
    cells: Cells | None = None,
    *,
    seed: int | None = None,
    robustness: bool | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """Montages side by side: by their fields and, with `cells`, by the area of cortex that fires.

    With cells and a target they are also compared at equal drive. The first montage is the one that the others are
    measured against.

    Args:
        montages: by name or in a list; each as mA by electrode, a file of them, or the results of `design`.
        seed: of the cells' places, spins and mixing (default 0).
        robustness: also count with other skulls and a shifted cap. By default, where that needs no further solve.
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`.

    Returns:
        The table "comparison", with a row for each montage.
    """
    head, targets, named = as_head(head), as_targets(target), _named(montages)
    asked: Record = {
        "montages": {name: recorded_currents(currents) for name, currents in named.items()},
        "first": next(iter(named)),
    }
    asked |= {"with_cells": cells is not None, "seed": seed or 0, "robustness": robustness}
    asked |= record.of_head(head) | record.of_targets(targets) | record.of_cells(cells or Cells())
    files = files_among([*named.values(), *head.files, *(each.where for each in targets)])
    if cells:
        files += population_files(cells) if cells.population else cell_files(cells, head.settings.preset)
    work = partial(_compare, head, named, targets, _Counting(cells, seed, robustness))
    return run("compare", asked, files, work, options, head.notes)


def _named(montages: Mapping[str, Currents] | Sequence[Currents]) -> dict[str, Currents]:
    """A file goes by its own name, or by its whole path where two share that."""
    if isinstance(montages, str) or not 2 <= len(montages) <= _MOST:
        count = 1 if isinstance(montages, str) else len(montages)
        raise InputError(f"Got {count} of the 2 to {_MOST} montages that can be compared. For one, use `field`.")
    if isinstance(montages, Mapping):
        return dict(montages)
    paths = [os.fspath(m) if isinstance(m, str | os.PathLike) else f"montage {k}" for k, m in enumerate(montages, 1)]
    for names in ([Path(path).stem for path in paths], paths):
        if len(set(names)) == len(names):
            return dict(zip(names, montages, strict=True))
    raise InputError(f"{max(paths, key=paths.count)} is given twice. Give each montage once.")


def _compare(
    head: Head, montages: dict[str, Currents], targets: tuple[Target, ...], counting: _Counting, workers: Workers
) -> Results:
    population = counting.cells if counting.cells and counting.cells.population else None
    unused.in_head(head, None if population else counting.cells)
    for target in targets:
        note_unused(given(target), ("where", "direction", "radius", "space"), "the currents are given")
    head, flowing = montages_on(head, list(montages.values()))
    currents = np.array([each.currents for each in flowing])
    if counting.cells:
        for each in flowing:
            check_pulsed(counting.cells, each.frequencies, "`compare` counts cells")
    model = model_of(head, counting.cells) if counting.cells and not population else None
    head = model.head if model else head
    head.load(workers.jobs, workers.progress)
    placed = [(place_in_cortex if population else place)(head, target) for target in targets]
    rows = [
        {"montage": name} | field_columns(head, each.channels, placed)
        for name, each in zip(montages, flowing, strict=True)
    ]
    centres = [target.shape.centre for target in placed]
    arrays = picture(head, flowing, centres[0] if centres else None) | {"titles": np.array(list(montages))}
    summary = [f"Target {target.words}." for target in placed]

    if population:
        unused.in_population(population)
        unused.note_if_given(population, ("engine", "shortcuts"), "a population is mapped from its table")
        note_unused(given(counting), ["cells"], "a population is mapped from its table, in this head alone")
        arrays |= _count_by_table(head, Population.of(population), currents, placed, rows)
        summary.append(
            Population.of(population).describe() + (" At equal drive, half of the target fires." if placed else "")
        )
    elif model and counting.cells:
        unused.in_cells(counting.cells)
        note_assumptions(model.cells)
        somata = somata_at(head, targets, [target.shape for target in placed])
        whole_cap = WholeCap(model, somata, counting.seed or 0)
        fired = _count(whole_cap, currents, rows, counting.robustness, workers)
        sea, areas, under_cap = whole_cap.sample()
        arrays |= head.sea_picture(sea[under_cap], fired[:, under_cap], areas[under_cap])
        summary.append(f"Areas are of the whole cortex, {areas.sum():.0f} cm², sampled by {len(sea):,} cells.")
        if somata:
            summary.append(f"Equal drive is {rows[0]['equal_drive']:.3g} at the target's cell; at 1 it just fires.")
    else:
        unused.without_cells(head, targets)
        note_unused(given(counting), (), "no cells are simulated. Name one with --cell")
    return Results(
        "compare",
        tables={"comparison": rows},
        arrays=arrays,
        findings={
            "summary": [_answer(rows), *summary, *caveats(rows), *head.describe()],
            "target_mm": np.array(centres).tolist(),
        },
    )


def _count_by_table(
    head: Head, population: Population, currents: np.ndarray, targets: list[PlacedTarget], rows: list[Row]
) -> Arrays:
    """Add the areas to the rows. Returns the picture."""
    population.note_assumptions(head.cortex)
    sheet, montages = population.sheet(head, currents), np.eye(len(currents))
    for row, montage in zip(rows, montages, strict=True):
        row["area_cm2"] = sheet.area(montage)
        if targets:
            row["target_drive"] = drive = min(sheet[target.places].drive(montage, HALF) for target in targets)
            row |= (
                {
                    "equal_drive": 1.0,
                    "equal_drive_scale": 1 / drive,
                    "equal_drive_area_cm2": sheet.area(montage / drive),
                }
                if drive
                else {}
            )
        for name, area in (("area", "area_cm2"), ("equal_drive", "equal_drive_area_cm2")):
            if area in row and rows[0].get(area):
                row[f"{name}_decrease_percent"] = 100 * (1 - row[area] / rows[0][area])
    recruitment = np.array([sheet.shares(montage).mean(axis=0) for montage in montages])
    return head.cortex_picture(recruitment) | {"fired_cm2": recruitment @ sheet.areas}


def _count(
    whole_cap: WholeCap, currents: np.ndarray, rows: list[Row], robustness: bool | None, workers: Workers
) -> np.ndarray:
    """Add the areas to the rows: as the montages are, and at equal drive if there is a target. Returns who fires."""
    model, (sea, areas, _) = whole_cap.model, whole_cap.sample()
    scales = np.ones(len(currents))
    if whole_cap.targets:
        drives = model.drives(model.target_cells(whole_cap.targets), currents).min(axis=-1)
        common = fair_comparison.common_drive(drives[0])
        scales = fair_comparison.scales_to(common, drives)
        for row, drive, scale in zip(rows, drives.tolist(), scales.tolist(), strict=True):
            row |= {"target_drive": drive, "equal_drive": common, "equal_drive_scale": scale if drive else None}
    others = fair_comparison.other_heads(model.head, workers, robustness)
    tasks = fair_comparison.whole_cap_tasks(whole_cap, currents * scales[:, None], others)
    scaled = bool((scales != 1).any())
    if scaled:
        tasks |= fair_comparison.counting_tasks("as given", model, sea, currents)
    outcomes = workers.run("counting", tasks)
    fired = joined(outcomes, "as given" if scaled else "whole cap")
    fair = fair_comparison.whole_cap_columns(whole_cap, outcomes, [0] * len(rows))
    equal = joined(outcomes, "whole cap")
    for row, own, at_drive, columns in zip(rows, fired, equal, fair, strict=True):
        row["area_cm2"] = own @ areas
        row |= fair_comparison.decrease("area_decrease", fired[0], own, whole_cap.seed, areas)
        if row.get("target_drive") == 0:
            note(f"No current in {row['montage']} fires the target's cell, so it has no figures at equal drive.")
            continue
        if whole_cap.targets:
            row["equal_drive_area_cm2"] = at_drive @ areas
            row |= fair_comparison.decrease("equal_drive_decrease", equal[0], at_drive, whole_cap.seed, areas)
        row |= columns
    return fired


def _answer(rows: list[Row]) -> str:
    """Who is best by the fairest measure that the rows hold."""

    def least(value: dict[str, float], words: str, unit: str) -> str:
        best = min(value, key=lambda name: value[name])
        others = ", ".join(f"{value[name]:.3g} for {name}" for name in value if name != best)
        return f"{best} {words}: {value[best]:.3g} {unit}" + (f", against {others}." if others else ".")

    if at_drive := [row for row in rows if row.get("equal_drive_scale")]:
        areas = {row["montage"]: row["equal_drive_area_cm2"] for row in at_drive}
        return least(areas, "fires the least cortex at equal drive", "cm²")
    if any(row.get("area_cm2") for row in rows):
        return least({row["montage"]: row["area_cm2"] for row in rows}, "fires the least cortex", "cm²")
    silent = "No montage fires any cell. " if "area_cm2" in rows[0] else ""
    column = next(name for name in rows[0] if name.startswith("focality_50"))
    sizes = {row["montage"]: size for row in rows if (size := row.get(f"envelope_{column}", row[column]))}
    measure = "field or envelope" if any(f"envelope_{column}" in row for row in rows) else "field"
    if not sizes:
        return "No montage carries current."
    return silent + least(sizes, f"has the most focal {measure}", "cm³" if column.endswith("3") else "cm²")
