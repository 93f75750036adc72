"""An MNI152 head assembled from installed packages.

The brain is nilearn's ICBM152 2009a; the scalp and inner skull are MNE's fsaverage surfaces. The skull is a plain
shell, without openings, eyes or sinuses, and the scalp is thin.
"""

from __future__ import annotations

from importlib import metadata, resources

import numpy as np
from scipy import ndimage

from mrihead import cache
from mrihead.segmentation import Segmentation
from mrihead.tissues import BONE, CSF, GREY, SKIN, WHITE

FRAME = "MNI space"
_SYSTEMS = {"10-20": "1020", "10-10": "1010", "10-05": "1005"}
_CSF_MARGIN, _SKULL, _THINNEST_SCALP = 2.0, 6.0, 3.0  # mm
_PAD = 16  # voxels; the scalp reaches past the template's box


def mni152() -> Segmentation:
    """The built-in head, at 1 mm. It is assembled once and then cached."""
    path = cache.cache_folder() / f"mni152-{cache.METHOD}-{metadata.version('nilearn')}-{metadata.version('mne')}.npz"
    arrays = cache.load(path)
    if not arrays:
        cache.save(path, **(arrays := _assemble()))
    return Segmentation(arrays["labels"], arrays["affine"], FRAME)


def _assemble() -> dict[str, np.ndarray]:
    import mne
    from nilearn import datasets

    images = datasets.load_mni152_gm_template(resolution=1), datasets.load_mni152_wm_template(resolution=1)
    grey, white = (np.pad(image.get_fdata(dtype=np.float32), _PAD) for image in images)
    affine = images[0].affine.copy()
    affine[:3, 3] -= _PAD * affine.diagonal()[:3]
    parts = ndimage.label(grey + white > 0.5)[0]
    brain = parts == 1 + np.bincount(parts.ravel())[1:].argmax()

    def inside(name: str) -> np.ndarray:
        surface = mne.read_bem_surfaces(str(resources.files("mne") / "data" / "fsaverage" / name), verbose="error")[0]
        return _filled((1e3 * surface["rr"] - affine[:3, 3])[surface["tris"]], brain.shape)

    inner = inside("fsaverage-inner_skull-bem.fif") | (ndimage.distance_transform_edt(~brain) <= _CSF_MARGIN)
    inner = ndimage.binary_fill_holes(inner)
    from_inner = ndimage.distance_transform_edt(~inner)
    head = inside("fsaverage-head.fif") | (from_inner <= 2 * _THINNEST_SCALP)  # never a bare or skinless brain
    labels = np.where(head, SKIN, 0).astype(np.uint8)
    labels[(from_inner <= _SKULL) & (ndimage.distance_transform_edt(head) > _THINNEST_SCALP)] = BONE
    labels[inner] = CSF
    labels[brain] = np.where(white > grey, WHITE, GREY)[brain]
    return {"labels": labels, "affine": affine}


def _filled(triangles: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The voxels inside a closed surface, given as (triangles, 3 corners, 3) in voxel indices."""
    wall = np.zeros(shape, bool)
    steps = np.ceil(2 * np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2).max(axis=1)).astype(int)
    for n in np.unique(steps):
        mixes = np.array([(i, j, n - i - j) for i in range(n + 1) for j in range(n + 1 - i)]) / max(n, 1)
        voxels = np.rint(mixes @ triangles[steps == n]).reshape(-1, 3).astype(int)
        wall[tuple(np.clip(voxels, 0, np.array(shape) - 1).T)] = True
    return ndimage.binary_fill_holes(wall)


def standard_electrodes(system: str = "10-05", reach: float | None = 80.0) -> dict[str, np.ndarray]:
    """The sites of "10-20", "10-10" or "10-05" on fsaverage, in MNI mm, within `reach` mm of Cz. Cz comes first."""
    import mne

    if system not in _SYSTEMS:
        raise ValueError(f"The system is {system!r}; choose from {', '.join(_SYSTEMS)}.")
    sites = mne.channels.make_standard_montage(f"fsaverage_{_SYSTEMS[system]}").get_positions()["ch_pos"]
    near = {
        name: 1e3 * at for name, at in sites.items() if reach is None or 1e3 * np.linalg.norm(at - sites["Cz"]) <= reach
    }
    if len(near) < 2:
        raise ValueError(f"Fewer than two sites of {system} lie within {reach} mm of Cz; reach further.")
    return {"Cz": near["Cz"], **near}
