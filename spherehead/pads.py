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

    A disc with a hole of the diameter `inner` is a ring.

    At an `angle` of 0 a rectangle lies as if it were laid on the vertex, with its length from front to back, and then
    slid straight down to its place without turning. Seen from outside, the angle turns it anticlockwise, in degrees.
    """

    width: float
    length: float | None = None
    angle: float = 0.0
    inner: float = 0.0

    def __post_init__(self) -> None:
        if not all(1 <= side <= MAX_SIZE for side in self.sides) or not np.isfinite(self.angle):
            raise InputError(f"An electrode of {self} mm is not possible; give sides from 1 to {MAX_SIZE:g} mm.")
        if self.inner and not (self.length is None and 0 < self.inner <= self.width - 2):
            raise InputError(
                f"An electrode of {self} mm cannot have a hole of {self.inner:g} mm. Give a ring's outer diameter as "
                "its size, and an inner one that is at least 2 mm less."
            )
        object.__setattr__(self, "width", float(self.width))
        object.__setattr__(self, "length", self.length and float(self.length))
        object.__setattr__(self, "angle", float(self.angle % 180 if self.length else 0))
        object.__setattr__(self, "inner", float(self.inner))

    def __str__(self) -> str:
        return f"{self.width:g}" if self.length is None else f"{self.width:g}x{self.length:g}"

    @property
    def sides(self) -> tuple[float, float]:
        """Its width and its length in mm. A disc has its diameter for both."""
        return self.width, self.width if self.length is None else self.length

    @property
    def is_small_disc(self) -> bool:
        """Whether it is treated just as a cap's own disc of that size is."""
        return self.length is None and not self.inner and self.width <= _SMALL

    @property
    def reach(self) -> float:
        """From its centre to its furthest point."""
        return self.width / 2 if self.length is None else float(np.hypot(*self.sides)) / 2

    def _turned(self, points: np.ndarray, sign: int = 1) -> np.ndarray:
        return points * np.exp(1j * sign * np.radians(self.angle))

    def inside(self, points: np.ndarray) -> np.ndarray:
        """The mm by which points of the scalp, as x + iy from its centre, lie within its rim."""
        if self.inner:
            return np.minimum(self.width / 2 - np.abs(points), np.abs(points) - self.inner / 2)
        if self.length is None:
            return self.width / 2 - np.abs(points)
        own = self._turned(points, -1)
        return np.minimum(self.width / 2 - np.abs(own.real), self.length / 2 - np.abs(own.imag))

    def rim(self, inset: float = 0.0, count: int = 96) -> np.ndarray:
        """Points as x + iy, in order around it. A ring's go on around its hole, the other way."""
        if self.inner:
            turn = np.exp(2j * np.pi * np.linspace(0, 1, count // 2))
            return np.r_[(self.width / 2 - inset) * turn, (self.inner / 2 + inset) * turn[::-1]]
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


def overlaps(positions: np.ndarray, pads: Sequence[Pad]) -> list[tuple[int, int]]:
    """The pairs of indices of pads that overlap, at positions in mm from the head's centre."""
    radii = np.linalg.norm(positions, axis=1)
    axes, reaches = positions / radii[:, None], np.array([pad.reach for pad in pads])
    near = np.linalg.norm(positions[:, None] - positions, axis=2) < reaches[:, None] + reaches
    pairs = set()
    for i, j in np.argwhere(near & ~np.eye(len(pads), dtype=bool)).tolist():
        radius, rim = (radii[i] + radii[j]) / 2, pads[i].rim(0.01)
        outline = on_sphere(axes[i], rim if pads[i].inner else np.r_[0, rim], radius)
        if pads[j].inside(_around(axes[j], outline, radius)).max() > 0:
            pairs.add((min(i, j), max(i, j)))
    return sorted(pairs)


def check_room(names: Sequence[str], positions: np.ndarray, pads: list[Pad]) -> None:
    """Raise InputError if two pads overlap. Positions are in mm from the head's centre."""
    if pairs := overlaps(positions, pads):
        first, second = (f"{names[k]} ({pads[k]} mm)" for k in pairs[0])
        raise InputError(f"The electrodes {first} and {second} overlap. Make one smaller, turn it or move it.")
