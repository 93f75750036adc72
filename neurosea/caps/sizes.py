"""Electrodes' sizes as users write them, and as a summary words them."""

import re
from collections.abc import Sequence

from neurosea.files.inputs import LENGTHS
from neurosea_errors import InputError
from spherehead.pads import Pad

_SIDE = r"\s*(\d+(?:[.,]\d+)?)\s*(mm|cm|m)?\s*"
_USUAL = 15.0  # mm; a rectangle under this was probably meant in cm


def pad_of(size: float | str | Sequence[float], angle: float | None = None, inner: float | None = None) -> Pad:
    """From a disc's diameter or two sides, in mm unless the text names a unit: 25, "50x70" or "5x7 cm"."""
    text = "x".join(map(str, size)) if isinstance(size, Sequence) and not isinstance(size, str) else str(size)
    width, *length = sides_of(text)
    return Pad(width, length[0] if length else None, angle or 0.0, inner or 0.0)


def sides_of(text: str, unit: str = "mm", decimal_commas: bool = False) -> list[float]:
    """One length or two, in mm. `unit` is that of a text that names none; with "" it must name one."""
    found = re.fullmatch(rf"{_SIDE}(?:(?:[x×*]|by){_SIDE})?", text.lower().replace("\xa0", " "))
    if not found:
        raise InputError(
            f"the size {text[:40]!r} is not understood. Give a disc's diameter in mm, or sides as in 50x70."
        )
    first, first_unit, second, second_unit = found.groups()
    if second is None and "," in first and (not decimal_commas or re.search(r",[1-9]\d", first)):
        raise InputError(
            f"the size {text!r} could be two sides or one diameter. Write {first.replace(',', 'x')} for a pad, or "
            f"{first.replace(',', '.')} for a disc."
        )
    unit = second_unit or first_unit or unit
    if not unit:
        raise InputError(f"the size {text!r} has no unit. Write its column's header as size_mm.")
    sides = [(first, first_unit or unit), (second, unit)]
    return [round(float(number.replace(",", ".")) * LENGTHS[own], 9) for number, own in sides if number]


def is_tiny(pad: Pad) -> bool:
    return pad.length is not None and max(pad.sides) < _USUAL


def shape_in_words(pad: Pad) -> str:
    if pad.inner:
        return f"a ring of {pad.width:g} mm with a hole of {pad.inner:g} mm"
    if pad.length is None:
        return f"a disc of radius {pad.width / 2:g} mm"
    return f"a pad of {pad.width:g} × {pad.length:g} mm" + (f" at {pad.angle:g}°" if pad.angle else "")
