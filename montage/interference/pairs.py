"""The best two pairs of electrodes.

Two pairs, and the direction in which they are to modulate the target, fix both currents: each gives half of the
envelope along it. So every choice can be listed. All are judged on a few points, and only the leaders on ever more.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numba
import numpy as np

from montage.interference.envelope import Beat
from montage.problem import InfeasibleError, Limits
from montage.region import FeasibleRegion

BLENDS = (0.0, 0.25, 0.5, 0.75, 1.0)  # where that direction is tried, between those of the two fields
_FINE_BLENDS, _FINALISTS = np.linspace(0, 1, 41).tolist(), 300  # and then, for so many choices
MOST_PAIRS = 3000  # that are combined
_STAGES = ((160, 400_000), (1200, 12_000), (8000, 400))  # points, and the choices that then go on
_CHUNK = 500_000  # choices


class Choices(NamedTuple):
    """Electrodes, (choices, 2, 2), as each channel's anode and cathode, and the channels' mA, (choices, 2)."""

    electrodes: np.ndarray
    currents: np.ndarray

    def only(self, kept: np.ndarray) -> Choices:
        return Choices(self.electrodes[kept], self.currents[kept])

    def channels(self, k: int, count: int) -> np.ndarray:
        channels = np.zeros((2, count))
        channels[[[0], [1]], self.electrodes[k]] = self.currents[k][:, None] * [1, -1]
        return channels


def best_pairs(beat: Beat, limits: Limits, count: int = 1) -> list[np.ndarray]:
    """The best choices, each as channels (2, electrodes) in mA, from the least energy up."""
    region = FeasibleRegion.within_limits(beat.problem.electrodes, limits)
    first_points, parts, costs, least_needed = _by_electrode(beat.sample(_STAGES[0][0])), [], [], np.inf
    for choices in _every_choice(beat):
        needed = _fullness(choices, region)
        least_needed = min(least_needed, needed.min(initial=np.inf))
        parts.append(choices.only(needed <= 1))
        costs.append(_energies(first_points, *parts[-1]))
    if not sum(map(len, costs)):
        raise _out_of_reach(beat, limits, least_needed)
    choices, energies = _joined(parts), np.concatenate(costs)
    for (_, kept), (points, _) in zip(_STAGES, _STAGES[1:], strict=False):
        choices = choices.only(np.argsort(energies, kind="stable")[:kept])
        energies = _energies(_by_electrode(beat.sample(points)), *choices)
    if not all(beat.directed):
        finalists = np.unique(choices.electrodes[np.argsort(energies)[:_FINALISTS]], axis=0)
        finer = _joined(list(_with_currents(beat, finalists, _FINE_BLENDS)))
        finer = finer.only(_fullness(finer, region) <= 1)
        choices = _joined([choices, finer])
        energies = np.r_[energies, _energies(_by_electrode(beat.sample(_STAGES[-1][0])), *finer)]
    every = (choices.channels(k, region.electrodes) for k in np.argsort(energies, kind="stable"))
    allowed = list(itertools.islice((each for each in every if fullness(each, region) <= 1 + 1e-12), _STAGES[-1][1]))
    if not allowed:
        raise _out_of_reach(beat, limits, np.inf)
    exact = _by_electrode(beat.problem.off_target, beat.problem.weights)
    best: dict[bytes, np.ndarray] = {}  # for each choice of electrodes
    for channels in sorted(allowed, key=lambda channels: _energy_of(exact, channels)):
        best.setdefault((channels != 0).tobytes(), channels)
    return list(best.values())[:count]


def _joined(parts: list[Choices]) -> Choices:
    return Choices(*map(np.concatenate, zip(*parts, strict=True)))


def _energy_of(lead: np.ndarray, channels: np.ndarray) -> float:
    electrodes = np.stack([channels.argmax(axis=1), channels.argmin(axis=1)], axis=1).astype(np.int16)
    return float(_energies(lead, electrodes[None], channels.max(axis=1)[None])[0])


def fullness(channels: np.ndarray, region: FeasibleRegion) -> float:
    """The share of the limits that two channels take up at their strongest moment."""
    return max(region.fullness(channels[0] + sign * channels[1]) for sign in (1, -1))


def _by_electrode(lead_field: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    lead = np.array(lead_field.transpose(2, 1, 0), np.float32, order="C")
    return lead if weights is None else lead * np.sqrt(weights, dtype=np.float32)


def _every_choice(beat: Beat) -> Iterator[Choices]:
    pairs, aims = np.transpose(np.triu_indices(beat.problem.electrodes, 1)).astype(np.int16), beat.aims
    if len(pairs) > MOST_PAIRS:  # those that reach the targets with the least energy of their own
        (i, j), gram = pairs.T, beat.problem.gram
        weakest = np.min([np.sum((aim[:, i] - aim[:, j]) ** 2, axis=0) for aim in aims], axis=0)
        pairs = pairs[np.argsort(-weakest / (gram[i, i] + gram[j, j] - 2 * gram[i, j]), kind="stable")[:MOST_PAIRS]]
    both = np.transpose(np.triu_indices(len(pairs), 1))
    for chunk in np.array_split(both, 1 + len(both) // _CHUNK):
        apart = (pairs[chunk[:, 0], :, None] != pairs[chunk[:, 1], None]).all(axis=(1, 2))
        yield from _with_currents(beat, pairs[chunk[apart]], BLENDS)


def _with_currents(beat: Beat, electrodes: np.ndarray, blends: Sequence[float]) -> Iterator[Choices]:
    """For each direction that is tried, the currents with which every target gets at least its envelope."""
    fields = [aim.T[electrodes[..., 0]] - aim.T[electrodes[..., 1]] for aim in beat.aims]
    sizes = [np.linalg.norm(own, axis=2) + 1e-100 for own in fields]
    angles = [
        np.arccos(np.minimum(np.abs(np.einsum("pc,pc->p", own[:, 0], own[:, 1])) / size.prod(axis=1), 1))
        for own, size in zip(fields, sizes, strict=True)
    ]
    for blend in (0.5,) if all(beat.directed) else blends:
        along = [size * np.cos(np.outer(angle, [blend, 1 - blend])) for size, angle in zip(sizes, angles, strict=True)]
        yield Choices(electrodes, 1 / np.maximum(np.min(along, axis=0), 1e-30))


def _fullness(choices: Choices, region: FeasibleRegion) -> np.ndarray:
    """As `fullness`, for many choices; the peak is only that of each pair alone."""
    electrodes, currents = choices
    needed = np.maximum(currents.max(axis=1) / region.i_safe, currents.sum(axis=1) / region.i_total)
    for matrix, _, radius in region.cones:
        gram, (a, b, c, d) = matrix.T @ matrix / radius**2, electrodes.reshape(-1, 4).T
        own = (gram[a, a] + gram[b, b] - 2 * gram[a, b], gram[c, c] + gram[d, d] - 2 * gram[c, d])
        shared = np.abs(gram[a, c] - gram[a, d] - gram[b, c] + gram[b, d]) * currents.prod(axis=1)
        needed = np.maximum(needed, np.sqrt(np.sum(np.transpose(own) * currents**2, axis=1) + 2 * shared))
    if region.peak:
        pair_peaks = region.peak.of_pairs[electrodes[..., 0], electrodes[..., 1]]
        needed = np.maximum(needed, (pair_peaks * currents).max(axis=1))
    return needed


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _energies(lead: np.ndarray, electrodes: np.ndarray, currents: np.ndarray) -> np.ndarray:
    """A quarter of Σ envelope², for a lead field (electrodes, 3, points)."""
    out, zero, one = np.empty(len(currents)), np.float32(0), np.float32(1)
    for k in range(len(currents)):
        p, q = lead[electrodes[k, 0, 0]], lead[electrodes[k, 0, 1]]
        r, s = lead[electrodes[k, 1, 0]], lead[electrodes[k, 1, 1]]
        first, second, total = np.float32(currents[k, 0]), np.float32(currents[k, 1]), zero
        for i in range(lead.shape[2]):
            x, y, z = first * (p[0, i] - q[0, i]), first * (p[1, i] - q[1, i]), first * (p[2, i] - q[2, i])
            u, v, w = second * (r[0, i] - s[0, i]), second * (r[1, i] - s[1, i]), second * (r[2, i] - s[2, i])
            a, b, c = x * x + y * y + z * z, u * u + v * v + w * w, abs(x * u + y * v + z * w)
            apart = a + b - c - c
            share = min(max((b - c) / (abs(apart) + np.float32(1e-30)), zero), one)
            total += b + share * (share * apart + c + c - b - b)
        out[k] = total
    return out


def _out_of_reach(beat: Beat, limits: Limits, needed: float) -> InfeasibleError:
    wanted = beat.problem.fields[0]
    message = (
        f"No two pairs give the target an envelope of {wanted:g} V/m with I_safe = {limits.i_safe:g} mA and I_tot = "
        f"{limits.i_total:g} mA"
    )
    if not np.isfinite(needed):
        return InfeasibleError(f"{message} and the other limits. Loosen them, or ask for less.")
    return InfeasibleError(
        f"{message}: the most is {0.999 * wanted / needed:.4g} V/m. Ask for that, or raise the limits "
        f"{needed:.3g}-fold.",
        wanted / needed,
    )
