"""Figures of a cell's polarisation, of spike times and of strength against duration."""

import numpy as np
from matplotlib.figure import Figure

from neurosea.figures import maps
from neurosea.figures.scales import scale_for
from neurosea.figures.style import FIRED, panels
from neurosea.stored.data import RunData


def responses(results: RunData) -> Figure:
    arrays = results.arrays
    figure, grid = panels(2, 2)
    grid[0, 1].remove()
    maps.plot_segments(grid[0, 0], arrays["segments"], arrays["parts"]).set_title(results.findings["cell"])
    for ax, values, name in zip(grid[1], arrays["responses"], ("soma", "most polarised terminal"), strict=True):
        scale = scale_for(values, "mV per V/m", np.abs(values).max() or 1.0)
        ax.scatter(*maps.by_direction(ax, arrays["directions"]), 40, scale.rgb(values), ec="0.8", lw=0.3)
        figure.colorbar(scale.colours, ax=ax, label=scale.label)
        ax.set_title(name)
    return figure


def spikes(results: RunData) -> Figure:
    figure, grid = panels(1, 1)
    rows = results.tables["spikes"]
    ranks = np.unique([row["cell_row"] for row in rows], return_inverse=True)[1]
    grid[0, 0].plot([row["time_ms"] for row in rows], ranks + 1, "|", color=FIRED, ms=4)
    grid[0, 0].set(xlim=(0, None), xlabel="time (ms)", ylabel="the cells that fire, in the table's order")
    grid[0, 0].yaxis.get_major_locator().set_params(integer=True)
    return figure


def strength_duration(results: RunData) -> Figure:
    figure, grid = panels(1, 1)
    ax, rows = grid[0, 0], results.tables["strength_duration"]
    ax.loglog([row["pulse_width_ms"] for row in rows], [row["threshold_V_per_m"] or np.nan for row in rows], "o-")
    ax.set(xlabel="pulse width (ms)", ylabel="threshold (V/m)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")
    return figure
