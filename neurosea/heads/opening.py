"""From names and files to heads: one with `open_head`, or several people's as a `Group`.

A run records the hashes of the files that a head is opened from, and a change in any of them makes it another head.
In a group, slow work is a task for each person, and errors and notes say whose head they are about.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from neurosea.electrodes.cap import Electrodes, canonical, pad_of
from neurosea.electrodes.cap_files import sidecars_of
from neurosea.heads.head import Head, HeadFiles
from neurosea.notes import LEFT_OUT, doubts_first, held_back, note
from neurosea.settings import MAX_HEADS, File, HeadSettings, Vector, at_most, one_of, split_mask, suggestion
from neurosea.workers import Outcome, Workers
from neurosea_common.cache import change_stamp
from neurosea_common.errors import InputError
from neurosea_common.progress import with_progress

BUILT_IN = ("sphere", "mni152")
T = TypeVar("T")
DEFAULT_CAP = "10-10"  # of several heads, which would each have a default of their own
_BRIEF = 2.0  # s for which a check of the heads shows no progress


def open_head(
    head: File = "sphere",
    *,
    cap: File | Electrodes | Mapping[str, Vector] | None = None,
    disc_radius: float | None = None,
    size: float | str | None = None,
    radii: Sequence[float] | None = None,
    conductivities: Sequence[float] | None = None,
    tissues: File | None = None,
    surfaces: File | None = None,
    voxel: float | None = None,
    reach: float | None = None,
    preset: str | None = None,
    skull_factor: float | None = None,
    cap_shift: Sequence[tuple[int, float]] | None = None,
    using: Sequence[str] | None = None,
) -> Head:
    """A head with its cap. A segmentation is solved when it is first needed, and then cached.

    Args:
        head: "sphere", "mni152", a folder that `head` wrote, a NIfTI segmentation, SimNIBS's m2m folder, or a SimNIBS
            or ROAST lead field.
        cap: "grid21", "ring36", "10-20", "10-10", "10-05", a file, or positions in mm by name.
        disc_radius: of the electrodes, in mm.
        size: of every electrode instead, in mm: a disc's diameter, or a pad's sides such as "50x70".
        radii: the sphere's layers in mm, from the brain outward.
        conductivities: S/m of the sphere's layers, or of white, grey, CSF, bone and skin in a segmentation.
        tissues: a table label,conductivity_S_per_m that changes or adds to a segmentation's tissues.
        surfaces: a folder of GIFTI or FreeSurfer surfaces, for a segmentation or a lead field in a volume.
        voxel: the grid of a segmentation's solve, in mm (default 2).
        reach: in a segmentation, keep a named cap's sites within this many mm of Cz.
        preset: "default" for the HingePlace paper's text, or "published" for its authors' code.
        skull_factor: as for `Head.with_skull`.
        cap_shift: pairs of an axis and mm, each as for `Head.with_cap_shifted`.
        using: the names of the only sites that a design may use, as for `Head.using`.

    Returns:
        The head, which every job takes.
    """
    if isinstance(cap, Mapping) and not isinstance(cap, Electrodes):
        cap = Electrodes.of(tuple(cap), list(cap.values()), "")
    settings = HeadSettings(
        head=os.fspath(head),
        preset=preset,
        cap=os.fspath(cap) if isinstance(cap, os.PathLike) else cap,
        disc_radius=disc_radius,
        radii=None if radii is None else tuple(radii),
        conductivities=None if conductivities is None else tuple(conductivities),
        voxel=voxel,
        reach=reach,
        surfaces=None if surfaces is None else os.fspath(surfaces),
        size=None if size is None else str(pad_of(size)),
        tissues=None if tissues is None else os.fspath(tissues),
    )
    if people := _heads_in(head):
        raise InputError(
            f"{head} is a folder of heads, and one head is needed here. Give one of them, such as {people[0]}. A group "
            "is for `field`, `compare` and `design`."
        )
    files = tuple(file.absolute() for file in files_of(settings))
    opened_from = HeadFiles(files, stamps_of(files))
    # Each kind of head is imported when it is needed. Those from MRI need the extra `mri`, and are slow to import.
    if settings.head == "sphere":
        from neurosea.heads.sphere import open_sphere

        opened = open_sphere(settings)
    else:
        opened = open_mri_head(settings)
    for message in opened.notes:
        note(message)
    return _changed(replace(opened, _files=opened_from), skull_factor, cap_shift or (), using)


def _changed(
    head: Head, skull_factor: float | None, cap_shift: Sequence[tuple[int, float]], using: Sequence[str] | None
) -> Head:
    """Return the head with the changes that a program can also make after opening it."""
    if skull_factor is not None:
        head = head.with_skull(skull_factor)
    for axis, arc in cap_shift:
        one_of("The axis of a cap's shift", str(axis), ("0", "1", "2"))
        head = head.with_cap_shifted(axis, arc)
    if using is None:
        return head
    names = tuple(head.electrodes.names[index] for index in sorted(set(map(head.electrodes.index, using))))
    if len(names) < 2:
        raise InputError(f"--using names {len(names)} of the cap's sites; give at least two.")
    head = head.using(names)
    if head.names != names:
        raise InputError(f"{head.settings.head} is already solved for all its electrodes. Leave out --using.")
    return replace(head, _settings=replace(head.settings, using=names))


def open_mri_head(settings: HeadSettings) -> Head:
    """Return any head but the sphere. Its notes are left for the caller to show."""
    if settings.head != "mni152" and not Path(settings.head).exists():
        advice = suggestion(settings.head, ["sphere", "mni152"])
        if settings.head == "sphere":
            advice = "This needs an MRI head: use mni152, or a file."
        raise InputError(f"The head {settings.head!r} is no file and no known name. {advice}")
    if settings.head.lower().endswith(".msh"):
        raise InputError(
            f"{settings.head} is a Gmsh mesh, as SimNIBS makes them, and neurosea solves voxels. Give the m2m folder "
            "that holds it, or make a head of it with `neurosea head MESH --out DIR`."
        )
    from neurosea.heads.sampled import open_lead_field
    from neurosea.heads.voxel import open_segmentation

    if is_lead_field(settings.head):
        return open_lead_field(settings, stamps_of(files_of(settings)))
    return open_segmentation(settings, stamps_of(files_of(replace(settings, cap=None))))


def is_lead_field(head: str) -> bool:
    """Whether a head's name is that of a file that is solved already, and so takes no cap."""
    return not (head in BUILT_IN or Path(head).is_dir() or split_mask(head))


def as_head(head: Head | File) -> Head:
    """Return a head as it is, or open one with its defaults."""
    if not isinstance(head, Head | str | os.PathLike):
        raise InputError("This job takes one head. Several are for `field`, `compare` and `design`.")
    return head if isinstance(head, Head) else open_head(head)


def files_of(settings: HeadSettings) -> list[Path]:
    """Return the files that the settings name, those in the folders that they name, and those that go with either."""
    named = [Path(name) for name in (settings.head, settings.cap, settings.tissues) if _is_path(name)]  # type: ignore[arg-type]
    files = [*named, *(sidecar for path in named for sidecar in sidecars_of(path))]
    if settings.head == "mni152" or (_is_path(settings.head) and Path(settings.head).exists()):
        files += _mri_files(settings)
    return [file for file in dict.fromkeys(files) if file.is_file()]


def _is_path(name: object) -> bool:
    return isinstance(name, str) and name not in BUILT_IN


def _mri_files(settings: HeadSettings) -> list[Path]:
    """Return the files of a head's folder, those beside a lead field, and the surfaces."""
    from mrihead.io.folders import open_folder
    from mrihead.io.roast import companions
    from mrihead.surfaces import cortex_files

    files = companions(Path(settings.head)) if _is_path(settings.head) else []
    surfaces: str | Path | None = settings.surfaces
    if _is_path(settings.head) and Path(settings.head).is_dir():
        subject = open_folder(settings.head)
        caps = [subject.cap("10-10"), subject.cap(settings.cap) if isinstance(settings.cap, str | None) else None]
        files += filter(None, [subject.labels, subject.from_mni, subject.to_mni, *caps, subject.record, *subject.sites])
        surfaces = surfaces or subject.surfaces
    return [*files, *cortex_files(surfaces)] if surfaces else files


def stamps_of(files: Iterable[Path]) -> tuple[int, ...]:
    """Numbers that change whenever one of the files is written, replaced or removed."""
    return tuple(map(change_stamp, files))


@dataclass(frozen=True)
class Group:
    """One head or several, each with a name for tables and messages.

    Attributes:
        progress: whether long checks show a bar.
        left_out: the notes on those people of a folder of heads who are not in it.
        lists: the heads.csv of each such folder, which is among a run's inputs.
    """

    names: tuple[str, ...]
    heads: tuple[Head, ...]
    progress: bool = False
    left_out: tuple[str, ...] = ()
    lists: tuple[Path, ...] = ()

    @property
    def has_several(self) -> bool:
        return len(self.heads) > 1

    @property
    def notes(self) -> list[str]:
        """What was assumed in opening them."""
        own = by_person({name: head.notes for name, head in zip(self.names, self.heads, strict=True)})
        return [*self.left_out, *own]

    def checked(self, check: Callable[[Head], T]) -> list[T]:
        """What a quick function gives for each head. Its errors and notes name the head."""
        found, notes = [], {}
        for name, head in self._one_by_one():
            with _named(name if self.has_several else ""), held_back() as notes[name]:
                found.append(check(head))
        for message in by_person(notes):
            note(message)
        return found

    def _one_by_one(self) -> Iterator[tuple[str, Head]]:
        people = list(zip(self.names, self.heads, strict=True))
        return with_progress(people, "checking the heads", "head", self.progress and self.has_several, _BRIEF)

    def run(self, title: str, work: Callable[[Head, Workers], Outcome], workers: Workers) -> list[Outcome]:
        """The same for slow work, which must pickle. One head gets all the workers, and several get a task each."""
        if not self.has_several:
            return [work(self.heads[0], workers)]
        tasks = {name: partial(_as_task, work, name, head) for name, head in zip(self.names, self.heads, strict=True)}
        outcomes = workers.run(title, tasks)
        for message in by_person({name: json.loads(each.pop("notes").item()) for name, each in outcomes.items()}):
            note(message)
        return list(outcomes.values())

    def with_common_sites(self) -> Group:
        """With a column for each site that all the caps have, in the first one's order."""
        common = [name for name in self.heads[0].names if all(name in head.electrodes for head in self.heads)]
        every = {canonical(name): name for head in self.heads for name in head.names}
        if len(common) < 2:
            raise InputError("These heads' caps share fewer than two names of sites. Give them all --cap 10-10.")
        if left_out := [name for name in every.values() if canonical(name) not in map(canonical, common)]:
            note(f"Sites that some head lacks are left out: {', '.join(left_out)}.")
        return self.with_sites(common)

    def with_sites(self, names: Sequence[str]) -> Group:
        """With a column for each of these sites. Whoever designs on them sees to it that none overlap."""
        heads = []
        for name, head in self._one_by_one():
            heads.append(head.with_electrodes([head.site(site) for site in names], may_overlap=True))
            if list(map(canonical, heads[-1].names)) != list(map(canonical, names)):
                raise InputError(
                    f"{name} is solved for other electrodes than the rest of the group has. Give lead fields of one "
                    "cap, or segmentations."
                )
        return replace(self, heads=tuple(heads))


Heads = Head | File | Sequence[Head | File] | Group


def as_group(heads: Heads, settings: HeadSettings | None = None, progress: bool = False) -> Group:
    """Heads that are given by name are opened with these settings, all of them before any is solved.

    A folder of heads stands for those of its people who are not unfit.
    """
    if isinstance(heads, Group):
        return heads
    given, left_out, lists = _with_people([heads] if isinstance(heads, Head | str | os.PathLike) else heads)
    for message in left_out:
        note(message)
    if not given:
        raise InputError("There is no head; give at least one.")
    at_most("heads", len(given), MAX_HEADS, "Run them in several groups, and join their heads.csv.")
    settings = settings or HeadSettings()
    if len(given) == 1:
        head = _opened(given[0], settings, None)
        return Group(("",), (replace(head, _notes=(*left_out, *head.notes)) if left_out else head,))
    if settings.surfaces:
        raise InputError("--surfaces are one person's. Put each one's into their folder, with `neurosea head`.")
    names = _names([each.settings.head if isinstance(each, Head) else os.fspath(each) for each in given])
    opened, notes = [], {}
    for name, each in with_progress(list(zip(names, given, strict=True)), "opening the heads", "head", progress):
        with _named(name), held_back() as notes[name]:
            opened.append(_opened(each, settings, DEFAULT_CAP))
        if opened[-1] in opened[:-1]:
            raise InputError(f"The head {opened[-1].settings.head} is given twice. Give each person once.")
    for message in doubts_first(by_person(notes)):
        note(message)
    return Group(names, tuple(opened), progress, tuple(left_out), tuple(lists))


def _heads_in(head: Head | File) -> list[Path]:
    """Return the people's folders if this is a folder of heads, and otherwise none."""
    if isinstance(head, Head) or not (_is_path(os.fspath(head)) and Path(head).is_dir()):
        return []
    from mrihead.io.folders import heads_in

    return heads_in(Path(head))


def _with_people(given: Sequence[Head | File]) -> tuple[list[Head | File], list[str], list[Path]]:
    """Return the heads with its people in the place of each folder of heads, and a `Group`'s `left_out` and `lists`."""
    heads: list[Head | File] = []
    left_out, lists = [], []
    for each in given:
        if isinstance(each, Head) or not _heads_in(each):
            heads.append(each)
            continue
        from mrihead.io.folders import PEOPLE, people_left_out

        reasons = people_left_out(Path(each))
        usable = [person for person in _heads_in(each) if person.name not in reasons]
        if not usable:
            raise InputError(f"Every head in {each} is unfit, or is not in its {PEOPLE}. Its report.html says why.")
        heads += usable
        left_out += [f"{name} {LEFT_OUT}, {reason}" for name, reason in reasons.items()]
        lists.append(Path(each, PEOPLE))
    return heads, left_out, lists


def _opened(head: Head | File, settings: HeadSettings, default_cap: str | None) -> Head:
    if isinstance(head, Head):
        return head
    cap = settings.cap if settings.cap or is_lead_field(os.fspath(head)) else default_cap
    return open_head(**vars(replace(settings, head=os.fspath(head), cap=cap)))


def _names(paths: list[str]) -> tuple[str, ...]:
    """Each file's own name; or its whole path where two share that, or else a number too."""
    for names in ([Path(path).absolute().name for path in paths], paths):
        if len(set(names)) == len(names):
            return tuple(names)
    return tuple(f"{path} ({k})" for k, path in enumerate(paths, 1))


def by_person(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, with the names of the heads that it is about unless that is all of them."""
    about: dict[str, list[str]] = {}
    for name, own in notes.items():
        for message in dict.fromkeys(own):
            about.setdefault(message, []).append(name)
    return [
        message if len(names) == len(notes) else f"{', '.join(names)}: {message}" for message, names in about.items()
    ]


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if name:
            error.args = (f"In the head {name}: {error}",)
        raise


def _as_task(work: Callable[[Head, Workers], Outcome], name: str, head: Head) -> Outcome:
    with _named(name), held_back() as notes:
        outcome = work(head, Workers(1, None, False))
    return outcome | {"notes": json.dumps(notes)}
