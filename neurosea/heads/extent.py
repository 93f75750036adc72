"""Where a part of the brain lies, before a head gives it points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from mrihead.masks import Mask

Move = Callable[[np.ndarray], np.ndarray]  # takes positions, (points, 3), to the head's frame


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


def read_mask(name: str, path: Path, choice: str, moved: Move) -> Extent:
    """Some voxels of a NIfTI file, by a choice that `Mask.read` takes."""
    from mrihead.masks import Mask

    return _of_mask(name, Mask.read(path, choice), moved)


def says_mni(path: Path) -> bool:
    """Whether a NIfTI file's header has the code of MNI space."""
    from mrihead.nifti import has_mni_code

    return has_mni_code(path)


def in_aal(name: str, pattern: str, moved: Move) -> Extent:
    """The regions of the AAL3 atlas whose names match a regular expression."""
    from mrihead.aal import aal_mask

    return _of_mask(name, aal_mask(pattern), moved)


def _of_mask(name: str, mask: Mask, moved: Move) -> Extent:
    marks = mask.points
    # A warp leaves the grid behind, and may stretch it, so each voxel then reaches a little past its own edge.
    extent = around(name, moved(marks), 0.6 * mask.longest_edge)
    return extent._replace(contains=mask.contains) if extent.points is marks else extent


def union(name: str, parts: Sequence[Extent]) -> Extent:
    """Of extents that have points."""

    def contains(points: np.ndarray) -> np.ndarray:
        return np.any([part.contains(points) for part in parts], axis=0)

    marks = np.concatenate([part.points for part in parts if part.points is not None])
    return around(name, marks, 0)._replace(contains=contains)
