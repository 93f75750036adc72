"""Say what was assumed of each cell."""

from collections.abc import Iterable

from neurons import Cell
from neurons.conduction import conduction
from neurosea.notes import note

CELL_AWARE_CAVEAT = (
    "The cell-aware design's gains hold for the very cells and spins that it was given. Other cells may fire more than "
    "under LCMV-E. To design for a population of them, use the method population."
)
_CHANNELS = {
    "L1": "a layer 1 neurogliaform cell",
    "L23": "a layer 2/3 pyramidal cell",
    "L4": "a layer 4 basket cell",
    "L5": "a layer 5 pyramidal cell",
    "L6": "a layer 6 pyramidal cell",
}
_SCALINGS = {
    "human": "is enlarged from a young rat's to an adult human's size (--species none leaves it as it is)",
    "rat": "is enlarged from a young rat's to an adult rat's size (--species none leaves it as it is)",
    "none": "keeps its size",
}


def note_assumptions(cells: Iterable[Cell], spiking: bool = True) -> None:
    """This builds each cell, so one that cannot be built is refused before any work is handed out."""
    for cell in cells:
        if not cell.is_named:
            cell.sections()  # the reader makes its own notes
            note(
                f"{cell.name} gets the channels of {_CHANNELS[cell.cell_type]} (--biophysics) and a myelinated axon, "
                f"and {_SCALINGS[cell.species]}."
            )
        if not spiking:
            continue
        tried, failed = found = conduction(cell)
        failing = f"In {failed} of {tried} directions tried, a spike in the axon of {cell.name} does not reach its soma"
        if cell.spike is None and not found.follows:
            note(f"{failing}. So the axon's spike is counted; --spike soma counts the soma's.")
        elif failed and cell.spike != "axon":
            note(f"{failing}, so its thresholds there are too high. --spike axon counts the axon's spike.")
