"""Charts of a study's rows."""

import numpy as np
from matplotlib.axes import Axes

from neurosea.figures.style import axes, look
from neurosea.rows import Row, grouped, label
from neurosea_errors import InputError

_MEANINGS = {
    "decrease": "decrease in N_act (%)",
    "equal_drive_decrease": "decrease in N_act, equal drive (%)",
    "cap_area_decrease": "decrease in area, equal drive (%)",
}


def plot_curve(rows: list[Row], ax: Axes | None = None) -> Axes:
    """The input-output curve, from `results.tables["curve"]`."""
    ax = axes(ax)
    cases = grouped(rows, "case")
    for case, own in cases.items():
        ax.plot([row["current_mA"] for row in own], [row["n_act"] for row in own], "o-", label=case)
    ax.set(xlabel="current of the baseline montage (mA)", ylabel=f"N_act (cells that fire, of {rows[0]['n_cells']})")
    if len(cases) > 1:
        ax.legend()
    return ax


def plot_decrease(rows: list[Row], ax: Axes | None = None, measure: str = "decrease") -> Axes:
    """The decrease from LCMV-E against I_safe, for the rows of one case and multiplier.

    `measure` is "decrease", "equal_drive_decrease" or "cap_area_decrease". Bands are 95% intervals. A hollow marker is
    a design that leaves the target silent; a cross on the zero line is LCMV-E doing so.
    """
    if measure not in _MEANINGS:
        raise InputError(f"measure is {measure!r}; choose from {', '.join(_MEANINGS)}.")
    ax = axes(ax)
    ax.axhline(0, color="0.6", lw=0.8)
    for name, own in grouped(rows, label).items():
        colour, marker = look(name)
        x = np.array([row["i_safe_mA"] for row in own])
        y, low, high = (
            np.array([row.get(f"{measure}_{end}") for row in own], float) for end in ("percent", "low", "high")
        )
        silent = np.array([row["status"] == "silent" for row in own])
        if name == "LCMV-E":
            if silent.any():
                ax.plot(x[silent], 0 * x[silent], "x", color="black", label="LCMV-E leaves the target silent")
            continue
        ax.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)
        ax.plot(x, y, marker=marker, color=colour, ms=3.5, lw=1.0, label=name)
        if silent.any():
            ax.plot(x[silent], y[silent], marker, color=colour, mfc="white", ms=3.5)
            ax.plot([], [], "o", color="black", mfc="white", ms=3.5, label="hollow: target silent")
    volume = any("v_th_mm3" in row for row in rows)
    ax.set(xlabel="I_safe (mA)", ylabel="decrease in V_Th (%)" if volume else _MEANINGS[measure])
    return ax


def plot_bars(rows: list[Row], ax: Axes) -> Axes:
    """N_act of each method at one point."""
    rows = [row for row in rows if row["n_act"] is not None]
    names = [label(row) + (" (target silent)" if row["status"] == "silent" else "") for row in rows]
    bars = ax.barh(range(len(rows)), [row["n_act"] for row in rows], color=[look(label(row))[0] for row in rows])
    ax.bar_label(bars, padding=2)
    ax.set_yticks(range(len(rows)), names)
    ax.set(xlabel="N_act (cells that fire)", ylim=(len(rows) - 0.4, -0.6))
    ax.margins(x=0.15)
    return ax


def plot_strips(groups: dict[str, list[float]], ax: Axes) -> Axes:
    """Each group's values as dots on a line, with a bar at their median."""
    for k, (name, values) in enumerate(groups.items()):
        if values:
            jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(values))
            ax.plot(values, k + jitter, ".", color=look(name)[0], ms=4, alpha=0.7, mew=0)
            ax.plot([np.median(values)] * 2, [k - 0.4, k + 0.4], color="black", lw=1.5)
    ax.set_yticks(range(len(groups)), list(groups))
    ax.set_ylim(len(groups) - 0.4, -0.6)
    return ax
