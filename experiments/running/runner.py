"""Run a study of any kind."""

from __future__ import annotations

import dataclasses
import importlib
from pathlib import Path

from experiments.descriptions import Description, VolumeStudy
from neurosea.runs.results import Results
from neurosea.runs.runner import run

_STUDIES = {
    "sweep": ("sweep", "run_sweep"),
    "benchmark": ("benchmark", "run_benchmark"),
    "equivalence": ("equivalence", "run_equivalence"),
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
    options = {"jobs": jobs, "scheduler": scheduler, "overwrite": overwrite, "progress": progress}
    return run(
        study.name,
        dataclasses.asdict(study),
        check_inputs(study),
        lambda workers: work(study, workers),
        folder,
        **options,
    )


def check_inputs(study: Description) -> list[Path]:
    """The files that a study reads, downloaded if need be."""
    from experiments.running.model import input_files

    if isinstance(study, VolumeStudy):
        return [Path(name) for name in (study.head, study.cap) if Path(name).is_file()]
    others = [name for case in getattr(study, "cases", ()) for name in case.cells]
    others += [name for name in getattr(study, "populations", ()) if name not in ("aligned", "random")]
    own = not all(case.cells for case in getattr(study, "cases", ()))
    cells = tuple(dict.fromkeys([*study.setup.cells * own, *others]))
    return input_files(dataclasses.replace(study.setup, cells=cells or study.setup.cells), bool(cells))
