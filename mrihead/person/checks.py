"""Repairs and checks of a person's segmentation.

The first half removes islands and specks, turns marrow into bone, and finds the holes in the skull. The second half
measures the head, with the range that is plausible for an adult. Whatever speaks against the head is a `Doubt`, and
the doubts together give its verdict. The vault is the skull above the ears.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage, stats
from scipy.spatial import KDTree

from mrihead.io.folders import CHECK, GOOD, UNFIT
from mrihead.io.nifti import Mask
from mrihead.person.registration import template
from mrihead.person.scan import Scan
from mrihead.person.sites import ScalpShape
from mrihead.segmentation import AIR, BONE, CSF, GREY, SKIN, WHITE, Segmentation, inside_skull, largest_part, within
from mrihead.solver.network import in_words
from mrihead.warps import values_at
from neurosea_common.errors import InputError

VAULT = -10.0  # mm in MNI space. Under this plane the skull has openings of its own.
_MIDDLE = (0.0, -20.0, VAULT)  # from which the vault is about equally far
_ISLAND = 200  # voxels of 1 mm; a larger part may be real, as an eye or a vertebra is
_UNDER_BRAIN = 15  # mm under the rough brain, where the neck begins
_SMALL_HOLE = 200.0  # mm²; a larger one may be a surgeon's

_NOTED_HOLES = 100.0  # mm² of open holes in all, from which they count against a head
_RUINOUS_HOLES = 2000.0  # mm², from which the network has failed
_MARROW = 8.0  # mm, the thickest that lies between the skull's two tables
_WHOLE_SCALP = 4.0  # mm
_OUTER_TABLE = 16.0  # mm from the skull's inside, at most

_BRAIN_RIM = 2  # voxels of the rough brain's outline, which is no more exact than that
_LOST_BRAIN = (1.0, 5.0)  # percent of the rough brain in skin or bone, from which a head is to be checked, and is unfit
_CUT_BRAIN = (1.0, 10.0)  # the same for the percent of the template's brain that lies outside the head
_COARSE = 1.6  # mm: a voxel's edge from which a scan counts against its head

_RAYS = 4000  # in random upward directions, along which the vault is measured
_ALONG_RAY = np.arange(0.0, 160.0, 0.5)  # mm
_THINNEST_SCALP = 1.5  # mm, under which the scalp counts as missing
_CROPPED = 100.0  # mm² of the scalp, from which a cut counts against a head
_NO_SKULL = 0.5  # the share of the vault without bone, from which a head is refused


class Doubt(NamedTuple):
    """A reason to distrust a head: the sentences that say so, and whether it alone makes the head unfit for use."""

    words: str
    is_ruinous: bool = False


def verdict_of(doubts: Sequence[Doubt]) -> str:
    """Return "good", "check" or "unfit"."""
    if any(doubt.is_ruinous for doubt in doubts):
        return UNFIT
    return CHECK if doubts else GOOD


def without_islands_in_air(labels: np.ndarray) -> np.ndarray:
    """Return the labels with 0 for whatever is not connected to their largest part, and warn of what is removed."""
    parts, count = ndimage.label(labels > 0)
    if count < 2:
        return labels
    sizes = np.bincount(parts[parts > 0])
    voxels = sizes.sum() - sizes.max()
    warnings.warn(f"Islands in the air are removed: {count - 1}, of {voxels:,} voxels in all.", stacklevel=2)
    return np.where(parts == sizes.argmax(), labels, 0)


def without_specks(labels: np.ndarray) -> np.ndarray:
    """Return the network's labels, with each small, separate part of a tissue given the commonest label near it."""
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


def without_stray_brain(labels: np.ndarray, scan: Scan) -> np.ndarray:
    """Return the network's labels with skin for any brain that lies apart from the skull's inside, or down in the neck.

    That is the spinal cord, and muscle that looks like brain.
    """
    is_stray = ~largest_part((labels > 0) & (labels <= CSF))
    lowest = apply_affine(np.linalg.inv(scan.affine), scan.brain.points)[:, 2].min()
    is_stray[..., : max(int(lowest - _UNDER_BRAIN), 0)] = True
    return np.where(is_stray & ((labels == WHITE) | (labels == GREY)), np.uint8(SKIN), labels)


def marrow_voxels(head: Segmentation, from_mni: np.ndarray) -> np.ndarray:
    """Return the indices, (voxels, 3), of the vault's skin that is marrow. The network confuses them, as both are fat.

    Seen from the brain's middle, marrow has bone close behind it, and bone or the skull's inside close before it. A
    whole scalp must lie beyond that bone, which could otherwise be the scalp's own fat, dark where it was suppressed.
    """
    is_inner = (head.kinds > 0) & (head.kinds <= CSF)
    half = _OUTER_TABLE / 2 / head.spacing.mean()
    voxels = np.argwhere((head.kinds == SKIN) & within(within(is_inner, half), half))
    voxels = voxels[apply_affine(np.linalg.inv(from_mni) @ head.affine, voxels)[:, 2] > VAULT]
    points = head.world(voxels)
    outward = points - apply_affine(from_mni, _MIDDLE)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    steps = np.arange(0.5, _MARROW, 0.5)

    def along(direction: np.ndarray, starts: np.ndarray, mm: np.ndarray) -> np.ndarray:
        return values_at(starts + mm[:, None, None] * direction, head.kinds, head.affine, order=0)

    def end_of_skin(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first other kind along each ray, or skin if there is none, and the mm to it."""
        kinds = along(direction, points, steps)
        first = (kinds != SKIN).argmax(axis=0)
        return kinds[first, np.arange(len(points))], steps[first]

    (outer, to_outer), (inner, to_inner) = end_of_skin(outward), end_of_skin(-outward)
    is_between = (outer == BONE) & np.isin(inner, (WHITE, GREY, CSF, BONE)) & (to_outer + to_inner <= _MARROW)
    at_table = (points + to_outer[:, None] * outward)[is_between]
    scalp = 0.5 * np.sum(along(outward[is_between], at_table, np.arange(0, 2 * _MARROW, 0.5)) == SKIN, axis=0)
    return voxels[is_between][scalp >= _WHOLE_SCALP]


def mend_skull(head: Segmentation, from_mni: np.ndarray, may_close: bool) -> tuple[np.ndarray, list[Doubt]]:
    """Find the holes in the vault, where skin touches what lies inside the skull.

    Args:
        from_mni: the affine from MNI mm to the head's.
        may_close: whether the tissues are the network's, whose small holes are errors. Large ones always stay open.

    Returns:
        The indices, (voxels, 3), of the CSF and skin that must become bone to close the small holes, and the doubt
        about those that stay open. A few small ones get only a warning.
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
    doubts = []
    if not is_closed.all():
        largest = head.world(one_side[holes == sizes.argmax()].mean(axis=0)).round().astype(int).tolist()
        open_area = sizes[~is_closed].sum()
        words = (
            f"The skull has open holes above the ears: {(~is_closed).sum()}, of {open_area:.0f} mm² in all. The "
            f"largest, of {sizes.max():.0f} mm², is at {largest}. Current passes there freely: if the person has no "
            "such hole, mend the tissues."
        )
        if open_area < _NOTED_HOLES:
            warnings.warn(words, stacklevel=2)
        else:
            doubts.append(Doubt(words, may_close and open_area >= _RUINOUS_HOLES))
    closing = np.r_[one_side[is_closed[holes]], other_side[is_closed[holes]]]
    return closing[np.isin(head.kinds[tuple(closing.T)], (CSF, SKIN))], doubts


def _contacts(head: Segmentation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each face of a voxel at which skin touches the skull's inside.

    Returns:
        The indices of the voxels on its two sides, each (faces, 3), and the mm² that it stands for, (faces,).
    """
    is_inner, is_skin = inside_skull(head), largest_part(head.kinds == SKIN)
    one_side, other_side, areas = [], [], []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        before, after = (
            tuple(shifted if k == axis else slice(None) for k in range(3)) for shifted in (slice(-1), slice(1, None))
        )
        voxels = np.argwhere((is_inner[before] & is_skin[after]) | (is_skin[before] & is_inner[after]))
        one_side.append(voxels)
        other_side.append(voxels + step)
        # Over all directions, a staircase has 1.5 times the area of its slope.
        areas.append(np.full(len(voxels), head.spacing.prod() / head.spacing[axis] / 1.5))
    return np.concatenate(one_side), np.concatenate(other_side), np.concatenate(areas)


class HeadMeasure(NamedTuple):
    """A measure of a head. `low` and `high` are generous bounds for an adult, which are neurosea's own."""

    name: str
    unit: str
    value: float
    low: float
    high: float

    @property
    def is_plausible(self) -> bool:
        return self.low <= self.value <= self.high


def implausible(measures: Sequence[HeadMeasure]) -> list[Doubt]:
    """Return a doubt for each measure that is out of its range."""
    doubts = []
    for measure in measures:
        if not measure.is_plausible:
            value = f"{measure.value:,.0f}" if measure.value >= 100 else f"{measure.value:.3g}"
            doubts.append(
                Doubt(
                    f"The {measure.name} is {f'{value} {measure.unit}'.strip()}, where {measure.low:,g} to "
                    f"{measure.high:,g} is plausible for an adult."
                )
            )
    return doubts


def coarse_voxels(edges: Sequence[float]) -> list[Doubt]:
    """Return a doubt if a scan or a segmentation with voxels of these edges, in mm, is too coarse for a thin skull."""
    if max(edges) <= _COARSE:
        return []
    size = in_words(np.array(edges))
    return [Doubt(f"Its voxels were coarse, at {size}, which blurs the skull and the sulci. About 1 mm is needed.")]


def lost_brain(head: Segmentation, rough_brain: Mask) -> tuple[HeadMeasure, list[Doubt]]:
    """Measure how much of a brain that was outlined without the tissues is labelled as skin, bone or air.

    Every other check starts from the tissues, and so passes a head whose brain is smoothly too small.
    """
    core = Mask(ndimage.binary_erosion(rough_brain.chosen, iterations=_BRAIN_RIM), rough_brain.affine).points
    is_lost = ~np.isin(values_at(core, head.kinds, head.affine, order=0), (WHITE, GREY, CSF))
    percent = 100 * float(is_lost.mean())
    measure = HeadMeasure("brain labelled as skin or bone", "%", percent, 0, _LOST_BRAIN[0])
    if measure.is_plausible:
        return measure, []
    words = (
        f"{percent:.1f}% of the brain that the scan shows is labelled as skin, bone or air, as at "
        f"{_typical(core[is_lost])}. Fields there are wrong, and may be far too strong. Mend the tissues, or give "
        "another program's."
    )
    return measure, [Doubt(words, percent >= _LOST_BRAIN[1])]


def cut_brain(outline: ScalpShape, from_mni: np.ndarray) -> list[Doubt]:
    """Return a doubt if some of the template's brain, laid over the head by this affine, lies outside it."""
    points = apply_affine(from_mni, Mask(template().values > 0.5, template().affine).points)
    is_cut = ~outline.holds(points)
    percent = 100 * float(is_cut.mean())
    if percent < _CUT_BRAIN[0]:
        return []
    words = (
        f"The scan is cut off through the brain, and lacks {percent:.0f}% of it or more, around "
        f"{_typical(points[is_cut])}. No current can flow there, so deep and low fields are wrong. Use a scan of the "
        "whole head."
    )
    return [Doubt(words, percent >= _CUT_BRAIN[1])]


def cut_landmarks(missing: Sequence[str]) -> list[Doubt]:
    """Return a doubt if the head is cut away at any landmarks, which are named as in `sites.missing_parts`."""
    if not missing:
        return []
    if list(missing) == ["nasion"]:
        words = (
            "The face is missing, as in a defaced scan, so the built-in head's shape stands in for it to find the "
            "nasion and the sites. Fields in the lower frontal lobes, and those of electrodes near the cut, are unsure."
        )
    else:
        names = ", ".join(name.upper() if name in ("lpa", "rpa") else name for name in missing)
        words = (
            f"The scan is cut off short of these landmarks: {names}. The built-in head's shape stands in there to find "
            "the sites. Fields of electrodes near the cut are wrong."
        )
    return [Doubt(words)]


def _typical(points: np.ndarray) -> list[int]:
    """Return that one of some points, (n, 3), which is nearest to their median, in whole mm."""
    return points[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()].round().astype(int).tolist()


def tissue_volumes(head: Segmentation) -> list[HeadMeasure]:
    """Measure the volumes of grey matter, white matter and CSF."""
    volumes = np.bincount(head.kinds[head.kinds > 0], minlength=SKIN + 1) * head.spacing.prod() / 1000
    return [
        HeadMeasure("grey matter", "cm³", float(volumes[GREY]), 450, 1150),
        HeadMeasure("white matter", "cm³", float(volumes[WHITE]), 280, 750),
        HeadMeasure("CSF", "cm³", float(volumes[CSF]), 100, 650),
    ]


def vault_layers(
    head: Segmentation, from_mni: np.ndarray, scanned: tuple[np.ndarray, tuple[int, ...]]
) -> tuple[list[HeadMeasure], list[Doubt]]:
    """Measure the median thickness of the skull and of the scalp above the ears, along rays from inside the brain.

    A head with no bone on most rays is refused. A scalp that is cropped or missing is a doubt.

    Args:
        from_mni: the affine from MNI mm to the head's.
        scanned: the affine and the shape of the file's own voxels, whose border may cut the scalp.
    """
    directions = np.random.default_rng(0).normal(size=(_RAYS, 3))
    directions[:, 2] = np.abs(directions[:, 2])
    directions = directions @ from_mni[:3, :3].T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = apply_affine(from_mni, _MIDDLE) + _ALONG_RAY[:, None, None] * directions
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
    measures = [
        HeadMeasure("skull above the ears", "mm", float(np.median(skull)), 3.5, 11),
        HeadMeasure("scalp above the ears", "mm", float(np.median(scalp)), 3, 12),
    ]
    if area <= _CROPPED:
        return measures, []
    words = (
        f"About {area / 100:.0f} cm² of the scalp are cropped or missing, as at {_typical(ends[is_cut])}. Fields of "
        "electrodes there are wrong, and the sites are shifted, since they are measured along the scalp. If an "
        "artefact at the scan's edge was taken for scalp instead, erase it from the tissues."
    )
    return measures, [Doubt(words)]
