"""The exponent study: HingePlace with p from 1 to 5, each tuned, at two points."""

from dataclasses import replace

from experiments import celltype, optimal
from experiments.cli import run_as
from experiments.descriptions import L23_CELL, Study, sea_study


def describe(preset: str = "default") -> Study:
    """The points are the optimal-direction study's second I_safe × 2, and the cell-type study's 172 mA × 4."""
    vertex = optimal.describe(preset).cases[0]
    second = replace(vertex, i_safe=vertex.i_safe[1:2], i_safe_factors=vertex.i_safe_factors[1:2], tune_at=1)
    cases = (
        replace(second, multipliers=(2.0,), tune_multiplier=2.0),
        replace(celltype.CASE, i_safe=(172.0,), multipliers=(4.0,), tune_at=1, cells=(L23_CELL,)),
    )
    exponents = (1.0, 2.0, 3.0, 4.0, 5.0)
    return sea_study(preset, name="exponent", title="The exponent study", cases=cases, exponents=exponents, curve=())


if __name__ == "__main__":
    run_as("exponent")
