"""A job in several people's heads."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from neurosea.channels import ChannelCurrents
from neurosea.heads.group import Group
from neurosea.heads.interface import WAY_TO_MNI, Head
from neurosea.jobs.arguments import Currents, as_montage
from neurosea.jobs.finishing import caveats_of
from neurosea.jobs.runner import run
from neurosea.judging.group_outputs import add_group, person_arrays, rows_as_arrays, rows_of
from neurosea.judging.montage_field import MontageField
from neurosea.judging.outputs import Outputs
from neurosea.notes import note
from neurosea.regions import extent_of, has_space, is_named
from neurosea.request import Request
from neurosea.results import Results
from neurosea.settings import Avoid, HeadSettings, RunOptions, Target, Targets, as_targets
from neurosea.workers import Outcome, Workers
from neurosea_errors import InputError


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
        rows = [{"head": name} | row for name, own in zip(group.names, people, strict=True) for row in rows_of(own)]
        outputs = Outputs()
        add_group(outputs, group, rows, people)
        return group_results(request.command, outputs, plans[0].montages)

    return run(request, work, options)


def _in_person(planning: Callable[[Head], Plan], head: Head, workers: Workers) -> Outcome:
    plan = planning(head)
    results = plan.work(workers)
    fields = [MontageField(plan.head, channels) for channels in plan.montages]
    return rows_as_arrays(results.rows) | person_arrays(fields, results.arrays)


def group_request(group: Group, requests: Sequence[Request]) -> Request:
    """The first head's, with every head's files. A head's setting that differs among them is listed for each."""
    request = requests[0]
    for name in [setting.name for setting in dataclasses.fields(HeadSettings)]:
        values = [each.settings.get(name) for each in requests]
        if name == "head" or any(value != values[0] for value in values):
            request.settings[name] = values
    if any(each.as_given != request.as_given for each in requests):
        request.as_given = {}
    request.given = list(dict.fromkeys(name for each in requests for name in each.given))
    request.files = [file for each in requests for file in each.files]
    request.earlier_notes = group.notes
    return request


def group_results(job: str, outputs: Outputs, montages: Sequence[ChannelCurrents]) -> Results:
    findings = {"summary": outputs.sentences + caveats_of(montages)} | outputs.findings
    return Results(
        job, {}, outputs.tables, {}, outputs.arrays, findings, images=outputs.images, figures=outputs.figures
    )


def shared_targets(group: Group, targets: Targets | None, avoid: Sequence[Avoid] = ()) -> tuple[Target, ...]:
    """Targets that mean the same in every head: by name, or in MNI space. Each head must be able to find them."""
    targets = as_targets(targets)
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


def _check_regions(regions: Sequence[Target], head: Head) -> None:
    for region in regions:
        if has_space(region.where):
            extent_of(head, region)
        elif not is_named(head, region):
            head.site(str(region.where))
        elif head._has_mni:
            head.from_mni(np.zeros((1, 3)))  # which reads its warp
        else:
            raise InputError(
                f"{region.where!r} is found through MNI space, which does not lead here. Give an "
                f"electrode's name, or {WAY_TO_MNI}."
            )


def check_named_sites(group: Group, montages: Iterable[Currents]) -> None:
    """Refuse positions, which are in one head's frame."""
    for currents in montages if group.has_several else ():
        if placed := [row.electrode for row in as_montage(currents).rows if row.position is not None]:
            raise InputError(
                f"{placed[0]} has a position, which can be in only one head's frame. For several heads name sites of "
                "the 10-05 system, and leave out x_mm, y_mm and z_mm."
            )
