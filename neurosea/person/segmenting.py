"""The segmentation network as tasks, so that it uses every core and a stopped run resumes."""

from functools import partial
from pathlib import Path

import numpy as np

from mrihead.person import multiaxial
from mrihead.person.scan import SIZE, Scan
from neurosea.workers import Outcome, Workers

_SLICES = 8  # in one task


def segment(scan: Scan, weights: dict[str, Path], workers: Workers) -> np.ndarray:
    """The network's labels on the scan's grid."""
    consensus = multiaxial.Consensus(weights["consensus"], scan.values, scan.near_head)
    for axis, view in enumerate(multiaxial.VIEWS):
        slices, wanted = np.moveaxis(scan.values, axis, 0), np.moveaxis(consensus.undecided, axis, 0)
        tasks = {}
        for start in range(0, SIZE, _SLICES):
            own, origin = slice(start, start + _SLICES), start * np.eye(3)[axis] - scan.commissure
            tasks[start] = partial(_see, weights[view], slices[own], wanted[own], origin, axis)
        outcomes = workers.run(f"tissues, {view} view ({axis + 1} of 3)", tasks)
        consensus.add(axis, np.concatenate([outcome["probabilities"] for outcome in outcomes.values()]))
    return consensus.labels()


def _see(model: Path, slices: np.ndarray, wanted: np.ndarray, origin: np.ndarray, axis: int) -> Outcome:
    return {"probabilities": multiaxial.probabilities(model, slices, wanted, origin, axis)}
