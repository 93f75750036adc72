"""A head as labelled voxels."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from mrihead.nifti import read_volume

WHITE, GREY, CSF, BONE, SKIN, AIR = range(1, 7)
CONDUCTIVITIES = (0.126, 0.276, 1.65, 0.01, 0.465)  # S/m, of the labels 1 to 5
_CORTEX_SMOOTHING = 2.0  # mm
_LABELS = "1 white, 2 grey, 3 CSF, 4 bone, 5 skin, and 6 or 0 for air"


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Labels (1 white, 2 grey, 3 CSF, 4 bone, 5 skin, 6 or 0 air) and the affine from voxel indices to mm.

    `frame` names the frame of those mm, for messages.
    """

    labels: np.ndarray
    affine: np.ndarray
    frame: str = "the segmentation's own world frame (its NIfTI affine)"

    def __post_init__(self) -> None:
        labels = np.asarray(self.labels)
        if labels.ndim != 3:
            raise ValueError(
                f"The segmentation has the shape {labels.shape}; give one 3-D volume of labels ({_LABELS})."
            )
        if labels.dtype.kind not in "iu" and not np.isfinite(labels).all():
            raise ValueError(f"The segmentation holds NaN. Give every voxel a label ({_LABELS}).")
        whole = labels.copy() if labels.dtype == np.uint8 else np.clip(labels, 0, 127).round().astype(np.uint8)
        wrong = (
            (whole > AIR) | (labels < 0)
            if labels.dtype.kind in "iu"
            else (whole > AIR) | (np.abs(labels - whole) > 0.02)
        )
        if wrong.any():
            raise ValueError(
                f"The segmentation holds the value {labels[wrong][0]:g}, which is no label. Use {_LABELS}."
            )
        whole[whole == AIR] = 0
        for tissue, present in (("brain", (whole == WHITE) | (whole == GREY)), ("skin", whole == SKIN)):
            if not present.any():
                raise ValueError(f"The segmentation has no {tissue}. Label a whole head: {_LABELS}.")
        axes = np.asarray(self.affine, dtype=float)[:3, :3]
        lengths = np.linalg.norm(axes, axis=0)
        if not lengths.min() > 0.05 or np.abs(axes.T @ axes / np.outer(lengths, lengths) - np.eye(3)).max() > 0.01:
            raise ValueError(
                f"The voxels, of {lengths.round(4).tolist()} mm, are sheared or not in mm. Resample the image."
            )
        object.__setattr__(self, "labels", whole)

    @property
    def spacing(self) -> np.ndarray:
        """The voxels' edges in mm, (3,)."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def world(self, indices: np.ndarray) -> np.ndarray:
        """Voxel indices, (..., 3), in mm."""
        return indices @ self.affine[:3, :3].T + self.affine[:3, 3]

    def cortex(self, depth: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Places `depth` mm under the pia, (n, 3) in mm, and the outward normal at each."""
        brain = (self.labels == WHITE) | (self.labels == GREY)
        pial = np.argwhere(
            brain & ~ndimage.binary_erosion(brain) & (self.labels == GREY if (self.labels == GREY).any() else True)
        )
        smooth = ndimage.gaussian_filter(brain.astype(np.float32), _CORTEX_SMOOTHING / self.spacing)
        slopes = [ndimage.correlate1d(smooth, [0.5, 0, -0.5], axis)[tuple(pial.T)] for axis in range(3)]
        outward = np.stack(slopes, axis=1) @ np.linalg.inv(self.affine[:3, :3])
        steepness = np.linalg.norm(outward, axis=1)
        # Deep in a narrow sulcus the two banks cancel, and the normal is not known.
        clear = steepness > 0.25 / (np.sqrt(2 * np.pi) * _CORTEX_SMOOTHING)
        normals = outward[clear] / steepness[clear, None]
        under = 0.5 * np.abs(normals @ self.affine[:3, :3]).max(axis=1, keepdims=True)  # the mean depth of such voxels
        return self.world(pial[clear]) + (under - depth) * normals, normals

    def surface_areas(self, normals: np.ndarray) -> np.ndarray:
        """The mm² that each voxel at a surface with these normals stands for: its volume over that layer's depth."""
        return abs(np.linalg.det(self.affine)) / np.abs(normals @ self.affine[:3, :3]).max(axis=1)


def read_segmentation(path: str | Path) -> Segmentation:
    """A labelled NIfTI file."""
    labels, affine = read_volume(path)
    try:
        return Segmentation(labels, affine)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
