"""`direction --polarisation`: cells' linear response to a uniform field."""

from collections.abc import Sequence

import numpy as np

from neurons import Cell, polarisation_of
from neurons.polarised import in_uniform_fields
from neurons.population import by_layer
from neurons.segments import cell_arrays
from neurosea.cells.assumptions import note_assumptions
from neurosea.cells.polarising import stimulus_words
from neurosea.figure_arrays import Page
from neurosea.results import Results
from neurosea.rows import Row, as_rows, xyz

_INWARD = np.array([0, 0, -1.0])


def polarisation_by_direction(cells: Sequence[Cell], frequency: float, directions: np.ndarray) -> Results:
    """Each cell's mV per V/m at a frequency in Hz, for unit vectors (directions, 3) in the cell frame."""
    note_assumptions(cells, spiking=False)
    rows: list[Row] = []
    for cell in cells:
        response, (soma, axon_max) = polarisation_of(cell, frequency), in_uniform_fields(cell, frequency, directions)
        columns = xyz("d{}", directions) | {"soma_mV_per_V_per_m": soma, "axon_max_mV_per_V_per_m": axon_max}
        if frequency:
            columns["soma_phase_deg"] = np.degrees(np.angle(directions @ response.uniform[:, response.soma]))
        else:
            columns["axon_min_mV_per_V_per_m"] = (directions @ response.uniform[:, response.terminals]).min(axis=1)
        rows += [row | {"cell": cell.name, "layer": cell.cell_type} for row in as_rows(columns)]
    sentences = []
    for layer, own in by_layer(cells).items():
        soma, axon_max = np.mean([in_uniform_fields(cell, frequency, _INWARD) for cell in own], axis=0)
        whose = own[0].name if len(own) == 1 else f"{layer}, the mean of {len(own)} cells"
        sentences.append(f"{whose}: {soma:.3g} at the soma, and {axon_max:.3g} at the most polarised terminal.")
    answer = f"Polarisation by an inward field, {stimulus_words([frequency])}, in mV per V/m."
    shown = np.array(in_uniform_fields(cells[0], frequency, directions))
    return Results(
        "direction",
        tables={"polarisation": rows},
        arrays=cell_arrays(cells[0]) | {"directions": directions, "responses": shown},
        findings={"summary": [f"{answer} {sentences[0]}", *sentences[1:]], "cell": cells[0].name},
        figures={"polarisation": Page("responses")},
    )
