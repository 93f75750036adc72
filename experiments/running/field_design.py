"""The `design` command, for the methods that need only fields."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import montage
from experiments.descriptions import Setup, sea_study
from experiments.running import recording
from experiments.running.heads import MriHead, brain_arrays, describe_head, off_target_points
from experiments.running.model import Model
from experiments.running.site import check_in_brain
from montage import Avoid, Limits, Montage, Problem, Target
from montage.methods import Method
from neurosea.runs.results import Results, current_rows
from neurosea.runs.workers import Workers
from spherehead import annulus

_NEAR = 40.0  # mm around a target within which no point is left out
_MOST_OFF_TARGET = 100_000  # points, past which the far ones are sub-sampled
_SPHERE = "The origin is the sphere's centre, and +z goes through the vertex."

# Takes a position and a radius to the lead field and weights of that region.
Region = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray | None]]


def design_with_fields(setup: Setup, options: Any, workers: Workers) -> Results:
    return _on_sphere(Model.of(setup), options) if options.head == "sphere" else _in_brain(options, workers)


def limits_from(options: Any, region: Region | None = None) -> Limits:
    """The limits of the flags; without `region`, all but the regions to avoid."""
    avoid = []
    for *position, radius, field in options.avoid or () if region else ():
        lead_field, weights = region(np.array(position), _radius(radius))  # type: ignore[misc]
        avoid.append(Avoid(lead_field, field, weights))
    return Limits(options.i_safe, options.i_total, options.l2, options.max_active, options.max_angle, tuple(avoid))


def ball_in_sphere(model: Model) -> Region:
    def region(centre: np.ndarray, radius: float) -> tuple[np.ndarray, None]:
        steps = np.linspace(-radius, radius, 13)
        offsets = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
        points = centre + offsets[np.linalg.norm(offsets, axis=1) <= radius * (1 + 1e-9)]
        points = points[np.linalg.norm(points, axis=1) <= model.head.layers.radii[0]]
        if not len(points):
            raise ValueError(f"The region to avoid at {centre.tolist()} holds no brain; move it or widen it. {_SPHERE}")
        return model.head.lead_field(points), None

    return region


def design_results(names: tuple[str, ...], found: Montage, options: Any, summary: list[str]) -> Results:
    """What every design leaves."""
    currents = found.currents
    summary = [
        *summary,
        f"{np.count_nonzero(currents)} electrodes carry current: at most {np.abs(currents).max():.4g} mA each, "
        f"and {np.abs(currents).sum() / 2:.4g} mA in all.",
    ]
    findings = {"summary": summary, "target_mm": options.target, "objective": found.objective}
    if options.max_active and options.method != "cell-aware":
        findings["optimality_gap"] = found.gap
        summary.append(f"The optimality gap of the choice of electrodes is {100 * found.gap:.2g}%.")
    return Results(
        "design", tables={"currents": current_rows(recording.by_electrode(names, currents))}, findings=findings
    )


def _radius(value: float) -> float:
    if value < 0:
        raise ValueError(f"A radius is {value:g} mm; give one of at least 0.")
    return value


def _each(options: Any, default_radius: float) -> list[tuple[Any, ...]]:
    """Each target's position, direction, field and radius."""
    lists = (
        options.direction or ["radial-in"],
        options.field or [1.0],
        [_radius(r) for r in options.radius or [default_radius]],
    )
    return [
        (np.array(position), *(values[k % len(values)] for values in lists))
        for k, position in enumerate(options.target)
    ]


def _solved(
    problem: Problem, options: Any, region: Region, names: tuple[str, ...], summary: list[str]
) -> tuple[Results, np.ndarray]:
    limits = limits_from(options, region)
    found = montage.design(problem, limits, _method(options, problem, limits), options.solver, options.max_solves)
    for position, target, field in zip(options.target, problem.targets, found.target_fields, strict=True):
        angle = np.degrees(np.arctan2(np.linalg.norm(target.across @ found.currents), field))
        summary.append(
            f"Target {position}: {field:.5g} V/m along its direction; the mean field is {angle:.1f}° from it."
        )
    energy = problem.energy(found.currents)
    summary.append(
        f"The off-target energy is {energy:.6g}: an RMS field of {np.sqrt(energy / problem.weights.sum()):.4g} V/m."
    )
    results = design_results(names, found, options, summary)
    results.findings |= {"target_fields_V_per_m": found.target_fields.tolist(), "off_target_energy": energy}
    return results, found.currents


def _method(options: Any, problem: Problem, limits: Limits) -> Method:
    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(options, name)) is not None}

    if options.method == "hingeplace":
        return montage.HingePlace(
            **{"tolerance": problem.fields.max() / 2, **given("p", "tolerance", "negative_tolerance")}
        )
    if options.method in ("cdm", "magnitude"):
        alpha = options.alpha
        if alpha is None and options.field:
            alpha = montage.design(problem, replace(limits, max_active=None)).objective
        return montage.Cdm(alpha) if options.method == "cdm" else montage.Magnitude(alpha, seed=options.seed)
    if options.method == "l1l1":
        return montage.L1L1(**given("alpha", "epsilon"))
    if options.method == "wls":
        return montage.Wls(**given("weight"))
    return montage.LcmvE() if options.method == "lcmv-e" else montage.MaxIntensity()


def _counted(lead_field: np.ndarray, inward: np.ndarray, options: Any) -> np.ndarray:
    return np.einsum("pc,pcn->pn", inward, lead_field) if options.components == "radial" else lead_field


def _on_sphere(model: Model, options: Any) -> Results:
    """A target is a disc of the shell through it, and the off-target region a ring around that."""
    head, (gap, outer), wanted = model.head, sea_study(options.preset).off_target, _each(options, 0.0)
    targets, rings = [], []

    def arcs(points: np.ndarray, position: np.ndarray) -> np.ndarray:
        shell = np.linalg.norm(position)
        return shell * np.arccos(np.clip(points @ position / (shell * np.linalg.norm(points, axis=1)), -1, 1))

    for k, (position, direction, field, radius) in enumerate(wanted):
        check_in_brain(model, position)
        disc = annulus(position, 0, radius, min(1.0, radius / 3) or 1.0)
        targets.append(Target(head.lead_field(disc), -disc if direction == "radial-in" else direction, field))
        ring = annulus(position, radius + gap, radius + outer)
        for j, (other, _, _, size) in enumerate(wanted):
            if j != k:  # leave out the other targets, and what an earlier ring has covered
                ring = ring[arcs(ring, other) > size + (outer if j < k else gap)]
        rings.append(ring)
    points = np.concatenate(rings)
    problem = Problem(
        targets, _counted(head.lead_field(points), -points / np.linalg.norm(points, axis=1)[:, None], options)
    )
    results, currents = _solved(problem, options, ball_in_sphere(model), head.cap.names, [model.cap_note, _SPHERE])
    results.arrays = recording.cap_arrays(model) | recording.field_arrays(
        model, currents[None], float(np.linalg.norm(wanted[0][0]))
    )
    return results


def _in_brain(options: Any, workers: Workers) -> Results:
    """A target is a ball, and the off-target region all the rest of the brain."""
    limits_from(options)  # refuse bad limits before a solve of minutes
    wanted = _each(options, 2.0)
    lead = MriHead.of(options).load(workers.jobs, workers.progress)
    chosen = [lead.select(position, radius) for position, _, _, radius in wanted]
    targets = [
        Target(
            lead.fields[own], lead.radial_in[own] if direction == "radial-in" else direction, field, lead.weights[own]
        )
        for own, (_, direction, field, _) in zip(chosen, wanted, strict=True)
    ]
    share = 1.0 if len(lead.points) <= _MOST_OFF_TARGET else min(0.25, _MOST_OFF_TARGET / len(lead.points))
    rest, far = off_target_points(lead, chosen, _NEAR, share, options.seed)
    problem = Problem(
        targets,
        _counted(lead.fields[rest], lead.radial_in[rest], options),
        lead.weights[rest] / np.where(far, share, 1),
    )

    def region(centre: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        own = lead.select(centre, radius)
        return lead.fields[own], lead.weights[own]

    results, currents = _solved(problem, options, region, lead.names, [describe_head(lead)])
    field = lead.fields @ currents.astype(np.float32)
    magnitude = np.linalg.norm(field, axis=1)
    results.arrays = brain_arrays(
        lead, currents[None], magnitude[None], "|E| (V/m)", wanted[0][0], np.percentile(magnitude, 99.9) or 1.0
    )
    if lead.affine is not None:
        results.images = {"field": lead.image(field), "field_magnitude": lead.image(magnitude)}
    return results
