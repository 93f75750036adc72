"""Write a run's figures and report."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import matplotlib

from neurosea.figures.pages import pages
from neurosea.figures.style import SETTINGS
from neurosea.files.writing import atomically
from neurosea.runs.folder import locked
from neurosea.runs.results import Results, load_results
from neurosea.runs.workers import Outcome, Workers, start_workers

_STUDIES = ("sweep", "benchmark", "equivalence", "volume")


def redraw(folder: str | Path, jobs: int | None = 1) -> list[Path]:
    """Draw a finished run's figures and report again, without simulating. Returns the files."""
    results = load_results(folder)
    with locked(results.folder), start_workers(jobs, progress=False) as workers:
        return [results.folder / name for name in draw_all(results, workers)]


def draw_all(results: Results, workers: Workers) -> list[str]:
    """Each figure as PNG and PDF, and a study's report. Returns the files' names."""
    found = pages(results)
    if results.kind not in _STUDIES:
        for name in found:
            _draw(results, name)
        return [f"{name}.{ending}" for name in found for ending in ("png", "pdf")]
    from neurosea.reports.page import write_report

    slowest_first = sorted(found, key=lambda name: not name.startswith("maps"))
    tasks: dict[Any, Any] = {name: partial(_draw, results, name) for name in slowest_first}
    workers.run("figures", tasks, local=True)
    write_report(results, {name: page.caption for name, page in found.items()})
    return [*(f"{name}.{ending}" for name in found for ending in ("png", "pdf")), "report.html"]


def _draw(results: Results, name: str) -> Outcome:
    with matplotlib.rc_context(SETTINGS):
        figure = pages(results)[name].draw(results)
        if layout := figure.get_layout_engine():  # once, instead of in a trial drawing before each file
            layout.execute(figure)
            figure.set_layout_engine(None)
        for ending in ("png", "pdf"):
            with atomically(results.folder / f"{name}.{ending}") as path:
                figure.savefig(path, dpi=150)
    return {}
