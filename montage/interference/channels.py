"""Two channels for an envelope: as pairs, or as arrays that start from those."""

from __future__ import annotations

import numpy as np

from montage.interference.arrays import best_arrays, tidied
from montage.interference.beat import Beat
from montage.interference.pairs import best_pairs, fullness
from montage.problem import InfeasibleError, Limits
from montage.region import FeasibleRegion

_STARTS = 3  # choices of pairs from which arrays are sought


def design_channels(beat: Beat, limits: Limits, arrays: bool, start: np.ndarray | None = None) -> np.ndarray:
    """(2, electrodes) in mA. `start` are arrays that are nearly the design already."""
    return _at_full_strength(_best_channels(beat, limits, arrays, start), beat, limits)


def _at_full_strength(channels: np.ndarray, beat: Beat, limits: Limits) -> np.ndarray:
    """If the beat maximises, scaled until they meet a limit."""
    if not beat.maximises:
        return channels
    return channels / (fullness(channels, FeasibleRegion.within_limits(channels.shape[1], limits)) * (1 + 1e-12))


def _best_channels(beat: Beat, limits: Limits, arrays: bool, start: np.ndarray | None) -> np.ndarray:
    if not arrays:
        return best_pairs(beat, limits)[0]
    starts = [tidied(start, beat)] if start is not None and beat.reached(start).min() > 0 else []
    try:
        starts += best_pairs(beat, limits, _STARTS)
    except InfeasibleError as error:
        starts += within_wider_limits(beat, limits, error, 1.5)
        if (found := best_arrays(beat, limits, starts)) is None:
            error.args = (f"No arrays were found that will do. {error}",)
            raise
        return found
    found = best_arrays(beat, limits, starts)
    assert found is not None
    return found


def within_wider_limits(beat: Beat, limits: Limits, error: InfeasibleError, headroom: float) -> list[np.ndarray]:
    """Where no pairs are strong enough, the best with `headroom` times the least currents that would be."""
    wider = headroom * beat.problem.fields[0] / error.max_field if error.max_field else 1e3
    return best_pairs(beat, Limits(wider * limits.i_safe, wider * limits.i_total), _STARTS)


def first_channels(beat: Beat, limits: Limits, count: int) -> list[np.ndarray]:
    """Starts for placing at most `count` electrodes. They may pass the limits, which moving them can mend."""
    try:
        pairs = best_pairs(beat, limits, _STARTS)
    except InfeasibleError as error:
        pairs = within_wider_limits(beat, limits, error, 1.1)
    if count > 4:
        few = Limits(limits.i_safe, limits.i_total, limits.l2, count)
        pairs = [pair if (found := best_arrays(beat, few, [pair])) is None else found for pair in pairs]
    return [_at_full_strength(each, beat, limits) for each in pairs]
