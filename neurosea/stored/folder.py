"""A run's folder: one writer at a time, and nothing overwritten unasked."""

import hashlib
import json
import platform
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from neurosea.files.writing import write_text
from neurosea.hidden_packages import source_hash
from neurosea.notes import note
from neurosea.stored.earlier_releases import comparable_settings
from neurosea.stored.storage import FORMAT_VERSION, read_record
from neurosea.workers import TaskStore
from neurosea_errors import InputError

# Files that each command writes, and that a user's own folder may well hold.
_EVERYDAY_NAMES = {
    "field": ("field.csv", "summary.csv", "heads.csv", "group.csv"),
    "direction": ("thresholds.csv",),
    "activate": ("activation.csv", "cortex.csv"),
    "design": ("currents.csv", "heads.csv", "group.csv", "scenarios.csv"),
    "compare": ("comparison.csv", "heads.csv", "group.csv"),
    "head": ("tissues.nii.gz", "sites.csv", "landmarks.csv", "surfaces", "head.json"),
}
_PACKAGES = ("neurosea", "neuron", "numpy", "scipy", "numba", "clarabel", "cvxpy")


@dataclass
class RunFolder:
    """A folder that this process holds."""

    path: Path
    record: dict[str, Any]

    @property
    def tasks(self) -> TaskStore:
        """Finished tasks, which are kept until a run in this folder is complete."""
        settings = {name: value for name, value in self.record["settings"].items() if name != "given"}
        inputs = sorted(each["sha256"] + each["file"] for each in self.record["inputs"])
        words = json.dumps([self.record["command"], settings, inputs, self.record["versions"]], sort_keys=True)
        return TaskStore(self.path / ".work", hashlib.sha256(words.encode()).hexdigest()[:12])

    def note(self, **entries: object) -> None:
        """Add to run.json."""
        self.record |= entries
        write_text(self.path / "run.json", json.dumps(self.record, indent=2, ensure_ascii=False) + "\n")

    def finish(self) -> None:
        self.note(status="complete")
        shutil.rmtree(self.tasks.folder, ignore_errors=True)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a folder. The system frees the lock when the process ends, however it ends."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing to {path}. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {path} ({error.strerror}). Choose another --out.") from None
    with lock:
        yield


@contextmanager
def open_run(
    path: Path, command: str, settings: dict[str, Any], inputs: list[dict[str, str]], overwrite: bool
) -> Iterator[RunFolder]:
    """Start a run in a folder, or resume the same one. `inputs` are those of `fingerprints`."""
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "settings": json.loads(json.dumps(settings)),
        "seed": settings.get("seed"),
        "inputs": inputs,
        "versions": versions(),
    }
    with locked(path):
        folder, old = RunFolder(path, record), _previous(path, overwrite)
        change = _difference(old, record) if old else None
        if change and not overwrite:
            raise InputError(
                f"{path} holds a run with other settings ({change}). Choose another --out, or add --overwrite."
            )
        for name in (*_EVERYDAY_NAMES.get(command, ["results.csv"]), "report.html"):
            if (path / name).exists() and not (old or overwrite):
                raise InputError(
                    f"{path / name} exists and is not from a run. Choose another --out, or add --overwrite."
                )
        if old.get("status") == "running" and not change and not folder.tasks.has_tasks():
            _note_other_versions(old, record)
        outputs = old.get("outputs", [])
        record |= {"outputs": outputs, "status": "running"}
        # An earlier run stays whole, with its tasks, until this one has results to write in its place.
        if not old:
            folder.note()
        try:
            yield folder
        except InputError:
            if not old and not folder.tasks.has_tasks():  # so that the corrected command needs no --overwrite
                (path / "run.json").unlink(missing_ok=True)
            raise
        read = {each["sha256"] for each in inputs}
        for name in set(outputs) - set(folder.record["outputs"]):
            stale = (path / name).resolve()
            if stale.is_relative_to(path.resolve()) and stale.is_file() and file_hash(stale) not in read:
                stale.unlink()
        folder.finish()


def versions() -> dict[str, str]:
    """Those of what a result depends on."""
    return {"python": platform.python_version(), **_package_versions(), "source": source_hash()}


@cache
def _package_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _PACKAGES}


def _note_other_versions(old: dict[str, Any], new: dict[str, Any]) -> None:
    if changed := [name for name, version in new["versions"].items() if old.get("versions", {}).get(name) != version]:
        note(f"The stopped run had another version of {', '.join(changed)}, so its tasks are done again.")


def fingerprints(files: Iterable[Path]) -> list[dict[str, str]]:
    return [{"file": file.name, "sha256": file_hash(file)} for file in dict.fromkeys(files)]


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _previous(path: Path, overwrite: bool) -> dict[str, Any]:
    try:
        return read_record(path) if (path / "run.json").exists() else {}
    except InputError:
        if overwrite:
            return {}
        raise


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """The first setting that differs, in words."""

    def flat(value: object, name: str) -> dict[str, Any]:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value, 1))
        if not isinstance(value, dict):
            return {name: value}
        return {k: v for key, item in value.items() for k, v in flat(item, f"{name}.{key}".lstrip(".")).items()}

    # An earlier release may have recorded more. Giving a default is the same as leaving it out.
    compared = [key for key in new["settings"] if key != "given"]

    def as_flat(record: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
        inputs = sorted(record.get("inputs", []), key=lambda each: each["file"])
        return flat(
            {"command": record.get("command"), **{key: settings.get(key) for key in compared}, "inputs": inputs}, ""
        )

    before = as_flat(old, comparable_settings(old.get("settings", {}), new["settings"]))
    after = as_flat(new, new["settings"])
    for key in after | before:
        if before.get(key) != after.get(key):
            return f"{key} was {before.get(key)} and is now {after.get(key)}"
    return None
