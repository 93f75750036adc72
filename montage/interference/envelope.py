"""The envelope of two fields that beat, each (..., components) in V/m.

At its largest it is the most of 2 min(|E₁·n|, |E₂·n|) over unit n (Grossman et al. 2017). With E₂'s sign taken so
that the two make an acute angle, that is twice the distance from the origin to the line between their tips.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from montage.problem import Problem, Target
from montage.sampling import systematic_sample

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
        is_better = (value := largest(trial)) < least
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


@dataclass(frozen=True, eq=False)
class Beat:
    """What two channels are asked for.

    Attributes:
        problem: its off-target lead field has three components, and its fields are the targets' envelopes.
        directed: for each target, whether its envelope counts along its direction, or else at its largest.
    """

    problem: Problem
    directed: tuple[bool, ...]

    @cached_property
    def aims(self) -> list[np.ndarray]:
        """For each target, (components, electrodes): its mean field, as a share of half the envelope asked for."""
        return [
            2 / target.field * (target.row[None] if directed else np.average(target.lead_field, 0, target.weights))
            for target, directed in zip(self.problem.targets, self.directed, strict=True)
        ]

    def reached(self, channels: np.ndarray) -> np.ndarray:
        """Each target's envelope under channels (2, electrodes), as a share of the one asked for."""
        return np.array([envelope(*(channels @ aim.T)) / 2 for aim in self.aims])

    def rows(self, channels: np.ndarray) -> np.ndarray:
        """(targets, 2, electrodes): each channel's share, along the direction of the target's largest envelope."""
        rows = []
        for aim in self.aims:
            point = nearest(*(fields := channels @ aim.T)).point
            along = point / (np.linalg.norm(point) + 1e-300)
            rows.append((along @ aim) * np.sign(fields @ along)[:, None])
        return np.array(rows)

    def on(self, kept: np.ndarray) -> Beat:
        """For only some of the electrodes."""
        targets = [Target(t.lead_field[..., kept], t.direction, t.field, t.weights) for t in self.problem.targets]
        return Beat(Problem(targets, self.problem.off_target[..., kept], self.problem.weights), self.directed)

    def energy(self, channels: np.ndarray) -> float:
        """Σ w envelope² over the off-target points."""
        return float(self.problem.weights @ envelope(*(self.problem.off_target @ each for each in channels)) ** 2)

    def sample(self, count: int) -> np.ndarray:
        """About `count` off-target points, (points, 3, electrodes), scaled by their weights so that they stand for all.

        Those where electrodes give strong fields are favoured.
        """
        lead, weights = self.problem.off_target, self.problem.weights
        importance = weights * np.sqrt(
            np.einsum("pcn,pcn->p", lead, lead) - np.sum(lead.sum(axis=2) ** 2, axis=1) / lead.shape[2] + 1e-12
        )
        chances = np.minimum(1, count * importance / importance.sum())
        kept = systematic_sample(chances)
        return lead[kept] * np.sqrt(weights[kept] / chances[kept])[:, None, None]
