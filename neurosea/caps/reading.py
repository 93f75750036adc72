"""Caps by name or from a file."""

from __future__ import annotations

import json
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np

from neurosea.caps.electrodes import Electrodes
from neurosea.checks import MAX_ELECTRODES, suggestion
from neurosea.files.inputs import LENGTHS, NAME
from neurosea.files.tables import Column, Sheet, is_number
from neurosea.files.text import read_text
from neurosea.settings import File
from spherehead import grid_cap, ring_cap

SYSTEMS = {"10-20": "spherical_1020", "10-10": "spherical_1010", "10-05": "spherical_1005"}
PAPER_CAPS = {"grid21": grid_cap, "ring36": ring_cap}
_MNE_FORMATS = (".elc", ".sfp", ".loc", ".locs", ".eloc", ".elp", ".bvef", ".csd")
_SIMNIBS_TYPES = ("electrode", "referenceelectrode", "fiducial")
_LANDMARKS = ("nz", "nas", "nasion", "lpa", "rpa")
_FRAME = "mm, with +x to the right and +y to the nose"


def read_cap(cap: File) -> Electrodes:
    """A named cap on the default sphere, or the electrodes of a file."""
    name = os.fspath(cap)
    if name in PAPER_CAPS:
        layout = PAPER_CAPS[name]()
        return Electrodes.of(layout.names, 92 * layout.axes, _FRAME)
    if name in SYSTEMS:
        names, positions = system_positions(name)
        return Electrodes.of(names, positions * 92 / np.linalg.norm(positions, axis=1).mean(), _FRAME)
    return Electrodes.of(*read_electrodes(name), _FRAME)


def system_positions(system: str) -> tuple[list[str], np.ndarray]:
    """The sites of the 10-20, 10-10 or 10-05 system on an ideal sphere."""
    import mne

    sites = mne.channels.make_standard_montage(SYSTEMS[system]).get_positions()["ch_pos"]
    names = [name for name in sites if name.lower() not in _LANDMARKS]
    return names, np.array([sites[name] for name in names])


def read_electrodes(file: str | Path) -> tuple[list[str], np.ndarray]:
    """Names, and positions (electrodes, 3) in mm with +x to the right and +y to the nose."""
    path = Path(file)
    if not path.is_file():
        raise ValueError(
            f"The cap {str(file)!r} is no file and no known name. {suggestion(str(file), [*PAPER_CAPS, *SYSTEMS])}"
        )
    names, positions = _through_mne(path) if path.suffix.lower() in _MNE_FORMATS else _from_table(path)
    size = np.linalg.norm(positions, axis=1).mean()
    # Many formats state no unit, but a head is about 90 mm in radius in all of them.
    factor = 1.0 if size > 30 or size == 0 else 10.0 if size > 3 else 92 / size if size > 0.3 else 1000.0
    return names, _facing_forward(factor * positions, path)


def _from_table(path: Path) -> tuple[list[str], np.ndarray]:
    sheet = Sheet(path)

    def positioned(cells: list[str]) -> bool:
        return len(cells) > 4 and any(map(is_number, cells[1:4]))

    table = None
    if sheet.has_row(lambda cells: positioned(cells) and cells[0].lower() in _SIMNIBS_TYPES):
        table = sheet.headless(positioned, [(-1, None), (1, 1), (2, 1), (3, 1), (0, None)], MAX_ELECTRODES)
    if table:
        for row, (name, kind) in enumerate(zip(table.columns[0], table.columns[4], strict=True)):
            if kind.lower() not in _SIMNIBS_TYPES:
                raise table.refuse(row, f"the type {kind!r} of {name!r} is unknown. {suggestion(kind, _SIMNIBS_TYPES)}")
        rows = [row for row, kind in enumerate(table.columns[4]) if kind.lower() != "fiducial"]
    else:
        axes = [Column(f"{axis}_mm", (axis,), LENGTHS | {"": 1.0}) for axis in "xyz"]
        table = sheet.table([NAME, *axes], MAX_ELECTRODES, unmeasured="n/a" if path.suffix.lower() == ".tsv" else None)
        rows = list(range(len(table.lines)))
    seen: dict[str, int] = {}
    for row in rows:
        name = table.columns[0][row]
        if seen.setdefault(name.casefold(), row) != row:
            raise table.refuse(
                row, f"the electrode {name!r} is also on line {table.lines[seen[name.casefold()]]}. Rename one."
            )
    if len(rows) < 2:
        raise ValueError(f"{path}: it has {len(rows)} electrodes; give at least two.")
    return [table.columns[0][row] for row in rows], np.stack(table.columns[1:4], axis=1)[rows]


def _through_mne(path: Path) -> tuple[list[str], np.ndarray]:
    import mne

    lines = [line.strip() for line in read_text(path).replace("\u2212", "-").split("\n")]
    if len(lines) > 10 * MAX_ELECTRODES:
        raise ValueError(f"{path}: it has {len(lines):,} lines, past the limit of {MAX_ELECTRODES} electrodes.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)  # MNE only warns of a repeated name
        clean = Path(folder, f"cap{path.suffix.lower()}")
        clean.write_text("".join(f"{line}\n" for line in lines if line), encoding="utf-8")
        try:
            size = None if clean.suffix in (".elc", ".sfp", ".bvef") else 0.092
            sites = mne.channels.read_custom_montage(clean, head_size=size, verbose="warning").get_positions()["ch_pos"]
            positions = np.array(list(sites.values()), dtype=float).reshape(-1, 3)
        except Exception as error:  # MNE's parsers do not check their input, and can raise anything
            cause = " ".join(str(error).replace(str(clean), path.name).split())[:200]
            raise ValueError(f"{path}: not readable as {clean.suffix} ({cause}). Mend it or export it again.") from None
    if not 2 <= len(positions) <= MAX_ELECTRODES or not (np.abs(positions) < 1e100).all():
        raise ValueError(
            f"{path}: it must hold 2 to {MAX_ELECTRODES} electrodes at finite positions; it has {len(positions)}."
        )
    return list(sites), positions


def _facing_forward(positions: np.ndarray, path: Path) -> np.ndarray:
    """BIDS allows frames with +x to the nose; coordsystem.json says which."""
    sidecar = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    if sidecar == path or not sidecar.is_file():
        return positions
    try:
        system = json.loads(read_text(sidecar)).get("EEGCoordinateSystem")
    except (json.JSONDecodeError, AttributeError) as error:
        raise ValueError(f"{sidecar}: not a JSON object ({error}). Mend it or move it away.") from None
    return (
        positions[:, [1, 0, 2]] * [-1, 1, 1]
        if system in ("CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa")
        else positions
    )
