"""What figures need to show values in three slices of a head."""

from collections.abc import Callable

import numpy as np

from neurosea.figure_arrays import Arrays, slice_planes, slice_steps
from neurosea.heads.interface import Head

_ACROSS_SPHERE = 56  # points at which the field is found
_ON_SURFACE = 1.5  # mm: the slab of a brain that is only a surface


def slab_of(head: Head) -> float:
    """The mm between the points that the slices are drawn from."""
    points, weights, dimensions = head.brain
    if head.is_closed_form:
        return 2 * float(np.linalg.norm(points[0])) / _ACROSS_SPHERE
    if dimensions == 2:
        return max(_ON_SURFACE, float(np.sqrt(np.median(weights))))
    return float(np.cbrt(np.median(weights))) * (1.5 if head._lead.affine is None else 1)


def points_in_sphere(head: Head, through: np.ndarray) -> np.ndarray:
    """Even points in the sphere's three slices, (points, 3). Its own brain points are too sparse at depth."""
    radius, steps = np.linalg.norm(head.brain.points[0]), np.arange(-_ACROSS_SPHERE, _ACROSS_SPHERE + 1)
    points = slice_planes(through[:, None] + slab_of(head) * steps, through).reshape(-1, 3)
    return points[np.linalg.norm(points, axis=1) <= radius + 1e-6]


def slice_arrays(
    points: np.ndarray,
    values: np.ndarray,
    name: str,
    through: np.ndarray,
    limit: float,
    slab: float,
    tissues_at: Callable[[np.ndarray], np.ndarray | None],
    brain: np.ndarray | None = None,
) -> Arrays:
    """Slices through the one of the points, (points, 3) in mm, that is nearest to `through`.

    Args:
        values: (montages, points). `name` says what they are, and `limit` is the end of their colour scale.
        slab: the mm between the points.
        tissues_at: gives the anatomy at any points, if there is one.
        brain: points that span the whole brain, if the others do not.
    """
    through = points[np.linalg.norm(points - through, axis=1).argmin()]
    shown = np.flatnonzero((np.abs(points - through) <= 1.5 * slab).any(axis=1))
    arrays = {"brain": points[shown].astype(np.float32), "brain_values": values[:, shown].astype(np.float32)}
    arrays |= {"brain_name": np.array(name), "brain_limit": np.array(limit), "slab": np.array(slab), "through": through}
    arrays["slice_mm"] = slice_steps(points if brain is None else brain)
    if (kinds := tissues_at(slice_planes(arrays["slice_mm"], through))) is not None:
        arrays["slice_kinds"] = kinds
    return arrays


def template_tissues_at(points: np.ndarray) -> np.ndarray:
    """The anatomy of MNI space at points (..., 3) in mm: 1 in the template's white matter, and 2 in its grey."""
    from mrihead.mni152 import template_tissues
    from mrihead.resampling import values_at

    *shares, affine = template_tissues()
    grey, white = (values_at(points, each, affine) for each in shares)
    return np.where(grey + white > 0.5, 1 + (grey > white), 0).astype(np.uint8)
