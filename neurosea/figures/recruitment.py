"""Figures of what a population does."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurosea.figures import cortex, maps
from neurosea.figures.style import SILENT, panels
from neurosea.rows import grouped
from neurosea.stored.data import RunData

_LAYER_COLOURS = {"L1": "#CC79A7", "L23": "#009E73", "L4": "#E69F00", "L5": "#0072B2", "L6": "#56B4E9"}


def on_cortex(results: RunData) -> Figure:
    """A row of three views for each montage."""
    shares = results.arrays["recruitment"]
    figure, grid = cortex.views_figure(results, shares)
    cortex.add_scales(figure, list(grid.flat), np.abs(results.arrays["currents"]).max() or 1.0)
    _add_titles(results, grid)
    return figure


def from_above(results: RunData) -> Figure:
    """The same for a cortex without a mesh, in one view."""
    shares, places = results.arrays["recruitment"], results.arrays["places"]
    figure, grid = panels(len(shares), 1, 3.6, 3.2)
    centre, targets = places.mean(axis=0), np.reshape(results.findings.get("target_mm", []), (-1, 3))
    for row, values in zip(grid, shares, strict=True):
        _from_above(row[0], places - centre, values, targets - centre)
    _add_titles(results, grid)
    return figure


def _add_titles(results: RunData, grid: np.ndarray) -> None:
    for k, row in enumerate(grid):
        words = [str(results.arrays["titles"][k])] if "titles" in results.arrays else []
        words += [f"{results.arrays['fired_cm2'][k]:.3g} cm² fire"] if "fired_cm2" in results.arrays else []
        row[0].set_title("\n".join([*textwrap.wrap(": ".join(words), 55), row[0].get_title()]).strip())


def _from_above(ax: Axes, places: np.ndarray, values: np.ndarray, targets: np.ndarray) -> None:
    order = np.argsort(values)
    shown, values = values[order] >= cortex.LEAST_SHOWN, values[order]
    x, y = maps.from_above(ax, places[order])
    near = np.hypot(x, y) <= max(90, 1.15 * np.hypot(x, y)[shown].max(initial=0))
    ax.plot(x[near & ~shown], y[near & ~shown], "o", ms=1.8, mew=0, color=SILENT, rasterized=True, zorder=0)
    dots = ax.scatter(
        x[shown], y[shown], 4, values[shown], cmap=cortex.RECRUITMENT, vmin=0, vmax=1, lw=0, rasterized=True
    )
    ax.plot(*maps.from_above(ax, targets), "+", color="black")
    ax.figure.colorbar(dots, ax=ax, label="recruitment (share of cells that fire)", shrink=0.8)


def curve(results: RunData) -> Figure:
    targets = grouped(results.tables["curve"], "target")
    figure, grid = panels(1, len(targets), 4.6, 3.0)
    for ax, (name, rows) in zip(grid[0], targets.items(), strict=True):
        currents = [row["total_mA"] for row in rows]
        for layer, colour in _LAYER_COLOURS.items():
            if f"recruitment_{layer}" in rows[0]:
                ax.semilogx(currents, [row[f"recruitment_{layer}"] for row in rows], color=colour, lw=1, label=layer)
        ax.semilogx(currents, [row["recruitment"] for row in rows], color="black", label="all")
        ax.axvline(rows[0]["total_mA"] / rows[0]["scale"], color="0.5", ls="--", lw=0.8, label="as given")
        ax.set(xlabel="total current (mA)", ylabel="share of the target that fires", title=name)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
        ax.legend()
    return figure


def turnable_page(results: RunData) -> str:
    """The last montage's recruitment, as a page in which the cortex can be turned."""
    mesh = cortex.Folded(results.arrays["vertices"], results.arrays["triangles"])
    return cortex.turnable(mesh, results.arrays["recruitment"][-1])
