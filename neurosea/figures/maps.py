"""Maps of the head from above, and of the cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from neurons import Cell
from neurons.segments import cell_arrays
from neurosea.figures.electrodes import flat_map
from neurosea.figures.marks import DrawnElectrode
from neurosea.figures.scales import current_scale
from neurosea.figures.style import FIRED, SILENT, SMALL, axes
from neurosea.stored.earlier_arrays import stand_in_patches
from neurosea.words import current_in_words

_PARTS = {
    "apical dendrite": ("#0072B2", 0.6, ["apical"]),
    "basal dendrite": ("#009E73", 0.6, ["basal"]),
    "myelinated axon": ("#555555", 0.4, ["internode", "node"]),
    "bare axon": ("#D55E00", 1.0, ["initial_segment", "unmyelinated"]),
    "soma": ("black", 4.0, ["soma"]),
}


def from_above(ax: Axes, points: ArrayLike) -> np.ndarray:
    """Each point at its arc from the vertex, in its own direction: (2, points)."""
    x, y, z = np.atleast_2d(np.asarray(points, dtype=float)).T
    arc, azimuth = np.sqrt(x**2 + y**2 + z**2) * np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    ax.set(aspect="equal", xlabel="x (mm of arc)", ylabel="y (mm of arc)")
    return arc * np.array([np.cos(azimuth), np.sin(azimuth)])


def _mark(ax: Axes, target: ArrayLike | None, colour: str) -> None:
    if target is not None:
        ax.plot(*from_above(ax, target), "+", color=colour, markersize=7, markeredgewidth=1.1, label="target")


def plot_montage(
    electrodes: ArrayLike,
    currents: ArrayLike,
    names: Sequence[str] = (),
    ax: Axes | None = None,
    limit: float | None = None,
) -> Axes:
    """Currents in mA at electrode positions, (electrodes, 3) in mm. `limit` is the end of the colour scale.

    They are drawn as discs of 10 mm on a head from above, which is unrolled if some lie low on it.
    """
    ax, currents = axes(ax), np.asarray(currents, dtype=float)
    positions, scale = np.asarray(electrodes, dtype=float), current_scale(limit or np.abs(currents).max() or 1.0)
    patches, labels = stand_in_patches(positions), list(names) or [""] * len(currents)
    used = [k for k in np.argsort(-np.abs(currents), kind="stable") if currents[k]]
    drawn = [DrawnElectrode(labels[k], currents[k], current_in_words(currents[k]), False, patches[k]) for k in used]
    flat_map(ax, drawn, positions[currents == 0], float(np.median(np.linalg.norm(positions, axis=1))), scale)
    ax.figure.colorbar(scale.colours, ax=ax, label=scale.label, shrink=0.8)
    return ax


def plot_field(
    points: ArrayLike,
    magnitude: ArrayLike,
    ax: Axes | None = None,
    target: ArrayLike | None = None,
    limit: float | None = None,
    name: str = "|E| (V/m)",
) -> Axes:
    """The field's magnitude in V/m at points of a shell, (points, 3) in mm. `limit` is the top of the colour scale."""
    ax, magnitude = axes(ax), np.asarray(magnitude, dtype=float)
    levels = np.linspace(0, limit or magnitude.max() or 1.0, 25)
    x, y = from_above(ax, points)
    filled = ax.tricontourf(x, y, magnitude, levels, cmap="viridis")
    filled.set_edgecolor("face")
    ax.figure.colorbar(filled, ax=ax, label=name, shrink=0.8, ticks=levels[::6], format="%.3g")
    _mark(ax, target, "black")
    return ax


def plot_activation(
    somata: ArrayLike, fired: ArrayLike, ax: Axes | None = None, target: ArrayLike | None = None
) -> Axes:
    """Which cells fire, at their somata, (cells, 3) in mm."""
    ax, fired = axes(ax), np.asarray(fired, dtype=bool)
    x, y = from_above(ax, somata)
    size = np.clip(2600 / len(fired), 0.8, 10)
    kinds = (~fired, SILENT, "silent"), (fired, FIRED, "fires")
    for chosen, colour, name in kinds:
        ax.scatter(x[chosen], y[chosen], size, colour, linewidths=0, label=name, rasterized=len(fired) > 5000)
    _mark(ax, target, "black")
    keys = [Line2D([], [], ls="", marker="o", ms=4, color=colour, label=name) for _, colour, name in reversed(kinds)]
    ax.margins(y=0.14)
    tight: Any = {"borderpad": 0, "columnspacing": 0.6, "handletextpad": 0}
    ax.legend(handles=[*keys, *ax.lines[-1:]], loc="upper center", ncols=3, fontsize=SMALL, **tight)
    return ax


def plot_thresholds(directions: ArrayLike, thresholds: ArrayLike, ax: Axes | None = None) -> Axes:
    """Thresholds in V/m over the sphere of directions, (directions, 3) in the cell frame."""
    ax, thresholds = axes(ax), np.asarray(thresholds, dtype=float)
    x, y, z = np.asarray(directions, dtype=float).T
    azimuth, elevation = by_direction(ax, directions)
    known = np.isfinite(thresholds)
    if known.any():
        found = thresholds[known]
        dots = ax.scatter(azimuth[known], elevation[known], 45, found, cmap="viridis_r", norm="log", linewidths=0)
        ticks = np.geomspace(found.min(), found.max(), 5)
        ax.figure.colorbar(dots, ax=ax, label="threshold (V/m)", ticks=ticks, format="%.0f").minorticks_off()
        best = np.nanargmin(thresholds)
        ax.plot(azimuth[best], elevation[best], "*", color="#D55E00", markersize=9, mec="black", mew=0.5)
        ax.set_title(f"lowest (star): {thresholds[best]:.1f} V/m along ({x[best]:.2f}, {y[best]:.2f}, {z[best]:.2f})")
    ax.plot(azimuth[~known], elevation[~known], "x", color="black")
    return ax


def by_direction(ax: Axes, directions: ArrayLike) -> np.ndarray:
    """Each direction's azimuth and elevation in degrees, (2, directions), with the axes set up for them."""
    x, y, z = np.asarray(directions, dtype=float).T
    ax.set(xlim=(-190, 190), ylim=(-98, 98), xticks=range(-180, 181, 90), yticks=range(-90, 91, 45))
    ax.set(xlabel="azimuth of the field in the cell frame (°)", ylabel="elevation toward the pia (°)")
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def plot_cell(cell: Cell, ax: Axes | None = None) -> Axes:
    """A `neurons.Cell` from the side."""
    return plot_segments(axes(ax), **cell_arrays(cell))


def plot_segments(ax: Axes, segments: np.ndarray, parts: np.ndarray) -> Axes:
    for name, (colour, width, members) in _PARTS.items():
        own = segments[np.isin(parts, members)][..., ::2]
        ax.add_collection(LineCollection(list(own), colors=colour, lw=width, label=name))
    ax.autoscale()
    ax.set(aspect="equal", xlabel="X (µm)", ylabel="Z, toward the pia (µm)")
    ax.legend(fontsize=SMALL, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
