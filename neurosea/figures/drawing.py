"""A run's figures: on the screen, in a notebook, or in its folder beside the report."""

import base64
import html
import io
from functools import partial
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from neurosea.checks import one_of
from neurosea.figures.pages import DRAWINGS, caption, of_case
from neurosea.figures.recruitment import turnable_page
from neurosea.figures.style import SETTINGS
from neurosea.files.writing import atomically
from neurosea.reports.page import write_report
from neurosea.reports.summary import as_text, summarise
from neurosea.stored.data import STUDY_KINDS, RunData
from neurosea.stored.folder import locked
from neurosea.stored.storage import load
from neurosea.workers import Outcome, Workers, start_workers


def redraw(folder: str | Path, jobs: int | None = 1) -> list[Path]:
    """Draw a finished run's figures and report again, without simulating. Returns the files."""
    results = load(Path(folder))
    with locked(results.folder), start_workers(jobs, progress=False) as workers:
        return [results.folder / name for name in draw_all(results, workers)]


def draw_all(results: RunData, workers: Workers) -> list[str]:
    """Each figure as PNG and PDF, and the report. Returns the files' names."""
    found = results.figures
    slowest_first = sorted(found, key=lambda name: not name.startswith("maps"))
    has_started_workers = results.kind in (*STUDY_KINDS, "head")
    drawing = workers if has_started_workers else Workers(1, None, False)
    drawing.run("figures", {name: partial(_write, results, name) for name in slowest_first}, local=True)
    turns = any(DRAWINGS[page.drawing].turns for page in found.values())
    captions = {name: caption(results, page) for name, page in found.items()}
    write_report(results, captions, turnable_page(results) if turns else None)
    return [*(f"{name}.{ending}" for name in found for ending in ("png", "pdf")), "report.html"]


def plot(results: RunData, name: str | None) -> Figure:
    """One figure, handed to pyplot so that it can be shown."""
    import matplotlib.pyplot as plt

    figure = _draw(results, name)
    return plt.figure(FigureClass=lambda *_, **__: figure)  # type: ignore[arg-type]


def as_html(results: RunData) -> str:
    """The summary and the first figure."""
    picture = io.BytesIO()
    _draw(results, None).savefig(picture, format="png", dpi=90)
    text = html.escape("\n".join([as_text(summarise(results)), *(f"note: {message}" for message in results.notes)]))
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<pre style="white-space: pre-wrap">{text}</pre><img src="{source}" alt="The first figure">'


def _draw(results: RunData, name: str | None) -> Figure:
    name = name or next(iter(results.figures), "")
    one_of("The figure's name", name, results.figures)
    drawing, case = results.figures[name]
    with matplotlib.rc_context(SETTINGS):
        return DRAWINGS[drawing].draw(results if case is None else of_case(results, case))


def _write(results: RunData, name: str) -> Outcome:
    with matplotlib.rc_context(SETTINGS):
        figure = _draw(results, name)
        if layout := figure.get_layout_engine():  # once, instead of in a trial drawing before each file
            layout.execute(figure)
            figure.set_layout_engine(None)
        for ending in ("png", "pdf"):
            with atomically(results.folder / f"{name}.{ending}") as path:
                figure.savefig(path, dpi=150)
    return {}
