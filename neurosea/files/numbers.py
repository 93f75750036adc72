"""Numbers as people and spreadsheets write them."""

import re

from neurosea_errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*(?P<rest>(?!\1)[.,]\d+)?")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.replace(",", ".")))


def last_digit(text: str) -> float:
    """What the last digit of a number is worth: 0.01 for 1.25."""
    digits, _, exponent = text.lower().partition("e")
    decimals = re.search(r"[.,](\d*)$", digits)
    return 10.0 ** min(int(exponent or 0) - (len(decimals[1]) if decimals else 0), 100)


def decimal_mark(texts: list[str], split: str) -> str:
    """That of some cells, "." or ","; "" if they do not show which. `split` is the mark between cells."""
    if not any("," in text for text in texts):
        return "."
    shown = set()
    for text in texts:
        grouped = _GROUPED.fullmatch(text)
        if not grouped or grouped["rest"]:
            shown.update(re.findall(r"[.,]", text)[-1:])
    if not shown and split == ";" and not any("." in text for text in texts):
        return ","
    return shown.pop() if len(shown) == 1 else ""


def number(text: str, decimal: str) -> float:
    """The value of a cell, in a file with this decimal mark."""
    plain = text
    if not decimal and "," in text:
        raise InputError(f"the comma in {text!r} could mark decimals or thousands. Use decimal points throughout.")
    if (grouped := _GROUPED.fullmatch(text)) and decimal and grouped[1] != decimal:
        if not grouped["rest"] and grouped[1] in ".,":
            raise InputError(f"{text!r} has another decimal mark than the other rows. Use one throughout.")
        plain = text.replace(grouped[1], "")
    plain = plain.replace(",", ".") if decimal == "," else plain
    if not _NUMBER.fullmatch(plain) or not abs(float(plain)) < 1e100:
        raise InputError(f"{text[:40]!r} is not a finite number. Give one, with its unit in the header.")
    return float(plain)
