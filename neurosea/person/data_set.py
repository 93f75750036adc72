"""The heads of a whole BIDS data set: a folder for each person, and one table and figure of their verdicts.

Each person is one task, which runs `head` into that person's own folder. So a cluster's workers must see the scans and
the folders under the same paths. A task never fails: whatever stops a person becomes their verdict "unfit". A person
whose folder is finished, from the same scan, is not made again, so that what the user has mended there stays.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from mrihead.io import folders, labs
from mrihead.io.nifti import read_volume
from mrihead.person import multiaxial
from mrihead.segmentation import is_scan
from neurosea.evaluate.group import as_outcome, rows_of
from neurosea.formatting import Row
from neurosea.io.ownership import file_hash, some_of
from neurosea.io.run_files import load, read_record
from neurosea.notes import held_back, note
from neurosea.outputs import Outputs, Page, figure_files
from neurosea.person.folder import FACE
from neurosea.request import Request
from neurosea.settings import File, RunOptions
from neurosea.workers import Outcome, Workers
from neurosea_common.errors import InputError

Weights = dict[str, Path] | None
MakeHead = Callable[[Path, Weights, RunOptions], object]  # from a person's folder of scans; it must pickle
_THUMBNAIL = np.s_[::4, ::4]  # of a head's slice
_MOST_SHOWN = 48  # people in the figure, the doubtful ones first


def people_of(path: Path) -> dict[str, Path]:
    """Return the subjects' folders by name if the path is a data set, and otherwise none."""
    if not path.is_dir() or folders.is_head(path):
        return {}
    people = labs.people_in(path)
    if people and all(map(folders.is_head, people.values())):
        raise InputError(f"{path} is a folder of heads already. Give it as --head, or give one of them to `head`.")
    return people


def plan_data_set(request: Request, data_set: Path, people: Mapping[str, Path], out: File | None) -> Path:
    """Tell the request what a data set reads and writes, and return the absolute path of the folder for its heads."""
    if out is None:
        raise InputError("A data set gives a folder for each person. Name the folder for those as `out`.")
    if Path(out).exists() and Path(out).samefile(data_set):
        raise InputError(f"The heads would land among the scans in {data_set}. Choose another --out.")
    request.read_files(*map(_scan_of, people.values()))
    request.writes = [folders.PEOPLE, *figure_files(["people"])]
    return Path(out).absolute()


def make_heads(people: Mapping[str, Path], make: MakeHead, out: Path, overwrite: bool, workers: Workers) -> Outputs:
    """Make each person's head in a folder under `out`, and return the table "heads" of their verdicts."""
    note(FACE)
    if workers.cluster:
        note("The scans are read, and the heads written, by the workers of the cluster.")
    scans = {name: _scan_of(folder) for name, folder in people.items()}
    kept = [name for name, scan in scans.items() if _is_finished(out / name, scan)]
    if kept:
        note(f"These heads were made before, from the same scans, and stay as they are: {some_of(kept)}.")
    weights = _weights_for([scan for name, scan in scans.items() if scan and name not in kept])
    tasks = {}
    for name, subject in people.items():
        options = RunOptions(out=out / name, overwrite=overwrite, jobs=1, progress=False)
        making = None if name in kept else partial(make, subject.absolute(), weights, options)
        tasks[name] = partial(_person_task, making, subject.absolute(), out / name)
    outcomes = workers.run("heads", tasks)
    for name, outcome in outcomes.items():
        for message in outcome["choices"].tolist():
            note(message if name in message else f"{name}: {message}")
    return _outputs_of(outcomes)


def _scan_of(subject: Path) -> Path | None:
    """Return the file of a subject's T1. None if there is none, which their own task then explains."""
    with held_back(), suppress(InputError):
        return labs.freesurfer_scan(subject) or labs.bids_scan(subject)
    return None


def _is_finished(folder: Path, scan: Path | None) -> bool:
    """Tell whether a folder holds a whole head that was made from this very scan."""
    with suppress(InputError):
        source = folders.open_folder(folder).source
        is_of_scan = source is not None and scan is not None and source.sha256 == file_hash(scan)
        return is_of_scan and read_record(folder).get("status") == "complete"
    return False


def _weights_for(files: list[Path]) -> Weights:
    """Locate the network's files once for all the tasks, if any of these needs the network."""
    for file in files:
        with held_back():
            try:
                needs_network = is_scan(read_volume(file)[0], {})
            except InputError:
                continue
        if needs_network:
            note(multiaxial.TERMS)
            return multiaxial.locate_weights()
    return None


def _person_task(making: Callable[[], object] | None, subject: Path, out: Path) -> Outcome:
    """Make the head of a `subject` in `out`, or without `making` take the one that is there.

    Returns:
        Their row as "rows", the notes on which scan was used as "choices", and a "thumbnail" if there are tissues.
    """
    with held_back() as notes:
        try:
            if making:
                making()
            row = _row_of(out)
        except InputError as error:
            row = _failed(str(error).replace(f"{subject.parent}{os.sep}", "").replace(f"{out.parent}{os.sep}", ""))
        except ImportError:
            raise
        except Exception as error:  # one person's fault must not stop the others
            row = _failed(f"Making this head failed with {error!r}. Give this subject alone to `head` to see more.")
    outcome = as_outcome("rows", [row]) | {"choices": np.array([each for each in notes if " is used" in each], str)}
    with held_back(), suppress(InputError, KeyError):
        outcome["thumbnail"] = load(out).arrays["slice_kinds"][0][_THUMBNAIL]
    return outcome


def _row_of(folder: Path) -> Row:
    """Return a finished head's verdict, its reasons, and its measures by their columns."""
    head = folders.open_folder(folder)
    row: Row = {"verdict": head.verdict, "warnings": " ".join(head.warnings), "made": 1}
    for measure in load(folder).tables["measures"]:
        unit = {"cm³": "cm3", "cm²": "cm2", "%": "percent"}.get(measure["unit"], measure["unit"])
        row["_".join(filter(None, [*measure["name"].split(), unit]))] = measure["value"]
    return row


def _failed(reason: str) -> Row:
    return {"verdict": folders.UNFIT, "warnings": reason, "made": 0}


def _outputs_of(outcomes: Mapping[str, Outcome]) -> Outputs:
    """Return the table of the people, and the figure of their tissues."""
    rows = [{"head": name} | rows_of(outcome)[0] for name, outcome in outcomes.items()]
    columns = dict.fromkeys(column for row in rows for column in row)
    worst_first = sorted(rows, key=lambda row: -folders.VERDICTS.index(row["verdict"]))
    arrays = {"shown_people": np.array([row["head"] for row in worst_first[:_MOST_SHOWN]])}
    for k, name in enumerate(arrays["shown_people"].tolist()):
        if "thumbnail" in outcomes[name]:
            arrays[f"thumbnail_{k}"] = outcomes[name]["thumbnail"]
    pages = [name for name, outcome in outcomes.items() if "thumbnail" in outcome]
    return Outputs(
        tables={"heads": [columns | row for row in rows]},
        arrays=arrays,
        findings={"people_with_pages": pages},
        figures={"people": Page("people")},
    )
