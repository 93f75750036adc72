"""Whatever was assumed, dropped, merged, rounded or ignored.

A note is a UserWarning, so that the libraries need not know of this module. A run collects those of our own packages,
and each goes once to the console, to run.json and to the report.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from neurosea.hidden_packages import HOME, LIBRARIES

_OURS = [HOME / name for name in (*LIBRARIES, "neurosea", "experiments")]
OUR_MODULES = "|".join(rf"{folder.name}\." for folder in _OURS)
_FLAGS = {
    "cells": "--cell",
    "shortcuts": "--no-shortcuts",
    "space": "--target-space",
    "target_polarisation": "--polarisation",
}
_current: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(message: str) -> None:
    """Outside a collection, the warning points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while _current.get() is None and frame:
        file = frame.f_code.co_filename
        if not _is_ours(file) and "contextlib" not in file:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _is_ours(filename: str) -> bool:
    return any(map(Path(filename).resolve().is_relative_to, _OURS))


def flag(setting: str) -> str:
    """A setting's name on the command line."""
    return _FLAGS.get(setting, f"--{setting.replace('_', '-')}")


def note_unused(settings: Iterable[str], reason: str) -> None:
    """Say of each of these settings that it was given in vain."""
    for setting in settings:
        note(f"{flag(setting)} has no effect: {reason}.")


@contextmanager
def collected(show: Callable[[str], None] | None = None) -> Iterator[list[str]]:
    """The notes made inside, each once, after those of an enclosing collection.

    The outermost collection hands each to `show` as it comes, or else warns of them all at its end.
    """
    enclosing = _current.get()
    if enclosing is not None:
        yield enclosing
        return
    notes: list[str] = []
    show_other = warnings.showwarning

    def take(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object) -> None:
        if category is not UserWarning or not _is_ours(filename):
            show_other(message, category, filename, lineno)
        elif str(message) not in notes:
            notes.append(str(message))
            if show:
                show(str(message))

    token = _current.set(notes)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning, module=OUR_MODULES)
            warnings.showwarning = take  # type: ignore[assignment]
            yield notes
    finally:
        _current.reset(token)
        for message in () if show else notes:
            note(message)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """The notes made inside and no others, for something that is kept and must repeat them later."""
    token = _current.set(None)
    try:
        with collected(show=lambda _: None) as notes:
            yield notes
    finally:
        _current.reset(token)
