"""Settle trials that are clearly above or below threshold without simulating them.

An estimate of each trial's drive orders the trials by their distance from threshold. Those within a margin are
simulated. The margin is calibrated on the trials at hand: it grows to twice the distance of the furthest one that the
estimate got wrong. A seeded sample from outside it is simulated as an audit, and a miss there widens it the same way.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

LEAST_MARGIN = 0.05
LEAST_SIMULATED = 48
AUDIT_SHARE = 0.004
LEAST_AUDITED = 16


def screen(drive: np.ndarray, simulate: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, dict[str, int]]:
    """Verdicts, with the shape of the estimated `drive`, and a tally of how they were reached.

    `simulate` takes a mask of trials and returns an array of that shape that holds their verdicts.
    """
    fired, done = drive > 1, np.zeros(drive.shape, bool)
    distance = np.abs(np.log(np.maximum(drive, 1e-9)))
    margin = max(LEAST_MARGIN, np.sort(distance, axis=None)[:LEAST_SIMULATED][-1])
    # The audit leans toward the margin, where a miss is likeliest, but can draw any trial.
    lots = np.random.default_rng(drive.size).exponential(size=drive.shape) * distance**2
    size = max(LEAST_AUDITED, int(AUDIT_SHARE * drive.size))
    audit = (distance > margin) & (lots <= np.sort(lots[distance > margin])[:size].max(initial=0))
    todo = (distance <= margin) | audit
    while todo.any():
        fired[todo] = simulate(todo)[todo]
        done |= todo
        margin = max(margin, 2 * distance[fired != (drive > 1)].max(initial=0))
        todo = (distance <= margin) & ~done
    misses = audit & (fired != (drive > 1))
    return fired, {"simulated": int(done.sum()), "audited": int(audit.sum()), "audit_misses": int(misses.sum())}
