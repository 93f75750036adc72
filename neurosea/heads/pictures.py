"""What figures need to show values on a head."""

from collections.abc import Sequence

import numpy as np

from montage.interference.envelope import envelope
from neurons import Sea
from neurosea.channels import ChannelCurrents
from neurosea.figure_arrays import Picture
from neurosea.heads.drawn_cortex import at_vertices, mesh_arrays
from neurosea.heads.electrode_pictures import electrode_arrays
from neurosea.heads.interface import NEAR_CORTEX, Head
from neurosea.heads.slice_pictures import slab_of, slice_arrays

_ON_SHELL = 3000  # points


def shell_picture(head: Head, montages: Sequence[ChannelCurrents], through: np.ndarray | None = None) -> Picture:
    """Each montage's |E|, or its envelope, on the sphere's shell through a point; by default that of the somata."""
    points = head.under_cap(_ON_SHELL, 0).points
    if through is not None:
        points = points * np.linalg.norm(through) / np.linalg.norm(points[0])
    lead_field = head.lead_field(points)
    field = np.array([shown_strength(each, each.fields(lead_field)) for each in montages], np.float32)
    arrays = {"field_points": points, "field": field, "field_name": np.array(shown_as(montages))}
    return Picture("shell", electrode_arrays(head, montages) | arrays)


def shown_strength(channels: ChannelCurrents, fields: np.ndarray) -> np.ndarray:
    """What a figure shows: the envelope of two channels that beat, and otherwise |E|."""
    return envelope(*fields) if channels.beats else channels.strongest(fields)


def shown_as(montages: Sequence[ChannelCurrents]) -> str:
    kinds = {"envelope" if channels.beats else "|E|" for channels in montages}
    return f"{', or '.join(sorted(kinds))} (V/m)"


def brain_picture(
    head: Head, montages: Sequence[ChannelCurrents], values: np.ndarray, name: str, through: np.ndarray, limit: float
) -> Picture:
    """Values at the brain's points, (montages, points), in slices through a point."""
    slices = slice_arrays(head.brain.points, values, name, through, limit, slab_of(head), head._tissues_at)
    return Picture("slices", electrode_arrays(head, montages) | slices)


def cortex_picture(head: Head, name: str, values: np.ndarray) -> Picture:
    """The "recruitment" or the "polarisation" at the cortex's places, (montages, places)."""
    arrays = mesh_arrays(head)
    arrays[name] = at_vertices(head, arrays["vertices"], head.cortex.points, values)
    return Picture(f"{name} on the cortex", arrays)


def sea_picture(head: Head, sea: Sea, fired: np.ndarray, areas: np.ndarray | None = None) -> Picture:
    """Verdicts, (montages, cells), of cells that stand for areas in cm² or for none."""
    arrays = {"somata": sea.positions.astype(np.float32), "fired": fired}
    if areas is not None:
        arrays["fired_cm2"] = fired @ areas
    if head.cortex.mesh is None:
        return Picture("shell and cells" if head.is_closed_form else "cells", arrays)
    on_mesh = cortex_picture(head, "recruitment", _of_nearest_cell(head, sea, fired))
    return Picture(on_mesh.drawing, arrays | on_mesh.arrays)


def polarised_sea_picture(head: Head, sea: Sea, polarisation: np.ndarray) -> Picture:
    """Each cell's mV, (cells,)."""
    if head.cortex.mesh is not None:
        return cortex_picture(head, "polarisation", _of_nearest_cell(head, sea, polarisation[None]))
    arrays = {"polarisation": polarisation[None], "places": sea.positions.astype(np.float32), "centre": head.centre}
    return Picture("polarisation from above", arrays)


def _of_nearest_cell(head: Head, sea: Sea, values: np.ndarray) -> np.ndarray:
    """The cells' values, (montages, cells), at the places of the cortex; 0 where no cell is near."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(sea.positions).query(head.cortex.points)
    return np.where(distances <= NEAR_CORTEX, values[:, nearest], 0.0)
