"""Two arrays of electrodes, from two pairs. No electrode is in both, as a stimulator's channels must be isolated.

With each point's nearest point of `envelope` held at its factors, the energy is a quadratic that lies above the true
one. So each step is a quadratic program, and descends. For the strongest envelope, each step is a linear program.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from montage.interference.beat import Beat, each_channel, lesser_channel
from montage.interference.envelope import nearest
from montage.interference.pairs import fullness
from montage.peak import Peak
from montage.problem import Limits, SolverError
from montage.region import Empty, FeasibleRegion

_POINTS, _STEPS, _ROUNDS = 5000, 15, 4
_CUTS = 12  # that are added in one step, at most
_CUT_MARGIN = 2e-3  # by which a cut overshoots, so that a few of them are enough
_TARGET_POINTS = 200  # in a linear program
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
    found = [each for each in found if np.count_nonzero(each) <= (limits.max_active or np.inf)]
    if beat.maximises:
        return min(found, key=lambda each: fullness(each, region), default=None)
    return min((each for each in found if fullness(each, region) <= 1 + 1e-12), key=beat.energy, default=None)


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
    both = both.fixing(members[:1], np.zeros(1))
    least, pulls = np.inf, np.ones(len(beat.aims))
    for _ in range(_STEPS):
        try:
            if beat.maximises:
                pulls /= beat.reached(channels) / beat.reached(channels).mean()  # toward whichever target is behind
                moved = tidied(_strongest_step(beat, both, channels, members, pulls) * members, beat)
                cost = fullness(moved, region)
            else:
                moved = tidied(_sparing_step(beat, lead, both, channels, members) * members, beat)
                cost = np.sum(nearest(*(lead @ each for each in moved)).point ** 2)
        except (Empty, SolverError):
            break
        if cost < least:
            channels = moved
        if not cost <= least * (1 - 1e-3):
            break
        least = cost
    return channels


def _sparing_step(
    beat: Beat, lead: np.ndarray, region: FeasibleRegion, channels: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The sum of each point's lesser share must be 1. That is met by cuts: each holds one choice of the lesser."""
    _, first, second = nearest(*(lead @ each for each in channels))
    rows = (lead * (np.c_[first, second] @ members)[:, None]).reshape(-1, region.electrodes)
    hessian, shares = rows.T @ rows, beat.shares(channels)

    def holding(region: FeasibleRegion, cuts: np.ndarray, level: float) -> FeasibleRegion:
        return region.bounding(-np.sum(cuts * members, axis=1), np.full(len(cuts), -level))

    region = replace(region, typical=float(np.abs(channels).max()))
    region = holding(region, np.concatenate([each_channel(own) for own in shares]), 1 + 1e-6)
    currents = region.minimise(hessian)
    for _ in range(_CUTS):
        cuts = np.array([lesser_channel(own, currents * members) for own in shares])
        is_short = np.sum(cuts * members * currents, axis=(1, 2)) < 1
        if not is_short.any():
            break
        region = holding(region, cuts[is_short], 1 + _CUT_MARGIN)
        currents = region.minimise(hessian)
    return currents


def _strongest_step(
    beat: Beat, region: FeasibleRegion, channels: np.ndarray, members: np.ndarray, pulls: np.ndarray
) -> np.ndarray:
    """The lesser of two shares is the first, less a ramp of their difference. `pulls` weigh the targets."""
    by_target = beat.with_fewer_points(_TARGET_POINTS).shares(channels)
    shares = np.concatenate([pull * own for pull, own in zip(pulls, by_target, strict=True)]) * members
    count = len(shares)
    return region.minimise_ramps(
        -shares[:, 0].sum(axis=0), shares[:, 0] - shares[:, 1], np.zeros(count), np.ones(count)
    )


def tidied(channels: np.ndarray, beat: Beat) -> np.ndarray:
    """Without the solver's round-off, and at just the envelope that was asked for."""
    channels = np.where(np.abs(channels) > 1e-6 * np.abs(channels).max(), channels, 0)
    sizes = np.abs(channels)
    channels -= channels.sum(axis=1, keepdims=True) * sizes / (sizes.sum(axis=1, keepdims=True) + 1e-300)
    reached = beat.reached(channels).min()
    if not reached > 0:
        raise Empty
    return channels / reached
