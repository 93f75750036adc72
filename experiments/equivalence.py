"""The equivalence study: CDM is LCMV-E, and L1L1 is HingePlace with p = 1."""

from experiments.cli import run_as
from experiments.descriptions import Equivalence, preset_setup


def describe(preset: str = "default") -> Equivalence:
    """The grids of the paper's Appendices A and C: five discs of 10 mm radius, 15 mm under the scalp."""
    return Equivalence(
        name="equivalence",
        title="The equivalence study",
        setup=preset_setup(preset),
        offsets=((0.0, 0.0), (20.0, 0.0), (0.0, 20.0), (-20.0, 0.0), (0.0, -20.0)),
        i_safe=(200.0, 220.0, 240.0, 280.0, 300.0),
        baseline_currents=(80.0, 84.0, 88.0, 92.0, 96.0, 100.0, 104.0, 108.0, 112.0, 116.0, 120.0),
        alphas=(1e-1, 1e-2, 1e-3, 1e-4, 1e-5),
        epsilons=(1.0, 10**-0.5, 0.1, 10**-1.5, 0.01),
    )


if __name__ == "__main__":
    run_as("equivalence")
