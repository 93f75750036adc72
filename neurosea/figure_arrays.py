"""The arrays that figures are drawn from."""

from __future__ import annotations

import numpy as np

from neurons import Cell, Sea


def cell_arrays(cell: Cell) -> dict[str, np.ndarray]:
    """The cell as line segments, (segments, 2, 3) in µm, and the part that each belongs to."""
    sections = cell.sections()
    paths = [section.at(np.linspace(0, section.length, 2 + int(section.length // 15))) for section in sections]
    return {
        "segments": np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths]).astype(np.float32),
        "parts": np.repeat([section.part for section in sections], [len(path) - 1 for path in paths]),
    }


def sea_arrays(sea: Sea, fired: np.ndarray, areas: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """The somata, their verdicts (montages, cells), and the cm² that fire if the cells stand for areas."""
    arrays = {"somata": sea.positions.astype(np.float32), "fired": fired}
    return arrays if areas is None else arrays | {"fired_cm2": fired @ areas}
