"""Figures of what a population does."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurosea.figures import cortex, maps
from neurosea.figures.style import SILENT, panels
from neurosea.results import Results
from neurosea.rows import grouped

_LAYER_COLOURS = {"L1": "#CC79A7", "L23": "#009E73", "L4": "#E69F00", "L5": "#0072B2", "L6": "#56B4E9"}


def recruitment_figure(results: Results) -> Figure:
    """A row for each montage."""
    arrays, targets = results.arrays, np.reshape(results.findings.get("target_mm", []), (-1, 3))
    shares, limit = arrays["recruitment"], np.abs(arrays["currents"]).max() or 1.0
    figure, grid = panels(len(shares), 3 if "vertices" in arrays else 1, 3.6, 3.2)
    if "vertices" in arrays:
        mesh = cortex.Folded(arrays["vertices"], arrays["triangles"])
        views, names = cortex.views_for(mesh, shares[-1]), arrays["electrode_names"].tolist()
        for row, values, currents in zip(grid, shares, arrays["currents"], strict=True):
            for ax, view in zip(row, views, strict=True):
                cortex.plot_view(ax, mesh, values, view)
                cortex.plot_electrodes(ax, mesh, view, arrays["scalp_electrodes"], currents, names, limit)
                cortex.mark_targets(ax, mesh, view, targets)
        cortex.add_scales(figure, list(grid.flat), limit)
    else:
        centre = arrays["places"].mean(axis=0)
        for row, values in zip(grid, shares, strict=True):
            _from_above(row[0], arrays["places"] - centre, values, targets - centre)
    for k, row in enumerate(grid):
        words = [str(arrays["titles"][k])] if "titles" in arrays else []
        words += [f"{arrays['fired_cm2'][k]:.3g} cm² fire"] if "fired_cm2" in arrays else []
        row[0].set_title("\n".join([*textwrap.wrap(": ".join(words), 55), row[0].get_title()]).strip())
    return figure


def _from_above(ax: Axes, places: np.ndarray, values: np.ndarray, targets: np.ndarray) -> None:
    """For a cortex without a mesh."""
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


def recruitment_curve(results: Results) -> Figure:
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


def turnable_page(results: Results) -> str | None:
    if "vertices" not in results.arrays or "polarisation" in results.arrays:
        return None
    mesh = cortex.Folded(results.arrays["vertices"], results.arrays["triangles"])
    return cortex.turnable(mesh, results.arrays["recruitment"][-1])
