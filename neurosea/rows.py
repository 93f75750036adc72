"""Tables as lists of rows: making, naming and grouping them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]  # a table's cells by column: text, numbers or None

_NAMES = {
    "lcmv-e": "LCMV-E",
    "l1l1": "L1L1",
    "cdm": "CDM",
    "wls": "WLS",
    "hingeplace": "HingePlace",
    "lcmv-e radial-in": "LCMV-E, radial-in",
    "lcmv-e normal": "LCMV-E, normal",
    "population robust": "population, robust",
    "hingeplace normal": "HingePlace, normal",
}


def as_rows(columns: Mapping[str, np.ndarray]) -> list[Row]:
    """The rows of columns of equal length. NaN becomes an empty cell."""
    cells = [
        (np.where(np.isnan(c), np.array(None), c) if c.dtype.kind == "f" else c).tolist() for c in columns.values()
    ]
    return [dict(zip(columns, values, strict=True)) for values in zip(*cells, strict=True)]


def xyz(pattern: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """Three columns of vectors (rows, 3), named by putting x, y and z into a pattern."""
    return {pattern.format(axis): column for axis, column in zip("xyz", vectors.T, strict=True)}


def by_electrode(names: Sequence[str], currents: np.ndarray) -> dict[str, float]:
    return dict(zip(names, currents.tolist(), strict=True))


def target_column(index: int, name: str) -> str:
    """The column of a figure for one of several targets: target_name for the first, then target2_name and so on."""
    return f"target{index + 1}_{name}" if index else f"target_{name}"


def label(row: Row) -> str:
    """A row's method, as the figures and tables name it."""
    name = _NAMES.get(row["method"]) or str(row["method"])
    return f"{name} p = {row['p']:g}" if row["method"] == "hingeplace" and row.get("p") else name


def grouped(rows: list[Row], key: str | Callable[[Row], Hashable]) -> dict[Any, list[Row]]:
    """Rows by a column or a function of the row, in their first order."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row) if callable(key) else row[key], []).append(row)
    return groups
