"""Some voxels of a NIfTI file."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mrihead.nifti import read_volume
from neurosea_errors import InputError


class Mask(NamedTuple):
    """Whether each voxel is chosen, and the affine from voxel indices to mm."""

    chosen: np.ndarray
    affine: np.ndarray

    @classmethod
    def read(cls, path: Path) -> Mask:
        """The voxels of a file that are above 0."""
        values, affine = read_volume(path)
        chosen = values > 0
        if not chosen.any():
            raise InputError(f"{path}: no voxel of this mask is above 0. Mark the target in it.")
        low, high = values[chosen].min(), values[chosen].max()
        if low < 0.99 * high:
            message = f"{path} holds values from {low:g} to {high:g}. Every voxel above 0 counts, and all count alike."
            warnings.warn(message, stacklevel=2)
        return cls(chosen, affine)

    @property
    def points(self) -> np.ndarray:
        """The chosen voxels' centres, (voxels, 3) in mm."""
        return np.argwhere(self.chosen) @ self.affine[:3, :3].T + self.affine[:3, 3]

    @property
    def longest_edge(self) -> float:
        """Of a voxel, in mm."""
        return float(np.linalg.norm(self.affine[:3, :3], axis=0).max())

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each of some points, (points, 3) in mm, lies in a chosen voxel."""
        voxels = np.rint((points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T).astype(int)
        inside = ((voxels >= 0) & (voxels < self.chosen.shape)).all(axis=1)
        inside[inside] = self.chosen[tuple(voxels[inside].T)]
        return inside
