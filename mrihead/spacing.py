"""The size of the solver's cells, for a segmentation and the size that was asked for."""

from __future__ import annotations

import warnings

import numpy as np

from mrihead.network import voxels_per_cell
from mrihead.segmentation import Segmentation


def cell_edges(head: Segmentation, voxel: float) -> np.ndarray:
    """The edges of the solver's cells in mm, with a warning where they are not what the user may expect."""
    factors = voxels_per_cell(head, voxel)
    grid = factors * head.spacing
    if np.abs(grid / voxel - 1).max() > 0.01:
        message = f"The grid is {in_words(grid)} and not {voxel:g} mm (--voxel), because a cell holds whole voxels."
        warnings.warn(message, stacklevel=2)
    if factors.min() < 2:
        warnings.warn(
            f"The labels, of {in_words(head.spacing)}, are no finer than the grid, so the field may be off by 10 to "
            "20%. Give labels at least twice as fine.",
            stacklevel=2,
        )
    return grid


def in_words(edges: np.ndarray) -> str:
    """A voxel's or a cell's edges, (3,) in mm."""
    return " × ".join(f"{edge:.3g}" for edge in (edges if np.ptp(edges) > 0.005 else edges[:1])) + " mm"
