"""What a montage recruits over the whole cortex: by place, by layer, by region and at targets."""

from collections.abc import Sequence

import numpy as np

from montage.recruitment import Sheet
from neurosea.cells.population import BY_TABLE, Population
from neurosea.figure_arrays import Page
from neurosea.heads.cortex import Cortex
from neurosea.heads.images import cortex_images
from neurosea.heads.interface import Head
from neurosea.judging.field_summary import weak_current_advice
from neurosea.judging.judges import HALF, TableJudge
from neurosea.judging.outputs import WHOLE_CORTEX, Outputs
from neurosea.regions import Region
from neurosea.rows import Row, as_rows, target_column, xyz
from neurosea.words import rounded

_CURVE = np.geomspace(0.25, 4, 41)  # of the currents that recruit half of a target
_AS_GIVEN = np.ones(1)  # the currents for a sheet whose one column is the montage
_LEAST_NAMED = 0.005  # cm²


def map_recruitment(head: Head, population: Population, currents: np.ndarray, targets: Sequence[Region]) -> Outputs:
    """The outputs of `activate --population`, for mA (electrodes,)."""
    sheet, total = population.sheet(head, currents[None]), np.abs(currents).sum() / 2
    outputs = Outputs(tables={"cortex": _by_place(head.cortex, population, sheet, total)})
    add_recruitment(outputs, head, population, sheet, _AS_GIVEN, HALF)
    row, sentences = outputs.columns, outputs.sentences
    by_layer = dict(zip(population.layers, (sheet.shares(_AS_GIVEN) @ sheet.areas).tolist(), strict=True))
    row["counted_cm2"] = sheet.areas.sum()
    row |= {f"area_{layer}_cm2": area for layer, area in by_layer.items()}
    sentences += weak_current_advice(row["area_cm2"] > _LEAST_NAMED, total)
    if len(by_layer) > 1:
        sentences.append(f"By layer, in cm²: {', '.join(f'{layer} {area:.3g}' for layer, area in by_layer.items())}.")
    if most := [region for region in outputs.tables.get("regions", [])[:5] if region["area_cm2"] >= _LEAST_NAMED]:
        listed = ", ".join("{region} {area_cm2:.3g}".format(**region) for region in most)
        sentences.append(f"Most by region, in cm²: {listed}.")
    for k, target in enumerate(targets):
        own = sheet[target.places]
        share, drive = own.area(_AS_GIVEN) / own.areas.sum(), own.drive(_AS_GIVEN, HALF)
        row |= {target_column(k, "recruitment"): share, target_column(k, "drive"): drive}
        needs = f"; half of it needs {rounded(total / drive)} mA in all" if drive else ""
        sentences.append(f"Target {target.words}: {share:.1%} fires{needs}.")
        outputs.tables.setdefault("curve", []).extend(_curve(own, target.words, population, drive or 1.0, total))
        outputs.figures["curve"] = Page("recruitment curve")
    sentences.append(BY_TABLE)
    return outputs


def add_recruitment(
    outputs: Outputs, head: Head, population: Population, sheet: Sheet, currents: np.ndarray, share: float
) -> None:
    """Add the area that fires, in all and by region, and the picture and GIFTI of the recruitment."""
    by_layer, area = sheet.shares(currents), sheet.area(currents)
    outputs.columns |= {"area_cm2": area, "area_of": WHOLE_CORTEX}
    outputs.sentences.insert(0, f"It fires {area:.3g} cm² of the whole cortex's {sheet.areas.sum():.0f} cm².")
    maps = {"recruitment": by_layer.mean(axis=0)}
    for row in by_region(head.cortex, maps):
        fired = {"region": row["region"], "area_cm2": round(row["recruitment"] * row["region_cm2"], 6)}
        outputs.tables.setdefault("regions", []).append(fired | row | {"recruitment": round(row["recruitment"], 6)})
    outputs.tables.get("regions", []).sort(key=lambda row: -row["area_cm2"])
    maps["threshold_scale"] = sheet.threshold_scales(currents, share)[0]
    maps |= {f"recruitment_{layer}": own for layer, own in zip(population.layers, by_layer, strict=True)}
    outputs.cells = "activation", TableJudge(sheet, currents[None], ()).picture(head, np.ones(1))
    outputs.images |= cortex_images(head, maps)


def by_region(cortex: Cortex, maps: dict[str, np.ndarray]) -> list[Row]:
    """Each region of the atlas, with its cm² and the means by area of values at the places. None without an atlas."""
    if cortex.regions is None:
        return []
    names, members = np.unique(cortex.regions, return_inverse=True)
    whole = np.bincount(members, cortex.areas)
    means = {name: np.bincount(members, cortex.areas * values) / whole for name, values in maps.items()}
    return as_rows({"region": np.where(names == "", "unlabelled", names), "region_cm2": whole / 100} | means)


def by_place(cortex: Cortex, columns: dict[str, np.ndarray]) -> list[Row]:
    """The rows of cortex.csv, for values at the places."""
    columns = xyz("{}_mm", cortex.points.round(2)) | {"area_cm2": (cortex.areas / 100).round(6)} | columns
    return as_rows(columns if cortex.regions is None else columns | {"region": cortex.regions})


def _by_place(cortex: Cortex, population: Population, sheet: Sheet, total: float) -> list[Row]:
    shares, (scales, own_scales) = sheet.shares(_AS_GIVEN), sheet.threshold_scales(_AS_GIVEN, HALF)
    columns = {"recruitment": shares.mean(axis=0), "threshold_scale": scales, "threshold_mA": total * scales}
    for layer, share, scale in zip(population.layers, shares, own_scales, strict=True):
        columns |= {f"recruitment_{layer}": share, f"threshold_{layer}_mA": total * scale}
    return by_place(cortex, {name: values.astype(float).round(4) for name, values in columns.items()})


def _curve(target: Sheet, words: str, population: Population, drive: float, total: float) -> list[Row]:
    rows = []
    for scale in _CURVE / drive:
        shares = target.shares(np.array([scale])) @ target.areas / target.areas.sum()
        rows.append({"target": words, "scale": scale, "total_mA": scale * total, "recruitment": shares.mean()})
        rows[-1] |= {f"recruitment_{layer}": share for layer, share in zip(population.layers, shares, strict=True)}
    return rows
