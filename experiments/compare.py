"""Several montages side by side: by their fields (V/m) and, with any cell flag, by the cm² that fire."""

import argparse
import sys

import neurosea
from experiments.cli import flags, main

EXAMPLE = "pair.csv ring.csv --target E9 --cell L5_C060114A7"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("montages", nargs="+", metavar="FILE", help="tables electrode,current_mA; the first is the reference")
    add("--seed", type=flags.whole(0), metavar="N", help="of the cells' places, spins and mixing (default 0)")
    flags.add_robustness_flag(add)
    flags.add_target_flags(parser)
    flags.add_preset_flag(parser)
    flags.add_head_flags(parser, mri=True)
    flags.add_population_flag(parser)
    flags.add_cell_flags(parser)
    flags.add_run_flags(parser, "compare")


def run(given: argparse.Namespace) -> None:
    cells = flags.cells_from(given)
    results = neurosea.compare(
        flags.head_from(given),
        given.montages,
        flags.targets_from(given),
        None if cells == neurosea.Cells() else cells,
        seed=given.seed,
        robustness=given.robustness,
        **flags.run_options(given, "compare"),
    )
    flags.show(results)


if __name__ == "__main__":
    main(["compare", *sys.argv[1:]])
