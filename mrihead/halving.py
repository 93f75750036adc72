"""A segmentation with voxels of half the size, and with the steps of the skull and the scalp smoothed.

The brain's own surfaces keep their steps, as smoothing would narrow the sulci. Only labels that are too coarse to show
a sulcus have those smoothed too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from mrihead.segmentation import Segmentation, labels_in
from mrihead.tissues import AIR, CSF, KINDS, WHITE
from neurosea_cache import compiled

_SMOOTHING = 0.8  # voxels
_SHOWS_SULCI = 1.5  # mm, the coarsest voxel that does


def halved(coarse: Segmentation) -> Segmentation:
    """The kinds are nested from white matter out to air, so each surface is that of everything inside it."""
    ranks = np.where(coarse.kinds, coarse.kinds, np.uint8(AIR))
    kernel = np.exp(-0.5 * ((np.arange(-2, 3) + 0.25) / _SMOOTHING) ** 2)
    halves = (np.array([kernel, kernel[::-1]]) / kernel.sum()).astype(np.float32)
    kinds = np.empty(2 * np.array(ranks.shape), np.uint8)
    innermost = CSF if np.cbrt(coarse.spacing.prod()) <= _SHOWS_SULCI else WHITE
    _smooth(np.pad(ranks, 2, "edge"), innermost, halves, kinds)
    scaling = np.diag([0.5, 0.5, 0.5, 1.0])
    scaling[:3, 3] = -0.25
    return replace(coarse, labels=_relabelled(kinds, coarse), affine=coarse.affine @ scaling)


@compiled(nogil=True)
def _smooth(padded: np.ndarray, innermost: int, halves: np.ndarray, fine: np.ndarray) -> None:
    """Give each fine voxel the median rank of the 5 × 5 × 5 coarse ones around it, by the weights of its halves.

    The ranks up to `innermost` count as one, and among them a voxel keeps its own.
    """
    rows, length = padded.shape[1], padded.shape[2]
    plane, line = np.empty((rows, length), np.float32), np.empty(length, np.float32)
    octants = np.empty((8, rows - 4, length - 4), np.uint8)
    for x in range(padded.shape[0] - 4):
        octants[:] = innermost
        for rank in range(innermost, AIR):
            for i in range(2):
                plane[:] = 0
                for step in range(5):
                    _add_outside(plane.reshape(-1), padded[x + step].reshape(-1), rank, halves[i, step])
                for y in range(rows - 4):
                    for j in range(2):
                        _blend(line, plane[y], plane[y + 1], plane[y + 2], plane[y + 3], plane[y + 4], halves[j])
                        for k in range(2):
                            _count_outside(octants[4 * i + 2 * j + k, y], line, halves[k])
        for y in range(rows - 4):
            for z in range(length - 4):
                # A voxel that smoothing would wipe out is a thin structure, such as a plate of bone, and not a step.
                own, is_wiped = padded[x + 2, y + 2, z + 2], True
                for n in range(8):
                    is_wiped &= octants[n, y, z] != max(own, innermost)
                for n in range(8):
                    stays = is_wiped or octants[n, y, z] == max(own, innermost)
                    fine[2 * x + n // 4, 2 * y + n // 2 % 2, 2 * z + n % 2] = own if stays else octants[n, y, z]


@compiled(inline="always")
def _add_outside(total: np.ndarray, ranks: np.ndarray, rank: int, weight: float) -> None:
    for n in range(len(total)):
        total[n] += weight * np.float32(ranks[n] > rank)


@compiled(inline="always")
def _blend(
    line: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, e: np.ndarray, w: np.ndarray
) -> None:
    for n in range(len(line)):
        line[n] = w[0] * a[n] + w[1] * b[n] + w[2] * c[n] + w[3] * d[n] + w[4] * e[n]


@compiled(inline="always")
def _count_outside(counts: np.ndarray, line: np.ndarray, weights: np.ndarray) -> None:
    a, b, c, d, e = weights[0], weights[1], weights[2], weights[3], weights[4]
    for n in range(len(counts)):
        counts[n] += a * line[n] + b * line[n + 1] + c * line[n + 2] + d * line[n + 3] + e * line[n + 4] > 0.5


def _relabelled(kinds: np.ndarray, coarse: Segmentation) -> np.ndarray:
    """Halved voxels' labels from their kinds: each takes the label of the nearest coarse voxel of its kind."""
    present, labels = sorted(labels_in(coarse.labels)), np.zeros(kinds.shape, coarse.labels.dtype)
    for kind in range(WHITE, AIR):
        own = [label for label in present if KINDS[coarse.tissues[label].kind] == kind]
        first = own[0] if own else min(k for k, tissue in coarse.tissues.items() if KINDS[tissue.kind] >= kind)
        if len(own) < 2:
            labels += (kinds == kind) * labels.dtype.type(first)
            continue
        nearest = np.where(coarse.kinds == kind, coarse.labels, 0)
        for _ in range(2):
            nearest = np.where(nearest, nearest, ndimage.maximum_filter(nearest, 3))
        nearest[nearest == 0] = first
        for axis in (2, 1, 0):
            nearest = nearest.repeat(2, axis)
        labels += (kinds == kind) * nearest
    return labels
