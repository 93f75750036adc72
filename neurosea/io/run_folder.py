"""A run's folder: one writer at a time, which replaces only what a run wrote.

`open_run` locks the folder, checks that the run may start or resume there, and yields a `RunFolder`. The status in
run.json goes from "running" through "drawing", once the tables are stored, to "complete".

New files are first written into the work folder. They take their places together, once it is clear that none of those
is taken by a file of the user's. `ownership.py` says whose each file is.
"""

import hashlib
import json
import os
import platform
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from neurosea.installation import VERSION, source_hash
from neurosea.io.ownership import (
    RECORD,
    UNKNOWN_HASH,
    FileState,
    Fingerprint,
    Ledger,
    file_hash,
    record_state,
    sealed,
    some_of,
)
from neurosea.io.run_files import FORMAT_VERSION, HEAD_RECORD, comparable_inputs, comparable_settings, read_record
from neurosea.io.writing import atomically
from neurosea.notes import note
from neurosea.request import Record
from neurosea.workers import TaskStore
from neurosea_common.errors import InputError
from neurosea_common.progress import with_progress

_LOCK = ".lock"  # the empty file that the writing process holds
_WORK = ".work"  # the folder for finished tasks and new files
_EARLIER = "earlier_run"  # the folder for an earlier release's files
# What runs put into the work folder: tasks, whole or not, and folders of new files. Each name has 12 digits of a hash.
_IN_WORK = re.compile(r"(\.part-\w+-)?\d+-\d+\.[0-9a-f]{12}\.npz|new-files\.[0-9a-f]{12}")
_PACKAGES = ("neuron", "numpy", "scipy", "numba", "clarabel", "cvxpy")  # whose versions run.json records


@dataclass(frozen=True)
class FolderUse:
    """What a run will do with files. Names are relative to its folder.

    Attributes:
        reads: the files that it reads. None if only their fingerprints are known.
        writes: names that it is sure to write, so that it can be refused before any work. They need not be all.
        keeps: names of its results that are in the folder already, as its inputs, and stay as they are.
        updates: names of files that it reads and writes again with what they held. Any edited one is set aside first.
        advice: what else the user can do about a file that they have edited.
    """

    reads: Sequence[Path] | None = None
    writes: Sequence[str] = ()
    keeps: Sequence[str] = ()
    updates: Sequence[str] = ()
    advice: str = ""


@dataclass
class RunFolder:
    """A folder that this process holds, and the record that its run.json is to have."""

    path: Path
    record: Record
    use: FolderUse

    @property
    def tasks(self) -> TaskStore:
        """The store of finished tasks, which are kept until a run in this folder is complete.

        Its key is a hash of the command, the settings, the inputs and the versions, so only the same run resumes them.
        """
        settings = {name: value for name, value in self.record["settings"].items() if name != "given"}
        inputs = sorted(each["sha256"] + each["file"] for each in self.record["inputs"])
        words = json.dumps([self.record["command"], settings, inputs, self.record["versions"]], sort_keys=True)
        return TaskStore(self.path / _WORK, hashlib.sha256(words.encode()).hexdigest()[:12])

    def ledger(self) -> Ledger:
        """Return a ledger of the folder's files, from run.json as it is on the disk now."""
        if self.use.reads is None:
            return Ledger(self.path, _record_in(self.path), fingerprints=self.record.get("inputs", []))
        return Ledger(self.path, _record_in(self.path), self.use.reads)

    def check_replaceable(self, names: Iterable[str]) -> None:
        """Raise InputError if writing one of these would replace a file of the user's."""
        spared = (*self.use.keeps, *self.use.updates)
        self.ledger().check_replaceable([name for name in names if name not in spared], self.use.advice)

    def update_record(self, **entries: object) -> None:
        """Add entries to the record, and write run.json. One that may have been edited is first copied aside."""
        if record_state(self.path, _record_in(self.path)) in (FileState.UNHASHED, FileState.EDITED):
            self._set_aside([])
        self.record |= entries
        with atomically(self.path / RECORD) as partial:
            partial.write_bytes(sealed(self.record))

    @contextmanager
    def new_files(self) -> Iterator[Path]:
        """An empty folder to write files into, for `replace_files` or `add_files`. It is removed afterwards."""
        staging = self.path / _WORK / f"new-files.{secrets.token_hex(6)}"
        staging.mkdir(parents=True)
        try:
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)
            with suppress(OSError):  # unless it has tasks
                staging.parent.rmdir()

    def replace_files(self, staging: Path, names: Sequence[str]) -> None:
        """Put new files in the place of all those of the folder's last run."""
        self._move_in(staging, names, [name for name in self.ledger().names if name not in names])

    def add_files(self, staging: Path, names: Sequence[str]) -> None:
        """Put new files beside those of the folder's run, or in the place of those with the same names."""
        self._move_in(staging, names, [])

    def _move_in(self, staging: Path, names: Sequence[str], stale: Sequence[str]) -> None:
        """Move the named files into the folder in their order, and remove the `stale` ones that are the run's own."""
        ledger = self.ledger()
        new_hashes = {name: file_hash(staging / name) for name in names if name not in self.use.keeps}
        states = {name: ledger.state(name) for name in (*new_hashes, *stale)}
        for name in names:
            is_users = states.get(name) in (FileState.EDITED, FileState.INPUT)
            if is_users and file_hash(self.path / name) == new_hashes[name]:  # there is nothing to replace
                del new_hashes[name]
        self.check_replaceable(new_hashes)

        # These hashes are read first, as only the time of run.json shows which files without one were edited.
        old_hashes = {name: digest for name in ledger.names if (digest := self._hash_to_keep(ledger, name))}
        unhashed = [name for name, state in states.items() if state is FileState.UNHASHED]
        updated = [name for name in new_hashes if states[name] in (FileState.EDITED, FileState.FOREIGN)]
        if unhashed or updated:
            self._set_aside(unhashed, updated)
        if edited := [name for name in stale if states[name] is FileState.EDITED]:
            note(f"These files of the run that is replaced have changed since, and so they stay: {some_of(edited)}.")
        removed = [name for name in stale if states[name] is FileState.AS_WRITTEN]
        if HEAD_RECORD in new_hashes:  # a head must not open while its files are those of two runs
            removed.insert(0, HEAD_RECORD)
        outputs = list(dict.fromkeys([*(name for name in ledger.names if name not in stale), *new_hashes]))

        # While the files move, run.json knows the old and the new ones, in case the run is killed in between.
        listed_meanwhile = list(dict.fromkeys([*outputs, *removed]))
        self.update_record(outputs=listed_meanwhile, hashes=old_hashes, pending_hashes=new_hashes)
        for name in removed:
            (self.path / name).unlink(missing_ok=True)
        for name in new_hashes:
            _move(staging / name, self.path / name)
        del self.record["pending_hashes"]
        hashes = {name: digest for name, digest in (old_hashes | new_hashes).items() if name in outputs}
        self.update_record(outputs=outputs, hashes=hashes)

    def _hash_to_keep(self, ledger: Ledger, name: str) -> str | None:
        """Return the hash that run.json is to keep for a file of the last run, or None if it has none.

        An earlier release's file that was edited, or is now an input, gets `UNKNOWN_HASH`, which marks it as the
        user's.
        """
        if recorded := ledger.hash_of(name):
            return recorded
        return UNKNOWN_HASH if ledger.state(name) in (FileState.EDITED, FileState.INPUT) else None

    def _set_aside(self, unhashed: Sequence[str], updated: Sequence[str] = ()) -> None:
        """Move files into a new folder, with a copy of run.json: those that may be edited, and edited `updates`."""
        choices = (self.path / (f"{_EARLIER}_{number}" if number > 1 else _EARLIER) for number in count(1))
        aside = next(path for path in choices if not os.path.lexists(path))
        aside.mkdir()
        shutil.copy2(self.path / RECORD, aside)
        for name in (*unhashed, *updated):
            _move(self.path / name, aside / name)
        with atomically(self.path / RECORD) as partial:  # with a checksum, as its copy is safe now
            partial.write_bytes(sealed(_record_in(self.path)))
        if updated:
            note(f"{some_of(updated)} is written again, with your edits in it. Your own version is kept in {aside}.")
        if unhashed or not updated:
            note(
                f"No hash shows whether you have edited {some_of([*unhashed, RECORD])}, which this run replaces. They "
                f"are kept in {aside}: look there for any edits of yours before you delete it."
            )

    def finish(self) -> None:
        """Mark the run as complete, and remove the tasks."""
        self.update_record(status="complete")
        work = self.path / _WORK
        for path in work.glob("*"):
            if _IN_WORK.fullmatch(path.name) and path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            elif _IN_WORK.fullmatch(path.name):
                path.unlink()
        with suppress(OSError):  # unless the user has put something there
            work.rmdir()


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)


def _record_in(path: Path) -> Record:
    """A folder's run.json, or {} if it has none."""
    return read_record(path) if os.path.lexists(path / RECORD) else {}


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a folder. The system frees the lock when the process ends, however it ends."""
    lock_file, work = path / _LOCK, path / _WORK
    if lock_file.is_symlink() or (lock_file.exists() and (lock_file.is_dir() or lock_file.stat().st_size)):
        raise InputError(f"{lock_file} is not from a run, which needs that name. Rename it, or choose another --out.")
    if work.is_symlink() or work.is_file():
        raise InputError(f"{work} is not from a run, which needs that name. Rename it, or choose another --out.")
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(lock_file).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing to {path}. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {path} ({error.strerror}). Choose another --out.") from None
    with lock:
        yield


@contextmanager
def open_finished_run(path: Path) -> Iterator[RunFolder]:
    """Hold the folder of a run that is to get further files."""
    read_record(path)  # so that a wrong path is refused, and not made
    with locked(path):
        yield RunFolder(path, read_record(path), FolderUse(reads=()))


@contextmanager
def open_run(
    path: Path, command: str, settings: Record, inputs: list[Fingerprint], overwrite: bool, use: FolderUse
) -> Iterator[RunFolder]:
    """Start a run in a folder, or resume the same one.

    Raises:
        InputError: the folder holds another run and `overwrite` is false, or a file of the user's is in the way.
    """
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "settings": json.loads(json.dumps(settings)),
        "seed": settings.get("seed"),
        "inputs": inputs,
        "versions": versions(),
        "status": "running",
    }
    folder = RunFolder(path, record, use)
    if os.path.isdir(path) and not os.path.exists(path / _LOCK):  # so that a refusal leaves not even a lock there
        _check_may_start(folder, overwrite)
    with locked(path):
        old = _check_may_start(folder, overwrite)
        is_same_run = bool(old) and not _difference(old, record)
        if is_same_run and old.get("status") == "running" and not folder.tasks.has_tasks():
            _note_other_versions(old, record)
        if is_same_run and "seconds" in old:  # for results that are only saved again
            record["seconds"] = old["seconds"]
        # An earlier run stays whole, with its tasks, until this one has results to write in its place.
        if not old:
            folder.update_record(outputs=[], hashes={})
        try:
            yield folder
        except InputError:
            if not old and not folder.record["outputs"] and not folder.tasks.has_tasks():
                (path / RECORD).unlink(missing_ok=True)  # so that the corrected command needs no --overwrite
            raise
        folder.finish()


def _check_may_start(folder: RunFolder, overwrite: bool) -> Record:
    """Refuse whatever can be known to go wrong before the work. Returns the record of the folder's last run."""
    path, old, ledger = folder.path, _record_in(folder.path), folder.ledger()
    if record_state(path, old) is FileState.EDITED:
        raise InputError(
            f"{path / RECORD} has changed since a run wrote it, so it no longer shows which files are that run's. Undo "
            "the change, or choose another --out."
        )
    head_files = ledger.names if old.get("kind") == "head" else [HEAD_RECORD]
    if folder.record["command"] != "head" and any(ledger.state(name) is FileState.INPUT for name in head_files):
        raise InputError(f"{path} holds the head that this run reads, which it would replace. Choose another --out.")
    change = _difference(old, folder.record) if old else None
    is_repeated = change is None and folder.use.reads is not None
    folder.check_replaceable([*folder.use.writes, *(ledger.names if is_repeated else ())])
    if change and not overwrite:
        raise InputError(
            f"{path} holds a run with other settings ({change}). Choose another --out, or add --overwrite."
        )
    unhashed = [name for name in folder.use.writes if name not in folder.use.keeps]
    unhashed = [name for name in unhashed if ledger.state(name) is FileState.UNHASHED]
    if old.get("kind") == "head" and unhashed and not overwrite:  # the manual asks users to edit a head's files
        raise InputError(
            f"{path} holds a head of an earlier release, so nothing shows whether you have mended it. To replace it "
            f"and keep its files in {path / _EARLIER}, add --overwrite. {folder.use.advice}".strip()
        )
    return old


def versions() -> dict[str, str]:
    """Return the versions of Python, neurosea and its main libraries, and a hash of neurosea's source."""
    return {"python": platform.python_version(), "neurosea": VERSION, **_package_versions(), "source": source_hash()}


@cache
def _package_versions() -> dict[str, str]:
    found = {}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # as NEURON on Windows
            found[name] = metadata.version(name)
    return found


def _note_other_versions(old: Record, new: Record) -> None:
    if changed := [name for name, version in new["versions"].items() if old.get("versions", {}).get(name) != version]:
        note(f"The stopped run had another version of {', '.join(changed)}, so its tasks are done again.")


def fingerprints(files: Iterable[Path], progress: bool) -> list[Fingerprint]:
    """Return each file's name and SHA-256. It shows progress, since a large group's files take a while."""
    distinct = with_progress(list(dict.fromkeys(files)), "reading the inputs", "file", progress, delay=2)
    return [{"file": file.name, "sha256": file_hash(file)} for file in distinct]


def _flattened(value: object, name: str) -> dict[str, object]:
    """Return nested settings by dotted names, such as "cases.1.name". A list of dicts is numbered from 1."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        return {name: value}
    flat: dict[str, object] = {}
    for key, item in value.items():
        flat |= _flattened(item, f"{name}.{key}".lstrip("."))
    return flat


def _difference(old: Record, new: Record) -> str | None:
    """Return in words the first setting or input in which two records differ; None if they are of the same run."""
    # An earlier release may have recorded more. Giving a default is the same as leaving it out.
    compared = [key for key in new["settings"] if key != "given"]

    def as_flat(command: str, settings: Record, inputs: list[Fingerprint]) -> dict[str, object]:
        inputs = sorted(inputs, key=lambda each: each["file"])
        return _flattened({"command": command, **{key: settings.get(key) for key in compared}, "inputs": inputs}, "")

    old_inputs = old.get("inputs", [])
    before = as_flat(old["command"], comparable_settings(old["settings"], new["settings"]), old_inputs)
    after = as_flat(new["command"], new["settings"], comparable_inputs(old_inputs, new["inputs"]))
    for key in after | before:
        if before.get(key) != after.get(key):
            return f"{key} was {before.get(key)} and is now {after.get(key)}"
    return None
