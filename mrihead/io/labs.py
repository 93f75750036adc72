"""A person's T1 scan in the folders that labs keep: a FreeSurfer subject, a BIDS subject or data set, or DICOM files.

DICOM is converted by the program dcm2niix (Li et al. 2016), in a temporary folder that only this user can read. Its
headers, its files' names and whatever the program prints may name the patient. So only the voxels, their affine and the
series' number leave this module.
"""

from __future__ import annotations

import json
import re
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np

from mrihead.io.nifti import read_volume
from neurosea_common.errors import InputError

_FREESURFER_SCANS = ("orig.mgz", "rawavg.mgz", "nu.mgz", "T1.mgz")  # whole heads, from the least processed
_BIDS_SCANS = ("anat/*_T1w.nii*", "ses-*/anat/*_T1w.nii*", "*_T1w.nii*")
_NO_MAGNITUDE = re.compile(r"_part-(phase|real|imag)")
_T1_WORDS = re.compile(r"t1|mp.?rage|spgr|bravo|tfl3d|tfe", re.IGNORECASE)  # in the scanners' names for such a series
_LEAST_SLICES = 30  # of a series that could hold a head
_PERSONAL = ("PatientName", "PatientID", "PatientBirthDate", "AcquisitionDateTime", "StudyDate", "SeriesDate")


def freesurfer_scan(folder: Path) -> Path | None:
    """Return the T1 of a FreeSurfer subject, or None if the folder is none."""
    return next((file for name in _FREESURFER_SCANS if (file := folder / "mri" / name).is_file()), None)


def bids_scan(folder: Path) -> Path | None:
    """Return the first T1 of a BIDS subject or session, and warn of any others. None if the folder has none."""
    files = sorted(file for pattern in _BIDS_SCANS for file in folder.glob(pattern))
    files = [file for file in files if not (file.name.startswith(".") or _NO_MAGNITUDE.search(file.name))]
    if not files:
        return None
    if len({file.name.partition("_")[0] for file in files}) > 1:
        raise InputError(
            f"{folder} has several people's scans, as {files[0].name} and {files[-1].name}. Give one file."
        )
    if not files[0].is_file():
        raise InputError(f"{files[0]} is a link to a file that is not there. In a DataLad data set, run `datalad get`.")
    if len(files) > 1:
        warnings.warn(
            f"{folder.name} has {len(files)} T1 scans, and the first is used: {files[0].name}. For another, give its "
            "file.",
            stacklevel=2,
        )
    return files[0]


def people_in(folder: Path) -> dict[str, Path]:
    """Return the subjects' folders of a BIDS data set by name, such as "sub-01"; none if it is no data set."""
    return {path.name: path for path in sorted(folder.glob("sub-*")) if path.is_dir()}


class DicomScan(NamedTuple):
    """The T1 of a DICOM folder.

    Attributes:
        values, affine: as from `read_volume`.
        name: such as "DICOM series 5".
        has_telling_path: whether the folder's path holds the patient's name or number, or a date of the headers.
    """

    values: np.ndarray
    affine: np.ndarray
    name: str
    has_telling_path: bool


class _Series(NamedTuple):
    """One volume that dcm2niix has written, with the text of its header's fields."""

    file: Path
    fields: dict[str, str]
    shape: tuple[int, ...]
    voxel_volume: float

    @property
    def number(self) -> int:
        return int(self.fields.get("SeriesNumber", 0))

    @property
    def is_named_t1(self) -> bool:
        names = ("SeriesDescription", "ProtocolName", "SequenceName", "PulseSequenceName", "BidsGuess")
        return any(_T1_WORDS.search(self.fields.get(name, "")) for name in names)


def read_dicom(folder: Path) -> DicomScan | None:
    """Convert the DICOM files in and under a folder, and return their T1. None if there are no such files."""
    try:
        import dcm2niix
    except ImportError:
        raise ImportError(
            f'If {folder} holds DICOM files, they need dcm2niix. Install the extra `t1`: pip install ".[t1]"'
        ) from None
    with tempfile.TemporaryDirectory() as temporary:
        # Without the user's own defaults; with each header as JSON, and each file named by its series' number.
        flags = ["-g", "i", "-b", "y", "-ba", "n", "-z", "n", "-d", "9", "-f", "series%s", "-o", temporary]
        done = subprocess.run([dcm2niix.bin, *flags, str(folder.absolute())], capture_output=True, check=False)
        every = [_series_of(file) for file in sorted(Path(temporary).glob("*.json"))]
        if not every and b"Found " not in done.stdout:
            return None
        uneven = _uneven_series(done.stdout.decode(errors="replace"))
        chosen = _chosen_t1([series for series in every if series and series.number not in uneven], folder)
        values, affine = read_volume(chosen.file)
        return DicomScan(np.array(values), affine, f"DICOM series {chosen.number}", _is_telling(folder, chosen.fields))


def _uneven_series(printed: str) -> list[int]:
    """Return the numbers of the series that lack slices, from what dcm2niix has printed, and warn of each."""
    numbers = []
    for complaints, number in re.findall(r"(?s)(.*?)Convert \d+ DICOM as [^\n]*series(\d+)", printed):
        if "Interslice distance varies" in complaints:
            numbers.append(int(number))
            warnings.warn(f"DICOM series {number} is not used, as some of its slices are missing.", stacklevel=2)
    return numbers


def _series_of(sidecar: Path) -> _Series | None:
    """Return the volume beside one of dcm2niix's JSON files, or None if it is a time series, too thin or unreadable."""
    try:
        fields = json.loads(sidecar.read_text(encoding="utf-8", errors="replace"), strict=False)
        header = nibabel.Nifti1Image.from_filename(sidecar.with_suffix(".nii")).header
    except (OSError, ValueError):
        return None
    shape = header.get_data_shape()
    if len(shape) != 3 or min(shape) < _LEAST_SLICES:
        return None
    texts = {name: str(value) for name, value in fields.items()}
    return _Series(sidecar.with_suffix(".nii"), texts, shape, round(float(np.prod(header.get_zooms())), 2))


def _chosen_t1(every: list[_Series], folder: Path) -> _Series:
    """Return the only series, or else the best of those that are named as a T1.

    That is the finest of those that came straight from the scanner. Of equals it is the last, as a scan is repeated
    when the first has failed.
    """
    if not every:
        raise InputError(
            f"The DICOM files in {folder} give no whole volume of {_LEAST_SLICES} slices or more. Give the folder of a "
            "T1 series with all its slices, or convert it with dcm2niix to see what is wrong."
        )
    if len({(series.fields.get("PatientID"), series.fields.get("PatientName")) for series in every}) > 1:
        raise InputError(f"The DICOM files in {folder} are of several people. Give the folder of one person's T1.")
    if len(every) == 1:
        return every[0]
    named = [series for series in every if series.is_named_t1]
    if not named:
        sizes = "; ".join(f"{series.number} has {' × '.join(map(str, series.shape))} voxels" for series in every)
        raise InputError(f"No DICOM series in {folder} is named as a T1: {sizes}. Give a folder with the T1 alone.")
    chosen = max(
        named, key=lambda each: ("ORIGINAL" in each.fields.get("ImageType", ""), -each.voxel_volume, each.number)
    )
    warnings.warn(
        f"Of {len(every)} DICOM series, number {chosen.number} is used, as the best that is named as a T1. For "
        "another, give a folder with that alone.",
        stacklevel=2,
    )
    return chosen


def _is_telling(folder: Path, fields: dict[str, str]) -> bool:
    """Tell whether a path holds a word of the patient's name, their number, or one of the header's dates."""

    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", text.casefold())

    words = [word for name in _PERSONAL for word in re.split(r"[\^ ,_]|T(?=\d\d:)", fields.get(name, ""))]
    return any(len(plain(word)) > 2 and plain(word) in plain(str(folder)) for word in words)
