"""The cache of solved heads: .npz files of named arrays, in one folder for each head.

A damaged file counts as missing, and is computed again. Past a size limit, the least recently used files are removed.
"""

from __future__ import annotations

import os
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from neurosea_common.cache import cache_folder
from neurosea_common.errors import InputError

METHOD = "6"  # part of each entry's name: raise it when the solver's results or the built-in head change
_DEFAULT_LIMIT = 20.0  # GB
_SOLVED_HEAD = "[0-9a-f]" * 24  # its folder's name. A cache beside the user's own folder "heads" must spare theirs.


def save(path: Path, **arrays: np.ndarray) -> None:
    """Write arrays under a temporary name and then rename the file, so that no reader sees a part of it."""
    if not _are_finite(arrays):
        raise RuntimeError("The head's solve gave numbers that are not finite. Check its labels and conductivities.")
    partial = path.with_suffix(f".{os.getpid()}.npz")
    np.savez(partial, **arrays)  # type: ignore[arg-type]
    partial.replace(path)


def load(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays that `save` wrote and mark the file as used; an empty dict if it is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            arrays = dict(saved)
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        return {}
    with suppress(OSError):  # a cache that is only read need not be trimmed
        os.utime(path)
    return arrays if _are_finite(arrays) else {}


def size_limit() -> float:
    """Return the cache's limit in bytes, which `NEUROSEA_CACHE_GB` sets."""
    text = os.environ.get("NEUROSEA_CACHE_GB") or str(_DEFAULT_LIMIT)
    with suppress(ValueError):
        if float(text) >= 0:
            return 1e9 * float(text)
    raise InputError(f"NEUROSEA_CACHE_GB is {text!r}; give a number of GB, such as 50, or unset it.")


def trim(limit: float) -> None:
    """Remove solved files, the least recently used first, until the rest fit in `limit` bytes.

    The files of a head whose folder is locked are spared, since it is being solved.
    """
    files = []
    for path in cache_folder("heads").glob(f"{_SOLVED_HEAD}/*.npz"):
        with suppress(FileNotFoundError):  # another process was first
            status = path.stat()
            files.append((status.st_mtime_ns, status.st_size, path))
    size = before = sum(file_size for _, file_size, _ in files)
    for _, file_size, path in sorted(files):
        if size <= limit:
            break
        with suppress(Timeout), FileLock(path.with_name("lock"), timeout=0):
            path.unlink(missing_ok=True)
            size -= file_size
    if size < before:
        warnings.warn(
            f"The cache of solved heads is at its limit of {limit / 1e9:g} GB, so what was least recently used is "
            "removed. It is solved again when it is needed. NEUROSEA_CACHE_GB sets the limit.",
            stacklevel=2,
        )


def _are_finite(arrays: Mapping[str, np.ndarray]) -> bool:
    return all(np.isfinite(array).all() for array in map(np.asarray, arrays.values()) if array.dtype.kind == "f")
