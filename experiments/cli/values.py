"""From a flag's text to its value."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable


def numbers(*counts: int) -> Callable[[str], tuple[float, ...]]:
    """A parser of comma-separated finite numbers: one of `counts` many, or any number."""
    wanted = f"{' or '.join(map(str, counts)) or 'some'} finite numbers, separated by commas"

    def parse(text: str) -> tuple[float, ...]:
        try:
            values = tuple(float(part) for part in text.replace("\u2212", "-").strip("()[] ").split(","))
        except ValueError:
            values = ()
        if not values or not all(map(math.isfinite, values)) or (counts and len(values) not in counts):
            raise ArgumentTypeError(f"got {text!r}; give {'a finite number' if counts == (1,) else wanted}")
        return values

    return parse


def number(text: str) -> float:
    return numbers(1)(text)[0]


def whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    """A parser of a whole number within limits."""

    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and least <= int(text) <= most):
            limit = f" to the limit of {most:,}" if most < math.inf else ""
            raise ArgumentTypeError(f"got {text!r}; give a whole number from {least}{limit}")
        return int(text)

    return parse


def place(text: str) -> str | tuple[float, ...]:
    """A position, or else the name of an electrode, of regions or of a mask."""
    is_position = "," in text and not re.match("[LR]_", text) and not re.search(r"\.nii(\.gz)?$", text, re.IGNORECASE)
    return numbers(3)(text) if is_position else text


def direction(text: str) -> str | tuple[float, ...]:
    """A vector, or else a direction's name."""
    return numbers(3)(text) if re.search(r"[\d,]", text) else text


def barred(text: str) -> tuple[str | tuple[float, ...], float]:
    """A position or a site, and a radius."""
    where, _, radius = text.rpartition(",")
    if not where:
        raise ArgumentTypeError(f"got {text!r}; give X,Y,Z,RADIUS in mm, or a site and a radius, as in Cz,30")
    return numbers(3)(where) if "," in where else where, number(radius)
