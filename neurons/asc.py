"""Neurolucida ASC and Blue Brain's HDF5, through MorphIO."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import numpy as np

from neurons.section import Section
from neurons.soma import contour_soma
from neurosea_errors import InputError

_POINT = re.compile(r"\(\s*([-+\d.eE]+)[\s,]+([-+\d.eE]+)[\s,]+([-+\d.eE]+)")


def read_asc(text: str, path: Path) -> list[Section]:
    return _through_morphio(_one_soma(text, path).encode("ascii", errors="replace").decode(), "Neurolucida ASC")


def read_h5(path: Path) -> list[Section]:
    return _through_morphio(path, "a Blue Brain .h5 morphology")


def _through_morphio(source: str | Path, kind: str) -> list[Section]:
    import morphio

    quiet = morphio.WarningHandlerCollector()
    try:
        given = (source, "asc") if isinstance(source, str) else (str(source),)
        cell = morphio.Morphology(*given, warning_handler=quiet)
    except (morphio.MorphioError, RuntimeError, IndexError) as error:
        cause = " ".join(re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split())
        cause = re.sub(r"\$STRING\$:(\d+):error", r"line \1:", cause)
        raise InputError(f"not readable as {kind} ({cause}). Mend it there, or export it again.") from None
    if len(cell.soma.points) == 0:
        raise InputError("it has no soma. Add a contour marked (CellBody).")
    sections = [contour_soma(cell.soma.points.astype(float), cell.soma.diameters.astype(float))]
    index = {}
    for branch in cell.iter():
        index[branch.id] = len(sections)
        part = {2: "axon", 4: "apical"}.get(int(branch.type), "basal")
        parent = 0 if branch.is_root else index[branch.parent.id]
        sections.append(Section(part, branch.points.astype(float), branch.diameters.astype(float), parent))
    return sections


def _one_soma(text: str, path: Path) -> str:
    """A soma may be traced as a stack of contours, which MorphIO refuses. The widest then stands for it."""
    if len(re.findall(r"\(\s*CellBody\s*\)", text)) < 2:
        return text
    bare = re.sub(r'"[^"\n]*"|;.*', lambda found: " " * len(found[0]), text)
    contours, depth, start = [], 0, 0
    for bracket in re.finditer(r"[()]", bare):
        start = bracket.start() if depth == 0 else start
        depth += 1 if bracket[0] == "(" else -1
        if depth == 0 and re.search(r"\(\s*CellBody\s*\)", bare[start : bracket.end()]):
            contours.append(slice(start, bracket.end()))
    if len(contours) < 2:
        return text

    def area(contour: slice) -> float:
        points = np.array(_POINT.findall(bare[contour]), dtype=float).reshape(-1, 3)
        return float(np.linalg.norm(np.cross(points, np.roll(points, 1, axis=0)).sum(axis=0)))

    widest = max(contours, key=area)
    warnings.warn(
        f"{path}: its soma has {len(contours)} contours. The widest is used, and the rest dropped.", stacklevel=2
    )
    for contour in contours:
        if contour != widest:  # blanked, so that errors keep their lines
            text = text[: contour.start] + re.sub(r".", " ", text[contour]) + text[contour.stop :]
    return text
