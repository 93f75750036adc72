"""Electrodes' sizes as users write them."""

import re
from collections.abc import Sequence

from neurosea_errors import InputError
from spherehead.pads import Pad

_NUMBER = r"\s*(\d+(?:[.,]\d+)?)\s*"
_USUAL = 15.0  # mm; a rectangle under this was probably meant in cm


def pad_of(size: float | str | Sequence[float], angle: float | None = None, unit: float = 1.0) -> Pad:
    """From a disc's diameter, or two sides such as 50x70. `unit` is in mm."""
    text = "x".join(map(str, size)) if isinstance(size, Sequence) and not isinstance(size, str) else str(size)
    found = re.fullmatch(rf"{_NUMBER}(?:[xX×*]{_NUMBER})?", text)
    if not found:
        raise InputError(
            f"the size {text[:40]!r} is not understood. Give a disc's diameter in mm, or sides as in 50x70."
        )
    width, *length = (unit * float(side.replace(",", ".")) for side in found.groups() if side)
    return Pad(width, length[0] if length else None, angle or 0.0)


def is_tiny(pad: Pad) -> bool:
    return pad.length is not None and max(pad.sides) < _USUAL
