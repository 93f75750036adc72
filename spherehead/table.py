"""The series, tabulated.

A sea of cells needs the potential at millions of points. Every electrode's potential is one function of the radius and
of the chord to the electrode's axis, so it is summed once on a grid and interpolated with cubics. Each layer has its
own rows, because the potential has a kink at each interface.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numba
import numpy as np

from neurosea_cache import compiled
from spherehead import series

REACH = 0.92  # of the scalp's radius; further out the potential is too sharp for this grid
_CHORDS = 1024
_ROWS_PER_RADIUS = 400


class Table(NamedTuple):
    values: np.ndarray  # (chords, rows), mV per mA
    edges: np.ndarray  # (layers + 1,) radii, mm
    first_row: np.ndarray  # (layers + 1,)


@lru_cache(maxsize=16)
def tabulate(radii: tuple[float, ...], conductivities: tuple[float, ...], disc_radius: float) -> Table:
    """The potential of one electrode from the centre to REACH."""
    a, b = series.coefficients(radii, conductivities, disc_radius)
    reach = REACH * radii[-1]
    edges = np.array([0.0, *(radius for radius in radii if radius < reach - 1e-6), reach])
    degree = int(series.degrees(np.array(reach), radii[-1], 1e-10))
    n = np.arange(degree + 1)
    blocks = []
    for k, (inner, outer) in enumerate(zip(edges[:-1], edges[1:], strict=True)):
        r = np.linspace(inner, outer, 4 + int(_ROWS_PER_RADIUS * (outer - inner) / radii[-1]))[:, None]
        blocks.append(a[k, n] * (r / radii[k]) ** n + (b[k, n] * (inner / r) ** (n + 1) if k else 0))
    p = series.legendre(degree, 1 - np.linspace(0, 2, _CHORDS) ** 2 / 2)
    return Table(p.T @ np.concatenate(blocks).T, edges, np.cumsum([0, *map(len, blocks)]))


@numba.njit(inline="always", fastmath=True)
def _lagrange(t: float) -> tuple[float, float, float, float]:
    """Weights of the cubic through the nodes 0, 1, 2, 3."""
    low, high = t * (t - 1), (t - 2) * (t - 3)
    return (1 - t) * high * (1 / 6), t * high * 0.5, low * (3 - t) * 0.5, low * (t - 2) * (1 / 6)


@compiled(nogil=True, fastmath=True, error_model="numpy")
def interpolate(points: np.ndarray, axes: np.ndarray, table: Table, out: np.ndarray) -> None:
    """Fill out, (points, electrodes), with potentials in mV per mA."""
    values, edges, first_row = table
    flat, width = values.ravel(), np.uint64(values.shape[1])
    count = len(axes)
    ax, ay, az = axes[:, 0].copy(), axes[:, 1].copy(), axes[:, 2].copy()
    column, weights = np.empty(count, np.int32), np.empty((4, count))
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        r = max(np.sqrt(x * x + y * y + z * z), 1e-12)
        x, y, z = x / r, y / r, z / r
        k = 0
        while k < len(edges) - 2 and r > edges[k + 1]:
            k += 1
        rows = first_row[k + 1] - first_row[k]
        t = (r - edges[k]) / (edges[k + 1] - edges[k]) * (rows - 1)
        row = min(max(int(t) - 1, 0), rows - 4)
        radial = _lagrange(t - row)
        for e in range(count):
            s = np.sqrt((ax[e] - x) ** 2 + (ay[e] - y) ** 2 + (az[e] - z) ** 2) * (0.5 * (_CHORDS - 1))
            column[e] = np.int32(min(max(s - 1.0, 0.0), _CHORDS - 4.0))
            w0[e], w1[e], w2[e], w3[e] = _lagrange(s - column[e])
        for e in range(count):
            start = np.uint64(column[e]) * width + np.uint64(first_row[k] + row)
            total = 0.0
            for m in range(4):
                at = start + np.uint64(m)
                total += radial[m] * (
                    w0[e] * flat[at]
                    + w1[e] * flat[at + width]
                    + w2[e] * flat[at + width + width]
                    + w3[e] * flat[at + width + width + width]
                )
            out[i, e] = total
