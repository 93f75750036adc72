"""The ring study: reproduce the field of a 4×1 ring at the vertex."""

from experiments.cli import run_as
from experiments.descriptions import Case, Study, sea_study

CASE = Case(
    name="ring",
    aim="ring",
    baseline_current=220.0,
    i_safe=(150.0, 166.0, 183.0, 200.0, 217.0, 234.0, 250.0),
    tune_at=1,
    tune_multiplier=4.0,
)


def describe(preset: str = "default") -> Study:
    """The target is the vertex, with the ring's field at 220 mA."""
    return sea_study(preset, name="ring", title="The 4×1 ring study", cases=(CASE,))


if __name__ == "__main__":
    run_as("ring")
