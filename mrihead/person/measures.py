"""Whether a head's measures are those of an adult's."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine

from mrihead.person.cleaning import VAULT
from mrihead.resampling import values_at
from mrihead.segmentation import Segmentation
from mrihead.tissues import BONE, CSF, GREY, SKIN, WHITE
from neurosea_errors import InputError

_RAYS = 4000
_ALONG_RAY = np.arange(0.0, 160.0, 0.5)  # mm
_THINNEST_SCALP = 1.5  # mm
_CROPPED = 100.0  # mm² of the scalp, from which a cut gets a note
_NO_SKULL = 0.5  # the share of the vault without bone, from which a head is refused


class Measure(NamedTuple):
    """A measure of a head. `low` and `high` are generous bounds for an adult, which are neurosea's own."""

    name: str
    unit: str
    value: float
    low: float
    high: float

    @property
    def is_plausible(self) -> bool:
        return self.low <= self.value <= self.high


def tissue_volumes(head: Segmentation) -> list[Measure]:
    volumes = np.bincount(head.kinds[head.kinds > 0], minlength=SKIN + 1) * head.spacing.prod() / 1000
    return [
        Measure("grey matter", "cm³", float(volumes[GREY]), 450, 1150),
        Measure("white matter", "cm³", float(volumes[WHITE]), 280, 750),
        Measure("CSF", "cm³", float(volumes[CSF]), 100, 650),
    ]


def vault_layers(
    head: Segmentation, from_mni: np.ndarray, scanned: tuple[np.ndarray, tuple[int, ...]]
) -> list[Measure]:
    """The median thickness of the skull and of the scalp above the ears, along rays. A cropped scalp gets a note.

    `from_mni` is the affine from MNI space, and `scanned` the affine and the shape of the file's own voxels.
    """
    directions = np.random.default_rng(0).normal(size=(_RAYS, 3))
    directions[:, 2] = np.abs(directions[:, 2])
    directions = directions @ from_mni[:3, :3].T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = apply_affine(from_mni, [0, -20, VAULT]) + _ALONG_RAY[:, None, None] * directions
    kinds = values_at(points, head.kinds, head.affine, order=0)
    skull, scalp = ((kinds == kind).sum(axis=0) * _ALONG_RAY[1] for kind in (BONE, SKIN))
    if np.mean(skull == 0) > _NO_SKULL:
        raise InputError(
            f"{np.mean(skull == 0):.0%} of this brain has no skull over it. Give a T1 of the whole head as it came "
            "from the scanner, or a segmentation with bone."
        )
    last = len(_ALONG_RAY) - 1 - (kinds[::-1] > 0).argmax(axis=0)
    ends = points[last, np.arange(_RAYS)]
    beyond = apply_affine(np.linalg.inv(scanned[0]), ends + 0.5 * directions)
    is_at_edge = ((beyond < -0.5) | (beyond > np.array(scanned[1]) - 0.5)).any(axis=1)
    is_cut = is_at_edge | (scalp < _THINNEST_SCALP)
    area = 2 * np.pi * np.sum(_ALONG_RAY[last[is_cut]] ** 2) / _RAYS
    if area > _CROPPED:
        cut = ends[is_cut]
        where = cut[np.linalg.norm(cut - np.median(cut, axis=0), axis=1).argmin()].round().astype(int).tolist()
        warnings.warn(
            f"About {area / 100:.0f} cm² of the scalp are cropped or missing, as at {where}. Fields of electrodes "
            "there are wrong, and the sites are shifted, since they are measured along the scalp.",
            stacklevel=2,
        )
    return [
        Measure("skull above the ears", "mm", float(np.median(skull)), 3.5, 11),
        Measure("scalp above the ears", "mm", float(np.median(scalp)), 3, 12),
    ]
