"""The fair comparison: equal drive, the whole cap, intervals and robustness."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from neurons import Sea
from neurons.verdicts import paired_decrease
from neurosea.cells.model import Model
from neurosea.cells.whole_cap import BOOTSTRAP, WholeCap
from neurosea.heads.interface import Head
from neurosea.notes import note_unused
from neurosea.request import Request
from neurosea.rows import Row
from neurosea.workers import Outcome, Outcomes, Tasks, Workers, joined

DRIVE_PRECISION = 5e-4  # of a simulated drive
LEAST_DRIVE = 1.05  # at which montages are compared where the reference leaves the target silent
TALLY = ("trials", "simulated", "audited", "audit_misses")
CHUNK = 400  # cells in one task
_SKULL_FACTORS = (0.7, 1.3)
_SHIFT = 2.0  # mm of scalp arc


def count(model: Model, sea: Sea, currents: np.ndarray) -> Outcome:
    """Which cells fire under each montage, and how the verdicts were reached."""
    tally: Counter = Counter()
    fired = model.fires(sea, currents, tally)
    return {"fired": fired, "tally": [tally[name] for name in TALLY]}


def counting_tasks(label: str, model: Model, sea: Sea, currents: np.ndarray, chunk: int = CHUNK) -> Tasks:
    return {(label, k): partial(count, model, sea[k : k + chunk], currents) for k in range(0, len(sea), chunk)}


def tally(outcomes: Outcomes) -> dict[str, int]:
    total = sum((outcome["tally"] for outcome in outcomes.values() if "tally" in outcome), np.zeros(len(TALLY), int))
    return dict(zip(TALLY, total.tolist(), strict=True))


def common_drive(reference: float) -> float:
    """The drive at which montages are compared with one that has this drive."""
    return float(reference) if reference >= 1 else LEAST_DRIVE


def scales_to(common: np.ndarray | float, drives: np.ndarray, precision: float = DRIVE_PRECISION) -> np.ndarray:
    """The factors on montages that give them the common drive; 1 for one that has it, or has none."""
    scales = np.divide(common, drives, out=np.ones(len(drives)), where=drives > 0)
    scales[np.abs(scales - 1) < precision] = 1
    return scales


def other_heads(head: Head, wanted: bool | None, request: Request) -> list[Head]:
    """The head with two other skulls and four shifts of its cap, if `wanted`; by default, if they cost no solve."""
    if wanted and head.is_closed_form:
        note_unused(["robustness"], "on the sphere it is always on")
    if not request.use("robustness", wanted, head.is_closed_form):
        return []
    heads = [head.with_skull(factor) for factor in _SKULL_FACTORS]
    return heads + [head.with_cap_shifted(axis, arc) for axis in (0, 1) for arc in (_SHIFT, -_SHIFT)]


def whole_cap_tasks(whole_cap: WholeCap, currents: np.ndarray) -> Tasks:
    """The tasks that simulate the sample, whose outcomes `whole_cap_columns` reads."""
    return counting_tasks("whole cap", whole_cap.model, whole_cap.sample().sea, currents)


def robustness_tasks(whole_cap: WholeCap, currents: np.ndarray, others: Sequence[Head], workers: Workers) -> Tasks:
    """Further tasks for it, in the heads of `other_heads`. Those are solved now."""
    for head in others:
        head.load(workers.jobs, workers.progress)
    return {("other", k): partial(_in_other, whole_cap, head, currents) for k, head in enumerate(others)}


def _in_other(whole_cap: WholeCap, head: Head, currents: np.ndarray) -> Outcome:
    """Drive (simulated) and area (by the gauge)."""
    model, (sea, areas, under_cap) = replace(whole_cap.model, head=head), whole_cap.sample()
    fired = model.estimate(sea[under_cap], currents) > 1
    outcome = {"area_cm2": (fired @ areas[under_cap])[:, None]}
    if whole_cap.targets:
        outcome["drive"] = model.drives(model.target_cells(whole_cap.targets), currents, 2e-3).min(axis=-1)[:, None]
    return outcome


def whole_cap_columns(whole_cap: WholeCap, outcomes: Outcomes, references: list[int | None]) -> list[Row]:
    """Each montage's whole-cap and robustness columns. `references` gives the montage that each is compared with."""
    _, areas, under = whole_cap.sample()
    fired, seed = joined(outcomes, "whole cap"), whole_cap.seed
    measures = [name for name in ("drive", "area_cm2") if name in outcomes.get(("other", 0), ())]
    varied = {name: joined(outcomes, "other", name) for name in measures}
    rows = []
    for k, reference in enumerate(references):
        row = {"cap_area_cm2": fired[k, under] @ areas[under]}
        if reference is not None:
            row |= decrease("cap_area_decrease", fired[reference, under], fired[k, under], seed, areas[under])
        row |= {"n_rest_of_head": fired[k, ~under].sum(), "rest_area_cm2": fired[k, ~under] @ areas[~under]}
        for name, values in varied.items():
            row |= {f"skull_minus30_{name}": values[k, 0], f"skull_plus30_{name}": values[k, 1]}
            row |= {f"shift_min_{name}": values[k, 2:].min(), f"shift_max_{name}": values[k, 2:].max()}
        rows.append(row)
    return rows


def decrease(name: str, reference: np.ndarray, fired: np.ndarray, seed: int, areas: np.ndarray | None = None) -> Row:
    """The columns for the decrease in percent from one set of verdicts to another, and its 95% interval."""
    found = paired_decrease(reference, fired, np.random.default_rng((seed, BOOTSTRAP)), areas) or (None, None, None)
    return dict(zip((f"{name}_percent", f"{name}_low", f"{name}_high"), found, strict=True))
