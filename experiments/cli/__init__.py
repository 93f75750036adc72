"""The command line. Nothing slow is imported before the flags are read."""

from experiments.cli.entry import main
from experiments.cli.entry import run_as as run_as

__all__ = ["main"]
