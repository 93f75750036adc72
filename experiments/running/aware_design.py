"""The `design` command with the method `cell-aware`: the currents, and their fair figures."""

from __future__ import annotations

from typing import Any

import numpy as np

from experiments.descriptions import Setup
from experiments.running import fair_comparison, recording
from experiments.running.aware import cell_aware
from experiments.running.field_design import ball_in_sphere, design_results, limits_from
from experiments.running.model import Model
from experiments.running.probes import as_rows, xyz
from experiments.running.site import check_in_brain
from experiments.running.whole_cap_sampling import REST, Survey
from neurosea.runs.results import Results
from neurosea.runs.workers import Workers


def design_with_cells(setup: Setup, options: Any, workers: Workers) -> Results:
    model = Model.of(setup)
    for position in options.target:
        check_in_brain(model, np.array(position))
    drive = 1.2 if options.drive is None else options.drive
    survey = Survey(model, tuple(options.target), options.seed)
    found = cell_aware(survey, drive, limits_from(options, ball_in_sphere(model)))
    currents = found.currents[None]
    # One montage is a second's work: less than it takes to start processes.
    local = workers if setup.engine == "neuron" or workers.clustered else Workers(1, workers.store, False)
    outcomes = local.run("counting", fair_comparison.survey_tasks(survey, currents))
    row = {"target_drive": found.target_fields.min(), **fair_comparison.survey_columns(survey, outcomes, [None])[0]}
    summary = [
        model.cap_note,
        f"The target's simulated drive is {', '.join(f'{value:.3f}' for value in found.target_fields)}.",
        f"It activates {row['cap_area_cm2']:.2f} cm² under the cap, and {row['n_rest_of_head']} cells on the "
        "rest of the head.",
    ]
    for words, (low, high) in {
        "With skull conductivity −30% and +30%": ("skull_minus30", "skull_plus30"),
        "With the cap shifted by 2 mm, at least and at most": ("shift_min", "shift_max"),
    }.items():
        summary.append(
            f"{words}: drive {row[f'{low}_drive']:.2f} and {row[f'{high}_drive']:.2f}, "
            f"area {row[f'{low}_area_cm2']:.2f} and {row[f'{high}_area_cm2']:.2f} cm²."
        )
    results = design_results(model.head.cap.names, found, options, summary)
    sea, areas, strata = survey.cells()
    fired = fair_comparison.joined(outcomes, "survey")
    results.tables["summary"] = [row]
    results.tables["activation"] = as_rows(xyz("{}_mm", sea.positions) | {"fired": fired[0], "area_cm2": areas})
    results.arrays = recording.cap_arrays(model) | recording.map_arrays(
        model, sea[strata != REST], currents, fired[:, strata != REST]
    )
    return results
