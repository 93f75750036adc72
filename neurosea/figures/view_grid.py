"""The layout of every figure that shows a head: four square views of each montage, over a colour bar and a key."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurosea.figures.scales import Scale
from neurosea.figures.style import ONE_COLUMN, SMALL, TWO_COLUMNS

# In inches.
_TITLE = 0.16
_LINE = 0.17
_FOOT = 0.58
_BAR = (0.2, 0.4, 1.9, 0.08)  # left, bottom, width and height
_LETTERS = 14  # of a heading, in one inch


class ViewGrid(NamedTuple):
    """`rows` has four axes for each montage."""

    figure: Figure
    rows: list[list[Axes]]

    @classmethod
    def of(cls, headings: Sequence[str]) -> "ViewGrid":
        """One montage takes a column of a journal, with its views in a square. Several take two, with a row each."""
        width, across = (ONE_COLUMN, 2) if len(headings) == 1 else (TWO_COLUMNS, 4)
        side, wrapped = width / across, [textwrap.wrap(each, int(width * _LETTERS)) for each in headings]
        block = 4 // across * (side + _TITLE)
        top = height = sum(_LINE * len(lines) + block for lines in wrapped) + _FOOT + 0.04
        figure, rows = Figure(figsize=(width, height)), []
        for lines in wrapped:
            figure.text(0.01, (top - 0.09) / height, "\n".join(lines), va="top", size=8)
            top -= _LINE * len(lines)
            corners = [(k % across * side, top - (k // across + 1) * (side + _TITLE) - 0.04) for k in range(4)]
            rows.append([figure.add_axes((x / width, y / height, side / width, side / height)) for x, y in corners])
            top -= block
        for ax in figure.axes:
            ax.set_axis_off()
        return cls(figure, rows)

    def add_foot(self, scale: Scale, keys: Sequence[Artist]) -> None:
        """The colour bar, and beside it what the marks mean."""
        width, height = self.figure.get_size_inches()
        left, bottom, bar_width, bar_height = _BAR
        bar = self.figure.add_axes((left / width, bottom / height, bar_width / width, bar_height / height))
        self.figure.colorbar(scale.colours, cax=bar, orientation="horizontal", extend=scale.extend)
        bar.locator_params(nbins=5)
        bar.tick_params(labelsize=SMALL, pad=1.5)
        bar.set_xlabel(f"{scale.label}\n{scale.remark}".strip(), size=SMALL, labelpad=1.5)
        corner = ((left + bar_width + 0.16) / width, (_FOOT - 0.04) / height)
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
    """At a fixed height, which spares matplotlib from measuring all that the axes hold."""
    ax.set_title(title, y=1, pad=3)
