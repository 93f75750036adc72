"""The one runner of every job and study: hold the folder, do the work, store it, draw it."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from neurosea.checks import suggestion
from neurosea.notes import collected
from neurosea.results import STUDY_KINDS, Results
from neurosea.settings import RunOptions
from neurosea.stored.folder import RunFolder, fingerprints, open_run
from neurosea.stored.storage import restore, store
from neurosea.workers import Workers, start_workers

Record = dict[str, Any]  # what JSON holds


def as_json(record: Record) -> Record:
    """As it would come back from run.json."""
    return json.loads(json.dumps(record, default=lambda array: array.tolist()))


def run(
    command: str,
    record: Record,
    files: Iterable[Path],
    work: Callable[[Workers], Results],
    options: RunOptions,
    earlier_notes: Iterable[str] = (),
) -> Results:
    """Do `work`, in a folder if the options name one.

    Args:
        record: what was asked for.
        files: what is read.
        earlier_notes: that the user has been shown already, and that belong with these results too.
    """
    for unknown in options.keys() - RunOptions.__annotations__.keys():
        raise TypeError(f"{command}() has no argument {unknown!r}. {suggestion(unknown, RunOptions.__annotations__)}")
    started, inputs, out = time.perf_counter(), fingerprints(files), options.get("out")
    record = as_json(record)
    jobs, scheduler, progress = options.get("jobs"), options.get("scheduler"), options.get("progress", True)

    def find(workers: Workers) -> Results:
        with collected() as notes:
            results = work(workers)
        return replace(results, settings=record, inputs=inputs, notes=list(dict.fromkeys([*earlier_notes, *notes])))

    if out is None:
        with start_workers(jobs, scheduler, None, progress) as workers:
            return find(workers)
    with (
        open_run(Path(out), command, record, inputs, options.get("overwrite", False)) as folder,
        start_workers(jobs, scheduler, folder.work, progress) as workers,
    ):
        results = _write(find(workers), folder, workers)
        folder.note(seconds=round(time.perf_counter() - started, 1))
    return results


def save(results: Results, path: Path, overwrite: bool) -> Path:
    command = results.settings.get("name", results.kind)
    with (
        open_run(path, command, results.settings, results.inputs, overwrite) as folder,
        start_workers(1, progress=False) as workers,
    ):
        _write(results, folder, workers)
    results.folder = path
    return path


def _write(results: Results, folder: RunFolder, workers: Workers) -> Results:
    from neurosea.figures.drawing import draw_all  # matplotlib is slow to import, and a script may draw nothing

    index, written = store(replace(results, folder=folder.path))
    folder.note(**index)
    # A study's figures are drawn from its tables as stored, so that drawing them again later gives the same.
    stored = (
        restore(folder.path, folder.record) if results.kind in STUDY_KINDS else replace(results, folder=folder.path)
    )
    folder.note(outputs=[*written, *draw_all(stored, workers)])
    return replace(stored, images=results.images)
