"""The envelope of two fields that beat, each (..., components) in V/m.

At its largest it is the most of 2 min(|E₁·n|, |E₂·n|) over unit n (Grossman et al. 2017). With E₂'s sign taken so
that the two make an acute angle, that is twice the distance from the origin to the line between their tips.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_GOLDEN = (np.sqrt(5) - 1) / 2
_SECTIONS = 24


class Nearest(NamedTuple):
    """That line's nearest point, and the factors on the two fields that give it."""

    point: np.ndarray
    first: np.ndarray
    second: np.ndarray


def nearest(first: np.ndarray, second: np.ndarray) -> Nearest:
    sign = np.where(np.sum(first * second, axis=-1, keepdims=True) >= 0, 1.0, -1.0)
    start = sign * second
    along = first - start
    share = -np.sum(start * along, axis=-1, keepdims=True) / (np.sum(along**2, axis=-1, keepdims=True) + 1e-300)
    share = np.clip(share, 0, 1)
    return Nearest(start + share * along, share, sign * (1 - share))


def envelope(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """At its largest over all directions. Fields with phases are complex, and have three components."""
    if np.iscomplexobj(first) or np.iscomplexobj(second):
        return _of_ellipses(first, second)
    return 2 * np.linalg.norm(nearest(first, second).point, axis=-1)


def _of_ellipses(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A phasor's squared amplitude along n is a quadratic form in n.

    In three dimensions the most of the lesser of two such forms is the least, over their blends, of a blend's largest
    eigenvalue (Brickman 1961). That is convex in the blend, so a golden-section search finds it.
    """
    one, other = (np.real(each[..., None] * each[..., None, :].conj()).astype(float) for each in (first, second))

    def largest(share: np.ndarray) -> np.ndarray:
        return _largest_eigenvalue(other + share[..., None, None] * (one - other))

    far, best = np.zeros(first.shape[:-1]), np.full(first.shape[:-1], _GOLDEN)
    near, least = np.ones(first.shape[:-1]), largest(best)
    for _ in range(_SECTIONS):  # the best share so far lies between the two ends, and closer to `near`
        trial = far + _GOLDEN * (best - far)
        value = largest(trial)
        is_better = value < least
        far, near = np.where(is_better, far, near), np.where(is_better, best, trial)
        best, least = np.where(is_better, trial, best), np.minimum(value, least)
    ends = np.minimum(_largest_eigenvalue(one), _largest_eigenvalue(other))
    return 2 * np.sqrt(np.maximum(np.minimum(least, ends), 0))


def _largest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """Of symmetric matrices (..., 3, 3), by the cubic's trigonometric solution, which is far faster than LAPACK."""
    (a, d, e), (_, b, f), (_, _, c) = np.moveaxis(matrices, (-2, -1), (0, 1))
    mean = (a + b + c) / 3
    a, b, c = a - mean, b - mean, c - mean
    spread = np.sqrt((a * a + b * b + c * c) / 6 + (d * d + e * e + f * f) / 3)
    determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
    return mean + 2 * spread * np.cos(np.arccos(np.clip(determinant / (2 * spread**3 + 1e-300), -1, 1)) / 3)


def envelope_along(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The depth of modulation of two channels' components along one direction."""
    return 2 * np.minimum(np.abs(first), np.abs(second))
