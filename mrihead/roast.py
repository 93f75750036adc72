"""Lead fields of ROAST 3 and 4."""

from __future__ import annotations

import warnings
from os.path import commonprefix
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from mrihead.leadfield import LeadField
from mrihead.meshes import SOMA_DEPTH, node_weights, pial_surface
from mrihead.mni152 import FRAME, standard_electrodes

SUFFIX = "_roastResult.mat"
REFERENCE = "Iz"
# The file does not say which of these orders its columns have.
ORDERS = {
    "3": "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz F1 F2 FC1 FC2 C1 C2 CP1 CP2 P1 P2 AF3 AF4 FC3 FC4 "
    "CP3 CP4 PO3 PO4 F5 F6 FC5 FC6 C5 C6 CP5 CP6 P5 P6 AF7 AF8 FT7 FT8 TP7 TP8 PO7 PO8 F9 F10 FT9 FT10 P9 P10 PO9 PO10 "
    "O9 O10 Fpz AFz FCz CPz POz Oz",
    "4": "Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F9 F7 F5 F3 F1 Fz F2 F4 F6 F8 F10 FT9 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 "
    "FT8 FT10 "
    "T7 C5 C3 C1 Cz C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P9 P7 P5 P3 P1 Pz P2 P4 P6 P8 P10 PO9 PO7 PO3 POz "
    "PO4 PO8 PO10 O1 Oz O2 O9 O10",
}
_ALIASES = {"O9": "I1", "O10": "I2"}
_COLUMNS = 71
_SKIN = 5
_MOST_NAN = 0.01  # of the brain's nodes


def read_roast(file: h5py.File, path: Path) -> LeadField:
    """`path` is the *_roastResult.mat; the mesh and the MNI registration lie beside it."""
    data = file["A_all"]
    if not path.name.endswith(SUFFIX):
        raise ValueError(f"its mesh is found by its name, which must end in {SUFFIX}. Rename it as ROAST named it.")
    stem = path.name.removesuffix(SUFFIX)
    mesh = path.with_name(f"{stem}.mat")
    if not mesh.is_file():
        raise ValueError(f"its mesh {mesh.name} is missing. Put it in the same folder.")
    nodes, elements = _variable(mesh, "node")[:, :3].astype(float), _variable(mesh, "elem").astype(np.int64)
    if data.shape != (_COLUMNS, 3, len(nodes)):
        raise ValueError(
            f"A_all has the shape {data.shape}, not ({_COLUMNS}, 3, {len(nodes)}). Use the mesh of the same run."
        )
    to_mni = _registration(path, stem)
    nodes_mni = nodes @ to_mni[:3, :3].T + to_mni[:3, 3]
    left, _, right = np.linalg.svd(to_mni[:3, :3])
    corners, labels = elements[:, :4] - 1, elements[:, 4]
    if not (np.isin(labels, (1, 2)).any() and (labels == _SKIN).any()):
        raise ValueError(f"its mesh {mesh.name} lacks brain (1, 2) or skin (5). Use the whole mesh.")
    weights = node_weights(nodes, corners[np.isin(labels, (1, 2))])
    brain, scalp = np.flatnonzero(weights), np.unique(corners[labels == _SKIN])

    fields, on_scalp = np.zeros((len(brain), 3, _COLUMNS + 1), np.float32), np.empty((_COLUMNS, len(scalp)), np.float32)
    for k in range(_COLUMNS):
        column = data[k]
        if not np.nan_to_num(column).any():
            raise ValueError(f"this lead field is unfinished: its column {k + 1} is empty. Run ROAST again.")
        fields[..., k] = (left @ right @ column[:, brain]).T
        on_scalp[k] = np.nan_to_num(np.linalg.norm(column[:, scalp], axis=0))
    if not (valid := np.isfinite(fields).all(axis=(1, 2))).all():
        count = f"{(~valid).sum()} of the brain's {len(brain)} nodes"
        if (~valid).mean() > _MOST_NAN:
            raise ValueError(f"it holds NaN at {count}: a solve failed. Run ROAST again.")
        warnings.warn(f"{path} holds NaN at {count}, which are left out.", stacklevel=2)
        fields, brain = fields[valid], brain[valid]
    # Every column also peaks under the reference; the median over the columns takes that away.
    common = np.median(on_scalp, axis=0)
    peaks = nodes_mni[scalp[np.r_[(on_scalp - common).argmax(axis=1), common.argmax()]]]
    lead = LeadField((*_order(peaks[:-1]), REFERENCE), FRAME, nodes_mni[brain], weights[brain], fields, peaks)
    in_brain = np.isin(labels, (1, 2))
    pia = pial_surface(nodes_mni, corners[in_brain], labels[in_brain] == 2)
    return lead.with_cortex(pia and pia.sunk(SOMA_DEPTH))


def _order(peaks: np.ndarray) -> list[str]:
    """The order of names under which each column peaks near its own electrode."""

    def directions(points: np.ndarray) -> np.ndarray:
        centred = points - points.mean(axis=0)
        return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9)

    sites = standard_electrodes("10-05", None)
    for order in ORDERS.values():
        expected = np.array([sites[_ALIASES.get(name, name)] for name in order.split()])
        if np.mean(np.sum(directions(expected) * directions(peaks), axis=1) > np.cos(np.radians(35))) > 0.85:
            return order.split()
    raise ValueError(
        "its columns peak on the scalp in neither ROAST 3's nor ROAST 4's order of electrodes. Check its MNI "
        "registration."
    )


def _registration(path: Path, stem: str) -> np.ndarray:
    """The affine from the mesh's coordinates, which are voxel indices times the voxel size, to MNI."""

    def beside(suffix: str) -> Path | None:
        """Of several subjects' files, the one whose name is most like ours."""
        found = sorted(path.parent.glob(f"*{suffix}"), key=lambda file: -len(commonprefix([file.name, stem])))
        if len(found) > 1 and len(commonprefix([found[0].name, stem])) == len(commonprefix([found[1].name, stem])):
            raise ValueError(f"both {found[0].name} and {found[1].name} could belong to it. Move one away.")
        return found[0] if found else None

    options, seg8, header = path.with_name(f"{stem}_roastOptions.mat"), beside("_seg8.mat"), beside("_header.mat")
    voxel_to_mni = _variable(options, "opt", "mri2mni", required=False) if options.is_file() else np.empty(0)
    if seg8:
        image = _variable(seg8, "image", "mat")
        size = np.linalg.norm(image[:3, :3], axis=0)
        voxel_to_mni = voxel_to_mni if voxel_to_mni.size else _variable(seg8, "Affine") @ image
    elif voxel_to_mni.size and header:
        size = np.linalg.norm(_variable(header, "hdrInfo", "v2w")[:3, :3], axis=0)
    elif voxel_to_mni.size:
        size = np.ones(3)
        warnings.warn(
            f"No *_header.mat or *_seg8.mat lies beside {path}, so its voxels are taken as 1 mm.", stacklevel=2
        )
    else:
        raise ValueError("its MNI registration is missing. Put the subject's *_seg8.mat in the same folder.")
    return voxel_to_mni @ np.diag([*1 / size, 1])


def _variable(path: Path, name: str, *members: str, required: bool = True) -> np.ndarray:
    """An array from a MATLAB file of any version; of an array of structs, the first's member."""
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                stored = file["/".join([name, *members])]
                return (file[stored[()].flat[0]] if stored.dtype == object else stored)[()].T
        value: Any = loadmat(path, variable_names=[name], squeeze_me=True, struct_as_record=False)[name]
        for member in members:
            value = getattr(np.ravel(value)[0], member)
        return np.atleast_2d(value)
    except (KeyError, AttributeError):
        if not required:
            return np.empty(0)
        raise ValueError(f"{path.name} has no {'.'.join([name, *members])}. Use the file that ROAST wrote.") from None
    except (MatReadError, OSError, ValueError) as error:
        raise ValueError(f"{path.name} is not readable ({error}). Copy it again.") from None
