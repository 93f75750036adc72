"""A T1 scan, on the grid that the segmentation network takes."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, stats
from skimage.filters import threshold_otsu

from mrihead.resampling import block_means, resampled
from mrihead.segmentation import filled_in_planes, largest_part
from mrihead.spacing import in_words
from neurosea_errors import InputError

SIZE = 256  # voxels of 1 mm along each axis
_OVER_VERTEX = 15  # mm of the grid above the head
_COARSE = 1.6  # mm: a voxel's edge from which the scan gets a note
_TOO_COARSE = 3.5  # mm
_SMALLEST_HEAD = 2000.0  # cm³; a large brain with its CSF is smaller
_LARGEST_HEAD = 9000.0  # cm³, with a neck and shoulders
_MARGIN = 3  # mm around the head's outline, in which the network still decides
_COMMISSURE = (0.0, 18.0, -92.0)  # mm from the middle of the cranium, at the vertex's height, to the anterior one
_CRANIUM = 90  # mm under the vertex


class Scan(NamedTuple):
    """A head on a cube of SIZE voxels of 1 mm, along its file's axes that run right, forward and up.

    Attributes:
        values: the brightness, over its 95th percentile.
        affine: from voxel indices to the file's own mm.
        near_head: false in the voxels that are clearly background.
        commissure: the indices at which the anterior commissure is expected.
    """

    values: np.ndarray
    affine: np.ndarray
    near_head: np.ndarray
    commissure: np.ndarray


def as_scan(values: np.ndarray, affine: np.ndarray, path: Path) -> Scan:
    """A volume of `read_volume`. It is refused unless it looks like a T1 of a whole head."""
    edges = np.linalg.norm(affine[:3, :3], axis=0)
    if not 0.1 < edges.max() <= _TOO_COARSE:
        raise InputError(f"{path}: its voxels are {in_words(edges)}. Give a T1 with voxels of about 1 mm.")
    if edges.max() > _COARSE:
        warnings.warn(f"{path} has voxels of {in_words(edges)}, which blur the skull and the sulci.", stacklevel=2)
    values = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)
    values = np.maximum(values - np.percentile(values[::3, ::3, ::3], 1), 0)
    coarse, coarse_affine = block_means(values, affine, 2.0)
    coarse_edges = np.linalg.norm(coarse_affine[:3, :3], axis=0)
    outline = _outline(coarse)
    _check_is_whole_head(outline, coarse_affine, path)
    _check_contrast(coarse, outline, coarse_edges, path)
    cube, commissure = _cube_around(apply_affine(coarse_affine, np.argwhere(outline)), affine)
    values = ndimage.gaussian_filter(values, np.maximum(1 / edges - 1, 0) / 2)  # against aliasing
    values = resampled(values, affine, cube, (SIZE,) * 3)
    widened = ndimage.distance_transform_edt(~outline, coarse_edges) <= _MARGIN
    near_head = resampled(widened.view(np.uint8), coarse_affine, cube, values.shape, order=0) > 0
    return Scan(values / np.percentile(values, 95), cube, near_head, commissure)


def _outline(values: np.ndarray) -> np.ndarray:
    """The head with its dark parts filled in, on a grid of about 2 mm."""
    bright = values > threshold_otsu(np.minimum(values, np.percentile(values, 99)).ravel()) / 2
    closed = ndimage.binary_closing(np.pad(bright, 3, "edge"), iterations=3)[3:-3, 3:-3, 3:-3]
    return filled_in_planes(largest_part(closed), (0, 1, 2))


def _check_is_whole_head(outline: np.ndarray, affine: np.ndarray, path: Path) -> None:
    volume = outline.sum() * abs(np.linalg.det(affine)) / 1000
    if volume < _SMALLEST_HEAD:
        raise InputError(
            f"{path} shows only {volume:.0f} cm³, so it is skull-stripped or shows a part of a head. The current "
            "passes through the scalp and the skull: give the T1 as it came from the scanner."
        )
    if volume > _LARGEST_HEAD or outline.mean() > 0.9:
        raise InputError(
            f"{path}: the head does not stand out from the background, as in the uniform image of an MP2RAGE. Give a "
            "T1 with a dark background."
        )


def _check_contrast(values: np.ndarray, outline: np.ndarray, edges: np.ndarray, path: Path) -> None:
    """Most of a brain is grey or white matter. Its CSF is a dark minority in a T1, and a bright one in a T2."""
    heights = np.arange(outline.shape[2]) * edges[2]
    in_cranium = heights > heights[outline.any(axis=(0, 1))].max() - _CRANIUM
    depth = ndimage.distance_transform_edt(np.pad(outline, 1), edges)[1:-1, 1:-1, 1:-1]
    brain = values[(depth > 25) & in_cranium]
    if not len(brain) or np.ptp(brain) == 0:
        raise InputError(f"{path} shows no brain under the top of the head. Give a T1 of the whole head.")
    if stats.skew(np.minimum(brain, np.percentile(brain, 99.5))) > 0.3:
        raise InputError(
            f"{path}: its CSF is brighter than its brain, as in a T2. The network knows only T1 scans: give one, or a "
            "segmentation."
        )


def _cube_around(head: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For points in mm that fill a head: the cube's affine, and the commissure's indices in it.

    The cube is shifted by whole mm, so that a scan of 1 mm keeps its voxels as they are.
    """
    left, _, right = np.linalg.svd(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
    axes = left @ right
    along_axes = (head - affine[:3, 3]) @ axes
    top = along_axes[:, 2].max()
    cranium = along_axes[along_axes[:, 2] > top - _CRANIUM].mean(axis=0)
    commissure = np.array([cranium[0], cranium[1], top]) + _COMMISSURE
    corner = np.rint([commissure[0] - SIZE / 2, commissure[1] - SIZE / 2, top + _OVER_VERTEX - SIZE])
    return from_matvec(axes, affine[:3, 3] + axes @ corner), commissure - corner
