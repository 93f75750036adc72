"""What a design method is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from neurosea.heads.interface import Arrays, Images
from neurosea.jobs.targets import PlacedTarget
from neurosea.runs.results import Row
from neurosea.settings import Cells, Limits, Method, Target


@dataclass(frozen=True)
class Request:
    targets: tuple[Target, ...]
    limits: Limits
    method: Method
    cells: Cells
    seed: int | None

    @property
    def simulates(self) -> bool:
        return self.method.name in ("cell-aware", "population")


@dataclass
class Design:
    """The currents, and what the method adds to the summary's sentences, to its row and to the results."""

    currents: np.ndarray
    targets: list[PlacedTarget]
    sentences: list[str]
    findings: Row
    columns: Row = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    images: Images = field(default_factory=dict)
