"""The currents file: a row for each electrode of each channel, perhaps with its shape, position and phase."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neurosea.caps.sizes import pad_of
from neurosea.checks import MAX_ELECTRODES
from neurosea.files.inputs import LENGTHS
from neurosea.files.numbers import is_number
from neurosea.files.tables import Column, NoHeader, Table, TableFile
from neurosea.montages.balance import balanced_channels
from neurosea.montages.shape_columns import INNER, SHAPE_COLUMNS, SIZE, read_shapes
from neurosea.notes import note
from neurosea.rows import Row
from neurosea.settings import Current, File
from neurosea_errors import InputError

_NAME = Column("electrode", ("electrode", "electrodename", "name", "label", "channel"), None)
_CURRENT = Column("current_mA", ("current", "currents", "i"), {"ma": 1.0, "a": 1000.0, "ua": 1e-3})
_DEGREES = dict.fromkeys(("", "deg", "degree", "degrees"), 1.0) | dict.fromkeys(("rad", "radians"), 180 / np.pi)
_ANGLE = Column("angle_deg", ("angle", "orientation", "rotation"), _DEGREES)
_PHASE = Column("phase_deg", ("phase", "phaseshift", "phaseoffset", "phaseangle"), _DEGREES)
_FREQUENCY = Column(
    "frequency_Hz", ("frequency", "freq", "carrier", "carrierfrequency", "carrierfreq"), {"hz": 1.0, "khz": 1000.0}
)
_POSITION = [Column(f"{axis}_mm", (axis,), LENGTHS | {"": np.nan}) for axis in "xyz"]  # a bare x is no position
_FRAME = Column("frame", ("frame",), None)
_OPTIONAL = (_PHASE, _ANGLE, _FREQUENCY, _FRAME, *_POSITION, *SHAPE_COLUMNS)
_AS_ROAST_PRINTS = re.compile(r"([^\s,;()]+)\s*\(\s*([-+\u2212]?\d+(?:\.\d+)?)\s*mA\s*\)")
_MOST_AMPERES = 0.5


def read_rows(path: File) -> tuple[tuple[Current, ...], str, tuple[str, ...]]:
    """A file's rows, the frame that it states for their positions, and each row's file and line."""
    sheet = TableFile(path)
    try:
        table = sheet.table([_NAME, _CURRENT], MAX_ELECTRODES, _OPTIONAL)
    except NoHeader as error:
        table = _roast_currents(sheet) or _simnibs_currents(sheet, error)
    angles, frequencies, phases = table.numbers(_ANGLE), table.numbers(_FREQUENCY), _phases(table)
    shapes, positions = read_shapes(table), _positions(table)
    rows: list[Current] = []
    lines: dict[tuple[str, float | None, float | None], int] = {}
    for k, (name, current) in enumerate(zip(*table.columns, strict=True)):
        size, inner = shapes[k]
        try:
            row = Current(name, float(current), size=size, inner=inner, angle=angles[k], position=positions[k])
            rows.append(replace(row, frequency=frequencies[k], phase=phases[k]))
        except InputError as error:
            raise table.refuse(k, str(error)) from None
        key = name.casefold(), frequencies[k], inner
        if key in lines:
            raise table.refuse(k, f"the electrode {name!r} is also on line {lines[key]}. Give it once.")
        lines[key] = table.lines[k]
    frame = max(table.texts(_FRAME)) if any(positions) else ""
    balanced = balanced_channels(rows, str(path), table.last_digits(1))
    return balanced, frame, tuple(f"{path}, line {line}" for line in table.lines)


def _phases(table: Table) -> list[float | None]:
    """In degrees. Without a unit they are taken as that, unless they could all be radians."""
    phases = table.numbers(_PHASE)
    bare = [k for k, text in enumerate(table.texts(_PHASE)) if is_number(text) and phases[k]]
    if bare and not table.unit(_PHASE):
        if all(abs(phases[k] or 0) < 6.3 for k in bare):
            raise table.refuse(bare[0], "its phase could be in radians. Write the header as phase_deg or phase_rad.")
        note(f"{table.path}: its phases name no unit, and are read as degrees.")
    return phases


def _positions(table: Table) -> list[list[float] | None]:
    """Each row's x, y and z in mm, or None where it has none."""
    positions = np.array([table.numbers(column) for column in _POSITION]).T
    if any(value != value for value in positions.flat):  # NaN, from a header without a unit
        note(f"{table.path}: x, y and z are left out, as they name no unit. To use them, write x_mm, y_mm and z_mm.")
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
        cells |= {SIZE.header: row.size and str(pad_of(row.size)), _ANGLE.header: row.angle}
        cells |= {INNER.header: row.inner, _PHASE.header: row.phase}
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
            size=row.get(SIZE.header),
            inner=row.get(INNER.header),
            phase=row.get(_PHASE.header),
            angle=row.get(_ANGLE.header),
            frequency=row.get(_FREQUENCY.header),
            position=None if row.get("x_mm") is None else [row[column.header] for column in _POSITION],
        )
        for row in table
    )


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
