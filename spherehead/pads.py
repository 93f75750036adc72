"""Electrodes with a shape and size of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurosea_errors import InputError
from spherehead.shell import tangents

MAX_SIZE = 200.0  # mm
_SMALL = 25.0  # mm across, up to which the scalp under a disc is nearly flat


@dataclass(frozen=True)
class Pad:
    """A rectangle of `width` × `length` mm of scalp, or with no length a disc of the diameter `width`.

    At an `angle` of 0 the length runs as +y does once the vertex is tilted to the electrode: front to back on the top
    and the sides, and up and down on the forehead. Seen from outside, the angle turns it anticlockwise, in degrees.
    """

    width: float
    length: float | None = None
    angle: float = 0.0

    def __post_init__(self) -> None:
        if not all(1 <= side <= MAX_SIZE for side in self.sides) or not np.isfinite(self.angle):
            raise InputError(f"An electrode of {self} mm is not possible; give sides from 1 to {MAX_SIZE:g} mm.")
        object.__setattr__(self, "width", float(self.width))
        object.__setattr__(self, "length", self.length and float(self.length))
        object.__setattr__(self, "angle", float(self.angle % 180 if self.length else 0))

    def __str__(self) -> str:
        return f"{self.width:g}" if self.length is None else f"{self.width:g}x{self.length:g}"

    @property
    def sides(self) -> tuple[float, float]:
        return self.width, self.width if self.length is None else self.length

    @property
    def is_small_disc(self) -> bool:
        """Whether it is treated just as a cap's own disc of that size is."""
        return self.length is None and self.width <= _SMALL

    @property
    def reach(self) -> float:
        """From its centre to its furthest point."""
        return self.width / 2 if self.length is None else float(np.hypot(*self.sides)) / 2

    def _turned(self, points: np.ndarray, sign: int = 1) -> np.ndarray:
        return points * np.exp(1j * sign * np.radians(self.angle))

    def inside(self, points: np.ndarray) -> np.ndarray:
        """The mm by which points of the scalp, as x + iy from its centre, lie within its rim."""
        if self.length is None:
            return self.width / 2 - np.abs(points)
        own = self._turned(points, -1)
        return np.minimum(self.width / 2 - np.abs(own.real), self.length / 2 - np.abs(own.imag))

    def rim(self, inset: float = 0.0, count: int = 96) -> np.ndarray:
        """Points as x + iy, in order around it."""
        if self.length is None:
            return (self.width / 2 - inset) * np.exp(2j * np.pi * np.arange(count) / count)
        across = np.array([1, -1, -1, 1, 1]) * (self.width / 2 - inset)
        corners = across + 1j * np.array([1, 1, -1, -1, 1]) * (self.length / 2 - inset)
        return self._turned(np.interp(np.arange(count) * 4 / count, np.arange(5), corners))

    def tiles(self, spacing: float, even: bool) -> tuple[np.ndarray, np.ndarray]:
        """A rectangle's quadrature: points as x + iy, and weights. They lie evenly, or else as Gauss's do."""
        axes = []
        for side in self.sides:
            count = int(np.ceil(side / spacing)) + (0 if even else 2)
            nodes, weights = np.polynomial.legendre.leggauss(count)
            if even:
                nodes, weights = (2 * np.arange(count) + 1) / count - 1, np.ones(count)
            axes.append((nodes * side / 2, weights))
        (x, across), (y, along) = axes
        return self._turned((x[:, None] + 1j * y).ravel()), np.outer(across, along).ravel()


def on_sphere(axis: np.ndarray, points: np.ndarray, radius: float) -> np.ndarray:
    """Unit vectors to points that are x + iy mm of arc from a unit vector, on a sphere of this radius."""
    angles = np.abs(points)[:, None] / radius
    across = np.c_[points.real, points.imag] @ tangents(axis[None])[0] / radius
    return np.cos(angles) * axis + np.sinc(angles / np.pi) * across


def _around(axis: np.ndarray, directions: np.ndarray, radius: float) -> np.ndarray:
    """The inverse of `on_sphere`."""
    x, y = tangents(axis[None])[0] @ directions.T
    return radius * np.arctan2(np.hypot(x, y), directions @ axis) * np.exp(1j * np.arctan2(y, x))


def first_overlap(positions: np.ndarray, pads: list[Pad]) -> tuple[int, int] | None:
    """Two of the pads at positions, in mm from the head's centre, that overlap."""
    radii = np.linalg.norm(positions, axis=1)
    axes, reaches = positions / radii[:, None], np.array([pad.reach for pad in pads])
    near = np.linalg.norm(positions[:, None] - positions, axis=2) < reaches[:, None] + reaches
    for i, j in np.argwhere(near & ~np.eye(len(pads), dtype=bool)).tolist():
        radius = (radii[i] + radii[j]) / 2
        outline = on_sphere(axes[i], np.r_[0, pads[i].rim(0.01)], radius)
        if pads[j].inside(_around(axes[j], outline, radius)).max() > 0:
            return min(i, j), max(i, j)
    return None


def check_room(names: Sequence[str], positions: np.ndarray, pads: list[Pad]) -> None:
    """Raise InputError if two pads overlap. Positions are in mm from the head's centre."""
    if overlap := first_overlap(positions, pads):
        first, second = (f"{names[k]} ({pads[k]} mm)" for k in overlap)
        raise InputError(f"The electrodes {first} and {second} overlap. Make one smaller, turn it or move it.")


def outlines(positions: np.ndarray, pads: Sequence[Pad]) -> np.ndarray:
    """The pads' rims, (pads, points, 3), for a figure."""
    radii = np.linalg.norm(positions, axis=1)
    return np.array(
        [r * on_sphere(at / r, pad.rim(count=48), r) for at, r, pad in zip(positions, radii, pads, strict=True)]
    )
