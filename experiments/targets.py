"""The targets study: the optimal-direction study at four points around the vertex."""

from dataclasses import replace

from experiments import optimal
from experiments.cli import run_as
from experiments.descriptions import Study, sea_study

_FIVE = replace(optimal.CASE, i_safe_factors=(1.03, 1.135, 1.24, 1.345, 1.45), multipliers=(2.0, 6.0), tune_at=3)
CASES = (
    replace(_FIVE, name="x +20 mm", offset=(20.0, 0.0), rectangle_x=(-15.0, 45.0), rectangle_y=(-25.0, 25.0)),
    replace(_FIVE, name="y +10 mm", offset=(0.0, 10.0), rectangle_x=(-45.0, 38.0), rectangle_y=(-35.0, 55.0)),
    replace(_FIVE, name="x -20 mm", offset=(-20.0, 0.0), rectangle_x=(-30.0, 13.0), rectangle_y=(-13.0, 18.0)),
    replace(_FIVE, name="y -10 mm", offset=(0.0, -10.0), rectangle_x=(-30.0, 43.0), rectangle_y=(-40.0, 25.0)),
)
_ALONG_X, _ALONG_Y = (130.0, 140.0, 150.0, 160.0, 170.0), (170.0, 180.0, 190.0, 200.0, 220.0)
PUBLISHED = tuple(
    replace(case, aim=optimal.PUBLISHED.aim, i_safe=_ALONG_X if case.offset[0] else _ALONG_Y) for case in CASES
)


def describe(preset: str = "default") -> Study:
    """Each target is moved along the shell from the vertex; p is 1 or 2."""
    cases = PUBLISHED if preset == "published" else CASES
    return sea_study(preset, name="targets", title="The targets study", cases=cases, exponents=(1.0, 2.0))


if __name__ == "__main__":
    run_as("targets")
