"""A person's head in a folder: one that `neurosea head` wrote, or the m2m_SUBJECT of SimNIBS 4's charm.

Our head.json says what the labels mean, what the head was made from, and how far it can be trusted. Those of earlier
releases have the same format version, but no `source`, `verdict` or `warnings`.
"""

from __future__ import annotations

import csv
import json
from pathlib import Path
from typing import NamedTuple

from mrihead.segmentation import KINDS, Segmentation, Tissue, voxel_counts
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
        is_mended: whether the user has edited the tissues since.
    """

    name: str
    sha256: str
    voxel_mm: tuple[float, ...]
    is_scan: bool
    neurosea: str
    is_mended: bool = False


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
        judged_voxels: the `voxel_counts` of the tissues that this verdict is about.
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
    judged_voxels: tuple[int, ...] = ()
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


def people_left_out(folder: Path) -> dict[str, str]:
    """Return the people of a folder of heads who are no part of its group, by name, each with words that say why.

    A head's own verdict counts, as it may have been mended. But where a data set has left its heads.csv, only those
    count whose head it lists as made. Another's folder may be that of an earlier scan, or of someone who has left.
    """
    names, reasons = [person.name for person in heads_in(folder)], {}
    further = "To include the head in its folder, give that as a further --head."
    if (folder / PEOPLE).exists():
        failures = _failures_in(folder / PEOPLE)
        reasons = {name: f"as {PEOPLE} does not list them. {further}" for name in names if name not in failures}
        for name, failure in failures.items():
            if failure:
                reasons[name] = f"as unfit. {failure} {further if name in names else ''}".strip()
            elif name not in names:
                reasons[name] = "as their folder is gone."
    for name in names:
        head = open_folder(folder / name, must_be_whole=False)
        if head.verdict == UNFIT:
            reasons[name] = " ".join(["as unfit.", *head.warnings[:1]])
    return dict(sorted(reasons.items()))


def _failures_in(path: Path) -> dict[str, str]:
    """Read a data set's heads.csv, and return by name why no head was made of a person, or "" if one was."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [row for row in csv.DictReader(file) if any(row.values())]
        return {row["head"].strip(): "" if float(row["made"]) else row["warnings"] or "It failed." for row in rows}
    except (OSError, KeyError, ValueError, TypeError, csv.Error):
        raise InputError(
            f"{path} is not as `neurosea head` writes it, with commas and the columns head, warnings and made. So it "
            "does not tell who is in the group. Undo the change, or move the file away to take every head there."
        ) from None


def as_record(
    head: Segmentation,
    frame: str,
    has_drawn_surfaces: bool,
    source: HeadSource | None,
    verdict: str,
    warnings: list[str],
    earlier: Path | None = None,
) -> bytes:
    """Return the contents of head.json.

    `head` is as the folder stores it. `earlier` is the head.json of a head that is made again. Any further entries in
    it are kept, and so are its very bytes if no entry changes.
    """
    table = [
        {"label": label, "name": tissue.name, "kind": tissue.kind, "conductivity_S_per_m": tissue.conductivity}
        for label, tissue in head.tissues.items()
    ]
    record = {"format_version": FORMAT_VERSION, "verdict": verdict, "warnings": warnings, "frame": frame}
    record |= {"judged_voxels": list(voxel_counts(head))}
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
            judged = tuple(map(int, record.get("judged_voxels", ())))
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
    return HeadFolder(*files, (), sites, path, tissues, frame, has_drawn_surfaces, source, verdict, warnings, judged)


def _source_of(record: dict) -> HeadSource | None:
    if "source" not in record:
        return None
    source = HeadSource(**record["source"])
    return source._replace(voxel_mm=tuple(map(float, source.voxel_mm)))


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
