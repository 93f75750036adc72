"""A run's figures: on the screen, in a notebook, or in its folder beside the report."""

import io
from functools import partial
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from neurosea.checks import one_of
from neurosea.figures.pages import DRAWINGS, as_drawn, caption
from neurosea.figures.style import DPI, SETTINGS
from neurosea.figures.turnable import turnable_data
from neurosea.files.writing import atomically
from neurosea.reports.embedding import plotly_script
from neurosea.reports.page import notebook_html, write_report
from neurosea.stored.data import RunData
from neurosea.stored.folder import locked
from neurosea.stored.storage import load
from neurosea.workers import Workers, start_workers

_NOTEBOOK_DPI = 200


def redraw(folder: str | Path, jobs: int | None = 1) -> list[Path]:
    """Draw a finished run's figures and report again, without simulating. Returns the files."""
    results = load(Path(folder))
    with locked(results.folder), start_workers(jobs, progress=False) as workers:
        return [results.folder / name for name in draw_all(results, workers)]


def draw_all(results: RunData, workers: Workers) -> list[str]:
    """Each figure as PNG and PDF, and the report. Returns the files' names."""
    found, whole = results.figures, as_drawn(results)
    slowest_first = sorted(found, key=lambda name: not name.startswith("maps") and "cortex" not in found[name].drawing)
    with workers.beside([partial(_write, results, name) for name in slowest_first]):
        turnable = turnable_data(whole)
        if turnable:
            plotly_script()  # it is kept for the report
    written = write_report(whole, {name: caption(results, page) for name, page in found.items()}, turnable)
    return [*(f"{name}.{ending}" for name in found for ending in ("png", "pdf")), *written]


def plot(results: RunData, name: str | None) -> Figure:
    """One figure, handed to pyplot so that it can be shown."""
    import matplotlib.pyplot as plt

    figure = _draw(results, name)
    # A notebook would show it twice: as the cell's value, and then as one of pyplot's open figures.
    figure._repr_mimebundle_ = partial(_leave_pyplot, figure)  # type: ignore[attr-defined]
    return plt.figure(FigureClass=lambda *_, **__: figure)  # type: ignore[arg-type]


def _leave_pyplot(figure: Figure, **_: object) -> None:
    import matplotlib.pyplot as plt

    plt.close(figure)


def as_html(results: RunData) -> str:
    """The answer, the notes and the first figure, for a notebook."""
    picture = io.BytesIO()
    with matplotlib.rc_context(SETTINGS):
        figure = _draw(results, None)
        figure.savefig(picture, format="png", dpi=_NOTEBOOK_DPI)
    return notebook_html(results, picture.getvalue(), figure.get_figwidth())


def _draw(results: RunData, name: str | None) -> Figure:
    name = name or next(iter(results.figures), "")
    one_of("The figure's name", name, results.figures)
    drawing, case = results.figures[name]
    with matplotlib.rc_context(SETTINGS):
        return DRAWINGS[drawing].draw(as_drawn(results, case))


def _write(results: RunData, name: str) -> None:
    with matplotlib.rc_context(SETTINGS):
        figure = _draw(results, name)
        if layout := figure.get_layout_engine():  # once, instead of in a trial drawing before each file
            layout.execute(figure)
            figure.set_layout_engine(None)
        with atomically(results.folder / f"{name}.png") as path:
            figure.savefig(path, dpi=DPI, pil_kwargs={"compress_level": 2})  # which takes half the time
        with atomically(results.folder / f"{name}.pdf") as path:
            figure.savefig(path, dpi=DPI)
