"""Currents, points, directions and waveforms."""

import numpy as np

from neurosea.checks import MAX_DIRECTIONS, MAX_POINTS
from neurosea.files.tables import Column, NoHeader, Table, TableFile
from neurosea.settings import File
from neurosea_errors import InputError

LENGTHS = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_PLAIN = {"": 1.0}


def read_points(path: File) -> np.ndarray:
    """Points, (points, 3) in mm, from a table x_mm,y_mm,z_mm."""
    return np.stack(points_table(path).columns, axis=1)


def points_table(path: File) -> Table:
    return TableFile(path).table([Column(f"{axis}_mm", (axis,), LENGTHS) for axis in "xyz"], MAX_POINTS)


def read_directions(path: File) -> np.ndarray:
    """Unit vectors, (directions, 3), from a table dx,dy,dz."""
    sheet = TableFile(path)
    try:
        table = sheet.table([Column(f"d{axis}", (f"d{axis}",), _PLAIN) for axis in "xyz"], MAX_DIRECTIONS)
    except NoHeader as error:
        try:
            table = sheet.table([Column(axis, (axis,), _PLAIN) for axis in "xyz"], MAX_DIRECTIONS)
        except InputError:
            raise error from None
    vectors = np.stack(table.columns, axis=1)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not lengths.all():
        raise table.refuse(int(lengths.argmin()), "the direction (0, 0, 0) points nowhere. Give a non-zero vector.")
    return vectors / lengths


def read_waveform(path: File) -> tuple[list[float], list[float]]:
    """Times in ms, and amplitudes."""
    time = Column("time_ms", ("time", "t"), {"ms": 1.0, "us": 1e-3, "s": 1e3})
    table = TableFile(path).table([time, Column("amplitude", ("amplitude", "level"), _PLAIN)], MAX_DIRECTIONS)
    times, levels = table.columns
    for row in np.flatnonzero(np.r_[times[0] < 0, np.diff(times) <= 0])[:1]:
        raise table.refuse(row, f"the time {times[row]:g} ms is out of order. Let the times rise from 0.")
    return times.tolist(), levels.tolist()
