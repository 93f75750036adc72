"""Currents that were designed in one head, and are now used in another."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from neurosea.caps.systems import PAPER_CAPS, SYSTEMS
from neurosea.heads.interface import Head
from neurosea.montages.montage import Montage
from neurosea.notes import flag, note
from neurosea.request import Record, as_json
from neurosea.results import Results
from neurosea.stored.storage import read_record
from neurosea_errors import InputError

_COMPARED = ("cap", "disc_radius", "radii", "conductivities", "tissues", "voxel")


def note_other_head(head: Head, currents: object, montage: Montage) -> None:
    """Name the settings that differ, for the results of a design or a file that the run.json beside it lists."""
    if isinstance(currents, Results):
        source, designed = "These currents were", currents.settings
    elif isinstance(currents, str | os.PathLike):
        source, designed = f"The currents in {os.fspath(currents)} were", _settings_beside(Path(currents).absolute())
    else:
        return
    if not designed:
        return
    then, now = {"head": "sphere"} | designed | designed.get("setup", {}), as_json(asdict(head.resolved_settings))
    if isinstance(then["head"], list):  # a group's
        if _in_words(now["head"]) not in map(_in_words, then["head"]):
            note(f"{source} designed for a group that this head is not in. They may give it another field.")
        return
    # A setting that was not recorded had its default, so it can differ only if it is given now.
    names = [name for name in _COMPARED if then.get(name) is not None or getattr(head.settings, name) is not None]
    has_same_sites = then.get("cap") in tuple(SYSTEMS) and now["cap"] in (*SYSTEMS, *PAPER_CAPS)
    if has_same_sites or designed.get("place"):
        names = [name for name in names if name != "cap"]
    if all(electrode.shape for electrode in montage.electrodes):
        names = [name for name in names if name != "disc_radius"]
    differences = {name: (_in_words(then.get(name)), _in_words(now[name])) for name in ("head", *names)}
    changes = [f"{flag(name)} {old}, and here it is {new}" for name, (old, new) in differences.items() if old != new]
    if differences["head"][0] != differences["head"][1]:
        changes = changes[:1]
    if changes:
        note(f"{source} designed with {'; '.join(changes)}. They will not give the field that they were designed for.")


def _settings_beside(file: Path) -> Record:
    for folder in file.parents[:2]:  # a study keeps its montages one folder down
        try:
            run = read_record(folder)
        except InputError:
            continue
        if file.relative_to(folder).as_posix() in run.get("outputs", ()):
            return run.get("settings", {})
    return {}


def _in_words(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_in_words, value))
    if isinstance(value, Mapping):
        return f"({len(value['names'])} given positions)"
    return "the default" if value is None else f"{value:g}" if isinstance(value, int | float) else Path(str(value)).name
