"""A finished design in each of its scenarios: the outputs of `--robust`, and of a group."""

from dataclasses import replace
from functools import partial

import numpy as np

from neurosea.channels import ChannelCurrents
from neurosea.figure_arrays import Page
from neurosea.heads.interface import Head
from neurosea.judging.field_pictures import head_arrays
from neurosea.judging.group_outputs import add_group, person_arrays, rows_as_arrays, rows_of
from neurosea.judging.montage_field import MontageField
from neurosea.judging.outputs import Outputs
from neurosea.judging.spread import spread_sentences
from neurosea.methods.interface import DesignMethod
from neurosea.notes import note
from neurosea.rows import Row
from neurosea.settings import Limits
from neurosea.workers import Outcome

_AT_THRESHOLD = (
    "At equal drive, the currents are scaled to each head's own threshold. Those figures are by the population's table "
    "alone."
)


def add_scenarios(outputs: Outputs, method: DesignMethod, channels: ChannelCurrents) -> None:
    """Judge the currents on each scenario's whole brain and cortex, and add the tables and the ranges."""
    scenarios = method.scenarios
    assert scenarios is not None
    group, each = scenarios.group, len(scenarios.variations)
    head, active = method.head, np.flatnonzero(channels.through)
    if len(active) > 1:  # the others need not be read again
        head = head.with_electrodes([head.columns[k] for k in active], may_overlap=True)
        channels = replace(
            channels, currents=channels.currents[:, [method.head.columns.index(own) for own in head.columns]]
        )
    judged = scenarios.measured(
        "judging", head, partial(_judged, replace(method, scenarios=None), channels, group.has_several)
    )
    own_rows = [rows_of(outcome)[0] for outcome in judged]
    rows = [label | row for label, row in zip(scenarios.labels, own_rows, strict=True)]
    _note_limits(rows, method.limits)
    if each > 1:
        first, *others = spread_sentences(rows, judged[0]["directions"], are_people=False)
        if group.has_several:
            outputs.sentences += [first, *others]
        else:
            outputs.sentences[:1] = [f"{outputs.sentences[0]} That is in the head as it is modelled. {first}", *others]
    if "equal_drive_scale" in rows[0]:
        outputs.sentences.append(_AT_THRESHOLD)
    if group.has_several:
        people = [{"head": name} | row for name, row in zip(group.names, own_rows[::each], strict=True)]
        add_group(outputs, group, people, judged[::each])
    if each > 1:
        outputs.tables["scenarios"] = rows
        outputs.figures["scenarios"] = Page("scenarios")


def _judged(method: DesignMethod, channels: ChannelCurrents, with_maps: bool, head: Head, modelled: Head) -> Outcome:
    method = replace(method, head=head)
    row = method.judged(channels) | method.avoided_columns(channels)
    outcome = rows_as_arrays([row]) | {"directions": np.array([each.direction for each in method._regions_alone])}
    if with_maps and head == modelled:
        fields = [MontageField(head, channels)]
        outcome |= person_arrays(fields, head_arrays(fields, method._regions_alone))
    return outcome


def _note_limits(rows: list[Row], limits: Limits) -> None:
    """A pulse is scaled to each scenario's threshold, whatever the limits are."""
    needed = [
        row["equal_drive_scale"] * max(row["max_current_mA"] / limits.i_safe, row["total_current_mA"] / limits.i_total)
        for row in rows
        if row.get("equal_drive_scale")
    ]
    if over := [each for each in needed if each > 1.05]:
        note(
            f"In {len(over)} of {len(rows)} scenarios the threshold lies past --i-safe or --i-total, at up to "
            f"{max(over):.2g} times the limit. The limits hold for the currents as they are given."
        )
