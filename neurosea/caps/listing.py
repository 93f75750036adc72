"""What a file of electrode positions says, before anything is made of it."""

from dataclasses import dataclass, field

import numpy as np

MOST_ROWS = 100_000  # with the points of the head's shape


@dataclass
class Listing:
    """Names and positions as a file lists them, landmarks included.

    Attributes:
        source: the file, for messages.
        in_mm: whether the file states its unit. If not, the positions are its own numbers.
        axes: where +x, +y and +z point, such as "ALS" for anterior, left and superior.
        axes_from: what says so, in words; "" if nothing does.
        binding: whether that speaks of this very file, and not of its format's custom.
        frame: in words, the head's frame that the positions were placed in, if the file has such a column.
    """

    source: str
    names: list[str]
    positions: np.ndarray
    in_mm: bool = False
    axes: str = "RAS"
    axes_from: str = ""
    binding: bool = False
    landmarks: dict[str, np.ndarray] = field(default_factory=dict)
    frame: str = ""
