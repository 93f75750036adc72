"""Where solved heads are kept."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

METHOD = "4"  # part of each entry's name: raise it when the solver's results or the built-in head change


def save(path: Path, **arrays: np.ndarray) -> None:
    if not _are_finite(arrays):
        raise RuntimeError("The head's solve gave numbers that are not finite. Check its labels and conductivities.")
    partial = path.with_suffix(f".{os.getpid()}.npz")
    np.savez(partial, **arrays)  # type: ignore[arg-type]
    partial.replace(path)


def load(path: Path) -> dict[str, np.ndarray]:
    """What `save` wrote; nothing if it is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            arrays = dict(saved)
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        return {}
    return arrays if _are_finite(arrays) else {}


def _are_finite(arrays: Mapping[str, np.ndarray]) -> bool:
    return all(np.isfinite(each).all() for each in map(np.asarray, arrays.values()) if each.dtype.kind == "f")
