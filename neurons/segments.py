"""A cell as lines, for drawing it."""

from __future__ import annotations

import numpy as np

from neurons.cell import Cell


def cell_arrays(cell: Cell) -> dict[str, np.ndarray]:
    """The cell as line segments, (segments, 2, 3) in µm, and the part that each belongs to."""
    sections = cell.sections()
    paths = [section.at(np.linspace(0, section.length, 2 + int(section.length // 15))) for section in sections]
    return {
        "segments": np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths]).astype(np.float32),
        "parts": np.repeat([section.part for section in sections], [len(path) - 1 for path in paths]),
    }
