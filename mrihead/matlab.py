"""Variables of MATLAB files, of any version."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from neurosea_errors import InputError


def variable(path: Path, name: str, *members: str, required: bool = True) -> np.ndarray:
    """An array from a MATLAB file of any version; of an array of structs, the first's member. Text is one str."""
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                stored = file["/".join([name, *members])]
                stored = file[stored[()].flat[0]] if stored.dtype == object else stored
                if stored.attrs.get("MATLAB_empty"):
                    return np.empty(0)
                if stored.attrs.get("MATLAB_class") in (b"char", "char"):
                    return np.array([["".join(map(chr, stored[()].ravel()))]])
                return stored[()].T
        value: Any = loadmat(path, variable_names=[name], squeeze_me=True, struct_as_record=False)[name]
        for member in members:
            value = getattr(np.ravel(value)[0], member)
        return np.atleast_2d(value)
    except (KeyError, AttributeError):
        if not required:
            return np.empty(0)
        raise InputError(f"{path.name} has no {'.'.join([name, *members])}. Use the file that ROAST wrote.") from None
    except (MatReadError, OSError, ValueError) as error:
        raise InputError(f"{path.name} is not readable ({error}). Copy it again.") from None
