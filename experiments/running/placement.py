"""The placement study: place electrodes for one half of the clones, and judge them on the other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import montage
from experiments.descriptions.placement import PlacementCase, PlacementStudy
from experiments.running import recording
from montage.population import Goal, design_to_recruitment
from neurosea import Cells, Limits, Method, Placement, Target
from neurosea.cells.population import Population
from neurosea.files.text import anchored
from neurosea.heads.interface import Head
from neurosea.heads.opening import open_head
from neurosea.methods.fields import field_problem
from neurosea.methods.interface import Request
from neurosea.notes import held_back
from neurosea.placing.choosing import Worn, choose_cap
from neurosea.regions import place_in_cortex
from neurosea.results import Results, Row
from neurosea.workers import Outcome, Workers
from neurosea_errors import InputError

_PROBE = 100.0  # mA, and V/m


@dataclass(frozen=True)
class _Design:
    method: str
    count: int
    holds_scalp: bool = False


@dataclass(frozen=True)
class _Site:
    """A case in its head. `half` is the one that it is designed on."""

    study: PlacementStudy
    case: PlacementCase
    head: Head
    half: int

    def request(self, method: str, limits: Limits, field: float = _PROBE) -> Request:
        target = Target(self.case.target, "normal", field, self.study.radius)
        settings = Method(method, recruit=self.study.recruit, drive=self.case.drive, off_target="brain")
        return Request((target,), limits, settings, Cells(self.study.halves[self.half]), None)

    def goal(self, head: Head) -> Goal:
        sheet = Population.of(Cells(self.study.halves[self.half])).sheet(head, places=self.places(head))
        return Goal([sheet], self.study.recruit, self.case.drive)

    def places(self, head: Head) -> np.ndarray:
        return place_in_cortex(head, Target(self.case.target, radius=self.study.radius)).places

    def problem(self, head: Head) -> montage.Problem:
        return field_problem(head, self.request("lcmv-e", Limits(_PROBE, _PROBE))).problem


def run_placement(study: PlacementStudy, workers: Workers) -> Results:
    heads = {(case.head, case.cap): None for case in study.cases}
    opened = {key: open_head(anchored(key[0]), cap=anchored(key[1]), voxel=study.voxel) for key in heads}
    for head in opened.values():
        head.load(workers.jobs, workers.progress)
        Population.of(Cells()).note_assumptions(head.cortex)
    sites = [_Site(study, case, opened[case.head, case.cap], k % 2) for k, case in enumerate(study.cases)]
    baselines = workers.run("baselines", {k: partial(_baseline, site) for k, site in enumerate(sites)})
    keys = [(k, design) for k, site in enumerate(sites) for design in _designs(site.case)]
    placed = workers.run("placing", {(k, each): partial(_place, sites[k], each, baselines[k]) for k, each in keys})
    results = Results(study.kind, tables={"results": [], "electrodes": []}, findings={"cases": []})
    for k, site in enumerate(sites):
        add = partial(_add, results, site, k, baselines[k])
        add(_Design("lcmv-e", 0), "whole cap", baselines[k])
        for design in _designs(site.case):
            if design.count <= len(site.head.names) and not design.holds_scalp:
                add(design, "cap", _part(placed[k, design], "cap "))
            add(design, "placed, scalp held" if design.holds_scalp else "placed", _part(placed[k, design], "placed "))
    return results


def _designs(case: PlacementCase) -> list[_Design]:
    free = [_Design(method, count) for method in ("lcmv-e", "population") for count in case.counts]
    return [*free, _Design("population", case.compared_at, holds_scalp=True)]


def _part(outcome: Outcome, prefix: str) -> Outcome:
    return {name.removeprefix(prefix): value for name, value in outcome.items() if name.startswith(prefix)}


def _baseline(site: _Site) -> Outcome:
    """The limits, and LCMV-E on the whole cap within them."""
    study, goal, problem = site.study, site.goal(site.head), site.problem(site.head)
    fewest = montage.Limits(_PROBE, _PROBE * min(study.multiplier, min(site.case.counts) // 2))
    strongest = montage.design(problem, fewest, montage.MaxIntensity()).currents
    i_safe = float(f"{study.headroom * _PROBE / goal.reached(strongest)[0]:.3g}")
    currents = design_to_recruitment(goal, problem, montage.Limits(i_safe, i_safe * study.multiplier))
    if currents is None:
        raise InputError(f"LCMV-E cannot recruit the target {site.case.name!r} at {i_safe:g} mA; raise the headroom.")
    return {"i_safe": i_safe, "field": problem.rows[0] @ currents, **_judged(site, site.head, currents)}


def _place(site: _Site, design: _Design, baseline: Outcome) -> Outcome:
    i_safe, scalp = float(baseline["i_safe"]), float(baseline["design_scalp"]) if design.holds_scalp else None
    limits = Limits(i_safe, i_safe * site.study.multiplier, scalp_peak=scalp)
    request = site.request(design.method, limits, float(baseline["field"]))
    try:
        with held_back():
            choice = choose_cap(
                site.head, request, Placement(design.count, min_gap=site.study.min_gap), Workers(1, None, False)
            )
    except montage.InfeasibleError:
        return {}
    outcome: Outcome = {}
    for name, worn in (("placed", choice.chosen), ("cap", choice.start)):
        if worn:
            currents = _at_goal(site, worn, design, request)
            outcome |= {f"{name} {key}": value for key, value in _judged(site, worn.head, currents).items()}
    return outcome


def _at_goal(site: _Site, worn: Worn, design: _Design, request: Request) -> np.ndarray:
    """LCMV-E is asked for a field, which is now set so that it recruits the target; by scaling, if need be."""
    if design.method == "population":
        return worn.design.currents
    limits = replace(request.plain_limits(), max_active=design.count)
    goal, problem, active = site.goal(worn.head), site.problem(worn.head), worn.design.currents != 0
    target, plain = problem.targets[0], worn.design.currents / goal.reached(worn.design.currents)[0]
    aim = montage.Target(
        target.lead_field[..., active], target.direction, request.targets[0].field or 1, target.weights
    )
    sheets = [replace(sheet, lead_field=np.ascontiguousarray(sheet.lead_field[..., active])) for sheet in goal.targets]
    found = design_to_recruitment(
        replace(goal, targets=sheets), montage.Problem(aim, problem.off_target[..., active], problem.weights), limits
    )
    return plain if found is None else np.bincount(np.flatnonzero(active), found, len(active))


def _judged(site: _Site, head: Head, currents: np.ndarray) -> Outcome:
    """On the other half of the cells, scaled to the same recruitment of the target."""
    own, other = (
        Population.of(Cells(site.study.halves[half])).sheet(head, currents[None]) for half in (site.half, 1 - site.half)
    )
    scale = site.case.drive / other[site.places(head)].drive(np.ones(1), site.study.recruit)
    active = np.flatnonzero(currents)
    return {
        "names": np.array(head.names)[active],
        "positions": head.electrodes.positions[active],
        "currents": currents[active],
        "scale": scale,
        "area": other.area(np.array([scale])),
        "design_area": own.area(np.ones(1)),
        "design_scalp": head.scalp_peak(currents) or np.nan,
    }


def _add(
    results: Results, site: _Site, index: int, baseline: Outcome, design: _Design, electrodes: str, found: Outcome
) -> None:
    i_safe, multiplier = float(baseline["i_safe"]), site.study.multiplier
    row: Row = recording.blank_row(site.case.name, design.method, None, i_safe, multiplier)
    row |= {"head": site.case.head, "electrodes": electrodes, "count": design.count or None}
    row |= {"compared": design.count == site.case.compared_at, "designed_on": site.half + 1, "area_share": None}
    results.tables["results"].append(row)
    if not found:
        return
    share, currents = float(found["area"] / baseline["area"]), found["currents"]
    row |= {
        "status": "ok",
        "montage": f"case{index + 1}_{design.method}_{electrodes.replace(',', '').replace(' ', '_')}_{design.count}",
        "decrease_percent": 100 * (1 - share),
        "area_share": share,
        "area_cm2": float(found["area"]),
        "design_area_cm2": float(found["design_area"]),
        "n_active": len(currents),
        "scalp_peak_V_per_m": float(found["design_scalp"]),
        "equal_drive_scale": float(found["scale"]),
        "breaks_limit": recording.breaks(found["scale"] * currents, montage.Limits(i_safe, i_safe * multiplier)),
    }
    for name, (x, y, z), current in zip(
        found["names"].tolist(), found["positions"].tolist(), currents.tolist(), strict=True
    ):
        results.tables["electrodes"].append(
            {"montage": row["montage"], "name": name, "x_mm": x, "y_mm": y, "z_mm": z, "current_mA": current}
        )
