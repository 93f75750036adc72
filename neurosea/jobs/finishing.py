"""From a job's outputs to its results, with what every job in a head adds: the field's picture, and the head."""

from collections.abc import Sequence

import numpy as np

from neurosea.caps.sizes import shape_in_words
from neurosea.channels import ChannelCurrents
from neurosea.figure_arrays import Arrays, Page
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
    montages: Sequence[ChannelCurrents],
    targets: Sequence[Region],
    outputs: Outputs,
) -> Results:
    """The results of a job."""
    centres = [target.extent.centre for target in targets]
    field = field_picture(head, montages, centres[0] if centres else None)
    arrays = field.arrays | frequency_arrays(montages) | outputs.arrays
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
    summary = [*outputs.sentences, *caveats_of(montages), _electrodes_sentence(head, montages), *head.describe()]
    findings = {"summary": summary, "target_mm": np.array(centres).tolist()}
    return Results(
        job,
        tables=outputs.tables | {"summary": [outputs.columns]} if outputs.columns else outputs.tables,
        arrays=arrays,
        findings=findings | outputs.findings,
        images=outputs.images,
        figures=figures | outputs.figures,
    )


def frequency_arrays(montages: Sequence[ChannelCurrents]) -> Arrays:
    """What a figure says of each montage's later channels."""
    return {"later_Hz": np.array([", ".join(f"{hertz:g}" for hertz in each.frequencies[1:]) for each in montages])}


def caveats_of(montages: Sequence[ChannelCurrents]) -> list[str]:
    return [ENVELOPE_CAVEAT] if any(each.beats for each in montages) else []


def _electrodes_sentence(head: Head, montages: Sequence[ChannelCurrents]) -> str:
    """The shape of each electrode that carries current."""
    radius, by_shape = head.resolved_settings.disc_radius, dict[str, list[str]]()
    own = f"a disc of radius {radius:g} mm" if radius else "as in the lead field's own solve"
    for column in np.flatnonzero(np.sum([each.through for each in montages], axis=0)):
        electrode = head.columns[column]
        shape = shape_in_words(electrode.shape) if electrode.shape else own
        by_shape.setdefault("the head's lowest cut" if electrode.is_neck else shape, []).append(electrode.name)
    if len(by_shape) < 2:
        return "".join(f"Each electrode is {shape}." for shape in by_shape)
    parts = [f"{shape} ({', '.join(dict.fromkeys(names))})" for shape, names in by_shape.items()]
    return f"The electrodes are {'; '.join(parts)}."
