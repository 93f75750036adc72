"""The currents file: a row for each electrode of each channel, perhaps with its size and its position."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neurosea.caps.sizes import pad_of
from neurosea.checks import MAX_CHANNELS, MAX_ELECTRODES
from neurosea.files.inputs import LENGTHS
from neurosea.files.tables import Column, NoHeader, Table, TableFile, is_number
from neurosea.notes import note
from neurosea.rows import Row
from neurosea.settings import Current, File
from neurosea_errors import InputError

_NAME = Column("electrode", ("electrode", "electrodename", "name", "label", "channel"), None)
_CURRENT = Column("current_mA", ("current", "currents", "i"), {"ma": 1.0, "a": 1000.0, "ua": 1e-3})
_SIZE = Column("size_mm", ("size", "diameter"), LENGTHS)
_ANGLE = Column("angle_deg", ("angle", "orientation"), dict.fromkeys(("", "deg", "degrees"), 1.0))
_FREQUENCY = Column("frequency_Hz", ("frequency", "freq"), {"hz": 1.0, "khz": 1000.0})
_POSITION = [Column(f"{axis}_mm", (axis,), LENGTHS | {"": np.nan}) for axis in "xyz"]  # a bare x is no position
_FRAME = Column("frame", ("frame",), None)
_IMBALANCE = 1e-4  # of the total current, that the sum may always be off
_MOST_IMBALANCE = 0.02  # of it, that the sum may be off where the digits that were typed explain that
_ROUND_OFF = 1e-5  # of the largest current, under which another is none
_AS_ROAST_PRINTS = re.compile(r"([^\s,;()]+)\s*\(\s*([-+\u2212]?\d+(?:\.\d+)?)\s*mA\s*\)")
_MOST_AMPERES = 0.5


def read_rows(path: File) -> tuple[tuple[Current, ...], str, tuple[str, ...]]:
    """A file's rows, the frame that it states for their positions, and each row's file and line."""
    sheet = TableFile(path)
    try:
        table = sheet.table([_NAME, _CURRENT], MAX_ELECTRODES)
    except NoHeader as error:
        table = _roast_currents(sheet) or _simnibs_currents(sheet, error)
    sizes, unit = sheet.optional(table, _SIZE) or ([""] * len(table.lines), 1.0)
    angles, frequencies = sheet.optional_numbers(table, _ANGLE), sheet.optional_numbers(table, _FREQUENCY)
    positions = _positions(sheet, table)
    rows, lines = list[Current](), dict[tuple[str, float | None], int]()
    for k, (name, current) in enumerate(zip(*table.columns, strict=True)):
        try:
            size = str(pad_of(sizes[k], unit=unit)) if sizes[k] else None
            row = Current(name, float(current), size=size, angle=angles[k], frequency=frequencies[k])
            rows.append(replace(row, position=positions[k]))
        except InputError as error:
            raise table.refuse(k, str(error)) from None
        key = name.casefold(), frequencies[k]
        if key in lines:
            raise table.refuse(k, f"the electrode {name!r} is also on line {lines[key]}. Give it once.")
        lines[key] = table.lines[k]
    frames, _ = sheet.optional(table, _FRAME) or ([""], 1.0)
    balanced = balanced_channels(rows, str(path), table.last_digits(1) / 2)
    return balanced, max(frames) if any(positions) else "", tuple(f"{path}, line {line}" for line in table.lines)


def _positions(sheet: TableFile, table: Table) -> list[list[float] | None]:
    """Each row's x, y and z in mm, or None where it has none."""
    positions = np.array([sheet.optional_numbers(table, column) for column in _POSITION]).T
    if any(value != value for value in positions.flat):  # NaN, from a header without a unit
        note(f"{sheet.path}: x, y and z are left out, as they name no unit. To use them, write x_mm, y_mm and z_mm.")
        return [None] * len(positions)
    for k, position in enumerate(positions.tolist()):
        if 0 < position.count(None) < 3:
            raise table.refuse(k, "it has only some of x_mm, y_mm and z_mm. Give all three, or none.")
    return [None if None in position else position for position in positions.tolist()]


def as_table(rows: Sequence[Current], frame: str) -> list[Row]:
    """The rows of a currents file, with only the columns that are needed."""
    table = []
    for row in rows:
        cells: Row = {_NAME.header: row.electrode, _CURRENT.header: row.current, _FREQUENCY.header: row.frequency}
        cells |= {_SIZE.header: row.size and str(pad_of(row.size)), _ANGLE.header: row.angle}
        if row.position:
            cells |= {column.header: value for column, value in zip(_POSITION, row.position, strict=True)}
        table.append({name: value for name, value in (cells | {"frame": frame or None}).items() if value is not None})
    return table


def from_table(table: Sequence[Row]) -> tuple[Current, ...]:
    """The inverse of `as_table`."""
    return tuple(
        Current(
            row[_NAME.header],
            row[_CURRENT.header],
            size=row.get(_SIZE.header),
            angle=row.get(_ANGLE.header),
            frequency=row.get(_FREQUENCY.header),
            position=None if row.get("x_mm") is None else [row[column.header] for column in _POSITION],
        )
        for row in table
    )


def balanced_channels(rows: Sequence[Current], source: str, rounding: np.ndarray | None = None) -> tuple[Current, ...]:
    """With each frequency's currents summing to zero. `rounding` is how far off each row's digits may leave it."""
    if len({(row.electrode, row.frequency) for row in rows}) < len(rows):
        names = ", ".join(row.electrode for row in rows)
        raise InputError(f"The currents name one electrode twice, among {names}. Give each once.")
    frequencies = list(dict.fromkeys(row.frequency for row in rows if row.current))
    if None in frequencies and len(frequencies) > 1:
        name = next(row.electrode for row in rows if row.current and row.frequency is None)
        raise InputError(f"{source}: {name} has no frequency, and others have. Give it one, or 0 for a steady current.")
    if len(frequencies) > MAX_CHANNELS:
        raise InputError(f"{source}: it has {len(frequencies)} frequencies; give at most {MAX_CHANNELS}.")
    mended = list(rows)
    for frequency in frequencies:
        own = [k for k, row in enumerate(rows) if row.frequency == frequency]
        where = source if frequency is None else f"{source}, at {frequency:g} Hz"
        allowed = 0.0 if rounding is None else float(rounding[own].sum())
        for k, current in zip(own, _balanced(np.array([rows[k].current for k in own]), where, allowed), strict=True):
            mended[k] = replace(rows[k], current=float(current))
    return tuple(mended)


def _balanced(values: np.ndarray, source: str, rounding: float) -> np.ndarray:
    excess, total = values.sum(), np.abs(values).sum() / 2
    allowed = max(_IMBALANCE * total, min(rounding * (1 - 1e-9), _MOST_IMBALANCE * total))
    if not abs(excess) <= allowed:
        raise InputError(
            f"{source}: the currents sum to {excess:.6g} mA, not zero. What enters the head must leave it: "
            "change one of them, or add a return electrode."
        )
    if abs(excess) > _ROUND_OFF * total:
        side = "anodes" if excess > 0 else "cathodes"
        note(f"{source}: the currents sum to {excess:.3g} mA. That is taken for rounding, and taken off the {side}.")
    return without_round_off(values)


def without_round_off(currents: np.ndarray) -> np.ndarray:
    """With negligible currents at zero, and the stronger of the two signs weakened until the sum is zero."""
    kept = np.where(np.abs(currents) > _ROUND_OFF * np.abs(currents).max(initial=0), currents, 0.0)
    stronger = kept * kept.sum() > 0
    if abs(kept.sum()) > 1e-14 * np.abs(kept).sum():
        kept[stronger] *= 1 - kept.sum() / kept[stronger].sum()
    return kept


def _roast_currents(sheet: TableFile) -> Table | None:
    """As ROAST prints a montage: C3 (2.000 mA), on one line or several."""
    lines = sheet.text.split("\n")
    found = [(k, match) for k, line in enumerate(lines, 1) for match in _AS_ROAST_PRINTS.finditer(line)]
    if not found:
        return None
    for k, line in enumerate(lines, 1):
        if "mA" in _AS_ROAST_PRINTS.sub("", line):
            raise InputError(f"{sheet.path}, line {k}: {line[:60]!r} is not of the form C3 (2.000 mA). Mend it.")
    cells = [[match[1], match[2].replace("\u2212", "-")] for _, match in found]
    columns = [[name for name, _ in cells], np.array([float(current) for _, current in cells])]
    return Table(sheet.path, [k for k, _ in found], columns, cells, [(0, None), (1, 1.0)])


def _simnibs_currents(sheet: TableFile, no_header: NoHeader) -> Table:
    def fits(cells: list[str]) -> bool:
        return len(cells) == 2 and is_number(cells[1])

    table = sheet.headless(fits, [(0, None), (1, 1000.0)], MAX_ELECTRODES)
    if table is None or sheet.has_rows_above(table):
        raise no_header
    row = int(np.abs(table.columns[1]).argmax())
    if abs(table.columns[1][row]) >= 1000 * _MOST_AMPERES:
        raise table.refuse(
            row,
            f"a file without a header is in SimNIBS's amperes, and {table.columns[1][row] / 1000:g} A is not "
            "plausible. Add the header electrode,current_mA.",
        )
    note(f"{sheet.path} has no header, so it is read as a SimNIBS file, in amperes.")
    return table
