"""Whether a brain lies where the MNI152 brain does."""

from __future__ import annotations

import numpy as np

# The 1st and 99th percentiles of the template brain's x, y and z, and its centroid, in mm.
_EXTENT = np.array([[-64.0, -95.0, -56.0], [64.0, 63.0, 72.0]])
_CENTROID = np.array([0.0, -21.9, 9.7])
_EXTENT_WITHIN, _CENTROID_WITHIN = 6.0, 4.0  # mm
# Those of fsaverage, as MNE gives them.
LANDMARKS = {
    "nasion": (1.5, 85.7, -35.3),
    "lpa": (-82.1, -29.3, -41.1),
    "rpa": (83.5, -28.5, -40.8),
    "inion": (3.5, -117.4, -39.9),
}


def _extent(brain: np.ndarray) -> np.ndarray:
    return np.percentile(brain, [1, 99], axis=0)


def is_in_mni(brain: np.ndarray) -> bool:
    """For points, (points, 3) in mm, that fill a brain evenly."""
    near_centroid = np.abs(brain.mean(axis=0) - _CENTROID).max() <= _CENTROID_WITHIN
    return bool(near_centroid and np.abs(_extent(brain) - _EXTENT).max() <= _EXTENT_WITHIN)


def size_against_mni(brain: np.ndarray) -> np.ndarray:
    """A brain's width, length and height, as shares of the template's."""
    return np.ptp(_extent(brain), axis=0) / np.ptp(_EXTENT, axis=0)


def from_mni(positions: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """MNI positions, shifted and stretched as the template's brain would be to fill this one's extent."""
    return _extent(brain).mean(axis=0) + (positions - _EXTENT.mean(axis=0)) * size_against_mni(brain)
