"""Parts of the brain as a user describes them: a ball, a NIfTI mask or a region of an atlas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from neurosea.notes import note
from neurosea_errors import InputError


@dataclass(frozen=True, eq=False)
class Ball:
    """In mm."""

    centre: np.ndarray
    radius: float

    def contains(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - self.centre, axis=1) <= self.radius


@dataclass(frozen=True, eq=False)
class Cloud:
    """Whatever lies within `reach` mm of some points along every axis: a mask's voxels, or an atlas's region."""

    name: str
    points: np.ndarray
    reach: float

    @cached_property
    def centre(self) -> np.ndarray:
        return self.points.mean(axis=0)

    @cached_property
    def radius(self) -> float:
        """Of the ball about the centre that holds it."""
        return float(np.linalg.norm(self.points - self.centre, axis=1).max())

    def contains(self, points: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        return np.isfinite(KDTree(self.points).query(points, p=np.inf, distance_upper_bound=self.reach + 1e-6)[0])


@dataclass(frozen=True, eq=False)
class Mask(Cloud):
    """The chosen voxels of an image, and its affine from voxel indices to mm."""

    chosen: np.ndarray
    affine: np.ndarray

    def contains(self, points: np.ndarray) -> np.ndarray:
        voxels = np.rint((points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T).astype(int)
        inside = ((voxels >= 0) & (voxels < self.chosen.shape)).all(axis=1)
        inside[inside] = self.chosen[tuple(voxels[inside].T)]
        return inside


Shape = Ball | Cloud


def read_mask(path: Path) -> Mask:
    """The voxels of a NIfTI file that are above 0."""
    from mrihead.nifti import read_volume

    values, affine = read_volume(path)
    chosen = values > 0
    if not chosen.any():
        raise InputError(f"{path}: no voxel of this mask is above 0. Mark the target in it.")
    low, high = values[chosen].min(), values[chosen].max()
    if low < 0.99 * high:
        note(f"{path} holds values from {low:g} to {high:g}. Every voxel above 0 counts, and all count alike.")
    points = np.argwhere(chosen) @ affine[:3, :3].T + affine[:3, 3]
    return Mask(str(path), points, np.linalg.norm(affine[:3, :3], axis=0).max() / 2, chosen, affine)
