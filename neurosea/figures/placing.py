"""The picture to place electrodes by, and the study of placing."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import LogLocator

from neurosea.figures.style import ANODE, CATHODE, panels
from neurosea.rows import Row, grouped, label
from neurosea.stored.data import RunData
from spherehead.shell import tangents

_BARRED = "#E4E4E4"
_BESIDE = {"textcoords": "offset points", "ha": "center", "va": "center"}
_SIDES = {"right_mm": ("left", "right"), "forward_mm": ("back", "forward"), "up_mm": ("down", "up")}


def cap_figure(results: RunData) -> Figure:
    """The discs among the head's named sites, and a line of directions for each."""
    arrays, rows = results.arrays, results.tables["cap"]
    figure, grid = panels(1, 2, 5.2, max(5.6, 0.17 * len(rows)))
    by_name = {row["electrode"]: row["current_mA"] for row in results.rows}
    ax, currents = grid[0, 0], [by_name.get(row["name"], 0.0) for row in rows]
    seen = _facing(arrays["placed"], np.abs(currents))
    placed, sites = seen(arrays["placed"]), seen(arrays["sites"])
    ax.plot(*seen(arrays["barred"]).T, "o", ms=10, mew=0, color=_BARRED, rasterized=True, zorder=0)
    middle, reach = (placed.min(axis=0) + placed.max(axis=0)) / 2, np.ptp(placed, axis=0).max() / 2 + 20
    names, radius = arrays["site_names"].tolist(), float(arrays["disc_radius"])
    away = {}  # from a disc to its site, so that their names part
    for row, at, current in zip(rows, placed, currents, strict=True):
        site = sites[names.index(row["nearest_site"])]
        away[row["nearest_site"]] = side = 1 if site[1] > at[1] else -1
        fill = ANODE if current > 0 else CATHODE if current < 0 else "white"
        ax.add_patch(Circle(at, radius, fc=fill, ec="0.3", lw=0.5, zorder=1))
        ax.plot(*np.transpose([site, at]), color="black", lw=0.5)
        ax.annotate(row["name"][:8], at, (0, -4 * side), fontsize=7, **_BESIDE)
    for name, at in zip(names, sites, strict=True):
        if np.abs(at - middle).max() < reach - 3:
            colour = "black" if name in away else "0.55"
            ax.plot(*at, ".", color=colour, ms=3)
            if name in away or reach < 70:
                ax.annotate(name, at, (0, 5 * away.get(name, -1)), fontsize=5.5, color=colour, **_BESIDE)
    ax.set(aspect="equal", xlabel="mm along the scalp, to the right", ylabel="mm along the scalp, forward")
    ax.set(xlim=middle[0] + reach * np.array([-1, 1]), ylim=middle[1] + reach * np.array([-1, 1]))
    ax.set_title("anodes orange, cathodes blue, barred scalp grey")
    hertz = {row["electrode"]: f"{row['frequency_Hz']:g} Hz" for row in results.rows if "frequency_Hz" in row}
    _directions(grid[0, 1], rows, currents, hertz)
    return figure


def _facing(placed: np.ndarray, strengths: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A flat map of the scalp that is true where the strongest electrodes are."""
    pole = strengths @ placed + [0, 0, 1e-6]
    pole /= np.linalg.norm(pole)
    across, radius = tangents(pole[None])[0], np.linalg.norm(placed, axis=1).mean()

    def seen(points: np.ndarray) -> np.ndarray:
        flat = points @ across.T
        lengths = np.linalg.norm(flat, axis=1, keepdims=True) + 1e-9
        return radius * np.arctan2(lengths, points @ pole[:, None]) * flat / lengths

    return seen


def _directions(ax: Axes, rows: list[Row], currents: list[float], hertz: dict[str, str]) -> None:
    def way(row: Row) -> str:
        steps = [
            f"{abs(row[side]):.0f} {words[row[side] > 0]}" for side, words in _SIDES.items() if abs(row[side]) > 0.5
        ]
        return ", ".join(steps) or "on it"

    width = 9 if hertz else 0
    lines = [f"{'':8}{'mA':>8}{'':{width}}  {'site':7}mm from it"]
    for row, current in zip(rows, currents, strict=True):
        carried = f"{current:+8.4g}{hertz.get(row['name'], '').rjust(width)}"
        lines.append(f"{row['name'][:8]:8}{carried}  {row['nearest_site']:7}{row['offset_mm']:4.1f}: {way(row)}")
    ax.text(0, 1, "\n".join(lines), va="top", family="monospace", fontsize=8, transform=ax.transAxes)
    ax.set_axis_off()


_STUDY_LOOKS = {"lcmv-e": ("#555555", "x"), "population": ("#D55E00", "D")}


def count_figure(results: RunData) -> Figure:
    """The median over the targets, of each design's area against that of LCMV-E on the whole cap."""
    heads = grouped([row for row in results.rows if row["area_share"] and row["count"]], "head")
    figure, grid = panels(1, max(1, len(heads)), 4.4, 3.6, sharey=True)
    for ax, (head, rows) in zip(grid[0], heads.items(), strict=False):
        for (method, cap), own in grouped(rows, lambda row: (row["method"], row["electrodes"])).items():
            counts, (colour, marker) = grouped(own, "count"), _STUDY_LOOKS[method]
            shares = [np.median([row["area_share"] for row in each]) for each in counts.values()]
            line = {"cap": "--", "placed": "-"}.get(cap, ":")
            fill = colour if cap == "placed" else "white"
            marker = "s" if "held" in cap else marker
            ax.plot(list(counts), shares, line, color=colour, marker=marker, mfc=fill, label=f"{label(own[0])}, {cap}")
        ax.axhline(1, color="0.7", lw=0.8)
        ax.set(xscale="log", yscale="log", xlabel="electrodes, at most", title=head)
        ticks = sorted({row["count"] for row in rows})
        ax.set_xticks(ticks, map(str, ticks))
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=1 + grid.size, fontsize=7, handlelength=5)
    grid[0, 0].set_ylabel("area / that of LCMV-E on the whole cap")
    return figure
