"""The figures by which to check a head that `neurosea.head` has made.

`tissues`, `edges` and `cortex` draw the segmentation and the cortical surfaces in six slices. `sites` draws the
electrode sites and the landmarks on the scalp. `registration` compares the brain with the MNI template, and `people`
sets a data set's heads side by side. Each reads the arrays of a finished run. Axes are in mm.
"""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LightSource, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import ndimage

from neurosea.figures.head import PLANES
from neurosea.figures.style import TWO_COLUMNS, Labels, boxes_around, footnote, panels
from neurosea.outputs import Arrays, RunData

_AXIS_LABELS = ("x (mm), to the right", "y (mm), to the nose", "z (mm), up")
# The colour of each tissue's outer edge, from the inside out. `slice_kinds` numbers them from 1 in this order.
_TISSUE_COLOURS = {
    "white matter": "#56B4E9",
    "grey matter": "#009E73",
    "CSF": "#F0E442",
    "skull": "#D55E00",
    "scalp": "#CC79A7",
}
_FILLS = {"air": "#000000", "white matter": "#F4F4F4", "grey matter": "#8C8C8C", "CSF": "#0072B2"}
_FILLS |= {"skull": "#F0E442", "scalp": "#D9967A"}
_ROUGH_BRAIN = "#D81B60"
_VERDICT_COLOURS = {"good": "black", "check": "#B36B00", "unfit": "#C1121F"}
_PEOPLE_IN_ROW = 5
_NAME_WIDTH = 22  # characters in a line above each
_SHADES = np.array([0, 215, 135, 40, 75, 165])  # grey levels of air and of those tissues, for a head without a scan
_SURFACE_COLOURS = {"white": "#56B4E9", "pial": "#D55E00"}
# Each view of the sites: its title, the axis that it looks along, and the side of that axis on which the viewer is.
_VIEWS: tuple[tuple[str, int, int], ...] = (
    ("from the left", 0, -1),
    ("from the right", 0, 1),
    ("from the front", 1, 1),
    ("from behind", 1, -1),
)
_VIEWS += (("from above", 2, 1), ("from below", 2, -1))
_DEEPEST_SITE = 12.0  # mm behind the visible scalp, beyond which a site counts as hidden


def tissues(results: RunData) -> Figure:
    """Draw the tissues in filled colours in six slices, with the outline of the scan's rough brain if there is one."""
    figure, grid = panels(2, 3, 2.55)
    arrays, colours = results.arrays, {name: colour for name, colour in _FILLS.items() if name != "air"}
    for k, ax in enumerate(grid.flat):
        across, up = _label_slice(ax, arrays, k)
        _fill(ax, arrays["slice_kinds"][k], (across[0], across[-1], up[0], up[-1]))
        if "slice_rough_brain" in arrays:
            ax.contour(across, up, arrays["slice_rough_brain"][k], [0.5], colors=_ROUGH_BRAIN, linewidths=0.5)
            colours["the brain, as the scan alone shows it"] = _ROUGH_BRAIN
    patches = [Patch(facecolor=colour, edgecolor="black", lw=0.4) for colour in colours.values()]
    figure.legend(patches, list(colours), loc="outside lower center", ncols=len(colours))
    return figure


def _fill(ax: Axes, kinds: np.ndarray, extent: tuple[float, float, float, float] | None = None) -> None:
    colours = np.array([to_rgb(colour) for colour in _FILLS.values()])
    ax.imshow((255 * colours).astype(np.uint8)[kinds], origin="lower", extent=extent, interpolation="antialiased")


def people(results: RunData) -> Figure:
    """Draw one slice of each person's tissues, under their name and verdict."""
    names = results.arrays["shown_people"].tolist()
    verdicts = {row["head"]: row["verdict"] for row in results.tables["heads"]}
    columns = min(max(len(names), 2), _PEOPLE_IN_ROW)
    figure, grid = panels(-(-len(names) // columns), columns, min(TWO_COLUMNS / columns + 0.3, 2.5))
    for ax in grid.flat:
        ax.set_axis_off()
    for k, (name, ax) in enumerate(zip(names, grid.flat, strict=False)):
        if f"thumbnail_{k}" in results.arrays:
            _fill(ax, results.arrays[f"thumbnail_{k}"])
        else:
            ax.set_box_aspect(1)
            ax.text(0.5, 0.5, "no tissues", ha="center", va="center", transform=ax.transAxes)
        ax.set_title(f"{textwrap.fill(name, _NAME_WIDTH)}\n{verdicts[name]}", color=_VERDICT_COLOURS[verdicts[name]])
    if len(names) < len(verdicts):
        footnote(figure, f"These are {len(names)} of the {len(verdicts)} people.")
    return figure


def edges(results: RunData) -> Figure:
    """Draw the outer edge of each tissue over six slices of the head."""
    figure, grid = panels(2, 3, 2.55)
    for k, ax in enumerate(grid.flat):
        across, up = _show_slice(ax, results.arrays, k)
        kinds = results.arrays["slice_kinds"][k]
        for kind, colour in enumerate(_TISSUE_COLOURS.values(), 1):
            inside = ndimage.gaussian_filter(((kinds > 0) & (kinds <= kind)).astype(float), 1.0)
            ax.contour(across, up, inside, [0.5], colors=colour, linewidths=0.35)
    _add_legend(figure, {f"outer edge of the {name}": colour for name, colour in _TISSUE_COLOURS.items()})
    return figure


def cortex(results: RunData) -> Figure:
    """Draw the lines in which the white and the pial surface cut six slices, each cropped to the brain and its CSF."""
    figure, grid = panels(2, 3, 2.15)
    for k, ax in enumerate(grid.flat):
        across, up = _show_slice(ax, results.arrays, k)
        for sheet, colour in _SURFACE_COLOURS.items():
            lines = np.pad(results.arrays[f"{sheet}_{k}"], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            ax.plot(*lines.reshape(-1, 2).T, color=colour, lw=0.4, scalex=False, scaley=False)
        rows, columns = np.nonzero(np.isin(results.arrays["slice_kinds"][k], (1, 2, 3)))
        if len(rows):
            ax.set(xlim=across[[columns.min(), columns.max()]], ylim=up[[rows.min(), rows.max()]])
    _add_legend(figure, {f"{sheet} surface": colour for sheet, colour in _SURFACE_COLOURS.items()})
    return figure


def _show_slice(ax: Axes, arrays: Arrays, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw slice `k` of the scan, or of the tissues in shades of grey if there is no scan.

    Returns:
        The positions in mm of the slice's columns, and of its rows.
    """
    across, up = _label_slice(ax, arrays, k)
    shades = arrays["slice_scan"][k] if "slice_scan" in arrays else _SHADES[arrays["slice_kinds"][k]]
    ax.imshow(shades, "gray", vmin=0, vmax=255, origin="lower", extent=(across[0], across[-1], up[0], up[-1]))
    return across, up


def _label_slice(ax: Axes, arrays: Arrays, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Give slice `k` its title and its axes' names, and return the positions in mm of its columns and of its rows."""
    axis = arrays["slice_axes"][k]
    _label_axes(ax, axis, f"{PLANES[axis]}, {'xyz'[axis]} = {arrays['slice_levels'][k]:z.0f} mm")
    across, up = np.delete(arrays["slice_mm"], axis, axis=0)
    return across, up


def _label_axes(ax: Axes, axis: int, title: str) -> None:
    """Set the title, and name the two axes that remain in a view along `axis`."""
    across, up = (name for k, name in enumerate(_AXIS_LABELS) if k != axis)
    ax.set(title=title, xlabel=across, ylabel=up)


def _add_legend(figure: Figure, colours: dict[str, str]) -> None:
    lines = [Line2D([], [], color=colour, lw=3) for colour in colours.values()]
    figure.legend(lines, list(colours), loc="outside lower center", ncols=min(len(lines), 3))


def _voxel_centres(affine: np.ndarray, axis: int, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Return the positions in mm of the columns and of the rows of a slice across `axis`.

    The grid must be aligned with x, y and z, as only the affine's diagonal and its shift are read.
    """
    others = np.delete(np.arange(3), axis)
    return [affine[k, 3] + affine[k, k] * np.arange(size) for k, size in zip(others, shape, strict=True)]


def sites(results: RunData) -> Figure:
    """Draw the electrode sites and the landmarks on the scalp, from all six sides."""
    figure, grid = panels(3, 2, 3.1)
    arrays = results.arrays
    for ax, (title, axis, side) in zip(grid.flat, _VIEWS, strict=True):
        heights = _height_map(arrays["solid"] / 255, arrays["solid_affine"], axis, side)
        across, up = _voxel_centres(arrays["solid_affine"], axis, heights.shape)
        _show_relief(ax, heights, across, up)
        marks = (
            (arrays["sites"], np.where(arrays["site_in_10_20"], arrays["site_names"], ""), "o", "#0072B2"),
            (arrays["landmarks"], arrays["landmark_names"], "D", "#D55E00"),
        )
        labelled: list[tuple[np.ndarray, str]] = []
        for positions, names, marker, colour in marks:
            x, y = np.delete(positions, axis, axis=1).T
            scalp = ndimage.map_coordinates(heights, [(x - across[0]) / 2, (y - up[0]) / 2], order=0)
            # The negation keeps a site that lies beside the head's outline, where the height is NaN.
            seen = ~(side * positions[:, axis] < scalp - _DEEPEST_SITE)
            ax.plot(x[seen], y[seen], marker, color=colour, ms=3)
            labelled += zip(np.c_[x, y][seen & (names != "")], names[seen & (names != "")], strict=True)
        Labels(ax, boxes_around(np.array([at for at, _ in labelled]), 2.0), [name for _, name in labelled])
        _label_axes(ax, axis, title)
        if title in ("from the left", "from the front", "from below"):  # where that axis runs to the viewer's left
            ax.invert_xaxis()
    _add_legend(figure, {"10-10 sites, with the names of 10-20": "#0072B2", "landmarks": "#D55E00"})
    return figure


def _show_relief(ax: Axes, heights: np.ndarray, across: np.ndarray, up: np.ndarray) -> None:
    """Draw a height map, (across, up) on a grid of 2 mm, as a surface that is lit from one side."""
    shades = LightSource(315, 55).hillshade(np.nan_to_num(heights.T, nan=np.nanmin(heights)), dx=2, dy=2)
    extent = (across[0] - 1, across[-1] + 1, up[0] - 1, up[-1] + 1)
    shades = np.where(np.isnan(heights.T), np.nan, shades)
    ax.imshow(shades, "gray", vmin=-0.9, vmax=1.15, origin="lower", extent=extent, interpolation="bilinear")


def _height_map(solid: np.ndarray, affine: np.ndarray, axis: int, side: int) -> np.ndarray:
    """Return how far the head reaches toward a viewer, in mm, over the other two axes; NaN beside the head.

    Each ray sums the empty share of the voxels in front of the scalp, so the heights are finer than the grid.

    Args:
        solid: the share of each voxel that lies in the head, from 0 to 1.
        affine: from that grid's indices to mm.
        axis, side: the axis that the viewer looks along, and the side of it, -1 or 1, on which the viewer is.
    """
    from_viewer = np.moveaxis(ndimage.gaussian_filter(solid, 0.7), axis, 0)[::-side]
    empty = (1 - np.maximum.accumulate(np.clip(2 * from_viewer, 0, 1))).sum(axis=0)
    ends = affine[axis, 3] + affine[axis, axis] * np.array([0, len(from_viewer) - 1])
    return np.where(from_viewer.max(axis=0) > 0.5, (side * ends).max() - affine[axis, axis] * empty, np.nan)


def registration(results: RunData) -> Figure:
    """Draw three slices of the person's brain in MNI space, under the outlines of the template's tissues."""
    figure, grid = panels(1, 3, 2.3)
    arrays, colours = results.arrays, {"the template's brain": "#D55E00", "its white matter": "#0072B2"}
    for axis, ax in enumerate(grid.flat):
        person, template = arrays[f"mni_own_{axis}"], arrays[f"mni_template_{axis}"]
        across, up = _voxel_centres(arrays["mni_affine"], axis, person.shape)
        extent = (across[0] - 1, across[-1] + 1, up[0] - 1, up[-1] + 1)
        ax.imshow(person.T, "gray", vmin=0, vmax=2.2, origin="lower", extent=extent, interpolation="bilinear")
        ax.contour(across, up, template.T, [0.5, 1.5], colors=list(colours.values()), linewidths=0.6)
        _label_axes(ax, axis, f"MNI space, {'xyz'[axis]} = {arrays['mni_levels'][axis]} mm")
    _add_legend(figure, colours)
    return figure
