"""The one reader of users' tables: CSV in its dialects, and .xlsx."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurosea.checks import MAX_FILE_BYTES
from neurosea.files.numbers import decimal_mark, is_number, last_digit, number
from neurosea.files.text import decode, read_bytes
from neurosea.files.writing import unguarded
from neurosea_errors import InputError

Row = tuple[int, list[str]]  # a line number and its cells
_HEADER_WITHIN = 60  # rows
_MOST_NAMED = 30  # columns, in a note
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-") | dict.fromkeys("\u200b\u200e\u200f", ""))


class Column(NamedTuple):
    """A wanted column.

    Attributes:
        header: as the docs write it.
        names: what a header may call it, in lower case and without its unit.
        units: each allowed unit's factor, with "" if it may be left out. None for text.
    """

    header: str
    names: tuple[str, ...]
    units: Mapping[str, float] | None


class OptionalColumn(NamedTuple):
    """Its cells as text, which may be empty, and the unit that its header names."""

    texts: list[str]
    unit: str


class NoHeader(InputError):
    """No row of the file names the wanted columns."""


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file.

    Attributes:
        lines, cells: each row's line, and all of its cells as text.
        places, units: each wanted column's index and factor, and the unit that its header names.
        skipped: the lines of rows that were not measured.
        optional: the further columns that were asked for and that the file has, by their headers in the docs.
        decimal: the file's decimal mark, "." or ","; "" if it does not show which.
    """

    path: Path
    lines: list[int]
    columns: list
    cells: list[list[str]] = field(default_factory=list)
    places: Sequence[tuple[int, float | None]] = ()
    units: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    optional: Mapping[str, OptionalColumn] = field(default_factory=dict)
    decimal: str = "."

    def last_digits(self, column: int) -> np.ndarray:
        """What the last digit of each number in a column is worth."""
        index, factor = self.places[column]
        return (factor or 1) * np.array([last_digit(row[index]) for row in self.cells])

    def texts(self, column: Column) -> list[str]:
        """An optional column's cells, with "" for each that is empty or absent."""
        return self.optional[column.header].texts if column.header in self.optional else [""] * len(self.lines)

    def unit(self, column: Column) -> str:
        """The unit that an optional column's header names; "" if none."""
        return self.optional[column.header].unit if column.header in self.optional else ""

    def numbers(self, column: Column) -> list[float | None]:
        """An optional column in the docs' unit, with None for each empty cell. A cell may name its own unit."""
        units = column.units or {}
        cells = [_without_unit(text, units) for text in self.texts(column)]
        others = [row[index] for row in self.cells for index, factor in self.places if factor]
        decimal = decimal_mark([*(text for text, _ in cells), *others], "")
        return [
            units[unit or self.unit(column)] * self._number(row, text, decimal) if text else None
            for row, (text, unit) in enumerate(cells)
        ]

    def _number(self, row: int, text: str, decimal: str) -> float:
        try:
            return number(text, decimal)
        except InputError as error:
            raise self.refuse(row, str(error)) from None

    def refuse(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")


class TableFile:
    """A file's rows, under each way of splitting them."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        data = read_bytes(self.path)
        self._splits: dict[str, Callable[[], Iterator[Row]]]
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: this is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        if data.startswith(b"PK\x03\x04"):
            sheets, self.text = _workbook(data, self.path), ""
            self._splits = {f"sheet {name}": rows.__iter__ for name, rows in sheets.items()}
        else:
            self.text = decode(data, self.path)
            self._splits = {mark: lambda mark=mark: self._split(mark) for mark in "\t;,| "}  # type: ignore[misc]

    def _split(self, mark: str) -> Iterator[Row]:
        text = self.text.replace("\xa0", " ")
        reader = csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{self.path}, line {reader.line_num}: {error}. Check its quotation marks.") from None

    def rows(self, split: str) -> Iterator[Row]:
        """The rows that are neither empty nor comments."""
        for line, cells in self._splits[split]():
            cells = [
                c.strip() if c.isascii() else unicodedata.normalize("NFKC", c).translate(_DASHES).strip() for c in cells
            ]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[0].startswith("#") and not any(map(is_number, cells[1:]))):
                yield line, cells

    def table(
        self, wanted: Sequence[Column], most: int, optional: Sequence[Column] = (), unmeasured: Sequence[str] = ()
    ) -> Table:
        """The columns under the header that names all the `wanted` ones, and those `optional` ones that it names.

        Any other column gets a note. Rows above the header are left out, and so is one whose numbers are all
        `unmeasured`.
        """
        found = []
        for split in self._splits:
            for line, cells in itertools.islice(self.rows(split), _HEADER_WITHIN):
                if named := self._match(line, cells, wanted):
                    found.append((split, line, cells, named))
                    break
            if found and len(split) == 1:
                break
        if len(found) > 1:
            raise InputError(f"{self.path}: both {found[0][0]} and {found[1][0]} hold such a table. Keep one.")
        if not found:
            raise NoHeader(
                f"{self.path}: no line names the columns {', '.join(column.header for column in wanted)}"
                f"{self._first_line()}. Put that header above the data."
            )
        split, start, header, named = found[0]
        places = [(i, c.units[unit] if c.units else None) for c, (i, unit) in zip(wanted, named, strict=True)]
        skipped = []

        def body() -> Iterator[Row]:
            for line, cells in self.rows(split):
                if line <= start or cells == header:
                    continue
                if cells[0].lower().rstrip(":") in ("total", "sum"):
                    warnings.warn(f"{self.path}, line {line}: the row {cells[0]!r} is left out.", stacklevel=2)
                elif all(_cell(cells, i).lower() in unmeasured for i, factor in places if factor):
                    skipped.append(line)
                else:
                    yield line, cells

        table = self._columns(body(), split, len(header), places, most)
        used, further = {index for index, _ in places}, {}
        for column in optional:
            left = ["" if index in used else name for index, name in enumerate(header)]
            for index, unit in self._match(start, left, [column]) or ():
                used.add(index)
                further[column.header] = OptionalColumn([unguarded(_cell(row, index)) for row in table.cells], unit)
        note_unused_columns(table, used, header)
        return replace(table, units=[unit for _, unit in named], skipped=skipped, optional=further)

    def has_row(self, fits: Callable[[list[str]], bool]) -> bool:
        """Whether a row near the top `fits`."""
        return any(fits(row) for split in self._splits for _, row in itertools.islice(self.rows(split), _HEADER_WITHIN))

    def headless(
        self, fits: Callable[[list[str]], bool], places: Sequence[tuple[int, float | None]], most: int
    ) -> Table | None:
        """A table without a header, from the first row that `fits`. `places` has each column's index and factor."""
        for split in self._splits:
            head = list(itertools.islice(self.rows(split), _HEADER_WITHIN))
            start = next((line for line, cells in head if fits(cells)), None)
            if start is not None:
                if len(split) > 1 and len(self._splits) > 1:
                    warnings.warn(f"{self.path}: of its sheets, only {split} is read.", stacklevel=2)
                return self._columns((row for row in self.rows(split) if row[0] >= start), split, None, places, most)
        return None

    def has_rows_above(self, table: Table) -> bool:
        return any(line < table.lines[0] for line, _ in itertools.islice(self.rows(next(iter(self._splits))), 1))

    def _first_line(self) -> str:
        for split in self._splits:
            for line, cells in self.rows(split):
                return f"; line {line} is {' '.join(cells)[:60]!r}"
        return "; the file is empty"

    def _match(self, line: int, header: list[str], wanted: Sequence[Column]) -> list[tuple[int, str]] | None:
        """Each wanted column's index and unit, if this row names them all."""
        words = [_words(cell) for cell in header]
        hits = []
        for column in wanted:
            units = column.units or {"": 1.0}
            named = [
                (i, "".join(word for word in parts[k:] if word != "in"))
                for name in column.names
                for i, parts in enumerate(words)
                for k in range(1, len(parts) + 1)
                if "".join(parts[:k]) == name
            ]
            fitting = [hit for hit in named if hit[1] in units]
            if column.units is None:  # of `electrode` and `name`, say, the first listed wins
                fitting = [hit for hit in fitting if words[hit[0]] == words[fitting[0][0]]]
            hits.append(fitting or (named[:1] if column.units else []))
        if not all(hits):
            return None
        for column, hit in zip(wanted, hits, strict=True):
            if len(hit) > 1:
                raise InputError(
                    f"{self.path}, line {line}: {header[hit[0][0]]!r} and {header[hit[1][0]]!r} could both be "
                    f"{column.header}. Keep one."
                )
            if column.units and hit[0][1] not in column.units:
                raise InputError(
                    f"{self.path}, line {line}: the column {header[hit[0][0]]!r} names no known unit. Write it as "
                    f"{column.header}"
                    + (f", or with one of {', '.join(filter(None, column.units))}." if any(column.units) else ".")
                )
        return [hit[0] for hit in hits]

    def _columns(
        self, body: Iterator[Row], split: str, width: int | None, places: Sequence[tuple[int, float | None]], most: int
    ) -> Table:
        rows = list(itertools.islice(body, most + 1))
        if not 0 < len(rows) <= most:
            too_many = f"it has more than the limit of {most:,} rows. Split it"
            raise InputError(f"{self.path}: {too_many if rows else 'no rows follow the header. Add some'}.")
        table = Table(self.path, [line for line, _ in rows], [], [cells for _, cells in rows], places)
        for k, (_, cells) in enumerate(rows):
            if width is not None and len(cells) > width and split in ", ":
                remedy = "With decimal commas, separate cells by semicolons."
                raise table.refuse(k, f"it has {len(cells)} cells under {width} headers. {remedy}")
            if any(i >= len(cells) or not cells[i] for i, _ in places):
                row = split[:1].join(cells)[:60]
                raise table.refuse(k, f"a value is missing in {row!r}. Fill it in or remove the row.")
        decimal = decimal_mark([cells[i] for _, cells in rows for i, factor in places if factor], split)
        has_points = any("." in cells[i] for _, cells in rows for i, factor in places if factor)
        table = replace(table, decimal="," if split == ";" and not has_points else decimal)
        for i, factor in places:
            texts = [cells[i] for _, cells in rows]
            if factor is None:
                table.columns.append([unguarded(text) for text in texts])
            else:
                numbers = [table._number(k, text, decimal) for k, text in enumerate(texts)]
                table.columns.append(factor * np.array(numbers))
        return table


def note_unused_columns(table: Table, used: Collection[int], header: Sequence[str] = ()) -> None:
    """Name each column that holds something and whose index is not among those `used`. Every table comes by here."""
    others = [index for index in range(max(map(len, table.cells))) if index not in used]
    filled = [index for index in others if any(_cell(row, index) for row in table.cells)]
    names = [repr(header[index][:40]) if _cell(header, index) else f"number {index + 1}" for index in filled]
    if names:
        listed = ", ".join(names[:_MOST_NAMED]) + (
            f" and {len(names[_MOST_NAMED:])} more" if names[_MOST_NAMED:] else ""
        )
        words = f"the columns {listed} are" if names[1:] else f"the column {listed} is"
        warnings.warn(f"{table.path}: {words} not used.", stacklevel=2)


def _cell(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _words(text: str) -> list[str]:
    """In lower case, with signs spelt out and without punctuation."""
    return re.findall(r"[^\W_]+", text.lower().replace("\u03bc", "u").replace("°", " deg"))


def _without_unit(text: str, units: Collection[str]) -> tuple[str, str]:
    """A cell's number and the unit that follows it, if it has one of these."""
    found = re.fullmatch(r"(.*[\d.,])\s*([^\d.,]+)", text)
    unit = "".join(_words(found[2])) if found else ""
    return (found[1], unit) if found and unit and unit in units else (text, "")


def _workbook(data: bytes, path: Path) -> dict[str, list[Row]]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_FILE_BYTES:
            raise InputError(f"it unpacks to over {MAX_FILE_BYTES // 10**6} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            sheets = {}
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = enumerate(sheet.iter_rows(values_only=True), 1)
                sheets[repr(sheet.title)] = [(k, ["" if v is None else str(v) for v in row]) for k, row in rows]
            return sheets
    except Exception as error:  # a damaged workbook can raise anything from zipfile, zlib or the XML parser
        raise InputError(f"{path}: not readable as an .xlsx workbook ({error}). Save it again, or as CSV.") from None
