"""Smooth surfaces around a head or a brain, to draw them by. Each is (vertices, 3) in mm and (triangles, 3)."""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from mrihead.resampling import block_means, grid_around
from mrihead.segmentation import Segmentation, filled_in_planes, largest_part

_EDGE = 3.0  # mm


def scalp_outline(head: Segmentation) -> tuple[np.ndarray, np.ndarray]:
    """The outer skin, without cavities and without islands in the air. It is smoothed by 4 mm, which blurs the face."""
    shares, affine = block_means((head.kinds > 0).view(np.uint8), head.affine, _EDGE)
    solid = filled_in_planes(largest_part(shares > 0.5), (2,))
    shares = np.where(ndimage.binary_erosion(solid), 1, shares * ndimage.binary_dilation(solid))
    return _outline(np.maximum(shares, 0.51 * solid), affine, 1.5)


def brain_outline(points: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Around points (points, 3) that lie about `spacing` mm apart."""
    affine, shape = grid_around(points, max(_EDGE, 1.3 * spacing), 3 * max(_EDGE, 1.3 * spacing))
    solid = np.zeros(shape, bool)
    solid[tuple(np.rint(apply_affine(np.linalg.inv(affine), points)).astype(int).T)] = True
    solid = ndimage.binary_fill_holes(ndimage.binary_closing(solid))
    return _outline(solid.astype(np.float32), affine, 1.0)


def _outline(shares: np.ndarray, affine: np.ndarray, smoothing: float) -> tuple[np.ndarray, np.ndarray]:
    from skimage.measure import marching_cubes

    smooth = ndimage.gaussian_filter(np.pad(shares, 2), smoothing)
    vertices, triangles, *_ = marching_cubes(smooth, smooth.max() / 2, allow_degenerate=False)
    return apply_affine(affine, vertices - 2), triangles
