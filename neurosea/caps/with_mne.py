"""The formats of electrode positions that MNE reads."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neurosea.caps.listing import MOST_ROWS, Listing
from neurosea.files.numbers import is_number
from neurosea.files.text import read_text
from neurosea.notes import note
from neurosea_errors import InputError

if TYPE_CHECKING:
    from mne.channels import DigMontage

_ON_SPHERE = (".loc", ".locs", ".eloc", ".elp", ".csd")  # which give angles alone
_MEASURED = (".sfp", ".xml", ".bvct", ".hpts", ".fif")  # which have no custom for their axes
_IN_METRES = (".bvct", ".fif")  # as MNE returns them


def is_for_mne(path: Path) -> bool:
    return _suffix(path) in (*_ON_SPHERE, *_MEASURED, ".bvef")


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_with_mne(path: Path) -> Listing:
    import defusedxml  # noqa: F401  MNE needs it, and its absence is no fault of the file's

    suffix = _suffix(path)
    lines = [] if suffix == ".fif" else _clean_lines(path)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)  # MNE only warns of a repeated name
        warnings.filterwarnings("ignore", "This filename")
        clean = Path(folder, f"cap{suffix}")
        clean.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        try:
            read = _montage(path if suffix == ".fif" else clean).get_positions()
            positions = np.array(list(read["ch_pos"].values()), dtype=float).reshape(-1, 3)
        except Exception as error:  # MNE's parsers do not check their input, and can raise anything
            cause = " ".join(str(error).replace(str(clean), path.name).split())[:200]
            raise InputError(f"{path}: not readable as {suffix} ({cause}). Mend it or export it again.") from None
    if read["hsp"] is not None and len(read["hsp"]):
        note(f"{path}: {len(read['hsp'])} points of the head's shape are no electrodes, and are left out.")
    scale = 1000 if suffix in _IN_METRES else 1
    landmarks = {
        name: scale * np.array(read[name], float) for name in ("nasion", "lpa", "rpa") if read[name] is not None
    }
    names, custom = list(map(str, read["ch_pos"])), "" if suffix in _MEASURED else f"the convention of {suffix}"
    if suffix == ".xml":  # EGI calls its sensors E1, E2 and so on
        names = [f"E{int(name.removeprefix('EEG'))}" for name in names]
    return Listing(str(path), names, scale * positions, suffix in _IN_METRES, axes_from=custom, landmarks=landmarks)


def _clean_lines(path: Path) -> list[str]:
    text = re.sub(r"<\?xml.*?\?>", "", read_text(path).replace("\u2212", "-"))  # it is UTF-8 from here on
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    if len(lines) > MOST_ROWS:
        raise InputError(f"{path}: it has {len(lines):,} lines, past the limit of {MOST_ROWS:,}.")
    return _besa_lines(path, lines) if _suffix(path) == ".elp" else lines


def _besa_lines(path: Path, lines: list[str]) -> list[str]:
    """As type, name, theta, phi and radius. BESA may leave out the type and the radius, and start with a count."""
    whole = []
    for line in lines:
        cells = line.split()
        if line.startswith("#") or (len(cells) == 1 and cells[0].isdigit()):
            continue
        if cells[0].upper() not in ("EEG", "FID", "REF", "POL", "SCP", "ICR", "MEG") or len(cells) == 3:
            cells.insert(0, "EEG")
        if len(cells) not in (4, 5) or not all(map(is_number, cells[2:])):
            raise InputError(
                f"{path}: {line[:60]!r} is not BESA's name, theta and phi, as in 'EEG C3 -46 0'. For Polhemus's .elp, "
                "export a table name,x_mm,y_mm,z_mm."
            )
        whole.append(" ".join([*cells, "100"][:5]))
    return whole


def _montage(path: Path) -> "DigMontage":
    import mne

    suffix = _suffix(path)
    with mne.use_log_level("warning"):
        if suffix == ".xml":
            return mne.channels.read_dig_egi(path)
        if suffix == ".bvct":
            return mne.channels.read_dig_captrak(path)
        if suffix == ".hpts":
            return mne.channels.read_dig_hpts(path, unit="m")  # which leaves its numbers as they are
        if suffix != ".fif":
            return mne.channels.read_custom_montage(path, head_size=1.0 if suffix in _ON_SPHERE else None)
        try:  # a recording, whose channels have the names
            return mne.io.read_info(path).get_montage()
        except ValueError:
            return mne.channels.read_dig_fif(path)
