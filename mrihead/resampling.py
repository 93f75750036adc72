"""Volumes on other grids, and their values at points."""

from __future__ import annotations

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage


def resampled(
    values: np.ndarray, affine: np.ndarray, new: np.ndarray, shape: tuple[int, ...], order: int = 1
) -> np.ndarray:
    """A volume on the grid that has the `new` affine; 0 outside its own. `order` 0 takes the nearest voxel."""
    to_old = (np.linalg.inv(affine) @ new).round(4)
    if (to_old == np.rint(to_old)).all():
        order = 0
    matrix, offset = to_old[:3, :3], to_old[:3, 3]
    if (matrix == np.diag(matrix.diagonal())).all():
        matrix = matrix.diagonal()  # which is several times as fast
    return ndimage.affine_transform(values, matrix, offset, shape, order=order, mode="grid-constant")


def values_at(points: np.ndarray, values: np.ndarray, affine: np.ndarray, order: int = 1) -> np.ndarray:
    """A volume's values at points, (..., 3) in mm; 0 outside it, and at a point that is NaN."""
    voxels = np.nan_to_num(apply_affine(np.linalg.inv(affine), points), copy=False, nan=-2.0)
    return ndimage.map_coordinates(values, np.moveaxis(voxels, -1, 0), order=order, mode="grid-constant")


def voxel_centres(shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    """(*shape, 3) in mm."""
    return apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def grid_around(points: np.ndarray, edge: float, margin: float) -> tuple[np.ndarray, tuple[int, ...]]:
    """The affine and the shape of an upright grid with voxels of `edge` mm, which reaches `margin` mm past points."""
    corner = edge * np.floor((points.min(axis=0) - margin) / edge)
    shape = np.ceil((points.max(axis=0) + margin - corner) / edge).astype(int) + 1
    return from_matvec(edge * np.eye(3), corner), tuple(shape.tolist())


def block_means(values: np.ndarray, affine: np.ndarray, edge: float) -> tuple[np.ndarray, np.ndarray]:
    """A volume averaged over blocks of whole voxels, about `edge` mm wide, and the affine of those blocks."""
    steps = np.maximum(np.rint(edge / np.linalg.norm(affine[:3, :3], axis=0)), 1).astype(int)
    padded = np.pad(values, [(0, -size % step) for size, step in zip(values.shape, steps, strict=True)], "edge")
    total = np.zeros(np.array(padded.shape) // steps, np.float32)
    for x, y, z in np.ndindex(*steps):
        total += padded[x :: steps[0], y :: steps[1], z :: steps[2]]
    return total / np.float32(steps.prod()), affine @ from_matvec(np.diag(steps.astype(float)), (steps - 1) / 2)
