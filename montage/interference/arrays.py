"""Two arrays of electrodes, from two pairs. No electrode is in both, as a stimulator's channels must be isolated.

With each point's nearest point of `envelope` held at its factors, the energy is a quadratic that lies above the true
one. So each step is a quadratic program, and descends.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from montage.interference.envelope import Beat, nearest
from montage.interference.pairs import fullness
from montage.peak import Peak
from montage.problem import Limits, SolverError
from montage.region import Empty, FeasibleRegion

_POINTS, _STEPS, _ROUNDS = 5000, 15, 4
_IDLE = 1e-3  # of the largest current


def best_arrays(beat: Beat, limits: Limits, starts: Sequence[np.ndarray]) -> np.ndarray | None:
    """A local optimum, as channels (2, electrodes), that is never worse than a start within the limits.

    None if there is no such start, and none was reached.
    """
    region, lead, gram = (
        FeasibleRegion.within_limits(beat.problem.electrodes, limits),
        beat.sample(_POINTS),
        beat.problem.gram,
    )
    unlike = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
    found = list(starts)
    for start in starts:
        to_first, to_second = (unlike[:, channel != 0].min(axis=1) for channel in start)
        in_second, channels = to_second < to_first, start
        for _ in range(_ROUNDS):
            channels = _descended(beat, lead, region, channels, in_second)
            in_second ^= np.abs(channels).sum(axis=0) < _IDLE * np.abs(channels).max()
        if limits.max_active is not None:
            channels = _fewer(beat, lead, region, channels, limits.max_active)
        found.append(channels)
    allowed = [
        each
        for each in found
        if fullness(each, region) <= 1 + 1e-12 and np.count_nonzero(each) <= (limits.max_active or np.inf)
    ]
    return min(allowed, key=beat.energy, default=None)


def _fewer(beat: Beat, lead: np.ndarray, region: FeasibleRegion, channels: np.ndarray, most: int) -> np.ndarray:
    """Drop the weakest, a few at a time, but never a channel's strongest anode or cathode."""
    count = region.electrodes
    while count > most:
        strength = np.abs(channels).sum(axis=0)
        strength[[*channels.argmax(axis=1), *channels.argmin(axis=1)]] = np.inf
        count = most + (count - most) // 2
        fewer = replace(region, off=frozenset(np.argsort(-strength, kind="stable")[count:].tolist()))
        channels = _descended(beat, lead, fewer, channels, np.abs(channels[1]) > np.abs(channels[0]))
    return channels


def _descended(
    beat: Beat, lead: np.ndarray, region: FeasibleRegion, channels: np.ndarray, in_second: np.ndarray
) -> np.ndarray:
    """The unknown is each electrode's current in its own channel."""
    members, flipped = np.array([~in_second, in_second], float), np.where(in_second, -1.0, 1.0)
    both = replace(region, cones=(*region.cones, *((m * flipped, a, c) for m, a, c in region.cones)))
    both = replace(both, peak=region.peak and Peak(np.r_[region.peak.rows, region.peak.rows * flipped], 1.0))
    both = replace(both.fixing(members[:1], np.zeros(1)), typical=float(np.abs(channels).max()))
    least = np.inf
    for _ in range(_STEPS):
        _, first, second = nearest(*(lead @ each for each in channels))
        rows = (lead * (np.c_[first, second] @ members)[:, None]).reshape(-1, region.electrodes)
        aims = (members * beat.rows(channels)).reshape(-1, region.electrodes)
        try:
            currents = both.bounding(-aims, np.full(len(aims), -1 - 1e-6)).minimise(rows.T @ rows)
        except (Empty, SolverError):
            break
        moved = tidied(currents * members, beat)
        energy = np.sum(nearest(*(lead @ each for each in moved)).point ** 2)
        if energy < least:
            channels = moved
        if energy > least * (1 - 1e-3):
            break
        least = energy
    return channels


def tidied(channels: np.ndarray, beat: Beat) -> np.ndarray:
    """Without the solver's round-off, and at just the envelope that was asked for."""
    channels = np.where(np.abs(channels) > 1e-7 * np.abs(channels).max(), channels, 0)
    sizes = np.abs(channels)
    channels -= channels.sum(axis=1, keepdims=True) * sizes / (sizes.sum(axis=1, keepdims=True) + 1e-300)
    return channels / beat.reached(channels).min()
