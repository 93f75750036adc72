"""Maps of the head from above, and of the cell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from neurons import Cell
from neurons.segments import cell_arrays
from neurosea.figures.style import ANODE, CATHODE, FIRED, SILENT, axes

_PARTS = {
    "apical dendrite": ("#0072B2", 0.6, ["apical"]),
    "basal dendrite": ("#009E73", 0.6, ["basal"]),
    "myelinated axon": ("#555555", 0.4, ["internode", "node"]),
    "bare axon": (FIRED, 1.0, ["initial_segment", "unmyelinated"]),
    "soma": ("black", 4.0, ["soma"]),
}


def from_above(ax: Axes, points: ArrayLike) -> np.ndarray:
    """Each point at its arc from the vertex, in its own direction: (2, points)."""
    x, y, z = np.atleast_2d(np.asarray(points, dtype=float)).T
    arc, azimuth = np.sqrt(x**2 + y**2 + z**2) * np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    ax.set(aspect="equal", xlabel="x (mm of arc from the vertex)", ylabel="y (mm of arc)")
    return arc * np.array([np.cos(azimuth), np.sin(azimuth)])


def _mark(ax: Axes, target: ArrayLike | None, colour: str) -> None:
    if target is not None:
        ax.plot(*from_above(ax, target), "+", color=colour, markersize=9, markeredgewidth=1.6, label="target")


def plot_montage(
    electrodes: ArrayLike,
    currents: ArrayLike,
    names: Sequence[str] = (),
    ax: Axes | None = None,
    limit: float | None = None,
) -> Axes:
    """Currents in mA at electrode positions, (electrodes, 3) in mm. `limit` is the end of the colour scale."""
    ax, currents = axes(ax), np.asarray(currents, dtype=float)
    x, y = from_above(ax, electrodes)
    limit = limit or np.abs(currents).max() or 1.0
    size = min(260, 5500 / len(currents))
    discs = ax.scatter(x, y, size, currents, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="0.4", linewidths=0.5)
    is_crowded = len(names) > 40  # then only the strongest are named, beside their discs
    place: Any = {"xytext": (7, 3), "textcoords": "offset points", "rotation": 40} if is_crowded else {"va": "center"}
    for k in np.argsort(-np.abs(currents))[: min(10, np.count_nonzero(currents)) if is_crowded else len(names)]:
        colour = "white" if abs(currents[k]) > 0.6 * limit and not is_crowded else "black"
        ax.annotate(names[k][:12], (x[k], y[k]), fontsize=5.5, ha="center", color=colour, parse_math=False, **place)
    ax.margins(0.12)
    ax.figure.colorbar(discs, ax=ax, label="current into the head (mA)", shrink=0.8)
    return ax


def mark_pads_and_channels(ax: Axes, arrays: Mapping[str, np.ndarray], montage: int) -> None:
    """On a montage's plot: the outline of each pad in use, the phases, and a square around later channels."""
    currents, padded = arrays["currents"][montage], arrays.get("padded", np.zeros(0, int))
    later = arrays.get("later_channels", np.zeros(arrays["currents"].shape, bool))[montage]
    # An earlier release did not say whose each pad is, and gave each a site of its own.
    is_own = arrays["padded_in"] == montage if "padded_in" in arrays else (currents != 0)[padded] | later[padded]
    for k in np.flatnonzero(is_own):
        colour = ANODE if arrays.get("pad_currents", currents[padded])[k] > 0 else CATHODE
        ax.fill(*from_above(ax, arrays["rims"][k]), fc=colour, ec="0.3", lw=0.6, zorder=0)
    phases = arrays["phases"][montage] if "phases" in arrays else np.zeros(0)
    for k in np.flatnonzero(~np.isnan(phases)):
        place = tuple(from_above(ax, arrays["electrodes"][k])[:, 0])
        ax.annotate(f"{phases[k]:.0f}°", place, (0, -15), textcoords="offset points", fontsize=7, ha="center")
    if later.any():
        size, name = 2 * min(260, 5500 / len(later)), f"{arrays['later_Hz'][montage]} Hz"
        x, y = from_above(ax, arrays["electrodes"][later])
        ax.scatter(x, y, size, "none", marker="s", edgecolors="black", lw=0.8, label=name)
        ax.legend(fontsize=7, loc="upper right", markerscale=6 / np.sqrt(size), borderpad=0, handletextpad=0)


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
    size = np.clip(6000 / len(fired), 1.5, 20)
    kinds = (~fired, SILENT, "silent"), (fired, FIRED, "fires")
    for chosen, colour, name in kinds:
        ax.scatter(x[chosen], y[chosen], size, colour, linewidths=0, label=name, rasterized=len(fired) > 5000)
    _mark(ax, target, "black")
    keys = [Line2D([], [], ls="", marker="o", ms=4, color=colour, label=name) for _, colour, name in reversed(kinds)]
    ax.margins(y=0.14)
    tight: Any = {"borderpad": 0, "columnspacing": 0.6, "handletextpad": 0}
    ax.legend(handles=[*keys, *ax.lines[-1:]], loc="upper center", ncols=3, fontsize=7, **tight)
    return ax


def plot_thresholds(directions: ArrayLike, thresholds: ArrayLike, ax: Axes | None = None) -> Axes:
    """Thresholds in V/m over the sphere of directions, (directions, 3) in the cell frame."""
    ax, thresholds = axes(ax), np.asarray(thresholds, dtype=float)
    x, y, z = np.asarray(directions, dtype=float).T
    azimuth, elevation = by_direction(ax, directions)
    known = np.isfinite(thresholds)
    if known.any():
        found = thresholds[known]
        dots = ax.scatter(azimuth[known], elevation[known], 110, found, cmap="viridis_r", norm="log", linewidths=0)
        ticks = np.geomspace(found.min(), found.max(), 5)
        ax.figure.colorbar(dots, ax=ax, label="threshold (V/m)", ticks=ticks, format="%.0f").minorticks_off()
        best = np.nanargmin(thresholds)
        ax.plot(azimuth[best], elevation[best], "*", color=FIRED, markersize=12, mec="black", mew=0.5)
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
    ax.legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
