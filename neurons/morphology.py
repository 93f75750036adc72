"""Reconstructions as their files give them, turned into the cell frame."""

from __future__ import annotations

import codecs
import re
import warnings
from pathlib import Path

import numpy as np

from neurons.section import Section
from neurons.soma import contour_soma
from neurons.swc import read_swc

MAX_BYTES = 50_000_000
MAX_LENGTH = 2e6  # µm of neurite; about 100,000 compartments
SHORTEST_AXON = 300.0  # µm; published stubs are 30 to 100 µm long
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
    """The sections of an .asc or .swc file, with the soma's middle at the origin and +Z to the pia."""
    try:
        readers = {".asc": _read_asc, ".swc": read_swc}
        if path.suffix.lower() not in readers:
            raise ValueError("the name ends in neither .asc nor .swc. Convert it to one, for example with MorphIO.")
        sections = _cleaned(readers[path.suffix.lower()](_text(path)))
        _check(sections)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    origin = sections[0].at(np.array([sections[0].length / 2]))
    for section in sections:
        section.points = section.points - origin
    frame = np.array(PIA_AXES[pia_axis or _apical_axis(sections, path)])
    for section in sections:
        section.points = section.points @ frame.T
    return sections


def _text(path: Path) -> str:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES // 10**6} MB. Resample the reconstruction.")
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


def _read_asc(text: str) -> list[Section]:
    import morphio

    try:
        cell = morphio.Morphology(
            text.encode("ascii", errors="replace").decode(), "asc", warning_handler=morphio.WarningHandlerCollector()
        )
    except (morphio.MorphioError, RuntimeError, IndexError) as error:
        cause = " ".join(re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split())
        cause = re.sub(r"\$STRING\$:(\d+):error", r"line \1:", cause)
        raise ValueError(f"not readable as Neurolucida ASC ({cause}). Mend it there, or export it again.") from None
    if len(cell.soma.points) == 0:
        raise ValueError("it has no soma. Add a contour marked (CellBody).")
    sections = [contour_soma(cell.soma.points.astype(float), cell.soma.diameters.astype(float))]
    index = {}
    for branch in cell.iter():
        index[branch.id] = len(sections)
        part = {2: "axon", 4: "apical"}.get(int(branch.type), "basal")
        parent = 0 if branch.is_root else index[branch.parent.id]
        sections.append(Section(part, branch.points.astype(float), branch.diameters.astype(float), parent))
    return sections


def _cleaned(sections: list[Section]) -> list[Section]:
    """Drop sections without length, and give a point without a diameter the one before it."""
    kept, index = [sections[0]], [0]
    for section in sections[1:]:
        if not (np.isfinite(section.points).all() and np.isfinite(section.diameters).all()):
            raise ValueError("a point or diameter is not a finite number. Mend or remove it.")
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
    axon = sum(section.length for section in sections if section.part == "axon")
    if axon < SHORTEST_AXON:
        raise ValueError(
            (f"its axon is only a stub of {axon:.0f} µm" if axon else "it has no axon")
            + ". A field fires a cell at its axon terminals, so this cell's thresholds would mean nothing. "
            f"Use a reconstruction with its axon (at least {SHORTEST_AXON:.0f} µm, in µm)."
        )
    total = sum(section.length for section in sections)
    if not total <= MAX_LENGTH:
        raise ValueError(f"its neurites add up to {total:.3g} µm, over the limit of {MAX_LENGTH:.0e}. Give it in µm.")


def _apical_axis(sections: list[Section], path: Path) -> str:
    moment = sum((s.length * s.points.mean(axis=0) for s in sections if s.part == "apical"), np.zeros(3))
    if moment[1] >= 0.5 * np.linalg.norm(moment):
        return "+y"
    axis = max(PIA_AXES, key=lambda name: moment @ PIA_AXES[name][2])
    warnings.warn(
        f"{path}: the apical tree points along {axis}, so that is taken as the way to the pia. "
        "Set the pia axis to choose another.",
        stacklevel=2,
    )
    return axis
