"""Currents that were designed in one head, and are now used in another."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from neurosea.heads.interface import Head
from neurosea.heads.opening import defaults_of
from neurosea.jobs import record
from neurosea.jobs.runner import Record, as_json
from neurosea.notes import flag, note
from neurosea.results import Results
from neurosea.settings import HeadSettings
from neurosea.stored.storage import read_record
from neurosea_errors import InputError

_COMPARED = ("head", "cap", "disc_radius", "radii", "conductivities", "tissues", "voxel")


def note_other_head(head: Head, currents: object) -> None:
    """For the results of a design, or a file that the run.json beside it lists."""
    if isinstance(currents, Results):
        source, designed = "These currents were", currents.settings
    elif isinstance(currents, str | os.PathLike):
        source, designed = f"The currents in {os.fspath(currents)} were", _settings_beside(Path(currents).absolute())
    else:
        return
    if not designed:
        return
    then, now = _spelt_out(designed | designed.get("setup", {})), _spelt_out(as_json(record.of_head(head)))
    if designed.get("place") and head.electrodes.is_placed:
        then["cap"] = now["cap"]
    names = ["head"] if then["head"] != now["head"] else [name for name in _COMPARED if then[name] != now[name]]
    if names:
        changes = "; ".join(f"{flag(name)} {then[name]}, and here it is {now[name]}" for name in names)
        note(f"{source} designed with {changes}. They will not give the field that they were designed for.")


def _settings_beside(file: Path) -> Record:
    for folder in file.parents[:2]:  # a study keeps its montages one folder down
        try:
            run = read_record(folder)
        except InputError:
            continue
        if file.relative_to(folder).as_posix() in run.get("outputs", ()):
            return run.get("settings", {})
    return {}


def _spelt_out(settings: Record) -> dict[str, str]:
    """Each setting as on a command line, with the head's defaults filled in."""
    defaults = defaults_of(settings.get("head") or HeadSettings.head, settings.get("preset"))
    return {name: _in_words(settings.get(name) or getattr(defaults, name)) for name in _COMPARED}


def _in_words(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_in_words, value))
    if isinstance(value, Mapping):
        return f"({len(value['names'])} given positions)"
    return "the default" if value is None else f"{value:g}" if isinstance(value, int | float) else Path(str(value)).name
