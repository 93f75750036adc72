"""The electrodes and the targets, as every figure of a head marks them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import AbstractPathEffect, withStroke

from neurosea.figure_arrays import STAND_IN_WIDTH, UNKNOWN_SHAPE, Arrays
from neurosea.figures.labels import Labels
from neurosea.figures.rendering import DrawnMesh
from neurosea.figures.style import ANODE, CATHODE

HALO: list[AbstractPathEffect] = [withStroke(linewidth=1.7, foreground="white")]
_MOST_WITH_CURRENTS = 4  # electrodes of a montage whose labels give their currents
_MOST_NAMED = 12
_LONGEST_NAME = 14  # letters


class DrawnElectrode(NamedTuple):
    """An electrode that carries current.

    Attributes:
        words: its currents, with their frequencies and phases.
        is_later: whether it is in a channel after the first.
        patch: rings of points on the scalp from its middle or its hole to its rim, (rings, around, 3) in mm.
    """

    name: str
    current: float
    words: str
    is_later: bool
    patch: np.ndarray

    @property
    def middle(self) -> np.ndarray:
        return self.patch[0].mean(axis=0)

    @property
    def edges(self) -> list[np.ndarray]:
        """Closed lines: its rim, and that of its hole if it has one."""
        rings = [self.patch[-1], self.patch[0]] if np.ptp(self.patch[0], axis=0).max() > 0.01 else [self.patch[-1]]
        return [np.r_[ring, ring[:1]] for ring in rings]

    @property
    def colour(self) -> str:
        return ANODE if self.current > 0 else CATHODE

    @property
    def line(self) -> str | tuple[int, tuple[float, float]]:
        """The style of its edges."""
        return (0, (2.0, 1.2)) if self.is_later else "-"


def electrodes_of(arrays: Arrays, montage: int) -> list[DrawnElectrode]:
    """The strongest first."""
    own = np.flatnonzero(arrays["used_in"] == montage)
    own = own[np.argsort(-np.abs(arrays["used_currents"][own]).round(6), kind="stable")]
    columns = (arrays[f"used_{name}"][own].tolist() for name in ("names", "currents", "words", "later"))
    return [DrawnElectrode(*row) for row in zip(*columns, arrays["used_patches"][own], strict=True)]


def head_centre(arrays: Arrays) -> np.ndarray:
    return arrays["scalp_electrodes"][0] - arrays["electrodes"][0]


def as_mesh(electrodes: Sequence[DrawnElectrode]) -> DrawnMesh:
    """Their patches one after the other, each with as many vertices and triangles."""
    if not electrodes:
        return DrawnMesh(np.zeros((0, 3)), np.zeros((0, 3), int))
    patches = np.array([electrode.patch for electrode in electrodes])
    here = np.arange(patches[..., 0].size).reshape(patches.shape[:3])
    following = np.roll(here, 1, axis=2)
    corners = here[:, :-1], here[:, 1:], following[:, 1:], here[:, :-1], following[:, 1:], following[:, :-1]
    return DrawnMesh(patches.reshape(-1, 3), np.stack(corners, axis=-1).reshape(-1, 3))


def label_electrodes(ax: Axes, electrodes: Sequence[DrawnElectrode], rims: dict[int, np.ndarray], filled: bool) -> None:
    """Name the strongest of those that are seen. `rims` has the points of each in the axes, by its index.

    Those that are `filled` hide nothing of interest, so their labels may lie on them and give their currents.
    """
    texts = [electrodes[k].name[:_LONGEST_NAME] if k < _MOST_NAMED else "" for k in rims]
    if filled and len(electrodes) <= _MOST_WITH_CURRENTS:
        lines = [electrodes[k].words.replace("; ", "\n").replace("mA, ", "mA\n") for k in rims]
        texts = [f"{name}\n{words}" for name, words in zip(texts, lines, strict=True)]
    Labels(ax, np.array([[rim.min(axis=0), rim.max(axis=0)] for rim in rims.values()]), texts, may_cover=filled)


def electrode_keys(arrays: Arrays, filled: bool) -> list[Artist]:
    """For a legend."""
    colours = {"anode": ANODE, "cathode": CATHODE} if (arrays["used_currents"] < 0).any() else {"electrode": ANODE}
    keys: list[Artist] = [
        Patch(fc=colour if filled else "none", ec=colour, label=name) for name, colour in colours.items()
    ]
    if arrays["used_later"].any():
        keys.append(Patch(fc="none", ec="black", ls=(0, (2.0, 1.2)), lw=0.7, label="at a higher frequency"))
    if UNKNOWN_SHAPE in arrays["used_shapes"]:
        keys.append(Patch(fc="none", ec="none", label=f"drawn {STAND_IN_WIDTH:g} mm wide"))
    return keys


def target_keys(arrays: Arrays) -> list[Artist]:
    if not len(arrays["target_marks"]):
        return []
    return [Line2D([], [], color="black", lw=0.7, marker="+", ms=5, mew=0.8, label="target")]


def outline_target(ax: Axes, across: np.ndarray, up: np.ndarray, inside: np.ndarray) -> None:
    """The line around the pixels, (up, across), whose values are over a half."""
    rows, columns = np.nonzero(inside > 0.5)
    if len(rows):
        high, wide = (slice(max(each.min() - 2, 0), each.max() + 3) for each in (rows, columns))
        lines = ax.contour(across[wide], up[high], inside[high, wide], [0.5], colors="black", linewidths=0.7)
        lines.set_path_effects(HALO)


def cross_targets(ax: Axes, places: np.ndarray) -> None:
    """At places (targets, 2), for targets whose outlines are too small or hidden."""
    ax.plot(*places.T, "+", color="black", ms=6, mew=0.8, path_effects=HALO, zorder=4)
