"""Values on the cortex, with the outlines of the electrodes and of the targets."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurosea.figure_arrays import Arrays
from neurosea.figures import marks
from neurosea.figures.marks import DrawnElectrode
from neurosea.figures.rendering import FROM_ABOVE, PIXELS, Camera, DrawnMesh, Rendered, View, blank_image
from neurosea.figures.scales import cortex_scale
from neurosea.figures.titles import montage_titles
from neurosea.figures.view_grid import ViewGrid, set_title
from neurosea.stored.data import RunData
from neurosea.words import rounded

_AROUND = 1.27  # a view's width, over the cortex's length
_WEAKEST_SHOWN = 0.1  # of a montage's strongest current
_CLOSE = 0.4  # of a view's width, for a close-up
_FAINT = 0.05  # of the largest value, under which a place does not count against a close-up
_FEW_PIXELS = 60  # of a target, under which it gets a cross
_MEDIAL = 30.0  # mm from the midline within which a target is marked on a hemisphere's inner side
_NEAR_SIDE = -0.12  # the cosine from the eye past which an electrode or a target is behind the head


def on_cortex(name: str, results: RunData) -> Figure:
    """Four views of one of `ON_CORTEX`, for each montage."""
    arrays, titles = results.arrays, montage_titles(results)
    if name == "recruitment" and "fired_cm2" in arrays:
        areas = [f"{rounded(area)} cm² fire" for area in arrays["fired_cm2"]]
        titles = [f"{title}: {area}" if title else area for title, area in zip(titles, areas, strict=True)]
    grid, scale, vertices = ViewGrid.of(titles), cortex_scale(arrays, name), arrays["vertices"]
    scalp = DrawnMesh(arrays["scalp_vertices"], arrays["scalp_triangles"]) if "scalp_vertices" in arrays else None
    whole = DrawnMesh(vertices, arrays["triangles"])
    for column, camera in enumerate(_cameras(arrays, arrays[name])):
        view, behind = camera.view, blank_image()
        if scalp:
            camera.rendered(scalp).paint(behind, (1, 1, 1), 0.8)
        own = arrays["hemispheres"][whole.triangles[:, 0]] == view.side
        cortex = camera.rendered(DrawnMesh(vertices, whole.triangles[own]) if view.side else whole)
        for montage, row in enumerate(grid.rows):
            image = behind.copy()
            cortex.paint(image, scale.rgb(cortex.sampled(arrays[name][montage])), 0.5)
            camera.show(row[column], image)
            _mark_targets(row[column], camera, cortex, arrays)
            if not view.side:
                _outline_electrodes(row[column], camera, marks.electrodes_of(arrays, montage))
            set_title(row[column], view.title)
    grid.add_foot(scale, marks.electrode_keys(arrays, filled=False) + marks.target_keys(arrays))
    return grid.figure


def _cameras(arrays: Arrays, values: np.ndarray) -> list[Camera]:
    """From both sides, from above, and of the inner side of the hemisphere with the first target or else the peak.

    A cortex in one piece is seen from the front or the back instead. A focal map is seen close up, and from one side.
    """
    targets, vertices = arrays["target_marks"], arrays["vertices"]
    middle, half = (vertices.min(axis=0) + vertices.max(axis=0)) / 2, _AROUND * np.ptp(vertices, axis=0).max() / 2
    sizes = np.nan_to_num(np.abs(values)).max(axis=0)
    focus = targets[0] if len(targets) else vertices[sizes.argmax()]
    distances = np.linalg.norm(vertices - focus, axis=1)
    if side := int(arrays["hemispheres"][distances.argmin()]):
        last = View(f"the {'left' if side < 0 else 'right'} hemisphere's inner side", (-side, 0, 0), side=side)
    else:
        last = View("from the back", (0, -1, 0)) if focus[1] < middle[1] - 1 else View("from the front", (0, 1, 0))
    views = [View("from the left", (-1, 0, 0)), View("from the right", (1, 0, 0)), FROM_ABOVE, last]
    cameras = [Camera(view, tuple(middle), half) for view in views]
    arm, strong = focus - middle, sizes > _FAINT * sizes.max()
    if strong.any() and np.mean(distances[strong] < _CLOSE * half) > 0.95 and np.linalg.norm(arm) > half / 3:
        up = (0, 1, 0) if arm[2] > 0.6 * np.linalg.norm(arm) else (0, 0, 1)
        close = View(f"close up, {2 * _CLOSE * half:.0f} mm across", tuple(arm), up)
        far_side = 0 if arm[0] > 0 else 1
        cameras[far_side] = Camera(close, tuple(middle), _CLOSE * half)
    return cameras


def _is_on_near_side(camera: Camera, point: np.ndarray) -> bool:
    seen = camera.seen(point)
    return bool(seen[2] > _NEAR_SIDE * np.linalg.norm(seen) and np.abs(seen[:2]).max() < camera.half)


def _mark_targets(ax: Axes, camera: Camera, cortex: Rendered, arrays: Arrays) -> None:
    numbers, targets = arrays["target_numbers"], arrays["target_marks"]
    if not len(targets):
        return
    inside, steps = np.zeros((PIXELS, PIXELS)), np.linspace(-camera.half, camera.half, PIXELS)
    inside[cortex.covered] = cortex.sampled((numbers > 0).astype(np.float32))
    marks.outline_target(ax, steps, steps, inside)
    pixels = np.bincount(numbers[cortex.corners[0]], minlength=len(targets) + 1)[1:]
    side = camera.view.side
    are_near = [
        -2 < side * (at - camera.middle)[0] < _MEDIAL if side else _is_on_near_side(camera, at) for at in targets
    ]
    marks.cross_targets(ax, camera.seen(targets[(pixels < _FEW_PIXELS) & are_near])[:, :2])


def _outline_electrodes(ax: Axes, camera: Camera, electrodes: Sequence[DrawnElectrode]) -> None:
    rims = {}
    for k, electrode in enumerate(electrodes):
        is_strong = abs(electrode.current) >= _WEAKEST_SHOWN * abs(electrodes[0].current)
        if is_strong and _is_on_near_side(camera, electrode.middle):
            for edge in electrode.edges:
                x, y, _ = camera.seen(edge).T
                ax.plot(x, y, color=electrode.colour, lw=0.9, ls=electrode.line, path_effects=marks.HALO)
            rims[k] = camera.seen(electrode.patch[-1])[:, :2]
    marks.label_electrodes(ax, electrodes, rims, filled=False)
