"""The fair comparison: equal drive, the whole cap, intervals and robustness."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from experiments.running.model import Model
from experiments.running.site import BOOTSTRAP
from experiments.running.whole_cap_sampling import REST, Survey
from montage import Limits
from neurons import Sea
from neurons.sea import turn_about
from neurosea.runs.results import Row
from neurosea.runs.workers import Outcome, Task

TALLY = ("trials", "simulated", "audited", "audit_misses")
CHUNK = 400  # cells in one task
_SKULL_FACTORS = (0.7, 1.3)
_SHIFT = 2.0  # mm of scalp arc
_VARIANTS = 6
_RESAMPLES = 2000


def count(model: Model, sea: Sea, currents: np.ndarray) -> Outcome:
    """Which cells fire under each montage, and how the verdicts were reached."""
    tally: Counter = Counter()
    fired = model.simulator.fires(sea, model.head.tabulated_potential, currents, tally)
    return {"fired": fired, "tally": [tally[name] for name in TALLY]}


def counting_tasks(label: str, model: Model, sea: Sea, currents: np.ndarray, chunk: int = CHUNK) -> dict[Any, Task]:
    return {(label, k): partial(count, model, sea[k : k + chunk], currents) for k in range(0, len(sea), chunk)}


def joined(outcomes: dict[Any, Outcome], label: str, name: str = "fired") -> np.ndarray:
    """The outcomes of one label's tasks, side by side."""
    return np.concatenate([outcome[name] for key, outcome in outcomes.items() if key[0] == label], axis=-1)


def tally(outcomes: dict[Any, Outcome]) -> dict[str, int]:
    total = sum((outcome["tally"] for outcome in outcomes.values() if "tally" in outcome), np.zeros(len(TALLY), int))
    return dict(zip(TALLY, total.tolist(), strict=True))


def survey_tasks(survey: Survey, currents: np.ndarray) -> dict[Any, Task]:
    """The tasks whose outcomes `survey_columns` reads."""
    tasks = counting_tasks("survey", survey.model, survey.cells()[0], currents)
    return tasks | {("variant", k): partial(_perturbed, survey, k, currents) for k in range(_VARIANTS)}


def _perturbed(survey: Survey, variant: int, currents: np.ndarray) -> Outcome:
    """Drive (simulated) and area (by the gauge) with another skull, or with the whole cap shifted along x or y."""
    head = survey.model.head
    if variant < len(_SKULL_FACTORS):
        sigma = np.array(head.layers.conductivities)
        sigma[sigma.argmin()] *= _SKULL_FACTORS[variant]
        head = replace(head, layers=replace(head.layers, conductivities=tuple(sigma)))
    else:
        angle = (-1) ** variant * _SHIFT / head.layers.radii[-1]
        axes = head.cap.axes @ turn_about(variant // 2 - 1, np.array([angle]))[0].T
        head = replace(head, cap=replace(head.cap, directions=tuple(map(tuple, axes))))
    model = replace(survey.model, head=head)
    sea, areas, strata = survey.cells()
    fired = model.simulator.estimate(sea[strata != REST], head.tabulated_potential, currents) > 1
    drives = model.drives(model.target_cells(survey.targets), currents, 2e-3).min(axis=-1)
    return {"drive": drives[:, None], "area": (fired @ areas[strata != REST])[:, None]}


def survey_columns(survey: Survey, outcomes: dict[Any, Outcome], references: list[int | None]) -> list[Row]:
    """Each montage's whole-cap and robustness columns. `references` gives the montage that each is compared with."""
    _, areas, strata = survey.cells()
    fired, under = joined(outcomes, "survey"), strata != REST
    varied = {"drive": joined(outcomes, "variant", "drive"), "area_cm2": joined(outcomes, "variant", "area")}
    rows = []
    for k, reference in enumerate(references):
        row = {"cap_area_cm2": fired[k, under] @ areas[under]}
        if reference is not None:
            row |= decrease("cap_area_decrease", fired[reference, under], fired[k, under], survey.seed, areas[under])
        row |= {"n_rest_of_head": fired[k, ~under].sum(), "rest_area_cm2": fired[k, ~under] @ areas[~under]}
        for name, values in varied.items():
            row |= {f"skull_minus30_{name}": values[k, 0], f"skull_plus30_{name}": values[k, 1]}
            row |= {f"shift_min_{name}": values[k, 2:].min(), f"shift_max_{name}": values[k, 2:].max()}
        rows.append(row)
    return rows


def decrease(name: str, reference: np.ndarray, fired: np.ndarray, seed: int, areas: np.ndarray | None = None) -> Row:
    """The decrease in percent from one set of verdicts to another on the same cells, and its 95% interval.

    The bootstrap is paired, and resamples cells within each stratum of equal area. A cell is one of four kinds (it
    fires under both, either or neither), so a resample is one multinomial draw.
    """
    areas = np.ones(len(fired)) if areas is None else areas
    rng, totals = np.random.default_rng((seed, BOOTSTRAP)), np.zeros((_RESAMPLES, 4))
    for area in np.unique(areas):
        kinds = np.bincount((2 * reference + fired)[areas == area], minlength=4)
        totals += area * rng.multinomial(kinds.sum(), kinds / kinds.sum(), _RESAMPLES)
    before, after = totals[:, 2] + totals[:, 3], totals[:, 1] + totals[:, 3]
    value = low = high = None
    if reference.any():
        value = 100 * (1 - (fired @ areas) / (reference @ areas))
        low, high = np.percentile(100 * (1 - after[before > 0] / before[before > 0]), [2.5, 97.5])
    return {f"{name}_percent": value, f"{name}_low": low, f"{name}_high": high}


def breaks(currents: np.ndarray, limits: Limits) -> bool:
    return bool(max(np.abs(currents).max() / limits.i_safe, np.abs(currents).sum() / (2 * limits.i_total)) > 1 + 1e-9)
