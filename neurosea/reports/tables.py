"""A report's parts, and the figures in its tables."""

from __future__ import annotations

from statistics import median
from typing import NamedTuple

from neurosea.rows import Row


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


class Summary(NamedTuple):
    answer: str
    tables: list[Table]
    remarks: list[str]


def middle(values: list[float], digits: int = 0) -> str:
    return f"{median(values):z.{digits}f}" if values else "-"


def spread(values: list[float], digits: int = 0) -> str:
    if len(values) < 2:
        return middle(values, digits)
    return f"{middle(values, digits)} ({min(values):z.{digits}f} to {max(values):z.{digits}f})"


def with_interval(row: Row, column: str) -> str:
    """A percentage with its 95% interval; "" if the row has no interval for that column."""
    stem = column.removesuffix("percent")
    if row.get(f"{stem}low") is None:
        return ""
    return f"{row[column]:z.0f} ({row[f'{stem}low']:z.0f} to {row[f'{stem}high']:z.0f})"
