"""Labels that find their own room."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.transforms import IdentityTransform

from neurosea.figures.style import SMALL

_WAYS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAPS = (0.5, 5.0, 11.0, 18.0, 27.0)  # points from a mark to its label; all but the first get a line
_MARGIN = 0.8  # points around a label
_BEHIND = {"boxstyle": "round,pad=0.08", "fc": "white", "ec": "none", "alpha": 0.75}


class Labels(Artist):
    """Texts for marks, placed when the figure is drawn so that none covers another, or covers a mark.

    They are placed in their order, and one that finds no room is left out.

    Args:
        boxes: each mark's lower left and upper right corner in the axes' data, (marks, 2, 2).
        texts: for each mark; "" for none.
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
                bbox=_BEHIND,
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
        point = float(renderer.points_to_pixels(1.0))  # type: ignore[arg-type]
        marks = np.sort(self._ax.transData.transform(self._boxes.reshape(-1, 2)).reshape(-1, 2, 2), axis=1)
        taken = list(marks)
        for k, text in self._texts.items():
            text.set_visible(True)
            half = np.array(text.get_window_extent(renderer).size) / 2 + _MARGIN * point
            middle, reach = marks[k].mean(axis=0), np.ptp(marks[k], axis=0) / 2
            is_alone = self._is_alone(marks, k, _GAPS[1] * point)
            places = [(0.0, middle)] if self._may_cover and is_alone and (half < 0.85 * reach).all() else []
            for gap in _GAPS if is_alone else _GAPS[1:]:
                places += [(gap, middle + way * (reach + half + gap * point / np.hypot(*way))) for way in _WAYS]
            for gap, place in places:
                box = np.array([place - half, place + half])
                if self._is_free(box, taken[len(marks) :] if gap == 0 else taken):
                    text.xyann = tuple((place - middle) / point)
                    taken.append(box)
                    if gap > _GAPS[0]:
                        self._lead(renderer, np.clip(place, *marks[k]), middle, box)
                    break
            else:
                text.set_visible(False)

    @staticmethod
    def _is_alone(marks: np.ndarray, k: int, room: float) -> bool:
        """Whether no other mark is so near that its label needs a line."""
        low, high = marks[k, 0] - room, marks[k, 1] + room
        return bool(((marks[:, 0] < high) & (marks[:, 1] > low)).all(axis=1).sum() <= 1)

    def _is_free(self, box: np.ndarray, taken: list[np.ndarray]) -> bool:
        frame, others = self._ax.bbox, np.reshape(taken, (-1, 2, 2))
        is_inside = (box[0] >= frame.min).all() and (box[1] <= frame.max).all()
        return bool(is_inside and not ((others[:, 0] < box[1]) & (others[:, 1] > box[0])).all(axis=1).any())

    def _lead(self, renderer: RendererBase, edge: np.ndarray, middle: np.ndarray, box: np.ndarray) -> None:
        """A line from within a mark to its label."""
        ends = np.array([middle + 0.6 * (edge - middle), np.clip(middle, *box)])
        Line2D(*ends.T, color="0.15", lw=0.4, transform=IdentityTransform(), figure=self._ax.figure).draw(renderer)


def boxes_around(points: np.ndarray, reach: float) -> np.ndarray:
    """Those of small marks at points (points, 2)."""
    return np.stack([points - reach, points + reach], axis=1)
