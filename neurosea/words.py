"""Numbers, lists and directions as sentences and tables give them."""

from collections.abc import Iterable, Sequence

_DIRECTIONS = {"normal": "the cortex's inward normal", "radial-in": "the radial-in direction"}


def rounded(value: float) -> str:
    """With three significant digits, which is more than the model is sure of; from 1,000 on, as a whole number."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:z.3g}"


def as_typed(value: float) -> str:
    """With every digit that it has."""
    return repr(float(value) + 0.0).removesuffix(".0")


def current_in_words(current: float) -> str:
    """Signed mA. A current of up to five digits is one that somebody chose, and keeps them all."""
    exact = f"{abs(current):.9g}"
    is_chosen = len(exact.replace(".", "").lstrip("0")) <= 5
    return f"{'−' if current < 0 else '+'}{exact if is_chosen else rounded(abs(current))} mA"


def listed(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def direction_in_words(direction: str | Sequence[float]) -> str:
    """A target's direction, to follow the word "along"."""
    if isinstance(direction, str):
        return _DIRECTIONS[direction]
    return f"the direction ({', '.join(map(rounded, direction))})"
