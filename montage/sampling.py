"""Choosing a few points that stand for many."""

from __future__ import annotations

import numpy as np


def systematic_sample(chances: np.ndarray) -> np.ndarray:
    """The indices of the chosen points, given each one's chance from 0 to 1.

    A point is chosen where the running sum of the chances passes a whole number, so no random numbers are needed.
    """
    whole_numbers_passed = np.floor(np.cumsum(chances))
    return np.flatnonzero(np.diff(whole_numbers_passed, prepend=0))


def thinned(
    count: int, sites: np.ndarray, targets: np.ndarray, points: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The indices and new weights of about `count` points: most of those near a target or under many sites."""
    points, sites = points.astype(np.float32), sites.astype(np.float32)
    squares = np.sum(points**2, axis=1)[:, None] + np.sum(sites**2, axis=1) - 2 * points @ sites.T
    from_target = np.linalg.norm(points[:, None] - targets, axis=2).min(axis=1)
    importance = weights * np.sum(1 / (squares + 100) ** 2, axis=1) * (1 + (30 / (5 + from_target)) ** 2)
    chances = np.minimum(1, count * importance / importance.sum())
    chances = np.minimum(1, chances * count / chances.sum())
    kept = systematic_sample(chances)
    return kept, weights[kept] / chances[kept]


def off_target_points(
    points: np.ndarray, targets: list[np.ndarray], near: float, share: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Every point within `near` mm of a target's middle and a seeded share of the rest, but no target point.

    Targets are indices of points. Returns indices, and which of them are far.
    """
    far = np.all([np.linalg.norm(points - points[chosen].mean(axis=0), axis=1) > near for chosen in targets], axis=0)
    kept = ~far | (np.random.default_rng(seed).random(len(far)) < share)
    kept[np.concatenate(targets)] = False
    return np.flatnonzero(kept), far[kept]
