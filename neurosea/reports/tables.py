"""A report's parts, and the figures in its tables."""

from collections.abc import Callable, Mapping
from statistics import median
from typing import NamedTuple

from neurosea.rows import Row, grouped, label

Cell = Callable[[list[Row]], object]  # from a group of rows to one cell of a table


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


class Summary(NamedTuple):
    answer: str
    tables: list[Table]
    remarks: list[str]


def values(rows: list[Row], column: str) -> list[float]:
    """A column's cells that are not empty."""
    return [row[column] for row in rows if row.get(column) is not None]


def middle(numbers: list[float], digits: int = 0) -> str:
    return f"{median(numbers):z.{digits}f}" if numbers else "-"


def spread(numbers: list[float], digits: int = 0) -> str:
    """The median, and the range in brackets."""
    if len(numbers) < 2:
        return middle(numbers, digits)
    return f"{middle(numbers, digits)} ({min(numbers):z.{digits}f} to {max(numbers):z.{digits}f})"


def spread_of(column: str, digits: int = 0) -> Cell:
    return lambda rows: spread(values(rows, column), digits)


def by_method(title: str, rows: list[Row], group: str, columns: Mapping[str, Cell]) -> Table:
    """A table with a line for each method in each group, such as a case."""
    groups = grouped(rows, lambda row: (row[group], label(row)))
    lines = [[*key, *(str(cell(own)) for cell in columns.values())] for key, own in groups.items()]
    return Table(title, [group, "method", *columns], lines)


def with_interval(row: Row, column: str) -> str:
    """A percentage with its 95% interval; "" if the row has no interval for that column."""
    stem = column.removesuffix("percent")
    if row.get(f"{stem}low") is None:
        return ""
    return f"{row[column]:z.0f} ({row[f'{stem}low']:z.0f} to {row[f'{stem}high']:z.0f})"
