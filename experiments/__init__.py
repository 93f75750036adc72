"""Studies and commands. Each runs as `python -m experiments.NAME` and as `neurosea NAME`."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from experiments.descriptions import Case, Setup, Study

if TYPE_CHECKING:
    from experiments.descriptions.toml import read_study
    from experiments.running.runner import run_study
    from neurosea.results import Results, load_results

__all__ = ["Case", "Results", "Setup", "Study", "load_results", "read_study", "run_study"]

# Imported on first use, so that --help does not wait for numba and matplotlib.
_HOMES = {
    "Results": "neurosea.results",
    "load_results": "neurosea.results",
    "read_study": "experiments.descriptions.toml",
    "run_study": "experiments.running.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
