"""The benchmark: every method at equal drive, over six targets and three populations."""

from experiments import c3c4, optimal, targets
from experiments.cli import run_as
from experiments.descriptions import L23_CELL, Benchmark, sea_study


def describe(preset: str = "default") -> Benchmark:
    """The populations are aligned L5 cells, aligned L2/3 cells, and L5 cells of random spin."""
    common = sea_study(preset)
    return Benchmark(
        name="benchmark",
        title="The benchmark of methods",
        setup=common.setup,
        off_target=common.off_target,
        cases=(c3c4.CASE, optimal.CASE, *targets.CASES),
        populations=("aligned", L23_CELL, "random"),
    )


if __name__ == "__main__":
    run_as("benchmark")
