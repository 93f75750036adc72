"""Draw a finished run's figures and report again, without simulating. They keep their units: mm, mA and V/m."""

import argparse
import sys

from experiments.cli import main

EXAMPLE = "results/c3c4"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder that the run's --out named")


def run(given: argparse.Namespace) -> None:
    from neurosea.figures import redraw

    print("\n".join(map(str, redraw(given.folder))))


if __name__ == "__main__":
    main(["redraw", *sys.argv[1:]])
