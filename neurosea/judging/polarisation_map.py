"""What a montage polarises over the whole cortex: by place, by layer, by region and at targets."""

from __future__ import annotations

import numpy as np

from neurosea import unused
from neurosea.cells.polarising import Polarisable, Polarised, polarisation_summary
from neurosea.cells.population import Population, note_assumed_cortex
from neurosea.cells.waveforms import frequencies_of
from neurosea.heads.interface import Head
from neurosea.judging.field_summary import brain_sentence, caveats, field_columns
from neurosea.montages.on_head import Currents, montages_on, picture
from neurosea.notes import note_unused
from neurosea.regions import place_in_cortex
from neurosea.results import Results, Row, as_rows, xyz
from neurosea.settings import Cells, Target, given
from neurosea.workers import Workers


def map_polarisation(
    head: Head, montage: Currents, cells: Cells, targets: tuple[Target, ...], workers: Workers
) -> Results:
    unused.in_head(head, None)
    unused.in_population(cells)
    unused.note_if_given(cells, ("engine", "shortcuts"), "polarisation is a linear solve")
    for each in targets:
        note_unused(given(each), ("where", "direction", "radius", "space"), "the currents are given")
    head, (flowing,) = montages_on(head, [montage])
    population, frequencies = Polarisable.of(cells), frequencies_of(cells, flowing.frequencies)
    head.load(workers.jobs, workers.progress)
    cortex, placed = head.cortex, [place_in_cortex(head, target) for target in targets]
    note_assumed_cortex(cortex)
    columns = xyz("{}_mm", cortex.points.round(2)) | {"area_cm2": (cortex.areas / 100).round(6)}
    if frequencies:
        unused.without_pulse(cells)
    else:
        sheet = Population.of(cells).sheet(head, flowing.channels)
        columns["recruitment"] = sheet.shares(np.ones(1)).mean(axis=0).astype(float).round(4)
    layers = population.over_cortex(head, flowing.channels, frequencies or (0.0,))
    whole = Polarised(*np.mean(list(layers.values()), axis=0))
    maps = whole.columns()
    for layer, own in layers.items():
        maps |= own.columns(f"_{layer}")
    columns |= {name: values.round(6) for name, values in maps.items()}
    row: Row
    row, summary = polarisation_summary(layers, frequencies or (0.0,))
    for k, target in enumerate(placed):
        means = {name: np.average(own[target.places], weights=target.region.weights) for name, own in maps.items()}
        row |= {f"target{k + 1 if k else ''}_{name}": mean for name, mean in means.items()}
        summary.append(f"Target {target.words}: its somata's mean is {means['soma_mV']:+.3g} mV.")
    row |= field_columns(head, flowing.channels, placed)
    tables = {"cortex": as_rows(columns if cortex.regions is None else columns | {"region": cortex.regions})}
    if cortex.regions is not None:
        tables["regions"] = _by_region(cortex.regions, cortex.areas / 100, maps)
    limit, centres = np.abs(whole.soma).max() or 1.0, [target.shape.centre for target in placed]
    arrays = head.cortex_picture(whole.soma[None] / limit)
    arrays["polarisation"] = limit * arrays.pop("recruitment")
    return Results(
        "activate",
        tables=tables | {"summary": [row]},
        arrays=picture(head, [flowing], centres[0] if centres else None) | arrays,
        findings={
            "summary": [*summary, brain_sentence(row), *caveats([row]), population.describe(), *head.describe()],
            "target_mm": np.array(centres).tolist(),
        },
        images=head.cortex_images(maps),
    )


def _by_region(regions: np.ndarray, areas: np.ndarray, maps: dict[str, np.ndarray]) -> list[Row]:
    """Means by area, from the most depolarised somata down."""
    names, members = np.unique(regions, return_inverse=True)
    whole = np.bincount(members, areas)
    columns = {"region": names, "region_cm2": whole}
    columns |= {name: np.bincount(members, areas * values) / whole for name, values in maps.items()}
    order = np.argsort(-columns["soma_mV"], kind="stable")
    return as_rows({name: values[order] for name, values in columns.items()})
