"""What a job or a study found, as plain data: tables, findings and the arrays behind its figures.

The parts of a job gather these in an `Outputs`, and the finished run is a `RunData`. They hold numbers and names, and
no sentences: `report/` makes those from the tables and the findings, and `figures/` draws from the arrays.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

import numpy as np

from neurosea.formatting import Row, current_in_words

if TYPE_CHECKING:
    from nibabel.filebasedimages import FileBasedImage

Arrays = dict[str, np.ndarray]
Images = dict[str, "FileBasedImage"]  # NIfTI and GIFTI files by name
# What is said of an electrode whose size a run does not hold, and the mm of the disc that is drawn for it.
UNKNOWN_SHAPE = "as in the head's own solve"
STAND_IN_WIDTH = 10.0
_PIXELS = 240  # across a slice
_AROUND_BRAIN = 1.3  # a slice's width, over the brain's length
# The kinds of results that come from a study, and not from a job.
STUDY_KINDS = ("sweep", "benchmark", "equivalence", "volume", "cortex", "placement")
# What the column area_of may say of area_cm2.
WHOLE_CORTEX = "the whole cortex"
UNDER_CAP = "the cortex under the cap"
SHARE_OF_PLAIN_AREA = "of LCMV-E's area"  # the unit of a population's objective over several scenarios


class TargetFacts(TypedDict):
    """One of the findings' "targets".

    Attributes:
        name: as the user gave it, or its position.
        centre_mm: its middle in the head's frame.
        direction: in words, what its field is measured along.
        angle_deg: between that and the first montage's mean field; None if the field has no one direction.
    """

    name: str
    centre_mm: list[float]
    direction: str
    angle_deg: float | None


class CurrentFacts(TypedDict):
    """One electrode's current in one channel. The findings' "currents" have a list of these for each montage.

    Attributes:
        electrode: its name.
        shape: in words, such as "a pad of 50 × 70 mm".
        position_mm: its middle on the scalp; None if it lies at the cap's site of that name.
        current_mA: with its sign; or the amplitude, if it has a phase.
        frequency_Hz, phase_deg: None if the montage has none.
    """

    electrode: str
    shape: str
    position_mm: list[float] | None
    current_mA: float
    frequency_Hz: float | None
    phase_deg: float | None


def channel_in_words(facts: CurrentFacts) -> str:
    """Return a current as in "+2 mA", or "1 mA, 10 Hz, 120°"."""
    words = current_in_words(facts["current_mA"])
    if facts["frequency_Hz"] is not None:
        words += f", {facts['frequency_Hz']:g} Hz"
    if facts["phase_deg"] is not None:
        words = f"{words.lstrip('+')}, {facts['phase_deg']:.4g}°"
    return words


class TissueFacts(TypedDict):
    """A tissue that a head has. `source` is a key of the report's references, or "" if the user gave the value."""

    name: str
    S_per_m: float
    source: str


class MakingFacts(TypedDict):
    """How the job `head` made a head.

    Attributes:
        neurosea: the version that did.
        is_scan: whether the network found its tissues.
        is_mended: whether the user has edited its tissues.
        has_drawn_surfaces: whether its cortex was drawn from those, and not given.
        verdict: "good", "check" or "unfit".
    """

    neurosea: str
    is_scan: bool
    is_mended: bool
    has_drawn_surfaces: bool
    verdict: str


class HeadFacts(TypedDict):
    """One of the findings' "heads".

    Attributes:
        description: what `Head.describe` says.
        tissues: none for a lead field that was solved already.
        grid: in words, such as "2 mm", if neurosea solved it on one.
        solved_by: the key of that lead field's program among the report's references, or "".
        has_own_atlas: whether its cortex came with an annotation, in which regions are sought first.
        making: None unless its folder says how it was made. Earlier runs lack this key.
    """

    description: list[str]
    tissues: list[TissueFacts]
    grid: str
    solved_by: str
    has_own_atlas: bool
    making: MakingFacts | None


class Picture(NamedTuple):
    """The name of a drawing, which is a key of `neurosea.figures.drawing.DRAWINGS`, and the arrays that it needs."""

    drawing: str
    arrays: Arrays


class Page(NamedTuple):
    """One figure of a run: its drawing, and in a study the index of the case that it shows."""

    drawing: str
    case: int | None = None


def figure_files(names: Iterable[str]) -> list[str]:
    """Return the names of these figures' files: a PNG and a PDF for each."""
    return [f"{name}.{ending}" for name in names for ending in ("png", "pdf")]


def colour_limit(values: np.ndarray) -> float:
    """The end of a colour scale for (montages, points).

    It is the largest value, unless that lies well past the 99.9th percentile, and so is that of a few stray points.
    """
    largest, percentile = np.nanmax(np.abs(values)), np.nanpercentile(np.abs(values), 99.9, axis=1).max()
    return float(largest if largest <= 1.1 * percentile else percentile) or 1.0


def slice_steps(brain: np.ndarray) -> np.ndarray:
    """Return the pixels' coordinates along x, y and z, (3, pixels) in mm, for slices that hold the whole head.

    `brain` has points of its brain, (points, 3) in mm.
    """
    low, high = brain.min(axis=0), brain.max(axis=0)
    return (low + high)[:, None] / 2 + _AROUND_BRAIN * max(high - low) * np.linspace(-0.5, 0.5, _PIXELS)


def slice_planes(steps: np.ndarray, through: np.ndarray) -> np.ndarray:
    """The pixels of the slices across x, y and z through a point: (3, rows, columns, 3) in mm."""
    points = np.zeros((3, steps.shape[1], steps.shape[1], 3))
    for axis, plane in enumerate(points):
        across, up = np.delete(np.arange(3), axis)
        plane[..., axis], plane[..., across], plane[..., up] = through[axis], steps[across], steps[up][:, None]
    return points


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
        """The rows of the main table, which is the first of `tables`: results.csv for a study."""
        return next(iter(self.tables.values()))


@dataclass
class Outputs:
    """The parts of a job's results. Whatever judges or designs a montage adds its own.

    Attributes:
        columns: the one row of summary.csv.
        tables: the rows of each further CSV. The first is the main table.
        findings: single figures and names, for run.json.
        cells: the picture of what cells do, if any, under its file's name. It comes before that of the field.
        figures: those that come after that of the field, by their files' names.
        arrays: what those are drawn from, beside the tables.
        images: NIfTI and GIFTI files by name.
    """

    columns: Row = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    findings: Row = field(default_factory=dict)
    cells: tuple[str, Picture] | None = None
    figures: dict[str, Page] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    images: Images = field(default_factory=dict)
