"""A person's head in a folder: one that `neurosea head` wrote, or the m2m_SUBJECT of SimNIBS 4's charm.

Our head.json says what the labels mean, what the head was made from, and how far it can be trusted. Those of earlier
releases have the same format version, but no `source`, `verdict` or `warnings`.
"""

from __future__ import annotations

import csv
import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mrihead.segmentation import KINDS, Tissue, Tissues
from neurosea_common.errors import InputError

FORMAT_VERSION = 1
RECORD = "head.json"
LABELS = "tissues.nii.gz"
FROM_MNI = "from_mni.nii.gz"
TO_MNI = "to_mni.nii.gz"
SURFACES = "surfaces"
SITES = "sites.csv"
LANDMARKS = "landmarks.csv"
ROUGH_BRAIN = "rough_brain.nii.gz"  # which was found in the scan without the network
GIVEN_SITES = "given_sites.csv"  # those of an m2m folder, with its landmarks
PEOPLE = "heads.csv"  # in a folder of heads
GOOD, CHECK, UNFIT = VERDICTS = ("good", "check", "unfit")
_SIMNIBS_CAPS = {"10-10": "EEG10-10_UI_Jurak_2007.csv", "10-20": "EEG10-20_Okamoto_2004.csv"}


class HeadSource(NamedTuple):
    """What a head was first made from. Making it again from its own folder keeps this.

    Attributes:
        name, sha256: those of the scan or the segmentation.
        voxel_mm: the edges of that file's voxels.
        is_scan: whether the network found the tissues.
        neurosea: the version that read it.
    """

    name: str
    sha256: str
    voxel_mm: tuple[float, ...]
    is_scan: bool
    neurosea: str


class HeadFolder(NamedTuple):
    """The files of a head's folder, with None or nothing for those that it lacks.

    Attributes:
        labels: the segmentation.
        surfaces: the folder of the cortex's surfaces.
        from_mni, to_mni: the warps between MNI space and the person's frame, in which all other files are.
        caps, fiducials: SimNIBS's files of sites, and that of its landmarks.
        sites: our tables of the 10-05 sites and of the landmarks.
        record, tissues, frame: our head.json, with what it says of the labels and of their frame.
        has_drawn_surfaces: whether its surfaces were drawn from its labels, and so know nothing finer.
        source: what head.json says that the head was made from.
        verdict, warnings: one of VERDICTS with its reasons, each a sentence; "" if the folder has no verdict.
    """

    labels: Path
    surfaces: Path | None
    from_mni: Path | None
    to_mni: Path | None
    caps: tuple[Path, ...] = ()
    sites: tuple[Path, ...] = ()
    record: Path | None = None
    tissues: tuple[tuple[int, Tissue], ...] = ()
    frame: str = ""
    has_drawn_surfaces: bool = False
    source: HeadSource | None = None
    verdict: str = ""
    warnings: tuple[str, ...] = ()
    fiducials: Path | None = None

    def cap(self, name: str | None) -> Path | None:
        """Find the folder's file of positions for a system, such as "10-20", or by file name; None if it has none.

        Without a name, this is its only cap, or else its 10-10 cap.
        """
        if name is None and len(self.caps) == 1:
            return self.caps[0]
        files, wanted = {file.name: file for file in self.caps}, _SIMNIBS_CAPS.get(name or "10-10", name)
        return files.get(str(wanted)) or files.get(f"{wanted}.csv")


def open_folder(path: str | Path, must_be_whole: bool = True) -> HeadFolder:
    """Find the files of one of our folders, which has a head.json, or else of an m2m folder.

    With `must_be_whole` false, ours needs only its tissues and head.json. That is enough to make the head again.
    """
    folder = Path(path).absolute()
    return _own_folder(folder, must_be_whole) if (folder / RECORD).exists() else _m2m_folder(folder)


def is_head(folder: Path) -> bool:
    """Tell whether a folder is one of ours or an m2m folder, whole or not."""
    return (folder / RECORD).exists() or any(folder.glob("final_tissues.nii*"))


def heads_in(folder: Path) -> list[Path]:
    """Return the heads' folders that lie directly in a folder, unless it is a head itself."""
    if not folder.is_dir() or is_head(folder):
        return []
    return [path for path in sorted(folder.iterdir()) if path.is_dir() and is_head(path)]


def unfit_people(folder: Path) -> dict[str, str]:
    """Return the people of a folder of heads who cannot be used, each with the first reason, by name.

    A head's own verdict counts, as it may have been mended. heads.csv adds those of whom no head could be made.
    """
    unfit = {}
    with suppress(OSError, KeyError, ValueError, csv.Error), (folder / PEOPLE).open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["verdict"] == UNFIT]
        unfit = {row["head"]: row["warnings"] for row in rows if not is_head(folder / row["head"])}
    for person in heads_in(folder):
        head = open_folder(person, must_be_whole=False)
        if head.verdict == UNFIT:
            unfit[person.name] = next(iter(head.warnings), "")
    return dict(sorted(unfit.items()))


def as_record(
    tissues: Tissues,
    frame: str,
    has_drawn_surfaces: bool,
    source: HeadSource | None,
    verdict: str,
    warnings: list[str],
    earlier: Path | None = None,
) -> bytes:
    """Return the contents of head.json.

    `earlier` is the head.json of a head that is made again. Any further entries in it are kept, and so are its very
    bytes if no entry changes.
    """
    table = [
        {"label": label, "name": tissue.name, "kind": tissue.kind, "conductivity_S_per_m": tissue.conductivity}
        for label, tissue in tissues.items()
    ]
    record = {"format_version": FORMAT_VERSION, "verdict": verdict, "warnings": warnings, "frame": frame}
    record |= {"surfaces": "drawn" if has_drawn_surfaces else "given", "tissues": table}
    if source:
        record["source"] = source._asdict() | {"voxel_mm": list(source.voxel_mm)}
    if earlier:
        before = json.loads(earlier.read_bytes())
        if before | record == before:
            return earlier.read_bytes()
        record |= {key: value for key, value in before.items() if key not in record}
    return (json.dumps(record, indent=2) + "\n").encode()


def _own_folder(folder: Path, must_be_whole: bool) -> HeadFolder:
    path, remedy = folder / RECORD, "Copy the folder again, or run `neurosea head` again."
    try:
        record = json.loads(path.read_bytes())
        version = record["format_version"]
        if version == FORMAT_VERSION:
            frame, tissues = str(record["frame"]), tuple(map(_tissue_of_row, record["tissues"]))
            source, (verdict, warnings) = _source_of(record), _verdict_of(record)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or not ours ({error!r}). {remedy}") from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has the format version {version}, and this release reads {FORMAT_VERSION}. Upgrade it."
        )
    for name in (LABELS, SURFACES, FROM_MNI, TO_MNI, SITES, LANDMARKS) if must_be_whole else (LABELS,):
        if not (folder / name).exists():
            raise InputError(f"{folder} has lost its {name}. {remedy}")
    files = folder / LABELS, folder / SURFACES, folder / FROM_MNI, folder / TO_MNI
    sites = folder / SITES, folder / LANDMARKS
    has_drawn_surfaces = record.get("surfaces") != "given"
    return HeadFolder(*files, (), sites, path, tissues, frame, has_drawn_surfaces, source, verdict, warnings)


def _source_of(record: dict) -> HeadSource | None:
    if "source" not in record:
        return None
    name, sha256, edges, is_scan, version = (record["source"][key] for key in HeadSource._fields)
    return HeadSource(str(name), str(sha256), tuple(map(float, edges)), bool(is_scan), str(version))


def _verdict_of(record: dict) -> tuple[str, tuple[str, ...]]:
    verdict, warnings = record.get("verdict", ""), record.get("warnings", [])
    if verdict not in ("", *VERDICTS) or not isinstance(warnings, list):
        raise ValueError(
            f"the verdict is {verdict!r}, and must be one of {', '.join(VERDICTS)}, with a list of warnings"
        )
    return verdict, tuple(map(str, warnings))


def _tissue_of_row(row: dict[str, str]) -> tuple[int, Tissue]:
    if row["kind"] not in KINDS:
        raise ValueError(f"the kind {row['kind']}")
    return int(row["label"]), Tissue(str(row["name"]), row["kind"], float(row["conductivity_S_per_m"]))


def _m2m_folder(folder: Path) -> HeadFolder:
    labels = sorted(folder.glob("final_tissues.nii*"))
    if not labels:
        raise InputError(
            f"{folder}: it has no {RECORD} and no final_tissues.nii.gz. Give a folder that `neurosea head` has "
            "finished, an m2m folder of SimNIBS 4, or a file. Scans first need `neurosea head`."
        )
    return HeadFolder(
        labels[-1],
        folder / SURFACES if any(folder.glob(f"{SURFACES}/*pial*")) else None,
        next(folder.glob("toMNI/MNI2Conform_nonl.nii*"), None),
        next(folder.glob("toMNI/Conform2MNI_nonl.nii*"), None),
        tuple(file for file in sorted(folder.glob("eeg_positions/*.csv")) if "fiducials" not in file.name.lower()),
        fiducials=next(folder.glob("eeg_positions/[Ff]iducials.csv"), None),
    )
