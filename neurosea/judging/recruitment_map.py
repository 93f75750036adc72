"""What a montage recruits over the whole cortex: by place, by layer, by region and at targets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from montage.recruitment import Sheet
from neurosea import unused
from neurosea.cells.population import Population
from neurosea.cells.waveforms import check_pulsed
from neurosea.heads.interface import Arrays, Head, Images
from neurosea.judging.field_summary import brain_sentence, field_columns, weak_current_advice
from neurosea.montages.on_head import Currents, montages_on
from neurosea.notes import note_unused
from neurosea.regions import PlacedTarget, place_in_cortex
from neurosea.results import Results, Row, as_rows, xyz
from neurosea.settings import Cells, Target, given
from neurosea.workers import Workers

HALF = 0.5
_CURVE = np.geomspace(0.25, 4, 41)  # of the currents that recruit half of a target


class Outputs(NamedTuple):
    tables: dict[str, list[Row]]
    arrays: Arrays
    images: Images


def map_recruitment(
    head: Head, montage: Currents, cells: Cells, targets: tuple[Target, ...], workers: Workers
) -> Results:
    unused.in_head(head, None)
    unused.in_population(cells)
    unused.note_if_given(cells, ("engine", "shortcuts"), "a population is mapped from its table")
    for each in targets:
        note_unused(given(each), ("where", "direction", "radius", "space"), "the currents are given")
    head, (flowing,) = montages_on(head, [montage])
    check_pulsed(cells, flowing.frequencies, "A population's recruitment is known")
    population, currents = Population.of(cells), flowing.currents
    head.load(workers.jobs, workers.progress)
    population.note_assumptions(head.cortex)
    placed = [place_in_cortex(head, target) for target in targets]
    sheet, as_given, total = population.sheet(head, currents[None]), np.ones(1), np.abs(currents).sum() / 2
    tables, arrays, images = recruitment_outputs(head, population, sheet, as_given, HALF)
    tables = {"cortex": _by_place(head, population, sheet, total)} | tables

    by_layer = dict(zip(population.layers, (sheet.shares(as_given) @ sheet.areas).tolist(), strict=True))
    row: Row = {"area_cm2": sheet.area(as_given), "counted_cm2": sheet.areas.sum()}
    row |= {f"area_{layer}_cm2": area for layer, area in by_layer.items()}
    summary = [f"It fires {row['area_cm2']:.3g} cm² of the whole cortex's {row['counted_cm2']:.0f} cm²."]
    summary += weak_current_advice(row["area_cm2"] > 0.005, total)
    if len(by_layer) > 1:
        summary.append(f"By layer, in cm²: {', '.join(f'{layer} {area:.3g}' for layer, area in by_layer.items())}.")
    if most := [region for region in tables.get("regions", [])[:5] if region["area_cm2"] >= 0.005]:
        summary.append(
            "Most by region, in cm²: " + ", ".join("{region} {area_cm2:.3g}".format(**region) for region in most) + "."
        )
    for k, target in enumerate(placed):
        own, prefix = sheet[target.places], f"target{k + 1}" if k else "target"
        share, drive = own.area(as_given) / own.areas.sum(), own.drive(as_given, HALF)
        row |= {f"{prefix}_recruitment": share, f"{prefix}_drive": drive}
        needs = f"; half of it needs {total / drive:.4g} mA in all" if drive else ""
        summary.append(f"Target {target.words}: {share:.1%} fires{needs}.")
        tables.setdefault("curve", []).extend(_curve(sheet, target, population, drive or 1.0, total))
    row |= field_columns(head, currents, placed)
    centres = [target.shape.centre for target in placed]
    return Results(
        "activate",
        tables=tables | {"summary": [row]},
        arrays=head.picture(currents[None], centres[0] if centres else None) | arrays,
        findings={
            "summary": [*summary, brain_sentence(row), population.describe(), *head.describe()],
            "target_mm": np.array(centres).tolist(),
        },
        images=images,
    )


def recruitment_outputs(
    head: Head, population: Population, sheet: Sheet, currents: np.ndarray, share: float
) -> Outputs:
    """The area in each region, and the picture and GIFTI of the recruitment."""
    by_layer, regions = sheet.shares(currents), head.cortex.regions
    recruitment, tables = by_layer.mean(axis=0), {}
    if regions is not None:
        names, members = np.unique(regions, return_inverse=True)
        fired, whole = (np.bincount(members, weights) for weights in (recruitment * sheet.areas, sheet.areas))
        order = np.argsort(-fired.round(6), kind="stable")
        columns = {
            "region": names,
            "area_cm2": fired.round(6),
            "region_cm2": whole,
            "recruitment": (fired / whole).round(6),
        }
        tables["regions"] = as_rows({name: values[order] for name, values in columns.items()})
    scales = sheet.threshold_scales(currents, share)[0]
    maps = {"recruitment": recruitment, "threshold_scale": scales}
    maps |= {f"recruitment_{layer}": own for layer, own in zip(population.layers, by_layer, strict=True)}
    arrays = head.cortex_picture(recruitment[None]) | {"fired_cm2": np.array([recruitment @ sheet.areas])}
    return Outputs(tables, arrays, head.cortex_images(maps))


def _by_place(head: Head, population: Population, sheet: Sheet, total: float) -> list[Row]:
    shares, (scales, own_scales) = sheet.shares(np.ones(1)), sheet.threshold_scales(np.ones(1), HALF)
    columns = xyz("{}_mm", head.cortex.points.round(2)) | {
        "area_cm2": sheet.areas.round(6),
        "recruitment": shares.mean(axis=0),
    }
    columns |= {"threshold_scale": scales, "threshold_mA": total * scales}
    for layer, share, scale in zip(population.layers, shares, own_scales, strict=True):
        columns |= {f"recruitment_{layer}": share, f"threshold_{layer}_mA": total * scale}
    columns = {name: values.astype(float).round(6 if name == "area_cm2" else 4) for name, values in columns.items()}
    return as_rows(columns if head.cortex.regions is None else columns | {"region": head.cortex.regions})


def _curve(sheet: Sheet, target: PlacedTarget, population: Population, drive: float, total: float) -> list[Row]:
    own, rows = sheet[target.places], []
    for scale in _CURVE / drive:
        shares = own.shares(np.array([scale])) @ own.areas / own.areas.sum()
        row = {"target": target.words, "scale": scale, "total_mA": scale * total, "recruitment": shares.mean()}
        rows.append(
            row | {f"recruitment_{layer}": share for layer, share in zip(population.layers, shares, strict=True)}
        )
    return rows
