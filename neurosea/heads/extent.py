"""Where a part of the brain lies, before a head gives it points."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Extent(NamedTuple):
    """A part of space, in mm.

    Attributes:
        centre, radius: of a ball that holds it.
        contains: takes points (points, 3) to whether each lies in it.
        points: those that mark it out, such as a mask's voxels. None if it is that whole ball.
        name: for messages.
    """

    centre: np.ndarray
    radius: float
    contains: Callable[[np.ndarray], np.ndarray]
    points: np.ndarray | None = None
    name: str = ""


def ball(centre: np.ndarray, radius: float) -> Extent:
    return Extent(centre, radius, lambda points: np.linalg.norm(points - centre, axis=1) <= radius)


def around(name: str, marks: np.ndarray, reach: float) -> Extent:
    """Whatever lies within `reach` mm of some points, along every axis."""

    def contains(points: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        return np.isfinite(KDTree(marks).query(points, p=np.inf, distance_upper_bound=reach + 1e-6)[0])

    centre = marks.mean(axis=0)
    return Extent(centre, float(np.linalg.norm(marks - centre, axis=1).max()), contains, marks, name)


def read_mask(path: Path, moved: Callable[[np.ndarray], np.ndarray]) -> Extent:
    """The voxels of a NIfTI file that are above 0. `moved` takes their positions to the head's frame."""
    from mrihead.masks import Mask

    mask = Mask.read(path)
    marks = mask.points
    # A warp leaves the grid behind, and may stretch it, so each voxel then reaches a little past its own edge.
    extent = around(str(path), moved(marks), 0.6 * mask.longest_edge)
    return extent._replace(contains=mask.contains) if extent.points is marks else extent
