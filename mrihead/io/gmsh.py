"""A Gmsh mesh of a head, as SimNIBS makes them, turned into labelled voxels."""

from __future__ import annotations

import re
import struct
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from mrihead.warps import grid_around
from neurosea_common.cache import compiled
from neurosea_common.errors import InputError

_EDGE = 1.0  # mm, of the voxels
_HEAD_LENGTH = (100.0, 600.0)  # mm, the least and the most of a mesh's longest side
_ELECTRODES = range(100, 1000)  # SimNIBS's tags of rubber, saline and cream


def read_mesh(path: Path, own_tags: Collection[int] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Return a volume of 1 mm, in which each voxel has the tag of the tetrahedron at its centre, and its affine.

    Voxels outside the mesh are 0. A simulation's electrodes are left out, unless their tags are among `own_tags`.
    """
    nodes, tetrahedra, tags = _read_tetrahedra(path)
    is_electrode = np.isin(tags, [tag for tag in _ELECTRODES if tag not in own_tags])
    if is_electrode.any():
        warnings.warn(f"{path} holds a simulation's electrodes, which are left out.", stacklevel=2)
    length = np.ptp(nodes, axis=0).max()
    if not _HEAD_LENGTH[0] <= length <= _HEAD_LENGTH[1]:
        raise InputError(f"{path}: the mesh is {length:.3g} units long, so it is no head in mm. Scale it to mm.")
    affine, shape = grid_around(nodes, _EDGE, 2.0)
    labels = np.zeros(shape, np.uint16)
    _fill(labels, apply_affine(np.linalg.inv(affine), nodes), tetrahedra[~is_electrode], tags[~is_electrode])
    return labels, affine


def _read_tetrahedra(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes, (nodes, 3), the tetrahedra's indices into them, (tetrahedra, 4), and each one's tag."""
    import meshio

    try:
        with tempfile.TemporaryDirectory() as folder:
            mesh = meshio.gmsh.read(_without_fields(path, Path(folder)))
    except (meshio.ReadError, OSError, ValueError, LookupError, TypeError, OverflowError, struct.error) as error:
        raise InputError(f"{path}: not readable as a Gmsh mesh ({error!r}). Check it or copy it again.") from None
    tags = mesh.cell_data_dict.get("gmsh:physical", {}).get("tetra")
    if tags is None:
        raise InputError(f"{path} has no tetrahedra with tags. Give the mesh of the whole head, such as ernie.msh.")
    tetrahedra = mesh.cells_dict["tetra"].astype(np.int64)
    are_nodes_known = tetrahedra.min() >= 0 and tetrahedra.max() < len(mesh.points)
    if not (are_nodes_known and np.isfinite(mesh.points).all() and tags.min() >= 0 and tags.max() < 2**16):
        raise InputError(f"{path}: its nodes or its tags are out of range. Check it or copy it again.")
    return mesh.points, tetrahedra, tags.astype(np.int64)


def _without_fields(path: Path, folder: Path) -> Path:
    """Return the mesh's file, or a copy in `folder` that ends after its elements if a simulation's fields follow.

    meshio refuses SimNIBS's fields, which have values for some of the elements only.
    """
    contents = path.read_bytes()
    fields = re.search(rb"\$EndElements\s+(?=\$(Node|Element))", contents)
    if not fields:
        return path
    (folder / "mesh.msh").write_bytes(contents[: fields.end()])
    return folder / "mesh.msh"


@compiled()
def _fill(labels: np.ndarray, nodes: np.ndarray, tetrahedra: np.ndarray, tags: np.ndarray) -> None:
    """Write each tetrahedron's tag into the voxels of `labels` whose centres are on the inner side of its four faces.

    The nodes are in voxel indices.
    """
    planes, box = np.empty((4, 4)), np.empty((3, 2), np.int64)
    for corners, tag in zip(tetrahedra, tags):  # noqa: B905  numba has no `strict`
        for axis in range(3):
            along = (nodes[corners[0], axis], nodes[corners[1], axis], nodes[corners[2], axis], nodes[corners[3], axis])
            box[axis, 0], box[axis, 1] = np.ceil(min(along)), np.floor(max(along)) + 1
        for face in range(4):
            _set_plane(planes[face], nodes, corners[face], corners[face - 1], corners[face - 2], corners[face - 3])
        for x in range(box[0, 0], box[0, 1]):
            for y in range(box[1, 0], box[1, 1]):
                for z in range(box[2, 0], box[2, 1]):
                    inside = True
                    for plane in planes:
                        inside &= plane[0] * x + plane[1] * y + plane[2] * z + plane[3] >= -1e-9
                    if inside:
                        labels[x, y, z] = tag


@compiled()
def _set_plane(plane: np.ndarray, nodes: np.ndarray, opposite: int, a: int, b: int, c: int) -> None:
    """Set `plane` to the four coefficients of the linear function that is 0 at the nodes a, b, c and 1 at `opposite`.

    For a flat tetrahedron they are all -1, so that it holds no voxel.
    """
    at_opposite, plane[3] = 0.0, 0.0
    for axis in range(3):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        plane[axis] = (nodes[b, u] - nodes[a, u]) * (nodes[c, v] - nodes[a, v])
        plane[axis] -= (nodes[b, v] - nodes[a, v]) * (nodes[c, u] - nodes[a, u])
        plane[3] -= plane[axis] * nodes[a, axis]
        at_opposite += plane[axis] * (nodes[opposite, axis] - nodes[a, axis])
    for k in range(4):
        plane[k] = plane[k] / at_opposite if abs(at_opposite) > 1e-12 else -1.0
