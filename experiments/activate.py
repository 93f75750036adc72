"""Which cells a montage fires, and the cm² of cortex that they stand for; or the mV by which it polarises them."""

import argparse

import neurosea
from experiments.cli import flags, run_as, settings

EXAMPLES = {
    "strong pulses: where the pyramidal cells fire": "--head mni152 --currents C3=400,C4=-400 --population pyramidal",
    "tDCS: by how many mV they are polarised": "--head mni152 --currents C3=2,Fp2=-2 --size 50x70 "
    "--population pyramidal --polarisation",
    "the sphere: simulate a sea of cells, and find each one's threshold": "--currents E9=200,E13=-200 "
    "--sea-size 200 --thresholds",
}
FLAGS = {"": "--currents --points --thresholds --sea-size --whole-cortex --seed", **flags.ANY_HEAD, **flags.TARGETS}
FLAGS |= flags.ANY_CELLS | flags.WAVEFORMS | flags.RUNNING


def run(given: argparse.Namespace) -> None:
    head, cells, targets = settings.head_from(given), settings.cells_from(given), settings.targets_from(given)
    asked = {
        name: getattr(given, name)
        for name in ("points", "thresholds", "polarisation", "sea_size", "whole_cortex", "seed")
    }
    options = settings.run_options(given, "activate")
    settings.show(neurosea.activate(head, given.currents, cells, target=targets, **asked, **options))


if __name__ == "__main__":
    run_as("activate")
