"""The electrodes at their true size: on the scalp, and on a flat map of the head from above."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, PathPatch, Polygon
from matplotlib.path import Path

from neurosea.figure_arrays import Arrays
from neurosea.figures import marks
from neurosea.figures.marks import DrawnElectrode
from neurosea.figures.rendering import FROM_ABOVE, PIXELS, Camera, DrawnMesh, Rendered, View, blank_image
from neurosea.figures.scales import Scale, current_scale
from neurosea.figures.titles import montage_titles
from neurosea.figures.view_grid import ViewGrid, set_title
from neurosea.stored.data import RunData

_SKIN = (0.97, 0.93, 0.89)
_UNDER_SKIN = 5.0  # mm by which a smooth electrode may lie under the drawn skin, and still be seen
_HIGH = np.radians(50)  # from the vertex, within which electrodes show well without unrolling
_NASION = np.radians(112.5)  # where the unrolled map's circle lies
_LOWEST = np.radians(150)  # the flat map draws what lies lower, such as the neck's cut, at its foot
_SIDES = ("front", "front left", "left", "back left", "back", "back right", "right", "front right")
_VIEWS = [FROM_ABOVE] + [
    View(f"from the {side}", (-np.sin(k * np.pi / 4), np.cos(k * np.pi / 4), 0.4)) for k, side in enumerate(_SIDES)
]


def on_scalp(results: RunData) -> Figure:
    """Three views that show the electrodes best, and the flat map. A head without a scalp shows its brain."""
    arrays, grid = results.arrays, ViewGrid.of(montage_titles(results))
    prefix = "scalp_" if "scalp_vertices" in arrays else ""
    head, scale = DrawnMesh(arrays[f"{prefix}vertices"], arrays[f"{prefix}triangles"]), scale_of(arrays)
    middle = marks.head_centre(arrays)
    highest = np.r_[head.vertices, arrays["used_patches"].reshape(-1, 3)] - middle
    half = 1.2 * np.linalg.norm(highest[highest[:, 2] > 0], axis=1).max()
    for column, view in enumerate(_best_views(arrays)):
        camera = Camera(view, tuple(middle - (0, 0, 0.13 * half)), half)
        skin = camera.rendered(head)
        for montage, row in enumerate(grid.rows):
            _plot_on_skin(row[column], camera, skin, marks.electrodes_of(arrays, montage), scale)
    for montage, row in enumerate(grid.rows):
        plot_flat_map(row[3], arrays, montage)
    grid.add_foot(scale, marks.electrode_keys(arrays, filled=True))
    return grid.figure


def scale_of(arrays: Arrays) -> Scale:
    """One for the currents of all montages."""
    return current_scale(float(np.abs(arrays["used_currents"]).max(initial=0)) or 1.0)


def _best_views(arrays: Arrays) -> list[View]:
    """Each next one adds most to how squarely the electrodes are faced. Strong electrodes count most."""
    arms = arrays["used_patches"][:, 0].mean(axis=1) - marks.head_centre(arrays)
    arms /= np.linalg.norm(arms, axis=1, keepdims=True) + 1e-9
    facing = {view: np.maximum(arms @ view.axes[2], 0) ** 2 for view in _VIEWS}
    weights, best, chosen = np.abs(arrays["used_currents"]), np.zeros(len(arms)), []
    for _ in range(3):
        # Once all are faced, a view gains only by showing many of them together.
        gains = {view: weights @ (np.maximum(own, best) + 0.05 * own) for view, own in facing.items()}
        chosen.append(max(gains, key=lambda view: gains[view]))
        best = np.maximum(best, facing.pop(chosen[-1]))
    return chosen


def _plot_on_skin(ax: Axes, camera: Camera, skin: Rendered, electrodes: Sequence[DrawnElectrode], scale: Scale) -> None:
    image, over = blank_image(), blank_image()
    skin.paint(image, _SKIN, 0.5)
    mesh = marks.as_mesh(electrodes)
    patches = camera.rendered(mesh)
    currents = np.repeat([electrode.current for electrode in electrodes], len(mesh.vertices) // (len(electrodes) or 1))
    patches.paint(over, scale.rgb(currents[patches.corners[0]]), 0.7)
    in_front = patches.covered & (patches.depth > skin.depth - _UNDER_SKIN)
    image[in_front] = over[in_front]
    camera.show(ax, image)
    rims = {}
    for k, electrode in enumerate(electrodes):
        lines = [_where_seen(camera, skin, edge) for edge in electrode.edges]
        is_seen = np.isfinite(lines[0][:, 0])
        for line in lines if is_seen.any() else ():
            ax.plot(*line.T, color="0.1", lw=0.7 if electrode.is_later else 0.35, ls=electrode.line)
        if is_seen.mean() > 0.6:
            rims[k] = lines[0][is_seen]
    marks.label_electrodes(ax, electrodes, rims, filled=True)
    set_title(ax, camera.view.title)


def _where_seen(camera: Camera, skin: Rendered, points: np.ndarray) -> np.ndarray:
    """Their places in the axes, (points, 2); NaN behind the head."""
    pixels = camera.pixels(points)
    columns, rows = np.clip(np.rint(pixels[:, :2]).astype(int), 0, PIXELS - 1).T
    is_seen = pixels[:, 2] > skin.depth[rows, columns] - _UNDER_SKIN
    return np.where(is_seen[:, None], camera.seen(points)[:, :2], np.nan)


def plot_flat_map(ax: Axes, arrays: Arrays, montage: int) -> None:
    """One of a run's montages, among the idle sites of its cap."""
    centre, sites = marks.head_centre(arrays), arrays["electrodes"]
    electrodes = [each._replace(patch=each.patch - centre) for each in marks.electrodes_of(arrays, montage)]
    idle = sites[arrays["currents"][montage] == 0] if arrays.get("shows_cap", True) else sites[:0]
    flat_map(ax, electrodes, idle, float(np.median(np.linalg.norm(sites, axis=1))), scale_of(arrays))


def flat_map(ax: Axes, electrodes: Sequence[DrawnElectrode], idle: np.ndarray, radius: float, scale: Scale) -> None:
    """Electrodes and idle sites, in mm from the centre of a head of this radius.

    If some lie low on the head, the scalp is unrolled, and the axes are in mm of arc from the vertex.
    """
    every = np.concatenate([idle, *(electrode.patch[-1] for electrode in electrodes)])
    unrolls = (every[:, 2] < np.cos(_HIGH) * np.linalg.norm(every, axis=1)).any()

    def flat(points: np.ndarray) -> np.ndarray:
        x, y, z = points.T
        polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        return radius * (polar if unrolls else np.sin(polar))[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]

    rim = radius * _NASION if unrolls else radius
    set_title(ax, "from above, unrolled" if unrolls else "from above")
    _draw_head(ax, rim)
    ax.plot(*flat(idle).T, ".", color="0.62", ms=1.6, mew=0)
    rims = {}
    for k, electrode in enumerate(electrodes):
        edges = [flat(edge) for edge in electrode.edges]
        if np.linalg.norm(edges[0], axis=1).mean() > radius * _LOWEST:
            edges = [rim * np.array([(-0.2, -1.04), (0.2, -1.04), (0.2, -1.14), (-0.2, -1.14), (-0.2, -1.04)])]
        path = Path.make_compound_path(Path(edges[0], closed=True), *(Path(e[::-1], closed=True) for e in edges[1:]))
        colour, width = scale.colours.to_rgba(np.array(electrode.current)), 0.7 if electrode.is_later else 0.35
        ax.add_artist(PathPatch(path, fc=colour, ec="0.1", lw=width, ls=electrode.line, zorder=3))
        rims[k] = edges[0]
    marks.label_electrodes(ax, electrodes, rims, filled=True)
    half = max(1.17 * rim, 1.03 * np.abs(np.concatenate([flat(idle), *rims.values()])).max(initial=0))
    ax.set(xlim=(-half, half), ylim=(-half, half), aspect="equal")
    ax.set_axis_off()


def _draw_head(ax: Axes, rim: float) -> None:
    """A circle with a nose and ears."""
    nose = Polygon(rim * np.array([(-0.13, 0.98), (0, 1.14), (0.13, 0.98)]))
    ears = [Ellipse((side * 1.01 * rim, 0), 0.17 * rim, 0.4 * rim) for side in (-1, 1)]
    for part in (nose, *ears, Circle((0, 0), rim)):
        part.set(fc=_SKIN, ec="0.35", lw=0.6, zorder=1)
        ax.add_artist(part)
