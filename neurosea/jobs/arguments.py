"""Currents and points, given as files or as values."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from neurosea.files.inputs import balanced, currents_for, points_table
from neurosea.heads.interface import Head, OutsideError
from neurosea.jobs.provenance import note_other_head
from neurosea.runs.results import Results
from neurosea.settings import File

Currents = File | Mapping[str, float] | Results
Points = File | np.typing.ArrayLike


def montages_on(head: Head, montages: Sequence[Currents]) -> tuple[Head, np.ndarray]:
    """The head with the electrodes that carry current, and the currents on those, (montages, electrodes) in mA."""
    for currents in montages:
        note_other_head(head, currents)
    named = [_by_name(head, currents) for currents in montages]
    head = head.using({name for currents in named for name, current in currents.items() if current})
    return head, np.array([[currents.get(name, 0.0) for name in head.names] for currents in named])


def _by_name(head: Head, currents: Currents) -> dict[str, float]:
    def known_as(name: str) -> str:
        return head.electrodes.names[head.index(name)]

    if isinstance(currents, str | os.PathLike):
        return currents_for(currents, known_as)
    given = currents.currents if isinstance(currents, Results) else currents
    named = {known_as(name): float(current) for name, current in given.items()}
    if len(named) < len(given):
        raise ValueError(f"The currents name one electrode twice, among {', '.join(given)}. Give each once.")
    return balanced(named, "The montage")


def checked_points(points: Points, check: Callable[[np.ndarray], None]) -> np.ndarray:
    """(points, 3) in mm. A point that `check` refuses is named by its line or its place."""
    table = points_table(points) if isinstance(points, str | os.PathLike) else None
    array = np.stack(table.columns, axis=1) if table else np.atleast_2d(np.asarray(points, dtype=float))
    if array.shape[1:] != (3,) or not len(array) or not np.isfinite(array).all():
        raise ValueError(f"The points have the shape {array.shape}; give finite positions (points, 3) in mm.")
    try:
        check(array)
    except OutsideError as error:
        raise table.refuse(error.row, str(error)) if table else ValueError(f"points[{error.row}]: {error}") from None
    return array


def files_among(arguments: Iterable[object]) -> list[Path]:
    return [Path(each) for each in arguments if isinstance(each, str | os.PathLike) and Path(each).is_file()]


def recorded(argument: Currents | Points | None) -> str | dict[str, float] | None:
    """What stands for an argument in run.json: a file's name, currents themselves, or an array's hash."""
    if argument is None:
        return None
    if isinstance(argument, str | os.PathLike):
        return os.fspath(argument)
    if isinstance(argument, Results | Mapping):
        return dict(argument.currents if isinstance(argument, Results) else argument)
    return f"an array with the SHA-256 {hashlib.sha256(np.asarray(argument, dtype=float).tobytes()).hexdigest()}"
