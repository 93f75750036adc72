"""The potential (mV) and field (V/m) of a montage at points of the spherical head."""

import argparse
import sys

from experiments.cli import flags, main

EXAMPLE = "--currents currents.csv --points points.csv"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--currents", required=True, metavar="FILE", help="a table electrode,current_mA")
    parser.add_argument(
        "--points", required=True, metavar="FILE", help="a table x_mm,y_mm,z_mm, from the head's centre"
    )
    flags.add_preset_flag(parser)
    flags.add_head_flags(parser)
    flags.add_run_flags(parser, "field")


def run(options: argparse.Namespace) -> None:
    from experiments.running.probes import field_at_points

    setup = flags.setup_from(options)
    files = [options.currents, options.points, setup.cap]
    flags.run_command("field", options, files, lambda _: field_at_points(setup, options.currents, options.points))


if __name__ == "__main__":
    main(["field", *sys.argv[1:]])
