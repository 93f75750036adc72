"""Repeat a seeded sample of a run's trials in NEURON."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from experiments.running.sphere import SphereModel
from neurons import Sea
from neurosea.cells.whole_cap import AUDIT
from neurosea.workers import Outcome, Outcomes, Tasks, joined

_PER_TASK = 6
_NEAR = 0.03  # of threshold


def audit_tasks(model: SphereModel, sea: Sea, currents: np.ndarray, size: int, seed: int) -> Tasks:
    """Half the sample is drawn from the trials nearest to threshold, and half from all."""
    sea, rng = sea[:800], np.random.default_rng((seed, AUDIT))
    distance = np.abs(model.simulator.estimate(sea, model.head.cell_potential, currents) - 1).ravel()
    size = min(size, distance.size) if model.simulator.engine == "fast" else 0
    near = rng.choice(np.argsort(distance, kind="stable")[: max(size, (distance < _NEAR).sum())], size // 2, False)
    others = rng.choice(np.setdiff1d(np.arange(distance.size), near), size - len(near), False)
    trials = np.array(np.divmod(rng.permutation(np.r_[near, others]), len(sea)))
    parts = (trials[:, start : start + _PER_TASK] for start in range(0, size, _PER_TASK))
    return {
        ("audit", k): partial(_repeat, model, sea[part[1]], currents[part[0]], part) for k, part in enumerate(parts)
    }


def in_neuron(model: SphereModel, sea: Sea, currents: np.ndarray) -> np.ndarray:
    """NEURON's verdicts, (..., cells)."""
    return replace(model.simulator, engine="neuron").fires(sea, model.head.cell_potential, currents)


def _repeat(model: SphereModel, sea: Sea, currents: np.ndarray, trials: np.ndarray) -> Outcome:
    order = np.argsort(sea.kinds, kind="stable")  # NEURON holds one cell at a time
    return {
        "trials": trials[:, order],
        "fired": [in_neuron(model, sea[[k]], currents[k])[0] for k in order],
        "drive": [model.drives(sea[[k]], currents[k])[0] for k in order],
    }


def agreement(outcomes: Outcomes, fired: np.ndarray) -> dict[str, Any]:
    """How NEURON's verdicts compare with the run's, `fired` (montages, cells)."""
    if ("audit", 0) not in outcomes:
        return {"trials": 0, "agreed": 0, "near_threshold": 0, "disagreements_percent_from_threshold": []}
    same = joined(outcomes, "audit") == fired[tuple(joined(outcomes, "audit", "trials"))]
    distance = np.abs(joined(outcomes, "audit", "drive") - 1)
    return {
        "trials": len(same),
        "agreed": int(same.sum()),
        "near_threshold": int((distance < 1.5 * _NEAR).sum()),
        "disagreements_percent_from_threshold": (100 * distance[~same]).round(3).tolist(),
    }
