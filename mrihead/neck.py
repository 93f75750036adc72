"""The lowest cut of a head, through which current leaves for a return on the body."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

_FLAT = 2000.0  # mm² of skin in one plane that show a cut, which may be tilted
_LEAST = 4000.0  # mm² through which the current leaves, at least
_STEEPEST = 0.7  # the cosine of a cut's tilt
_MOST_POINTS = 20_000


@dataclass(frozen=True)
class LowestCut:
    """The shape of an electrode that is that cut. Its repr is part of its name in the cache."""


def on_lowest_cut(skin: np.ndarray, face: float) -> np.ndarray:
    """Which of the skin's outer voxels, (voxels, 3) in mm with faces of `face` mm², lie on it.

    Where the head has no flat cut, they are its lowest 40 cm².
    """
    step, edge = 1 + len(skin) // _MOST_POINTS, np.sqrt(face)
    planes = ConvexHull(skin[::step], qhull_options="QJ").equations
    planes = planes[planes[:, 2] < -_STEEPEST]
    areas = [np.count_nonzero(skin[::step] @ plane[:3] + plane[3] > -edge) * step * face for plane in planes]
    down = planes[np.argmax(areas), :3] if max(areas, default=0) >= _FLAT else np.array([0, 0, -1.0])
    heights = -skin @ down
    enough = np.sort(heights)[min(int(_LEAST / face), len(skin) // 10)]
    return heights <= max(enough + edge / 100, heights.min() + 0.99 * edge)
