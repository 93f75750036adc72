"""The method `ti`: two channels that give each target an envelope, with the least elsewhere."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import montage
from montage.interference.channels import design_channels
from montage.interference.envelope import Beat, nearest
from montage.interference.pairs import MOST_PAIRS, fullness
from montage.region import FeasibleRegion
from montage.rounding import round_currents
from neurosea import unused
from neurosea.heads.interface import Head, Thinning
from neurosea.methods.fields import FieldProblem, field_problem
from neurosea.methods.interface import Design, Request
from neurosea.notes import note, note_unused
from neurosea.settings import or_default
from neurosea.workers import Workers
from neurosea_errors import InputError

_FREQUENCIES = (2000.0, 2020.0)  # Hz


def check_interference(request: Request, electrodes: int) -> None:
    if request.limits.max_angle is not None:
        raise InputError("An envelope has no one direction, so ti takes no --max-angle. Give --direction instead.")
    if min(request.limits.max_active or electrodes, electrodes) < 4:
        raise InputError("Two channels need four electrodes. Use a larger cap, or a higher --max-active or --place.")


def beat_of(head: Head, request: Request, thin: Thinning | None = None) -> tuple[Beat, FieldProblem]:
    posed = field_problem(head, replace(request, method=replace(request.method, components=None)), thin)
    return Beat(posed.problem, tuple(target.direction is not None for target in request.targets)), posed


def design_for_interference(head: Head, request: Request, limits: montage.Limits, _: Workers) -> Design:
    check_interference(request, len(head.names))
    unused.without_cells(head, request.targets)
    if request.seed is not None and not head.draws_off_target():
        note_unused(["seed"], (), "nothing here is drawn at random")
    method, arrays = request.method, request.method.channels == "arrays"
    if limits.max_active is not None and not arrays:
        note_unused(["max_active"], (), "two pairs are four electrodes")
    beat, (problem, targets, words) = beat_of(head, request)
    if (pairs := problem.electrodes * (problem.electrodes - 1) // 2) > MOST_PAIRS:
        note(f"Of this cap's {pairs:,} pairs, only the {MOST_PAIRS:,} most focal for the target are combined.")
    channels = design_channels(beat, limits, arrays, np.reshape(request.start, (2, -1)) if request.start else None)
    if request.limits.round is not None:
        channels = _in_steps(channels, request.limits.round, beat, limits)
    energy = beat.energy(channels)
    rms = np.sqrt(energy / problem.weights.sum())
    findings = {
        "objective": energy,
        "target_envelopes_V_per_m": (beat.reached(channels) * problem.fields).tolist(),
        "off_target_region": words,
    }
    sentences = [f"The off-target region is {words}. Its RMS envelope is {rms:.4g} V/m."]
    frequencies = tuple(or_default(method.frequencies, _FREQUENCIES))
    return Design(channels, targets, sentences, findings, frequencies=frequencies)


def _in_steps(channels: np.ndarray, step: float, beat: Beat, limits: montage.Limits) -> np.ndarray:
    """Each channel within its own share of the total, and weaker if the two together would pass a limit."""
    region, totals = FeasibleRegion.within_limits(channels.shape[1], limits), np.abs(channels).sum(axis=1)
    aims = []
    for target, directed, aim in zip(beat.problem.targets, beat.directed, beat.aims, strict=True):
        along = target.direction if directed else nearest(*(channels @ aim.T)).point
        aims.append(montage.Target(target.lead_field, along, target.field, target.weights))
    problem = beat.problem.aimed(aims)
    for shrink in (1.0, 0.99, 0.97, 0.94, 0.9, 0.8):
        own_limits = [montage.Limits(limits.i_safe, limits.i_total * total / totals.sum()) for total in totals]
        rounded = np.array(
            [round_currents(shrink * each, step, problem, own) for each, own in zip(channels, own_limits, strict=True)]
        )
        if fullness(rounded, region) <= 1 + 1e-12:
            before, after = (beat.problem.fields[0] * beat.reached(each)[0] for each in (channels, rounded))
            note(
                f"The currents are rounded to steps of {step:g} mA. That moves the envelope from {before:.4g} to "
                f"{after:.4g} V/m."
            )
            return rounded
    raise InputError(f"No two channels in steps of {step:g} mA near the design keep every limit. Use a smaller step.")
