"""From a job's outputs to its results, with what every job in a head adds: the field's picture, and the head."""

from collections.abc import Sequence

import numpy as np

from neurosea.figure_arrays import Page
from neurosea.heads.interface import Head
from neurosea.heads.pictures import field_picture
from neurosea.judging.field_summary import ENVELOPE_CAVEAT
from neurosea.judging.outputs import Outputs
from neurosea.regions import Region
from neurosea.results import Results

_MAIN_FIGURES = {"field": "field", "design": "montage", "activate": "activation", "compare": "comparison"}


def results_of(
    job: str,
    head: Head,
    montages: Sequence[tuple[np.ndarray, Sequence[float]]],
    targets: Sequence[Region],
    outputs: Outputs,
) -> Results:
    """The results of a job. Each montage is its mA, (channels, electrodes), and its channels' Hz."""
    centres = [target.extent.centre for target in targets]
    field = field_picture(head, [channels for channels, _ in montages], centres[0] if centres else None)
    later = [", ".join(f"{hertz:g}" for hertz in frequencies[1:]) for _, frequencies in montages]
    arrays = field.arrays | {"later_Hz": np.array(later)} | outputs.arrays
    figures = {_MAIN_FIGURES[job]: Page(field.drawing)}
    if outputs.cells:
        name, cells = outputs.cells
        arrays |= cells.arrays
        if cells.drawing == "shell and cells":  # one figure shows both
            figures = {_MAIN_FIGURES[job]: Page(cells.drawing)}
        else:
            figures = {
                name: Page(cells.drawing),
                "field" if job == "activate" else _MAIN_FIGURES[job]: Page(field.drawing),
            }
    caveats = [ENVELOPE_CAVEAT] if any(len(channels) == 2 for channels, _ in montages) else []
    findings = {"summary": [*outputs.sentences, *caveats, *head.describe()], "target_mm": np.array(centres).tolist()}
    return Results(
        job,
        tables=outputs.tables | {"summary": [outputs.columns]} if outputs.columns else outputs.tables,
        arrays=arrays,
        findings=findings | outputs.findings,
        images=outputs.images,
        figures=figures | outputs.figures,
    )
