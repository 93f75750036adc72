"""The data of the report's view that can be turned. `reports/turnable.js` draws it, with plotly's script."""

import numpy as np
from matplotlib.colors import to_hex
from scipy.spatial import KDTree

from neurosea.figure_arrays import Arrays
from neurosea.figures import marks
from neurosea.figures.electrodes import scale_of
from neurosea.figures.rendering import DrawnMesh
from neurosea.figures.scales import ON_CORTEX, cortex_scale
from neurosea.figures.titles import montage_titles
from neurosea.reports.embedding import packed
from neurosea.request import Record
from neurosea.stored.data import RunData

# These keep a report under its size.
_MOST_VERTICES = 65_535  # of a mesh, so that 16 bits number them
_MOST_VALUES = 400_000  # over all maps of all montages
_MOST_ON_SCALP = 14_000
_MOST_IN_TARGET = 1500
_STEPS = 32_000  # of whole numbers that the largest magnitude is stored as
_LIFT = 1.015  # on an electrode's distance from the centre, so that the smoothed skin does not cut it
_DEEP = 32.0  # mm under the scalp; targets that lie wholly deeper are shown through the cortex


def turnable_data(results: RunData) -> Record | None:
    """None for results without a map on the cortex."""
    arrays = results.arrays
    of_places = ("recruitment", "polarisation") if "places" in arrays else ()
    names = [name for name in ON_CORTEX if name in arrays and name not in of_places]
    if not names:
        return None
    titles, whole = montage_titles(results), DrawnMesh(arrays["vertices"], arrays["triangles"])
    kept, cortex = _simplified(
        whole, min(_MOST_VERTICES, _MOST_VALUES // (len(names) * len(titles))), arrays["hemispheres"]
    )
    centre, targets = marks.head_centre(arrays), arrays["target_marks"]
    inside = arrays["target_points"][:: 1 + len(arrays["target_points"]) // _MOST_IN_TARGET]
    data = {
        "centre": centre.tolist(),
        "cortex": _mesh(cortex) | {"sides": packed(arrays["hemispheres"][kept].astype(np.int8).tobytes())},
        "maps": [_map(arrays, name, kept) for name in names],
        "montages": [_montage(arrays, k, title) for k, title in enumerate(titles)],
        "targets": targets.tolist(),
        "outline": _numbers(_outline(cortex, arrays["target_numbers"][kept] > 0)),
        "inside": _numbers(inside),
    }
    if "scalp_vertices" in arrays:
        scalp = DrawnMesh(arrays["scalp_vertices"], arrays["scalp_triangles"])
        data["scalp"] = _mesh(_simplified(scalp, _MOST_ON_SCALP, np.zeros(len(scalp.vertices)))[1])
        depths = KDTree(scalp.vertices).query(np.r_[inside, targets])[0]
        data["isDeep"] = bool(len(depths) and depths.min() > _DEEP)
    return data


def _simplified(mesh: DrawnMesh, most: int, parts: np.ndarray) -> tuple[np.ndarray, DrawnMesh]:
    """The indices of at most `most` vertices, and a mesh of those. So each value is still that of its own place.

    One vertex stands for all in its cell of a grid, but never for those of another part.
    """
    if len(mesh.vertices) <= most:
        return np.arange(len(mesh.vertices)), mesh
    sides = mesh.vertices[mesh.triangles[::20, 0]] - mesh.vertices[mesh.triangles[::20, 1]]
    edge = np.linalg.norm(sides, axis=1).mean() * np.sqrt(len(mesh.vertices) / most)
    while True:
        cells = np.c_[(mesh.vertices - mesh.vertices.min(axis=0)) // edge, parts + 1].astype(np.int64)
        _, kept, stands_for = np.unique(cells @ 4096 ** np.arange(4), return_index=True, return_inverse=True)
        if len(kept) <= most:
            break
        edge *= 1.08
    triangles = stands_for[mesh.triangles]
    return kept, DrawnMesh(mesh.vertices[kept], triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)])


def _numbers(values: np.ndarray) -> Record:
    """As multiples of a step, in 16 bits. The lowest such number stands for NaN."""
    step = float(np.nanmax(np.abs(values), initial=0)) / _STEPS or 1.0
    whole = np.nan_to_num(np.rint(values / step), nan=np.iinfo(np.int16).min).astype("<i2")
    return {"step": step, "whole": packed(whole.tobytes())}


def _mesh(mesh: DrawnMesh) -> Record:
    return {"vertices": _numbers(mesh.vertices), "triangles": packed(mesh.triangles.astype("<u2").tobytes())}


def _map(arrays: Arrays, name: str, kept: np.ndarray) -> Record:
    scale, stops = cortex_scale(arrays, name), np.linspace(0, 1, 17)
    return {
        "label": scale.label,
        "range": [float(end) for end in scale.colours.get_clim()],
        "isClipped": scale.extend != "neither",
        "least": scale.least if np.isfinite(scale.least) else None,
        "colours": [[stop, to_hex(scale.colours.cmap(stop))] for stop in stops.tolist()],
        "values": [_numbers(values[kept]) for values in arrays[name]],
    }


def _montage(arrays: Arrays, montage: int, title: str) -> Record:
    """A small electrode needs fewer points than a pad."""
    centre, scale, electrodes = marks.head_centre(arrays), scale_of(arrays), []
    for electrode in marks.electrodes_of(arrays, montage):
        patch = centre + _LIFT * (electrode.patch - centre)
        patch = patch[[0, -1], ::3] if np.ptp(patch[-1], axis=0).max() < 20 else patch
        mesh, colour = marks.as_mesh([electrode._replace(patch=patch)]), scale.rgb(np.array([electrode.current]))[0]
        place = (centre + _LIFT * (electrode.middle - centre)).round(1).tolist()
        words = {"name": electrode.name, "words": electrode.words, "colour": to_hex(colour), "place": place}
        electrodes.append(words | _mesh(mesh))
    return {"title": title, "electrodes": electrodes}


def _outline(mesh: DrawnMesh, is_inside: np.ndarray) -> np.ndarray:
    """Lines, (lines, 2 ends, 3), across the triangles that have corners on both sides."""
    starts, ends = mesh.triangles, np.roll(mesh.triangles, 1, axis=1)
    crosses = is_inside[starts] != is_inside[ends]
    return ((mesh.vertices[starts[crosses]] + mesh.vertices[ends[crosses]]) / 2).reshape(-1, 2, 3)
