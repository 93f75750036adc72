"""Pads as sums of discs, for which the series is known."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spherehead.caps import Cap
from spherehead.pads import on_sphere

FINER_WITHIN = (10.0, 5.0)  # mm under the scalp, within which a rectangle needs the next finer tiles
FINEST = len(FINER_WITHIN)
_SPACINGS, _RADII = (7.0, 3.2, 1.5), (0.1, 0.1, 0.85)  # mm, of the tiles at each fineness


class Tiles(NamedTuple):
    """Discs of one radius. `shares`, (discs, electrodes), is None if the discs are the electrodes themselves."""

    radius: float
    axes: np.ndarray
    shares: np.ndarray | None


@lru_cache(maxsize=8)
def tiled(cap: Cap, scalp: float, fineness: int) -> list[Tiles]:
    """All of a cap's electrodes, on a scalp of this radius."""
    if not cap.pads:
        return [Tiles(cap.disc_radius, cap.axes, None)]
    by_radius: dict[float, list[tuple[np.ndarray, np.ndarray]]] = {}
    for axis, pad, column in zip(cap.axes, cap.pads, np.eye(len(cap.names)), strict=True):
        if pad and pad.inner:  # a disc, less the disc of its hole at the same current density
            whole, hole = (1 - np.cos(diameter / 2 / scalp) for diameter in (pad.width, pad.inner))
            for diameter, area in ((pad.width, whole), (pad.inner, -hole)):
                by_radius.setdefault(diameter / 2, []).append((axis[None], column[None] * area / (whole - hole)))
            continue
        if pad is None or pad.length is None:
            by_radius.setdefault(pad.width / 2 if pad else cap.disc_radius, []).append((axis[None], column[None]))
            continue
        points, weights = pad.tiles(_SPACINGS[fineness], even=fineness == FINEST)
        weights = weights * np.sinc(np.abs(points) / scalp / np.pi)  # the sphere has less area than its flat map
        shares = np.outer(weights / weights.sum(), column)
        by_radius.setdefault(_RADII[fineness], []).append((on_sphere(axis, points, scalp), shares))
    return [Tiles(radius, *map(np.concatenate, zip(*own, strict=True))) for radius, own in by_radius.items()]
