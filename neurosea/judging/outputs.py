"""What a job gathers for its results."""

from dataclasses import dataclass, field

from neurosea.figure_arrays import Arrays, Page, Picture
from neurosea.heads.images import Images
from neurosea.rows import Row

# What the column area_of may say of area_cm2.
WHOLE_CORTEX = "the whole cortex"
UNDER_CAP = "the cortex under the cap"


@dataclass
class Outputs:
    """The parts of a job's results. Whatever judges or designs a montage adds its own.

    Attributes:
        sentences: of the summary. The first is the answer.
        columns: the one row of summary.csv.
        tables: the rows of each further CSV. The first is the main table.
        findings: single figures, for run.json.
        cells: the picture of what cells do, if any, under its file's name. It comes before that of the field.
        figures: those that come after that of the field, by their files' names.
        arrays: what those are drawn from, beside the tables.
        images: NIfTI and GIFTI files by name.
    """

    sentences: list[str] = field(default_factory=list)
    columns: Row = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    findings: Row = field(default_factory=dict)
    cells: tuple[str, Picture] | None = None
    figures: dict[str, Page] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    images: Images = field(default_factory=dict)
