"""The folder that the job `head` makes of a person's scan or segmentation.

The module has three parts:

1. The arrays from which the figures of a new head are drawn. Positions are in mm in the head's frame.
2. `make_head`, which runs the steps of `neurosea.person.steps` in order, and gathers their files, tables and doubts.
3. The rules for a head's folder that is itself the input: what is taken from it, and which of its files stay.
"""

import os
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path

import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec

from mrihead import standard_electrodes
from mrihead.images import surface_image
from mrihead.io import folders
from mrihead.io.nifti import Mask
from mrihead.person.checks import (
    Doubt,
    HeadMeasure,
    coarse_voxels,
    implausible,
    lost_brain,
    tissue_volumes,
    vault_layers,
    verdict_of,
)
from mrihead.person.registration import Registration, likeness, template
from mrihead.person.scan import Scan
from mrihead.segmentation import AIR, GREY, SIMNIBS_TISSUES, Segmentation
from mrihead.surfaces import Surfaces, check_surfaces, cortex_files, joined, read_surfaces, without_medial_wall
from mrihead.warps import block_means, grid_around, resampled, values_at
from neurosea.formatting import Row, as_rows, listed, xyz
from neurosea.heads.cortex import Cortex
from neurosea.notes import note, verdict_notes
from neurosea.outputs import Arrays, Images, Outputs, Page, figure_files
from neurosea.person import steps
from neurosea.person.steps import FoundSites, Given, OwnPositions
from neurosea.request import Request
from neurosea.settings import File
from neurosea.workers import Workers
from neurosea_common.errors import InputError

# Slices of the head: the axis that each lies across, and a point of it in MNI mm.
_SLICES = ((0, (-6, 0, 0)), (1, (0, 15, 0)), (2, (0, 0, 5)), (0, (-38, 0, 0)), (1, (0, -45, 0)), (2, (0, 0, 50)))
_PIXELS = np.arange(-125.0, 125.5, 0.5)  # mm from the slice's middle
_MNI_SLICES = (-6, -20, 10)  # mm, across x, y and z

_MOVED = 0.1  # mm, from which a landmark counts as edited
FACE = (
    "This folder and its report.html show the person's face, by which they can be recognised. Share them only as you "
    "would share the scan."
)


def slice_arrays(kinds: np.ndarray, affine: np.ndarray, scan: Scan | None, from_mni: np.ndarray) -> Arrays:
    """Return six slices of a volume of kinds of tissue, and of the scan and its rough brain if there is one.

    `from_mni` is the affine, (4, 4), from MNI space to the head's frame. It puts the slices at the same anatomy in
    every head.
    """
    middle = apply_affine(from_mni, [0, -15, -10])
    axes = np.array([axis for axis, _ in _SLICES])
    levels = np.array([np.rint(apply_affine(from_mni, point)[axis]) for axis, point in _SLICES])
    points = np.zeros((len(axes), len(_PIXELS), len(_PIXELS), 3))
    arrays = {"slice_axes": axes, "slice_levels": levels, "slice_mm": middle[:, None] + _PIXELS}
    for k, (axis, level) in enumerate(zip(axes, levels, strict=True)):
        across, up = np.delete(np.arange(3), axis)
        points[k, :, :, axis] = level
        points[k, :, :, across] = middle[across] + _PIXELS
        points[k, :, :, up] = middle[up] + _PIXELS[:, None]
    arrays["slice_kinds"] = values_at(points, kinds, affine, order=0)
    if scan:
        arrays["slice_scan"] = (200 * values_at(points, scan.values, scan.affine)).clip(0, 255).astype(np.uint8)
        arrays["slice_rough_brain"] = values_at(points, scan.brain.chosen.astype(np.float32), scan.brain.affine) > 0.5
    return arrays


def cortex_arrays(cortex: Surfaces, slices: Arrays) -> Arrays:
    """Return the lines in which the pial and the white surface cut each slice of `slice_arrays`."""
    triangles, arrays = cortex.triangles[cortex.has_grey[cortex.triangles].all(axis=1)], {}
    for k, (axis, level) in enumerate(zip(slices["slice_axes"], slices["slice_levels"], strict=True)):
        for name, vertices in (("pial", cortex.pial), ("white", cortex.white)):
            arrays[f"{name}_{k}"] = np.delete(_cut(vertices[triangles], axis, level), axis, axis=-1).astype(np.float32)
    return arrays


def _cut(triangles: np.ndarray, axis: int, level: float) -> np.ndarray:
    """Return the lines, (lines, 2 ends, 3), in which a plane cuts triangles, (triangles, 3 corners, 3).

    The plane lies across `axis` at `level`. A triangle that it cuts has exactly two edges that cross it.
    """
    is_above = triangles[..., axis] > level
    crosses = is_above != np.roll(is_above, 1, axis=1)
    starts, ends = triangles[crosses], np.roll(triangles, 1, axis=1)[crosses]
    shares = (level - starts[:, axis]) / (ends[:, axis] - starts[:, axis])
    return (starts + shares[:, None] * (ends - starts)).reshape(-1, 2, 3)


def scalp_arrays(head: Segmentation, landmarks: Mapping[str, np.ndarray], sites: Mapping[str, np.ndarray]) -> Arrays:
    """Return the head's shape in voxels of 2 mm, with its 10-10 sites and its landmarks."""
    shown = {name: sites[name] for name in standard_electrodes("10-10", None)}
    positions = np.array(list(shown.values()))
    affine, shape = grid_around(np.r_[positions, positions - (0, 0, 40)], 2.0, 26)
    shares = resampled(*block_means((head.kinds > 0).view(np.uint8), head.affine, 2.0), affine, shape)
    return {
        "solid": (255 * shares).astype(np.uint8),
        "solid_affine": affine,
        "sites": positions,
        "site_names": np.array(list(shown)),
        "site_in_10_20": np.isin(list(shown), list(standard_electrodes("10-20", None))),
        "landmarks": np.array(list(landmarks.values())),
        "landmark_names": np.array(list(landmarks)),
    }


def registration_arrays(in_mni: np.ndarray) -> Arrays:
    """Return three slices of the head's brain on the template's grid, and the same slices of the template."""
    values, affine = template()
    arrays = {"mni_affine": affine, "mni_levels": np.array(_MNI_SLICES)}
    for axis, index in enumerate(np.rint(apply_affine(np.linalg.inv(affine), _MNI_SLICES)).astype(int)):
        arrays |= {f"mni_own_{axis}": in_mni.take(index, axis), f"mni_template_{axis}": values.take(index, axis)}
    return arrays


def surface_files(folder: Path | None) -> list[Path]:
    """Return the files of a user's own surfaces. A wrong folder is refused now, before the tissues take minutes."""
    if folder is None:
        return []
    check_surfaces(folder)
    return cortex_files(folder)


def head_files(given: Given) -> list[str]:
    """Return the names of the files that go into the head's folder, but for those that every run writes."""
    drawn = [f"{side}.{sheet}.gii" for side in ("lh", "rh") for sheet in ("pial", "white")]
    surfaces = [file.name for file in cortex_files(given.surfaces)] if given.surfaces else drawn
    return [
        *(folders.LABELS, folders.FROM_MNI, folders.TO_MNI, folders.RECORD, folders.SITES, folders.LANDMARKS),
        *(f"{folders.SURFACES}/{name}" for name in surfaces),
        "measures.csv",
        *([folders.ROUGH_BRAIN] if given.scan or given.beside_tissues(folders.ROUGH_BRAIN) else []),
        *figure_files(_figures(given)),
    ]


def _figures(given: Given) -> list[str]:
    """Return the names of a head's figures. The tissues' edges say something only over the scan."""
    return ["tissues", *(["edges"] if given.scan else []), "sites", "surfaces", "registration"]


def make_head(
    given: Given, own: OwnPositions, weights: dict[str, Path] | None, keeps_labels: bool, workers: Workers
) -> tuple[Outputs, dict[str, bytes]]:
    """Find a head's tissues, register it, mend its skull, find its sites and its cortex, and judge it.

    `weights` are the network's files, if they have been located already. With `keeps_labels`, the file of tissues
    that was given is the folder's own, and stays as it is.

    Returns:
        The folder's tables, figures and images, and the contents of its other files by name. If the network's tissues
        are no head, there is only their picture, and the finding "refusal".
    """
    note(FACE)
    labels = steps.find_labels(given, weights, workers)
    try:
        head = steps.as_head(given, labels)
        registered, in_mni = steps.register(head, given.name, workers)
        labels, hole_doubts = steps.mended(given, labels, registered.linear)
        head = steps.as_head(given, labels)
        layers, scalp_doubts = vault_layers(head, registered.linear, given.grid)
        halves = [] if given.surfaces else steps.draw_cortex(head, registered, workers)
    except InputError as error:
        if not given.scan:
            raise
        return _refused(given.scan, given.name, labels, str(error)), {}
    found = steps.find_sites(head, registered.linear, own)
    images, files = _volumes(labels, head, registered), {}
    if given.surfaces:
        cortex = read_surfaces(given.surfaces, head.in_brain)
        if not cortex.regions.any():
            cortex = without_medial_wall(cortex, steps.built_in_cortex(registered))
        files = {f"{folders.SURFACES}/{file.name}": file.read_bytes() for file in cortex_files(given.surfaces)}
    else:
        cortex, images = joined(halves), images | _surface_images(halves)

    measures = [*tissue_volumes(head), *layers, *_cortex_measures(cortex)]
    measures.append(HeadMeasure("likeness to the MNI template", "", likeness(in_mni), 0.8, 1))
    doubts = [*found.doubts, *hole_doubts, *scalp_doubts, *implausible(measures)]
    if rough_brain := _rough_brain(given):
        measure, brain_doubts = lost_brain(head, rough_brain)
        measures, doubts = [*measures, measure], [*brain_doubts, *doubts]
        images[folders.ROUGH_BRAIN] = _label_image(rough_brain.chosen.view(np.uint8), rough_brain.affine)
    verdict, warnings = _noted_verdict(doubts + (coarse_voxels(given.source.voxel_mm) if given.source else []))

    frame, earlier = _frame_in_words(given), given.beside_tissues(folders.RECORD)
    stored = given.contents if keeps_labels and isinstance(given.contents, Segmentation) else head
    files[folders.RECORD] = folders.as_record(
        stored, frame, not given.surfaces, given.source, verdict, warnings, earlier
    )
    tables = _tables(measures, found, own)
    slices = slice_arrays(head.kinds, head.affine, given.scan, registered.linear)
    arrays = slices | cortex_arrays(cortex, slices) | scalp_arrays(head, found.landmarks, found.sites)
    findings = _findings(given, head, own) | {"frame": frame, "verdict": verdict, "warnings": warnings}
    figures = {name: Page(name) for name in _figures(given)}
    arrays |= registration_arrays(in_mni)
    return Outputs(findings=findings, tables=tables, figures=figures, arrays=arrays, images=images), files


def _noted_verdict(doubts: list[Doubt]) -> tuple[str, list[str]]:
    """Return the verdict and its reasons, the ruinous ones first, and make a note of each."""
    verdict, worst_first = verdict_of(doubts), sorted(doubts, key=lambda doubt: not doubt.is_ruinous)
    reasons = [doubt.words for doubt in worst_first]
    for message in verdict_notes(verdict, reasons):
        note(message)
    return verdict, reasons


def _tables(measures: list[HeadMeasure], found: FoundSites, own: OwnPositions) -> dict[str, list[Row]]:
    """Return a head's tables. Sites that were given are stored with the landmarks that they belong to."""
    tables = {
        "measures": [measure._asdict() | {"plausible": int(measure.is_plausible)} for measure in measures],
        "sites": _as_table(found.sites, standard_electrodes("10-05", None)),
        "landmarks": _as_table(found.landmarks, found.landmarks),
    }
    if own.sites:
        tables[Path(folders.GIVEN_SITES).stem] = _as_table(own.sites | found.landmarks, [*own.sites, *found.landmarks])
    return tables


def _findings(given: Given, head: Segmentation, own: OwnPositions) -> Row:
    """Return what the report says of how a head was made."""
    findings: Row = {
        "source": given.name,
        "is_segmented": given.scan is not None,
        "is_from_simnibs": head.tissues.get(GREY) == SIMNIBS_TISSUES[GREY],
        "has_given_surfaces": given.surfaces is not None,
        "has_given_landmarks": bool(own.landmarks),
        "given_sites": len(own.sites),
    }
    if given.own_folder and given.source:
        findings |= {"source": given.source.name, "made_again": given.source._asdict()}
    if given.scan:
        findings |= {"bias": given.scan.bias, "scalp_over_white": given.scan.scalp}
    return findings


def _refused(scan: Scan, name: str, labels: np.ndarray, reason: str) -> Outputs:
    """Return the picture of the network's labels that are no head, and the reason."""
    from_mni = from_matvec(np.eye(3), apply_affine(scan.affine, scan.commissure))
    return Outputs(
        findings={"source": name, "is_segmented": True, "verdict": folders.UNFIT, "refusal": reason},
        figures={figure: Page(figure) for figure in ("tissues", "edges")},
        arrays=slice_arrays(labels % AIR, scan.affine, scan, from_mni),
    )


def _rough_brain(given: Given) -> Mask | None:
    """Return the brain that was found without the network. A head's folder keeps it, to check mended tissues too."""
    if given.scan:
        return given.scan.brain
    file = given.beside_tissues(folders.ROUGH_BRAIN)
    return Mask.read(file) if file else None


def _frame_in_words(given: Given) -> str:
    if given.folder and given.folder.frame:  # mending moves nothing, so positions in that frame still hold
        return given.folder.frame
    assert given.source, "only a folder of ours may lack it, and that has a frame"
    return f"the frame of {given.name} (file {given.source.sha256[:6]}), not MNI space"


def _label_image(labels: np.ndarray, affine: np.ndarray) -> nibabel.Nifti1Image:
    image = nibabel.Nifti1Image(labels, affine)
    image.header.set_xyzt_units("mm")
    image.header.set_intent("label")
    return image


def _volumes(labels: np.ndarray, head: Segmentation, registered: Registration) -> Images:
    """Return the images of the tissues' labels and of the warps to and from MNI space, by file name."""
    warps = {folders.FROM_MNI: registered.from_mni.image(), folders.TO_MNI: registered.to_mni.image()}
    return {folders.LABELS: _label_image(labels, head.affine), **warps}


def _surface_images(halves: list[Surfaces]) -> Images:
    images: Images = {}
    for half, side, structure in zip(halves, ("lh", "rh"), ("CortexLeft", "CortexRight"), strict=True):
        for sheet, vertices in (("pial", half.pial), ("white", half.white)):
            images[f"{folders.SURFACES}/{side}.{sheet}.gii"] = surface_image(vertices, half.triangles, structure)
    return images


def _cortex_measures(surfaces: Surfaces) -> list[HeadMeasure]:
    """Return the cortex's area and median thickness, each with the range that is plausible for an adult."""
    cortex = Cortex.between(surfaces)
    thickness = float(np.median(np.linalg.norm(cortex.pial - cortex.white, axis=1)))
    return [
        HeadMeasure("area of the cortex", "cm²", float(cortex.areas.sum() / 100), 1300, 2700),
        HeadMeasure("thickness of the cortex", "mm", thickness, 1.8, 3.8),
    ]


def _as_table(positions: Mapping[str, np.ndarray], names: Iterable[str]) -> list[Row]:
    return as_rows(
        {"name": np.array(list(names))} | xyz("{}_mm", np.array([positions[name] for name in names]).round(2))
    )


def own_positions(request: Request, given: Given, landmarks: File | None) -> OwnPositions:
    """Read the user's file of `landmarks`, or else those of a folder that was given, and that folder's own sites.

    Such sites were measured from the folder's landmarks, so they are dropped if the landmarks are others.
    """
    is_users, sites_file = bool(landmarks), None
    if given.own_folder:
        landmarks = landmarks or given.beside_tissues(folders.LANDMARKS)
        sites_file = given.beside_tissues(folders.GIVEN_SITES)
        _note_taken(given, has_own_landmarks=bool(landmarks) and not is_users)
    elif given.folder:
        landmarks = landmarks or given.folder.fiducials
        sites_file = given.folder.cap("10-10") or given.folder.cap("10-20")
    request.use("landmarks", landmarks, None)
    request.read_files(landmarks, sites_file)
    positions = OwnPositions(steps.read_landmarks(Path(landmarks)) if landmarks else {}, {})
    if not sites_file:
        return positions
    has_moved = is_users
    if given.own_folder:
        then = steps.read_landmarks(sites_file)
        has_moved = any(np.linalg.norm(at - then.get(name, at)) > _MOVED for name, at in positions.landmarks.items())
    if has_moved:
        note(f"The sites in {sites_file} are not used, since they were measured from other landmarks.")
        return positions
    return positions._replace(sites=steps.read_sites(sites_file))


def _note_taken(given: Given, has_own_landmarks: bool) -> None:
    """Say what is taken from a folder that `head` has made, and what is made again."""
    taken, made = ["tissues", "landmarks"] if has_own_landmarks else ["tissues"], ["sites", "warps", "verdict"]
    if not given.surfaces:
        made.append("surfaces")
    elif given.folder and _is_same(given.surfaces, given.folder.surfaces):
        taken.append("given surfaces")
    note(f"The folder's {listed(taken)} are taken as they are now. Its {listed(made)} are made again from them.")


def plan_folder(request: Request, out: File | None, given: Given, own: OwnPositions) -> None:
    """Tell the request what the head writes, and which of its inputs are in the head's folder already and stay.

    Raises:
        InputError: `out` is the m2m folder that was given, or the landmarks that would stay in it are not all four.
    """
    is_in_place = given.folder is not None and _is_same(given.folder.labels.parent, out)
    if is_in_place and not given.own_folder:
        raise InputError(
            f"{out} is SimNIBS's own folder, and a head would replace some of its files. Choose another --out."
        )
    if out is not None:
        _plan_files(request, Path(out), given, own)
    if is_in_place:
        request.updates = [folders.RECORD]  # with the new verdict
        request.advice = "Other commands take sites of your own with --cap."
        return
    request.read_files(given.beside_tissues(folders.RECORD))
    if out is not None and Path(out, folders.RECORD).is_file():
        folder = shlex.quote(os.fspath(out))
        request.advice = f"To use mended tissues or landmarks, run: neurosea head {folder} --out {folder} --overwrite"


def keeps_tissues(request: Request) -> bool:
    """Tell whether `plan_folder` has found the given tissues to be those in the head's folder."""
    return folders.LABELS in request.keeps


def _plan_files(request: Request, out: Path, given: Given, own: OwnPositions) -> None:
    """Tell the request which files the head writes in `out`, and which of those are its inputs and so stay."""
    # Other surfaces in the folder would be read in the place of the new ones.
    others = cortex_files(out / folders.SURFACES) if (out / folders.SURFACES).is_dir() else []
    request.writes = [*head_files(given), *(file.relative_to(out).as_posix() for file in others)]
    request.writes += [folders.GIVEN_SITES] if own.sites else []
    if not (out / folders.RECORD).is_file():
        return
    sources = {folders.LABELS: given.file, folders.LANDMARKS: request.settings["landmarks"]}
    sources |= {name: given.beside_tissues(name) for name in (folders.ROUGH_BRAIN, folders.GIVEN_SITES)}
    sources |= {f"{folders.SURFACES}/{file.name}": file for file in surface_files(given.surfaces)}
    request.keeps = [name for name, source in sources.items() if _is_same(source, out / name)]
    if folders.LANDMARKS in request.keeps and len(own.landmarks) < 4:
        raise InputError(
            f"{out / folders.LANDMARKS} has only {listed(own.landmarks)}, and a head's folder needs nasion, inion, lpa "
            "and rpa. Add the others, or choose another --out."
        )


def _is_same(one: object, other: object) -> bool:
    """Return whether both are paths of one file or folder that exists."""
    if not (isinstance(one, str | os.PathLike) and isinstance(other, str | os.PathLike)):
        return False
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
