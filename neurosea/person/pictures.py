"""What the figures of a new head are drawn from. Positions are in mm in its frame."""

from collections.abc import Mapping

import numpy as np
from nibabel.affines import apply_affine

from mrihead import standard_electrodes
from mrihead.person.registration import template
from mrihead.person.scan import Scan
from mrihead.resampling import block_means, grid_around, resampled, values_at
from mrihead.segmentation import Segmentation
from mrihead.surfaces import Surfaces
from neurosea.figure_arrays import Arrays

# Slices of the head: the axis that each lies across, and a point of it in MNI mm.
_SLICES = ((0, (-6, 0, 0)), (1, (0, 15, 0)), (2, (0, 0, 5)), (0, (-38, 0, 0)), (1, (0, -45, 0)), (2, (0, 0, 50)))
_PIXELS = np.arange(-125.0, 125.5, 0.5)  # mm from the slice's middle
_MNI_SLICES = (-6, -20, 10)  # mm, across x, y and z


def anatomy_arrays(head: Segmentation, scan: Scan | None, cortex: Surfaces, from_mni: np.ndarray) -> Arrays:
    """Slices of the tissues, of the scan if there is one, and of the cortex."""
    middle = apply_affine(from_mni, [0, -15, -10])
    axes = np.array([axis for axis, _ in _SLICES])
    levels = np.array([np.rint(apply_affine(from_mni, point)[axis]) for axis, point in _SLICES])
    points = np.zeros((len(axes), len(_PIXELS), len(_PIXELS), 3))
    arrays = {"slice_axes": axes, "slice_levels": levels, "slice_mm": middle[:, None] + _PIXELS}
    for k, (axis, level) in enumerate(zip(axes, levels, strict=True)):
        across, up = np.delete(np.arange(3), axis)
        points[k, :, :, axis] = level
        points[k, :, :, across] = middle[across] + _PIXELS
        points[k, :, :, up] = middle[up] + _PIXELS[:, None]
        for name, vertices in (("pial", cortex.pial), ("white", cortex.white)):
            triangles = cortex.triangles[cortex.has_grey[cortex.triangles].all(axis=1)]
            arrays[f"{name}_{k}"] = _cut(vertices[triangles], axis, level)[..., [across, up]].astype(np.float32)
    arrays["slice_kinds"] = values_at(points, head.kinds, head.affine, order=0)
    if scan:
        arrays["slice_scan"] = (170 * values_at(points, scan.values, scan.affine)).clip(0, 255).astype(np.uint8)
    return arrays


def _cut(triangles: np.ndarray, axis: int, level: float) -> np.ndarray:
    """The lines, (lines, 2 ends, 3), in which a plane cuts triangles, (triangles, 3 corners, 3)."""
    is_above = triangles[..., axis] > level
    crosses = is_above != np.roll(is_above, 1, axis=1)
    starts, ends = triangles[crosses], np.roll(triangles, 1, axis=1)[crosses]
    shares = (level - starts[:, axis]) / (ends[:, axis] - starts[:, axis])
    return (starts + shares[:, None] * (ends - starts)).reshape(-1, 2, 3)


def scalp_arrays(head: Segmentation, landmarks: Mapping[str, np.ndarray], sites: Mapping[str, np.ndarray]) -> Arrays:
    """The head's shape in voxels of 2 mm, with its 10-10 sites and its landmarks."""
    shown = {name: sites[name] for name in standard_electrodes("10-10", None)}
    positions = np.array(list(shown.values()))
    affine, shape = grid_around(np.r_[positions, positions - (0, 0, 40)], 2.0, 26)
    shares = resampled(*block_means((head.kinds > 0).view(np.uint8), head.affine, 2.0), affine, shape)
    return {
        "solid": (255 * shares).astype(np.uint8),
        "solid_affine": affine,
        "sites": positions,
        "site_names": np.array(list(shown)),
        "site_in_10_20": np.isin(list(shown), list(standard_electrodes("10-20", None))),
        "landmarks": np.array(list(landmarks.values())),
        "landmark_names": np.array(list(landmarks)),
    }


def registration_arrays(in_mni: np.ndarray) -> Arrays:
    """Three slices of the head's brain on the template's grid, and of the template."""
    values, affine = template()
    arrays = {"mni_affine": affine, "mni_levels": np.array(_MNI_SLICES)}
    for axis, index in enumerate(np.rint(apply_affine(np.linalg.inv(affine), _MNI_SLICES)).astype(int)):
        arrays |= {f"mni_own_{axis}": in_mni.take(index, axis), f"mni_template_{axis}": values.take(index, axis)}
    return arrays
