"""From a person's scan to a folder that every other job takes as its head, and from a data set to a group."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Unpack

from neurosea.io.tables import read_tissues
from neurosea.jobs.runner import run
from neurosea.notes import collected, note
from neurosea.outputs import Outputs
from neurosea.person.data_set import make_heads, people_of, plan_data_set
from neurosea.person.folder import keeps_tissues, make_head, own_positions, plan_folder, surface_files
from neurosea.person.steps import read_given
from neurosea.request import Request
from neurosea.results import Results
from neurosea.settings import File, RunOptions
from neurosea.workers import Workers
from neurosea_common.errors import InputError

_UNNAMED_FOLDER = "DICOM_FOLDER"  # in the record, for a path that names the patient


@collected()
def head(
    scan: File,
    *,
    landmarks: File | None = None,
    surfaces: File | None = None,
    tissues: File | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """Make a person's head: its tissues, its warps to MNI space and back, its 10-05 sites and its folded cortex.

    Give the folder `out` to `open_head`, or to any job. Look at its report.html first. The head gets a verdict, "good",
    "check" or "unfit", and every job repeats one that is not good.

    Args:
        scan: a T1 or a segmentation, as NIfTI or .mgz; a DICOM folder, a FreeSurfer subject or a BIDS subject;
            SimNIBS's .msh or m2m folder; or a folder that this function made, whose tissues or landmarks you have
            mended. That may be `out` too. A whole BIDS data set gives a folder under `out` for each person.
        landmarks: a file of positions with the nasion, the inion, LPA and RPA, in mm in the scan's frame. By default
            those that come with `scan`, or else they are estimated.
        surfaces: a folder of the person's own pial and white surfaces, which then are the cortex.
        tissues: a table label,conductivity_S_per_m for a segmentation's own labels.
        options: `out`, `overwrite`, `jobs` and `progress`, as for `field`. A `scheduler` is for a data set alone, whose
            scans its workers then read.

    Returns:
        The tables "measures", "sites" and "landmarks", the findings "verdict" and "warnings", and the tissues, warps
        and surfaces as `images`. A data set gives the table "heads", with each person's verdict.

    Raises:
        InputError: the scan is no T1 of a whole head. If that shows only in its tissues, `out` has their picture.
    """
    if people := people_of(Path(scan)):
        if landmarks or surfaces:
            raise InputError("--landmarks and --surfaces are one person's. Give them with that subject's folder.")
        return _data_set(scan, people, tissues, options)
    if options.get("scheduler"):
        raise InputError(
            "One head is made on this machine, so that nothing of the scan leaves it. Leave out the scheduler, which "
            "is for a whole data set."
        )
    return _one_head(scan, None, options, landmarks, surfaces, tissues)


def _data_set(data_set: File, people: dict[str, Path], tissues: File | None, options: RunOptions) -> Results:
    """Make the head of each of a data set's `people`, which are their folders by name."""
    request = Request("head", scan=os.fspath(data_set), tissues=tissues)
    request.use("scan", os.fspath(data_set), None)
    request.read_files(request.use("tissues", tissues, None))
    out = plan_data_set(request, Path(data_set), people, options.get("out"))
    make = partial(_one_head, tissues=Path(tissues).absolute() if tissues else None)

    def work(workers: Workers) -> Results:
        return _results_of(make_heads(people, make, out, options.get("overwrite", False), workers), {})

    return run(request, work, options)


def _one_head(
    scan: File,
    weights: dict[str, Path] | None,
    options: RunOptions,
    landmarks: File | None = None,
    surfaces: File | None = None,
    tissues: File | None = None,
) -> Results:
    """Make one person's head. `weights` are the network's files, if they have been located already."""
    request = Request("head", scan=os.fspath(scan), landmarks=landmarks, surfaces=surfaces, tissues=tissues)
    given = read_given(Path(scan), read_tissues(tissues) if tissues else {})
    if surfaces:
        given = given._replace(surfaces=Path(surfaces))
    if given.has_telling_path:
        note(f"The scan's path holds the patient's name, number or a date. So it is recorded as {_UNNAMED_FOLDER}.")
    request.use("scan", _UNNAMED_FOLDER if given.has_telling_path else os.fspath(scan), None)
    request.use("surfaces", given.surfaces, None)
    if not given.scan:
        request.use("tissues", tissues, None)
    request.read_files(given.file, tissues, *surface_files(given.surfaces))
    if given.source and not given.file:
        request.unnamed_inputs = {given.name: given.source.sha256}
    own = own_positions(request, given, landmarks)
    plan_folder(request, options.get("out"), given, own)

    def work(workers: Workers) -> Results:
        return _results_of(*make_head(given, own, weights, keeps_tissues(request), workers))

    results = run(request, work, options)
    if refusal := results.findings.get("refusal"):
        if options.get("out") is None:
            raise InputError(f"{refusal} To see the tissues that were found, give a folder as `out`.")
        raise InputError(f"{refusal} {results.folder / 'report.html'} shows the tissues that were found.")
    return results


def _results_of(outputs: Outputs, files: dict[str, bytes]) -> Results:
    return Results(
        "head",
        tables=outputs.tables,
        arrays=outputs.arrays,
        findings=outputs.findings,
        images=outputs.images,
        figures=outputs.figures,
        other_files=files,
    )
