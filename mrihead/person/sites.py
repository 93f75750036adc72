"""The landmarks and the 10-05 sites of a scalp, after Jurcak, Tsuzuki and Dan 2007 (NeuroImage 34:1600).

`ScalpShape` measures arcs of the scalp, as a tape would. `find_landmarks` carries the nasion, the inion and the two
preauricular points over from MNI space, and `sites_by_arcs` divides the arcs between them. Where a scan is defaced or
cut short, `missing_parts` tells so, and `ScalpShape.completed` puts the built-in head's shape there first.
`estimated_sites` does all of that for a plain segmentation, which comes with no registration.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from mrihead import cache
from mrihead.mni152 import mni152
from mrihead.person import registration
from mrihead.segmentation import Segmentation, filled_in_planes, largest_part, within
from mrihead.warps import block_means, grid_around, resampled, values_at, voxel_centres
from neurosea_common.cache import cache_folder

# SimNIBS's landmarks, in MNI mm.
MNI_LANDMARKS = {
    "nasion": (0.0, 82.9, -43.0),
    "inion": (0.0, -116.2, -30.5),
    "lpa": (-79.6, -20.6, -48.6),
    "rpa": (80.6, -20.6, -48.1),
}
# Places in MNI mm that lie well inside any whole head, under each landmark. The nasion's include the cheeks, as some
# programs cut away a face along a curve that just passes it.
_UNDER_LANDMARKS = {
    "nasion": [(0, 70, -40), (-22, 60, -58), (22, 60, -58)],
    "inion": [(0, -103, -30)],
    "lpa": [(-66, -20, -46)],
    "rpa": [(66, -20, -46)],
}
_COMPLETED = 75.0  # mm around a missing landmark, within which the built-in head's shape is added
_DEEP = 16.0  # mm under its scalp, from which it is added everywhere
_BEYOND_CUT = 20.0  # mm
_WHOLE_HEAD = np.array([[-110.0, -145.0, -90.0], [110.0, 115.0, 125.0]])  # MNI mm
_MIDDLE = np.array([0.0, -20.0, 0.0])  # MNI mm
# The rows from the nasion to the inion, in steps of 5%. Seven of them change their name over the temporal lobe.
_ROWS = "N NFp Fp AFp AF AFF F FFC FC FCC C CCP CP CPP P PPO PO POO O OI I".split()  # noqa: SIM905
_TEMPORAL = {"FFC": "FFT", "FC": "FT", "FCC": "FTT", "C": "T", "CCP": "TTP", "CP": "TP", "CPP": "TPP"}
_RINGS = ((9, ""), (9, "h"), (7, ""))  # the left side's numbers at 0, 5 and 10% above the landmarks
_ALONG_ROW = ((7, "h"), (5, ""), (5, "h"), (3, ""), (3, "h"), (1, ""), (1, "h"))  # from there toward the midline
_NASION_WITHIN = 14.0  # mm above or below where the registration puts it
_HOLLOW = (1.5, 12.0)  # mm: the least and the most by which a nasion lies behind the brow and the nose
_RAYS = 60  # along one arc
_RAY = np.arange(0.0, 170.0, 0.5)  # mm, the samples along a ray

_ELONGATED = 1.12  # a brain's length over its shortest side, at least; the template's is 1.3
_LEAST_LIKENESS = 0.45  # the likeness to the template that a brain has before it is bent, at least


class ScalpShape(NamedTuple):
    """A head's outer surface, without the ears' flaps: where a ray from inside first leaves the head.

    Attributes:
        shares: how much of each voxel lies in the head, with its airways filled.
        affine: from those voxels' indices to mm.
    """

    shares: np.ndarray
    affine: np.ndarray

    @classmethod
    def of(cls, head: Segmentation) -> ScalpShape:
        """Return a head's shape, in voxels of about 2 mm."""
        shares, affine = block_means((head.kinds > 0).view(np.uint8), head.affine, 2.0)
        solid = filled_in_planes(largest_part(shares > 0.5), (2, 1))
        return cls(np.where(ndimage.binary_erosion(solid), np.float32(1), np.maximum(shares, 0.51 * solid)), affine)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Tell which points, (..., 3) in mm, lie in the head."""
        return values_at(points, self.shares, self.affine) >= 0.5

    def completed(self, from_mni: np.ndarray, missing: Sequence[str]) -> ScalpShape:
        """Return this shape with the built-in head's added around the `missing` landmarks.

        That head is laid over this one by the affine `from_mni`, and then scaled until their vaults agree.
        """
        if not missing:
            return self
        built_in, middle = ScalpShape.of(mni152()), apply_affine(from_mni, _MIDDLE)
        upward = np.random.default_rng(0).normal(size=(500, 3))
        upward[:, 2] = np.abs(upward[:, 2])
        expected = apply_affine(from_mni, built_in.exits(_MIDDLE, upward)) - middle
        scale = np.median(
            np.linalg.norm(self.exits(middle, expected) - middle, axis=1) / np.linalg.norm(expected, axis=1)
        )
        fitted = from_mni @ from_matvec(scale * np.eye(3), (1 - scale) * _MIDDLE)
        grid, shape = grid_around(apply_affine(fitted, list(product(*_WHOLE_HEAD.T))), 2.0, 0)
        added = resampled(built_in.shares, fitted @ built_in.affine, grid, shape)
        landmarks = apply_affine(fitted, [MNI_LANDMARKS[name] for name in missing])
        centres = voxel_centres(shape, grid)
        is_near = np.any([np.linalg.norm(centres - landmark, axis=-1) <= _COMPLETED for landmark in landmarks], axis=0)
        added *= is_near | ~within(added < 0.5, _DEEP / 2.0)  # the arcs are measured from points deep inside
        return ScalpShape(np.maximum(resampled(self.shares, self.affine, grid, shape), added), grid)

    def exits(self, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return where rays from a point in the head, along `directions` (rays, 3), first meet the scalp, in mm."""
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        shares = values_at(origin + _RAY[:, None, None] * directions, self.shares, self.affine)
        shares[-1] = 0
        first = np.maximum((shares < 0.5).argmax(axis=0), 1)
        inside, outside = (shares[step, np.arange(len(first))] for step in (first - 1, first))
        between = np.clip((inside - 0.5) / np.maximum(inside - outside, 1e-6), 0, 1)
        return origin + (_RAY[first - 1] + between * _RAY[1])[:, None] * directions

    def divide(self, start: np.ndarray, end: np.ndarray, origin: np.ndarray, parts: int) -> np.ndarray:
        """Return the points, (parts + 1, 3), that evenly divide the scalp's arc from `start` to `end`.

        The arc lies in the plane through those two and `origin`, a point in the head.
        """
        arms = np.array([start - origin, end - origin])
        arms /= np.linalg.norm(arms, axis=1, keepdims=True)
        arc = self.exits(origin, np.linspace(arms[0], arms[1], _RAYS))
        arc = ndimage.gaussian_filter1d(arc, 1.0, axis=0, mode="nearest")  # as a tape does not follow every voxel
        return _divide_evenly(np.vstack([start, arc[2:-2], end]), parts)

    def halves(self, start: np.ndarray, middle: np.ndarray, end: np.ndarray, parts: int) -> np.ndarray:
        """Return the points, (2 * parts + 1, 3), that evenly divide each half of the arc through three points."""
        origin = (start + end) / 2
        return np.vstack([self.divide(start, middle, origin, parts), self.divide(middle, end, origin, parts)[1:]])


def _divide_evenly(line: np.ndarray, parts: int) -> np.ndarray:
    """Return the points, (parts + 1, 3), that cut a polyline, (n, 3), into parts of equal length."""
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    return np.stack([np.interp(np.linspace(0, lengths[-1], parts + 1), lengths, along) for along in line.T], axis=1)


def missing_parts(outline: ScalpShape, from_mni: np.ndarray) -> list[str]:
    """Return the names of the landmarks at which the head is cut away, given the affine from MNI space."""
    around = 4.0 * np.array(list(product((-1, 0, 1), repeat=3)))  # mm, so that no ear canal counts as a cut
    missing = []
    for name, places in _UNDER_LANDMARKS.items():
        is_inside = outline.holds(apply_affine(from_mni, np.array(places)[:, None] + around))
        if is_inside.mean(axis=1).min() < 0.5:
            missing.append(name)
    return missing


def find_landmarks(outline: ScalpShape, from_mni: np.ndarray, missing: Sequence[str] = ()) -> dict[str, np.ndarray]:
    """Return the "nasion", "inion", "lpa" and "rpa" on a scalp, in mm, given the affine from MNI space.

    Each MNI landmark is moved onto the scalp along the line to its opposite one. The nasion then moves to the bridge of
    the nose, unless it is among the `missing`, where that bridge would not be the person's.
    """
    nasion, inion, left, right = apply_affine(from_mni, list(MNI_LANDMARKS.values()))
    positions = [
        *outline.exits((nasion + inion) / 2, np.array([nasion - inion, inion - nasion])),
        *outline.exits((left + right) / 2, np.array([left - right, right - left])),
    ]
    if "nasion" not in missing:
        positions[0] = _bridge_of_nose(outline, positions[0], positions[1], np.cross(right - left, nasion - inion))
    return dict(zip(MNI_LANDMARKS, positions, strict=True))


def _bridge_of_nose(outline: ScalpShape, guess: np.ndarray, inion: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Return the deepest point of the hollow between the brow and the nose, or the guess if there is none near it."""
    origin = (guess + inion) / 2
    heights = np.arange(-_NASION_WITHIN, _NASION_WITHIN + 0.5)
    profile = outline.exits(origin, guess - origin + np.outer(heights, up / np.linalg.norm(up)))
    profile = ndimage.gaussian_filter1d(profile, 2.0, axis=0, mode="nearest")
    forward = profile @ (guess - inion) / np.linalg.norm(guess - inion)
    hollow = np.linspace(forward[0], forward[-1], len(forward)) - forward
    return profile[hollow.argmax()] if _HOLLOW[0] < hollow.max() < _HOLLOW[1] else guess


def sites_by_arcs(outline: ScalpShape, landmarks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return every 10-05 site by name, in mm, from the "nasion", "inion", "lpa" and "rpa" on this scalp.

    1. Cz is moved until it halves both the arc from the nasion to the inion and that from ear to ear.
    2. The midline is divided in steps of 5%.
    3. Three rings around the head, at 0, 5 and 10% above the landmarks, are divided on each side.
    4. Each row is divided from the highest ring on the left, over the midline, to that ring on the right.
    """
    nasion, inion, left, right = (landmarks[name] for name in MNI_LANDMARKS)
    vertex = outline.exits((left + right) / 2, np.cross(right - left, nasion - inion)[None])[0]
    for _ in range(6):  # until Cz halves both main arcs
        for start, end in ((nasion, inion), (left, right)):
            vertex = _divide_evenly(outline.halves(start, vertex, end, _RAYS), 2)[1]
    midline = outline.halves(nasion, vertex, inion, 10)
    sites = {f"{row}z": position for row, position in zip(_ROWS, midline, strict=True)}
    over_ears = outline.halves(left, vertex, right, 10)
    for level, (number, half) in enumerate(_RINGS):
        front, back = _ROWS[level], _ROWS[-1 - level]
        for side, over_ear in ((0, over_ears[level]), (1, over_ears[-1 - level])):
            names = [f"{front}{1 + side}h", f"{front}{1 + side}"]
            names += [_site_name(row, number + side, half) for row in _ROWS[3:-3]]
            names += [f"{back}{1 + side}", f"{back}{1 + side}h"]
            ring = outline.halves(midline[level], over_ear, midline[-1 - level], 10)
            sites |= dict(zip(names, ring[1:-1], strict=True))
    for row in _ROWS[3:-3]:
        arc = outline.halves(sites[_site_name(row, 7)], sites[f"{row}z"], sites[_site_name(row, 8)], 8)
        for step, (number, half) in enumerate(_ALONG_ROW, 1):
            sites |= {_site_name(row, number, half): arc[step], _site_name(row, number + 1, half): arc[-1 - step]}
    return sites


def within_reach(sites: dict[str, np.ndarray], head: Segmentation, missing: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the sites with those that lie far beyond a cut moved onto it, since the solver would refuse them."""
    if not missing:
        return sites
    scalp = KDTree(head.scalp())
    distances, nearest = scalp.query(list(sites.values()))
    moved = {name: scalp.data[k] for name, k, mm in zip(sites, nearest, distances, strict=True) if mm > _BEYOND_CUT}
    return sites | moved


def with_given_sites(sites: Mapping[str, np.ndarray], given: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the sites with the `given` positions for some. The others move smoothly along, to stay between those."""
    names = [name for name in sites if name in given]
    known = np.array([sites[name] for name in names])
    moves = RBFInterpolator(known, np.array([given[name] for name in names]) - known, kernel="linear", degree=0)
    return {name: given[name] if name in given else at + moves(at[None])[0] for name, at in sites.items()}


def _site_name(row: str, number: int, half: str = "") -> str:
    return f"{_TEMPORAL.get(row, row) if number >= 7 else row}{number}{half}"


def estimated_sites(head: Segmentation) -> dict[str, np.ndarray] | None:
    """Return the landmarks and the 10-05 sites of a segmentation by name, in mm. They are found once, and cached.

    The result is None if the brain is too round, or too unlike the template, to show how the head lies.
    """
    variances = np.linalg.eigvalsh(np.cov(head.brain_points.T))
    if variances[-1] < _ELONGATED**2 * variances[0]:
        return None
    key = hashlib.sha256(repr((cache.METHOD, head.kinds.shape)).encode() + head.affine.tobytes() + head.kinds.tobytes())
    path = cache_folder("heads") / f"sites-{key.hexdigest()[:24]}.npz"
    arrays = cache.load(path)
    if not arrays:
        sites = _register_and_find_sites(head)
        arrays = {"names": np.array(list(sites), str), "positions": np.array(list(sites.values()))}
        cache.save(path, **arrays)
    return dict(zip(arrays["names"].tolist(), arrays["positions"], strict=True)) or None


def _register_and_find_sites(head: Segmentation) -> dict[str, np.ndarray]:
    """Return the landmarks and the sites from an affine registration; an empty dict if the brain does not fit."""
    brain, template = registration.picture_of(head), registration.template()
    linear = registration.linear_from_mni(brain)
    if not registration.likeness(resampled(*brain, linear @ template.affine, template.values.shape)) >= _LEAST_LIKENESS:
        return {}
    outline = ScalpShape.of(head)
    missing = missing_parts(outline, linear)
    outline = outline.completed(linear, missing)
    landmarks = find_landmarks(outline, linear, missing)
    return landmarks | within_reach(sites_by_arcs(outline, landmarks), head, missing)
