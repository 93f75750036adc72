"""A cell's threshold (V/m) in uniform fields, for each direction."""

import argparse
import sys

from experiments.cli import flags, main

EXAMPLE = "--cell L5_C060114A7"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--directions",
        metavar="FILE",
        help="a table dx,dy,dz in the cell frame, +z to the pia (default 300 evenly spread)",
    )
    flags.add_preset_flag(parser)
    flags.add_cell_flags(parser, population=False)
    flags.add_run_flags(parser, "direction")


def run(options: argparse.Namespace) -> None:
    from experiments.running.model import input_files
    from experiments.running.probes import thresholds_by_direction

    setup = flags.setup_from(options)
    files = [options.directions, *input_files(setup)]
    flags.run_command(
        "direction", options, files, lambda workers: thresholds_by_direction(setup, options.directions, workers)
    )


if __name__ == "__main__":
    main(["direction", *sys.argv[1:]])
