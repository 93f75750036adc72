"""The one runner of every job and study: hold the folder, do the work, store the results, and draw them.

A job resolves its `Request`, and hands `run` a function that does its work. A job in a head gives `run_in` a `Plan`
instead, so that the same job also runs in a group of heads. `results_of` turns what a job has gathered into results.
"""

import dataclasses
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurosea.electrodes.channels import ChannelCurrents
from neurosea.evaluate.field import MontageField, field_findings, head_arrays, note_peaks_at_holes
from neurosea.evaluate.group import add_group, as_outcome, person_arrays, rows_of
from neurosea.heads.head import Head
from neurosea.heads.opening import Group
from neurosea.heads.parts import WAY_TO_MNI, Anatomy
from neurosea.heads.pictures import shell_picture
from neurosea.io.ownership import Fingerprint
from neurosea.io.run_folder import FolderUse, fingerprints, open_run, versions
from neurosea.jobs.arguments import Currents, as_montage
from neurosea.notes import DOSE_WARNING, collected, doubts_first, note
from neurosea.outputs import STUDY_KINDS, Outputs, Page, figure_files
from neurosea.regions import Region, extent_of, has_space, is_named
from neurosea.report.summary import needs_dose_warning, sentences_of
from neurosea.request import Record, Request, as_json
from neurosea.results import Results, write_results
from neurosea.settings import Avoid, HeadSettings, RunOptions, Target, Targets, as_targets, suggestion
from neurosea.workers import Outcome, Workers, start_workers
from neurosea_common.errors import InputError

# The name of each job's figure of its field, which mostly is in slices.
MAIN_FIGURES = {"field": "field", "design": "montage", "activate": "field", "compare": "comparison"}
_OF_EVERY_RUN = ("data.npz", "report.html")  # files that every run writes


def results_of(job: str, fields: Sequence[MontageField], targets: Sequence[Region], outputs: Outputs) -> Results:
    """Return the results of a job in one head: its `outputs`, and the figures and findings of its montages' fields."""
    head, montages = fields[0].head, [field.channels for field in fields]
    centres = [target.extent.centre for target in targets]
    arrays = head_arrays(fields, targets) | outputs.arrays
    note_peaks_at_holes(fields, outputs.arrays["titles"].tolist() if job == "compare" else ())
    figures, slices_name = {}, MAIN_FIGURES[job]
    if outputs.cells:
        name, cells = outputs.cells
        arrays |= cells.arrays
        if cells.drawing == "shell and cells":  # it shows the field too, and so is the job's own figure
            name = "activation" if job == "activate" else slices_name
            slices_name = "field"
        figures[name] = Page(cells.drawing)
    if "shell and cells" in {page.drawing for page in (figures | outputs.figures).values()}:
        arrays |= shell_picture(head, montages, centres[0] if centres else None).arrays
    if any(montage.beats for montage in montages):  # an envelope is sought at depth, where only slices show it
        figures[slices_name] = Page("slices")
    figures |= {"cortex": Page("strength on the cortex"), "electrodes": Page("electrodes"), slices_name: Page("slices")}
    if "normal" in arrays:
        figures["normal"] = Page("normal on the cortex")
    findings = {"target_mm": np.array(centres).tolist()} | field_findings(fields, targets)
    return Results(
        job,
        tables=outputs.tables | {"summary": [outputs.columns]} if outputs.columns else outputs.tables,
        arrays=arrays,
        findings=findings | outputs.findings,
        images=outputs.images,
        figures=figures | outputs.figures,
    )


def expected_files(request: Request) -> list[str]:
    """Return the names of files that a run is sure to write, relative to its folder.

    They let a run be refused before any work if a file of the user's is in the way. A head and a study name their own,
    in `request.writes`.
    """
    if request.writes:
        return [*request.writes, *_OF_EVERY_RUN]
    if request.command == "direction":
        tables = figures = ["polarisation" if request.settings["polarisation"] else "thresholds"]
    else:
        is_group = isinstance(request.settings["head"], list)
        tables = _tables_in_head(request.command, request.settings, is_group)
        figures = ["cortex", "electrodes", "heads" if is_group else MAIN_FIGURES[request.command]]
    return [*(f"{name}.csv" for name in tables), *figure_files(figures), *_OF_EVERY_RUN]


def _tables_in_head(job: str, settings: Mapping[str, object], is_group: bool) -> list[str]:
    """Return the names of the tables that a job in a head, or in a group, is sure to write."""
    of_one_head = "comparison" if job == "compare" else "summary"
    tables = ["heads", "group"] if is_group else [of_one_head]
    if job == "field" and settings["points"]:
        tables.append("field")
    if job == "activate":
        tables.append("cortex" if settings["population"] else "activation")
    if job == "design":
        tables.append("currents")
        if settings["place"]:
            tables += ["cap", "cap_simnibs", "tape"]
        if settings["robust"]:
            tables.append("scenarios")
    return tables


def run(request: Request, work: Callable[[Workers], Results], options: RunOptions) -> Results:
    """Carry out a job whose request is resolved, and return its results.

    `work` computes them with the workers that it is given. If the options name a folder, the finished tasks are saved
    there as they come, and then the results with their figures and report.
    """
    known = RunOptions.__annotations__
    for unknown in options.keys() - known.keys():
        raise TypeError(f"{request.command}() has no argument {unknown!r}. {suggestion(unknown, known)}")
    request.note_unused()
    jobs, scheduler, progress = options.get("jobs"), options.get("scheduler"), options.get("progress", True)
    started = time.perf_counter()
    settings = request.record()
    inputs = fingerprints(request.files, progress)
    inputs += [{"file": name, "sha256": digest} for name, digest in request.unnamed_inputs.items()]
    if (out := options.get("out")) is None:
        with start_workers(jobs, scheduler, None, progress) as workers:
            return _find(request, work, workers, settings, inputs)
    reads = [*request.files, *request.settings_files]
    use = FolderUse(reads, expected_files(request), request.keeps, request.updates, request.advice)
    with (
        open_run(Path(out), request.command, settings, inputs, options.get("overwrite", False), use) as folder,
        start_workers(jobs, scheduler, folder.tasks, progress) as workers,
    ):
        results = write_results(_find(request, work, workers, settings, inputs), folder, workers)
        folder.record["seconds"] = round(time.perf_counter() - started, 1)
    return results


def _find(
    request: Request, work: Callable[[Workers], Results], workers: Workers, settings: Record, inputs: list[Fingerprint]
) -> Results:
    """Do the work, and add to its results their settings, inputs, versions, summary and notes, doubts first."""
    with collected() as notes:
        results = replace(work(workers), settings=settings, inputs=inputs, versions=versions())
        if needs_dose_warning(results):
            note(DOSE_WARNING)
    findings = results.findings | ({"as_given": as_json(request.as_given)} if request.as_given else {})
    if results.kind not in STUDY_KINDS:  # whose summary is made whenever it is shown
        findings["summary"] = sentences_of(results)
    return replace(results, notes=doubts_first([*request.earlier_notes, *notes]), findings=findings)


class Plan(NamedTuple):
    """A job in one head, which is checked and has not begun. The head has the montages' electrodes."""

    request: Request
    work: Callable[[Workers], Results]
    head: Head
    montages: Sequence[ChannelCurrents]


def run_in(group: Group, planning: Callable[[Head], Plan], options: RunOptions) -> Results:
    """Plan a job in every head, and then do it in each. `planning` must pickle."""
    if not group.has_several:
        plan = planning(group.heads[0])
        return run(plan.request, plan.work, options)
    plans = group.checked(planning)
    request = group_request(group, [plan.request for plan in plans])

    def work(workers: Workers) -> Results:
        people = group.run("heads", partial(_in_person, planning), workers)
        rows = [
            {"head": name} | row for name, outcome in zip(group.names, people, strict=True) for row in rows_of(outcome)
        ]
        outputs = Outputs()
        add_group(outputs, group, rows, people)
        return group_results(request.command, outputs)

    return run(request, work, options)


def _in_person(planning: Callable[[Head], Plan], head: Head, workers: Workers) -> Outcome:
    """Do a job in one head of a group, and return its rows, findings and maps as one task's outcome."""
    plan = planning(head)
    results = plan.work(workers)
    fields = [MontageField(plan.head, channels) for channels in plan.montages]
    return (
        as_outcome("rows", results.rows)
        | as_outcome("findings", results.findings)
        | person_arrays(fields, results.arrays)
    )


def group_request(group: Group, requests: Sequence[Request]) -> Request:
    """Merge the heads' requests into the first, and return that.

    It gets every head's files. A setting that differs among the heads becomes a list, with a value for each.
    """
    request = requests[0]
    for name in [setting.name for setting in dataclasses.fields(HeadSettings)]:
        values = [each.settings.get(name) for each in requests]
        if name == "head" or any(value != values[0] for value in values):
            request.settings[name] = values
    if any(each.as_given != request.as_given for each in requests):
        request.as_given = {}
    request.given = list(dict.fromkeys(name for each in requests for name in each.given))
    request.files = [file for each in requests for file in each.files]
    request.read_files(*group.lists)
    request.earlier_notes = group.notes
    return request


def group_results(job: str, outputs: Outputs) -> Results:
    """Return the results of a job in several heads, from what `add_group` has gathered."""
    return Results(
        job,
        tables=outputs.tables,
        arrays=outputs.arrays,
        findings=outputs.findings,
        images=outputs.images,
        figures=outputs.figures,
    )


def shared_targets(group: Group, targets: Targets | None, avoid: Sequence[Avoid] = ()) -> tuple[Target, ...]:
    """Return targets that mean the same in every head: by name, or in MNI space. Each head must find them."""
    targets = as_targets(targets)
    if any(target.direction == "normal" for target in targets):
        _note_average_cortex(group)
    if not group.has_several:
        return targets
    if any(target.space == "head" for target in targets):
        raise InputError("Several heads share no frame of their own. Give --target-space mni, or targets by name.")
    avoids_in_space = any(has_space(each.position) for each in avoid)
    if any(target.space is None and (has_space(target.where) or avoids_in_space) for target in targets):
        note("With several heads, positions and masks are taken in MNI space.")
    if any(not isinstance(target.direction, str | None) for target in targets):
        note("A direction's vector is taken along each head's own axes. normal and radial-in follow the anatomy.")
    shared = tuple(replace(each, space="mni") if has_space(each.where) or avoids_in_space else each for each in targets)
    group.checked(partial(_check_regions, [*shared, *(Target(each.position, space="mni") for each in avoid)]))
    return shared


def _note_average_cortex(group: Group) -> None:
    """Note that a field along the normal in `mni152` is not like people's, if that head is among these."""
    if any(Anatomy.of(head).has_average_cortex for head in group.heads):
        advice = " It raises this group's mean, so leave it out to compare people." if group.has_several else ""
        note(
            "The cortex of mni152 is an average, with few folds. So a region's mean field along the normal is about "
            f"twice a person's there.{advice}"
        )


def _check_regions(regions: Sequence[Target], head: Head) -> None:
    """Raise InputError if a head cannot find one of the regions."""
    for region in regions:
        if has_space(region.where):
            extent_of(head, region)
        elif not is_named(head, region):
            head.site(str(region.where))
        elif Anatomy.of(head).has_mni:
            head.from_mni(np.zeros((1, 3)))  # which reads its warp
        else:
            raise InputError(
                f"{region.where!r} is found through MNI space, which does not lead here. Give an "
                f"electrode's name, or {WAY_TO_MNI}."
            )


def check_named_sites(group: Group, montages: Iterable[Currents]) -> None:
    """For several heads, refuse montages with positions, since those are in one head's frame."""
    if not group.has_several:
        return
    for currents in montages:
        if placed := [row.electrode for row in as_montage(currents).rows if row.position is not None]:
            raise InputError(
                f"{placed[0]} has a position, which can be in only one head's frame. For several heads name sites of "
                "the 10-05 system, and leave out x_mm, y_mm and z_mm."
            )
