"""A job's request: its settings with every default filled in.

Whatever reads a setting reads it through `Request.use`. So the request knows the value that was really used, which
run.json records and a resumed run must match. It also knows each setting that was given and never read.
"""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from neurosea.notes import flag, note, note_unused
from neurosea.settings import Avoid, Barred, Target, split_mask

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T")
Record = dict[str, Any]  # what JSON holds
AUTOMATIC = "automatic"  # stands for a default that follows from a cell's file, or from a solve

# Where run.json's name for a setting is not that of its attribute.
_RECORDED_AS = {
    "names": "cells",
    "name": "method",
    "count": "place",
    "barred": "bar",
    "where": "target",
    "polarisation": "target_polarisation",
}
# What the note on an unused setting says of it. Any other is a setting of some design methods.
_PURPOSES = {
    ("preset",): "it sets the sphere, and the cell where none is named",
    ("tissues", "voxel"): "it is for a segmentation",
    ("reach",): "it keeps some sites of a named system on a segmentation, for a design or a sea of cells",
    ("using",): "it lists the sites that a design may use, and a given montage may name any",
    ("surfaces",): "it is for an MRI head",
    ("size", "disc_radius"): "the electrodes have another size already",
    ("target",): "here only a --population has a target",
    ("direction", "field"): "it is for a target whose field is designed or measured that way",
    ("target_polarisation",): "it is for the design methods that need only fields",
    ("radius",): "it is for the brain around a position or under an electrode",
    ("space",): "it is for positions and masks",
    ("cells",): "no cells are used, or the population is named. For one of your cells, give --population cells",
    ("population",): "no population is used here",
    ("species", "biophysics", "pia_axis", "spike"): "no cells are used in a way that it changes",
    ("main_axon",): "it is for L5 and L6 cells",
    ("spin", "soma_radius"): "it is for a sea of cells that is placed here; the radius on the sphere alone",
    ("pulse", "train", "dt"): "no such stimulus is simulated",
    ("pulse_width",): "no monophasic or biphasic pulse is simulated",
    ("rate",): "there is no --train",
    ("frequency", "duration"): "there is no sine, or the currents have frequencies of their own",
    ("engine", "shortcuts"): "no trial is simulated that it could change",
    ("points", "sea_size", "thresholds"): "it is for a sea of cells; the size only for one under the cap",
    (
        "whole_cortex",
    ): "it is for a sea of cells whose somata are not given. A population always covers the whole cortex",
    ("seed",): "nothing here is drawn at random",
    ("robustness",): "it is for cells that are simulated",
    ("strength_duration",): "polarisation is a linear solve",
    ("max_active",): "no more electrodes than that can carry current anyway",
    ("max_solves", "time_limit"): "it is for the search that --max-active makes among a cap's electrodes",
}


class Request:
    """The settings of one job, by the names of their flags.

    Args:
        command: the name of the job or the study.
        groups: dataclasses of settings, such as `Limits`, as the user gave them. A value of None was not given.
        more: further settings, by name.

    Attributes:
        settings: the value that each setting is used with; None while nothing has read it.
        given: the names of those that the user gave.
        as_given: the values of those that are used in another form than their flag takes.
        files: what the job reads.
        unnamed_inputs: the SHA-256 of each input whose files' names must not be recorded, by what it is called instead.
        settings_files: files that its settings were read from. run.json has the settings themselves instead.
        writes, keeps, updates, advice: what a head or a study knows of its folder, as `FolderUse` explains.
        earlier_notes: that the user has been shown already, and that belong with the results too.
    """

    def __init__(self, command: str = "", *groups: DataclassInstance | None, **more: object) -> None:
        asked = {name: value for group in groups if group for name, value in _by_flag(group).items()} | more
        self.command = command
        self.settings: dict[str, object] = dict.fromkeys(asked)
        self.given = [name for name, value in asked.items() if value is not None]
        self.as_given: dict[str, object] = {}
        self.files: list[Path] = []
        self.unnamed_inputs: dict[str, str] = {}
        self.settings_files: list[Path] = []
        self.writes: list[str] = []
        self.keeps: list[str] = []
        self.updates: list[str] = []
        self.advice = ""
        self.earlier_notes: Sequence[str] = ()
        self._partly_unused: set[str] = set()  # settings that some target has and does not read

    def use(self, name: str, value: T | None, default: T) -> T:
        """Return the value if it was given, and otherwise the default. The setting now counts as read."""
        used = default if value is None else value
        self.settings[name] = used
        return used

    def use_all(self, group: DataclassInstance) -> None:
        """Count each setting of a group as read, unless it is None."""
        self.settings |= {name: value for name, value in _by_flag(group).items() if value is not None}

    def ignore(self, *names: str) -> None:
        """Take back settings that turn out to have no effect."""
        self.settings |= dict.fromkeys(names)

    def use_targets(self, asked: Sequence[Target], used: Sequence[Target]) -> None:
        """Record the targets as they are used. A setting that all of them share stands once."""
        self.read_masks(*(target.where for target in used))
        for field in dataclasses.fields(Target):
            name = _RECORDED_AS.get(field.name, field.name)
            given = [getattr(target, field.name) for target in asked]
            values = [getattr(target, field.name) for target in used]
            if any(value is not None for value in given) and name not in self.given:
                self.given.append(name)
            if set(values) <= {None}:
                self.settings[name] = None
            else:
                self.settings[name] = values if name == "target" or len(set(values)) > 1 else values[:1]
            if any(
                asked_value is not None and value is None for asked_value, value in zip(given, values, strict=False)
            ):
                self._partly_unused.add(name)

    def read_files(self, *arguments: object) -> None:
        """Count those of the arguments that name a file among the job's inputs."""
        self.files += [Path(each) for each in arguments if isinstance(each, str | os.PathLike) and os.path.isfile(each)]

    def read_masks(self, *regions: object) -> None:
        """Count the files of those regions that are masks, such as "atlas.nii.gz:17", among the job's inputs."""
        self.read_files(*(mask[0] for mask in map(split_mask, regions) if mask))

    def note_unused(self) -> None:
        """Name each setting that was given and that nothing has read."""
        for name in self.given:
            if self.settings[name] is None:
                note_unused([name], _purpose(name))
            elif name in self._partly_unused:
                note(f"{flag(name)} has no effect on some targets: {_purpose(name)}.")

    def record(self) -> Record:
        """Return the settings as run.json holds them, with the names of those that were given under "given"."""
        return as_json(self.settings | {"given": self.given} if self.given else self.settings)


def as_json(record: Record) -> Record:
    """Return the record as it would come back from run.json, with lists for tuples and text for paths."""
    return json.loads(json.dumps(record, default=_plain))


def _plain(value: object) -> object:
    """Convert a value that JSON does not know: a dataclass, a path, or a NumPy array or number."""
    if isinstance(value, Avoid):
        where = [value.position] if isinstance(value.position, str | os.PathLike) else value.position
        return [*where, value.radius, value.field]
    if isinstance(value, Barred):
        return [value.where, value.radius]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value.tolist()  # type: ignore[attr-defined]


def _by_flag(group: DataclassInstance) -> dict[str, object]:
    """Return a group's settings under their names in run.json. An empty list counts as not given."""
    settings = {}
    for field in dataclasses.fields(group):
        value = getattr(group, field.name)
        settings[_RECORDED_AS.get(field.name, field.name)] = (
            None if isinstance(value, Sequence) and not value else value
        )
    return settings


def _purpose(name: str) -> str:
    """Return the words that explain why a setting had no effect."""
    for names, words in _PURPOSES.items():
        if name in names:
            return words
    return "this method does not read it"
