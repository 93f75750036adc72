"""The folder m2m_SUBJECT that SimNIBS 4's charm writes. Everything in it is in the subject's space."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np
from scipy import ndimage

from mrihead.nifti import DAMAGED
from neurosea_errors import InputError

_BEYOND = 10.0  # mm outside a warp's grid
_CAPS = {"10-10": "EEG10-10_UI_Jurak_2007.csv", "10-20": "EEG10-20_Okamoto_2004.csv"}


class SubjectFolder(NamedTuple):
    path: Path

    @property
    def labels(self) -> Path:
        found = sorted(self.path.glob("final_tissues.nii*"))
        if not found:
            raise InputError(
                f"{self.path}: it has no final_tissues.nii.gz. Give an m2m folder of SimNIBS 4, or a file."
            )
        return found[-1]

    @property
    def surfaces(self) -> Path | None:
        return self.path / "surfaces" if any(self.path.glob("surfaces/*pial*")) else None

    def cap(self, name: str | None) -> Path | None:
        """Its own file of positions for a system or by name; by default its 10-10 cap, or else its only one."""
        files = {
            file.name: file for file in self.path.glob("eeg_positions/*.csv") if "fiducials" not in file.name.lower()
        }
        if name is None and len(files) == 1:
            return next(iter(files.values()))
        wanted = _CAPS.get(name or "10-10", name)
        return files.get(str(wanted)) or files.get(f"{wanted}.csv")

    @property
    def warp(self) -> Path | None:
        return next(self.path.glob("toMNI/MNI2Conform_nonl.nii*"), None)


def warped(points: np.ndarray, warp: Path) -> np.ndarray:
    """MNI points, (points, 3) in mm, in the subject's space. Just outside the warp, they move as its edge does."""
    places, affine = _read_warp(warp, warp.stat().st_ctime_ns)
    voxels = nibabel.affines.apply_affine(np.linalg.inv(affine), points)
    inside = np.clip(voxels, 0, np.array(places.shape[:3]) - 1)
    beyond = (voxels - inside) @ affine[:3, :3].T
    moved = np.stack([ndimage.map_coordinates(places[..., k], inside.T, order=1) for k in range(3)], axis=1) + beyond
    is_known = np.isfinite(moved).all(axis=1) & (np.linalg.norm(beyond, axis=1) <= _BEYOND)
    if not is_known.all():
        raise InputError(
            f"The MNI position {points[is_known.argmin()].round(1).tolist()} lies outside {warp}. Check it."
        )
    return moved


@lru_cache(maxsize=1)
def _read_warp(warp: Path, changed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel of MNI space holds its own place in the subject's."""
    try:
        image = nibabel.Nifti1Image.from_filename(warp)
        return np.asarray(image.dataobj, np.float32).reshape(*image.shape[:3], 3), image.affine
    except (*DAMAGED, ValueError) as error:
        raise InputError(f"{warp}: not readable as a warp ({error}). Copy it again.") from None
