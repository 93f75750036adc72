"""Figures of montages beside their fields and the cells that they fire, with a row for each montage."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurosea.figure_arrays import Arrays
from neurosea.figures import maps
from neurosea.figures.slices import plot_cells, plot_views
from neurosea.figures.style import panels
from neurosea.rows import label
from neurosea.stored.data import STUDY_KINDS, RunData


def _title(results: RunData, montage: int) -> str:
    if results.kind == "compare":
        return textwrap.fill(str(results.arrays["titles"][montage]), 40)
    if results.kind not in STUDY_KINDS:
        return "montage"
    row = results.rows[montage]
    volume = f"\nV_Th = {row['v_th_mm3']:,.0f} mm³" if results.kind == "volume" else ""
    return f"{label(row)}, {row['i_safe_mA']:g} mA × {row['i_total_multiplier']:g}{volume}"


def _count(arrays: Arrays, montage: int) -> str:
    if "fired_cm2" in arrays:
        return f"{arrays['fired_cm2'][montage]:.3g} cm² of {arrays.get('area_of', 'the cortex under the cap')} fire"
    return f"{arrays['fired'][montage].sum()} of {len(arrays['somata'])} fire"


def _plot_montage(ax: Axes, results: RunData, montage: int, limit: float) -> None:
    arrays = results.arrays
    currents, shows_cap = arrays["currents"][montage], arrays.get("shows_cap", True)
    shown = (currents != 0) | shows_cap | ~currents.any()  # another montage's electrodes could hide this one's
    maps.plot_montage(
        arrays["electrodes"][shown], currents[shown], arrays["electrode_names"][shown].tolist(), ax, limit
    )
    ax.set_adjustable("box" if shows_cap else "datalim")
    maps.mark_pads_and_channels(ax, arrays, montage)
    ax.set_title(_title(results, montage))


def on_shell(results: RunData, with_cells: bool) -> Figure:
    """On the sphere, from above."""
    arrays, rows, target = results.arrays, results.rows, results.findings.get("target_mm") or None
    field, shown, is_study = arrays["field"], list(range(len(arrays["field"]))), results.kind in STUDY_KINDS
    if is_study and len(shown) > 3:  # LCMV-E, the best HingePlace and the last method
        hinge = [k for k in shown if rows[k]["method"] == "hingeplace"] or shown
        shown = sorted({0, min(hinge, key=lambda k: (rows[k]["status"] != "ok", rows[k]["n_act"])), shown[-1]})
    figure, grid = panels(len(shown), 3 if with_cells else 2, 3.7, 3.0)
    points, name = arrays["field_points"], str(arrays.get("field_name", "|E| (V/m)"))
    for row, k in zip(grid, shown, strict=True):
        _plot_montage(row[0], results, k, np.abs(arrays["currents"][shown]).max())
        maps.plot_field(points, field[k], row[1], target, field[shown].max(), name)
        row[1].set_title(f"field on the {np.linalg.norm(points[0]):.0f} mm shell")
        if with_cells:
            title = _count(arrays, k)
            if is_study:
                title += f"; target drive {rows[k]['target_drive']:.2f}"
                title += " (silent)" if rows[k]["status"] == "silent" else ""
            maps.plot_activation(arrays["somata"], arrays["fired"][k], row[2], target).set_title(title)
    return figure


def in_slices(results: RunData) -> Figure:
    """In an MRI head, through the first target or else the peak."""
    arrays, target = results.arrays, results.findings.get("target_mm")
    values, points, limit = arrays["brain_values"], arrays["brain"], float(arrays["brain_limit"])
    figure, grid = panels(len(values), 4, 3.2, 3.0)
    for k, row in enumerate(grid):
        _plot_montage(row[0], results, k, np.abs(arrays["currents"]).max())
        through = np.atleast_2d(target)[0] if target else arrays.get("through", points[values[k].argmax()])
        plot_views(row[1:], points, values[k], through, float(arrays["slab"]), str(arrays["brain_name"]), limit)
    return figure


def cells_in_brain(results: RunData) -> Figure:
    """The somata of a head whose cortex has no mesh, from three sides."""
    arrays = results.arrays
    figure, grid = panels(len(arrays["fired"]), 3, 3.6, 3.4)
    for k, (row, fired) in enumerate(zip(grid, arrays["fired"], strict=True)):
        plot_cells(row, arrays["somata"], fired)
        row[1].set_title(f"{_title(results, k)}: {_count(arrays, k)} (orange)\n{row[1].get_title()}")
    return figure


def cell(results: RunData, with_thresholds: bool) -> Figure:
    """One cell from the side."""
    arrays = results.arrays
    figure, grid = panels(1, 2 if with_thresholds else 1, 5.2, 3.6)
    maps.plot_segments(grid[0, 0], arrays["segments"], arrays["parts"])
    if with_thresholds:
        maps.plot_thresholds(arrays["directions"], arrays["thresholds"], grid[0, 1])
    return figure
