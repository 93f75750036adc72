"""The look that all figures share: their sizes, colours, labels and layouts.

After the constants, the module has these parts:

- `axes`, `panels` and `footnote` set up ordinary charts.
- `Scale` and the functions that make one turn values into colours. Red and blue scales are kept for anodes and
  cathodes, and all can be read by the colour-blind. The methods' colours are from Okabe and Ito's palette.
- `Labels` places texts beside marks so that they do not overlap.
- `montage_titles` and `ViewGrid` lay out a figure of a head: four square views of each montage, over a colour bar
  and a legend.
"""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, IdentityTransform

from neurosea.formatting import label, rounded
from neurosea.outputs import STUDY_KINDS, Arrays, RunData, colour_limit

# A figure is as wide as a journal prints it, so that its type stays at this size.
ONE_COLUMN, TWO_COLUMNS = 3.5, 7.1  # inches
DPI = 300  # of a run's files
# matplotlib's settings while a run's figures are drawn. Sizes are in points.
_CHARACTERS_PER_INCH, _LINE_HEIGHT = 19, 0.12  # of small type; the height is in inches
SETTINGS: Any = {
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "pdf.fonttype": 42,  # TrueType, which journals ask for
    "ps.fonttype": 42,  # without which matplotlib 3.11 embeds a PDF's font twice
    "text.parse_math": False,  # names from users' files stay text
}
SMALL = 6  # points: the size of the smallest type

# The colours of cells and of electrodes.
FIRED = "#5E3C99"
SILENT = "#C8CDD2"
ANODE = "#D7301F"
CATHODE = "#2171B5"
# Each method's colour and marker, by its name in a legend.
_LOOKS = {
    "LCMV-E": ("#555555", "x"),
    "HingePlace p = 1": ("#0072B2", "o"),
    "HingePlace p = 2": ("#56B4E9", "s"),
    "HingePlace p = 3": ("#009E73", "^"),
    "L1L1": ("#CC79A7", "v"),
    "LCMV-E, radial-in": ("#555555", "x"),
    "LCMV-E, normal": ("#009E73", "^"),
    "HingePlace, normal": ("#0072B2", "o"),
    "population": ("#D55E00", "D"),
    "population, robust": ("#CC79A7", "s"),
    "cell-aware": ("#D55E00", "D"),
}

ON_CORTEX = ("recruitment", "polarisation", "strength", "normal")  # the arrays that hold a value for each vertex
_LEAST_RECRUITMENT = 0.02  # the share of cells that must fire for the cortex to be coloured
_NO_VALUE = (0.86, 0.86, 0.86)  # the grey of a point whose value is NaN or too small

# Where a label may lie from its mark, in the order in which it is tried.
_LABEL_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_LABEL_GAPS = (0.5, 5.0, 11.0, 18.0, 27.0)  # points from a mark to its label; all but the first get a leader line
_LABEL_MARGIN = 0.8  # points kept free around a label
_LABEL_BACKGROUND = {"boxstyle": "round,pad=0.08", "fc": "white", "ec": "none", "alpha": 0.75}

# The layout of a `ViewGrid`, in inches.
_TITLE_HEIGHT = 0.16  # over each view
_LINE_HEIGHT = 0.17  # of a line of a montage's heading
_FOOT_HEIGHT = 0.58  # for the colour bar and the legend
_COLOUR_BAR = (0.2, 0.4, 1.9, 0.08)  # left, bottom, width and height
_LETTERS_PER_INCH = 14  # at which a heading is wrapped


def look(name: str) -> tuple[str, str]:
    """Return the colour and the marker of the method with this name in a legend. Unlisted methods share one look."""
    return _LOOKS.get(name, ("#E69F00", "P"))


def axes(ax: Axes | None) -> Axes:
    """Return the given axes, or if there are none, those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def panels(
    rows: int,
    columns: int,
    height: float = 2.3,
    sharex: bool = False,
    sharey: bool | Literal["row"] = False,
) -> tuple[Figure, Any]:
    """Make a figure that pyplot does not manage, with rows of axes that are each about `height` inches high.

    Returns:
        The figure, one or two columns of a journal wide, and its axes as a (rows, columns) array.
    """
    figure = Figure(figsize=(ONE_COLUMN if columns == 1 else TWO_COLUMNS, rows * height + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey)


def footnote(figure: Figure, text: str) -> None:
    """Write small type under a finished figure. It grows at the bottom for that, and each part keeps its size."""
    if layout := figure.get_layout_engine():
        layout.execute(figure)
        figure.set_layout_engine(None)
    anchors = [legend.get_bbox_to_anchor().transformed(figure.transFigure.inverted()) for legend in figure.legends]
    lines = textwrap.wrap(text, int(_CHARACTERS_PER_INCH * figure.get_figwidth()))
    added = _LINE_HEIGHT * (len(lines) + 0.5)
    figure.set_figheight(figure.get_figheight() + added)
    share = added / figure.get_figheight()

    def raised(box: Bbox) -> tuple[float, float, float, float]:
        return box.x0, share + (1 - share) * box.y0, box.width, (1 - share) * box.height

    for ax in figure.axes:
        ax.set_position(raised(ax.get_position(original=True)))
    for legend, anchor in zip(figure.legends, anchors, strict=True):
        legend.set_bbox_to_anchor(raised(anchor), figure.transFigure)
    for other in figure.texts:
        other.set_y(share + (1 - share) * other.get_position()[1])
    figure.text(0.5, share / 2, "\n".join(lines), size=SMALL, ha="center", va="center")


class Scale(NamedTuple):
    """A colour scale, with what its colour bar says.

    Attributes:
        label: the quantity and its unit.
        colours: the map from values to colours.
        extend: the ends of the bar that get an arrow, because some values lie past them.
        remark: a line under the label, which explains the colours that are not on the bar.
        least: the smallest value that gets a colour.
    """

    label: str
    colours: ScalarMappable
    extend: Literal["neither", "min", "max", "both"] = "neither"
    remark: str = ""
    least: float = -np.inf

    def rgb(self, values: np.ndarray) -> np.ndarray:
        """Return the values' colours, (values, 3) from 0 to 1. A value that is NaN or under `least` is grey."""
        return np.where((values >= self.least)[:, None], self.colours.to_rgba(values)[:, :3], _NO_VALUE)


def scale_for(values: np.ndarray, label: str, limit: float) -> Scale:
    """Return a scale from 0 to `limit`, or from -`limit` to `limit` if any value is negative.

    Values past the scale get a colour of their own, and the remark says how far they reach.
    """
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
    """Return the scale that all montages share for a map on the cortex. `name` is one of `ON_CORTEX`."""
    values = arrays[name]
    if name == "recruitment":
        colours = ScalarMappable(Normalize(0, 1), "viridis_r")
        label, remark = "recruitment (share of the cells that fire)", f"grey: under {_LEAST_RECRUITMENT:g}"
        return Scale(label, colours, "neither", remark, _LEAST_RECRUITMENT)
    if name == "polarisation":
        return scale_for(values, "polarisation of the somata (mV)", float(np.nanmax(np.abs(values))) or 1.0)
    return scale_for(values, str(arrays[f"{name}_name"]), colour_limit(values))


def current_scale(limit: float) -> Scale:
    """Return a scale from -`limit` to `limit` mA.

    It has no white in the middle, so even the weakest anode is red and the weakest cathode blue.
    """
    shades = np.linspace(0.2, 0.75, 128)
    colours = ListedColormap(np.r_[colormaps["Blues"](shades[::-1]), colormaps["Reds"](shades)])
    return Scale("current into the head (mA)", ScalarMappable(Normalize(-limit, limit), colours))


class Labels(Artist):
    """Texts beside marks, placed when the figure is drawn so that none covers another label or another mark.

    The placing is greedy. Each label in turn takes the first free position around its mark, trying nearer ones first,
    and is left out if there is none. Making a `Labels` adds it to the axes.

    Args:
        ax: the axes that hold the marks.
        boxes: each mark's lower left and upper right corner in the axes' data, (marks, 2, 2).
        texts: each mark's label, or "" for none.
        may_cover: whether a large mark may hold its own label.
    """

    def __init__(self, ax: Axes, boxes: np.ndarray, texts: Sequence[str], may_cover: bool = False) -> None:
        super().__init__()
        self._ax, self._boxes, self._may_cover = ax, np.reshape(boxes, (-1, 2, 2)), may_cover
        self._texts = {
            k: ax.annotate(
                text,
                tuple(self._boxes[k].mean(axis=0)),
                (0, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                size=SMALL,
                linespacing=1.0,
                bbox=_LABEL_BACKGROUND,
                zorder=6,
                parse_math=False,
                in_layout=False,
                annotation_clip=False,
            )
            for k, text in enumerate(texts)
            if text
        }
        self.set(zorder=5, in_layout=False)
        ax.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        """Place the labels and draw their leader lines. matplotlib draws the texts next, as their zorder is higher."""
        point = float(renderer.points_to_pixels(1.0))  # type: ignore[arg-type]
        marks = np.sort(self._ax.transData.transform(self._boxes.reshape(-1, 2)).reshape(-1, 2, 2), axis=1)
        taken = list(marks)
        for k, text in self._texts.items():
            text.set_visible(True)
            half = np.array(text.get_window_extent(renderer).size) / 2 + _LABEL_MARGIN * point
            middle = marks[k].mean(axis=0)
            for gap, position in self._candidates(marks, k, half, point):
                box = np.array([position - half, position + half])
                # A label on its own mark has to avoid only the other labels.
                obstacles = taken[len(marks) :] if gap == 0 else taken
                if self._is_free(box, obstacles):
                    text.xyann = tuple((position - middle) / point)
                    taken.append(box)
                    if gap > _LABEL_GAPS[0]:
                        self._draw_leader(renderer, np.clip(position, *marks[k]), middle, box)
                    break
            else:
                text.set_visible(False)

    def _candidates(self, marks: np.ndarray, k: int, half: np.ndarray, point: float) -> list[tuple[float, np.ndarray]]:
        """List where the label of mark `k` may lie, best first, each as its gap in points and its centre in pixels.

        Args:
            marks: the corners of all marks, (marks, 2, 2) in pixels.
            k: the index of the label's own mark.
            half: half of the label's width and height, in pixels.
            point: the pixels in one point.
        """
        middle, reach = marks[k].mean(axis=0), np.ptp(marks[k], axis=0) / 2
        is_alone = self._is_alone(marks, k, _LABEL_GAPS[1] * point)
        candidates = []
        if self._may_cover and is_alone and (half < 0.85 * reach).all():
            candidates.append((0.0, middle))
        for gap in _LABEL_GAPS if is_alone else _LABEL_GAPS[1:]:
            for direction in _LABEL_DIRECTIONS:
                candidates.append((gap, middle + direction * (reach + half + gap * point / np.hypot(*direction))))
        return candidates

    @staticmethod
    def _is_alone(marks: np.ndarray, k: int, distance: float) -> bool:
        """Return whether no other mark is within `distance` pixels of mark `k`. If one is, the label needs a leader."""
        low, high = marks[k, 0] - distance, marks[k, 1] + distance
        return bool(((marks[:, 0] < high) & (marks[:, 1] > low)).all(axis=1).sum() <= 1)

    def _is_free(self, box: np.ndarray, taken: list[np.ndarray]) -> bool:
        """Return whether a box, (2, 2) in pixels, lies within the axes and overlaps none of those that are taken."""
        frame, others = self._ax.bbox, np.reshape(taken, (-1, 2, 2))
        is_inside = (box[0] >= frame.min).all() and (box[1] <= frame.max).all()
        return bool(is_inside and not ((others[:, 0] < box[1]) & (others[:, 1] > box[0])).all(axis=1).any())

    def _draw_leader(self, renderer: RendererBase, edge: np.ndarray, middle: np.ndarray, box: np.ndarray) -> None:
        """Draw a line to a label's box from within its mark, between the mark's `middle` and its `edge`."""
        ends = np.array([middle + 0.6 * (edge - middle), np.clip(middle, *box)])
        Line2D(*ends.T, color="0.15", lw=0.4, transform=IdentityTransform(), figure=self._ax.figure).draw(renderer)


def boxes_around(points: np.ndarray, reach: float) -> np.ndarray:
    """Return the squares, (points, 2, 2) as `Labels` takes them, that reach this far from points, (points, 2)."""
    return np.stack([points - reach, points + reach], axis=1)


def montage_titles(results: RunData) -> list[str]:
    """Return a heading for each of the run's montages.

    They are the run's own titles if it has any, each method with its limits in a study, and otherwise empty.
    """
    count = len(results.arrays["currents"])
    if "titles" in results.arrays:
        return results.arrays["titles"].tolist()
    if results.kind not in STUDY_KINDS:
        return [""] * count
    titles = []
    for row in results.rows[:count]:
        volume = f": V_Th = {row['v_th_mm3']:,.0f} mm³" if results.kind == "volume" else ""
        titles.append(f"{label(row)}, {row['i_safe_mA']:g} mA × {row['i_total_multiplier']:g}{volume}")
    return titles


class ViewGrid(NamedTuple):
    """The layout of a figure of a head.

    Attributes:
        figure: the whole figure.
        rows: four square axes for each montage.
    """

    figure: Figure
    rows: list[list[Axes]]

    @classmethod
    def of(cls, headings: Sequence[str]) -> "ViewGrid":
        """Make the empty grid for montages with these headings.

        One montage takes one column of a journal, with its views two by two. Several take two columns, with a row each.
        """
        width, columns = (ONE_COLUMN, 2) if len(headings) == 1 else (TWO_COLUMNS, 4)
        side, wrapped = (
            width / columns,
            [textwrap.wrap(heading, int(width * _LETTERS_PER_INCH)) for heading in headings],
        )
        views_height = 4 // columns * (side + _TITLE_HEIGHT)
        top = height = sum(_LINE_HEIGHT * len(lines) + views_height for lines in wrapped) + _FOOT_HEIGHT + 0.04
        figure, rows = Figure(figsize=(width, height)), []
        for lines in wrapped:
            figure.text(0.01, (top - 0.09) / height, "\n".join(lines), va="top", size=8)
            top -= _LINE_HEIGHT * len(lines)
            corners = [(k % columns * side, top - (k // columns + 1) * (side + _TITLE_HEIGHT) - 0.04) for k in range(4)]
            rows.append([figure.add_axes((x / width, y / height, side / width, side / height)) for x, y in corners])
            top -= views_height
        for ax in figure.axes:
            ax.set_axis_off()
        return cls(figure, rows)

    def add_foot(self, scale: Scale, keys: Sequence[Artist]) -> None:
        """Add the scale's colour bar under the views, and beside it a legend with these entries."""
        width, height = self.figure.get_size_inches()
        left, bottom, bar_width, bar_height = _COLOUR_BAR
        bar = self.figure.add_axes((left / width, bottom / height, bar_width / width, bar_height / height))
        self.figure.colorbar(scale.colours, cax=bar, orientation="horizontal", extend=scale.extend)
        bar.locator_params(nbins=5)
        bar.tick_params(labelsize=SMALL, pad=1.5)
        bar.set_xlabel(f"{scale.label}\n{scale.remark}".strip(), size=SMALL, labelpad=1.5)
        corner = ((left + bar_width + 0.16) / width, (_FOOT_HEIGHT - 0.04) / height)
        self.figure.legend(
            handles=keys,
            loc="upper left",
            bbox_to_anchor=corner,
            ncols=1 if width == ONE_COLUMN else 4,
            fontsize=SMALL,
            borderaxespad=0,
            borderpad=0,
            labelspacing=0.25,
            handlelength=1.4,
            handletextpad=0.5,
        )


def set_title(ax: Axes, title: str) -> None:
    """Set a view's title at a fixed height, which spares matplotlib from measuring all that the axes hold."""
    ax.set_title(title, y=1, pad=3)
