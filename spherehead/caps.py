"""Electrode caps: named discs on the scalp."""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurosea_errors import InputError
from spherehead.pads import Pad
from spherehead.shell import from_angles

SCALP_RADIUS = 92.0
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def _canonical(name: str) -> str:
    key = name.strip().casefold()
    return _OLD_NAMES.get(key, key)


@dataclass(frozen=True)
class Cap:
    """Disc electrodes, each given by its name and its direction from the head's centre.

    `disc_radius` is in mm of scalp arc. `pads`, if given, has each electrode's own shape, or None for that disc.
    """

    names: tuple[str, ...]
    directions: tuple[tuple[float, ...], ...]
    disc_radius: float = 5.0
    pads: tuple[Pad | None, ...] = ()

    def __post_init__(self) -> None:
        directions = np.asarray(self.directions, dtype=float)
        if len(self.names) < 2 or directions.shape != (len(self.names), 3):
            raise InputError(
                f"A cap needs at least two electrodes with one (x, y, z) each; got {len(self.names)} names "
                f"and positions of shape {directions.shape}."
            )
        lengths = np.linalg.norm(directions, axis=1)
        for name, length in zip(self.names, lengths, strict=True):
            if not 0 < length < np.inf:
                raise InputError(f"Electrode {name!r} has no direction: give it a finite position off the centre.")
        for name, count in Counter(name.strip().casefold() for name in self.names).items():
            if count > 1:
                raise InputError(f"Electrode {name!r} is in the cap {count} times; give each its own name.")
        if not 0 < self.disc_radius < np.inf:
            raise InputError(f"The disc radius is {self.disc_radius} mm; it must be above 0.")
        if len(self.pads) not in (0, len(self.names)):
            raise InputError(
                f"Got {len(self.pads)} pads for {len(self.names)} electrodes; give one, or None, for each."
            )
        object.__setattr__(self, "pads", tuple(self.pads) if any(self.pads) else ())
        object.__setattr__(self, "names", tuple(self.names))
        object.__setattr__(self, "directions", tuple(map(tuple, (directions / lengths[:, None]).tolist())))

    @property
    def axes(self) -> np.ndarray:
        """Unit vectors to the electrodes, (electrodes, 3)."""
        return np.array(self.directions)

    def index(self, name: str) -> int:
        """The column of an electrode. Case is ignored, and T3 to T6 stand for T7, T8, P7 and P8."""
        folded = [known.casefold() for known in self.names]
        if name.strip().casefold() in folded:
            return folded.index(name.strip().casefold())
        canonical = [_canonical(known) for known in self.names]
        if _canonical(name) in canonical:
            return canonical.index(_canonical(name))
        nearest = folded.index(difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0)[0])
        raise InputError(
            f"Electrode {name!r} is not in the cap ({self.names[0]} … {self.names[-1]}). "
            f"Did you mean {self.names[nearest]!r}?"
        )

    def currents(self, by_name: Mapping[str, float]) -> np.ndarray:
        """The vector of currents, (electrodes,) in mA. An electrode left out carries none."""
        vector = np.zeros(len(self.names))
        seen: dict[int, str] = {}
        for name, current in by_name.items():
            column = self.index(name)
            if column in seen:
                raise InputError(f"{seen[column]!r} and {name!r} are the same electrode; give it once.")
            seen[column] = name
            vector[column] = current
        return vector


def grid_cap(disc_radius: float = 5.0, scalp_radius: float = SCALP_RADIUS) -> Cap:
    """The 21-electrode cap: a 5 × 5 grid of 20 mm pitch around the vertex, without its corners."""
    i, j = np.array([(i, j) for j in range(2, -3, -1) for i in range(-2, 3) if abs(i * j) < 4]).T
    return _numbered(from_angles(20 * np.hypot(i, j) / scalp_radius, np.arctan2(j, i)), disc_radius)


def ring_cap(disc_radius: float = 6.0, scalp_radius: float = SCALP_RADIUS) -> Cap:
    """The 36-electrode cap of the HingePlace code: the vertex, and rings of 6, 12 and 17 at 20, 40 and 60 mm of arc."""
    rings = {0: 1, 20: 6, 40: 12, 60: 17}
    arc, azimuth = np.array([(arc, 2 * np.pi * k / count) for arc, count in rings.items() for k in range(count)]).T
    return _numbered(from_angles(arc / scalp_radius, azimuth), disc_radius)


def _numbered(directions: np.ndarray, disc_radius: float) -> Cap:
    return Cap(tuple(f"E{k + 1}" for k in range(len(directions))), tuple(map(tuple, directions)), disc_radius)


def fit_cap(names: Sequence[str], positions: ArrayLike, disc_radius: float = 5.0) -> tuple[Cap, np.ndarray]:
    """Project measured positions, (electrodes, 3), from the centre of the sphere that fits them best.

    Returns the cap and each electrode's signed distance from that sphere, in the unit of `positions`. Positions that
    cannot fix a centre (fewer than five, or nearly in one plane) are projected from the origin.
    """
    points = np.asarray(positions, dtype=float)
    Cap(tuple(names), tuple(map(tuple, points)), disc_radius)
    arms = points - fitted_centre(points)
    radii = np.linalg.norm(arms, axis=1)
    return Cap(tuple(names), tuple(map(tuple, arms)), disc_radius), radii - radii.mean()


def fitted_centre(points: np.ndarray) -> np.ndarray:
    """The centre of the sphere that fits points best; the origin if they cannot fix one."""
    from scipy.optimize import least_squares  # slow to import, and most runs fit nothing

    middle = points.mean(axis=0)
    spread = np.linalg.svd(points - middle, compute_uv=False)
    if len(points) < 5 or spread[2] <= 0.05 * spread[0]:
        return np.zeros(3)
    scaled = (points - middle) / spread[0]

    def residuals(centre: np.ndarray) -> np.ndarray:
        radii = np.linalg.norm(scaled - centre, axis=1)
        return radii - radii.mean()

    algebraic = np.linalg.lstsq(np.c_[2 * scaled, np.ones(len(points))], (scaled**2).sum(axis=1))[0]
    return middle + spread[0] * least_squares(residuals, algebraic[:3]).x
