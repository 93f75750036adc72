"""Electrodes' sizes as users write them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from neurosea_errors import InputError
from spherehead.pads import Pad, first_overlap, on_sphere

__all__ = ["Pad", "check_room", "is_tiny", "outlines", "pad_of"]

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


def check_room(names: Sequence[str], positions: np.ndarray, pads: list[Pad]) -> None:
    """Positions are in mm from the head's centre."""
    if overlap := first_overlap(positions, pads):
        first, second = (f"{names[k]} ({pads[k]} mm)" for k in overlap)
        raise InputError(f"The electrodes {first} and {second} overlap. Make one smaller, turn it or move it.")


def outlines(positions: np.ndarray, pads: Sequence[Pad]) -> np.ndarray:
    """The pads' rims, (pads, points, 3), for a figure."""
    radii = np.linalg.norm(positions, axis=1)
    return np.array(
        [r * on_sphere(at / r, pad.rim(count=48), r) for at, r, pad in zip(positions, radii, pads, strict=True)]
    )
