"""Layers and a cap make a head, which gives lead fields at any points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from neurosea_errors import InputError
from spherehead import series, table
from spherehead.caps import Cap, grid_cap
from spherehead.pads import Pad, check_room
from spherehead.tiling import FINER_WITHIN, Tiles, tiled

# Rounded coordinates of a point on the scalp may lie this far outside it (mm).
_SURFACE_SLACK = 2e-3


@dataclass(frozen=True)
class Layers:
    """Outer radii (mm) and conductivities (S/m), from the brain outward."""

    radii: tuple[float, ...] = (80.0, 81.0, 86.0, 92.0)
    conductivities: tuple[float, ...] = (0.3, 1.79, 0.006, 0.33)

    def __post_init__(self) -> None:
        radii, conductivities = tuple(map(float, self.radii)), tuple(map(float, self.conductivities))
        if not radii or len(radii) != len(conductivities):
            raise InputError(
                f"Got {len(radii)} radii and {len(conductivities)} conductivities; give one of each a layer."
            )
        if not (np.isfinite(radii).all() and (np.diff((0.0, *radii)) > 0).all()):
            raise InputError(f"The radii {radii} mm must be above 0 and rise from the brain to the scalp.")
        if not all(0 < sigma < np.inf for sigma in conductivities):
            raise InputError(f"The conductivities {conductivities} S/m must all be finite and above 0.")
        object.__setattr__(self, "radii", radii)
        object.__setattr__(self, "conductivities", conductivities)


@dataclass(frozen=True)
class Head:
    """A layered sphere that wears a cap.

    Every lead field has one column for each electrode, for 1 mA into it. The columns leave out degree 0, so they add
    up to the true field whenever the currents sum to zero. Discs that overlap are refused, unless `may_overlap`.
    """

    layers: Layers = field(default_factory=Layers)
    cap: Cap = field(default_factory=grid_cap)
    may_overlap: bool = False

    def __post_init__(self) -> None:
        if self.may_overlap:
            return
        if self.cap.pads:
            pads = [pad or Pad(2 * self.cap.disc_radius) for pad in self.cap.pads]
            check_room(self.cap.names, self.layers.radii[-1] * self.cap.axes, pads)
        else:
            self._check_discs()

    def _check_discs(self) -> None:
        axes = self.cap.axes
        arcs = self.layers.radii[-1] * np.arccos(np.clip(axes @ axes.T, -1, 1))
        np.fill_diagonal(arcs, np.inf)
        i, j = np.unravel_index(arcs.argmin(), arcs.shape)
        if arcs[i, j] < 2 * self.cap.disc_radius - 1e-6:
            raise InputError(
                f"The discs of {self.cap.names[i]!r} and {self.cap.names[j]!r} overlap: their centres are "
                f"{arcs[i, j]:.2f} mm apart and their radius is {self.cap.disc_radius:g} mm. "
                + (
                    f"Remove one, or use a disc radius under {arcs[i, j] / 2:.2f} mm."
                    if arcs[i, j] > 1
                    else "Remove one."
                )
            )

    def lead_field(self, points: ArrayLike, tolerance: float = 1e-9) -> np.ndarray:
        """The field at points (..., 3) in mm, as (..., 3, electrodes) in V/m per mA.

        `tolerance` bounds the series' tail relative to its first term.
        """
        return self._sum(points, tolerance)[1]

    def potential(self, points: ArrayLike, tolerance: float = 1e-9) -> np.ndarray:
        """The potential at points (..., 3) in mm, as (..., electrodes) in mV per mA."""
        return self._sum(points, tolerance)[0]

    def tabulated_potential(self, points: ArrayLike) -> np.ndarray:
        """`potential`, interpolated from a table: within 1e-6 of its peak, and fast enough for seas of cells."""
        flat, r, shape = self._check(points)
        out, beyond = np.zeros((len(flat), len(self.cap.names))), r > table.REACH * self.layers.radii[-1]
        for rows, tiles in self._parts(r):
            values = np.empty((len(flat[rows]), len(tiles.axes)))
            grid = table.tabulate(self.layers.radii, self.layers.conductivities, tiles.radius)
            table.interpolate(flat[rows], tiles.axes, grid, values)
            if tiles.shares is None:
                out = values
            else:
                out[rows] += values @ tiles.shares
        if beyond.any():
            out[beyond] = self.potential(flat[beyond])
        return out.reshape(*shape, len(self.cap.names))

    def _sum(self, points: ArrayLike, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        if not 0 < tolerance < 1:
            raise InputError(f"The tolerance is {tolerance}; it must lie between 0 and 1.")
        flat, r, shape = self._check(points)
        radii, count = self.layers.radii, len(self.cap.names)
        flat = flat * (radii[-1] / np.maximum(r, radii[-1]))[:, None]
        potential, field = np.zeros((len(flat), count)), np.zeros((len(flat), 3, count))
        degree = series.degrees(r, radii[-1], tolerance)
        for rows, tiles in self._parts(r):
            a, b = series.coefficients(radii, self.layers.conductivities, tiles.radius)
            if tiles.shares is None:
                series.sum_series(flat, degree, tiles.axes, np.array(radii), a, b, potential, field)
                continue
            values, slopes = (np.empty((len(degree[rows]), *middle, len(tiles.axes))) for middle in ((), (3,)))
            series.sum_series(flat[rows], degree[rows], tiles.axes, np.array(radii), a, b, values, slopes)
            potential[rows] += values @ tiles.shares
            field[rows] += slopes @ tiles.shares
        return potential.reshape(*shape, count), field.reshape(*shape, 3, count)

    def _parts(self, r: np.ndarray) -> Iterator[tuple[np.ndarray | slice, Tiles]]:
        """Some of the points at these radii, with equal discs that make up some of the electrodes there."""
        scalp = self.layers.radii[-1]
        if not self.cap.pads:
            yield slice(None), Tiles(self.cap.disc_radius, self.cap.axes, None)
            return
        fineness = np.digitize(r, scalp - np.array(FINER_WITHIN))
        for level in np.unique(fineness).tolist():
            rows = np.flatnonzero(fineness == level)
            for tiles in tiled(self.cap, scalp, level):
                yield from ((part, tiles) for part in np.array_split(rows, 1 + len(rows) * len(tiles.axes) // 500_000))

    def _check(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
        array = np.asarray(points, dtype=float)
        if array.shape[-1:] != (3,):
            raise InputError(f"Points have the shape {array.shape}; the last axis must be (x, y, z) in mm.")
        flat = np.ascontiguousarray(array.reshape(-1, 3))
        r = np.sqrt(np.einsum("ij,ij->i", flat, flat))
        outside = ~(r <= self.layers.radii[-1] + _SURFACE_SLACK)
        if outside.any():
            i = int(outside.argmax())
            raise InputError(
                f"The point {flat[i].round(3).tolist()} is {r[i]:.2f} mm from the centre, outside the head "
                f"(radius {self.layers.radii[-1]:g} mm). Give finite positions in mm from the head's centre."
            )
        return flat, r, array.shape[:-1]
