"""A group's results: a row for each person, the spread of each column, and the mean map in MNI space.

Each person is a task, whose outcome can hold only arrays. So their rows and findings travel as JSON in one.
"""

import json
import warnings
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean, stdev

import numpy as np

from neurosea.evaluate.field import MontageField
from neurosea.formatting import Row, grouped
from neurosea.heads.opening import Group
from neurosea.heads.pictures import mni_images, mni_points, mni_volumes, slice_arrays, template_tissues_at
from neurosea.notes import note
from neurosea.outputs import Arrays, Outputs, Page, colour_limit
from neurosea.request import as_json
from neurosea.workers import Outcome
from neurosea_common.errors import InputError

_OF_FIRST = ("currents", "targets", "population")  # the findings that everyone shares, but for positions
_DRAWN = "drawn "  # in front of the names of the arrays that show one person


def statistics_rows(rows: list[Row]) -> list[Row]:
    """For each montage: the count, mean, standard deviation, least and most of each column of numbers."""
    found = []
    for montage, own in grouped(rows, lambda row: row.get("montage")).items():
        columns: dict[str, list[float]] = {}
        for row in own:
            for name, value in row.items():
                if isinstance(value, int | float) and not name.endswith(("_x_mm", "_y_mm", "_z_mm")):
                    columns.setdefault(name, []).append(value)
        for statistic, of in (("count", len), ("mean", fmean), ("sd", _deviation), ("min", min), ("max", max)):
            label: Row = {"statistic": statistic} if montage is None else {"montage": montage, "statistic": statistic}
            found.append(label | {name: of(values) for name, values in columns.items()})
    return found


def _deviation(values: list[float]) -> float | None:
    return stdev(values) if len(values) > 1 else None


def as_outcome(name: str, value: list[Row] | Row) -> Outcome:
    """Return rows or findings as a task's outcome of that name."""
    return {name: np.array(json.dumps(as_json({name: value})))}


def rows_of(outcome: Outcome) -> list[Row]:
    """Return the "rows" of such an outcome, in which NaN becomes an empty cell."""
    return json.loads(outcome["rows"].item(), parse_constant=lambda _: None)["rows"]


def findings_of(outcome: Outcome) -> Row:
    """Return the "findings" of such an outcome."""
    return json.loads(outcome["findings"].item())["findings"]


def person_arrays(fields: Sequence[MontageField], drawn: Arrays) -> Outcome:
    """What a person's own figures are `drawn` from, and their maps and targets in MNI space."""
    head, montages = fields[0].head, [field.channels for field in fields]
    arrays = {_DRAWN + name: at for name, at in drawn.items()}
    maps = {str(k): field.shown for k, field in enumerate(fields)}
    if volumes := list(mni_volumes(head, maps).values()):
        in_brain = np.isfinite(volumes[0])
        arrays |= {"in_brain": in_brain, "maps": np.array([volume[in_brain] for volume in volumes])}
        arrays["are_envelopes"] = np.array([each.beats for each in montages])
        with suppress(InputError):  # the slices then go through the peak, and show no target
            arrays |= {name: head.to_mni(drawn[name]) for name in ("target_marks", "target_points")}
    return arrays


def add_group(outputs: Outputs, group: Group, rows: list[Row], people: Sequence[Outcome]) -> None:
    """Add a group's tables, findings and figures.

    `rows` have the column `head`. Each of the `people` is one person's `person_arrays`, with their "findings".
    """
    findings = [findings_of(person) for person in people]
    makings = {name: own["heads"][0]["making"] for name, own in zip(group.names, findings, strict=True)}
    if any(makings.values()):
        rows = [row | {"verdict": making["verdict"] if (making := makings[row["head"]]) else None} for row in rows]
    outputs.tables |= {"heads": rows, "group": statistics_rows(rows)}
    outputs.findings |= {name: findings[0][name] for name in _OF_FIRST if name in findings[0]}
    outputs.findings["heads"] = [own["heads"][0] for own in findings]
    outputs.figures["heads"] = Page("heads")
    outputs.arrays |= {name.removeprefix(_DRAWN): at for name, at in people[0].items() if name.startswith(_DRAWN)}
    if lacking := [name for name, own in zip(group.names, people, strict=True) if "maps" not in own]:
        note(
            f"There is no mean map, as MNI space does not lead to {', '.join(lacking)}. `neurosea head` finds the way."
        )
    else:
        _add_maps(outputs, people)
    outputs.figures |= {"electrodes": Page("electrodes of the first"), "cortex": Page("strength in the first")}


def _add_maps(outputs: Outputs, people: Sequence[Outcome]) -> None:
    """Each voxel's mean is over the people who have brain there. It is left empty where those are under half."""
    first = people[0]
    is_shown = np.mean([own["in_brain"] for own in people], axis=0) >= 0.5
    means = []
    for k, is_envelope in enumerate(first["are_envelopes"]):
        values = np.full((len(people), is_shown.sum()), np.nan, np.float32)
        for row, own in zip(values, people, strict=True):
            row[own["in_brain"][is_shown]] = own["maps"][k][is_shown[own["in_brain"]]]
        means.append(np.nanmean(values, axis=0))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # one person has no deviation
            deviation = np.nanstd(values, axis=0, ddof=1)
        quantity = ("envelope" if is_envelope else "field_magnitude") + (f"_{k + 1}" if len(first["maps"]) > 1 else "")
        for statistic, own_values in (("mean", means[-1]), ("sd", deviation)):
            outputs.images |= mni_images(is_shown, {f"{quantity}_{statistic}": own_values})
    points = mni_points(is_shown)
    through = first["target_marks"][0] if len(first.get("target_marks", ())) else points[means[0].argmax()]
    name, limit = f"mean {outputs.arrays['strength_name']}", colour_limit(np.array(means))
    outputs.arrays |= slice_arrays(points, np.array(means), name, through, limit, 2.0, template_tissues_at)
    outputs.arrays["slice_target"] = first.get("target_points", np.zeros((0, 3)))
    outputs.figures["mean"] = Page("mean slices")
