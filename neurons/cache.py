"""The per-user cache. Entries are named by the hash of what made them, and a damaged one is rebuilt."""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Callable, Iterable

import numpy as np
from filelock import FileLock

from neurosea_cache import cache_folder


def digest(parts: Iterable[bytes | str]) -> str:
    """A short hash of several parts."""
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return total.hexdigest()[:24]


def cached_arrays(kind: str, key: str, build: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Load an entry, or build it while other processes wait for it."""
    path = cache_folder(kind) / f"{key}.npz"
    with FileLock(path.with_suffix(".lock")):
        try:
            with path.open("rb") as file, np.load(file) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
            pass  # missing, or damaged: the archive holds a checksum of each array
        arrays = build()
        partial = path.with_suffix(".part.npz")
        np.savez(partial, **arrays)  # type: ignore[arg-type]
        partial.replace(path)
        return arrays
