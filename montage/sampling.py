"""Choosing a few points that stand for many."""

from __future__ import annotations

import numpy as np


def systematic_sample(chances: np.ndarray) -> np.ndarray:
    """The indices of the chosen points, given each one's chance from 0 to 1.

    A point is chosen where the running sum of the chances passes a whole number, so no random numbers are needed.
    """
    whole_numbers_passed = np.floor(np.cumsum(chances))
    return np.flatnonzero(np.diff(whole_numbers_passed, prepend=0))
