"""Naming and grouping a table's rows, for figures and reports."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

from neurosea.results import Row

_NAMES = {
    "lcmv-e": "LCMV-E",
    "l1l1": "L1L1",
    "cdm": "CDM",
    "wls": "WLS",
    "hingeplace": "HingePlace",
    "lcmv-e radial-in": "LCMV-E, radial-in",
    "lcmv-e normal": "LCMV-E, normal",
    "hingeplace normal": "HingePlace, normal",
}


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
