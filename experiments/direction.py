"""A cell's threshold (V/m) or polarisation (mV per V/m) in uniform fields, for each direction."""

import argparse

import neurosea
from experiments.cli import flags, run_as, settings

EXAMPLES = {
    "strong pulses: one cell's thresholds": "--cell L5_C060114A7",
    "tACS: its polarisation at 10 Hz": "--polarisation --frequency 10",
}
FLAGS = {"": "--directions --strength-duration --preset", **flags.ONE_CELL, **flags.WAVEFORMS, **flags.RUNNING}


def run(given: argparse.Namespace) -> None:
    cells, options = settings.cells_from(given), settings.run_options(given, "direction")
    asked = {"polarisation": given.polarisation, "strength_duration": given.strength_duration}
    settings.show(neurosea.direction(cells, given.directions, given.preset, **asked, **options))


if __name__ == "__main__":
    run_as("direction")
