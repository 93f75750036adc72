"""Figures of polarisation, of spike times and of strength against duration."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from neurosea.figures import cortex, maps
from neurosea.figures.style import FIRED, panels
from neurosea.stored.data import RunData

_LABEL = "polarisation of the somata (mV)"


def _scale(values: np.ndarray) -> ScalarMappable:
    limit = np.nanmax(np.abs(values)) or 1.0
    if np.nanmin(values) < 0:
        return ScalarMappable(Normalize(-limit, limit), colormaps["PuOr_r"])
    return ScalarMappable(Normalize(0, limit), colormaps["Oranges"])


def on_cortex(results: RunData) -> Figure:
    scale = _scale(results.arrays["polarisation"])
    figure, grid = cortex.views_figure(results, results.arrays["polarisation"], scale)
    figure.colorbar(scale, ax=list(grid[0]), label=_LABEL, shrink=0.8)
    return figure


def from_above(results: RunData) -> Figure:
    """For a cortex without a mesh."""
    arrays, targets = results.arrays, np.reshape(results.findings.get("target_mm", []), (-1, 3))
    values, centre = arrays["polarisation"][0], arrays.get("centre", arrays["places"].mean(axis=0))
    figure, ((ax,),) = panels(1, 1, 3.6, 3.2)
    scale, order = _scale(values), np.argsort(np.abs(values))
    x, y = maps.from_above(ax, arrays["places"][order] - centre)
    ax.scatter(x, y, np.clip(24_000 / len(values), 3, 25), scale.to_rgba(values[order]), lw=0, rasterized=True)
    ax.plot(*maps.from_above(ax, targets - centre), "+", color="black")
    figure.colorbar(scale, ax=ax, label=_LABEL, shrink=0.8)
    return figure


def responses(results: RunData) -> Figure:
    arrays = results.arrays
    figure, grid = panels(1, 3, 4.4, 3.4)
    maps.plot_segments(grid[0, 0], arrays["segments"], arrays["parts"]).set_title(results.findings["cell"])
    for ax, values, name in zip(grid[0, 1:], arrays["responses"], ("soma", "most polarised terminal"), strict=True):
        scale = _scale(values)
        ax.scatter(*maps.by_direction(ax, arrays["directions"]), 70, scale.to_rgba(values), ec="0.8", lw=0.3)
        figure.colorbar(scale, ax=ax, label="mV per V/m")
        ax.set_title(name)
    return figure


def spikes(results: RunData) -> Figure:
    figure, grid = panels(1, 1, 6.0, 3.4)
    rows = results.tables["spikes"]
    ranks = np.unique([row["cell_row"] for row in rows], return_inverse=True)[1]
    grid[0, 0].plot([row["time_ms"] for row in rows], ranks + 1, "|", color=FIRED, ms=4)
    grid[0, 0].set(xlim=(0, None), xlabel="time (ms)", ylabel="the cells that fire, in the table's order")
    grid[0, 0].yaxis.get_major_locator().set_params(integer=True)
    return figure


def strength_duration(results: RunData) -> Figure:
    figure, grid = panels(1, 1, 4.6, 3.2)
    ax, rows = grid[0, 0], results.tables["strength_duration"]
    ax.loglog([row["pulse_width_ms"] for row in rows], [row["threshold_V_per_m"] or np.nan for row in rows], "o-")
    ax.set(xlabel="pulse width (ms)", ylabel="threshold (V/m)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")
    return figure
