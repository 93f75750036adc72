"""The job `design`: currents for one or more targets, by any method, in any head or group.

`design` resolves the request into a method of `methods/`, and `_design` solves it and judges the result. With
`--robust` or several heads, `add_scenarios` then judges the same currents in each scenario.
"""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from neurosea.electrodes.channels import ChannelCurrents
from neurosea.electrodes.montage import as_table
from neurosea.evaluate.field import (
    MontageField,
    field_columns,
    field_findings,
    head_arrays,
    note_peaks_at_holes,
)
from neurosea.evaluate.group import add_group, as_outcome, person_arrays, rows_of
from neurosea.formatting import Row
from neurosea.heads.head import Head
from neurosea.heads.opening import Group, Heads, as_group
from neurosea.heads.parts import Forward
from neurosea.jobs import arguments
from neurosea.jobs.arguments import montage_on
from neurosea.jobs.runner import group_request, group_results, results_of, run, shared_targets
from neurosea.methods.base import DesignMethod, method_for, solve_wearable
from neurosea.methods.placing import MIN_GAP, add_placing, choose_electrodes
from neurosea.methods.scenarios import Scenarios, variations_of
from neurosea.notes import collected, note, note_unused
from neurosea.outputs import Outputs, Page
from neurosea.request import Request
from neurosea.results import Results
from neurosea.settings import Cells, Limits, Method, Placement, Robust, RunOptions, Targets
from neurosea.workers import Outcome, Workers
from neurosea_common.errors import InputError


@collected()
def design(
    head: Heads,
    target: Targets,
    limits: Limits,
    method: Method | str = "hingeplace",
    cells: Cells | None = None,
    *,
    place: Placement | int | None = None,
    robust: Robust | bool | None = None,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """Design the currents that give one or several targets a field, or their cells a drive, and spare the rest.

    Args:
        head: a `Head`, or a name or a file that `open_head` opens with its defaults; or a list of several people's, who
            then share one montage. Their targets are named or in MNI space.
        target: one or a list, each a `Target` with its field in V/m, or just its `where` if the method needs no field.
        limits: what the currents must keep to, in mA, and the regions to avoid.
        method: a `Method`, or its name alone for its default settings.
        cells: for the methods "population" and "cell-aware", and the population whose `polarisation` is asked for. By
            default `Cells()`.
        place: also choose the positions of at most this many electrodes, or as a `Placement` says. The head's cap is
            then only the start. By default the electrodes stay at the cap's sites.
        robust: also hold up in other skulls and under a misplaced cap. True takes the defaults of `Robust`. By default
            the design is for the head as it is modelled.
        seed: of the seas and of sub-sampling (default 0).
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`, as for `field`.

    Returns:
        The `montage`, and the tables "currents" and "summary". With `place`, the `cap` too, and with `robust` the
        table "scenarios". Several heads have the tables "heads" and "group" in the place of "summary".

    Raises:
        InfeasibleError: the limits do not allow what was asked for. It says what they do allow.

    Example:
        >>> import neurosea
        >>> target, limits = neurosea.Target("E10", field=0.3), neurosea.Limits(i_safe=2, i_total=4)
        >>> results = neurosea.design("sphere", target, limits, "lcmv-e")
        >>> max(results.currents, key=results.currents.get)
        'E10'
        >>> round(results.tables["summary"][0]["target_along_V_per_m"], 3)
        0.3
    """
    group, cells = as_group(head, progress=options.get("progress", True)), cells or Cells()
    targets = shared_targets(group, target, limits.avoid)
    if not targets:
        raise InputError("There is no target; give at least one.")
    settings = Method(method) if isinstance(method, str) else method
    placement = place if place is None or isinstance(place, Placement) else Placement(place)
    if robust is True:
        robust = Robust()
    elif not robust:
        robust = None
    if group.has_several and placement:
        raise InputError(
            "--place finds positions in one head. For several, choose among named sites: give --cap 10-05 and "
            f"--max-active {placement.count}."
        )
    request = Request(
        "design",
        group.heads[0].settings,
        limits,
        settings,
        cells,
        placement,
        robust,
        seed=seed,
        place=placement.count if placement else None,
        robust=True if robust else None,  # to a request, None means "not given"
    )
    scenarios = _scenarios(group, robust, request)
    head = scenarios.group.heads[0] if scenarios else group.heads[0]
    seed_used = request.use("seed", seed, 0)
    designer = method_for(head, targets, limits, settings, cells, placement, seed_used, request, scenarios)
    if designer.rests_on_skull and not robust:
        note(
            "This design holds for the modelled skull alone. In a person whose skull conducts less, it may fire more "
            "than a plain design does. --robust designs for the range of skulls."
        )
    if designer.placement:
        if any(electrode.shape for electrode in head.columns):
            raise InputError("--place places discs. Leave out --size, and give --disc-radius.")
        request.use_all(designer.placement)
        request.use("min_gap", designer.placement.min_gap, MIN_GAP)
        request.read_files(designer.placement.snap)
        if not all(isinstance(each.where, str) for each in designer.placement.barred):
            arguments.note_own_frame(head, designer.targets, "--bar")

    def work(workers: Workers) -> Results:
        return _design(designer, seed is not None, workers)

    return run(request, work, options)


def _scenarios(group: Group, robust: Robust | None, request: Request) -> Scenarios | None:
    """Record the heads' settings in the request, and return the scenarios; None for one head without `robust`."""
    if group.has_several:
        requests = [request, *(Request() for _ in group.heads[1:])]
        for head_request, head in zip(requests, group.heads, strict=True):
            arguments.use_head(head_request, head, uses_whole_cap=True)
        group_request(group, requests)
        group = group.with_common_sites()
    else:
        arguments.use_head(request, group.heads[0], uses_whole_cap=True)
    if robust:
        request.use("robust", True, None)
        group.checked(lambda head: Forward.of(head).check_skull_can_vary())
    if robust or group.has_several:
        return Scenarios(group, variations_of(robust, request))
    return None


def _design(method: DesignMethod, has_seed: bool, workers: Workers) -> Results:
    """Solve a design, placing its electrodes first if that was asked for, and measure what its currents do."""
    if method.scenarios:
        method = replace(method, scenarios=replace(method.scenarios, workers=workers))
        if method.scenarios and method.scenarios.group.has_several:
            return _design_for_group(method, workers)
    placement = method.placement
    if placement:
        choice = choose_electrodes(method, placement, workers)
        method = replace(choice.method, head=choice.chosen.head)
        method.head.load(workers.jobs, workers.progress)
        solution = method.solve(choice.chosen.design.currents, workers.progress)
    else:
        method, solution = solve_wearable(method, workers)
    head = method.head
    if has_seed and not method.is_random:  # for some methods, only the solved head shows that
        note_unused(["seed"], "nothing here is drawn at random")
    channels, outputs = method.finish(solution, workers)
    montage = montage_on(head, channels, positions=placement is not None)
    outputs.tables = {"currents": as_table(montage.rows, montage.frame)} | outputs.tables
    field = MontageField(head, channels)
    outputs.columns |= field_columns(field, method.regions)
    outputs.images = field.images() | outputs.images
    outputs.columns |= method.avoided_columns(channels)
    outputs.findings |= {"avoided": [region.words for region in method.avoided], "is_maximised": method.is_maximising}
    if placement:
        add_placing(outputs, choice, placement.snap)
    if method.scenarios:
        add_scenarios(outputs, method, channels)
    return results_of("design", [field], method.regions, outputs)


def _design_for_group(method: DesignMethod, workers: Workers) -> Results:
    """Solve one montage for several people, and measure it in each."""
    method, solution = solve_wearable(method, workers)
    channels = method.as_given(solution)
    montage = montage_on(method.head, channels, positions=False)
    outputs = Outputs(
        tables={"currents": as_table(montage.rows, montage.frame)},
        findings={"objective": solution.objective, "is_maximised": method.is_maximising},
    )
    add_scenarios(outputs, method, channels)
    return group_results("design", outputs)


def add_scenarios(outputs: Outputs, method: DesignMethod, channels: ChannelCurrents) -> None:
    """Judge the currents on each scenario's whole brain and cortex, and add the tables and the ranges."""
    scenarios = method.scenarios
    assert scenarios is not None
    # The scenarios come person by person, and each person's first is the head as it is modelled.
    group, per_person = scenarios.group, len(scenarios.variations)
    head, active = method.head, np.flatnonzero(channels.through)
    if len(active) > 1:  # the others need not be read again
        head = head.with_electrodes([head.columns[k] for k in active], may_overlap=True)
        channels = replace(
            channels,
            currents=channels.currents[:, [method.head.columns.index(electrode) for electrode in head.columns]],
        )
    judged = scenarios.measured(
        "judging", head, partial(_judge_in_scenario, replace(method, scenarios=None), channels, group.has_several)
    )
    measures = [rows_of(outcome)[0] for outcome in judged]
    rows = [label | row for label, row in zip(scenarios.labels, measures, strict=True)]
    _note_limits(rows, method.limits)
    if group.has_several:
        people = [{"head": name} | row for name, row in zip(group.names, measures[::per_person], strict=True)]
        add_group(outputs, group, people, judged[::per_person])
    if per_person > 1:
        outputs.tables["scenarios"] = rows
        outputs.figures["scenarios"] = Page("scenarios")


def _judge_in_scenario(
    method: DesignMethod, channels: ChannelCurrents, with_maps: bool, head: Head, modelled: Head
) -> Outcome:
    """Return the currents' row of measures in one scenario's head.

    With `with_maps`, a person's head as it is `modelled` also gives the arrays and findings for the group's figures.
    """
    method = replace(method, head=head)
    row = method.judged(channels) | method.avoided_columns(channels)
    outcome = as_outcome("rows", [row])
    if with_maps and head == modelled:
        fields, regions = [MontageField(head, channels)], method.regions_in_head
        note_peaks_at_holes(fields)
        outcome |= person_arrays(fields, head_arrays(fields, regions))
        outcome |= as_outcome("findings", field_findings(fields, regions))
    return outcome


def _note_limits(rows: list[Row], limits: Limits) -> None:
    """Note the scenarios in which reaching the threshold takes over 5% more current than the limits allow.

    A pulse is scaled to each scenario's threshold, whatever the limits are.
    """
    shares_of_limit = [
        row["equal_drive_scale"] * max(row["max_current_mA"] / limits.i_safe, row["total_current_mA"] / limits.i_total)
        for row in rows
        if row.get("equal_drive_scale")
    ]
    if over := [share for share in shares_of_limit if share > 1.05]:
        note(
            f"In {len(over)} of {len(rows)} scenarios the threshold lies past --i-safe or --i-total, at up to "
            f"{max(over):.2g} times the limit. The limits hold for the currents as they are given."
        )
