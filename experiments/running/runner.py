"""Run a study of any kind."""

from __future__ import annotations

import dataclasses
import importlib
from functools import partial
from pathlib import Path

from experiments.descriptions import Description, Equivalence, VolumeStudy
from experiments.descriptions.cortex import CortexStudy
from experiments.descriptions.placement import PlacementStudy
from experiments.running.sphere import cells_of
from neurosea.cells.model import cell_files
from neurosea.jobs.runner import run
from neurosea.results import Results
from neurosea.settings import RunOptions

# Imported when needed, because the MRI studies need an extra.
_STUDIES = {
    "sweep": ("sweep", "run_sweep"),
    "benchmark": ("benchmark", "run_benchmark"),
    "equivalence": ("equivalence", "run_equivalence"),
    "cortex": ("cortex", "run_cortex"),
    "placement": ("placement", "run_placement"),
    "volume": ("mri_sweep", "run_volume"),
}


def run_study(
    study: Description,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Run a study, or resume it, and write its tables, montages, figures and report.

    Args:
        out: the folder; results/NAME by default.
        jobs: processes on this machine; all cores by default.
        scheduler: the address of a Dask scheduler whose workers take the tasks instead.
        overwrite: replace a run with other settings.
    """
    module, function = _STUDIES[study.kind]
    work = getattr(importlib.import_module(f"experiments.running.{module}"), function)
    folder = Path(out) if out else Path("results", Path(study.name).name)
    options = RunOptions(out=folder, jobs=jobs, scheduler=scheduler, overwrite=overwrite, progress=progress)
    return run(study.name, dataclasses.asdict(study), check_inputs(study), partial(work, study), options)


def check_inputs(study: Description) -> list[Path]:
    """The files that a study reads, downloaded if need be."""
    if isinstance(study, PlacementStudy):
        return [Path(name) for case in study.cases for name in (case.head, case.cap) if Path(name).is_file()]
    if isinstance(study, VolumeStudy | CortexStudy):
        return [Path(name) for name in (study.head, study.cap) if Path(name).is_file()]
    cap = [Path(study.setup.cap)] if Path(study.setup.cap).is_file() else []
    if isinstance(study, Equivalence):
        return cap
    return cap + cell_files(cells_of(dataclasses.replace(study.setup, cells=study.cell_names())), None)
