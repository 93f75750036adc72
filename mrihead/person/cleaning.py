"""Islands in a segmentation, and holes in its skull."""

from __future__ import annotations

import warnings

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage, stats
from scipy.spatial import KDTree

from mrihead.segmentation import Segmentation, largest_part
from mrihead.tissues import AIR, BONE, CSF, GREY, SKIN, WHITE

VAULT = -10.0  # mm in MNI space. Under this plane the skull has openings of its own.
_ISLAND = 200  # voxels of 1 mm; a larger part may be real, as an eye or a vertebra is
_SMALL_HOLE = 200.0  # mm²; a larger one may be a surgeon's


def without_islands_in_air(labels: np.ndarray) -> np.ndarray:
    """With 0 for whatever is not connected to the head."""
    parts, count = ndimage.label(labels > 0)
    if count < 2:
        return labels
    sizes = np.bincount(parts[parts > 0])
    voxels = sizes.sum() - sizes.max()
    warnings.warn(f"Islands in the air are removed: {count - 1}, of {voxels:,} voxels in all.", stacklevel=2)
    return np.where(parts == sizes.argmax(), labels, 0)


def without_specks(labels: np.ndarray) -> np.ndarray:
    """The network's labels, in which each small, separate part of a tissue takes the commonest label near it."""
    box = ndimage.find_objects(np.minimum(labels, 1))[0]
    cleaned = labels.copy()
    inside = cleaned[box]
    is_speck = np.zeros(inside.shape, bool)
    for tissues in ((WHITE, GREY), (WHITE, GREY, CSF), (BONE,), (SKIN,), (0, AIR)):
        parts = ndimage.label(np.isin(np.arange(AIR + 1), tissues)[inside])[0]
        is_speck |= (np.bincount(parts.ravel()) < _ISLAND)[parts]
    if is_speck.any():
        specks = np.argwhere(is_speck)
        around = np.argwhere(ndimage.binary_dilation(is_speck) & ~is_speck)
        nearest = KDTree(around).query(specks, k=6)[1]
        inside[is_speck] = stats.mode(inside[tuple(around.T)][nearest], axis=1).mode
    return cleaned


def mend_skull(head: Segmentation, from_mni: np.ndarray, may_close: bool) -> np.ndarray:
    """The voxels that close the small holes in the vault, (voxels, 3), if that may be done. The others get a note.

    A hole is where the skin touches what lies inside the skull. `from_mni` is the affine from MNI space.
    """
    one_side, other_side, areas = _contacts(head)
    in_vault = apply_affine(np.linalg.inv(from_mni) @ head.affine, one_side)[:, 2] > VAULT
    one_side, other_side, areas = one_side[in_vault], other_side[in_vault], areas[in_vault]
    marked = np.zeros(head.labels.shape, bool)
    marked[tuple(one_side.T)] = marked[tuple(other_side.T)] = True
    holes = ndimage.label(marked, np.ones((3, 3, 3)))[0][tuple(one_side.T)] - 1
    sizes = np.bincount(holes, areas)
    is_closed = (sizes <= _SMALL_HOLE) & may_close
    if is_closed.any():
        count = f"{is_closed.sum()}, of {sizes[is_closed].sum():.0f} mm² in all"
        warnings.warn(
            f"Small holes in the skull are taken for the network's errors, and closed: {count}.", stacklevel=2
        )
    if not is_closed.all():
        largest = head.world(one_side[holes == sizes.argmax()].mean(axis=0)).round().astype(int).tolist()
        warnings.warn(
            f"The skull has open holes above the ears: {(~is_closed).sum()}, of {sizes[~is_closed].sum():.0f} mm² in "
            f"all. The largest, of {sizes.max():.0f} mm², is at {largest}. Current passes there freely: if the person "
            "has no such hole, mend the tissues.",
            stacklevel=2,
        )
    closing = np.r_[one_side[is_closed[holes]], other_side[is_closed[holes]]]
    return closing[np.isin(head.kinds[tuple(closing.T)], (CSF, SKIN))]


def _contacts(head: Segmentation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each face between the skin and the skull's inside: the voxels on its two sides, and the mm² it stands for."""
    is_inner, is_skin = (head.kinds > 0) & (head.kinds <= CSF), largest_part(head.kinds == SKIN)
    one_side, other_side, areas = [], [], []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        before, after = (
            tuple(own if k == axis else slice(None) for k in range(3)) for own in (slice(-1), slice(1, None))
        )
        voxels = np.argwhere((is_inner[before] & is_skin[after]) | (is_skin[before] & is_inner[after]))
        one_side.append(voxels)
        other_side.append(voxels + step)
        # Over all directions, a staircase has 1.5 times the area of its slope.
        areas.append(np.full(len(voxels), head.spacing.prod() / head.spacing[axis] / 1.5))
    return np.concatenate(one_side), np.concatenate(other_side), np.concatenate(areas)
