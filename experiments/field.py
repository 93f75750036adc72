"""The field (V/m) of a montage: its peak and focality, a target's mean, and its values at points."""

import argparse

import neurosea
from experiments.cli import flags, run_as, settings

EXAMPLES = {
    "tDCS: two sponge pads, and the field in a region": "--head mni152 --currents C3=2,Fp2=-2 --size 50x70 "
    "--target left-M1",
    "temporal interference or tACS: a file has the frequencies and phases": "--head mni152 "
    "--currents examples/interference.csv",
    "the sphere, with values at points": "--currents examples/currents.csv --points examples/points.csv",
}
FLAGS = {"": "--currents --points", **flags.TARGETS, **flags.ANY_HEAD, **flags.RUNNING}


def run(given: argparse.Namespace) -> None:
    targets, options = settings.targets_from(given), settings.run_options(given, "field")
    settings.show(neurosea.field(settings.heads_from(given), given.currents, given.points, targets, **options))


if __name__ == "__main__":
    run_as("field")
