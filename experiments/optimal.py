"""The optimal-direction study: drive the vertex along the cell's best of 300 directions."""

from dataclasses import replace

from experiments.cli import run_as
from experiments.descriptions import Case, Study, sea_study

CASE = Case(name="vertex", aim="best", overdrive=1.6, rectangle_x=(-22.0, 30.0), tune_at=4, tune_multiplier=6.0)
# The authors' pulse has the amplitude -1, so their head gets the opposite of the best direction.
PUBLISHED = replace(CASE, aim="vertex-best-reversed", i_safe=(120.0, 130.0, 140.0, 150.0, 160.0, 170.0))


def describe(preset: str = "default") -> Study:
    """The field is 1.6 × the threshold, and I_safe runs from 1.03 to 1.45 × the least that is feasible."""
    case = PUBLISHED if preset == "published" else CASE
    return sea_study(preset, name="optimal", title="The optimal-direction study", cases=(case,))


if __name__ == "__main__":
    run_as("optimal")
