"""Values at a lead field's points, as files that viewers open."""

from __future__ import annotations

from collections.abc import Mapping

import nibabel
import numpy as np
from nibabel.filebasedimages import FileBasedImage
from nibabel.gifti import GiftiDataArray, GiftiImage

from mrihead.leadfield import LeadField

_GRID = 2.0  # mm, for a mesh of tetrahedra


def as_images(lead: LeadField, maps: Mapping[str, np.ndarray]) -> dict[str, FileBasedImage]:
    """Named values, each (points,) or (points, 3), by file name: GIFTI on a surface, and otherwise NIfTI."""
    if lead.surface:
        nodes = lead.points if lead.nodes is None else lead.nodes
        files: dict[str, FileBasedImage] = {"cortex.surf.gii": surface_image(nodes, lead.triangles)}
        return files | {f"{name}.func.gii": surface_values(lead.interpolate(at, nodes)) for name, at in maps.items()}
    if lead.affine is not None:
        return {f"{name}.nii.gz": lead.image(values) for name, values in maps.items()}
    # A mesh has no grid of its own, so each voxel takes the value of the nearest point.
    affine = np.diag([_GRID, _GRID, _GRID, 1.0])
    affine[:3, 3] = _GRID * np.floor(lead.points.min(axis=0) / _GRID)
    shape = tuple((np.ptp(lead.points, axis=0) // _GRID + 2).astype(int))
    voxels = _GRID * np.indices(shape).reshape(3, -1).T + affine[:3, 3]
    nearest, inside = lead.nearest(voxels), lead.covers(voxels)[1]
    images: dict[str, FileBasedImage] = {}
    for name, values in maps.items():
        volume = (values[nearest].T * inside).T.reshape(*shape, *values.shape[1:]).astype(np.float32)
        image = nibabel.Nifti1Image(volume, affine)
        image.header.set_xyzt_units("mm")
        images[f"{name}.nii.gz"] = image
    return images


def surface_image(points: np.ndarray, triangles: np.ndarray | None) -> GiftiImage:
    arrays = [GiftiDataArray(points.astype(np.float32), "NIFTI_INTENT_POINTSET")]
    if triangles is not None:
        arrays.append(GiftiDataArray(triangles.astype(np.int32), "NIFTI_INTENT_TRIANGLE"))
    return GiftiImage(darrays=arrays)


def surface_values(values: np.ndarray) -> GiftiImage:
    """A vector becomes three maps: x, y and z."""
    columns = values.reshape(len(values), -1).T
    return GiftiImage(darrays=[GiftiDataArray(np.ascontiguousarray(column, np.float32)) for column in columns])
