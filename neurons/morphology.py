"""Reconstructions as their files give them, turned into the cell frame."""

from __future__ import annotations

import codecs
import re
import warnings
from pathlib import Path

import numpy as np

from neurons.asc import read_asc, read_h5
from neurons.section import Section
from neurons.swc import read_swc
from neurosea_errors import InputError

MAX_BYTES = 50_000_000
MAX_LENGTH = 2e6  # µm of neurite; about 100,000 compartments
SHORTEST_AXON = 300.0  # µm; published stubs are 30 to 100 µm long
WIDEST_SOMA = 500.0  # µm
MOST_TILTED = 25.0  # degrees
THINNEST = 0.1  # µm, for a tree with no diameter at all

# For each axis toward the pia, the rows that take a file's (x, y, z) to the cell frame.
PIA_AXES = {
    "+y": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "-y": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "+z": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "-z": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "+x": ((0, 0, -1), (0, 1, 0), (1, 0, 0)),
    "-x": ((0, 0, 1), (0, 1, 0), (-1, 0, 0)),
}


def read_morphology(path: Path, pia_axis: str | None = None) -> list[Section]:
    """The sections of an .asc, .swc or .h5 file, with the soma's middle at the origin and +Z to the pia."""
    try:
        suffix = path.suffix.lower()
        if suffix not in (".asc", ".swc", ".h5"):
            raise InputError("the name ends in neither .asc, .swc nor .h5. Convert it, for example with MorphIO.")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is over the limit of {MAX_BYTES // 10**6} MB. Resample the reconstruction.")
        read = read_asc if suffix == ".asc" else read_swc
        sections = _cleaned(read_h5(path) if suffix == ".h5" else read(_text(path), path), path)
        _check(sections)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    origin = sections[0].at(np.array([sections[0].length / 2]))
    for section in sections:
        section.points = section.points - origin
    frame = np.array(PIA_AXES[_pia_axis(sections, pia_axis, path)])
    for section in sections:
        section.points = section.points @ frame.T
    return sections


def _text(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Only comments hold letters outside ASCII, so a wrong code page costs nothing.
    text = data.decode(encoding, errors="replace").replace("\u2212", "-").replace("\xa0", " ").rstrip("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text)


def _cleaned(sections: list[Section], path: Path) -> list[Section]:
    """Drop sections without length, and give a point without a diameter the one before it."""
    kept, index = [sections[0]], [0]
    if missing := sum(int((section.diameters <= 0).sum()) for section in sections[1:]):
        warnings.warn(f"{path}: {missing} points have no diameter, and take the one before them.", stacklevel=2)
    for section in sections[1:]:
        if not (np.isfinite(section.points).all() and np.isfinite(section.diameters).all()):
            raise InputError("a point or diameter is not a finite number. Mend or remove it.")
        section.parent = index[section.parent]
        if section.length < 1e-3:
            index.append(section.parent)
            continue
        known = np.flatnonzero(section.diameters > 0)
        if len(known):
            before = np.searchsorted(known, np.arange(len(section.points)), side="right") - 1
            section.diameters = section.diameters[known[np.maximum(before, 0)]]
        else:
            section.diameters[:] = kept[section.parent].diameters[-1] if section.parent else THINNEST
        index.append(len(kept))
        kept.append(section)
    return kept


def _check(sections: list[Section]) -> None:
    soma = max(sections[0].length, sections[0].diameters.max())
    if not soma <= WIDEST_SOMA:
        raise InputError(f"its soma is {soma:,.0f} µm across, where a neuron's is 5 to 100. Give it in µm, not in nm.")
    axon = sum(section.length for section in sections if section.part == "axon")
    if axon < SHORTEST_AXON:
        raise InputError(
            (f"its axon is only a stub of {np.floor(10 * axon) / 10:g} µm" if axon else "it has no axon")
            + ". A field fires a cell at its axon terminals, so this cell's thresholds would mean nothing. "
            f"Use a reconstruction with its axon (at least {SHORTEST_AXON:.0f} µm, in µm)."
        )
    total = sum(section.length for section in sections)
    if not total <= MAX_LENGTH:
        raise InputError(f"its neurites add up to {total:.3g} µm, over the limit of {MAX_LENGTH:.0e}. Give it in µm.")


def _pia_axis(sections: list[Section], given: str | None, path: Path) -> str:
    """The axis that was given, or else +y unless the apical tree is more than 60° from it."""
    moment = sum((s.length * s.points.mean(axis=0) for s in sections if s.part == "apical"), np.zeros(3))

    def tilt(axis: str) -> float:
        return float(np.degrees(np.arccos(np.clip(moment @ PIA_AXES[axis][2] / np.linalg.norm(moment), -1, 1))))

    axis = given or ("+y" if not moment.any() or tilt("+y") <= 60 else min(PIA_AXES, key=tilt))
    if not given:
        why = "its apical tree is nearest to it" if axis != "+y" else "by custom"
        why += "" if moment.any() else ", for it has no apical tree to show it"
        warnings.warn(f"{path}: {axis} is taken as the way to the pia ({why}). --pia-axis sets another.", stacklevel=2)
    if moment.any() and tilt(axis) > MOST_TILTED:
        warnings.warn(
            f"{path}: its apical tree is tilted {tilt(axis):.0f}° from {axis}, and the cell is not turned upright.",
            stacklevel=2,
        )
    return axis
