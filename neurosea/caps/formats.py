"""The formats of files of electrode positions."""

import re
from pathlib import Path

import numpy as np

from neurosea.caps.listing import MOST_ROWS, Listing
from neurosea.caps.systems import is_head_shape
from neurosea.caps.with_mne import is_for_mne, read_with_mne
from neurosea.checks import suggestion
from neurosea.files.inputs import LENGTHS
from neurosea.files.numbers import is_number
from neurosea.files.tables import Column, NoHeader, Table, TableFile, note_unused_columns
from neurosea.files.text import read_text
from neurosea.notes import note
from neurosea_errors import InputError
from spherehead.shell import from_angles

_NAME = Column("name", ("electrode", "electrodename", "name", "label", "labels", "site", "channel"), None)
_FRAME = Column("frame", ("frame",), None)
_TYPE = Column("type", ("type", "kind", "category"), None)
_DEGREES = dict.fromkeys(("", "deg", "degrees"), 1.0)
_SIMNIBS_TYPES = ("electrode", "referenceelectrode", "fiducial", "generic", "coilpos")
_NEUROSCAN_CODES = {"78": "Nasion", "76": "LPA", "82": "RPA", "67": "Centroid", "69": "", "88": ""}
_UNMEASURED = {".tsv": ("n/a",), ".ced": ("", "nan")}


def read_listing(path: Path) -> Listing:
    suffix = path.suffix.lower()
    if suffix == ".elc":
        return _read_elc(path)
    if is_for_mne(path):
        return read_with_mne(path)
    sheet = TableFile(path)
    if sheet.has_row(lambda cells: _is_simnibs_row(cells) and cells[0].lower() in _SIMNIBS_TYPES):
        return _read_simnibs(sheet)
    try:
        return _read_columns(sheet)
    except NoHeader as error:
        listing = _read_angles(sheet) or _read_neuroscan(sheet) or _read_headless(sheet)
        if listing is None:
            raise error from None
        return listing


def _listing(table: Table, positions: np.ndarray, **facts: str | bool) -> Listing:
    """A row whose type says that it is a point of the head's shape goes by that type's name."""
    names = [
        kind if is_head_shape(kind) else name for name, kind in zip(table.columns[0], table.texts(_TYPE), strict=True)
    ]
    lines: dict[str, int] = {}
    for row, name in enumerate(names):
        if lines.setdefault(name.casefold(), table.lines[row]) != table.lines[row] and not is_head_shape(name):
            raise table.refuse(row, f"the electrode {name!r} is also on line {lines[name.casefold()]}. Rename one.")
    return Listing(str(table.path), names, positions, **facts)  # type: ignore[arg-type]


def _read_columns(sheet: TableFile) -> Listing:
    """Our own table, BIDS's electrodes.tsv and EEGLAB's .ced."""
    suffix = sheet.path.suffix.lower()
    axes = [Column(f"{axis}_mm", (axis,), LENGTHS | {"": 1.0}) for axis in "xyz"]
    table = sheet.table([_NAME, *axes], MOST_ROWS, [_FRAME, _TYPE], _UNMEASURED.get(suffix, ()))
    if table.skipped:
        note(
            f"{sheet.path}: the rows on lines {', '.join(map(str, table.skipped))} have no position, and are left out."
        )
    stated = [bool(unit) for unit in table.units[1:]]
    if any(stated) != all(stated):
        raise InputError(f"{sheet.path}: only some of x, y and z name their unit. Name it for all three.")
    positions = np.stack(table.columns[1:], axis=1)
    if suffix == ".ced":
        return _listing(table, positions, axes="ALS", axes_from="EEGLAB's convention")
    frames = set(table.texts(_FRAME))
    return _listing(table, positions, in_mm=all(stated), frame=frames.pop() if len(frames) == 1 else "")


def _read_angles(sheet: TableFile) -> Listing | None:
    """BESA's angles, as EasyCap and BioSemi publish them: theta is from Cz, and negative on the left."""
    try:
        table = sheet.table([_NAME, *(Column(angle, (angle,), _DEGREES) for angle in ("theta", "phi"))], MOST_ROWS)
    except NoHeader:
        return None
    if np.abs(table.columns[1]).max() < 4:
        raise InputError(f"{sheet.path}: no theta is over 4, so these are not degrees. Give the angles in degrees.")
    return _listing(table, from_angles(*np.radians(table.columns[1:])), axes_from="the convention of theta and phi")


def _read_neuroscan(sheet: TableFile) -> Listing | None:
    """Rows of name, code, x, y, z, as in the .dat of Neuroscan's digitiser. A point of the head's shape has no name."""

    def fits(cells: list[str]) -> bool:
        return len(cells) == 5 and cells[1] in _NEUROSCAN_CODES

    if sheet.path.suffix.lower() != ".dat" or not sheet.has_row(fits):
        return None
    has_tabs = any(fits(cells) for _, cells in sheet.rows("\t"))
    rows = [cells for _, cells in sheet.rows("\t" if has_tabs else " ")]
    names = []
    for cells in rows:
        if len(cells) not in (4, 5) or not all(map(is_number, cells[-4:])):
            raise InputError(f"{sheet.path}: {' '.join(cells)[:60]!r} is not a name, a code, x, y and z. Mend it.")
        own_name = cells[0] if len(cells) == 5 else ""
        names.append(_NEUROSCAN_CODES.get(cells[-4]) or own_name or "headshape")
    positions = np.array([[float(number.replace(",", ".")) for number in cells[-3:]] for cells in rows])
    return Listing(str(sheet.path), names, positions)


def _read_headless(sheet: TableFile) -> Listing | None:
    """Rows of name, x, y, z as in ROAST's capInfo.xlsx, or of number, x, y, z, name as in .xyz."""
    numbered = sheet.path.suffix.lower() == ".xyz"

    def fits(cells: list[str]) -> bool:
        return len(cells) == 4 + numbered and any(map(is_number, cells[1:4]))

    table = sheet.headless(fits, [(4 if numbered else 0, None), (1, 1), (2, 1), (3, 1)], MOST_ROWS)
    if table is None or sheet.has_rows_above(table):
        return None
    if not numbered:
        note(f"{sheet.path} has no header, so its columns are read as name, x, y and z.")
    note_unused_columns(table, range(4 + numbered))
    return _listing(table, np.stack(table.columns[1:], axis=1))


def _is_simnibs_row(cells: list[str]) -> bool:
    return len(cells) > 3 and any(map(is_number, cells[1:4]))


def _read_simnibs(sheet: TableFile) -> Listing:
    """Type, x, y, z, then a direction or not, then the name, then anything."""
    table = sheet.headless(_is_simnibs_row, [(0, None), (1, 1), (2, 1), (3, 1)], MOST_ROWS)
    assert table is not None
    positions, names, kept, landmarks = np.stack(table.columns[1:], axis=1), [], [], {}
    name_columns = set()
    for row, (kind, cells) in enumerate(zip(table.columns[0], table.cells, strict=True)):
        if kind.lower() not in _SIMNIBS_TYPES:
            raise table.refuse(row, f"the type {kind!r} is unknown. {suggestion(kind, _SIMNIBS_TYPES)}")
        directed = len(cells) >= 7 and all(map(is_number, cells[4:7]))
        name_columns.add(7 if directed else 4)
        name = next(iter(cells[7 if directed else 4 :]), "")
        if kind.lower() == "fiducial":
            landmarks[name] = positions[row]
        elif "electrode" in kind.lower():
            if not name:
                raise table.refuse(row, "this electrode has no name. Give it one after its position.")
            names.append(name)
            kept.append(row)
        else:
            note(f"{sheet.path}, line {table.lines[row]}: the {kind} row is no electrode, and is left out.")
    note_unused_columns(table, {0, 1, 2, 3, *name_columns})
    named = Table(sheet.path, [table.lines[row] for row in kept], [names])
    listing = _listing(named, positions[kept], in_mm=True, axes_from="SimNIBS's convention")
    listing.landmarks = landmarks
    return listing


def _read_elc(path: Path) -> Listing:
    """ASA's format. MNE's reader takes neither labels on one line, nor a head shape after them, nor cm."""
    text = re.sub(r"(?m)^\s*#.*$", "", read_text(path).replace("\u2212", "-"))
    found = re.search(r"(?ims)^\s*Positions\s*$(.*?)^\s*Labels\s*$(.*?)(^\s*Number\w+\s*=|\Z)", text)
    if not found:
        raise InputError(
            f"{path}: it lacks the line Positions or the line Labels after it. Mend it or export it again."
        )
    rows = [line.rpartition(":")[2].split() for line in found[1].split("\n") if line.strip()]
    for row in rows:
        if len(row) != 3 or not all(map(is_number, row)):
            raise InputError(f"{path}: the position {' '.join(row)[:60]!r} is not three numbers. Mend it.")
    names = [line.strip() for line in found[2].split("\n") if line.strip()]
    names = names if len(names) == len(rows) else found[2].split()
    if len(names) != len(rows):
        raise InputError(f"{path}: it has {len(rows)} positions and {len(names)} labels. Give one label for each.")
    unit = re.search(r"(?i)UnitPosition\s+(mm|cm|m)\b", text)
    positions = np.array([[float(number.replace(",", ".")) for number in row] for row in rows]).reshape(-1, 3)
    return Listing(str(path), names, positions * (LENGTHS[unit[1].lower()] if unit else 1), in_mm=bool(unit))
