"""Some of a grid's cells, each as the block of fine voxels that it holds."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

_VOXELS_AT_ONCE = 200_000  # so that a part stays in the processor's cache
BEHIND, AHEAD = 0, 1  # a cell's two sides along an axis


class GridCells:
    """The cells in which `present` holds, in the order of their indices. None lies on the grid's border.

    Args:
        labels: the fine voxels, with `factors` of them along each edge of a cell.
    """

    def __init__(self, labels: np.ndarray, factors: np.ndarray, present: np.ndarray) -> None:
        self.present, self.factors, self.indices = present, factors, np.argwhere(present)
        x, y, z = self.indices.T
        by_cell = labels.reshape(np.column_stack([present.shape, factors]).ravel())
        self._blocks = by_cell[x, :, y, :, z, :].reshape(len(x), factors.prod())

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(2 sides, 3 axes, cells): the number of the cell on that side, or -1."""
        numbers = np.full(self.present.shape, -1, np.int32)
        numbers[self.present] = np.arange(len(self))
        steps = np.array(numbers.strides) // numbers.itemsize
        return numbers.ravel()[np.flatnonzero(self.present) + np.array([-steps, steps])[..., None]]

    def means(self, by_label: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
        """(weights, cells): weighted sums of the labels' values. Each of the weights has the shape of a block."""
        table, columns = by_label.astype(np.float32), np.reshape(weights, (len(weights), -1)).T.astype(np.float32)
        parts = np.array_split(self._blocks, 1 + self._blocks.size // _VOXELS_AT_ONCE)
        return np.concatenate([table.take(part) @ columns for part in parts]).T

    def on_faces(self, by_label: np.ndarray) -> np.ndarray:
        """(3 axes, cells): the mean on the face that each cell shares with the one ahead, or 0 if there is none."""
        sides = []
        for side in (BEHIND, AHEAD):
            for axis in range(3):
                profiles = [np.ones(count) for count in self.factors]
                profiles[axis] = np.eye(self.factors[axis])[-1 if side == AHEAD else 0]
                sides.append(block_weights(profiles))
        return self._between(self.means(by_label, sides))

    def on_lines(self, by_label: np.ndarray) -> np.ndarray:
        """The same for the line from each cell's centre to that of the one ahead."""
        sides = []
        for side in (BEHIND, AHEAD):
            for axis in range(3):
                profiles = [np.abs(np.arange(count) - (count - 1) / 2) < 1 for count in self.factors]
                profiles[axis] = half_profile(self.factors[axis], side)
                sides.append(block_weights(profiles))
        return self._between(self.means(by_label, sides))

    def _between(self, sides: np.ndarray) -> np.ndarray:
        behind, ahead = sides.reshape(2, 3, len(self))
        next_cells = self.neighbours[AHEAD]
        return np.where(next_cells >= 0, (ahead + np.take_along_axis(behind, next_cells, axis=1)) / 2, 0)


def half_profile(count: int, side: int) -> np.ndarray:
    """The share of each of a row of voxels that lies on one side of its middle."""
    ahead = np.clip(np.arange(count) + 1 - count / 2, 0, 1)
    return ahead if side == AHEAD else 1 - ahead


def block_weights(profiles: Sequence[np.ndarray]) -> np.ndarray:
    """The product of a profile along each axis, scaled to a sum of 1."""
    weights = np.einsum("i,j,k", *(np.asarray(each, float) for each in profiles))
    return weights / weights.sum()
