"""What a job hands to the figures: the name of a drawing, and the arrays that it is drawn from."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from neurons import Cell

Arrays = dict[str, np.ndarray]


class Picture(NamedTuple):
    """`drawing` is a key of `neurosea.figures.pages.DRAWINGS`."""

    drawing: str
    arrays: Arrays


class Page(NamedTuple):
    """One figure of a run: its drawing, and in a study the index of the case that it shows."""

    drawing: str
    case: int | None = None


def cell_arrays(cell: Cell) -> Arrays:
    """The cell as line segments, (segments, 2, 3) in µm, and the part that each belongs to."""
    sections = cell.sections()
    paths = [section.at(np.linspace(0, section.length, 2 + int(section.length // 15))) for section in sections]
    return {
        "segments": np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths]).astype(np.float32),
        "parts": np.repeat([section.part for section in sections], [len(path) - 1 for path in paths]),
    }
