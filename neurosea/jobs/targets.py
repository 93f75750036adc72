"""Targets, placed in a head."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import montage
from neurosea.heads.interface import Head, OutsideError, Region
from neurosea.heads.shapes import Ball, Shape, read_mask
from neurosea.notes import note, note_unused
from neurosea.settings import Target, given, or_default


@dataclass(frozen=True, eq=False)
class PlacedTarget:
    """A target's shape, its points of the brain, and what a design asks of them."""

    words: str
    shape: Shape
    region: Region
    aim: montage.Target


def place(head: Head, target: Target) -> PlacedTarget:
    shape = shape_of(head, target)
    try:
        region = head.target_region(shape)
    except OutsideError as error:
        raise ValueError(f"--target: {error}") from None
    if target.direction == "normal":
        pointing = -head.nearest_cortex(region.points)[1]
    elif target.direction in (None, "radial-in"):
        pointing = radial_in(head, region.points)
    else:
        pointing = np.array(target.direction)
    aim = montage.Target(region.lead_field, pointing, or_default(target.field, 1.0), region.weights)
    return PlacedTarget(words_for(target, shape), shape, region, aim)


def shape_of(head: Head, target: Target) -> Shape:
    radius = or_default(target.radius, head.default_radius)
    if not isinstance(target.where, str):
        return Ball(np.array(target.where), radius)
    if target.where.lower().endswith((".nii", ".nii.gz")):
        note_unused(given(target), ("where", "direction", "field"), "a mask sets its own extent")
        return read_mask(Path(target.where))
    try:
        head.index(target.where)
    except ValueError as error:
        raise ValueError(f"The target is no position X,Y,Z, no NIfTI file and no electrode. {error}") from None
    return head.under(target.where, radius)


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
            note(f"One cell, in the cortex at {soma.round(1).tolist()}, stands for the mask {target.where}.")
        try:
            head.check_somata(soma[None])
        except OutsideError as error:
            raise ValueError(f"--target: {error}") from None
        somata.append(tuple(soma.tolist()))
    return tuple(somata)
