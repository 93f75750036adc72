"""What a job or a study found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neurosea.caps.electrodes import Electrodes
from neurosea.settings import File
from neurosea_errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from nibabel.filebasedimages import FileBasedImage

Row = dict[str, Any]  # a table's cells by column: text, numbers or None
STUDY_KINDS = ("sweep", "benchmark", "equivalence", "volume", "cortex", "placement")


@dataclass(repr=False)
class Results:
    """The results of a job or a study. Printing them gives the summary, and a notebook shows the report.

    Attributes:
        kind: "sweep", "benchmark", "equivalence", "volume", or the job's name.
        settings: what was asked for.
        tables: the rows of each CSV, by its name without the ending. An empty cell is None.
        montages: currents in mA by electrode, for each name in a study's `montage` column.
        arrays: what the figures are drawn from.
        findings: single figures, such as the target's field and the agreement with NEURON.
        folder: where they are stored, if they are.
        images: NIfTI and GIFTI images by file name. They do not load back; open them with nibabel.
        notes: whatever was assumed, dropped, merged, rounded or ignored.
        inputs: the name and SHA-256 of each file that was read.
    """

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

    @property
    def rows(self) -> list[Row]:
        """The main table: results.csv for a study."""
        return next(iter(self.tables.values()))

    @property
    def currents(self) -> dict[str, float]:
        """A design's currents, in mA by electrode."""
        if "currents" not in self.tables:
            raise InputError(f"Results of the kind {self.kind!r} hold no one montage. Give those of `design`.")
        return {row["electrode"]: row["current_mA"] for row in self.tables["currents"]}

    @property
    def cap(self) -> Electrodes:
        """The electrodes that a design placed, for `open_head(cap=...)`."""
        if "cap" not in self.tables:
            raise InputError("These results placed no electrodes. Give `design` the argument `place`.")
        rows = self.tables["cap"]
        positions = [[row[f"{axis}_mm"] for axis in "xyz"] for row in rows]
        return Electrodes.of([row["name"] for row in rows], positions, rows[0]["frame"])

    def plot(self, name: str | None = None) -> Figure:
        """One of the figures, by its file's name without the ending; by default the first."""
        from neurosea.figures.drawing import plot

        return plot(self, name)

    def save(self, folder: File, overwrite: bool = False) -> Path:
        """Write the folder that the command would have written, and return it."""
        from neurosea.jobs.runner import save

        return save(self, Path(folder), overwrite)

    def __str__(self) -> str:
        from neurosea.reports.summary import as_text, summarise

        return as_text(summarise(self))

    def __repr__(self) -> str:
        tables = ", ".join(f"{name} ({len(rows):,} rows)" for name, rows in self.tables.items())
        return f"<Results of {self.kind}: {tables}>"

    def _repr_html_(self) -> str:
        from neurosea.figures.drawing import as_html

        return as_html(self)


def as_rows(columns: Mapping[str, np.ndarray]) -> list[Row]:
    """NaN becomes an empty cell."""
    cells = [
        (np.where(np.isnan(c), np.array(None), c) if c.dtype.kind == "f" else c).tolist() for c in columns.values()
    ]
    return [dict(zip(columns, values, strict=True)) for values in zip(*cells, strict=True)]


def xyz(pattern: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """Three columns, named by putting x, y and z into a pattern."""
    return {pattern.format(axis): column for axis, column in zip("xyz", vectors.T, strict=True)}


def by_electrode(names: Sequence[str], currents: np.ndarray) -> dict[str, float]:
    return dict(zip(names, currents.tolist(), strict=True))


def current_rows(currents: Mapping[str, float]) -> list[Row]:
    return [{"electrode": name, "current_mA": current} for name, current in currents.items()]
