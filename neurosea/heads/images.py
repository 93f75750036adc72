"""Values in a head as NIfTI and GIFTI images, for viewers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from neurosea.figure_arrays import Arrays
from neurosea.heads.interface import Head

if TYPE_CHECKING:
    from nibabel.filebasedimages import FileBasedImage

Images = dict[str, "FileBasedImage"]


def brain_images(head: Head, maps: Mapping[str, np.ndarray]) -> Images:
    """Named values at the brain's points as NIfTI or GIFTI, by file name. The sphere has no grid, and gives none."""
    if head.is_closed_form:
        return {}
    from mrihead.images import as_images, mni_image

    images = as_images(head._lead, maps, head._is_in_mni)
    if head.has_warp:
        for name, volume in mni_volumes(head, {name: at for name, at in maps.items() if at.ndim == 1}).items():
            images[f"{name}_mni.nii.gz"] = mni_image(volume, name)
    return images


def mni_volumes(head: Head, maps: Mapping[str, np.ndarray]) -> Arrays:
    """Named values at the brain's points, on the grid of MNI space; none if the head has no way there."""
    if not head._has_mni or head.brain.dimensions < 3:
        return {}
    from mrihead.images import in_mni

    return in_mni(head._lead, maps, head._warp)


def mni_points(voxels: np.ndarray) -> np.ndarray:
    """The centres, (voxels, 3) in mm, of some voxels of that grid."""
    from mrihead.images import MNI_AFFINE

    return np.argwhere(voxels) @ MNI_AFFINE[:3, :3].T + MNI_AFFINE[:3, 3]


def mni_images(voxels: np.ndarray, maps: Mapping[str, np.ndarray]) -> Images:
    """Named values at some voxels of that grid, by file name."""
    from mrihead.images import mni_image

    images: Images = {}
    for name, values in maps.items():
        volume = np.zeros(voxels.shape, np.float32)
        volume[voxels] = values
        images[f"{name}_mni.nii.gz"] = mni_image(volume, name)
    return images


def cortex_images(head: Head, maps: Mapping[str, np.ndarray]) -> Images:
    """Named values at the cortex's places, by file name: GIFTI if it has a mesh, and otherwise NIfTI.

    There, each voxel has the mean of the places that are nearest to it. The sphere gives none.
    """
    if head.is_closed_form:
        return {}
    from mrihead.images import surface_images

    mesh = head.cortex.mesh
    if mesh is not None:
        return surface_images(mesh.vertices, mesh.triangles, {name: mesh.spread(each) for name, each in maps.items()})
    nearest, count = head._lead.nearest(head.cortex.points), len(head.brain.points)
    places = np.maximum(np.bincount(nearest, minlength=count), 1)
    return brain_images(head, {name: np.bincount(nearest, each, count) / places for name, each in maps.items()})
