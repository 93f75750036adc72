"""The placement study: place electrodes for one half of the clones, and judge them on the other."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from experiments.descriptions.placement import PlacementCase, PlacementStudy
from experiments.running import recording
from experiments.running.held_out import PROBE, field_method, least_i_safe, population_method, population_of
from montage import InfeasibleError
from neurosea import Limits, Method, Placement, Target
from neurosea.figure_arrays import Page
from neurosea.files.text import anchored
from neurosea.heads.interface import Head
from neurosea.heads.opening import open_head
from neurosea.judging.judges import TableJudge
from neurosea.methods.fields import FieldMethod
from neurosea.methods.population import PopulationMethod
from neurosea.notes import held_back
from neurosea.placing.choosing import Candidate, choose_electrodes
from neurosea.regions import region_of
from neurosea.results import Results
from neurosea.rows import Row, as_rows, xyz
from neurosea.workers import Outcome, Workers
from neurosea_errors import InputError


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

    def target(self, field: float = PROBE) -> Target:
        return Target(self.case.target, "normal", field, self.study.radius)

    def limits(self, i_safe: float) -> Limits:
        return Limits(i_safe, i_safe * self.study.multiplier)

    def population(self, head: Head, limits: Limits) -> PopulationMethod:
        cells = self.study.halves[self.half]
        return population_method(head, self.target(), limits, cells, self.study.recruit, self.case.drive)

    def lcmv_e(self, head: Head, limits: Limits, field: float = PROBE) -> FieldMethod:
        settings = Method("lcmv-e", off_target="brain")
        return field_method(head, self.target(field), limits, settings, self.study.halves[self.half])


def run_placement(study: PlacementStudy, workers: Workers) -> Results:
    heads = {(case.head, case.cap): None for case in study.cases}
    opened = {key: open_head(anchored(key[0]), cap=anchored(key[1]), voxel=study.voxel) for key in heads}
    for head in opened.values():
        head.load(workers.jobs, workers.progress)
        population_of(study.halves[0]).note_assumptions(head)
    sites = [_Site(study, case, opened[case.head, case.cap], k % 2) for k, case in enumerate(study.cases)]
    baselines = workers.run("baselines", {k: partial(_baseline, site) for k, site in enumerate(sites)})
    keys = [(k, design) for k, site in enumerate(sites) for design in _designs(site.case)]
    placed = workers.run("placing", {(k, each): partial(_place, sites[k], each, baselines[k]) for k, each in keys})
    results = Results(study.kind, tables={"results": [], "electrodes": []}, findings={"cases": []})
    results.figures = {"areas": Page("placement areas")}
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
    study, own = site.study, site.population(site.head, site.limits(PROBE))
    least = least_i_safe(own, site.target(), "brain", min(study.multiplier, min(site.case.counts) // 2))
    i_safe = float(f"{study.headroom * least:.3g}")
    plain = site.lcmv_e(site.head, site.limits(i_safe))
    currents = plain.design_to_recruitment(own.goal)
    if currents is None:
        raise InputError(f"LCMV-E cannot recruit the target {site.case.name!r} at {i_safe:g} mA; raise the headroom.")
    return {"i_safe": i_safe, "field": plain.problem.rows[0] @ currents, **_judged(site, site.head, currents)}


def _place(site: _Site, design: _Design, baseline: Outcome) -> Outcome:
    """The placed montage and the best of the cap, each judged."""
    limits, field = site.limits(float(baseline["i_safe"])), float(baseline["field"])
    if design.holds_scalp:
        limits = replace(limits, scalp_peak=float(baseline["design_scalp"]))
    is_plain = design.method == "lcmv-e"
    method = site.lcmv_e(site.head, limits, field) if is_plain else site.population(site.head, limits)
    try:
        with held_back():
            choice = choose_electrodes(
                method, Placement(design.count, min_gap=site.study.min_gap), Workers(1, None, False)
            )
    except InfeasibleError:
        return {}
    outcome: Outcome = {}
    for name, found in (("placed", choice.chosen), ("cap", choice.start)):
        if found:
            head, currents = (
                _at_goal(site, found.without_idle(), limits, field) if is_plain else (found.head, found.design.currents)
            )
            outcome |= {f"{name} {key}": value for key, value in _judged(site, head, currents).items()}
    return outcome


def _at_goal(site: _Site, found: Candidate, limits: Limits, field: float) -> tuple[Head, np.ndarray]:
    """LCMV-E is asked for a field, which is now set so that it recruits the target; by scaling, if need be."""
    goal, placed = site.population(found.head, limits).goal, found.design.currents
    currents = site.lcmv_e(found.head, limits, field).design_to_recruitment(goal)
    return found.head, placed / goal.reached(placed)[0] if currents is None else currents


def _judged(site: _Site, head: Head, currents: np.ndarray) -> Outcome:
    """On the other half of the cells, scaled to the same recruitment of the target."""
    own, other = (
        population_of(site.study.halves[half]).sheet(head, currents[None]) for half in (site.half, 1 - site.half)
    )
    places, active = region_of(head, site.target(), on_cortex=True).places, np.flatnonzero(currents)
    held_out = TableJudge(other, np.ones((1, 1)), [places], site.study.recruit).at_equal_drive(site.case.drive)
    return {
        "names": np.array(head.names)[active],
        "positions": [head.columns[k].position for k in active],
        "currents": currents[active],
        "scale": held_out.scales[0],
        "area": held_out.areas[0],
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
        "breaks_limit": recording.breaks(found["scale"] * currents, i_safe, multiplier),
    }
    columns = {"name": found["names"]} | xyz("{}_mm", found["positions"]) | {"current_mA": currents}
    results.tables["electrodes"] += [{"montage": row["montage"]} | each for each in as_rows(columns)]
