"""Whatever was assumed, dropped, merged, rounded or ignored.

A note is a UserWarning, so that the libraries need not know of this module. A run collects those of our own packages,
and each goes once to the console, to run.json and to the report.

Some notes are doubts: about the dose, or about the head. Those come before the others, and beside the answer. Notes
travel as plain text, through tasks and stored runs, so a doubt about a head is known by one of the phrases below.
"""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from neurosea.installation import HOME, LIBRARIES

# The first note of every result that `report.summary.needs_dose_warning` finds to need it.
DOSE_WARNING = (
    "People need less current than this model does: in four measurements during surgery, their muscles responded at "
    "about a third to a fifth of the model's current. Do not start at these currents; titrate the dose from below."
)
VERDICT_IS = "The head's verdict is"
AT_A_HOLE = "lies at a hole in the skull"
LEFT_OUT = "is left out of the group"
# The folders of our own packages, and a pattern for their modules' names. Only their warnings are notes.
_OURS = [HOME / name for name in (*LIBRARIES, "neurosea", "experiments")]
OUR_MODULES = "|".join(rf"{folder.name}\." for folder in _OURS)
# The settings whose flags do not follow from their names.
_FLAGS = {
    "cells": "--cell",
    "shortcuts": "--no-shortcuts",
    "space": "--target-space",
    "target_polarisation": "--polarisation",
}
_handling_warnings = ExitStack()
_LOCK = threading.Lock()


@dataclass(eq=False)
class _Collection:
    """The notes of one job, and what shows each as it comes."""

    show: Callable[[str], None] | None
    notes: list[str] = field(default_factory=list)

    def add(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            if self.show:
                self.show(message)


_current: ContextVar[_Collection | None] = ContextVar("notes", default=None)
# Python has one handler of warnings for all threads. It is ours while any thread has a collection open.
_open_collections: list[_Collection] = []


def note(message: str) -> None:
    """Add a note to this thread's collection. Outside any, it is a warning that points at the user's own line."""
    if collection := _current.get():
        collection.add(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and (_is_ours(frame.f_code.co_filename) or "contextlib" in frame.f_code.co_filename):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def verdict_notes(verdict: str, reasons: Iterable[str]) -> list[str]:
    """Return a doubt for each reason of a head's verdict. One that is not "good" has a doubt even without a reason."""
    notes = [f'{VERDICT_IS} "{verdict}". {reason}' for reason in reasons]
    return [] if verdict in ("", "good") else notes or [f'{VERDICT_IS} "{verdict}".']


def is_about_head(message: str) -> bool:
    """Whether a note is a doubt about a head."""
    return any(phrase in message for phrase in (VERDICT_IS, AT_A_HOLE, LEFT_OUT))


def doubts_first(notes: Iterable[str]) -> list[str]:
    """Return each note once: the warning on the dose, then the doubts about heads, and then the rest in their order."""
    return sorted(dict.fromkeys(notes), key=lambda message: (message != DOSE_WARNING, not is_about_head(message)))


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
    """Collect the notes made inside the block, and yield their list, which has each once.

    Inside another collection, the list is that one's. The outermost collection hands each note to `show` as it comes,
    or else warns of them all at its end.
    """
    enclosing = _current.get()
    if enclosing is not None:
        yield enclosing.notes
        return
    collection = _Collection(show)
    token = _current.set(collection)
    try:
        with _taking_warnings(collection):
            yield collection.notes
    finally:
        _current.reset(token)
        if not show:
            for message in collection.notes:
                note(message)


@contextmanager
def _taking_warnings(collection: _Collection) -> Iterator[None]:
    """Let the libraries' warnings reach a collection."""
    with _LOCK:
        if not _open_collections:
            _handling_warnings.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("always", category=UserWarning, module=OUR_MODULES)
            warnings.showwarning = partial(_take_warning, warnings.showwarning)
        _open_collections.append(collection)
    try:
        yield
    finally:
        with _LOCK:
            _open_collections.remove(collection)
            if not _open_collections:
                _handling_warnings.close()


def _take_warning(
    show_other: Callable[..., None],
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    *_: object,
) -> None:
    """Stand in for `warnings.showwarning`: collect our own UserWarnings, and pass any other to `show_other`.

    A thread that a library has started has no collection of its own, and adds to the latest.
    """
    collection = _current.get() or next(reversed(_open_collections), None)
    if collection and category is UserWarning and _is_ours(filename):
        collection.add(str(message))
    else:
        show_other(message, category, filename, lineno)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Yield a list of the notes made inside the block, and neither show them nor pass them on.

    It is for something that is kept, and must repeat its notes whenever it is used later.
    """
    token = _current.set(None)
    try:
        with collected(show=lambda _: None) as notes:
            yield notes
    finally:
        _current.reset(token)
