"""Recruitment on a folded cortex, with the electrodes on the scalp around it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import IdentityTransform

from neurosea.figures.style import panels
from neurosea.stored.data import RunData

RECRUITMENT = ListedColormap(colormaps["YlOrRd"](np.linspace(0.15, 1, 256)))
LEAST_SHOWN = 0.02
_HALF_WIDTH = 125.0  # mm of head that a view shows on each side of its middle
_PIXELS = 560
_BARE = (0.85, 0.85, 0.85, 1.0)
_MEDIAL = 15.0  # mm from the midline
_NAMED = 10  # electrodes


class View(NamedTuple):
    """The ways to the viewer and up. `side` is the hemisphere that is shown, as the sign of its x, or 0 for both."""

    title: str
    toward: tuple[int, int, int]
    up: tuple[int, int, int]
    side: int = 0

    @property
    def is_medial(self) -> bool:
        return self.side * self.toward[0] < 0

    @property
    def axes(self) -> np.ndarray:
        return np.array([np.cross(self.up, self.toward), self.up, self.toward])


@dataclass(frozen=True, eq=False)
class Folded:
    """The pial mesh in mm."""

    vertices: np.ndarray
    triangles: np.ndarray

    @cached_property
    def middle(self) -> np.ndarray:
        return (self.vertices.min(axis=0) + self.vertices.max(axis=0)) / 2

    @cached_property
    def normals(self) -> np.ndarray:
        """Of the triangles, pointing out if they are wound alike."""
        corners = self.vertices[self.triangles]
        faces = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        faces *= np.sign(np.sum(faces * (corners[:, 0] - self.middle))) or 1
        return faces / (np.linalg.norm(faces, axis=1, keepdims=True) + 1e-12)


def views_for(mesh: Folded, values: np.ndarray) -> list[View]:
    """From above, and the hemisphere with most recruitment from outside and from the midline."""
    side = -1 if np.nansum(values * np.sign(mesh.vertices[:, 0] - mesh.middle[0])) <= 0 else 1
    name = "left" if side < 0 else "right"
    return [
        View("from above, nose up", (0, 0, 1), (0, 1, 0)),
        View(f"from the {name}", (side, 0, 0), (0, 0, 1), side),
        View(f"the {name} hemisphere's medial wall", (-side, 0, 0), (0, 0, 1), side),
    ]


def views_figure(
    results: RunData, values: np.ndarray, scale: ScalarMappable | None = None
) -> tuple[Figure, np.ndarray]:
    """The figure and axes of three views of values (montages, vertices), with the electrodes and the targets."""
    arrays, targets = results.arrays, np.reshape(results.findings.get("target_mm", []), (-1, 3))
    mesh, names = Folded(arrays["vertices"], arrays["triangles"]), arrays["electrode_names"].tolist()
    figure, grid = panels(len(values), 3, 3.6, 3.2)
    views, limit = views_for(mesh, np.abs(values[-1])), np.abs(arrays["currents"]).max() or 1.0
    for row, own, currents in zip(grid, values, arrays["currents"], strict=True):
        for ax, view in zip(row, views, strict=True):
            plot_view(ax, mesh, own, view, scale)
            plot_electrodes(ax, mesh, view, arrays["scalp_electrodes"], currents, names, limit)
            mark_targets(ax, mesh, view, targets)
    return figure, grid


def plot_view(ax: Axes, mesh: Folded, values: np.ndarray, view: View, scale: ScalarMappable | None = None) -> None:
    """The view's axes are in mm from the cortex's middle. Without a `scale`, the values are recruitment."""
    image = _rendered(
        mesh, values, view, scale or ScalarMappable(Normalize(0, 1), RECRUITMENT), 1e-30 if scale else LEAST_SHOWN
    )
    ax.imshow(image, extent=(-_HALF_WIDTH, _HALF_WIDTH) * 2, interpolation="none")
    ax.set(xlim=(-112, 112), ylim=(-112, 116) if view.side == 0 else (-85, 105), title=view.title)
    ax.set_axis_off()


def _rendered(mesh: Folded, values: np.ndarray, view: View, scale: ScalarMappable, least: float) -> np.ndarray:
    """An image of the triangles that face the viewer, so that a figure need not sort them for each file."""
    turned, normals = (mesh.vertices - mesh.middle) @ view.axes.T, mesh.normals @ view.axes.T
    on_side = view.side * (mesh.vertices[mesh.triangles[:, 0], 0] - mesh.middle[0]) >= 0
    light = np.abs(normals @ [-0.3, 0.4, 0.87])
    lit = np.bincount(mesh.triangles.ravel(), np.repeat(light, 3), len(turned))
    shade = lit / np.maximum(np.bincount(mesh.triangles.ravel(), minlength=len(turned)), 1)
    colours = np.where((np.abs(values) >= least)[:, None], scale.to_rgba(np.nan_to_num(values)), _BARE)
    colours[:, :3] *= 0.5 + 0.5 * shade[:, None]
    shown = mesh.triangles[on_side & (normals[:, 2] > -0.1)]
    shown = shown[np.argsort(turned[shown, 2].sum(axis=1))]
    renderer, pixels = RendererAgg(_PIXELS, _PIXELS, 100), (turned[:, :2] / _HALF_WIDTH + 1) * _PIXELS / 2
    renderer.draw_gouraud_triangles(renderer.new_gc(), pixels[shown], colours[shown], IdentityTransform())
    return np.asarray(renderer.buffer_rgba()).copy()


def plot_electrodes(
    ax: Axes, mesh: Folded, view: View, positions: np.ndarray, currents: np.ndarray, names: list[str], limit: float
) -> None:
    """Those on the viewer's side of the head; over a medial wall, those around its outline."""
    x, y, toward = ((positions - mesh.middle) @ view.axes.T).T
    visible = np.abs(toward) < _MEDIAL if view.is_medial else toward > -20
    idle, live = visible & (np.abs(currents) < 0.02 * limit), visible & (np.abs(currents) >= 0.02 * limit)
    ax.scatter(x[idle], y[idle], 9, facecolors="none", edgecolors="0.45", linewidths=0.5)
    ax.scatter(
        x[live], y[live], 55, currents[live], cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="0.2", linewidths=0.6
    )
    for k in np.argsort(-np.abs(currents))[:_NAMED]:
        if live[k]:
            box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.75}
            ax.annotate(
                names[k][:12], (x[k], y[k]), (0, 5.5), textcoords="offset points", ha="center", fontsize=6, bbox=box
            )


def mark_targets(ax: Axes, mesh: Folded, view: View, targets: np.ndarray) -> None:
    outward = view.side * (targets[:, 0] - mesh.middle[0])
    own = targets[(outward >= 0) & ((outward < _MEDIAL) | (not view.is_medial))]
    x, y, _ = ((own - mesh.middle) @ view.axes.T).T
    ax.plot(x, y, "+", color="black", ms=7, mew=1.0)


def add_scales(figure: Figure, axes: list[Axes], limit: float) -> None:
    scales = {"current into the head (mA)": ScalarMappable(Normalize(-limit, limit), "RdBu_r")}
    scales["recruitment (share of cells that fire)"] = ScalarMappable(Normalize(0, 1), RECRUITMENT)
    for label, scale in scales.items():
        figure.colorbar(scale, ax=axes, label=label, shrink=min(0.8, 2.4 / len(axes)), pad=0.01)


def turnable(mesh: Folded, values: np.ndarray) -> str:
    """A page by nilearn in which the cortex can be turned. It holds its own scripts."""
    from nilearn.plotting import view_surf

    view = view_surf(
        (mesh.vertices.copy(), mesh.triangles), np.nan_to_num(values), threshold=LEAST_SHOWN, cmap="YlOrRd", vmin=0,
        vmax=1, symmetric_cmap=False, engine="niivue", colorbar=False, title="Recruitment",
    )  # fmt: skip
    return re.sub(r'<link[^>]*href="http[^>]*>', "", view.get_standalone())
