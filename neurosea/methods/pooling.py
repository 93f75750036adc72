"""A scenario's problem as a few arrays, and those of all scenarios as one problem."""

from collections.abc import Sequence

import numpy as np

import montage
from montage.problem import gram
from montage.region import root
from montage.sampling import systematic_sample
from neurosea.regions import Region
from neurosea.workers import Outcome

_TARGET_POINTS = 1500  # that are kept of a target, at most. Its mean field stays exact.


def problem_arrays(problem: montage.Problem) -> Outcome:
    arrays = {"lead_off_target": problem.off_target.astype(np.float32), "weights": problem.weights}
    for k, target in enumerate(problem.targets):
        chances = np.minimum(1, _TARGET_POINTS * target.weights / target.weights.sum())
        kept = systematic_sample(chances) if len(chances) > _TARGET_POINTS else np.arange(len(chances))
        weights = target.weights[kept] / chances[kept] if len(chances) > _TARGET_POINTS else target.weights
        arrays |= {f"lead_target{k}": target.lead_field[kept].astype(np.float32), f"weights{k}": weights}
        arrays |= {f"direction{k}": target.direction[kept], f"lead_mean{k}": np.vstack([target.row, target.across])}
    return arrays | {"fields": problem.fields}


def pooled_problem(scenarios: Sequence[Outcome], shares: np.ndarray) -> montage.Problem:
    """Every scenario's targets, and the mean of their off-target regions, in which each has its share."""
    targets = []
    for arrays in scenarios:
        for k, field in enumerate(arrays["fields"]):
            targets.append(
                montage.Target(arrays[f"lead_target{k}"], arrays[f"direction{k}"], field, arrays[f"weights{k}"])
            )
            targets[-1].row, targets[-1].across = arrays[f"lead_mean{k}"][0], arrays[f"lead_mean{k}"][1:]
    off_target = np.concatenate([arrays["lead_off_target"] for arrays in scenarios])
    weights = np.concatenate([share * arrays["weights"] for share, arrays in zip(shares, scenarios, strict=True)])
    return montage.Problem(targets, off_target, weights, len(scenarios))


def as_few_rows(region: Region) -> np.ndarray:
    """A lead field, (electrodes, electrodes), whose RMS over its rows is the region's under any currents."""
    rows = root(gram(region.lead_field.astype(float), region.weights / region.weights.sum()))
    return rows * np.sqrt(len(rows))
