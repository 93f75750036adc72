"""The one runner of every study and command: hold the folder, do the work, store it, draw it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from neurosea.figures.drawing import draw_all
from neurosea.runs.folder import open_run
from neurosea.runs.results import Results, restore, store
from neurosea.runs.workers import Workers, start_workers


def run(
    command: str,
    settings: dict[str, Any],
    inputs: Iterable[Path],
    work: Callable[[Workers], Results],
    out: Path,
    **options: Any,
) -> Results:
    """Do `work` in a folder. The options are those of `run_study`."""
    started = time.perf_counter()
    with (
        open_run(out, command, settings, inputs, options["overwrite"]) as folder,
        start_workers(options["jobs"], options["scheduler"], folder.work, options["progress"]) as workers,
    ):
        results = work(workers)
        results.folder = out
        index, written = store(results)
        folder.note(**index)
        # Figures are drawn from what was stored, so that drawing them again later gives the same.
        results = restore(out, folder.record)
        outputs = [*written, *draw_all(results, workers)]
        folder.note(outputs=outputs, seconds=round(time.perf_counter() - started, 1))
    return results
