"""Run a study of your own from a TOML file.

Any built-in study prints its own as a starting point: neurosea c3c4 --print-toml. Units are mm, mA, V/m, S/m and ms.
"""

import argparse
import sys

from experiments.cli import main
from experiments.cli.studies import add_study_flags, carry_out

EXAMPLE = "my-study.toml --quick"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the study; flags take precedence over it")
    add_study_flags(parser, "NAME")


def run(given: argparse.Namespace) -> None:
    from experiments.descriptions.toml import read_study

    carry_out(read_study(given.file), given, given.out)


if __name__ == "__main__":
    main(["study", *sys.argv[1:]])
