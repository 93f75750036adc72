"""Two sets of verdicts on the same cells."""

from __future__ import annotations

import numpy as np

_RESAMPLES = 2000


def paired_decrease(
    reference: np.ndarray, fired: np.ndarray, rng: np.random.Generator, areas: np.ndarray | None = None
) -> tuple[float, float, float] | None:
    """The decrease in percent in the cells or their area that fire, and its 95% interval. None if none fired before.

    The bootstrap is paired, and resamples cells within each stratum of equal area. A cell is one of four kinds (it
    fires under both, either or neither), so a resample is one multinomial draw.
    """
    if not reference.any():
        return None
    areas = np.ones(len(fired)) if areas is None else areas
    totals = np.zeros((_RESAMPLES, 4))
    for area in np.unique(areas):
        kinds = np.bincount((2 * reference + fired)[areas == area], minlength=4)
        totals += area * rng.multinomial(kinds.sum(), kinds / kinds.sum(), _RESAMPLES)
    before, after = totals[:, 2] + totals[:, 3], totals[:, 1] + totals[:, 3]
    low, high = np.percentile(100 * (1 - after[before > 0] / before[before > 0]), [2.5, 97.5])
    return 100 * (1 - (fired @ areas) / (reference @ areas)), low, high
