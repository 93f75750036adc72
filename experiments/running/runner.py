"""Run a study of any kind."""

import dataclasses
import pkgutil
from functools import partial
from pathlib import Path

from experiments.descriptions import Description, Equivalence, VolumeStudy
from experiments.descriptions.cortex import CortexStudy
from experiments.descriptions.placement import PlacementStudy
from experiments.running.sphere import cells_of
from neurosea.cells.model import named_cells
from neurosea.jobs.runner import run
from neurosea.request import Request
from neurosea.results import Results
from neurosea.settings import RunOptions

# Imported when needed, because the MRI studies need an extra.
_STUDIES = {
    "sweep": "sweep:run_sweep",
    "benchmark": "benchmark:run_benchmark",
    "equivalence": "equivalence:run_equivalence",
    "cortex": "cortex:run_cortex",
    "placement": "placement:run_placement",
    "volume": "mri_sweep:run_volume",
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
    work = pkgutil.resolve_name(f"experiments.running.{_STUDIES[study.kind]}")
    folder = Path(out) if out else Path("results", Path(study.name).name)
    options = RunOptions(out=folder, jobs=jobs, scheduler=scheduler, overwrite=overwrite, progress=progress)
    return run(request_of(study), partial(work, study), options)


def request_of(study: Description) -> Request:
    """A study's description holds every setting already. The cells that it reads are downloaded if need be."""
    request = Request(study.name)
    if isinstance(study, PlacementStudy):
        request.read_files(*(name for case in study.cases for name in (case.head, case.cap)))
    elif isinstance(study, VolumeStudy | CortexStudy):
        request.read_files(study.head, study.cap)
    elif isinstance(study, Equivalence):
        request.read_files(study.setup.cap)
    else:
        request.read_files(study.setup.cap, study.setup.pulse)
        named_cells(cells_of(dataclasses.replace(study.setup, cells=study.cell_names())), None, request)
    request.settings = dataclasses.asdict(study)
    return request
