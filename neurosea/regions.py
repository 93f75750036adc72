"""Regions of the brain: targets, regions to avoid, and what a summary is taken over."""

import dataclasses
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

import montage
from neurosea.heads.cortex import ASSUMED_THICKNESS
from neurosea.heads.extent import Extent, around, ball, read_mask
from neurosea.heads.interface import BrainPoints, Head, OutsideError
from neurosea.notes import note
from neurosea.settings import Avoid, Target, or_default
from neurosea_errors import InputError

_CORTEX_RADIUS = 4.0  # mm: the default of a target on the cortex


@dataclass(frozen=True, eq=False)
class Region:
    """Weighted points of one head's brain.

    Attributes:
        words: what a summary calls it.
        extent: the part of space that it takes up, in the head's frame.
        points, weights: (points, 3) in mm, and the volume or area that each stands for.
        lead_field: (points, 3, electrodes) in V/m per mA.
        directions: (points, 3), the unit vector that the field is measured along at each.
        places: the points' indices into the head's cortex; none unless the region is on the cortex.
    """

    words: str
    extent: Extent
    points: np.ndarray
    weights: np.ndarray
    lead_field: np.ndarray
    directions: np.ndarray
    places: np.ndarray

    def along(self, fields: np.ndarray) -> np.ndarray:
        """Fields at its points, (channels, points, 3), along its directions: (channels, points)."""
        return np.sum(fields * self.directions, axis=-1)

    def mean(self, values: np.ndarray) -> float:
        """The weighted mean of values at its points, (points,)."""
        return float(np.average(values, weights=self.weights))

    def aim(self, field: float | None = None) -> montage.Target:
        """The region as the solvers take a target, with a mean of `field` V/m along its directions."""
        return montage.Target(self.lead_field, self.directions, or_default(field, 1.0), self.weights)


def resolved(head: Head, target: Target, reads: Collection[str], on_cortex: bool = False) -> Target:
    """The target with its defaults, and with None for each setting that is not in `reads` or does not apply to it."""
    is_position = not isinstance(target.where, str)
    is_mask = _is_mask(target)
    if target.space is None and head.has_warp and (is_position or is_mask):
        note("Targets are taken in the subject's space. For MNI coordinates, add --target-space mni.")
    radius = or_default(target.radius, _CORTEX_RADIUS if on_cortex else head.default_radius)
    target = replace(
        target,
        direction=target.direction or ("normal" if on_cortex else "radial-in"),
        radius=None if is_mask or _is_in_atlas(head, target) else radius,
        space=(target.space or "head") if is_position or is_mask else None,
    )
    unread = [field.name for field in dataclasses.fields(Target) if field.name not in ("where", "space", *reads)]
    return replace(target, **dict.fromkeys(unread))  # type: ignore[arg-type]


def region_of(head: Head, target: Target, on_cortex: bool = False) -> Region:
    """A target's points of the brain, or with `on_cortex` its places of the cortex."""
    target = resolved(head, target, ("direction", "radius"), on_cortex)
    extent = extent_of(head, target)
    centre = "({:z.1f}, {:z.1f}, {:z.1f})".format(*extent.centre)
    words = f"{target.where}, at {centre}" if isinstance(target.where, str) else centre
    places = _places_in(head, target, extent, words) if on_cortex else np.zeros(0, int)
    try:
        if on_cortex:
            points = head.cortex.points[places]
            found = BrainPoints(points, head.cortex.areas[places], head.lead_field(points))
        else:
            found = head.target_region(extent)
    except OutsideError as error:
        raise InputError(f"--target: {error}") from None
    if target.direction == "normal":
        directions = -head.cortex.normals[places] if on_cortex else -head.nearest_cortex(found.points)[1]
    elif target.direction == "radial-in":
        directions = radial_in(head, found.points)
    else:
        directions = montage.Target(found.lead_field, np.array(target.direction)).direction
    return Region(words, extent, found.points, found.weights, found.lead_field, directions, places)


def avoided(head: Head, avoid: Avoid, space: str | None) -> Region:
    """The brain that a design is to spare. It is given as a target is, in the same space, and is always a volume."""
    extent = extent_of(head, Target(avoid.position, radius=avoid.radius, space=space))
    points, weights, lead_field, _ = head.ball(extent)
    return Region("to avoid", extent, points, weights, lead_field, radial_in(head, points), np.zeros(0, int))


def extent_of(head: Head, target: Target) -> Extent:
    """Where a target lies in the head's frame."""

    def in_head(points: np.ndarray) -> np.ndarray:
        return head.from_mni(points) if target.space == "mni" else points

    radius = or_default(target.radius, head.default_radius)
    if not isinstance(target.where, str):
        return ball(in_head(np.array([target.where]))[0], radius)
    if _is_mask(target):
        return read_mask(Path(target.where), in_head)
    if _is_in_atlas(head, target):
        return around(target.where, head.cortex.points[_atlas_places(head, target.where)], ASSUMED_THICKNESS / 2)
    try:
        head.site(target.where)
    except InputError as error:
        raise InputError(f"The target is no position X,Y,Z, no NIfTI file and no electrode. {error}") from None
    return head.under(target.where, radius)


def _is_mask(target: Target) -> bool:
    return isinstance(target.where, str) and target.where.lower().endswith((".nii", ".nii.gz"))


def _is_in_atlas(head: Head, target: Target) -> bool:
    """Whether it is a text such as L_4,L_3b."""
    where = target.where
    return (
        isinstance(where, str) and where[:2] in ("L_", "R_") and not _is_mask(target) and where not in head.electrodes
    )


def _atlas_places(head: Head, where: str) -> np.ndarray:
    """The indices of the cortex's places that lie in the regions that are named."""
    regions = head.cortex.regions
    if regions is None:
        raise InputError(f"The target {where!r} names a region, and this head has no atlas. Give a position or a mask.")
    names, known = [name.strip() for name in re.split("[,+]", where)], np.unique(regions).tolist()
    for name in names:
        if name not in known:
            nearest = get_close_matches(name, known, 1, 0)[0]
            raise InputError(f"This head's atlas has no region {name!r}. Did you mean {nearest!r}?")
    return np.flatnonzero(np.isin(regions, names))


def _places_in(head: Head, target: Target, extent: Extent, words: str) -> np.ndarray:
    if _is_in_atlas(head, target):
        return _atlas_places(head, str(target.where))
    places = np.flatnonzero(extent.contains(head.cortex.points))
    if not len(places):
        nearest = head.cortex.points[head.cortex.nearest(extent.centre[None])[0]]
        raise InputError(
            f"No cortex lies in the target {words}: the nearest is {np.linalg.norm(nearest - extent.centre):.1f} mm "
            f"from its middle, at {nearest.round(1).tolist()}. Move the target or widen it. Coordinates are in "
            f"{head.frame}."
        )
    return places


def radial_in(head: Head, points: np.ndarray) -> np.ndarray:
    """Unit vectors from points (points, 3) toward the head's centre."""
    inward = head.centre - points
    inward[~inward.any(axis=1)] = (0, 0, -1)
    return inward / np.linalg.norm(inward, axis=1, keepdims=True)


def soma_at(head: Head, extent: Extent) -> tuple[float, ...]:
    """Where a target's cell stands: at a position as it is given, and otherwise in the cortex nearest its middle."""
    soma = extent.centre
    if extent.points is not None:
        soma = head.nearest_cortex(soma[None])[0][0]
        note(f"One cell, in the cortex at {soma.round(1).tolist()}, stands for {extent.name}.")
    try:
        head.check_somata(soma[None])
    except OutsideError as error:
        raise InputError(f"--target: {error}") from None
    return tuple(soma.tolist())
