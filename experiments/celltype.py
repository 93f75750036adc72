"""The cell-type study: C3-C4 again, with a layer 2/3 cell."""

from dataclasses import replace

from experiments import c3c4
from experiments.cli import run_as
from experiments.descriptions import L23_CELL, Study, sea_study

CASE = replace(c3c4.CASE, name="L2/3", rectangle_y=(-20.0, 25.0))


def describe(preset: str = "default") -> Study:
    """Everything but the cell and the rectangle is as in the C3-C4 study."""
    study = sea_study(preset, name="celltype", title="The cell-type study", cases=(CASE,))
    return replace(study, setup=replace(study.setup, cells=(L23_CELL,)))


if __name__ == "__main__":
    run_as("celltype")
