"""Currents and points, given as files or as values."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from neurosea.files.inputs import points_table
from neurosea.heads.interface import OutsideError
from neurosea.montages.on_head import Currents, listed_rows
from neurosea.settings import Current, File
from neurosea_errors import InputError

Points = File | np.typing.ArrayLike


def checked_points(points: Points, check: Callable[[np.ndarray], None]) -> np.ndarray:
    """(points, 3) in mm. A point that `check` refuses is named by its line or its place."""
    table = points_table(points) if isinstance(points, str | os.PathLike) else None
    array = np.stack(table.columns, axis=1) if table else np.atleast_2d(np.asarray(points, dtype=float))
    if array.shape[1:] != (3,) or not len(array) or not np.isfinite(array).all():
        raise InputError(f"The points have the shape {array.shape}; give finite positions (points, 3) in mm.")
    try:
        check(array)
    except OutsideError as error:
        raise table.refuse(error.row, str(error)) if table else InputError(f"points[{error.row}]: {error}") from None
    return array


def files_among(arguments: Iterable[object]) -> list[Path]:
    return [Path(each) for each in arguments if isinstance(each, str | os.PathLike) and Path(each).is_file()]


def recorded_currents(currents: Currents) -> str | dict[str, float] | list[dict[str, object]]:
    """What stands for them in run.json: a file's name, or the currents themselves."""
    if isinstance(currents, str | os.PathLike):
        return os.fspath(currents)
    rows = listed_rows(currents) or []
    if all(row == Current(row.electrode, row.current) for row in rows):
        return {row.electrode: row.current for row in rows}
    return [asdict(row) for row in rows]


def recorded(points: Points | None) -> str | None:
    """The same for points: a file's name, or an array's hash."""
    if points is None or isinstance(points, str | os.PathLike):
        return None if points is None else os.fspath(points)
    return f"an array with the SHA-256 {hashlib.sha256(np.asarray(points, dtype=float).tobytes()).hexdigest()}"
