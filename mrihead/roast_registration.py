"""From a ROAST mesh's coordinates to MNI space, by the files that ROAST itself would load."""

from __future__ import annotations

import re
import warnings
from pathlib import Path, PureWindowsPath

import numpy as np

from mrihead.matlab import variable
from neurosea_errors import InputError

_SEG8 = ("_T1orT2_seg8.mat", "_T1andT2_seg8.mat")
_NIFTY_REG, _HEADER = "_niftyReg.mat", "_header.mat"
REGISTRATION_ENDINGS = (*_SEG8, _NIFTY_REG, _HEADER)
_PREPARED = re.compile(r"(_ras)?(_1mm)?(_padded\d+)?$")  # what ROAST adds to a subject's name to name its model


def registration(folder: Path, stem: str) -> np.ndarray:
    """The affine for the run SUBJECT_TAG. Its mesh's coordinates are voxel indices times the voxel size."""
    options = folder / f"{stem}_roastOptions.mat"

    def option(name: str) -> np.ndarray:
        return variable(options, "opt", name, required=False) if options.is_file() else np.empty(0)

    def is_set(name: str) -> bool:
        return any(option(name).ravel().tolist())

    if is_set("subjRasRSPD"):
        model = re.sub(r"\.nii(\.gz)?$", "", PureWindowsPath(str(option("subjRasRSPD").item())).name)
        names = [model + (_NIFTY_REG if is_set("multiaxial") else _SEG8[is_set("T2")])]
    else:
        prepared = "_ras" * is_set("isNonRAS") + "_1mm" * is_set("resamp")
        prepared += f"_padded{option('zeroPad').item():g}" if is_set("zeroPad") else ""
        says_how = bool(option("zeroPad").size)
        model = _model_by_name(folder, stem, prepared if says_how else None)
        names = [model + ending for ending in ([_SEG8[is_set("T2")]] if says_how else _SEG8)]
    found = [folder / name for name in names if (folder / name).is_file()]
    if len(found) > 1:
        raise InputError(f"both {names[0]} and {names[1]} could belong to it. Put its {options.name} beside it.")
    voxel_to_mni = option("mri2mni")  # only version 4 has it
    if not (found or voxel_to_mni.size):
        raise InputError(f"its MNI registration is missing. Put {names[0]} in the same folder.")
    image = variable(found[0], "image", "mat") if found else None
    size = _voxel_size(image, folder / f"{model}{_HEADER}", bool(voxel_to_mni.size), names[0])
    if not voxel_to_mni.size:
        voxel_to_mni = variable(found[0], "Affine") @ image
    return voxel_to_mni @ np.diag([*1 / size, 1])


def _model_by_name(folder: Path, stem: str, prepared: str | None) -> str:
    """Where no options name the model: the one whose subject's name starts the run's."""
    models = {file.name.removesuffix(ending) for ending in (*_SEG8, _HEADER) for file in folder.glob(f"*{ending}")}
    own = sorted(
        model
        for model in models
        if stem.startswith(f"{_PREPARED.sub('', model, 1)}_")
        and prepared in (None, model[len(_PREPARED.sub("", model, 1)) :])
    )
    if len(own) > 1:
        raise InputError(f"both the model {own[0]} and {own[1]} could be its own. Move the other's files away.")
    return own[0] if own else stem.rpartition("_")[0] + (prepared or "")


def _voxel_size(image: np.ndarray | None, header: Path, version_4: bool, missing: str) -> np.ndarray:
    if version_4 and image is not None:
        return np.diag(image)[:3]
    if header.is_file():
        pixdim = variable(header, "hdrInfo", "pixdim", required=False).ravel()
        return pixdim if pixdim.size else np.linalg.norm(variable(header, "hdrInfo", "v2w")[:3, :3], axis=0)
    if image is not None:
        return np.linalg.norm(image[:3, :3], axis=0)
    warnings.warn(f"{missing} is not beside this ROAST result, so its voxels are taken as 1 mm.", stacklevel=2)
    return np.ones(3)
