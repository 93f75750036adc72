"""The columns of a currents file that give an electrode its shape."""

import re

from neurosea.caps.sizes import pad_of, sides_of
from neurosea.checks import suggestion
from neurosea.files.inputs import LENGTHS
from neurosea.files.tables import Column, Table
from neurosea_errors import InputError

SIZE = Column(
    "size_mm",
    ("size", "padsize", "electrodesize", "dimensions", "diameter", "outer", "outerdiameter"),
    LENGTHS | {"": 0},
)
INNER = Column("inner_mm", ("inner", "innerdiameter", "hole", "holediameter"), LENGTHS)
_RADIUS = Column("radius_mm", ("radius", "outerradius"), LENGTHS)
_INNER_RADIUS = Column("inner_radius_mm", ("innerradius", "holeradius"), LENGTHS)
_WIDTH = Column("width_mm", ("width",), LENGTHS)
_LENGTH = Column("height_mm", ("height", "length"), LENGTHS)
_SHAPE = Column("shape", ("shape",), None)
# A radius comes before the column whose name starts its own.
SHAPE_COLUMNS = (_RADIUS, _INNER_RADIUS, SIZE, INNER, _WIDTH, _LENGTH, _SHAPE)

_SHAPES = {
    "disc": "disc|disk|circle|circular|round|ellipse|oval",
    "ring": "ring|annulus|annular|donut|doughnut",
    "rectangle": "rect|rectangle|rectangular",
    "square": "square",
}


def read_shapes(table: Table) -> list[tuple[str | None, float | None]]:
    """Each row's size in mm, as `Current` takes it, and the diameter of its hole. Either may be None."""
    numbers = zip(*(table.numbers(each) for each in (_WIDTH, _LENGTH, _RADIUS, INNER, _INNER_RADIUS)), strict=True)
    shapes = []
    for row, (width, length, radius, inner, inner_radius) in enumerate(numbers):
        try:
            text = table.texts(SIZE)[row]
            ways = [sides_of(text, table.unit(SIZE), table.decimal == ",")] if text else []
            if (width is None) != (length is None):
                raise InputError("it has only one of width_mm and height_mm. Give both, or a disc's size_mm.")
            if width is not None and length is not None:
                ways.append([width, length])
            if radius is not None:
                ways.append([2 * radius])
            if any(way != ways[0] for way in ways) or (inner and inner_radius):
                raise InputError("it gives a size in two ways. Keep one.")
            inner = inner or (2 * inner_radius if inner_radius else None)
            sides = _of_shape(ways[0] if ways else [], inner, table.texts(_SHAPE)[row].lower())
            shapes.append((str(pad_of(sides, inner=inner)) if sides else None, inner))
        except InputError as error:
            raise table.refuse(row, str(error)) from None
    return shapes


def _of_shape(sides: list[float], inner: float | None, word: str) -> list[float]:
    """The sides, as the row's word for its shape means them."""
    if not word:
        return sides
    shape = next((name for name, words in _SHAPES.items() if re.fullmatch(words, word)), None)
    if shape is None:
        raise InputError(f"the shape {word!r} is not known. {suggestion(word, _SHAPES)}")
    if (shape == "ring") != bool(inner):
        raise InputError(f"its shape is {word}, and it has {'a' if inner else 'no'} hole. A ring alone has inner_mm.")
    if shape == "rectangle":
        if len(sides) != 2:
            raise InputError("a rectangle needs two sides. Give its size_mm as in 50x70.")
        return sides
    if len(set(sides)) > 1:
        raise InputError(
            f"the shape {word} with the sides {sides[0]:g} and {sides[1]:g} mm cannot be solved. Give a disc or a ring "
            "one diameter, or make it a rectangle."
        )
    if shape == "square" and not sides:
        raise InputError("a square needs its side. Give its size_mm.")
    return [sides[0], sides[0]] if shape == "square" else sides[:1]
