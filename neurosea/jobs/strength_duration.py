"""A cell's threshold against the width of its pulse."""

from dataclasses import replace
from functools import partial

import numpy as np

from neurons import Cell, make_engine
from neurosea.cells.waveforms import stimulus_of
from neurosea.figure_arrays import Page
from neurosea.request import Request
from neurosea.results import Results
from neurosea.rows import as_rows
from neurosea.settings import Cells
from neurosea.workers import Outcome, Workers, joined
from neurosea_errors import InputError

_WIDTHS = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)  # ms
_STEPS_IN_PHASE = 8


def check_widths_can_vary(cells: Cells) -> None:
    if cells.pulse not in (None, "monophasic", "biphasic") or cells.frequency is not None or cells.train is not None:
        raise InputError(
            "A strength-duration curve is of single monophasic or biphasic pulses. Leave out --frequency, --train and "
            "any other --pulse."
        )


def add_strength_duration(results: Results, cell: Cell, cells: Cells, direction: np.ndarray, workers: Workers) -> None:
    """Add the curve along a direction, its figure, and its rheobase and chronaxie in a sentence."""
    tasks = {("width", width): partial(_threshold, cell, cells, width, direction) for width in _WIDTHS}
    thresholds = joined(workers.run("widths", tasks), "width", "thresholds")
    results.tables["strength_duration"] = as_rows(
        {"pulse_width_ms": np.array(_WIDTHS), "threshold_V_per_m": thresholds}
    )
    results.figures["strength_duration"] = Page("strength_duration")
    results.findings["summary"].insert(1, _chronaxie(thresholds))


def _chronaxie(thresholds: np.ndarray) -> str:
    known = np.isfinite(thresholds)
    if not (known[-1] and np.nanmax(thresholds) > 2 * thresholds[-1]):
        return "The strength-duration curve does not double within its widths, so it gives no chronaxie."
    falling = np.minimum.accumulate(thresholds[known])
    chronaxie = np.exp(np.interp(-np.log(2 * thresholds[-1]), -np.log(falling), np.log(_WIDTHS)[known]))
    return (
        f"Along that direction the threshold for {_WIDTHS[-1]:g} ms, taken as the rheobase, is {thresholds[-1]:.3g} "
        f"V/m, and the chronaxie is {chronaxie:.2g} ms."
    )


def _threshold(cell: Cell, cells: Cells, width: float, direction: np.ndarray) -> Outcome:
    cells = replace(cells, pulse_width=width, dt=min(cells.dt or 0.025, width / _STEPS_IN_PHASE))
    # The shortcuts' survey would cost more than it saves.
    engine = make_engine(cell, stimulus_of(cells, Request()), cells.engine or "fast", shortcuts=False)
    return {"thresholds": engine.thresholds(engine.uniform(direction))}
