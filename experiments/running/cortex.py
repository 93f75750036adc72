"""The cortex study: design on one half of the clones, and judge on the other."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from experiments.descriptions.cortex import CortexCase, CortexStudy
from experiments.running import recording
from montage import HingePlace, Limits, MaxIntensity, Problem, design
from montage.population import Goal, design_population, design_to_recruitment
from montage.recruitment import Sheet
from neurosea import Cells, Target
from neurosea.cells.population import Population
from neurosea.files.text import anchored
from neurosea.heads.interface import Head
from neurosea.heads.opening import open_head
from neurosea.methods.population import cortex_problem, starting_problems
from neurosea.regions import PlacedTarget, place, place_in_cortex
from neurosea.results import Results, Row, by_electrode
from neurosea.workers import Outcome, Workers

METHODS = ("lcmv-e radial-in", "lcmv-e normal", "hingeplace normal", "population")
_PROBE = 100.0  # mA


def run_cortex(study: CortexStudy, workers: Workers) -> Results:
    head = open_head(anchored(study.head), cap=anchored(study.cap), voxel=study.voxel)
    others = {f"skull_x{factor:g}": head.with_skull(factor) for factor in study.skulls}
    for each in (head, *others.values()):
        each.load(workers.jobs, workers.progress)
    Population.of(Cells()).note_assumptions(head.cortex)
    targets = {case: _target(head, study, case) for case in study.cases}
    keys = [(case, half) for half in (0, 1) for case in study.cases]
    designs = workers.run("designing", {key: partial(_designs, head, study, *key) for key in keys})

    results = Results(study.kind, tables={"results": []}, findings={"head": " ".join(head.describe()), "cases": []})
    for half in (0, 1):
        montages = np.concatenate([designs[case, half]["currents"] for case in study.cases])
        cells = Cells(study.halves[1 - half])
        judges = {"": (head, cells), "silenced": (head, replace(cells, main_axon="silenced"))}
        judges |= {name: (other, cells) for name, other in others.items()}
        sheets = {name: Population.of(own).sheet(where, montages) for name, (where, own) in judges.items()}
        for index, case in enumerate(study.cases):
            outcome, columns = designs[case, half], np.eye(len(montages))[len(METHODS) * index :][: len(METHODS)]
            rows = _rows(
                study,
                case,
                outcome,
                {name: _judged(sheet, targets[case].places, columns, study) for name, sheet in sheets.items()},
            )
            for row, currents in zip(rows, outcome["currents"], strict=True):
                row |= {
                    "designed_on": half + 1,
                    "montage": f"case{index + 1}_half{half + 1}_{row['method'].replace(' ', '_')}",
                }
                results.montages[row["montage"]] = by_electrode(head.names, currents)
            results.tables["results"] += rows
            if (half, index) == (0, 0):
                scaled = columns * [[row["equal_drive_scale"]] for row in rows]
                _add_picture(results, head, sheets[""], scaled, rows, targets[case])
    return results


def _target(head: Head, study: CortexStudy, case: CortexCase) -> PlacedTarget:
    return place_in_cortex(head, Target(case.target, radius=study.radius, space="mni"))


@lru_cache(maxsize=1)
def _sheet(head: Head, cells: tuple[str, ...]) -> Sheet:
    return Population.of(Cells(cells)).sheet(head)


def _designs(head: Head, study: CortexStudy, case: CortexCase, half: int) -> Outcome:
    """Each method's currents, in the order of METHODS, on one half of the clones."""
    sheet, target = _sheet(head, study.halves[half]), _target(head, study, case)
    goal = Goal([sheet[target.places]], study.recruit)
    # Radial-in is the default design, in the brain's volume. Along the normal, both regions are cortex, as in SimNIBS.
    plain = place(head, Target(case.target, field=100.0, radius=study.radius, space="mni"))
    rest = head.off_target([plain.shape], None, None)
    radial = Problem(plain.aim, rest.lead_field, rest.weights)
    normal = cortex_problem(sheet, [target.places], [np.array(target.aim.direction)])
    strongest = (design(each, Limits(_PROBE, _PROBE * study.multiplier), MaxIntensity()) for each in (radial, normal))
    i_safe = float(f"{study.headroom * _PROBE / min(goal.reached(each.currents)[0] for each in strongest):.3g}")
    limits = Limits(i_safe, i_safe * study.multiplier)

    def hinge(p: float, share: float) -> np.ndarray | None:
        return design_to_recruitment(goal, normal, limits, lambda field: HingePlace(p, share * field))

    hinges = [each for p in study.exponents for share in study.tolerances if (each := hinge(p, share)) is not None]
    found = [
        design_to_recruitment(goal, radial, limits),
        design_to_recruitment(goal, normal, limits),
        min(hinges, key=sheet.area, default=None),
    ]
    found.append(design_population(sheet, goal, limits, starting_problems(head, sheet, [target])).currents)
    currents = np.array([np.zeros(len(head.names)) if each is None else each for each in found])
    return {"i_safe": i_safe, "currents": currents, "area": [sheet.area(each) for each in currents]}


def _judged(sheet: Sheet, places: np.ndarray, montages: np.ndarray, study: CortexStudy) -> list[tuple[float, float]]:
    """For each montage, the factor that gives the target the study's recruitment and the area that then fires."""
    drives = [sheet[places].drive(each, study.recruit) for each in montages]
    return [
        (1 / drive, sheet.area(each / drive)) if drive else (np.nan, np.nan)
        for each, drive in zip(montages, drives, strict=True)
    ]


def _rows(
    study: CortexStudy, case: CortexCase, outcome: Outcome, judged: dict[str, list[tuple[float, float]]]
) -> list[Row]:
    rows, i_safe = [], float(outcome["i_safe"])
    for k, (method, currents) in enumerate(zip(METHODS, outcome["currents"], strict=True)):
        row = recording.blank_row(case.name, method, None, i_safe, study.multiplier) | {"place": case.place}
        scale, area = judged[""][k]
        row |= {
            "status": "ok" if currents.any() else "infeasible",
            "decrease_percent": 100 * (1 - area / judged[""][0][1]),
        }
        row |= {
            "area_cm2": area,
            "equal_drive_scale": scale,
            "design_area_cm2": outcome["area"][k] if currents.any() else None,
        }
        row["breaks_limit"] = recording.breaks(
            np.nan_to_num(scale) * currents, Limits(i_safe, i_safe * study.multiplier)
        )
        for name, own in judged.items():
            row |= {f"{name}_area_cm2": own[k][1], f"{name}_scale": own[k][0]} if name else {}
        rows.append(row)
    return rows


def _add_picture(
    results: Results, head: Head, sheet: Sheet, scaled: np.ndarray, rows: list[Row], target: PlacedTarget
) -> None:
    shown = [k for k, row in enumerate(rows) if row["status"] == "ok"]
    currents = np.array(
        [np.array(list(results.montages[rows[k]["montage"]].values())) * rows[k]["equal_drive_scale"] for k in shown]
    )
    results.arrays |= head.cortex_picture(np.array([sheet.shares(scaled[k]).mean(axis=0) for k in shown]))
    results.arrays |= {
        "currents": currents,
        "electrode_names": np.array(head.names),
        "titles": np.array([f"{rows[k]['case']}, {rows[k]['method']}" for k in shown]),
        "fired_cm2": np.array([rows[k]["area_cm2"] for k in shown]),
    }
    results.findings["target_mm"] = [target.shape.centre.tolist()]
