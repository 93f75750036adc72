"""Values at the points of an MRI head's brain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from neurosea.figures.style import FIRED, SILENT

_VIEWS = (("sagittal", 0, 1, 2), ("coronal", 1, 0, 2), ("axial", 2, 0, 1))


def plot_views(
    row: Sequence[Axes],
    points: np.ndarray,
    values: np.ndarray,
    target: np.ndarray,
    slab: float,
    name: str,
    limit: float,
) -> None:
    """Three slices of thickness `slab` through the target, or, if it is 0, the surface from three sides."""
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit} if values.min() < 0 else {"cmap": "viridis", "vmin": 0}
    colours["vmax"] = limit
    for ax, (view, depth, across, up) in zip(row, _VIEWS, strict=True):
        shown = np.argsort(points[:, depth] * (np.sign(target[depth] - np.median(points[:, depth])) or 1))
        if slab:
            nearest = points[np.abs(points[:, depth] - target[depth]).argmin(), depth]
            shown = shown[np.abs(points[shown, depth] - nearest) <= 0.499 * slab]
        size = (1.45 * slab) ** 2 if slab else np.clip(4e4 / len(points), 1, 30)
        dots = ax.scatter(
            points[shown, across], points[shown, up], size, values[shown], marker="s", lw=0, rasterized=True, **colours
        )
        ax.plot(target[across], target[up], "o", mfc="none", mec="black", ms=8)
        ax.set(aspect="equal", xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)", facecolor="0.85")
        ax.set_title(f"{view}, {'xyz'[depth]} = {target[depth]:.0f} mm" if slab else f"{view} view")
    row[0].figure.colorbar(dots, ax=list(row), label=name, shrink=0.8)


def plot_cells(row: Sequence[Axes], somata: np.ndarray, fired: np.ndarray) -> None:
    """Somata from three sides, with those that fire in front."""
    for ax, (view, _, across, up) in zip(row, _VIEWS, strict=True):
        for chosen, colour in ((~fired, SILENT), (fired, FIRED)):
            ax.scatter(somata[chosen, across], somata[chosen, up], 5, colour, lw=0, rasterized=True)
        ax.set(aspect="equal", xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)", title=f"{view} view")
        ax.set_adjustable("datalim")
