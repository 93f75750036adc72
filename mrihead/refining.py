"""A segmentation's cortex, redrawn along its surfaces, which are finer than its voxels and keep narrow sulci open."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine

from mrihead.meshes import enclosed
from mrihead.segmentation import Segmentation, labels_in, within
from mrihead.surfaces import Surfaces
from mrihead.tissues import CSF, GREY, KINDS, WHITE

REACH = 1.0  # mm from the surfaces, past which the labels stay. So do the deep nuclei and the cerebellum.
_MOST_OPEN = 0.02  # the share of the lines through the cortex that may leave it through a hole


def refined(head: Segmentation, surfaces: Surfaces) -> Segmentation:
    """Between the surfaces is grey matter. Grey matter just over them becomes CSF, and just under them white matter.

    Bone and skin stay, and no kind of tissue appears that the head does not have.
    """
    reach = min(REACH / head.spacing.mean(), 10)
    pial, white = (apply_affine(np.linalg.inv(head.affine), sheet) for sheet in (surfaces.pial, surfaces.white))
    low = np.floor(pial.min(axis=0) - reach - 1).clip(0).astype(int)
    box = tuple(map(slice, low, np.ceil(pial.max(axis=0) + reach + 2).astype(int)))
    kinds, labels = head.kinds[box], head.labels.copy()
    in_pia, in_white = (enclosed((sheet - low)[surfaces.triangles], kinds.shape) for sheet in (pial, white))
    is_open = in_pia[..., -1] | in_white[..., -1]
    if is_open.sum() > _MOST_OPEN * in_pia.any(axis=2).sum():
        warnings.warn("The surfaces are not closed, so they do not refine the head's labels.", stacklevel=2)
        return head
    between = in_pia & ~in_white & ~is_open[..., None]
    grey_nearby = within(between, reach) & (kinds == GREY) & ~is_open[..., None]
    redrawn = {
        GREY: between & ((kinds == WHITE) | (kinds == CSF)),
        WHITE: grey_nearby & in_white,
        CSF: grey_nearby & ~in_pia & ~in_white,
    }
    present = sorted(labels_in(labels[box]))
    for kind, voxels in redrawn.items():
        if own := [label for label in present if KINDS[head.tissues[label].kind] == kind]:
            labels[box][voxels] = own[0]
    return replace(head, labels=labels)
