"""The field in the scalp, where the series needs so many degrees that it is summed once, along one meridian."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spherehead.caps import Cap
from spherehead.head import Head, Layers
from spherehead.pads import on_sphere
from spherehead.shell import from_angles
from spherehead.tiling import FINEST, tiled

DEPTH = 2.0  # mm under the surface; on the surface itself the field at a disc's rim has no bound
_RINGS, _SPOKES = (0.4, 0.7, 0.85, 1.0, 1.15, 1.35), 24  # of the points around a disc; rings in its radii
_INSETS = (-1.0, 0.0, 1.0, 2.5)  # mm, of those around a pad


class Profile(NamedTuple):
    """One disc's field on a shell, in V/m per mA, against the chord from its axis on the unit sphere."""

    shell: float
    chords: np.ndarray
    outward: np.ndarray
    away: np.ndarray

    def lead_field(self, directions: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """(directions, 3, axes), for unit vectors to points of the shell and to discs."""
        cosines = np.clip(directions @ axes.T, -1, 1)
        chords = np.sqrt(2 - 2 * cosines)
        away = np.interp(chords, self.chords, self.away) / np.maximum(np.sqrt(1 - cosines**2), 1e-6)
        outward = np.interp(chords, self.chords, self.outward) + away * cosines
        return directions[:, :, None] * outward[:, None] - axes.T * away[:, None]


@lru_cache(maxsize=8)
def profile(layers: Layers, disc_radius: float) -> Profile:
    """At DEPTH, or in the middle of a scalp that is too thin for that."""
    inner, outer = layers.radii[-2:]
    shell, polar = max(outer - DEPTH, (inner + outer) / 2), np.pi * np.linspace(0, 1, 1500) ** 2
    poles = Head(layers, Cap(("top", "bottom"), ((0, 0, 1), (0, 0, -1)), disc_radius), may_overlap=True)
    outward, away = from_angles(polar, 0 * polar), from_angles(polar + np.pi / 2, 0 * polar)
    field = poles.lead_field(shell * outward, 1e-6)[:, :, 0]
    return Profile(shell, 2 * np.sin(polar / 2), np.sum(field * outward, axis=1), np.sum(field * away, axis=1))


def scalp_field(head: Head, around: np.ndarray) -> np.ndarray:
    """The lead field, (points, 3, electrodes), at points on and beside the electrodes with these indices."""
    cap, scalp = head.cap, head.layers.radii[-1]
    directions = np.concatenate([on_sphere(cap.axes[k], _beside(cap, k), scalp) for k in around])
    total = np.zeros((len(directions), 3, len(cap.names)))
    for radius, axes, shares in tiled(cap, scalp, FINEST):
        for rows in np.array_split(np.arange(len(directions)), 1 + len(directions) * len(axes) // 500_000):
            field = profile(head.layers, radius).lead_field(directions[rows], axes)
            total[rows] += field if shares is None else field @ shares
    return total


def _beside(cap: Cap, electrode: int) -> np.ndarray:
    """Points as x + iy: its middle, and rings on both sides of its rim."""
    pad = cap.pads[electrode] if cap.pads else None
    if pad is None or pad.is_small_disc:
        turns = np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)
        return np.r_[0, np.outer(turns, _RINGS).ravel()] * (pad.reach if pad else cap.disc_radius)
    return np.concatenate(
        [[0], *(pad.rim(min(inset, min(pad.sides) / 2), 96 if pad.inner else 48) for inset in _INSETS)]
    )
