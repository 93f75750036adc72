"""Draw a finished run's figures and report again, without simulating. They keep their units: mm, mA and V/m."""

import argparse

from experiments.cli import run_as

EXAMPLES = {
    "after a study": "results/c3c4",
}
FLAGS = {"": "folder"}


def run(given: argparse.Namespace) -> None:
    from neurosea.figures import redraw

    print("\n".join(map(str, redraw(given.folder, jobs=None))))


if __name__ == "__main__":
    run_as("redraw")
