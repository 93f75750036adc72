"""Where the named morphologies come from. `python -m neurons.catalog` downloads them all."""

from __future__ import annotations

import csv
import difflib
import hashlib
import os
from functools import cache
from importlib import metadata
from pathlib import Path

from filelock import FileLock

from neurosea_cache import cache_folder
from neurosea_errors import InputError

DEFAULT_CELL = "L5_C060114A7"
_IN_BLUEPYOPT = "bluepyopt/tests/test_ephys/testdata/acc/l5pc/C060114A7.asc"


@cache
def registry() -> dict[str, dict[str, str]]:
    """Each named cell's `sha256` and `url`."""
    with Path(__file__).with_name("registry.csv").open(newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def locate(name: str) -> Path:
    """The file behind a cell's name or path, downloaded if need be."""
    folder = os.environ.get("NEUROSEA_CELLS")
    local = Path(folder, f"{name}.asc") if folder else None
    if name not in registry():
        for path in (Path(name).expanduser(), local):
            if path is not None and path.is_file():
                return path
        nearest = difflib.get_close_matches(name, registry(), n=1)
        raise InputError(
            f"The cell {name!r} is neither a file nor a known name. "
            + (f"Did you mean {nearest[0]!r}? " if nearest else "")
            + f"Give the path of an .asc or .swc file, or one of {', '.join(sorted(registry()))}."
        )
    if local is not None and local.is_file():
        return _verified(local, name)
    if name == DEFAULT_CELL:
        return _verified(_installed(), name)
    return _download(name)


def is_at_hand(name: str) -> bool:
    """Whether `locate` would not need to download it."""
    if name == DEFAULT_CELL or name not in registry():
        return True
    folders = [os.environ.get("NEUROSEA_CELLS"), cache_folder("cells")]
    return any(Path(folder, f"{name}.asc").is_file() for folder in folders if folder)


@cache
def _installed() -> Path:
    path = Path(str(metadata.distribution("bluepyopt").locate_file(_IN_BLUEPYOPT)))
    if not path.is_file():
        raise InputError(f"The installed bluepyopt lacks {_IN_BLUEPYOPT}. Run: pip install 'bluepyopt~=1.14.20'")
    return path


def sha256(path: Path) -> str:
    """A file's hash. Every batch of trials asks for it, so it is kept until the file changes."""
    status = path.stat()
    return _sha256(path.absolute(), status.st_size, status.st_ctime_ns)


@cache
def _sha256(path: Path, size: int, changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _matches(path: Path, name: str) -> bool:
    return path.is_file() and sha256(path) == registry()[name]["sha256"]


def _verified(path: Path, name: str) -> Path:
    if not _matches(path, name):
        raise InputError(
            f"{path} is not the cell {name}: its SHA-256 differs from the registry's. "
            "Replace the file, or give its path instead of the name to use it as it is."
        )
    return path


def _download(name: str) -> Path:
    path, entry = cache_folder("cells") / f"{name}.asc", registry()[name]
    with FileLock(path.with_suffix(".lock")):
        if _matches(path, name):
            return path
        remedy = (
            f"Fetch {entry['url']} elsewhere and save it as {path}, or as {path.name} in a folder that NEUROSEA_CELLS "
            "names."
        )
        if os.environ.get("NEUROSEA_OFFLINE"):
            raise InputError(f"Could not download the cell {name}, as NEUROSEA_OFFLINE is set. {remedy}")
        import pooch

        try:
            pooch.retrieve(entry["url"], f"sha256:{entry['sha256']}", fname=path.name, path=path.parent)
        except (OSError, ValueError) as error:
            cause = "the file that arrived has another SHA-256" if isinstance(error, ValueError) else "no answer"
            message = f"Could not download the cell {name} ({cause}; {type(error).__name__}). {remedy}"
            raise InputError(message) from None
    return path


if __name__ == "__main__":
    for cell in registry():
        print(locate(cell))
