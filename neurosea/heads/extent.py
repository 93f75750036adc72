"""Where a part of the brain lies, before a head gives it points."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurosea.notes import note
from neurosea_errors import InputError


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
    from mrihead.nifti import read_volume

    values, affine = read_volume(path)
    chosen = values > 0
    if not chosen.any():
        raise InputError(f"{path}: no voxel of this mask is above 0. Mark the target in it.")
    low, high = values[chosen].min(), values[chosen].max()
    if low < 0.99 * high:
        note(f"{path} holds values from {low:g} to {high:g}. Every voxel above 0 counts, and all count alike.")

    def contains(points: np.ndarray) -> np.ndarray:
        voxels = np.rint((points - affine[:3, 3]) @ np.linalg.inv(affine[:3, :3]).T).astype(int)
        inside = ((voxels >= 0) & (voxels < chosen.shape)).all(axis=1)
        inside[inside] = chosen[tuple(voxels[inside].T)]
        return inside

    marks = np.argwhere(chosen) @ affine[:3, :3].T + affine[:3, 3]
    # A warp leaves the grid behind, and may stretch it, so each voxel then reaches a little past its own edge.
    extent = around(str(path), moved(marks), 0.6 * np.linalg.norm(affine[:3, :3], axis=0).max())
    return extent._replace(contains=contains) if extent.points is marks else extent
