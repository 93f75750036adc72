"""The C3-C4 study: reproduce the peak field of a two-electrode montage, and fire fewer cells."""

from experiments.cli import run_as
from experiments.descriptions import Case, Study, sea_study

CASE = Case(
    name="c3c4",
    aim="c3c4",
    baseline_current=200.0,
    rectangle_x=(-50.0, 10.0),
    rectangle_y=(-15.0, 25.0),
    i_safe=(130.0, 144.0, 158.0, 172.0, 186.0, 200.0, 214.0),
    tune_at=2,
    tune_multiplier=4.0,
)


def describe(preset: str = "default") -> Study:
    """The target is where C3-C4 at 200 mA peaks under its anode, with that field."""
    return sea_study(preset, name="c3c4", title="The C3-C4 study", cases=(CASE,), l1l1=True)


if __name__ == "__main__":
    run_as("c3c4")
