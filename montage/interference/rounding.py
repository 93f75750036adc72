"""Two channels in a stimulator's steps."""

from __future__ import annotations

import numpy as np

from montage.interference.beat import Beat
from montage.interference.envelope import nearest
from montage.interference.pairs import fullness
from montage.problem import Limits, Target
from montage.region import FeasibleRegion
from montage.rounding import round_currents
from neurosea_errors import InputError

_SHRINKINGS = (1.0, 0.99, 0.97, 0.94, 0.9, 0.8)  # factors on the currents, tried in turn


def round_channels(channels: np.ndarray, step: float, beat: Beat, limits: Limits) -> np.ndarray:
    """mA (2, electrodes) in whole steps: each within its share of the total, and weaker if a limit needs that."""
    region, totals = FeasibleRegion.within_limits(channels.shape[1], limits), np.abs(channels).sum(axis=1)
    aims = []
    for target, directed, aim in zip(beat.problem.targets, beat.directed, beat.aims, strict=True):
        along = target.direction if directed else nearest(aim @ channels[0], aim @ channels[1]).point + 1e-30
        aims.append(Target(target.lead_field, along, target.field, target.weights))
    problem = beat.problem.aimed(aims)
    own_limits = [Limits(limits.i_safe, limits.i_total * total / totals.sum()) for total in totals]
    for shrink in _SHRINKINGS:
        rounded = np.array(
            [round_currents(shrink * each, step, problem, own) for each, own in zip(channels, own_limits, strict=True)]
        )
        if fullness(rounded, region) <= 1 + 1e-12:
            return rounded
    raise InputError(f"No two channels in steps of {step:g} mA near the design keep every limit. Use a smaller step.")
