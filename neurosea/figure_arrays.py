"""What a job hands to the figures: the name of a drawing, and the arrays that it is drawn from."""

from typing import NamedTuple

import numpy as np

Arrays = dict[str, np.ndarray]


class Picture(NamedTuple):
    """`drawing` is a key of `neurosea.figures.pages.DRAWINGS`."""

    drawing: str
    arrays: Arrays


class Page(NamedTuple):
    """One figure of a run: its drawing, and in a study the index of the case that it shows."""

    drawing: str
    case: int | None = None
