"""A population's polarisation as a lead field, for the methods that need only fields."""

from __future__ import annotations

import numpy as np

import montage
from neurosea import unused
from neurosea.cells.polarising import Polarisable
from neurosea.cells.population import note_assumed_cortex
from neurosea.heads.interface import Head, Thinning
from neurosea.methods.interface import Request
from neurosea.notes import note_unused
from neurosea.regions import PlacedTarget, place_in_cortex
from neurosea.settings import given
from neurosea_errors import InputError


def check_polarising(request: Request) -> list[float | None]:
    """Refuse what does not go with it, and name what has no effect. Returns the sizes that are asked for."""
    method = request.method
    if not all(target.polarisation for target in request.targets):
        raise InputError("Only some targets have a --polarisation. Give one for each, or for none.")
    if request.limits.max_angle is not None or method.name == "magnitude":
        raise InputError("A polarisation has no direction, so it takes neither --max-angle nor the method magnitude.")
    if any(np.asarray(each).size > 1 for each in (method.tolerance, method.negative_tolerance)):
        raise InputError("A polarisation has one component; give one --tolerance, in mV.")
    unused.in_population(request.cells)
    unused.without_pulse(request.cells)
    reason = "the aim is the somata's polarisation, over the cortex"
    note_unused([name for name in given(method) if name in ("components", "off_target")], (), reason)
    for target in request.targets:
        note_unused(given(target), ("where", "radius", "space", "polarisation"), reason)
    return [abs(target.polarisation or 0) for target in request.targets]


def polarising_problem(
    head: Head, request: Request, thin: Thinning | None
) -> tuple[montage.Problem, list[PlacedTarget]]:
    """In mV where a field's problem is in V/m."""
    cortex, population = head.cortex, Polarisable.of(request.cells)
    note_assumed_cortex(cortex)
    targets, aims = [place_in_cortex(head, target) for target in request.targets], []
    for placed, target in zip(targets, request.targets, strict=True):
        rows, wanted = (
            population.soma_lead_field(head, placed.places, request.cells.frequency or 0),
            target.polarisation or 0,
        )
        as_field = rows[:, None] * np.eye(3)[0, :, None]
        aims.append(montage.Target(as_field, (np.sign(wanted), 0, 0), abs(wanted), cortex.areas[placed.places]))
    rest = np.setdiff1d(np.arange(len(cortex.areas)), np.concatenate([target.places for target in targets]))
    weights = cortex.areas[rest]
    if thin:
        fewer, weights = thin(cortex.points[rest], weights)
        rest = rest[fewer]
    return montage.Problem(aims, population.soma_lead_field(head, rest, request.cells.frequency or 0), weights), targets
