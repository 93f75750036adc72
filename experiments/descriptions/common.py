"""What every kind of study has."""

from dataclasses import dataclass
from typing import Any

from neurosea.checks import between, not_empty
from neurosea_errors import InputError


@dataclass(frozen=True)
class Named:
    name: str = "study"
    title: str = "A study"
    seed: int = 0

    def __post_init__(self) -> None:
        between("seed", self.seed, 0, 2**63 - 1)


def check_cases(cases: tuple[Any, ...]) -> None:
    not_empty(cases=cases)
    names = [case.name for case in cases]
    if len(set(names)) < len(names):
        raise InputError(f"The cases are named {names}; give each its own name.")
