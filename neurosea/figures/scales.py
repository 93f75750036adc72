"""Colour scales. Red and blue are kept for anodes and cathodes, and every scale can be read by the colour-blind."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from neurosea.figure_arrays import Arrays, colour_limit
from neurosea.words import rounded

ON_CORTEX = ("recruitment", "polarisation", "strength", "normal")  # the arrays that hold a value for each vertex
_LEAST_RECRUITMENT = 0.02
_BARE = (0.86, 0.86, 0.86)


class Scale(NamedTuple):
    """`extend` has an arrow at each end that values pass, and `remark` says how far. Under `least`, none is shown."""

    label: str
    colours: ScalarMappable
    extend: Literal["neither", "min", "max", "both"] = "neither"
    remark: str = ""
    least: float = -np.inf

    def rgb(self, values: np.ndarray) -> np.ndarray:
        """(values, 3). Those that are NaN or too small are grey."""
        return np.where((values >= self.least)[:, None], self.colours.to_rgba(values)[:, :3], _BARE)


def scale_for(values: np.ndarray, label: str, limit: float) -> Scale:
    """From 0 to `limit`, or from -`limit` if some values are under 0. What lies past it has a colour of its own."""
    low, high = np.nanmin(values), np.nanmax(values)
    if low < 0:
        colours = ScalarMappable(Normalize(-limit, limit), colormaps["PuOr_r"].with_extremes(under="k", over="k"))
        remark = f"black: past the scale, to {rounded(low if -low > high else high)}".replace("-", "−")
    else:
        colours = ScalarMappable(Normalize(0, limit), colormaps["viridis"].with_extremes(over="#FFB3E6"))
        remark = f"pink: past the scale, up to {rounded(high)}"
    if low < -limit:
        return Scale(label, colours, "both" if high > limit else "min", remark)
    return Scale(label, colours, "max", remark) if high > limit else Scale(label, colours)


def cortex_scale(arrays: Arrays, name: str) -> Scale:
    """For one of `ON_CORTEX`."""
    values = arrays[name]
    if name == "recruitment":
        colours = ScalarMappable(Normalize(0, 1), "viridis_r")
        label, remark = "recruitment (share of the cells that fire)", f"grey: under {_LEAST_RECRUITMENT:g}"
        return Scale(label, colours, "neither", remark, _LEAST_RECRUITMENT)
    if name == "polarisation":
        return scale_for(values, "polarisation of the somata (mV)", float(np.nanmax(np.abs(values))) or 1.0)
    return scale_for(values, str(arrays[f"{name}_name"]), colour_limit(values))


def current_scale(limit: float) -> Scale:
    """Even the weakest anode is red, and the weakest cathode blue."""
    shades = np.linspace(0.2, 0.75, 128)
    colours = ListedColormap(np.r_[colormaps["Blues"](shades[::-1]), colormaps["Reds"](shades)])
    return Scale("current into the head (mA)", ScalarMappable(Normalize(-limit, limit), colours))
