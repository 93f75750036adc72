"""The steps by which the `head` job turns a person's file into a head.

1. `read_given` reads a T1, a segmentation, a mesh, or a folder that holds one of those.
2. `find_labels` cleans its labels, or for a T1 runs the segmentation network.
3. `register` finds the warps to MNI space and back, and `mended` then repairs the skull.
4. `find_sites` places the landmarks and the 10-05 sites, with the user's own positions if there are any.
5. `draw_cortex` draws the surfaces.

The numerics are in `mrihead.person`. Here the slow steps become tasks for `Workers`, so that they can run side by side
and a stopped run resumes. A task returns plain named arrays, which is what can be saved.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mrihead import standard_electrodes
from mrihead.io import labs
from mrihead.io.folders import HeadFolder, HeadSource, is_head, open_folder
from mrihead.io.nifti import read_volume
from mrihead.person import multiaxial, registration, sites, surfaces
from mrihead.person.checks import (
    Doubt,
    cut_brain,
    cut_landmarks,
    marrow_voxels,
    mend_skull,
    without_islands_in_air,
    without_specks,
    without_stray_brain,
)
from mrihead.person.registration import BrainMap, Registration
from mrihead.person.scan import SIZE, Scan, as_scan
from mrihead.segmentation import BONE, SIMNIBS_TISSUES, Segmentation, Tissues, as_segmentation, is_scan, voxel_counts
from mrihead.surfaces import Surfaces, check_surfaces, mni152_surfaces, without_medial_wall
from mrihead.warps import Warp
from neurosea.electrodes.cap import canonical, landmarks_among
from neurosea.electrodes.cap_frames import listing_of
from neurosea.electrodes.on_scalp import skin_of
from neurosea.installation import VERSION
from neurosea.notes import note
from neurosea.workers import Outcome, Workers
from neurosea_common.connections import sha256
from neurosea_common.errors import InputError

_SLICES = 8  # in one task

_VOLUME_ENDINGS = (".nii", ".nii.gz", ".mgz", ".mgh")

_HOW_TO_NAME = "Name them nasion (or Nz), inion (or Iz), LPA and RPA."
_FURTHEST = 40.0  # mm from where the registration puts a landmark, past which a given one is refused
_OFF_SCALP = 5.0  # mm, from which a landmark's move gets a note

_NOTED_MARROW = 1000  # voxels of 1 mm
_LEAST_LIKENESS = 0.6  # the likeness to the template, under which a head is refused


def segment(scan: Scan, weights: dict[str, Path], workers: Workers) -> np.ndarray:
    """Run the segmentation network, and return its labels on the scan's grid.

    `weights` are its files, from `multiaxial.locate_weights`. The views run one after another, each in batches of
    slices, and only at the voxels that the earlier views have left undecided.
    """
    consensus = multiaxial.Consensus(weights["consensus"], scan.values, scan.near_head)
    for axis, view in enumerate(multiaxial.VIEWS):
        slices, wanted = np.moveaxis(scan.values, axis, 0), np.moveaxis(consensus.undecided, axis, 0)
        tasks = {}
        for start in range(0, SIZE, _SLICES):
            batch, origin = slice(start, start + _SLICES), start * np.eye(3)[axis] - scan.commissure
            tasks[start] = partial(_view_task, weights[view], slices[batch], wanted[batch], origin, axis)
        outcomes = workers.run(f"tissues, {view} view ({axis + 1} of 3)", tasks)
        consensus.add(axis, np.concatenate([outcome["probabilities"] for outcome in outcomes.values()]))
    return consensus.labels()


def _view_task(model: Path, slices: np.ndarray, wanted: np.ndarray, origin: np.ndarray, axis: int) -> Outcome:
    return {"probabilities": multiaxial.probabilities(model, slices, wanted, origin, axis)}


class Given(NamedTuple):
    """What the user gave to make a head from.

    Attributes:
        name: what the results call it.
        file: the volume or the mesh that was read. None for DICOM files, whose names may be the patient's.
        contents: the scan or the segmentation in it.
        grid: the affine and the shape of its own voxels.
        source: what head.json is to say of it. None for the folder of an earlier release, which does not tell.
        surfaces: the folder of the person's own surfaces, if there is one.
        folder: the head's folder or the m2m folder that was given, if one was.
        has_telling_path: whether its path holds a name or a date of the DICOM headers.
    """

    name: str
    file: Path | None
    contents: Scan | Segmentation
    grid: tuple[np.ndarray, tuple[int, ...]]
    source: HeadSource | None
    surfaces: Path | None = None
    folder: HeadFolder | None = None
    has_telling_path: bool = False

    @property
    def scan(self) -> Scan | None:
        """The T1, or None if a segmentation was given."""
        return self.contents if isinstance(self.contents, Scan) else None

    @property
    def own_folder(self) -> Path | None:
        """The folder, if it is one that `head` has made."""
        return self.folder.record.parent if self.folder and self.folder.record else None

    def beside_tissues(self, name: str) -> Path | None:
        """Return the file of that name in a folder that `head` has made, or None if there is none."""
        return self.own_folder / name if self.own_folder and (self.own_folder / name).is_file() else None


def read_given(path: Path, changes: Tissues) -> Given:
    """Read a T1, a segmentation or a .msh; or the folder of a head, of SimNIBS, FreeSurfer, BIDS or DICOM.

    `changes` are the user's tissues by label, which change a segmentation's own or add to them.
    """
    if not path.is_dir():
        return _read_file(path, changes, None)
    if is_head(path):
        folder = open_folder(path, must_be_whole=False)
        given = _read_file(folder.labels, changes, dict(folder.tissues))
        surfaces = None if folder.has_drawn_surfaces else folder.surfaces  # ours are drawn again, from mended tissues
        source = folder.source if folder.record else given.source
        assert isinstance(given.contents, Segmentation)
        if source and folder.judged_voxels not in ((), voxel_counts(given.contents)) and not changes:
            source = source._replace(is_mended=True)
        return given._replace(source=source, surfaces=surfaces, folder=folder)
    if file := labs.freesurfer_scan(path):
        return _read_file(file, changes, None)._replace(surfaces=_freesurfer_surfaces(path))
    if file := labs.bids_scan(path):
        return _read_file(file, changes, None)
    if dicom := labs.read_dicom(path):
        digest = hashlib.sha256(dicom.affine.tobytes() + dicom.values.tobytes()).hexdigest()
        given = _as_given(dicom.values, dicom.affine, Path(dicom.name), digest, changes, None)
        return given._replace(file=None, has_telling_path=dicom.has_telling_path)
    if files := sorted(file.name for file in path.iterdir() if file.name.lower().endswith(_VOLUME_ENDINGS)):
        raise InputError(f"{path} is not laid out as BIDS is. Give one of its files, such as {path / files[0]}.")
    raise InputError(
        f"{path} holds no scan. Give a T1's file, a folder of DICOM files, a BIDS subject with anat/*_T1w.nii.gz, a "
        "FreeSurfer subject with mri/orig.mgz, an m2m folder, or a folder that `neurosea head` has finished."
    )


def _freesurfer_surfaces(subject: Path) -> Path | None:
    try:
        check_surfaces(subject)
    except InputError:
        note(f"{subject} lacks a pial or a white surface, so the cortex is drawn from the tissues.")
        return None
    return subject


def _read_file(path: Path, changes: Tissues, scheme: Tissues | None) -> Given:
    """Read a volume or a mesh. `scheme` has the tissues of its labels, if it is known to be a segmentation."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Give a T1, a segmentation or a .msh.")
    if path.suffix.lower() == ".msh":
        from mrihead.io.gmsh import read_mesh

        (values, affine), scheme = read_mesh(path, changes), SIMNIBS_TISSUES
        note(f"{path} is read with SimNIBS's tags and conductivities, into voxels of 1 mm.")
    elif path.name.lower().endswith(_VOLUME_ENDINGS):
        values, affine = read_volume(path)
    else:
        raise InputError(f"{path} is no NIfTI file, .mgz or .msh. If it is a DICOM file, give its folder.")
    return _as_given(values, affine, path, sha256(path), changes, scheme)


def _as_given(
    values: np.ndarray, affine: np.ndarray, path: Path, digest: str, changes: Tissues, scheme: Tissues | None
) -> Given:
    """Check a volume as a scan or as a segmentation, whichever it is. `digest` is the SHA-256 of what was read."""
    contents: Scan | Segmentation
    if not scheme and is_scan(values, changes):
        contents = as_scan(values, affine, path)
    else:
        contents = as_segmentation(values, affine, path, changes, scheme)
        labels = np.unique(contents.labels[::2, ::2])
        if not {"white", "grey"} <= {contents.tissues[label].kind for label in labels if label}:
            raise InputError(
                f"{path} does not tell white matter from grey, so it shows no cortex. Start from the T1, or give it to "
                "--head as it is."
            )
    edges = tuple(np.linalg.norm(affine[:3, :3], axis=0).round(3).tolist())
    source = HeadSource(path.name, digest, edges, isinstance(contents, Scan), VERSION)
    return Given(path.name, path, contents, (affine, values.shape), source)


def find_labels(given: Given, weights: dict[str, Path] | None, workers: Workers) -> np.ndarray:
    """Return the labels as they are to be stored, without islands in the air.

    `weights` are the network's files, if they have been located already. A T1's labels have 6 for the air inside the
    head, which a `Segmentation` turns into 0.
    """
    if given.source and given.source.is_scan:
        note(multiaxial.TERMS)
    if isinstance(given.contents, Segmentation):
        return without_islands_in_air(given.contents.labels)
    labels = segment(given.contents, weights or multiaxial.locate_weights(), workers)
    if not labels.any():
        return labels
    return without_stray_brain(without_specks(without_islands_in_air(labels)), given.contents)


def as_head(given: Given, labels: np.ndarray) -> Segmentation:
    """Return the head of these labels, which are on the grid of what was given."""
    if isinstance(given.contents, Segmentation):
        return replace(given.contents, labels=labels)
    try:
        return Segmentation(labels, given.contents.affine)
    except InputError:
        raise InputError(f"The network finds no head in {given.name}. Give a T1 of the whole head.") from None


def mended(given: Given, labels: np.ndarray, from_mni: np.ndarray) -> tuple[np.ndarray, list[Doubt]]:
    """Return the labels with bone for the network's marrow and small holes, and the doubt about holes that stay.

    A segmentation that the user gave stays as it is. `from_mni` is the affine from MNI space.
    """
    labels = labels.copy()
    if given.scan:
        marrow = marrow_voxels(as_head(given, labels), from_mni)
        labels[tuple(marrow.T)] = BONE
        if len(marrow) >= _NOTED_MARROW:
            note(f"{len(marrow) / 1000:.0f} cm³ of skin inside the skull are taken for marrow, and labelled as bone.")
    closing, doubts = mend_skull(as_head(given, labels), from_mni, may_close=given.scan is not None)
    labels[tuple(closing.T)] = BONE
    return labels, doubts


class OwnPositions(NamedTuple):
    """The landmarks and the sites that were given for a head, in mm by name. Either may be empty."""

    landmarks: dict[str, np.ndarray]
    sites: dict[str, np.ndarray]


def read_sites(path: Path) -> dict[str, np.ndarray]:
    """Read those positions of a cap's file that are sites of the 10-05 system, by the system's own spelling."""
    listing, spelling = listing_of(str(path)), {canonical(name): name for name in standard_electrodes("10-05", None)}
    named = zip(map(canonical, listing.names), listing.positions, strict=True)
    return {spelling[name]: position for name, position in named if name in spelling}


def read_landmarks(path: Path) -> dict[str, np.ndarray]:
    """Read those of "nasion", "inion", "lpa" and "rpa" that a file of positions has, in mm. Any cap file will do."""
    if not path.is_file():
        raise InputError(f"--landmarks {path}: there is no such file. Give a table name,x_mm,y_mm,z_mm.")
    listing = listing_of(str(path))
    positions = listing.landmarks | dict(zip(listing.names, listing.positions, strict=True))
    landmarks = {landmark: positions[name] for name, landmark in landmarks_among(list(positions)).items()}
    for name, position in positions.items():
        if canonical(name) == "iz":  # in a cap that is an electrode
            landmarks.setdefault("inion", position)
    if not landmarks:
        raise InputError(f"{path} has no landmark. {_HOW_TO_NAME}")
    if len(positions) > len(landmarks):
        note(f"Of the positions in {path}, only these are used: {', '.join(landmarks)}.")
    return landmarks


def chosen_landmarks(
    given: dict[str, np.ndarray], found: dict[str, np.ndarray], scalp: KDTree, cut_away: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Return all the landmarks: the user's `given` ones, moved onto the scalp, and the `found` ones for the rest.

    A given landmark that lies far from the found one is refused, as it is probably in another frame. One that is
    `cut_away` from the scan has no scalp to move to.
    """
    chosen = dict(found)
    for name, position in given.items():
        apart = np.linalg.norm(position - found[name])
        if not apart <= _FURTHEST:
            raise InputError(
                f"--landmarks: the {name}, at {position.round(1).tolist()}, is {apart:.0f} mm from where the brain "
                f"puts it, {found[name].round(1).tolist()}. Give it in mm in the scan's frame, with +x to the right."
            )
        if name in cut_away:
            chosen[name] = position
            continue
        distance, nearest = scalp.query(position)
        if distance > _OFF_SCALP:
            note(f"The given {name} lies {distance:.0f} mm from the scalp, and is moved onto it.")
        chosen[name] = scalp.data[nearest]
    if missing := [name for name in found if name not in given]:
        note(f"--landmarks lacks {', '.join(missing)}, for which the registration's are taken. {_HOW_TO_NAME}")
    return chosen


def register(head: Segmentation, name: str, workers: Workers) -> tuple[Registration, np.ndarray]:
    """Return a head's registration, and the picture of its brain on the template's grid.

    A brain that is unlike the template is refused, with a message that gives the `name` of its file.
    """
    brain = registration.picture_of(head)
    (outcome,) = workers.run("MNI space", {0: partial(_registered, brain)}).values()
    warps = (Warp(outcome[way], outcome[f"{way}_grid"]) for way in ("from_mni", "to_mni"))
    registered = Registration(outcome["linear"], *warps)
    in_mni = registration.in_mni(brain, registered.from_mni)
    likeness = registration.likeness(in_mni)
    if not likeness >= _LEAST_LIKENESS:
        raise InputError(
            f"The brain in {name} does not fit MNI space: its likeness to the template is {likeness:.2f}, where a "
            "person's is near 0.9. Check in a viewer that it is a T1 or a segmentation of a whole human head, with "
            "the nose forward and the crown up."
        )
    return registered, in_mni


def _registered(brain: BrainMap) -> Outcome:
    """Register a brain as a task, and return the `Registration` as named arrays."""
    linear, from_mni, to_mni = registration.register(brain, registration.linear_from_mni(brain))
    grids = {"from_mni_grid": from_mni.affine, "to_mni_grid": to_mni.affine}
    return {"linear": linear, "from_mni": from_mni.places, "to_mni": to_mni.places} | grids


class FoundSites(NamedTuple):
    """A head's landmarks and 10-05 sites, each by name in mm, and the doubts about parts of it that are cut away."""

    landmarks: dict[str, np.ndarray]
    sites: dict[str, np.ndarray]
    doubts: list[Doubt]


def find_sites(head: Segmentation, from_mni: np.ndarray, own: OwnPositions) -> FoundSites:
    """Find the landmarks and the sites on the whole head's shape. `from_mni` is the affine from MNI space."""
    scanned = sites.ScalpShape.of(head)
    missing = sites.missing_parts(scanned, from_mni)
    outline = scanned.completed(from_mni, missing)
    landmarks = sites.find_landmarks(outline, from_mni, missing)
    if own.landmarks:
        landmarks = chosen_landmarks(own.landmarks, landmarks, skin_of(head), missing)
    found = sites.within_reach(sites.sites_by_arcs(outline, landmarks), head, missing)
    if own.sites:
        found = sites.with_given_sites(found, own.sites)
    return FoundSites(landmarks, found, [*cut_brain(scanned, from_mni), *cut_landmarks(missing)])


def draw_cortex(head: Segmentation, registered: Registration, workers: Workers) -> list[Surfaces]:
    """Draw the left hemisphere and the right one. Where there is no cortex, the pial surface lies on the white one."""
    tasks = {side: partial(_hemisphere_task, head.kinds, head.affine, registered.to_mni, side) for side in "LR"}
    built_in, halves = built_in_cortex(registered), []
    for outcome in workers.run("cortex", tasks).values():
        regions = np.zeros(len(outcome["pial"]), int)
        half = Surfaces(outcome["pial"], outcome["white"], outcome["triangles"], outcome["has_grey"], regions, ("",))
        half = without_medial_wall(half, built_in)
        halves.append(replace(half, pial=np.where(half.has_grey[:, None], half.pial, half.white)))
    return halves


def built_in_cortex(registered: Registration) -> KDTree:
    """Return a search tree of the built-in cortex's middle surface, warped into this head."""
    return KDTree(registered.from_mni.moved(mni152_surfaces().middle), balanced_tree=False)


def _hemisphere_task(kinds: np.ndarray, affine: np.ndarray, to_mni: Warp, side: str) -> Outcome:
    half = surfaces.hemisphere(kinds, affine, to_mni, side)
    return {"pial": half.pial, "white": half.white, "triangles": half.triangles, "has_grey": half.has_grey}
