"""Heads that are a segmentation, of which `mrihead` solves a lead field: `mni152`, a person's folder, or a file.

The files are read, and the head is solved, when that is first needed. The last few of each are kept in the process.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

import mrihead
from mrihead import LeadField, Segmentation
from mrihead.io.folders import CHECK, GOOD, HeadFolder, open_folder
from mrihead.io.nifti import read_volume
from mrihead.segmentation import (
    BONE,
    GREY,
    LANDMARKS,
    ROAST_TISSUES,
    SIMNIBS_TISSUES,
    as_segmentation,
    conductivities_by_label,
    is_in_mni,
    labels_in,
    skull_hole_near,
    voxel_counts,
    with_tissues,
)
from mrihead.solver.grid import LowestCut, Skin, laid_out, on_lowest_cut
from mrihead.solver.network import cell_edges, in_words
from mrihead.solver.solve import Shape, solve_with_skin
from mrihead.surfaces import Surfaces, mni152_surfaces, read_surfaces, scalp_outline
from mrihead.warps import Warp, read_warp, values_at
from neurons.sea import turn_about
from neurosea.electrodes.cap import NECK, SYSTEMS, CapName, Electrode, Electrodes, at_sites, pad_of
from neurosea.electrodes.on_scalp import cap_on_scalp, skin_of, standard_sites
from neurosea.heads.head import Head
from neurosea.heads.parts import ElectrodeLayout, Scalp
from neurosea.heads.sampled import MATCHES_MNI, SampledAnatomy, SampledForward
from neurosea.io.tables import anchored, read_tissues
from neurosea.notes import held_back, note, verdict_notes
from neurosea.outputs import MakingFacts, TissueFacts
from neurosea.settings import HeadSettings, between, or_default
from neurosea_common.errors import InputError
from spherehead.electrodes import check_room, overlaps

BUILT_IN = "mni152"
_SCALP_POINTS = 30_000
_DISC_RADIUS = 6.0  # mm
_VOXEL = 2.0  # mm
_DEFAULT_CAP = "10-05"
_PERSONS_CAP = "10-10"  # the default in a folder with a way from MNI space
_DEFAULT_REACH = 80.0  # mm from Cz, within which that cap's sites are kept
_SHORT_NECK = 20.0  # mm from the brain down to the head's lowest cut
_SCHEMES = {"roast": ROAST_TISSUES, "simnibs": SIMNIBS_TISSUES}  # the programs whose conductivities are the defaults
_NEAR_HOLE = 10.0  # mm from a hole in the skull, within which a peak is put down to it
# Earlier releases stored no verdict. Their run.json has notes with these words on what would count toward one.
_EARLIER_DOUBTS = (
    "The skull has open holes",
    "of the scalp are cropped",
    "plausible for an adult",
    "which blur the skull",
)
_MOST_KEPT = 2  # solved heads in one process


class _Solution(NamedTuple):
    lead_field: LeadField
    skin: Skin


_solutions: dict[VoxelForward, _Solution] = {}  # from the least recently used


class Source(NamedTuple):
    """The files of a segmentation, and their time stamps, so that one that was written again is read again."""

    labels: str
    tissues: str | None
    surfaces: str | None
    folder: HeadFolder | None
    stamps: tuple[int, ...]

    @classmethod
    def of(cls, settings: HeadSettings, stamps: tuple[int, ...]) -> Source:
        """Return the files that these settings name."""
        labels, folder = anchored(settings.head), None
        surfaces: str | Path | None = settings.surfaces
        if settings.head != BUILT_IN and Path(settings.head).is_dir():
            folder = open_folder(settings.head)
            labels, surfaces = str(folder.labels), surfaces or folder.surfaces
        surfaces = str(Path(surfaces).absolute()) if surfaces else None
        return cls(labels, settings.tissues and anchored(settings.tissues), surfaces, folder, stamps)

    @property
    def has_finer_surfaces(self) -> bool:
        """Whether surfaces can refine the labels. Those of `mni152` have, and those drawn from labels cannot."""
        if self.folder and self.folder.has_drawn_surfaces and self.surfaces == str(self.folder.surfaces):
            return False
        return self.surfaces is not None


@dataclass(frozen=True)
class VoxelAnatomy(SampledAnatomy):
    """A head as labelled voxels, perhaps with surfaces and with warps from and to MNI space."""

    source: Source

    @property
    def segmentation(self) -> Segmentation:
        """Its labels, with what each means."""
        return _segmentation(self.source)[0]

    @property
    def surfaces(self) -> Surfaces | None:
        return _surfaces(self.source)[0]

    @property
    def has_warp(self) -> bool:
        return bool(self.source.folder and self.source.folder.from_mni)

    @property
    def warp(self) -> Warp | None:
        folder = self.source.folder
        return read_warp(folder.from_mni) if folder and folder.from_mni else None

    def from_mni(self, points: np.ndarray) -> np.ndarray:
        return self.warp.moved(np.asarray(points, float)) if self.warp else super().from_mni(points)

    def to_mni(self, points: np.ndarray) -> np.ndarray:
        folder = self.source.folder
        if folder and folder.to_mni:
            return read_warp(folder.to_mni).moved(np.asarray(points, float))
        return super().to_mni(points)

    def tissues_at(self, points: np.ndarray) -> np.ndarray:
        return values_at(points, self.segmentation.kinds, self.segmentation.affine, order=0)

    @property
    def has_average_cortex(self) -> bool:
        return self.source.labels == BUILT_IN and not self.source.surfaces

    def skull_hole_near(self, position: np.ndarray) -> np.ndarray | None:
        has_skull = (self.segmentation.kinds == BONE).any()
        return skull_hole_near(self.segmentation, position, _NEAR_HOLE) if has_skull else None

    @property
    def making(self) -> MakingFacts | None:
        folder = self.source.folder
        if not (folder and folder.source):
            return None
        return MakingFacts(
            neurosea=folder.source.neurosea,
            is_scan=folder.source.is_scan,
            has_drawn_surfaces=not self.source.has_finer_surfaces,
            is_mended=folder.source.is_mended or _is_edited(self.source),
            verdict=_verdict(self.source)[0],
        )

    @property
    def scalp_mesh(self) -> tuple[np.ndarray, np.ndarray]:
        return _scalp_outline(self.source)

    @property
    def scalp_points(self) -> np.ndarray:
        skin = skin_of(self.segmentation)
        return skin.data[:: 1 + skin.n // _SCALP_POINTS]

    def sites_on_skin(self, names: Sequence[str]) -> np.ndarray:
        """Return the voxels of skin, (sites, 3) in mm, that are nearest to some 10-05 sites or landmarks."""
        skin, sites = skin_of(self.segmentation), standard_sites(self.segmentation, self.source.folder).positions
        return skin.data[skin.query([sites[name] for name in names])[1]]

    @property
    def landmarks(self) -> dict[str, np.ndarray]:
        return dict(zip(LANDMARKS, self.sites_on_skin(list(LANDMARKS)), strict=True))

    def fit_cap(self, cap: CapName, disc_radius: float) -> Electrodes:
        return cap_on_scalp(_own_cap(cap, self.source), None, self.segmentation, self.source.folder)

    def measured_caps(self, layout: ElectrodeLayout) -> list[Electrodes]:
        """In an m2m folder, a named system stands for the subject's own positions, and their 10-10 sites count too."""
        folder = self.source.folder
        if folder is None:
            return super().measured_caps(layout)
        with held_back():
            own = [self.fit_cap("10-10", layout.disc_radius)] if folder.cap("10-10") else []
        is_measured = not _is_system(layout) or folder.cap(layout.given_cap)  # type: ignore[arg-type]
        return [layout.cap, *own] if is_measured else own

    def neck(self) -> Electrode:
        labels = self.segmentation
        skin, face = skin_of(labels).data, float(labels.spacing.prod() ** (2 / 3))
        cut = skin[on_lowest_cut(skin, face)]
        under_brain = np.percentile(labels.brain_points[:, 2], 1) - cut[:, 2].mean()
        where = f"{under_brain:.0f} mm under the cerebellum"
        if under_brain < _SHORT_NECK:
            where = "close to the brain, so the field in the brain's lowest parts is not to be trusted"
        note(
            f"{NECK} stands for a return on the shoulder or the arm. Its current leaves evenly through the head's "
            f"lowest cut, {len(cut) * face / 100:.0f} cm² of soft tissue around z = {cut[:, 2].mean():.0f} mm. "
            f"That is {where}."
        )
        return Electrode(NECK, tuple(cut.mean(axis=0).tolist()), is_neck=True)


@dataclass(frozen=True)
class VoxelForward(SampledForward):
    """The solve of a segmentation.

    Attributes:
        voxel: the edge of the solver's cells that was asked for, in mm.
        cell_edge: the mean edge that they have, as each is a whole number of the segmentation's voxels.
        conductivities: pairs of a label and its S/m.
    """

    anatomy: VoxelAnatomy
    voxel: float
    cell_edge: float
    conductivities: tuple[tuple[int, float], ...]

    def resolved_settings(self, given: HeadSettings) -> HeadSettings:
        cap = _own_cap(given.cap, self.anatomy.source)
        return replace(
            given,
            preset=None,
            cap=given.cap or cap,
            reach=_reach(given, cap),
            disc_radius=None if given.size else self.layout.disc_radius,
            conductivities=tuple(dict(self.conductivities).values()),
            voxel=self.cell_edge,
        )

    @property
    def tissues(self) -> list[TissueFacts]:
        head, found = self.anatomy.segmentation, []
        present = labels_in(head.labels)
        for label, value in self.conductivities:
            if label in present and value:
                tissue = head.tissues[label]._replace(conductivity=value)
                sources = [name for name, scheme in _SCHEMES.items() if scheme.get(label) == tissue]
                if head.tissues.get(GREY) == SIMNIBS_TISSUES[GREY]:  # the two share some values
                    sources.reverse()
                found.append(TissueFacts(name=tissue.name, S_per_m=value, source=next(iter(sources), "")))
        return found

    @property
    def grid(self) -> str:
        return in_words(np.linalg.norm(np.asarray(self.solution.affine)[:3, :3], axis=0))

    @property
    def skull_conductivity(self) -> float:
        """Compact and spongy bone lie behind each other, so their resistivities are averaged."""
        self.check_skull_can_vary()
        head = self.anatomy.segmentation
        labels, counts = np.unique(head.labels[head.kinds == BONE], return_counts=True)
        return float(1 / np.average([1 / dict(self.conductivities)[label] for label in labels], weights=counts))

    def check_skull_can_vary(self) -> None:
        if not (self.anatomy.segmentation.kinds == BONE).any():
            raise InputError(f"{self.anatomy.name} has no bone, so its skull cannot be varied. Leave out --robust.")

    def describe(self) -> list[str]:
        refined = ", with its cortex redrawn along its surfaces" if self.anatomy.source.has_finer_surfaces else ""
        return [*super().describe(), f"It is solved on a grid of {self.grid}{refined}."]

    def with_cap(self, cap: CapName) -> Self:
        return replace(self, layout=self.layout.with_cap(self.anatomy.fit_cap(cap, self.layout.disc_radius), cap))

    def with_cap_shifted(self, axis: int, arc: float) -> Self:
        radius = np.linalg.norm(self.layout.cap.positions - self.centre, axis=1).mean()
        rotation = turn_about(axis, np.array([arc / radius]))[0]
        return replace(self, layout=self.layout.rotated(rotation, self.centre))

    def with_skull(self, factor: float) -> Self:
        self.check_skull_can_vary()
        tissues = self.anatomy.segmentation.tissues
        sigma = tuple((k, value * (factor if tissues[k].kind == "bone" else 1)) for k, value in self.conductivities)
        return replace(self, conductivities=sigma)

    @property
    def scalp(self) -> Scalp:
        names, positions = tuple(mrihead.standard_electrodes("10-05", None)), self.layout.positions
        sites = Electrodes.of(names, self.anatomy.sites_on_skin(names), self.anatomy.frame)
        skin = skin_of(self.anatomy.segmentation)
        distances, nearest = skin.query(positions)
        on_skin = np.where(distances[:, None] > self.voxel, skin.data[nearest], positions)
        return Scalp(self.anatomy.scalp_points, sites, on_skin, self.layout.disc_radius)

    def load(self, jobs: int | None, progress: bool) -> None:
        self._solved(jobs, progress)

    @property
    def solution(self) -> LeadField:
        return self._solved().lead_field

    def _solved(self, jobs: int | None = 1, progress: bool = False) -> _Solution:
        """The solve for the head's electrodes. Each is cached on disk, and the last few heads in this process."""
        solution = _solutions.pop(self, None)
        if solution is None:
            if not self.layout.may_overlap:
                self.check_room()
            while len(_solutions) >= _MOST_KEPT:
                del _solutions[next(iter(_solutions))]
            labels, sigma = self.anatomy.segmentation, dict(self.conductivities)
            positions = dict(zip(self.layout.unique_names, self.layout.positions, strict=True))
            pads: dict[str, Shape] = {}
            for key, each in zip(self.layout.unique_names, self.layout.columns, strict=True):
                if each.is_neck:
                    pads[key] = LowestCut()
                elif each.shape:
                    pads[key] = each.shape.reach if each.shape.is_small_disc else each.shape
            finer = self.anatomy.surfaces if self.anatomy.source.has_finer_surfaces else None
            solved = solve_with_skin(
                labels, positions, self.voxel, self.layout.disc_radius, sigma, pads, jobs, progress, finer
            )
            solution = _Solution(*solved)
        _solutions[self] = solution
        return solution

    def scalp_field(self, around: np.ndarray) -> np.ndarray | None:
        centres, skin = np.asarray(self.solution.electrodes)[around], self._solved().skin
        reach = max(shape.reach for shape in self.layout.shapes)
        near = np.flatnonzero(KDTree(centres).query(skin.points)[0] <= reach + 3 * self.voxel)
        return skin.lead_field(near) if len(near) else None

    def check_room(self) -> None:
        if any(electrode.shape for electrode in self.layout.columns):
            middle = self.anatomy.segmentation.brain_points.mean(axis=0)
            check_room(self.layout.names, self.layout.positions - middle, self.layout.shapes)
        elif overlap := _overlap(self.layout.names, self.layout.positions, self.layout.disc_radius):
            if not (_is_system(self.layout) and set(self.layout.columns) <= set(at_sites(self.layout.cap))):
                raise InputError(f"Two discs overlap: {overlap}. Remove one, or give a smaller --disc-radius.")
            note(f"Some of this cap's discs overlap, and their currents then add up: {overlap}.")

    def overlaps(self) -> list[tuple[int, int]]:
        if any(electrode.shape for electrode in self.layout.columns):
            return overlaps(
                self.layout.positions - self.anatomy.segmentation.brain_points.mean(axis=0), self.layout.shapes
            )
        return sorted(KDTree(self.layout.positions).query_pairs(2 * self.layout.disc_radius - 1e-9))

    def points_of_electrode(self, column: int, flat: np.ndarray) -> np.ndarray:
        """Around the centre that the solver has settled on the scalp. The neck's cut is drawn level."""
        labels, centre = self.anatomy.segmentation, np.asarray(self.solution.electrodes)[column]
        if self.layout.columns[column].is_neck:
            return centre + np.c_[flat.real, flat.imag, np.zeros(len(flat))]
        return laid_out(skin_of(labels), centre, flat, float(labels.spacing.max()))


def open_segmentation(settings: HeadSettings, stamps: tuple[int, ...]) -> Head:
    """Return the head of a segmentation, which is not solved yet. `stamps` are those of its files, without the cap."""
    if settings.radii:
        raise InputError(f"The head {settings.head} fixes its own layers; leave out --radii.")
    source, voxel = Source.of(settings, stamps), or_default(settings.voxel, _VOXEL)
    between("--voxel", voxel, 0.25, 10)
    segmentation, reading_notes = _segmentation(source)
    with held_back() as notes:
        cap_name = _own_cap(settings.cap, source)
        cap = cap_on_scalp(cap_name, _reach(settings, cap_name), segmentation, source.folder)
        grid = cell_edges(segmentation, voxel)
    shape = pad_of(settings.size) if settings.size else None
    layout = ElectrodeLayout(cap, settings.cap, cap_name, or_default(settings.disc_radius, _DISC_RADIUS), shape)
    sigma = tuple(conductivities_by_label(segmentation.tissues, settings.conductivities or {}).items())
    cell_edge = round(float(grid.mean()), 3)
    if settings.voxel is not None:
        settings = replace(settings, voxel=cell_edge)
    forward = VoxelForward(VoxelAnatomy(settings.head, segmentation.frame, source), layout, voxel, cell_edge, sigma)
    return Head(settings, forward, (*_verdict_notes(source), *reading_notes, *notes, *_surfaces(source)[1]))


def _is_edited(source: Source) -> bool:
    """Whether the tissues of our folder are no longer those that were judged. --tissues may change their kinds."""
    judged = source.folder.judged_voxels if source.folder and not source.tissues else ()
    return bool(judged) and judged != voxel_counts(_segmentation(source)[0])


def _verdict(source: Source) -> tuple[str, tuple[str, ...]]:
    """Return our folder's verdict with its reasons. It is no better than "check" if the tissues were edited since."""
    assert source.folder is not None
    if not _is_edited(source):
        return source.folder.verdict, source.folder.warnings
    edited = "Its tissues were edited after they were judged. Give its folder to `neurosea head`, to judge them again."
    return CHECK if source.folder.verdict == GOOD else source.folder.verdict, (edited, *source.folder.warnings)


def _verdict_notes(source: Source) -> list[str]:
    """Return the notes on a verdict of our folder that is not good, or on what an earlier release knew instead."""
    folder = source.folder
    if folder is None or folder.record is None:
        return []
    if folder.verdict:
        return verdict_notes(*_verdict(source))
    try:
        run = json.loads(folder.record.with_name("run.json").read_bytes())
        doubts = [each for each in run["notes"] if any(words in each for words in _EARLIER_DOUBTS)]
        is_segmented = any("MultiAxial" in each for each in run["notes"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    unchecked = (
        "This head is an earlier release's, which could take much of a brain for skin and bone without a word. Look at "
        "its tissues.png, or make it again from its scan."
    )
    return verdict_notes(CHECK if doubts else "", doubts) + ([unchecked] if is_segmented else [])


def _own_cap(cap: CapName | None, source: Source) -> CapName:
    """The cap to put on the scalp. In an m2m folder, it is the subject's own positions for the cap that is named."""
    folder = source.folder
    if folder is None or not isinstance(cap, str | None):
        return cap or _DEFAULT_CAP
    if own := folder.cap(cap):
        return str(own)
    return cap or (_PERSONS_CAP if folder.from_mni else _DEFAULT_CAP)


def _reach(settings: HeadSettings, cap: CapName) -> float | None:
    """The mm from Cz within which a named system's sites are kept; None for all, and for any other cap."""
    if cap not in tuple(SYSTEMS):
        return None
    is_default = cap == _DEFAULT_CAP and settings.cap is None and settings.reach is None
    return _DEFAULT_REACH if is_default else settings.reach


@lru_cache(maxsize=1)
def _surfaces(source: Source) -> tuple[Surfaces | None, tuple[str, ...]]:
    """Return the surfaces, if there are any, and the notes that reading them made."""
    with held_back() as notes:
        if source.surfaces:
            return read_surfaces(source.surfaces, _segmentation(source)[0].in_brain), tuple(notes)
    return mni152_surfaces() if source.labels == BUILT_IN else None, ()


@lru_cache(maxsize=1)
def _scalp_outline(source: Source) -> tuple[np.ndarray, np.ndarray]:
    return scalp_outline(_segmentation(source)[0])


def _is_system(layout: ElectrodeLayout) -> bool:
    """Whether the cap is a named system, or the default."""
    return layout.given_cap is None or layout.given_cap in tuple(SYSTEMS)


def _overlap(names: tuple[str, ...], positions: np.ndarray, radius: float) -> str:
    """In words, the closest two of these electrodes if their discs overlap."""
    gaps = np.linalg.norm(positions[:, None] - positions, axis=2) + np.diag(np.full(len(names), np.inf))
    i, j = np.unravel_index(gaps.argmin(), gaps.shape)
    words = f"{names[i]} and {names[j]} are {gaps[i, j]:.1f} mm apart, with a radius of {radius:g} mm"
    return words if gaps[i, j] < 2 * radius else ""


@lru_cache(maxsize=1)
def _segmentation(source: Source) -> tuple[Segmentation, tuple[str, ...]]:
    """Return the labels with the user's changes to their tissues, and the notes that reading them made."""
    with held_back() as notes:
        tissues = read_tissues(source.tissues) if source.tissues else None
        folder = source.folder
        if folder and folder.record:
            head = as_segmentation(*read_volume(source.labels), source.labels, tissues or {}, dict(folder.tissues))
            head = replace(head, frame=folder.frame)
        elif source.labels != BUILT_IN:
            head = mrihead.read_segmentation(source.labels, tissues)
            matches = MATCHES_MNI if is_in_mni(head.brain_points) else "not MNI space"
            own = "the subject's space of this m2m folder" if folder and folder.from_mni else head.frame
            head = replace(head, frame=f"{own}, {matches}")
        else:
            head = mrihead.mni152()
            if tissues:
                head = with_tissues(head.labels, head.affine, head.tissues, tissues, BUILT_IN, head.frame)
    return head, tuple(notes)
