"""How the code of the HingePlace paper turns its cells on the sphere."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from neurons.sea import Sea, turn_about

# The turn that each cell gets before it is placed. The first stands it on its head.
_TURNS = {
    "L5_TTPC2_1": ((0.0001, 1, -0.006), (0.9999, 0, 0.0118), (0.0118, -0.006, -0.9999)),
    "L23_PC_1": ((-0.0047, 0.9996, -0.0281), (-0.986, 0, 0.1665), (0.1665, 0.0285, 0.9856)),
}


def as_published(sea: Sea) -> Sea:
    """An upright sea, turned that way instead."""
    x, y, z = sea.positions.T
    upright = Sea.place(sea.positions).frames
    turns = np.array([_nearest_rotation(_TURNS.get(cell.name, np.eye(3))) for cell in sea.cells])
    tilt = turn_about(2, np.arctan2(y, x)) @ turn_about(1, -np.arctan2(np.hypot(x, y), z))
    return replace(sea, frames=tilt @ turns[sea.kinds] @ upright.transpose(0, 2, 1) @ sea.frames)


def _nearest_rotation(matrix: np.typing.ArrayLike) -> np.ndarray:
    left, _, right = np.linalg.svd(np.asarray(matrix, dtype=float))
    return left @ right
