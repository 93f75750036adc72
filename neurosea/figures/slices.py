"""Values in three slices of the brain, over the anatomy."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.spatial import KDTree

from neurosea.figure_arrays import Arrays, slice_planes
from neurosea.figures import marks
from neurosea.figures.electrodes import plot_flat_map
from neurosea.figures.scales import scale_for
from neurosea.figures.style import SMALL
from neurosea.figures.titles import montage_titles
from neurosea.figures.view_grid import ViewGrid, set_title
from neurosea.stored.data import RunData

PLANES = ("sagittal", "coronal", "axial")
_SIDES = (("back", "front"), ("L", "R"), ("L", "R"))
_SHADES = np.array([1.0, 0.92, 0.72, 0.3, 0.62, 0.84])  # of air, white matter, grey matter, CSF, bone and skin
_SMALL_TARGET = 40.0  # mm² in a slice, under which a target gets a cross


def in_slices(results: RunData) -> Figure:
    """Through the first target, or else through the peak. The fourth view is the montage's flat map."""
    arrays, grid = results.arrays, ViewGrid.of(montage_titles(results))
    values, through, steps = arrays["brain_values"], arrays["through"], arrays["slice_mm"]
    scale = scale_for(values, str(arrays["brain_name"]), float(arrays["brain_limit"]))
    brain, slab = KDTree(arrays["brain"], balanced_tree=False), float(arrays["slab"])
    planes = slice_planes(steps, through)
    for axis, (pixels, target) in enumerate(zip(planes, _target_masks(arrays, planes), strict=True)):
        kinds = arrays["slice_kinds"][axis] if "slice_kinds" in arrays else None
        in_brain, near, weights = _neighbours(brain, pixels, slab, kinds)
        across, up = np.delete(steps, axis, axis=0)
        for own, row in zip(values, grid.rows, strict=True):
            image = _anatomy(kinds, in_brain.shape)
            image[in_brain] = scale.rgb(np.sum(own[near] * weights, axis=1))
            row[axis].imshow(
                np.uint8(255 * image), origin="lower", extent=(*across[[0, -1]], *up[[0, -1]]), interpolation="bilinear"
            )
            _mark(row[axis], arrays, axis, target)
    for montage, row in enumerate(grid.rows):
        plot_flat_map(row[3], arrays, montage)
    grid.add_foot(scale, marks.electrode_keys(arrays, filled=True) + marks.target_keys(arrays))
    return grid.figure


def _neighbours(
    brain: KDTree, pixels: np.ndarray, slab: float, kinds: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which pixels are brain, and for each of those the four nearest points with their weights."""
    in_brain = np.ones(pixels.shape[:2], bool) if kinds is None else np.isin(kinds, (1, 2))
    distances, near = brain.query(pixels[in_brain], 4, distance_upper_bound=2 * slab)
    is_known = distances[:, 0] <= (0.8 if kinds is None else 1.5) * slab
    in_brain[in_brain] = is_known
    weights = 1 / (distances[is_known] + 0.1 * slab) ** 2
    return in_brain, np.minimum(near[is_known], brain.n - 1), weights / weights.sum(axis=1, keepdims=True)


def _anatomy(kinds: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    shades = np.ones(shape) if kinds is None else ndimage.gaussian_filter(_SHADES[kinds], 0.6)
    return np.repeat(np.minimum(shades, 1)[..., None], 3, axis=2)


def _target_masks(arrays: Arrays, planes: np.ndarray) -> np.ndarray:
    """From 0 to 1 at each pixel. Each of the targets' points stands for the space half way to the next."""
    points = arrays["slice_target"]
    if len(points) < 2:
        return np.zeros(planes.shape[:-1])
    tree, pixel = KDTree(points), np.ptp(arrays["slice_mm"][0, :2])
    reach = max(0.75 * np.median(tree.query(points[:: 1 + len(points) // 500], [2])[0]), 1.4 * pixel)
    inside = np.isfinite(tree.query(planes, distance_upper_bound=reach)[0])
    return ndimage.gaussian_filter(inside.astype(float), (0, 0.8, 0.8))


def _mark(ax: Axes, arrays: Arrays, axis: int, target: np.ndarray) -> None:
    """Add the white matter's edge, the targets and the slice's names."""
    (across, up), through = np.delete(arrays["slice_mm"], axis, axis=0), arrays["through"]
    if "slice_kinds" in arrays and (white := arrays["slice_kinds"][axis] == 1).any():
        smooth = ndimage.gaussian_filter(white.astype(float), 0.7)
        ax.contour(across, up, smooth, [0.5], colors="white", linewidths=0.25, alpha=0.55)
    marks.outline_target(ax, across, up, target)
    if len(arrays["target_marks"]) and target.sum() * (up[1] - up[0]) ** 2 < _SMALL_TARGET:
        marks.cross_targets(ax, np.delete(through, axis)[None])
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    for x, side, name in zip((0.04, 0.96), ("left", "right"), _SIDES[axis], strict=True):
        ax.text(x, 0.97, name, ha=side, va="top", size=SMALL, color="0.35", transform=ax.transAxes)
    set_title(ax, f"{PLANES[axis]}, {'xyz'[axis]} = {through[axis]:z.0f} mm".replace("-", "−"))
