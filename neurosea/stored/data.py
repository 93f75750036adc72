"""What a job or a study found, as plain data. Figures and reports read nothing else."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neurosea.figure_arrays import Page
from neurosea.rows import Row

if TYPE_CHECKING:
    from nibabel.filebasedimages import FileBasedImage

STUDY_KINDS = ("sweep", "benchmark", "equivalence", "volume", "cortex", "placement")


@dataclass(repr=False)
class RunData:
    """The attributes of `neurosea.Results`, whose docstring explains them."""

    kind: str
    settings: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    montages: dict[str, dict[str, float]] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    findings: dict[str, Any] = field(default_factory=dict)
    folder: Path = Path()
    images: dict[str, FileBasedImage] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    inputs: list[dict[str, str]] = field(default_factory=list)
    figures: dict[str, Page] = field(default_factory=dict)
    other_files: dict[str, bytes] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def rows(self) -> list[Row]:
        """The main table: results.csv for a study."""
        return next(iter(self.tables.values()))
