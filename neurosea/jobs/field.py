"""The field of a given montage."""

from contextlib import suppress
from typing import Unpack

import numpy as np

from montage.interference.envelope import envelope, envelope_along, strongest
from neurosea.heads.interface import Head
from neurosea.heads.opening import as_head
from neurosea.jobs import arguments
from neurosea.jobs.arguments import Currents, Points
from neurosea.jobs.finishing import results_of
from neurosea.jobs.runner import run
from neurosea.judging.field_summary import brain_sentence, field_columns, field_images, target_sentences
from neurosea.judging.outputs import Outputs
from neurosea.montages.on_head import put_on
from neurosea.notes import collected
from neurosea.regions import region_of
from neurosea.request import Request
from neurosea.results import Results
from neurosea.rows import as_rows, xyz
from neurosea.settings import File, RunOptions, Targets
from neurosea.workers import Workers
from neurosea_errors import InputError

_CHUNK = 4096  # points


@collected()
def field(
    head: Head | File,
    currents: Currents,
    points: Points | None = None,
    target: Targets | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """The field of a montage: its peak and focality, its mean over targets, and its values at points.

    Args:
        currents: a `Montage` or whatever `Montage.of` takes, or the results of `design`.
        points: (points, 3) in mm, or a file of them.
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`.

    Returns:
        The table "field" if there are points, the table "summary", and the field as NIfTI or GIFTI `images`.
    """
    head = as_head(head)
    request = Request("field", head.settings, points=points)
    arguments.use_head(request, head)
    arguments.use_points(request, "points", points)
    montage = arguments.montage_of(request, head, currents)
    request.settings["currents"] = arguments.recorded(currents)
    targets = arguments.measured_targets(request, head, target)
    if len(montage.channels) != 2:
        arguments.ignore_surfaces(request, targets)
    head, (channels,) = put_on(head, [montage], request)

    def work(workers: Workers) -> Results:
        head.load(workers.jobs, workers.progress)
        regions = [region_of(head, each) for each in targets]
        row = field_columns(head, channels, regions)
        outputs = Outputs([brain_sentence(row), *target_sentences(channels, regions)], row)
        outputs.images = field_images(head, channels)
        if points is not None:
            _add_points(
                outputs, head, arguments.checked_points(points, head.check_points), channels, montage.frequencies
            )
        return results_of("field", head, [(channels, montage.frequencies)], regions, outputs)

    return run(request, work, options)


def _add_points(
    outputs: Outputs, head: Head, points: np.ndarray, channels: np.ndarray, frequencies: tuple[float, ...]
) -> None:
    """Add the table "field": the sum of the channels, the envelope of two, and each of several channels' own field."""
    parts = np.array_split(points, 1 + len(points) // _CHUNK)
    potential = np.concatenate([head.potential(part) @ channels.sum(axis=0) for part in parts])
    fields = np.concatenate([head.lead_field(part) @ channels.T for part in parts]).transpose(2, 0, 1)
    columns = xyz("{}_mm", points) | {"potential_mV": potential} | xyz("E{}_V_per_m", fields.sum(axis=0))
    if len(fields) == 2:
        columns["envelope_V_per_m"] = envelope(*fields)
        with suppress(InputError):  # a head without a cortex has said so already
            normals = head.nearest_cortex(points)[1]
            columns["envelope_normal_V_per_m"] = envelope_along(*np.sum(fields * normals, axis=-1))
    if len(fields) > 1:
        for own, frequency in zip(fields, frequencies, strict=True):
            columns |= xyz(f"E{{}}_{frequency:g}Hz_V_per_m", own)
    outputs.tables["field"] = as_rows(columns)
    outputs.sentences += [
        f"The strongest field at the {len(points):,} points is {strongest(list(fields)).max():.4g} V/m."
    ]
