"""Currents for one or more targets, by any method, in any head."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from montage import InfeasibleError
from neurosea import unused
from neurosea.cells.model import cell_files
from neurosea.cells.population import morphology_files, population_files
from neurosea.heads.interface import Head
from neurosea.heads.opening import as_head
from neurosea.jobs import record
from neurosea.jobs.arguments import files_among
from neurosea.jobs.runner import run
from neurosea.judging.field_summary import (
    brain_sentence,
    caveats,
    current_sentences,
    field_columns,
    field_images,
    target_sentences,
)
from neurosea.methods.cell_aware import design_for_cells
from neurosea.methods.fields import check_request, design_for_fields
from neurosea.methods.interface import Request
from neurosea.methods.interference import check_interference, design_for_interference
from neurosea.methods.population import design_for_population
from neurosea.montages.on_head import Given, picture
from neurosea.notes import note, note_unused
from neurosea.placing import outputs
from neurosea.placing.choosing import choose_cap
from neurosea.placing.methods import for_any_cap
from neurosea.results import Results, Row, by_electrode, current_rows
from neurosea.settings import METHODS, Cells, File, Limits, Method, Placement, RunOptions, Targets, as_targets, given
from neurosea.workers import Workers
from neurosea_errors import InputError

_OWN_WAYS = {"cell-aware": design_for_cells, "population": design_for_population, "ti": design_for_interference}


def design(
    head: Head | File,
    target: Targets,
    limits: Limits,
    method: Method | str = "hingeplace",
    cells: Cells | None = None,
    *,
    place: Placement | int | None = None,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """The currents that give one or several targets a field, or their cells a drive, and spare the rest.

    Args:
        cells: for the methods "population" and "cell-aware", and the population whose `polarisation` is asked for.
        place: also choose the positions of at most this many electrodes. The head's cap is then only the start.
        seed: of the seas and of sub-sampling (default 0).
        options: `out`, `overwrite`, `jobs`, `scheduler` and `progress`.

    Returns:
        The `currents`, and the tables "currents" and "summary". With `place`, the `cap` too.

    Raises:
        InfeasibleError: the limits do not allow what was asked for. It says what they do allow.
    """
    head, cells = as_head(head), cells or Cells()
    request = Request(as_targets(target), limits, Method(method) if isinstance(method, str) else method, cells, seed)
    if not request.targets:
        raise InputError("There is no target; give at least one.")
    asked = record.of_targets(request.targets) | record.of_limits(limits) | record.of_method(request.method)
    asked |= {"seed": seed or 0} | record.of_head(head) | record.of_cells(cells)
    placement = place if place is None or isinstance(place, Placement) else Placement(place)
    asked |= record.of_placement(placement)
    files = head.files + files_among([*(each.where for each in request.targets), placement and placement.snap])
    if request.method.name == "population":
        files += population_files(cells)
    elif request.polarises:
        files += morphology_files(cells)
    elif request.simulates:
        files += cell_files(cells, head.settings.preset)
    return run("design", asked, files, partial(_design, head, request, placement), options, head.notes)


def _design(head: Head, request: Request, placement: Placement | None, workers: Workers) -> Results:
    method = request.method
    unused.in_head(head, request.cells if method.name == "cell-aware" else None)
    note_unused(given(method), ("name", *METHODS[method.name]), f"the method {method.name} does not read it")
    # Whatever can be refused is refused before a solve of minutes.
    request.plain_limits()
    if not request.simulates:
        check_request(request)
    try:
        return _placed(head, request, placement, workers) if placement else _on_cap(head, request, workers)
    except InfeasibleError as error:
        if request.polarises:
            error.args = (str(error).replace("V/m", "mV").replace("field", "polarisation"),)
        raise


def _placed(head: Head, request: Request, placement: Placement, workers: Workers) -> Results:
    if request.method.name == "ti":
        check_interference(request, placement.count)
        if request.method.channels != "arrays" and placement.count > 4:
            note("Two pairs are four electrodes, so four are placed. For more, give --channels arrays.")
            placement = replace(placement, count=4)
    if head.pads:
        raise InputError("--place places discs. Leave out --size, and give --disc-radius.")
    searching = [name for name in given(request.method) if name in ("max_solves", "time_limit")]
    note_unused(searching, (), "--place makes no search among a cap's electrodes")
    if (request.limits.max_active or 0) >= placement.count:
        note_unused(["max_active"], (), "--place allows no more than that")
    choice = choose_cap(head, for_any_cap(head, request, workers), placement, workers)
    request = choice.family.request
    method = replace(request.method, max_solves=None, time_limit=None)
    request = replace(request, method=method, start=tuple(choice.chosen.design.currents.ravel()))
    results = _on_cap(choice.chosen.head, request, workers)
    results.tables["cap"] = outputs.cap_rows(choice)
    results.arrays |= outputs.cap_arrays(choice)
    results.findings |= outputs.placing_findings(choice)
    results.findings["summary"][1:1] = outputs.placing_sentences(choice, placement)
    return results


def _on_cap(head: Head, request: Request, workers: Workers) -> Results:
    method, wanted = request.method, request.limits
    head.load(workers.jobs, workers.progress)
    found = _OWN_WAYS.get(method.name, design_for_fields)(head, request, request.limits_in(head), workers)
    flowing, targets = Given(np.atleast_2d(found.currents), found.frequencies), found.targets
    row = found.columns | field_columns(head, flowing.channels, targets)
    summary = [
        *([] if request.simulates or request.polarises else target_sentences(row, flowing.currents, targets)),
        *found.sentences,
        brain_sentence(row),
        *_current_sentences(head, flowing, 4 if wanted.round is None else 12),
        *caveats([row]),
        *head.describe(),
    ]
    centres = [target.shape.centre for target in targets]
    return Results(
        "design",
        tables={"currents": _current_rows(head, flowing), "summary": [row], **found.tables},
        arrays=picture(head, [flowing], centres[0]) | found.arrays,
        findings={"summary": summary, "target_mm": np.array(centres).tolist(), **found.findings},
        images=field_images(head, flowing.channels) | found.images,
    )


def _current_sentences(head: Head, flowing: Given, digits: int) -> list[str]:
    sentences = []
    for k, currents in enumerate(flowing.channels):
        first, *rest = current_sentences(head.names, currents, digits)
        sentences += [f"At {flowing.frequencies[k]:g} Hz, {first}" if flowing.frequencies else first, *rest]
    return sentences


def _current_rows(head: Head, flowing: Given) -> list[Row]:
    """With frequencies, only the electrodes that carry current."""
    rows = current_rows(by_electrode(head.names, flowing.currents))
    if flowing.frequencies:
        rows = [
            row | {"frequency_Hz": frequency}
            for currents, frequency in zip(flowing.channels, flowing.frequencies, strict=True)
            for row in current_rows(by_electrode(head.names, currents))
            if row["current_mA"] or not currents.any()
        ]
    return [row | {"size_mm": head.settings.size} for row in rows] if head.settings.size else rows
