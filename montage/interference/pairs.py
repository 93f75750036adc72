"""The best two pairs of electrodes.

Two pairs and the ratio of their currents fix the design, because the targets' envelope then sets its strength. So every
choice can be listed. All are judged at a few ratios on a few points, and only the leaders on ever more.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from montage.interference.beat import Beat
from montage.problem import InfeasibleError, Limits, gram
from montage.region import FeasibleRegion
from neurosea_cache import compiled

MOST_PAIRS = 3000  # that are combined
_RATIOS = (0.6, 1.0, 1 / 0.6)  # factors on the second current, at which every choice is tried
_FINER_RATIOS = tuple(np.geomspace(1 / span, span, 21) for span in (6.0, 1.2, 1.02))  # in turn, for the finalists
_STAGES = ((160, 32, 400_000), (1200, 256, 12_000))  # points elsewhere and in a target, and the choices that go on
_LAST_POINTS = 8000  # elsewhere
_FINALISTS = 300
_NEAR_LIMITS = 1.3  # the share of the limits that a choice may take at first, as another ratio may take less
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
    """The best choices, each as channels (2, electrodes) in mA that give the targets just what is asked for.

    They have the least energy within the limits. If the beat maximises, they take up the least share of the limits.
    """
    region = FeasibleRegion.within_limits(beat.problem.electrodes, limits)
    finalists = _finalists(beat, region)
    every = [finalists.channels(k, region.electrodes) for k in range(len(finalists.currents))]
    reached = [beat.reached(each).min() for each in every]
    every = [each / share for each, share in zip(every, reached, strict=True) if share > 0]
    if beat.maximises:
        if not every:
            raise InfeasibleError("No two pairs of this cap give the target an envelope. Use another cap or direction.")
        return sorted(every, key=lambda each: fullness(each, region))[:count]
    allowed = [each for each in every if fullness(each, region) <= 1 + 1e-12]
    if not allowed:
        allowed = best_pairs(replace(beat, maximises=True), limits)
        needed = fullness(allowed[0], region)
        if needed > 1 + 1e-12:
            raise _out_of_reach(beat, limits, needed)
    exact = _by_electrode(beat.problem.off_target, beat.problem.weights)
    return sorted(allowed, key=lambda channels: _energy_of(exact, channels))[:count]


class _Judge:
    """It scales choices to the envelope that is asked for and gives their cost, from a sample of the points."""

    def __init__(self, beat: Beat, region: FeasibleRegion, points: int) -> None:
        self.maximises, self.region = beat.maximises, region
        self.aims = [_by_electrode(aim) for aim in beat.aims]
        self.rest = _by_electrode(beat.sample(points))

    def scaled(self, choices: Choices, ratio: float = 1.0) -> Choices:
        currents = choices.currents * [1, ratio]
        reached = np.min([_envelopes(aim, choices.electrodes, currents, False) for aim in self.aims], axis=0)
        return Choices(choices.electrodes, currents / np.maximum(reached, 1e-15)[:, None])

    def costs(self, choices: Choices, is_strict: bool = False) -> np.ndarray:
        """A choice that passes the limits pays for that. If `is_strict`, it comes after all that do not."""
        needed = _fullness(choices, self.region)
        if self.maximises:
            return needed
        costs, near = np.full(len(needed), np.inf), needed <= _NEAR_LIMITS
        costs[near] = _envelopes(self.rest, *choices.only(near), True) * np.maximum(needed[near], 1) ** 4
        return np.where(needed > 1 - 1e-4, 1e30 * needed, costs) if is_strict else costs

    def at_best_ratio(
        self, choices: Choices, ratios: Sequence[float], is_strict: bool = False
    ) -> tuple[Choices, np.ndarray]:
        """Each choice at the best of some factors on its second current, and its cost there."""
        tried = [self.scaled(choices, ratio) for ratio in ratios]
        costs = np.array([self.costs(each, is_strict) for each in tried])
        currents = np.array([each.currents for each in tried])[costs.argmin(axis=0), np.arange(costs.shape[1])]
        return Choices(choices.electrodes, currents), costs.min(axis=0)


def _finalists(beat: Beat, region: FeasibleRegion) -> Choices:
    judges = [_Judge(beat.with_fewer_points(own), region, rest) for rest, own, _ in _STAGES]
    judges.append(_Judge(beat, region, _LAST_POINTS))
    parts, costs = zip(*(judges[0].at_best_ratio(each, _RATIOS) for each in _every_choice(beat)), strict=True)
    choices, cost = _joined(parts), np.concatenate(costs)
    for judge, (*_, count) in zip(judges[1:], _STAGES, strict=True):
        choices = judge.scaled(_leaders(choices, cost, count))
        cost = judge.costs(choices)
    choices = _leaders(choices, cost, _FINALISTS)
    for ratios in _FINER_RATIOS:
        choices = judges[-1].at_best_ratio(choices, ratios.tolist(), is_strict=True)[0]
    return choices


def _leaders(choices: Choices, costs: np.ndarray, count: int) -> Choices:
    order = np.argsort(costs, kind="stable")[:count]
    return choices.only(order[np.isfinite(costs[order])])


def _joined(parts: Sequence[Choices]) -> Choices:
    return Choices(*map(np.concatenate, zip(*parts, strict=True)))


def _energy_of(lead: np.ndarray, channels: np.ndarray) -> float:
    electrodes = np.stack([channels.argmax(axis=1), channels.argmin(axis=1)], axis=1).astype(np.int16)
    return float(_envelopes(lead, electrodes[None], channels.max(axis=1)[None], True)[0])


def fullness(channels: np.ndarray, region: FeasibleRegion) -> float:
    """The share of the limits that two channels take up at their strongest moment."""
    return max(region.fullness(channels[0] + sign * channels[1]) for sign in (1, -1))


def _by_electrode(lead_field: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    lead = np.array(lead_field.transpose(2, 1, 0), np.float32, order="C")
    return lead if weights is None else lead * np.sqrt(weights, dtype=np.float32)


def _every_choice(beat: Beat) -> Iterator[Choices]:
    """With currents that give the targets equal fields, or if the beat maximises with equal currents."""
    pairs = np.transpose(np.triu_indices(beat.problem.electrodes, 1)).astype(np.int16)

    def squares(matrix: np.ndarray) -> np.ndarray:
        first, second = pairs.T
        return np.maximum(matrix[first, first] + matrix[second, second] - 2 * matrix[first, second], 1e-30)

    strengths = np.min([squares(gram(aim, np.full(len(aim), len(aim)))) for aim in beat.aims], axis=0)
    merits = strengths if beat.maximises else strengths / squares(beat.problem.gram)
    kept = np.sort(np.argsort(-merits, kind="stable")[:MOST_PAIRS])
    currents = np.ones(len(pairs)) if beat.maximises else 1 / np.sqrt(strengths)
    both = kept[np.transpose(np.triu_indices(len(kept), 1))]
    for chunk in np.array_split(both, 1 + len(both) // _CHUNK):
        apart = chunk[(pairs[chunk[:, 0], :, None] != pairs[chunk[:, 1], None]).all(axis=(1, 2))]
        yield Choices(pairs[apart], currents[apart])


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


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _envelopes(lead: np.ndarray, electrodes: np.ndarray, currents: np.ndarray, squared: bool) -> np.ndarray:
    """The sum of half the envelope or of its square, for a lead field (electrodes, 3, points)."""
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
            square = max(b + share * (share * apart + c + c - b - b), zero)
            total += square if squared else np.sqrt(square)
        out[k] = total
    return out


def _out_of_reach(beat: Beat, limits: Limits, needed: float) -> InfeasibleError:
    wanted = beat.problem.fields[0]
    message = (
        f"No two pairs give the target an envelope of {wanted:g} V/m with I_safe = {limits.i_safe:g} mA and I_tot = "
        f"{limits.i_total:g} mA"
    )
    return InfeasibleError(
        f"{message}: the most is {0.999 * wanted / needed:.4g} V/m. Ask for that, leave out --field, or raise the "
        f"limits {needed:.3g}-fold.",
        wanted / needed,
    )
