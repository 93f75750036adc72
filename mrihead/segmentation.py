"""A head as labelled voxels: what its labels mean, its geometry, and how it is read from a file.

A label is a number in the volume. Each stands for a `Tissue`, which has a conductivity and one of the kinds that the
solver knows. A scheme is a program's table of labels: ROAST's or SimNIBS's.

In order, the module has the tissues and their conductivities, the comparison of a brain with the MNI152 template,
`Segmentation`, operations on masks of voxels, and the reading and checking of files.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mrihead.io.nifti import read_volume
from neurosea_common.errors import InputError

# The solver knows five kinds of tissue, nested in this order. CSF stands for whatever is inside the skull and is not
# brain, and SKIN for whatever soft tissue is outside it.
WHITE, GREY, CSF, BONE, SKIN, AIR = range(1, 7)
KINDS = {"white": WHITE, "grey": GREY, "csf": CSF, "bone": BONE, "skin": SKIN, "air": AIR}
CONDUCTIVITIES = (0.126, 0.276, 1.65, 0.01, 0.465)  # S/m, of the five kinds

# The 1st and 99th percentiles of the template brain's x, y and z, and its centroid, in mm.
_EXTENT = np.array([[-64.0, -95.0, -56.0], [64.0, 63.0, 72.0]])
_CENTROID = np.array([0.0, -21.9, 9.7])
_EXTENT_WITHIN, _CENTROID_WITHIN = 6.0, 4.0  # mm by which a brain in MNI space may differ from those
# The landmarks of fsaverage in MNI mm, as MNE gives them, each averaged with its mirror image.
LANDMARKS = {
    "nasion": (0.0, 85.7, -35.3),
    "lpa": (-82.8, -28.9, -41.0),
    "rpa": (82.8, -28.9, -41.0),
    "inion": (0.0, -117.4, -39.9),
}

_CORTEX_SMOOTHING = 2.0  # mm, of the Gaussian that smooths the brain before its normals are taken
_NOTED_SHEAR, _MOST_SHEARED = 0.01, 0.08  # cosines between a voxel's edges, over which it is noted and refused
_BONE_CONDUCTS = 0.05  # S/m at most, for a tissue of unknown kind to be taken as bone
_MOST_LABELS = 12  # values that no scheme or table explains, from which a file may be a scan or an atlas
_ALIKE = 0.4  # the share of voxels with the same value as one 3 further on, under which a file is no labelling
SEGMENT_IT = "Make a head of it with `neurosea head SCAN --out DIR`, and give that folder as --head."
_MOST_BRAIN_POINTS = 200_000


class Tissue(NamedTuple):
    """What a segmentation's label stands for.

    Attributes:
        name: what messages call it.
        kind: "white", "grey", "csf", "bone", "skin" or "air". "csf" is whatever is inside the skull and is not brain,
            and "skin" is any soft tissue outside the skull.
        conductivity: in S/m.
    """

    name: str
    kind: str
    conductivity: float


Tissues = Mapping[int, Tissue]

ROAST_TISSUES: Tissues = {label: Tissue(kind, kind, (*CONDUCTIVITIES, 0.0)[label - 1]) for kind, label in KINDS.items()}
SIMNIBS_TISSUES: Tissues = {
    1: Tissue("white", "white", 0.126),
    2: Tissue("grey", "grey", 0.275),
    3: Tissue("CSF", "csf", 1.654),
    4: Tissue("bone", "bone", 0.010),
    5: Tissue("scalp", "skin", 0.465),
    6: Tissue("eyes", "skin", 0.5),
    7: Tissue("compact bone", "bone", 0.008),
    8: Tissue("spongy bone", "bone", 0.025),
    9: Tissue("blood", "csf", 0.6),
    10: Tissue("muscle", "skin", 0.16),
    11: Tissue("cartilage", "skin", 0.88),
    12: Tissue("fat", "skin", 0.078),
}


def in_words(tissues: Tissues) -> str:
    """List tissues for a message, as in "1 white, 2 grey"."""
    return ", ".join(f"{label} {tissue.name}" for label, tissue in tissues.items())


def conductivities_by_label(tissues: Tissues, given: Sequence[float] | Mapping[int, float]) -> dict[int, float]:
    """Return the S/m of each label that is not air: the tissue's own, unless `given` changes it.

    `given` is a mapping by label, a list of five for white, grey, CSF, all bone and skin, or a list with one value for
    each label from 1 on.
    """
    sigma = {label: tissue.conductivity for label, tissue in tissues.items() if tissue.kind != "air"}
    if isinstance(given, Mapping):
        changes = dict(given)
    elif len(given) == len(CONDUCTIVITIES):
        changes = dict(enumerate(given, 1))
        changes |= {label: given[BONE - 1] for label, tissue in tissues.items() if tissue.kind == "bone"}
    elif len(given) == max(tissues):
        changes = dict(enumerate(given, 1))
    else:
        raise InputError(
            f"The conductivities are {tuple(given)}; give five, for white, grey, CSF, bone and skin, or one for each "
            f"label from 1 to {max(tissues)}."
        )
    sigma |= {label: float(value) for label, value in changes.items() if label in sigma}
    for label, value in sigma.items():
        if not 0 < value < np.inf:
            raise InputError(f"The conductivity of {tissues[label].name} is {value} S/m; give a finite one above 0.")
    return sigma


def _extent(brain: np.ndarray) -> np.ndarray:
    return np.percentile(brain, [1, 99], axis=0)


def is_in_mni(brain: np.ndarray) -> bool:
    """Tell whether a brain has the template's centroid and extent. Its points, (n, 3) in mm, must fill it evenly."""
    near_centroid = np.abs(brain.mean(axis=0) - _CENTROID).max() <= _CENTROID_WITHIN
    return bool(near_centroid and np.abs(_extent(brain) - _EXTENT).max() <= _EXTENT_WITHIN)


def size_against_mni(brain: np.ndarray) -> np.ndarray:
    """Return the width, length and height of a brain's points, (n, 3) in mm, over those of the template."""
    return np.ptp(_extent(brain), axis=0) / np.ptp(_EXTENT, axis=0)


def from_mni(positions: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """Roughly map MNI positions to a brain, by the shift and stretch that give the template its extent."""
    return _extent(brain).mean(axis=0) + (positions - _EXTENT.mean(axis=0)) * size_against_mni(brain)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A head as a volume of labels.

    It is refused unless every label is among its tissues, it has brain and skin, and its voxels are nearly rectangular.

    Attributes:
        labels: (x, y, z) whole numbers. They are copied, and every label of air becomes 0.
        affine: (4, 4) from voxel indices to mm.
        frame: names the frame of those mm, for messages.
        tissues: what each label is. By default 1 white, 2 grey, 3 CSF, 4 bone, 5 skin and 6 air. 0 is always air.
    """

    labels: np.ndarray
    affine: np.ndarray
    frame: str = "the segmentation's own world frame (its NIfTI affine)"
    tissues: Tissues = field(default_factory=lambda: ROAST_TISSUES)

    def __post_init__(self) -> None:
        labels, known = _as_whole_labels(np.asarray(self.labels)), f"{in_words(self.tissues)}, and 0 for air"
        if labels.ndim != 3:
            raise InputError(f"The segmentation has the shape {labels.shape}; give one 3-D volume of labels ({known}).")
        present = labels_in(labels)
        if unknown := sorted(present - self.tissues.keys()):
            raise InputError(
                f"The segmentation holds the value {unknown[0]}, which is no label. Use {known}, or give its "
                "conductivity in a table of tissues (--tissues)."
            )
        for label in present:
            if self.tissues[label].kind == "air":
                labels[labels == label] = 0
        kinds = {self.tissues[label].kind for label in present}
        for tissue, found in (("brain", kinds & {"white", "grey"}), ("skin", kinds & {"skin"})):
            if not found:
                raise InputError(f"The segmentation has no {tissue}. Label a whole head: {known}.")
        if not (self.spacing.min() > 0.05 and self.shear <= _MOST_SHEARED):
            raise InputError(
                f"The voxels, of {self.spacing.round(4).tolist()} mm, are sheared or not in mm. Resample the image."
            )
        object.__setattr__(self, "labels", labels)

    @cached_property
    def kinds(self) -> np.ndarray:
        """The kind of tissue in each voxel, (x, y, z): 0 air, 1 white, 2 grey, 3 CSF, 4 bone and 5 skin."""
        table = np.zeros(1 + max(self.tissues), np.uint8)
        table[list(self.tissues)] = [KINDS[tissue.kind] % AIR for tissue in self.tissues.values()]
        if all(table[label] == label for label in labels_in(self.labels)):  # as ROAST's are
            return self.labels.astype(np.uint8, copy=False)
        return table[self.labels]

    @cached_property
    def brain_points(self) -> np.ndarray:
        """The centres of up to 200,000 of the brain's voxels, drawn with a fixed seed, (points, 3) in mm."""
        voxels = np.flatnonzero((self.kinds == WHITE) | (self.kinds == GREY))
        chosen = np.random.default_rng(0).choice(voxels, min(len(voxels), _MOST_BRAIN_POINTS), replace=False)
        return self.world(np.transpose(np.unravel_index(chosen, self.labels.shape)))

    def in_brain(self, points: np.ndarray) -> np.ndarray:
        """Tell which points lie in a voxel of white or grey matter.

        Args:
            points: (points, 3) in mm.

        Returns:
            (points,) booleans.
        """
        voxels = (points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T
        return np.isin(ndimage.map_coordinates(self.kinds, voxels.T, order=0), (WHITE, GREY))

    def scalp(self) -> np.ndarray:
        """Find the skin that faces the air around the head, without islands and closed cavities.

        Returns:
            The centres of its voxels, (points, 3) in mm.
        """
        box = ndimage.find_objects((self.kinds > 0).view(np.uint8))[0]
        head = np.pad(largest_part(self.kinds[box] > 0), 1)
        air = ndimage.label(~head)[0]
        return self.world(_on_surface(self.kinds[box] == SKIN, air != air[0, 0, 0]) + [part.start for part in box])

    def scalp_voxels(self) -> np.ndarray:
        """Find the skin that faces any air, also that of a closed cavity.

        Returns:
            The indices of its voxels, (voxels, 3).
        """
        return _on_surface(self.kinds == SKIN, np.pad(self.kinds > 0, 1))

    @property
    def shear(self) -> float:
        """The largest cosine between two of a voxel's edges, which is 0 if they are at right angles."""
        axes = self.affine[:3, :3] / self.spacing
        return float(np.abs(axes.T @ axes - np.eye(3)).max())

    @property
    def spacing(self) -> np.ndarray:
        """The voxels' edges in mm, (3,)."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def world(self, indices: np.ndarray) -> np.ndarray:
        """Convert voxel indices to positions.

        Args:
            indices: (..., 3), which may be fractions.

        Returns:
            The positions in the head's frame, (..., 3) in mm.
        """
        return indices @ self.affine[:3, :3].T + self.affine[:3, 3]

    def cortex(self, depth: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Find places for somata, one for each voxel of grey matter on the brain's surface.

        The normal is the direction in which the brain's mask, smoothed by 2 mm, falls fastest. A voxel where that is
        unclear is left out. In a head without grey matter, the white matter's surface is taken.

        Args:
            depth: how many mm under the pia the places lie.

        Returns:
            The places, (places, 3) in mm, and the outward unit normal at each, (places, 3).
        """
        brain = (self.kinds == WHITE) | (self.kinds == GREY)
        pial = _on_surface(self.kinds == GREY if (self.kinds == GREY).any() else brain, np.pad(brain, 1))
        box = ndimage.find_objects(brain.view(np.uint8))[0]
        smooth = ndimage.gaussian_filter(
            np.pad(brain[box], 1), _CORTEX_SMOOTHING / self.spacing, output=np.float32, mode="constant"
        )
        in_box = pial + 1 - [part.start for part in box]
        slopes = [
            (smooth[tuple((in_box - step).T)] - smooth[tuple((in_box + step).T)]) / 2 for step in np.eye(3, dtype=int)
        ]
        outward = np.stack(slopes, axis=1) @ np.linalg.inv(self.affine[:3, :3])
        steepness = np.linalg.norm(outward, axis=1)
        # Deep in a narrow sulcus the two banks cancel, and the normal is not known.
        clear = steepness > 0.25 / (np.sqrt(2 * np.pi) * _CORTEX_SMOOTHING)
        normals = outward[clear] / steepness[clear, None]
        under = 0.5 * np.abs(normals @ self.affine[:3, :3]).max(axis=1, keepdims=True)  # the mean depth of such voxels
        return self.world(pial[clear]) + (under - depth) * normals, normals

    def surface_areas(self, normals: np.ndarray) -> np.ndarray:
        """Return the area that each voxel on a surface stands for: its volume over the depth of that layer of voxels.

        Args:
            normals: (voxels, 3) the surface's unit normal at each, as `cortex` gives them.

        Returns:
            (voxels,) in mm².
        """
        return abs(np.linalg.det(self.affine)) / np.abs(normals @ self.affine[:3, :3]).max(axis=1)


def inside_skull(head: Segmentation, box: tuple[slice, ...] = ()) -> np.ndarray:
    """Return the mask of brain and CSF, in a box of the volume or in all of it.

    Blood is left out, since SimNIBS gives the scalp's veins the same label as those inside the skull.
    """
    blood = [label for label, tissue in head.tissues.items() if tissue.name == "blood"]
    return (head.kinds[box] > 0) & (head.kinds[box] <= CSF) & ~np.isin(head.labels[box], blood)


def voxel_counts(head: Segmentation) -> tuple[int, ...]:
    """Return how many voxels have each kind of tissue, from white matter to skin. Almost any edit changes them."""
    return tuple(int(np.count_nonzero(head.kinds == kind)) for kind in range(WHITE, AIR))


def skull_hole_near(head: Segmentation, position: np.ndarray, reach: float) -> np.ndarray | None:
    """Find the nearest place within `reach` mm of a position at which skin touches the skull's inside, or None.

    Skin that is shut in by bone leads no current to the scalp, so it counts only if it reaches twice as far away.
    """
    middle = np.rint(np.linalg.solve(head.affine, [*position, 1])[:3]).astype(int)
    half = np.ceil(2 * reach / head.spacing).astype(int)
    corner = np.maximum(middle - half, 0)
    box = tuple(map(slice, corner, middle + half + 1))
    is_skin = np.pad(head.kinds[box] == SKIN, 1, constant_values=True)
    parts = ndimage.label(is_skin)[0]
    is_open = (parts == parts[0, 0, 0])[1:-1, 1:-1, 1:-1]
    contacts = head.world(corner + np.argwhere(is_open & ndimage.binary_dilation(inside_skull(head, box))))
    distances = np.linalg.norm(contacts - position, axis=1)
    return contacts[distances.argmin()] if distances.min(initial=np.inf) <= reach else None


def largest_part(voxels: np.ndarray) -> np.ndarray:
    """Return the largest connected part of a mask, as a mask."""
    parts = ndimage.label(voxels)[0]
    return parts == 1 + np.bincount(parts.ravel(), minlength=2)[1:].argmax()


def within(voxels: np.ndarray, reach: float) -> np.ndarray:
    """Widen a mask by a Euclidean distance of `reach` voxels.

    Squared distances are built up one axis after another in single bytes, so `reach` must be under 11.
    """
    squares = ~voxels * np.uint8(128)  # of the distances, along the axes so far
    for axis in range(3):
        before = np.moveaxis(squares, axis, 0).copy(order="K")
        after = np.moveaxis(squares, axis, 0)
        for step in range(1, int(reach) + 1):
            further = before + np.uint8(step**2)
            np.minimum(after[step:], further[:-step], out=after[step:])
            np.minimum(after[:-step], further[step:], out=after[:-step])
    return squares <= reach**2


def filled_in_planes(voxels: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Fill a mask's holes in each plane across these axes in turn, since airways and a cut neck are open in 3-D."""
    filled = voxels.copy()
    for axis in axes:
        planes = np.moveaxis(filled, axis, 0)
        planes[:] = [ndimage.binary_fill_holes(plane) for plane in planes]
    return filled


def _on_surface(tissue: np.ndarray, solid: np.ndarray) -> np.ndarray:
    """Return the indices, (voxels, 3), of a tissue's voxels that lie on the surface of a solid.

    Both are masks. `solid` is padded by one voxel on every side.
    """
    enclosed = solid[2:, 1:-1, 1:-1] & solid[:-2, 1:-1, 1:-1] & solid[1:-1, 2:, 1:-1] & solid[1:-1, :-2, 1:-1]
    enclosed &= solid[1:-1, 1:-1, 2:] & solid[1:-1, 1:-1, :-2]
    return np.transpose(np.unravel_index(np.flatnonzero(tissue & solid[1:-1, 1:-1, 1:-1] & ~enclosed), tissue.shape))


def _as_whole_labels(values: np.ndarray) -> np.ndarray:
    """Return a copy of a volume as the smallest unsigned integers that hold it. Other values are refused."""
    if values.dtype == np.uint8:
        return values.copy()
    whole = np.clip(np.nan_to_num(values), 0, 2**16 - 1).round().astype(np.uint16)
    wrong = ~(np.abs(values.astype(np.float32) - whole) <= 0.02)
    if wrong.any():
        raise InputError(
            f"The segmentation holds the value {values[wrong][0]:g}, which is no label. Give each voxel a whole number "
            "from 0, and resample labels by nearest neighbour."
        )
    return whole.astype(np.uint8) if whole.max(initial=0) < 256 else whole


def labels_in(labels: np.ndarray) -> set[int]:
    """Return the labels that a volume holds, other than 0."""
    flat = labels.ravel()
    return set(np.flatnonzero(np.bincount(flat[np.r_[True, flat[1:] != flat[:-1]]])).tolist()) - {0}


def read_segmentation(path: str | Path, tissues: Tissues | None = None) -> Segmentation:
    """Read a head's labels from a file. Its name and its labels tell whether they are ROAST's or SimNIBS's.

    Args:
        path: a NIfTI or .mgz file.
        tissues: tissues by label, which change the file's scheme or add to it. One whose kind is "" keeps its label's
            kind; for a new label, the kind is guessed from the tissues around it.

    Returns:
        The head in the file's own frame, with its voxel axes turned to run right, forward and up.

    Raises:
        InputError: if the file is unreadable, is a scan, has unknown labels, or shows no whole head.
    """
    return as_segmentation(*read_volume(path), path, tissues or {})


def as_segmentation(
    values: np.ndarray, affine: np.ndarray, path: str | Path, changes: Tissues, scheme: Tissues | None = None
) -> Segmentation:
    """Check a volume that was read from `path`, and return it as a head.

    `changes` are the user's tissues. Without a `scheme`, the file's name and its labels tell which it has.
    """
    try:
        _check_is_labels(values, {**(scheme or {}), **changes})
        labels = _as_whole_labels(values)
        present = labels_in(labels)
        scheme = scheme or _guess_scheme(Path(path), present - changes.keys(), present)
        head = with_tissues(labels, affine, scheme, changes, str(path))
        _check_skin_is_outside(head)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if head.shear > _NOTED_SHEAR:
        warnings.warn(f"{path}: its voxels are sheared by {head.shear:.1%}, and are solved as if square.", stacklevel=2)
    return head


def is_scan(values: np.ndarray, explained: Tissues) -> bool:
    """Tell whether a volume is a scan: it has many values that are no labels, and they vary from voxel to voxel."""
    sample = values[::3, ::3, ::3]
    has_many = len(_unexplained_values(sample, explained)) >= _MOST_LABELS
    return has_many and bool(np.mean(sample[1:] == sample[:-1], where=sample[1:] != 0) < _ALIKE)


def _distinct_values(sample: np.ndarray) -> np.ndarray:
    return np.unique(sample[np.isfinite(sample) & (sample != 0)])


def _unexplained_values(sample: np.ndarray, explained: Tissues) -> np.ndarray:
    """Return the distinct values that are labels neither of `explained` nor of SimNIBS."""
    levels = _distinct_values(sample)
    return levels[~np.isin(levels.round(1), [*explained, *SIMNIBS_TISSUES])]


def _check_is_labels(values: np.ndarray, explained: Tissues) -> None:
    """Refuse a scan, and labels of the brain alone."""
    sample = values[::3, ::3, ::3]
    if len(_unexplained_values(sample, explained)) < _MOST_LABELS:
        return
    levels = _distinct_values(sample)
    if is_scan(values, explained):
        raise InputError(
            f"This is a scan, such as a T1, with over {len(levels) - 1} grey levels, and no segmentation. {SEGMENT_IT}"
        )
    if not explained:
        raise InputError(
            f"It has {len(levels)} labels, as an atlas or FreeSurfer's aseg does, and so does not show a whole head's "
            f"tissues. If it does, say what they are with --tissues. Otherwise start from the T1. {SEGMENT_IT}"
        )


def _check_skin_is_outside(head: Segmentation) -> None:
    """Refuse a head that shows more brain than skin from above, the side on which no head is cut off."""
    kinds = head.kinds[::2, ::2, ::-1]
    topmost = np.take_along_axis(kinds, (kinds > 0).argmax(axis=2)[..., None], axis=2)
    counts = np.bincount(topmost.ravel(), minlength=AIR)
    if counts[SKIN] < counts[WHITE] + counts[GREY]:
        outer = next(name for name, kind in KINDS.items() if kind == 1 + counts[1:].argmax())
        raise InputError(
            f"Read as {in_words(head.tissues)}, its outside would be {outer} and not skin. Its labels may be numbered "
            "from the skin inward: say what each is with --tissues, a table label,conductivity_S_per_m,kind."
        )


def with_tissues(
    labels: np.ndarray,
    affine: np.ndarray,
    scheme: Tissues,
    changes: Tissues,
    name: str,
    frame: str = Segmentation.frame,
) -> Segmentation:
    """Return a segmentation whose tissues are a scheme's with a user's changes. `name` is the file's, for notes."""
    table, present = dict(scheme), labels_in(labels)
    for label, tissue in changes.items():
        if label not in present:
            warnings.warn(f"{name} has no voxel of the label {label} in the table of tissues.", stacklevel=2)
        elif not tissue.kind and label in table and table[label].kind != "air":
            table[label] = table[label]._replace(conductivity=tissue.conductivity)
        else:
            table[label] = tissue if tissue.kind else _with_guessed_kind(tissue, labels == label, labels, table, name)
    return Segmentation(labels, affine, frame, table)


def _guess_scheme(path: Path, unexplained: set[int], present: set[int]) -> Tissues:
    """Choose between SimNIBS's labels and ROAST's. `unexplained` are those present that the user did not name.

    SimNIBS's bone is 7 and 8. Its 6 is the eyes, where ROAST's is air.
    """
    has_simnibs_bone = {7, 8} <= unexplained or (7 in present and 4 not in present)
    if "final_tissues" in path.name.lower() or has_simnibs_bone:
        used = {label: tissue for label, tissue in SIMNIBS_TISSUES.items() if label in present}
        warnings.warn(f"{path} is read with SimNIBS's labels and conductivities: {in_words(used)}.", stacklevel=2)
        return SIMNIBS_TISSUES
    if AIR in unexplained:
        warnings.warn(f"{path} is read with ROAST's labels, in which 6 is air.", stacklevel=2)
    return ROAST_TISSUES


def _with_guessed_kind(
    tissue: Tissue, voxels: np.ndarray, labels: np.ndarray, known: Tissues, path: str | Path
) -> Tissue:
    """Give a tissue the kind "bone", "csf" or "skin", by its conductivity and the tissues that its voxels touch."""
    counts = np.bincount(labels[ndimage.binary_dilation(voxels) & ~voxels], minlength=1 + max(known))
    touched = {kind: sum(counts[label] for label in known if known[label].kind == kind) for kind in KINDS}
    inside = touched["white"] + touched["grey"] + touched["csf"]
    if tissue.conductivity <= _BONE_CONDUCTS and touched["bone"]:
        kind, words = "bone", "part of the skull"
    elif inside > touched["skin"]:
        kind, words = "csf", "inside the skull, and not brain"
    else:
        kind, words = "skin", "outside the skull"
    warnings.warn(
        f"{path}: {tissue.name} is taken as {words}. A column `kind` in the table says otherwise.", stacklevel=2
    )
    return tissue._replace(kind=kind)
