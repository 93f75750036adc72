"""The one reader of NIfTI volumes."""

from __future__ import annotations

import gzip
import zlib
from pathlib import Path

import nibabel
import numpy as np
from nibabel import orientations

MAX_VOXELS = 300_000_000
_DAMAGED = (
    nibabel.filebasedimages.ImageFileError,
    nibabel.spatialimages.HeaderDataError,
    gzip.BadGzipFile,
    OSError,
    EOFError,
    zlib.error,
)


def read_volume(path: str | Path) -> tuple[np.ndarray, np.ndarray]:
    """One 3-D volume, and the affine from its indices to mm. Its axes run right, forward and up."""
    try:
        image = nibabel.load(path)
        if not isinstance(image, nibabel.Nifti1Image | nibabel.Nifti2Image):
            raise ValueError("This is not a NIfTI file. Save it as .nii or .nii.gz.")
        if np.prod(image.shape, dtype=float) > MAX_VOXELS:
            raise ValueError(f"Its shape {image.shape} is over the limit of {MAX_VOXELS:,} voxels. Resample it.")
        if len(image.shape) < 3 or np.prod(image.shape[3:]) != 1:
            raise ValueError(f"It has the shape {image.shape}; give one 3-D volume.")
        values, affine = np.asanyarray(image.dataobj).reshape(image.shape[:3]), image.affine.copy()
        affine[:3] *= {"meter": 1e3, "micron": 1e-3}.get(image.header.get_xyzt_units()[0], 1.0)
        turn = orientations.io_orientation(affine)
        turned = orientations.apply_orientation(values, turn)
        return np.ascontiguousarray(turned), affine @ orientations.inv_ornt_aff(turn, values.shape)
    except _DAMAGED as error:
        raise ValueError(
            f"{path}: not readable as NIfTI ({' '.join(str(error).split())}). Check it or copy it again."
        ) from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
