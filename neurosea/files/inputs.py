"""Currents, points, directions and waveforms."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable

import numpy as np

from neurosea.checks import MAX_DIRECTIONS, MAX_ELECTRODES, MAX_POINTS
from neurosea.files.tables import Column, NoHeader, Sheet, Table, is_number
from neurosea.notes import note
from neurosea.settings import File

LENGTHS = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_NAME = Column("electrode", ("electrode", "electrodename", "name", "label", "channel"), None)
_CURRENT = Column("current_mA", ("current", "currents", "i"), {"ma": 1.0, "a": 1000.0, "ua": 1e-3})
_PLAIN = {"": 1.0}
# Shares of the total current that the sum may be off: always, and where the digits that were typed explain it.
_IMBALANCE, _MOST_IMBALANCE = 1e-4, 0.02
_ROUND_OFF = 1e-5  # of the largest current, under which another is none
_AS_ROAST_PRINTS = re.compile(r"([^\s,;()]+)\s*\(\s*([-+\u2212]?\d+(?:\.\d+)?)\s*mA\s*\)")
_MOST_AMPERES = 0.5


def read_currents(path: File) -> dict[str, float]:
    """Currents in mA by electrode, from a table electrode,current_mA or from SimNIBS's file in amperes."""
    return currents_for(path, str)


def currents_for(path: File, known_as: Callable[[str], str]) -> dict[str, float]:
    """The same, under the names that a cap has for them. `known_as` raises ValueError for one that it lacks."""
    sheet = Sheet(path)
    try:
        table = sheet.table([_NAME, _CURRENT], MAX_ELECTRODES)
    except NoHeader as error:
        table = _roast_currents(sheet) or _simnibs_currents(sheet, error)
    currents, lines = dict[str, float](), dict[str, int]()
    for row, (name, current) in enumerate(zip(*table.columns, strict=True)):
        try:
            known = known_as(name)
        except ValueError as error:
            raise table.refuse(row, str(error)) from None
        if known.casefold() in lines:
            raise table.refuse(row, f"the electrode {name!r} is also on line {lines[known.casefold()]}. Give it once.")
        currents[known], lines[known.casefold()] = float(current), table.lines[row]
    return balanced(currents, str(path), table.last_digits(1).sum() / 2)


def balanced(currents: dict[str, float], source: str, rounding: float = 0.0) -> dict[str, float]:
    """Currents that sum to zero. `rounding` is how far off, in mA, the digits that were given may leave the sum."""
    values = np.array(list(currents.values()))
    excess, total = values.sum(), np.abs(values).sum() / 2
    allowed = max(_IMBALANCE * total, min(rounding * (1 - 1e-9), _MOST_IMBALANCE * total))
    if not abs(excess) <= allowed:
        raise ValueError(
            f"{source}: the currents sum to {excess:.6g} mA, not zero. What enters the head must leave it: "
            "change one of them, or add a return electrode."
        )
    if abs(excess) > _ROUND_OFF * total:
        side = "anodes" if excess > 0 else "cathodes"
        note(f"{source}: the currents sum to {excess:.3g} mA. That is taken for rounding, and taken off the {side}.")
    return dict(zip(currents, without_round_off(values).tolist(), strict=True))


def without_round_off(currents: np.ndarray) -> np.ndarray:
    """With negligible currents at zero, and the stronger of the two signs weakened until the sum is zero."""
    kept = np.where(np.abs(currents) > _ROUND_OFF * np.abs(currents).max(initial=0), currents, 0.0)
    stronger = kept * kept.sum() > 0
    if abs(kept.sum()) > 1e-14 * np.abs(kept).sum():
        kept[stronger] *= 1 - kept.sum() / kept[stronger].sum()
    return kept


def _roast_currents(sheet: Sheet) -> Table | None:
    """As ROAST prints a montage: C3 (2.000 mA), on one line or several."""
    lines = sheet.text.split("\n")
    found = [(k, match) for k, line in enumerate(lines, 1) for match in _AS_ROAST_PRINTS.finditer(line)]
    if not found:
        return None
    for k, line in enumerate(lines, 1):
        if "mA" in _AS_ROAST_PRINTS.sub("", line):
            raise ValueError(f"{sheet.path}, line {k}: {line[:60]!r} is not of the form C3 (2.000 mA). Mend it.")
    cells = [[match[1], match[2].replace("\u2212", "-")] for _, match in found]
    columns = [[name for name, _ in cells], np.array([float(current) for _, current in cells])]
    return Table(sheet.path, [k for k, _ in found], columns, cells, [(0, None), (1, 1.0)])


def _simnibs_currents(sheet: Sheet, no_header: NoHeader) -> Table:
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
            "plausible. "
            "Add the header electrode,current_mA.",
        )
    warnings.warn(f"{sheet.path} has no header, so it is read as a SimNIBS file, in amperes.", stacklevel=2)
    return table


def read_points(path: File) -> np.ndarray:
    """Points, (points, 3) in mm, from a table x_mm,y_mm,z_mm."""
    return np.stack(points_table(path).columns, axis=1)


def points_table(path: File) -> Table:
    return Sheet(path).table([Column(f"{axis}_mm", (axis,), LENGTHS) for axis in "xyz"], MAX_POINTS)


def read_directions(path: File) -> np.ndarray:
    """Unit vectors, (directions, 3), from a table dx,dy,dz."""
    sheet = Sheet(path)
    try:
        table = sheet.table([Column(f"d{axis}", (f"d{axis}",), _PLAIN) for axis in "xyz"], MAX_DIRECTIONS)
    except NoHeader as error:
        try:
            table = sheet.table([Column(axis, (axis,), _PLAIN) for axis in "xyz"], MAX_DIRECTIONS)
        except ValueError:
            raise error from None
    vectors = np.stack(table.columns, axis=1)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not lengths.all():
        raise table.refuse(int(lengths.argmin()), "the direction (0, 0, 0) points nowhere. Give a non-zero vector.")
    return vectors / lengths


def read_waveform(path: File) -> tuple[list[float], list[float]]:
    """Times in ms, and amplitudes."""
    time = Column("time_ms", ("time", "t"), {"ms": 1.0, "us": 1e-3, "s": 1e3})
    table = Sheet(path).table([time, Column("amplitude", ("amplitude", "level"), _PLAIN)], MAX_DIRECTIONS)
    times, levels = table.columns
    for row in np.flatnonzero(np.r_[times[0] < 0, np.diff(times) <= 0])[:1]:
        raise table.refuse(row, f"the time {times[row]:g} ms is out of order. Let the times rise from 0.")
    return times.tolist(), levels.tolist()
