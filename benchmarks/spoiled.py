"""Scans as labs have them: real ones, and good ones that are spoiled on purpose.

Both sets are made into heads as data sets, in results/benchmarks, so that a stopped benchmark resumes. Delete that
folder to measure again after a change.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np
from scipy import ndimage

import neurosea
from benchmarks.measure import Line
from benchmarks.own_head import HEADS, MADE
from mrihead import read_segmentation
from mrihead.io.nifti import read_volume
from mrihead.segmentation import CSF, GREY, WHITE
from mrihead.warps import resampled, voxel_centres
from neurosea.formatting import Row

_GOOD = ("ernie", "s1")
_REAL = ("dark_scalp_defaced", "aged_2mm", "thick_slices", "flair", "proton_density")
_SPONGES = [neurosea.Current("C3", 1, size="50x70"), neurosea.Current("Fp2", -1, size="50x70")]


class Volume(NamedTuple):
    """A scan whose axes run right, forward and up."""

    values: np.ndarray
    affine: np.ndarray


def dark_scalp(scan: Volume, kinds: np.ndarray) -> Volume:
    """Halve everything outside the CSF. `kinds` are the clean scan's tissues, on its own grid."""
    inside = ndimage.binary_fill_holes(np.isin(kinds, (WHITE, GREY, CSF)))
    return Volume(np.where(inside, scan.values, scan.values / 2), scan.affine)


def bright_middle(scan: Volume, kinds: np.ndarray) -> Volume:
    """Make the brain's middle twice as bright as its rim, as at 7 T. The gain falls on beyond the rim."""
    positions = voxel_centres(kinds.shape, scan.affine)
    brain = positions[np.isin(kinds, (WHITE, GREY))]
    squared_radii = np.sum(((positions - brain.mean(axis=0)) / (np.ptp(brain, axis=0) / 2)) ** 2, axis=-1)
    return Volume(scan.values * (0.6 + 1.4 * (0.4 / 1.4) ** squared_radii), scan.affine)


def ramp(scan: Volume, kinds: np.ndarray) -> Volume:
    """Make the head's back three times as bright as its front."""
    forward = voxel_centres(kinds.shape, scan.affine)[..., 1]
    return Volume(scan.values * np.interp(forward, np.percentile(forward[kinds > 0], [0, 100]), [3, 1]), scan.affine)


def defaced(scan: Volume, kinds: np.ndarray) -> Volume:
    """Zero what lies before and under the brain, by a plane at 45° that passes it by 5 mm."""
    along = voxel_centres(kinds.shape, scan.affine) @ [0, 0.5**0.5, -(0.5**0.5)]
    parts = ndimage.label(ndimage.binary_opening(np.isin(kinds, (WHITE, GREY)), iterations=6))[0]  # without the cord
    brain = ndimage.binary_dilation(parts > 0, iterations=6, mask=np.isin(kinds, (WHITE, GREY)))
    return Volume(scan.values * (along < along[brain].max() + 5), scan.affine)


def slab(scan: Volume, kinds: np.ndarray) -> Volume:
    """End the scan 120 mm under the crown."""
    crown = np.flatnonzero(kinds.any(axis=(0, 1))).max()
    first = int(crown - 120 / np.linalg.norm(scan.affine[:3, 2])) + 1
    affine = scan.affine.copy()
    affine[:3, 3] += first * affine[:3, 2]
    return Volume(scan.values[..., first:], affine)


def thick_slices(scan: Volume, kinds: np.ndarray) -> Volume:
    """Average every three axial slices."""
    count = scan.values.shape[2] // 3
    affine = scan.affine.copy()
    affine[:3, 3] += affine[:3, 2]
    affine[:3, 2] *= 3
    return Volume(scan.values[..., : 3 * count].reshape(*kinds.shape[:2], count, 3).mean(axis=3), affine)


SPOILS: dict[str, Callable[[Volume, np.ndarray], Volume]] = {
    "a dark scalp": dark_scalp,
    "a bright middle": bright_middle,
    "a ramp": ramp,
    "defaced": defaced,
    "a slab": slab,
    "thick slices": thick_slices,
}


def _subject(*words: str) -> str:
    return "sub-" + "".join(filter(str.isalnum, "".join(words)))


def _scan_file(data_set: str, subject: str) -> Path:
    (MADE / data_set / subject / "anat").mkdir(parents=True, exist_ok=True)
    return MADE / data_set / subject / "anat" / f"{subject}_T1w.nii.gz"


def _heads_of(data_set: str) -> dict[str, Row]:
    results = neurosea.head(MADE / data_set, out=MADE / f"{data_set}_heads", overwrite=True, progress=False)
    return {row["head"]: row for row in results.rows}


def _real_heads() -> dict[str, Row]:
    files = {name: HEADS / name / "T1.nii.gz" for name in _GOOD}
    for name, file in (files | {name: HEADS / "scans" / f"{name}.nii.gz" for name in _REAL}).items():
        shutil.copyfile(file, _scan_file("real", _subject(name)))
    return _heads_of("real")


def _brain_volume(row: Row) -> float:
    return row["grey_matter_cm3"] + row["white_matter_cm3"]


def real_scans() -> Iterator[Line]:
    for name, row in _real_heads().items():
        volume = f", with {_brain_volume(row):,.0f} cm³ of brain" if row["made"] else ""
        yield name, f"{row['verdict']}{volume}", row["warnings"] or ""


def _m1_and_sites(folder: Path) -> tuple[float, np.ndarray]:
    """Return left-M1's mean |E| for 1 mA between sponges at C3 and Fp2, and the positions of the 10-10 sites."""
    head = neurosea.open_head(folder)
    (row,) = neurosea.field(head, _SPONGES, target=neurosea.Target("left-M1"), progress=False).rows
    return row["target_mean_V_per_m"], head.electrodes.positions


def spoiled_scans() -> Iterator[Line]:
    """Each spoiled scan's head against that of the clean scan."""
    clean_rows = _real_heads()
    for name in _GOOD:
        values, affine = read_volume(HEADS / name / "T1.nii.gz")
        head = read_segmentation(MADE / "real_heads" / _subject(name) / "tissues.nii.gz")
        kinds = resampled(head.kinds, head.affine, affine, values.shape, order=0)
        for way, spoil in SPOILS.items():
            spoiled = spoil(Volume(values.astype(np.float32), affine), kinds)
            image = nibabel.Nifti1Image(spoiled.values.astype(np.float32), spoiled.affine)
            image.to_filename(_scan_file("spoiled", _subject(name, way)))
    rows = _heads_of("spoiled")
    for name in _GOOD:
        clean_field, clean_sites = _m1_and_sites(MADE / "real_heads" / _subject(name))
        for way in SPOILS:
            row, changes = rows[_subject(name, way)], "no head"
            if row["made"]:
                field, sites = _m1_and_sites(MADE / "spoiled_heads" / row["head"])
                volume = _brain_volume(row) / _brain_volume(clean_rows[_subject(name)])
                moved = np.median(np.linalg.norm(sites - clean_sites, axis=1))
                changes = f"brain {volume - 1:+.1%}, M1's field {field / clean_field - 1:+.1%}, sites {moved:.1f} mm"
            yield f"{name}, {way}", changes, f"{row['verdict']}. {row['warnings'] or ''}"
