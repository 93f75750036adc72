"""From a flag's text to its value."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

from neurosea.settings import split_mask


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
    return numbers(3)(text) if "," in text and _is_numbers(text) else text


def avoided(text: str) -> tuple[str | tuple[float, ...], float | None, float]:
    """A place, its radius if it has one, and a field."""
    where, _, field = text.rpartition(",")
    if not where:
        raise ArgumentTypeError(f"got {text!r}; give X,Y,Z,RADIUS,V_PER_M, or a region and V/m as in left-M1,0.05")
    if _is_numbers(where):
        *position, radius, most = numbers(5)(text)
        return tuple(position), radius, most
    name, _, last = where.rpartition(",")
    if name and _is_numbers(last) and not split_mask(where):  # as in C4,10,0.05
        return name, number(last), number(field)
    return where, None, number(field)


def _is_numbers(text: str) -> bool:
    """Whether it has no letters but those of numbers such as 1e-3 and nan."""
    return not re.search(r"[^\W\d]", re.sub(r"(?i)nan|inf|(?<=[\d.])e", "", text))


def direction(text: str) -> str | tuple[float, ...]:
    """A vector, or else a direction's name."""
    return numbers(3)(text) if re.search(r"[\d,]", text) else text


def barred(text: str) -> tuple[str | tuple[float, ...], float]:
    """A position or a site, and a radius."""
    where, _, radius = text.rpartition(",")
    if not where:
        raise ArgumentTypeError(f"got {text!r}; give X,Y,Z,RADIUS in mm, or a site and a radius, as in Cz,30")
    return numbers(3)(where) if "," in where else where, number(radius)
