"""The `activate` command, on the sphere or in an MRI head."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from experiments.descriptions import Setup
from experiments.running import recording
from experiments.running.fair_comparison import CHUNK, joined
from experiments.running.heads import MriHead, brain_arrays, describe_head
from experiments.running.model import Model
from experiments.running.probes import as_rows, never_fire, xyz
from experiments.running.whole_cap_sampling import cap_edge
from neurons import Sea, Simulator
from neurosea.checks import MAX_CELLS
from neurosea.files.inputs import read_currents, read_points
from neurosea.runs.results import Results
from neurosea.runs.workers import Outcome, Workers
from spherehead import Head, spiral

_UNDER_CAP = 35.0  # mm from an electrode to the cortex that the default sea covers
_NEAR_CORTEX = 6.0  # mm


def activate(setup: Setup, options: Any, workers: Workers) -> Results:
    head, model, sea, currents, results = (_on_sphere if options.head == "sphere" else _in_brain)(
        setup, options, workers
    )
    size = 4 if setup.engine == "neuron" else CHUNK
    task = partial(_simulate, model.simulator, head, currents, options.thresholds)
    outcomes = workers.run("cells", {("part", k): partial(task, sea[k : k + size]) for k in range(0, len(sea), size)})
    fired = joined(outcomes, "part")
    columns = xyz("{}_mm", sea.positions) | {"fired": fired}
    if options.thresholds:
        columns["threshold_scale"] = joined(outcomes, "part", "scale")
        results.findings["summary"].append(never_fire(columns["threshold_scale"], "cells"))
    if len(sea.cells) > 1:
        columns["cell"] = np.array([cell.name for cell in sea.cells])[sea.kinds]
    results.tables["activation"] = as_rows(columns)
    results.arrays |= recording.sea_arrays(sea, fired[None])
    results.findings["summary"].append(f"{fired.sum():,} of {len(sea):,} cells fire.")
    return results


def _simulate(simulator: Simulator, head: Head | MriHead, currents: np.ndarray, thresholds: bool, sea: Sea) -> Outcome:
    potential = head.tabulated_potential if isinstance(head, Head) else head.load().cell_potential
    outcome = {"fired": simulator.fires(sea, potential, currents)}
    return outcome | ({"scale": simulator.thresholds(sea, potential, currents)} if thresholds else {})


def _on_sphere(setup: Setup, options: Any, _: Workers) -> tuple[Any, Model, Sea, np.ndarray, Results]:
    model = Model.of(setup)
    head = model.head
    currents = read_currents(options.currents, head.cap.index, len(head.cap.names))
    if options.points:
        somata = read_points(options.points, (1, head.layers.radii[0]), "the brain", MAX_CELLS)
    else:
        somata = spiral(options.sea_size, model.shell, (0.0, cap_edge(model)))
    arrays = recording.cap_arrays(model) | recording.field_arrays(model, currents[None])
    results = Results("activate", arrays=arrays, findings={"summary": [model.cap_note]})
    return head, model, model.sea(somata, options.seed), currents, results


def _in_brain(setup: Setup, options: Any, workers: Workers) -> tuple[Any, Model, Sea, np.ndarray, Results]:
    from scipy.spatial import KDTree

    plain = Setup()
    model = Model.of(
        replace(setup, cap=plain.cap, disc_radius=None, radii=plain.radii, conductivities=plain.conductivities)
    )
    head = MriHead.of(options)
    somata = read_points(options.points, most=MAX_CELLS) if options.points else None
    lead = head.load(workers.jobs, workers.progress)
    if lead.cortex is None or lead.normals is None:
        raise ValueError(
            f"{options.head} has no cortical surface to stand cells on. Use a segmentation, or a SimNIBS "
            "surface lead field."
        )
    currents = read_currents(options.currents, lead.index, len(lead.names))
    if somata is None:
        under = np.arange(len(lead.cortex))
        if lead.electrodes is not None:
            distances = KDTree(lead.electrodes).query(lead.cortex)[0]
            under = under[distances <= max(_UNDER_CAP, 2 * distances.min())]
        chosen = np.sort(np.random.default_rng(options.seed).permutation(under)[: options.sea_size])
        somata, normals = lead.cortex[chosen], lead.normals[chosen]
    else:
        distances, nearest = KDTree(lead.cortex).query(somata)
        if distances.max() > _NEAR_CORTEX:
            raise ValueError(
                f"{options.points}: the soma at {somata[distances.argmax()].tolist()} is {distances.max():.1f} "
                "mm from the "
                f"cortex. Keep somata within {_NEAR_CORTEX:g} mm of it. Coordinates are in {lead.frame}."
            )
        normals = lead.normals[nearest]
    field = np.linalg.norm(lead.fields @ currents.astype(np.float32), axis=1)
    peak = lead.points[field.argmax()]
    arrays = brain_arrays(lead, currents[None], field[None], "|E| (V/m)", peak, np.percentile(field, 99.9) or 1.0)
    results = Results("activate", arrays=arrays, findings={"summary": [describe_head(lead)]})
    return head, model, Sea.place(somata, model.cells, normals, setup.spin, options.seed), currents, results
