"""The one reader of NIfTI volumes, and of FreeSurfer's .mgz."""

from __future__ import annotations

import gzip
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nibabel
import numpy as np
from nibabel import orientations

from neurosea_errors import InputError

MAX_VOXELS = 300_000_000
_MM_PER_UNIT = {1: 1e3, 3: 1e-3}  # metres and microns
_MNI = 4  # the code of that space
DAMAGED = (
    OverflowError,
    nibabel.filebasedimages.ImageFileError,
    nibabel.spatialimages.HeaderDataError,
    gzip.BadGzipFile,
    OSError,
    EOFError,
    zlib.error,
)


def read_volume(path: str | Path, volume: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """One 3-D volume, and the affine from its indices to mm. Its axes run right, forward and up.

    `volume` chooses one of a 4-D file's, counted from 0.
    """
    with _reading(path) as image:
        shape = image.shape if volume is None else image.shape[:3]
        if np.prod(shape, dtype=float) > MAX_VOXELS:
            raise InputError(f"Its shape {image.shape} is over the limit of {MAX_VOXELS:,} voxels. Resample it.")
        if len(shape) < 3 or np.prod(shape[3:]) != 1:
            raise InputError(f"It has the shape {image.shape}; give one 3-D volume.")
        chosen = np.unravel_index(volume, image.shape[3:]) if volume is not None and image.shape[3:] else ()
        values = np.asanyarray(image.dataobj[(..., *chosen)]).reshape(shape[:3])
        affine = image.affine if isinstance(image, nibabel.MGHImage) else _affine(image.header, path)
        if values.dtype.kind not in "iufb":
            raise InputError(f"Its voxels are of the type {values.dtype}. Save it with one number for each.")
        turn = orientations.io_orientation(affine)
        turned = orientations.apply_orientation(values, turn)
        return np.ascontiguousarray(turned, turned.dtype.newbyteorder("=")), affine @ orientations.inv_ornt_aff(
            turn, values.shape
        )


def count_volumes(path: str | Path) -> int:
    with _reading(path) as image:
        return int(np.prod(image.shape[3:]))


def has_mni_code(path: str | Path) -> bool:
    with _reading(path) as image:
        return isinstance(image, nibabel.Nifti1Image) and _MNI in (
            image.header["sform_code"],
            image.header["qform_code"],
        )


@contextmanager
def _reading(path: str | Path) -> Iterator[nibabel.Nifti1Image | nibabel.MGHImage]:
    """The image. Whatever goes wrong inside is an InputError that names the file."""
    try:
        image = nibabel.load(path)
        if not isinstance(image, nibabel.Nifti1Image | nibabel.MGHImage):
            raise InputError("This is not a NIfTI file. Save it as .nii or .nii.gz.")
        yield image
    except DAMAGED as error:
        raise InputError(
            f"{path}: not readable as NIfTI ({' '.join(str(error).split())}). Check it or copy it again."
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _affine(header: nibabel.Nifti1Header, path: str | Path) -> np.ndarray:
    """The sform, or else the qform, as in the NIfTI-1 standard."""
    (sform, _), (qform, _) = header.get_sform(coded=True), header.get_qform(coded=True)
    remedy = "Copy the header of the scan that it was made from, for example with fslcpgeom, and check it in a viewer."
    if sform is None and qform is None:
        raise InputError(f"Its qform_code and sform_code are both 0, so left and right are unknown. {remedy}")
    affine = np.array(qform if sform is None else sform, dtype=float)
    if not (np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3):
        raise InputError(f"Its affine gives the voxels no volume. {remedy}")
    if sform is not None and qform is not None:
        if np.linalg.det(sform) * np.linalg.det(qform) < 0:
            raise InputError(f"Its sform and qform are mirror images, so left and right are unknown. {remedy}")
        if not np.allclose(sform, qform, atol=0.1):
            warnings.warn(f"{path}: its sform and qform differ, and the sform is used.", stacklevel=2)
    affine[:3] *= _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)  # the other bits are for time
    return affine
