"""The command line. Nothing slow is imported before the flags are read."""

from experiments.cli.entry import main

__all__ = ["main"]
