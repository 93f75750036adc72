"""Figures of single cells, and of seas of them: beside their montages and fields, with a row for each montage."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from neurosea.figure_arrays import Arrays
from neurosea.figures import maps
from neurosea.figures.electrodes import plot_flat_map, scale_of
from neurosea.figures.scales import cortex_scale
from neurosea.figures.slices import PLANES
from neurosea.figures.style import FIRED, SILENT, panels
from neurosea.figures.titles import montage_titles
from neurosea.stored.data import STUDY_KINDS, RunData


def _count(arrays: Arrays, montage: int) -> str:
    if "fired_cm2" in arrays:
        return f"{arrays['fired_cm2'][montage]:.3g} cm² of {arrays.get('area_of', 'the cortex under the cap')} fire"
    return f"{arrays['fired'][montage].sum()} of {len(arrays['somata'])} fire"


def on_shell(results: RunData, with_cells: bool) -> Figure:
    """On the sphere, from above."""
    arrays, rows, target = results.arrays, results.rows, results.findings.get("target_mm") or None
    field, shown, is_study = arrays["field"], list(range(len(arrays["field"]))), results.kind in STUDY_KINDS
    if is_study and len(shown) > 3:  # LCMV-E, the best HingePlace and the last method
        hinge = [k for k in shown if rows[k]["method"] == "hingeplace"] or shown
        shown = sorted({0, min(hinge, key=lambda k: (rows[k]["status"] != "ok", rows[k]["n_act"])), shown[-1]})
    figure, grid = panels(len(shown), 3 if with_cells else 2, 1.95)
    points, name = arrays["field_points"], str(arrays.get("field_name", "|E| (V/m)"))
    titles, currents = montage_titles(results), scale_of(arrays)
    for row, k in zip(grid, shown, strict=True):
        plot_flat_map(row[0], arrays, k)
        row[0].set_title(textwrap.fill(titles[k], 34) or "montage")
        figure.colorbar(currents.colours, ax=row[0], label=currents.label, shrink=0.8)
        maps.plot_field(points, field[k], row[1], target, field[shown].max(), name)
        row[1].set_title(f"field on the {np.linalg.norm(points[0]):.0f} mm shell")
        if with_cells:
            title = textwrap.fill(_count(arrays, k), 30)
            if is_study:
                title += f"\ntarget drive {rows[k]['target_drive']:.2f}"
                title += " (silent)" if rows[k]["status"] == "silent" else ""
            maps.plot_activation(arrays["somata"], arrays["fired"][k], row[2], target).set_title(title)
    return figure


def cells_in_brain(results: RunData) -> Figure:
    """The somata of a head whose cortex has no mesh, from three sides. Those that fire are in front."""
    arrays = results.arrays
    figure, grid = panels(len(arrays["fired"]), 3)
    for k, (row, fired, title) in enumerate(zip(grid, arrays["fired"], montage_titles(results), strict=True)):
        for axis, ax in enumerate(row):
            for chosen, colour in ((~fired, SILENT), (fired, FIRED)):
                ax.scatter(*np.delete(arrays["somata"][chosen], axis, axis=1).T, 3, colour, lw=0, rasterized=True)
            across, up = (name for name in "xyz" if name != "xyz"[axis])
            ax.set(aspect="equal", xlabel=f"{across} (mm)", ylabel=f"{up} (mm)", title=f"{PLANES[axis]} view")
            ax.set_adjustable("datalim")
        row[1].set_title("\n".join(filter(None, [title, f"{_count(arrays, k)} (purple)", row[1].get_title()])))
    return figure


def dots_from_above(name: str, results: RunData) -> Figure:
    """The "recruitment" or the "polarisation" at places that have no mesh."""
    arrays = results.arrays
    centre, scale = arrays.get("centre", arrays["places"].mean(axis=0)), cortex_scale(arrays, name)
    figure, grid = panels(len(arrays[name]), 1, 2.6)
    for (ax,), values, title in zip(grid, arrays[name], montage_titles(results), strict=True):
        order = np.argsort(np.abs(values))
        x, y = maps.from_above(ax, arrays["places"][order] - centre)
        ax.scatter(x, y, np.clip(16_000 / len(values), 2, 16), scale.rgb(values[order]), lw=0, rasterized=True)
        ax.plot(*maps.from_above(ax, arrays["target_marks"] - centre), "+", color="black", ms=6)
        reach = 1.15 * np.hypot(x, y)[values[order] >= scale.least].max(initial=80)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), title=textwrap.fill(title, 50))
        figure.colorbar(scale.colours, ax=ax, label=scale.label, shrink=0.8)
    return figure


def cell(results: RunData, with_thresholds: bool) -> Figure:
    """One cell from the side."""
    arrays = results.arrays
    figure, grid = panels(1, 2 if with_thresholds else 1, 2.5)
    maps.plot_segments(grid[0, 0], arrays["segments"], arrays["parts"])
    if with_thresholds:
        maps.plot_thresholds(arrays["directions"], arrays["thresholds"], grid[0, 1])
    return figure
