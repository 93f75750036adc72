"""Currents for one or more targets, by any method, in any head."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from neurosea.channels import ChannelCurrents
from neurosea.heads.interface import Head
from neurosea.heads.opening import as_head
from neurosea.jobs import arguments
from neurosea.jobs.finishing import results_of
from neurosea.jobs.runner import run
from neurosea.judging.field_summary import brain_sentences, current_sentences, field_columns
from neurosea.judging.montage_field import MontageField
from neurosea.judging.outputs import Outputs
from neurosea.methods.interface import DesignMethod, method_for
from neurosea.methods.wearable import solve_wearable
from neurosea.montages.currents_file import as_table
from neurosea.montages.on_head import montage_on
from neurosea.notes import collected, note_unused
from neurosea.placing.choosing import choose_electrodes
from neurosea.placing.free_scalp import MIN_GAP
from neurosea.placing.outputs import add_placing
from neurosea.request import Request
from neurosea.results import Results
from neurosea.settings import Cells, File, Limits, Method, Placement, RunOptions, Targets, as_targets
from neurosea.workers import Workers
from neurosea_errors import InputError


@collected()
def design(
    head: Head | File,
    target: Targets,
    limits: Limits,
    method: Method | str = "hingeplace",
    cells: Cells | None = None,
    *,
    place: Placement | int | None = None,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """The currents that give one or several targets a field, or their cells a drive, and spare the rest.

    Args:
        cells: for the methods "population" and "cell-aware", and the population whose `polarisation` is asked for.
        place: also choose the positions of at most this many electrodes. The head's cap is then only the start.
        seed: of the seas and of sub-sampling (default 0).
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`.

    Returns:
        The `montage`, and the tables "currents" and "summary". With `place`, the `cap` too.

    Raises:
        InfeasibleError: the limits do not allow what was asked for. It says what they do allow.
    """
    head, targets, cells = as_head(head), as_targets(target), cells or Cells()
    if not targets:
        raise InputError("There is no target; give at least one.")
    settings = Method(method) if isinstance(method, str) else method
    placement = place if place is None or isinstance(place, Placement) else Placement(place)
    request = Request(
        "design", head.settings, limits, settings, cells, placement, seed=seed, place=placement and placement.count
    )
    arguments.use_head(request, head)
    designer = method_for(head, targets, limits, settings, cells, placement, request.use("seed", seed, 0), request)
    if designer.placement:
        if any(electrode.shape for electrode in head.columns):
            raise InputError("--place places discs. Leave out --size, and give --disc-radius.")
        request.use_all(designer.placement)
        request.use("min_gap", designer.placement.min_gap, MIN_GAP)
        request.read_files(designer.placement.snap)
        if not all(isinstance(each.where, str) for each in designer.placement.barred):
            arguments.note_own_frame(head, designer.targets, "--bar")
    return run(request, partial(_design, designer, seed is not None), options)


def _design(method: DesignMethod, has_seed: bool, workers: Workers) -> Results:
    placement = method.placement
    if placement:
        choice = choose_electrodes(method, placement, workers)
        method = replace(choice.method, head=choice.chosen.head)
        method.head.load(workers.jobs, workers.progress)
        found = method.solve(choice.chosen.design.currents, workers.progress)
    else:
        method, found = solve_wearable(method, workers)
    head = method.head
    if has_seed and not method.is_random:  # for some methods, only the solved head shows that
        note_unused(["seed"], "nothing here is drawn at random")
    channels, outputs = method.finish(found, workers)
    montage = montage_on(head, channels, positions=placement is not None)
    outputs.tables = {"currents": as_table(montage.rows, montage.frame)} | outputs.tables
    field, frequencies = MontageField(head, channels), channels.frequencies
    outputs.columns |= field_columns(field, method.regions)
    outputs.images = field.images() | outputs.images
    _add_avoided(outputs, method, channels)
    outputs.sentences += brain_sentences(outputs.columns)
    for k, currents in enumerate(channels.currents):
        totals, *listed = current_sentences(head.names, currents, 4 if method.limits.round is None else 12)
        outputs.sentences += [f"At {frequencies[k]:g} Hz, {totals}" if frequencies else totals, *listed]
    if placement:
        add_placing(outputs, choice, placement.snap)
    return results_of("design", head, [channels], method.regions, outputs)


def _add_avoided(outputs: Outputs, method: DesignMethod, channels: ChannelCurrents) -> None:
    """Add each region's RMS field, at the strongest moment."""
    for k, (region, avoid) in enumerate(zip(method.avoided, method.limits.avoid, strict=True)):
        weighted = channels.fields(region.lead_field) * np.sqrt(region.weights / region.weights.sum())[:, None]
        rms = float(channels.strongest(weighted.reshape(len(weighted), 1, -1))[0])
        outputs.columns[f"avoid{k + 1 if k else ''}_rms_V_per_m"] = rms
        outputs.sentences.append(
            f"To avoid, {region.words}: an RMS of {rms:.4g} V/m, where {avoid.field:g} is allowed."
        )
