"""The field of a given montage."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Unpack

import numpy as np

from neurosea import unused
from neurosea.envelope import envelope, envelope_along, strongest
from neurosea.heads.interface import Head
from neurosea.heads.opening import as_head
from neurosea.jobs import record
from neurosea.jobs.arguments import Points, checked_points, files_among, recorded, recorded_currents
from neurosea.jobs.runner import run
from neurosea.judging.field_summary import brain_sentence, caveats, field_columns, field_images, target_sentences
from neurosea.montages.on_head import Currents, montages_on, picture
from neurosea.notes import note_unused
from neurosea.regions import place
from neurosea.results import Results, Row, as_rows, xyz
from neurosea.settings import File, RunOptions, Target, Targets, as_targets, given
from neurosea.workers import Workers
from neurosea_errors import InputError

_CHUNK = 4096  # points


def field(
    head: Head | File,
    currents: Currents,
    points: Points | None = None,
    target: Targets | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """The field of a montage: its peak and focality, its mean over targets, and its values at points.

    Args:
        currents: mA by electrode, a list of `Current`s, a file of them, or the results of `design`.
        points: (points, 3) in mm, or a file of them.
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`.

    Returns:
        The table "field" if there are points, the table "summary", and the field as NIfTI or GIFTI `images`.
    """
    head, targets = as_head(head), as_targets(target)
    asked = {"currents": recorded_currents(currents), "points": recorded(points)}
    asked |= record.of_head(head) | record.of_targets(targets)
    files = files_among([currents, points, *head.files, *(each.where for each in targets)])
    return run("field", asked, files, partial(_field, head, currents, points, targets), options, head.notes)


def _field(
    head: Head, montage: Currents, points: Points | None, targets: tuple[Target, ...], workers: Workers
) -> Results:
    unused.in_head(head, None)
    unused.without_cells(head, targets)
    for target in targets:
        note_unused(given(target), ("where", "direction", "radius", "space"), "the currents are given")
    head, (flowing,) = montages_on(head, [montage])
    currents = flowing.currents
    head.load(workers.jobs, workers.progress)
    placed = [place(head, target) for target in targets]
    row = field_columns(head, flowing.channels, placed)
    summary = [brain_sentence(row), *target_sentences(row, currents, placed)]
    tables: dict[str, list[Row]] = {}
    if points is not None:
        places = checked_points(points, head.check_points)
        parts = np.array_split(places, 1 + len(places) // _CHUNK)
        potential = np.concatenate([head.potential(part) @ currents for part in parts])
        fields = np.concatenate([head.lead_field(part) @ flowing.channels.T for part in parts]).transpose(2, 0, 1)
        columns = xyz("{}_mm", places) | {"potential_mV": potential} | xyz("E{}_V_per_m", fields.sum(axis=0))
        tables["field"] = as_rows(columns | _channel_columns(head, places, fields, flowing.frequencies))
        summary.append(f"The strongest field at the {len(places):,} points is {strongest(list(fields)).max():.4g} V/m.")
    centres = [target.shape.centre for target in placed]
    return Results(
        "field",
        tables=tables | {"summary": [row]},
        arrays=picture(head, [flowing], centres[0] if centres else None),
        findings={"summary": summary + caveats([row]) + head.describe(), "target_mm": np.array(centres).tolist()},
        images=field_images(head, flowing.channels),
    )


def _channel_columns(
    head: Head, places: np.ndarray, fields: np.ndarray, frequencies: tuple[float, ...]
) -> dict[str, np.ndarray]:
    """The envelope of two channels, and each of several channels' own field."""
    columns = {}
    if len(fields) == 2:
        columns["envelope_V_per_m"] = envelope(*fields)
        with suppress(InputError):  # a head without a cortex has said so already
            normals = head.nearest_cortex(places)[1]
            columns["envelope_normal_V_per_m"] = envelope_along(*np.sum(fields * normals, axis=-1))
    for own, frequency in zip(fields, frequencies, strict=True) if len(fields) > 1 else ():
        columns |= xyz(f"E{{}}_{frequency:g}Hz_V_per_m", own)
    return columns
