"""Drawing a run's figures: on the screen, in a notebook, or in its folder beside the report.

`DRAWINGS` lists every drawing by name, with its caption. A job or a study says in its results' `figures` which of them
it has. A drawing reads stored results alone, so a finished run can be drawn again without simulating.
"""

import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from neurosea.figures import anatomy, cells, charts, head, placing
from neurosea.figures.head import turnable_data
from neurosea.figures.style import DPI, SETTINGS, footnote
from neurosea.io.run_files import completed, load
from neurosea.io.run_folder import open_finished_run
from neurosea.io.writing import atomically
from neurosea.outputs import Page, RunData, figure_files
from neurosea.report.page import notebook_html, plotly_script, write_report
from neurosea.report.summary import doubt_in_figures
from neurosea.settings import one_of
from neurosea.workers import Workers, start_workers

_MONTAGE = "Each montage and what it does, on one colour scale."
_CASE = "{name}: each method's montage and what it does, at one point."
_CELL = "The cell {cells[0]}, scaled and myelinated."
_FIRING = "The share of the cells that fire, over the cortex."
_POLARISED = "The somata's polarisation. Above 0, a steady current depolarises them."
_ELECTRODES = "The electrodes as they lie on the head. An unrolled map stretches what lies far from the top."
_MARKED = (
    " Electrodes with at least a tenth of the strongest current are outlined. A cross marks a hidden or small target."
)
_STRENGTH = "The field's strength in the middle of the grey matter." + _MARKED
_SLICES = "Slices through the first target, or else through the peak. A thin line is the white matter's edge."
_COUNTS = "The cells that each method fires."
_DECREASE = "The decrease from LCMV-E, as designed."
_NO_RULE = " A design with a silent target may win the tuning."


_NOTEBOOK_DPI = 200


class Drawing(NamedTuple):
    """A function of stored results alone, and its caption."""

    draw: Callable[[RunData], Figure]
    caption: str


DRAWINGS = {
    "electrodes": Drawing(head.on_scalp, _ELECTRODES),
    "strength on the cortex": Drawing(partial(head.on_cortex, "strength"), _STRENGTH),
    "normal on the cortex": Drawing(
        partial(head.on_cortex, "normal"),
        "The part of the field that crosses the cortex. Where it has a sign, it points inward above 0.",
    ),
    "slices": Drawing(head.in_slices, _SLICES),
    "shell": Drawing(partial(cells.on_shell, with_cells=False), _MONTAGE),
    "shell and cells": Drawing(partial(cells.on_shell, with_cells=True), _MONTAGE),
    "cells": Drawing(cells.cells_in_brain, "The cells that fire."),
    "recruitment on the cortex": Drawing(partial(head.on_cortex, "recruitment"), _FIRING + _MARKED),
    "recruitment from above": Drawing(partial(cells.dots_from_above, "recruitment"), _FIRING),
    "recruitment curve": Drawing(charts.recruitment_curve, "Each target's recruitment against the current, by layer."),
    "polarisation on the cortex": Drawing(partial(head.on_cortex, "polarisation"), _POLARISED + _MARKED),
    "polarisation from above": Drawing(partial(cells.dots_from_above, "polarisation"), _POLARISED),
    "responses": Drawing(cells.responses, "The cell, and its polarisation by direction."),
    "thresholds": Drawing(partial(cells.cell, with_thresholds=True), "Thresholds by direction, and the cell."),
    "strength_duration": Drawing(cells.strength_duration, "The lowest threshold against the pulse's width."),
    "spikes": Drawing(cells.spikes, "The time of each spike."),
    "cap": Drawing(placing.cap_figure, "The sheet to place the electrodes by. Print it from cap.pdf."),
    "heads": Drawing(partial(charts.by_row, "heads"), "Each person's figures."),
    "scenarios": Drawing(partial(charts.by_row, "scenarios"), "The figures in each scenario."),
    "mean slices": Drawing(head.in_slices, f"The group's mean map, over the MNI template. {_SLICES}"),
    "electrodes of the first": Drawing(head.on_scalp, f"The first person alone. {_ELECTRODES}"),
    "strength in the first": Drawing(partial(head.on_cortex, "strength"), f"The first person alone. {_STRENGTH}"),
    # Those of a new head.
    "tissues": Drawing(
        anatomy.tissues, "The tissues. The brain should be whole, inside a closed skull, and that inside the scalp."
    ),
    "edges": Drawing(anatomy.edges, "The tissues' edges. Each line should follow an edge of the picture under it."),
    "people": Drawing(anatomy.people, "Each person's tissues near the midline, the doubtful ones first."),
    "sites": Drawing(
        anatomy.sites,
        "The sites. The landmarks belong on the nose's bridge, before each ear and on the bump behind the skull.",
    ),
    "surfaces": Drawing(anatomy.cortex, "The cortex. It should follow the folds, and leave out the cerebellum."),
    "registration": Drawing(anatomy.registration, "This brain in MNI space. The template's lines should follow it."),
    # Those of the studies.
    "case maps": Drawing(partial(cells.on_shell, with_cells=True), _CASE),
    "case slices": Drawing(head.in_slices, _CASE),
    "cell": Drawing(partial(cells.cell, with_thresholds=False), _CELL),
    "cell and thresholds": Drawing(partial(cells.cell, with_thresholds=True), _CELL),
    "curve": Drawing(charts.baseline_curve, "The baseline montage's input-output curve."),
    "counts": Drawing(partial(charts.counts, "on"), _COUNTS),
    "counts_no_rule": Drawing(partial(charts.counts, "off"), _COUNTS + _NO_RULE),
    "decrease": Drawing(partial(charts.decrease, "on", "decrease"), _DECREASE),
    "decrease_no_rule": Drawing(partial(charts.decrease, "off", "decrease"), _DECREASE + _NO_RULE),
    "equal_drive": Drawing(
        partial(charts.decrease, "on", "cap_area_decrease"),
        "The decrease in the activated area under the whole cap, with every montage scaled to equal drive.",
    ),
    "differences": Drawing(charts.differences, "The relative L1 difference of each pair's currents, and its median."),
    "benchmark areas": Drawing(
        charts.areas, "Whole-cap area against LCMV-E at equal drive: each case, and the median."
    ),
    "cortex areas": Drawing(charts.held_out, "Each method's area against LCMV-E along the normal, on held-out cells."),
    "placement areas": Drawing(placing.count_figure, "The median area on held-out cells, by the number of electrodes."),
}


def caption(results: RunData, page: Page) -> str:
    """Return a page's caption. That of a study's case is filled in from the case's findings."""
    text = DRAWINGS[page.drawing].caption
    return text if page.case is None else text.format(**results.findings["cases"][page.case])


def as_drawn(results: RunData, case: int | None = None) -> RunData:
    """Return a run, or one case of a study, with every array that a drawing reads."""
    shown = results if case is None else _of_case(results, case)
    return replace(shown, arrays=completed(shown.arrays, shown.findings.get("target_mm", [])))


def _of_case(study: RunData, case: int) -> RunData:
    """Return one case of a study as if it were a job: its own arrays and findings, and its mapped montages' rows."""
    prefix, findings = f"{case}/", study.findings["cases"][case]
    case_arrays = {name.removeprefix(prefix): array for name, array in study.arrays.items() if name.startswith(prefix)}
    rows = [next(row for row in study.rows if row["montage"] == name) for name in findings.get("mapped", ())]
    return replace(study, arrays=study.arrays | case_arrays, findings=findings, tables={"results": rows})


def redraw(folder: str | Path, jobs: int | None = 1) -> list[Path]:
    """Draw a finished run's figures and report again, without simulating.

    Args:
        folder: the run's folder.
        jobs: how many processes draw the figures; None for one on each core.

    Returns:
        The paths of the files that were written.

    Raises:
        InputError: one of those files has been edited since it was drawn.
    """
    with open_finished_run(Path(folder)) as run_folder, start_workers(jobs, progress=False) as workers:
        results = load(run_folder.path)
        run_folder.check_replaceable([*figure_files(results.figures), "report.html"])
        with run_folder.new_files() as staging:
            names = draw_all(results, staging, workers)
            run_folder.add_files(staging, names)
        if run_folder.record["status"] == "drawing":
            run_folder.finish()
    return [run_folder.path / name for name in names]


def draw_all(results: RunData, into: Path, workers: Workers) -> list[str]:
    """Write each figure as PNG and PDF, and the report, into a folder. Returns the files' names."""
    pages, whole = results.figures, as_drawn(results)

    def is_quick(name: str) -> bool:
        return not name.startswith("maps") and "cortex" not in pages[name].drawing

    slowest_first = sorted(pages, key=is_quick)
    without_files = replace(results, images={}, other_files={})  # which is less to send to a worker
    with workers.beside([partial(_write, without_files, name, into.absolute()) for name in slowest_first]):
        turnable = turnable_data(whole)
        if turnable:
            plotly_script()  # it is kept for the report
    written = write_report(whole, into, {name: caption(results, page) for name, page in pages.items()}, turnable)
    return [*figure_files(pages), *written]


def plot(results: RunData, name: str | None) -> Figure:
    """Draw the figure of a name, or else the first, and hand it to pyplot so that it can be shown."""
    import matplotlib.pyplot as plt

    figure = _draw(results, name)
    # A notebook would show it twice: as the cell's value, and then as one of pyplot's open figures.
    figure._repr_mimebundle_ = partial(_leave_pyplot, figure)  # type: ignore[attr-defined]
    return plt.figure(FigureClass=lambda *_, **__: figure)  # type: ignore[arg-type]


def _leave_pyplot(figure: Figure, **_: object) -> None:
    import matplotlib.pyplot as plt

    plt.close(figure)


def as_html(results: RunData) -> str:
    """Return the answer, the notes and the first figure as HTML, for a notebook."""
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
        figure = DRAWINGS[drawing].draw(as_drawn(results, case))
        if doubt := doubt_in_figures(results):
            footnote(figure, doubt)
    return figure


def _write(results: RunData, name: str, into: Path) -> None:
    """Write one figure into a folder, as PNG and as PDF."""
    with matplotlib.rc_context(SETTINGS):
        figure = _draw(results, name)
        if layout := figure.get_layout_engine():  # once, instead of in a trial drawing before each file
            layout.execute(figure)
            figure.set_layout_engine(None)
        with atomically(into / f"{name}.png") as path:
            figure.savefig(path, dpi=DPI, pil_kwargs={"compress_level": 2})  # which takes half the time
        with atomically(into / f"{name}.pdf") as path:
            figure.savefig(path, dpi=DPI)
