"""The cortex study: design on one half of the clones, and judge on the other."""

from dataclasses import replace
from functools import partial

import numpy as np

from experiments.descriptions.cortex import CortexCase, CortexStudy
from experiments.running import recording
from experiments.running.held_out import (
    PROBE,
    field_method,
    least_i_safe,
    population_method,
    population_of,
    robust_scenarios,
)
from neurosea import Limits, Method, Target
from neurosea.cells.population import whole_sheet
from neurosea.channels import ChannelCurrents
from neurosea.figure_arrays import Page
from neurosea.files.text import anchored
from neurosea.heads.electrode_pictures import electrode_arrays, scalp_arrays
from neurosea.heads.interface import Head
from neurosea.heads.opening import open_head
from neurosea.judging.field_pictures import target_arrays
from neurosea.judging.judges import EqualDrive, TableJudge
from neurosea.regions import Region, region_of
from neurosea.results import Results
from neurosea.rows import Row, by_electrode
from neurosea.workers import Outcome, Workers

METHODS = ("lcmv-e radial-in", "lcmv-e normal", "hingeplace normal", "population", "population robust")
# Radial-in is the default design, in the brain's volume. Along the normal, both regions are cortex, as in SimNIBS.
_RADIAL = Method("lcmv-e")
_NORMAL = Method("lcmv-e", off_target="cortex")


def run_cortex(study: CortexStudy, workers: Workers) -> Results:
    head = open_head(anchored(study.head), cap=anchored(study.cap), voxel=study.voxel)
    others = {f"skull_x{factor:g}": head.with_skull(factor) for factor in study.skulls}
    for each in (head, *others.values()):
        each.load(workers.jobs, workers.progress)
    for variation in robust_scenarios(head).variations if study.robust else ():
        variation.of(head).load(workers.jobs, workers.progress)
    population_of(study.halves[0]).note_assumptions(head)
    regions = {case: region_of(head, _target(study, case), on_cortex=True) for case in study.cases}
    keys = [(case, half) for half in (0, 1) for case in study.cases]
    designs = workers.run("designing", {key: partial(_designs, head, study, *key) for key in keys})

    results = recording.in_head(study.kind, head)
    results.figures = {"areas": Page("cortex areas")}
    for half in (0, 1):
        montages = np.concatenate([designs[case, half]["currents"] for case in study.cases])
        held_out = population_of(study.halves[1 - half])
        sheets = {"": held_out.sheet(head, montages)}
        sheets["silenced"] = population_of(study.halves[1 - half], "silenced").sheet(head, montages)
        sheets |= {name: held_out.sheet(other, montages) for name, other in others.items()}
        own_columns = np.split(np.eye(len(montages)), len(study.cases))
        for index, case in enumerate(study.cases):
            columns, places, currents = own_columns[index], [regions[case].places], designs[case, half]["currents"]
            judges = {name: TableJudge(sheet, columns, places, study.recruit) for name, sheet in sheets.items()}
            judged = {name: judge.at_equal_drive(1.0) for name, judge in judges.items()}
            for row, own in zip(_rows(study, case, designs[case, half], judged), currents, strict=True):
                name = f"case{index + 1}_half{half + 1}_{row['method'].replace(' ', '_')}"
                results.tables["results"].append(row | {"designed_on": half + 1, "montage": name})
                results.montages[name] = by_electrode(head.names, own)
            if (half, index) == (0, 0):
                _add_picture(results, head, case, judges[""], judged[""].scales, currents, regions[case])
    return results


def _target(study: CortexStudy, case: CortexCase) -> Target:
    return Target(case.target, field=PROBE, radius=study.radius, space="mni")


def _designs(head: Head, study: CortexStudy, case: CortexCase, half: int) -> Outcome:
    """Each method's currents, in the order of METHODS, on one half of the clones."""
    target, cells = _target(study, case), study.halves[half]
    own = population_method(head, target, Limits(PROBE, PROBE), cells, study.recruit)
    least = max(least_i_safe(own, target, each.off_target, study.multiplier) for each in (_RADIAL, _NORMAL))
    i_safe = float(f"{study.headroom * least:.3g}")
    limits, sheet = Limits(i_safe, i_safe * study.multiplier), whole_sheet(own.population, head)

    def recruiting(settings: Method) -> np.ndarray | None:
        return field_method(head, target, limits, settings, cells).design_to_recruitment(own.goal)

    hinges = [
        recruiting(replace(_NORMAL, name="hingeplace", p=p, tolerance=share * PROBE))
        for p in study.exponents
        for share in study.tolerances
    ]
    tuned = min((each for each in hinges if each is not None), key=sheet.area, default=None)
    found = [recruiting(_RADIAL), recruiting(_NORMAL), tuned, replace(own, limits=limits).solve().currents]
    if study.robust:
        found.append(replace(own, limits=limits, scenarios=robust_scenarios(head)).solve().currents)
    currents = np.array([np.zeros(len(head.columns)) if each is None else each for each in found])
    return {"i_safe": i_safe, "currents": currents, "area": [sheet.area(each) for each in currents]}


def _rows(study: CortexStudy, case: CortexCase, outcome: Outcome, judged: dict[str, EqualDrive]) -> list[Row]:
    """`judged` has the held-out cells under "", and each variation of the cells or the head under its name."""
    rows, i_safe, (_, _, scales, areas) = [], float(outcome["i_safe"]), judged[""]
    for k, (method, currents) in enumerate(zip(METHODS, outcome["currents"], strict=False)):
        row = recording.blank_row(case.name, method, None, i_safe, study.multiplier) | {"place": case.place}
        row |= {"status": "ok" if currents.any() else "infeasible", "decrease_percent": 100 * (1 - areas[k] / areas[0])}
        row |= {"area_cm2": areas[k], "equal_drive_scale": scales[k]}
        row["design_area_cm2"] = outcome["area"][k] if currents.any() else None
        row["breaks_limit"] = recording.breaks(np.nan_to_num(scales[k]) * currents, i_safe, study.multiplier)
        for name in filter(None, judged):
            row |= {f"{name}_area_cm2": judged[name].areas[k], f"{name}_scale": judged[name].scales[k]}
        rows.append(row)
    return rows


def _add_picture(
    results: Results,
    head: Head,
    case: CortexCase,
    judge: TableJudge,
    scales: np.ndarray,
    currents: np.ndarray,
    target: Region,
) -> None:
    """Add what the feasible montages recruit, once each is scaled."""
    shown = np.flatnonzero(np.isfinite(scales))
    picture = replace(judge, montages=judge.montages[shown]).picture(head, scales[shown])
    results.arrays |= picture.arrays | electrode_arrays(
        head, [ChannelCurrents(scales[k] * currents[k][None]) for k in shown]
    )
    results.arrays |= scalp_arrays(head) | target_arrays(head, [target], picture.arrays["vertices"], head.cortex.points)
    results.arrays["titles"] = np.array([f"{case.name}, {METHODS[k]}" for k in shown])
    results.findings["target_mm"] = [target.extent.centre.tolist()]
    results.figures["maps"] = Page(picture.drawing)
