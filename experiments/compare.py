"""Several montages side by side: by their fields (V/m) and, with any cell flag, by the cm² that fire."""

import argparse

import neurosea
from experiments.cli import flags, run_as, settings

EXAMPLES = {
    "tDCS: two places for the return pad": "C3=2,Fp2=-2 C3=2,C4=-2 --head mni152 --size 50x70 --target left-M1",
    "strong pulses: which fires less cortex for the same effect at the target": "C3=400,C4=-400 C3=400,Cz=-400 "
    "--head mni152 --target left-M1 --population pyramidal",
}
FLAGS = {"": "montages --seed --robustness", **flags.TARGETS, **flags.ANY_HEAD, **flags.ANY_CELLS, **flags.RUNNING}


def run(given: argparse.Namespace) -> None:
    head, targets = settings.heads_from(given), settings.targets_from(given)
    cells = None if settings.cells_from(given) == neurosea.Cells() else settings.cells_from(given)
    asked, options = {"seed": given.seed, "robustness": given.robustness}, settings.run_options(given, "compare")
    settings.show(neurosea.compare(head, given.montages, targets, cells, **asked, **options))


if __name__ == "__main__":
    run_as("compare")
