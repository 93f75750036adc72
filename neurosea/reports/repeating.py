"""The command that repeats a run, from its settings."""

import shlex
from typing import NamedTuple

from neurosea.files.writing import table_text
from neurosea.montages.currents_file import as_table
from neurosea.notes import flag
from neurosea.settings import Current
from neurosea.stored.data import STUDY_KINDS, RunData
from neurosea.stored.earlier_releases import used_settings
from neurosea.stored.study_file import study_as_toml
from neurosea.words import as_typed

_OF_TARGETS = ("target", "direction", "field", "radius", "space", "target_polarisation")
_REPEATED = (*_OF_TARGETS, "head", "cells", "avoid", "bar")  # their flag is given once for each value
_HARMLESS = ("radius", "space")  # to a target that has no use for it
_NO_FLAGS = ("first", "with_cells", "montages", "scan")
_OUT = ("--out", "results/repeated")
_WIDTH = 100  # of a line


class Repeat(NamedTuple):
    """The command's words, and the text of the files that it needs in the run's folder, by name.

    It has no words if Python gave a setting that flags cannot.
    """

    words: list[str]
    files: dict[str, str]

    @property
    def text(self) -> str:
        """For a shell, in lines that break between flags."""
        lines = [""]
        for word in map(shlex.quote, self.words):
            if word.startswith("--") and len(lines[-1]) > _WIDTH - 30:
                lines.append(" ")
            lines[-1] += f" {word}"
        return " \\\n".join(lines).strip()


def repeat_of(results: RunData) -> Repeat:
    """It names the settings that were given. What Python gave as an object is written into a file."""
    if results.kind in STUDY_KINDS:
        words = ["neurosea", "study", str(results.folder / "repeat.toml"), *_OUT]
        return Repeat(words, {"repeat.toml": study_as_toml(results.kind, results.settings)})
    settings, repeat = used_settings(results.settings), Repeat(["neurosea", results.kind], {})
    names = ["currents", *settings["given"]]
    if settings.get("with_cells") and not settings.get("population"):  # some flag must ask for cells
        names.append("cells")
    settings = settings | results.findings.get("as_given", {})
    repeat.words.extend([settings["scan"]] if "scan" in settings else [])
    for k, currents in enumerate(settings.get("montages", {}).values(), 1):
        repeat.words.append(_currents(currents, f"repeat_currents_{k}.csv", results, repeat))
    for name in dict.fromkeys(names):
        if name not in _NO_FLAGS and settings.get(name) is not None:
            flags = _flags(name, settings[name], results, repeat)
            if flags is None:
                return Repeat([], {})
            repeat.words.extend(flags)
    repeat.words.extend(_OUT)
    return repeat


def _flags(name: str, value: object, results: RunData, repeat: Repeat) -> list[str] | None:
    """None if no flags say the same."""
    if isinstance(value, bool):
        if name == "robustness" and not value:
            return None
        needs_flag = not value if name == "shortcuts" else value  # whose flag is --no-shortcuts
        return [flag(name)] if needs_flag else []
    if name == "currents":
        value = _currents(value, "repeat_currents.csv", results, repeat)
    elif name == "cap" and isinstance(value, dict):
        rows = [
            {"name": site, "x_mm": x, "y_mm": y, "z_mm": z} | ({"frame": value["frame"]} if value["frame"] else {})
            for site, (x, y, z) in zip(value["names"], value["_coordinates"], strict=True)
        ]
        value = _written("repeat_cap.csv", table_text(rows), results, repeat)
    elif name in ("points", "directions") and str(value).startswith("an array with"):
        table = "activation" if results.kind == "activate" else next(iter(results.tables))  # which holds them
        value = str(results.folder / f"{table}.csv")
    if not isinstance(value, list):
        return [flag(name), _typed(value)]
    if name in _HARMLESS:
        value = [next(filter(None, value), 0) if each is None else each for each in value]
    if None in value:
        return None
    if name in _REPEATED:
        return [word for each in value for word in (flag(name), _typed(each))]
    return [flag(name), _typed(value)] if all(isinstance(each, int | float) for each in value) else None


def _currents(currents: object, file: str, results: RunData, repeat: Repeat) -> str:
    if isinstance(currents, dict) and all(name.isalnum() for name in currents):
        return ",".join(f"{name}={as_typed(current)}" for name, current in currents.items())
    if isinstance(currents, dict):
        currents = [{"electrode": name, "current": current} for name, current in currents.items()]
    if isinstance(currents, list):
        return _written(file, table_text(as_table([Current(**row) for row in currents], "")), results, repeat)
    return str(currents)


def _written(name: str, text: str, results: RunData, repeat: Repeat) -> str:
    repeat.files[name] = text
    return str(results.folder / name)


def _typed(value: object) -> str:
    if isinstance(value, list):
        return ",".join(_typed(each) for each in value if each is not None)
    return as_typed(value) if isinstance(value, float) else str(value)
