"""SWC files.

MorphIO reads ASC for us but not SWC: it stops at types that it does not know and at a soma that is not the root, both
of which archives publish.
"""

from __future__ import annotations

import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurons.section import Section
from neurons.soma import contour_soma, round_soma
from neurosea_errors import InputError

_SOMA, _AXON = 1, 2
# The widest gaps, in µm, that are closed: at the soma, in a branch, and before a piece that is most of its part.
_FROM_SOMA, _GAP, _MAIN_PIECE_GAP = 20.0, 5.0, 50.0
_PARTS = {2: "axon", 3: "basal", 4: "apical"}


class _Sample(NamedTuple):
    line: int
    type: int
    point: tuple[float, float, float]
    diameter: float
    parent: int


def read_swc(text: str, path: Path) -> list[Section]:
    """The soma and its trees. A sample of unknown type continues its parent's part, or is basal at the soma."""
    samples = _parse(text)
    soma = [key for key, sample in samples.items() if sample.type == _SOMA]
    if not soma:
        raise InputError("it has no soma. Give at least one sample the type 1.")
    neighbours: dict[int, list[int]] = defaultdict(list)
    for key, sample in samples.items():
        if sample.parent in samples:
            neighbours[key].append(sample.parent)
            neighbours[sample.parent].append(key)
        elif sample.parent > 0:
            raise InputError(f"line {sample.line}: the parent {sample.parent} is not in the file. Mend that line.")

    if unknown := sorted({sample.type for sample in samples.values()} - {_SOMA, *_PARTS}):
        warnings.warn(f"{path}: samples of the types {unknown} continue their parents' parts.", stacklevel=2)
    sections = [_soma([samples[key] for key in soma])]
    _join_loose_pieces(samples, neighbours, soma, path)
    seen = set(soma)

    def onward(key: int) -> list[int]:
        return [other for other in neighbours[key] if other not in seen]

    pending = [(first, 0) for first in sorted({first for key in soma for first in onward(key)}, reverse=True)]
    while pending:
        key, parent = pending.pop()
        if key in seen:
            raise InputError(f"line {samples[key].line}: the sample {key} closes a loop. Give it one parent.")
        part = _PARTS.get(samples[key].type, sections[parent].part if parent else "basal")
        run = [key]
        seen.add(key)
        while len(after := onward(run[-1])) == 1 and _PARTS.get(samples[after[0]].type, part) == part:
            run.append(after[0])
            seen.add(after[0])
        points, diameters = [samples[k].point for k in run], [samples[k].diameter for k in run]
        if parent:  # a branch starts at the fork, with its own diameter, as in ASC
            points, diameters = [tuple(sections[parent].points[-1]), *points], [diameters[0], *diameters]
        sections.append(Section(part, np.array(points), np.array(diameters), parent))
        pending += [(child, len(sections) - 1) for child in reversed(after)]
    return sections


def _join_loose_pieces(
    samples: dict[int, _Sample], neighbours: dict[int, list[int]], soma: list[int], path: Path
) -> None:
    """Link each piece that the file leaves unconnected to what it starts at. One that starts at nothing stays out."""

    def reached(starts: list[int]) -> set[int]:
        found, pending = set(starts), list(starts)
        while pending:
            new = set(neighbours[pending.pop()]) - found
            found |= new
            pending += new
        return found

    def nearest(key: int, among: list[int]) -> tuple[int, float]:
        """The nearest sample, and the gap to its surface."""
        gaps = np.linalg.norm(np.array([samples[k].point for k in among]) - samples[key].point, axis=1)
        gaps -= [samples[k].diameter / 2 for k in among]
        return among[gaps.argmin()], gaps.min()

    connected, of_type = reached(soma), Counter(sample.type for sample in samples.values())
    joined = 0
    for root in [key for key, sample in samples.items() if sample.parent not in samples and key not in connected]:
        piece, (parent, gap) = reached([root]), nearest(root, soma)
        if gap > _FROM_SOMA:
            parent, gap = nearest(root, sorted(connected))
            is_main = 2 * len(piece) > of_type[samples[root].type]
            if gap > (_MAIN_PIECE_GAP if is_main else _GAP):
                continue
        neighbours[parent].append(root)
        neighbours[root].append(parent)
        connected |= piece
        joined += 1
    if joined:
        warnings.warn(
            f"{path}: {joined} unconnected pieces are joined to the soma or branch that they start at.", stacklevel=2
        )
    if loose := sorted(samples.keys() - connected):
        axon = sum(samples[key].type == _AXON for key in loose)
        warnings.warn(
            f"{path}: {len(loose)} samples from line {samples[loose[0]].line} on are not connected to the soma, and "
            f"are dropped. They include {axon} of the axon's {of_type[_AXON]}.",
            stacklevel=2,
        )


def _parse(text: str) -> dict[int, _Sample]:
    samples: dict[int, _Sample] = {}
    for number, line in enumerate(text.split("\n"), 1):
        content = line.split("#")[0].strip()
        fields = content.split() if len(content.split()) >= 7 else content.replace(",", " ").split()
        if not fields or (not samples and fields[0].lower() in ("id", "n", "index")):
            continue
        try:
            key, kind, x, y, z, radius, parent = values = [float(v.strip(",").replace(",", ".")) for v in fields[:7]]
            if not np.isfinite(values).all() or key % 1 or parent % 1:
                raise ValueError
        except ValueError:
            raise InputError(
                f"line {number}: {content[:60]!r} is not seven finite numbers (id, type, x, y, z, radius, parent). "
                "Mend it, or start a comment with #."
            ) from None
        if int(key) in samples:
            raise InputError(f"line {number}: the id {key:.0f} is also on line {samples[int(key)].line}. Renumber one.")
        samples[int(key)] = _Sample(number, int(kind), (x, y, z), 2 * radius, int(parent))
    return dict(sorted(samples.items()))


def _soma(samples: list[_Sample]) -> Section:
    points, diameters = np.array([s.point for s in samples]), np.array([s.diameter for s in samples])
    chain = Section("soma", points, diameters, -1)
    if len(samples) == 1 or chain.length < 1e-3:
        return round_soma(points[0], diameters.max())
    if len(samples) == 3 and np.ptp(diameters) < 1e-3 and sum(s.parent == samples[-1].parent for s in samples) == 2:
        return round_soma(points.mean(axis=0), diameters[0])  # NeuroMorpho's three-point soma
    if len(samples) > 3 and np.linalg.norm(points[-1] - points[0]) < 0.4 * chain.length:
        spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if spread[1] > 0.2 * spread[0]:
            return contour_soma(points, diameters)
    if diameters.max() <= 0:
        raise InputError(f"line {samples[0].line}: the soma has no radius. Give it one above 0.")
    order = np.argsort(points @ np.linalg.svd(points - points.mean(axis=0))[2][0])
    return Section("soma", points[order], np.maximum(diameters[order], 0.01 * diameters.max()), -1)
