"""Targets, placed in a head."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

import numpy as np

import montage
from neurosea.heads.cortex import ASSUMED_THICKNESS
from neurosea.heads.interface import Head, OutsideError, Region
from neurosea.heads.shapes import Ball, Cloud, Shape, read_mask
from neurosea.notes import note, note_unused
from neurosea.settings import File, Target, Vector, given, or_default
from neurosea_errors import InputError

_POPULATION_RADIUS = 4.0  # mm
_ANY_SHAPE = ("where", "direction", "field", "polarisation")  # a target's settings that count whatever its shape


@dataclass(frozen=True, eq=False)
class PlacedTarget:
    """A target's shape, its points of the brain, and what a design asks of them.

    `places` are its indices into the cortex, if it is a population's.
    """

    words: str
    shape: Shape
    region: Region
    aim: montage.Target
    places: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


def place(head: Head, target: Target) -> PlacedTarget:
    shape = shape_of(head, target)
    try:
        region = head.target_region(shape)
    except OutsideError as error:
        raise InputError(f"--target: {error}") from None
    aim = montage.Target(
        region.lead_field, _pointing(head, target, region.points), or_default(target.field, 1.0), region.weights
    )
    return PlacedTarget(words_for(target, shape), shape, region, aim)


def place_in_cortex(head: Head, target: Target) -> PlacedTarget:
    """The target as places of the cortex. Its direction is into the cortex unless it is given."""
    shape, cortex = shape_of(head, target, _POPULATION_RADIUS), head.cortex
    named = _regions_named(head, target.where)
    places = np.flatnonzero(shape.contains(cortex.points) if named is None else named)
    if not len(places):
        nearest = cortex.points[cortex.nearest(shape.centre[None])[0]]
        raise InputError(
            f"No cortex lies in the target {words_for(target, shape)}: the nearest is "
            f"{np.linalg.norm(nearest - shape.centre):.1f} mm from its middle, at {nearest.round(1).tolist()}. Move "
            f"the target or widen it. Coordinates are in {head.frame}."
        )
    points = cortex.points[places]
    region = Region(points, cortex.areas[places], head.lead_field(points))
    pointing = -cortex.normals[places] if target.direction in (None, "normal") else _pointing(head, target, points)
    aim = montage.Target(region.lead_field, pointing, weights=region.weights)
    return PlacedTarget(words_for(target, shape), shape, region, aim, places)


def _pointing(head: Head, target: Target, points: np.ndarray) -> np.ndarray:
    if target.direction == "normal":
        return -head.nearest_cortex(points)[1]
    return radial_in(head, points) if target.direction in (None, "radial-in") else np.array(target.direction)


def shape_of(head: Head, target: Target, default_radius: float | None = None) -> Shape:
    radius, in_mni = or_default(target.radius, or_default(default_radius, head.default_radius)), target.space == "mni"
    if not isinstance(target.where, str):
        position = np.array([target.where])
        if target.space is None and head.has_warp:
            note("Targets are taken in the subject's space. For MNI coordinates, add --target-space mni.")
        return Ball((head.from_mni(position) if in_mni else position)[0], radius)
    if target.where.lower().endswith((".nii", ".nii.gz")):
        note_unused(given(target), (*_ANY_SHAPE, "space"), "a mask sets its own extent")
        mask = read_mask(Path(target.where))
        points = head.from_mni(mask.points) if in_mni else mask.points
        return mask if points is mask.points else Cloud(mask.name, points, 1.2 * mask.reach)
    note_unused(given(target), (*_ANY_SHAPE, "radius"), "the target is named")
    named = _regions_named(head, target.where)
    if named is not None:
        note_unused(given(target), (*_ANY_SHAPE, "space"), "a region sets its own extent")
        return Cloud(target.where, head.cortex.points[named], ASSUMED_THICKNESS / 2)
    try:
        head.position_of(target.where)
    except InputError as error:
        raise InputError(f"The target is no position X,Y,Z, no NIfTI file and no electrode. {error}") from None
    return head.under(target.where, radius)


def _regions_named(head: Head, where: Vector | File) -> np.ndarray | None:
    """Which places of the cortex lie in the regions that a text such as L_4,L_3b names; None if it is no such text."""
    if not isinstance(where, str) or not re.match(r"[LR]_", where) or ".nii" in where or where in head.electrodes:
        return None
    regions = head.cortex.regions
    if regions is None:
        raise InputError(f"The target {where!r} names a region, and this head has no atlas. Give a position or a mask.")
    names, known = [name.strip() for name in re.split("[,+]", where)], np.unique(regions).tolist()
    for name in names:
        if name not in known:
            raise InputError(
                f"This head's atlas has no region {name!r}. Did you mean {get_close_matches(name, known, 1, 0)[0]!r}?"
            )
    return np.isin(regions, names)


def words_for(target: Target, shape: Shape) -> str:
    centre = "({:z.1f}, {:z.1f}, {:z.1f})".format(*shape.centre)
    return f"{target.where}, at {centre}" if isinstance(target.where, str) else centre


def radial_in(head: Head, points: np.ndarray) -> np.ndarray:
    """Unit vectors toward the head's centre."""
    inward = head.centre - points
    inward[~inward.any(axis=1)] = (0, 0, -1)
    return inward / np.linalg.norm(inward, axis=1, keepdims=True)


def somata_at(head: Head, targets: Sequence[Target], shapes: Sequence[Shape]) -> tuple[tuple[float, ...], ...]:
    """Where each target's cell stands: at a position as it is given, and otherwise in the cortex nearest its middle."""
    somata = []
    for target, shape in zip(targets, shapes, strict=True):
        soma = shape.centre
        if not isinstance(shape, Ball):
            soma = head.nearest_cortex(soma[None])[0][0]
            note(f"One cell, in the cortex at {soma.round(1).tolist()}, stands for {target.where}.")
        try:
            head.check_somata(soma[None])
        except OutsideError as error:
            raise InputError(f"--target: {error}") from None
        somata.append(tuple(soma.tolist()))
    return tuple(somata)
