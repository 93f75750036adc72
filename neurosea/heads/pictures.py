"""What figures need to show values on a head."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from montage.interference.envelope import envelope
from neurons import Sea
from neurosea.caps.electrodes import at_sites
from neurosea.channels import ChannelCurrents
from neurosea.figure_arrays import Arrays, Picture
from neurosea.heads.interface import NEAR_CORTEX, Head
from spherehead.pads import outlines

_MOST_DOTS = 40_000
_MOST_DRAWN = 60_000  # points of a surface
_ON_SHELL = 3000  # points


def electrode_arrays(head: Head, montages: Sequence[ChannelCurrents]) -> Arrays:
    """The sites in mm from the head's centre, each montage's currents there, and the rims of the pads that it uses.

    The cap's idle sites are among them, unless an electrode lies off the cap.
    """
    own = [(electrode.name, electrode.position) for electrode in head.columns]
    cap = [(site.name, site.position) for site in at_sites(head.electrodes)]
    sites = cap if set(own) <= set(cap) else list(dict.fromkeys(own))
    site_of = np.array([sites.index(each) for each in own])
    is_ring = np.array([bool(electrode.shape and electrode.shape.inner) for electrode in head.columns])
    positions = np.array([position for _, position in sites]) - head.centre

    def by_site(values: np.ndarray) -> np.ndarray:
        return np.bincount(site_of, values, len(sites))

    arrays = {
        "electrodes": positions,
        "shows_cap": np.array(sites is cap),
        "scalp_electrodes": positions + head.centre,
        "electrode_names": np.array([name for name, _ in sites]),
        "currents": np.array([by_site(_shown_currents(each) * ~is_ring) for each in montages]),
        "later_channels": np.array([by_site(np.abs(each.currents[1:]).sum(axis=0)) > 0 for each in montages]),
    }
    if any(each.has_phases for each in montages):
        arrays["phases"] = np.full(arrays["currents"].shape, np.nan)
        for k, each in enumerate(montages):
            shown = (each.currents[0] != 0) & ~is_ring & each.has_phases
            arrays["phases"][k, site_of[shown]] = np.angle(each.currents[0, shown], deg=True).round(6) % 360
    pads = [
        (k, site_of[column], _shown_currents(each)[column], electrode.shape)
        for k, each in enumerate(montages)
        for column, electrode in enumerate(head.columns)
        if each.through[column] and electrode.shape and not electrode.is_neck
    ]
    if pads:
        montage, padded, currents, shapes = zip(*pads, strict=True)
        arrays |= {"padded_in": np.array(montage), "padded": np.array(padded), "pad_currents": np.array(currents)}
        arrays["rims"] = outlines(positions[list(padded)], shapes)
    return arrays


def _shown_currents(channels: ChannelCurrents) -> np.ndarray:
    """Each electrode's mA: over all channels, or where there are phases its amplitude."""
    return channels.through if channels.has_phases else channels.currents.sum(axis=0)


def field_picture(head: Head, montages: Sequence[ChannelCurrents], through: np.ndarray | None = None) -> Picture:
    """Each montage's |E|, or its envelope, around a point.

    By default that is the somata's shell of the sphere, and in any other head the first montage's peak.
    """
    if not head.is_closed_form:
        values = np.array([shown_strength(each, each.apply(head.brain_field)) for each in montages])
        through = head.brain.points[values[0].argmax()] if through is None else through
        limit = float(np.percentile(values, 99.9, axis=1).max()) or 1.0
        return brain_picture(head, montages, values, shown_as(montages), through, limit)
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
    """Values at the brain's points, (montages, points), in slices through a point or on the head's surface."""
    points, weights, dimensions = head.brain
    slab = 0.0 if dimensions == 2 else float(np.cbrt(np.median(weights))) * (1.5 if head._lead.affine is None else 1)
    return Picture(
        "slices", electrode_arrays(head, montages) | slice_arrays(points, values, name, through, limit, slab)
    )


def slice_arrays(
    points: np.ndarray, values: np.ndarray, name: str, through: np.ndarray, limit: float, slab: float
) -> Arrays:
    """The points and the values that slices of `slab` mm show. A slab of 0 stands for a surface."""
    if slab:
        nearest = points[np.linalg.norm(points - through, axis=1).argmin()]
        shown = np.flatnonzero((np.abs(points - nearest) <= 2 * slab).any(axis=1))
    else:
        shown = np.arange(0, len(points), 1 + len(points) // _MOST_DRAWN)
    arrays = {"brain": points[shown].astype(np.float32), "brain_values": values[:, shown].astype(np.float32)}
    arrays |= {"brain_name": np.array(name), "brain_limit": np.array(limit), "slab": np.array(slab)}
    return arrays | {"through": through}


def cortex_picture(head: Head, name: str, values: np.ndarray) -> Picture:
    """The "recruitment" or the "polarisation" at the cortex's places, (montages, places)."""
    mesh = head.cortex.mesh
    if mesh is None:
        step = 1 + values.shape[1] // _MOST_DOTS
        places = head.cortex.points[::step].astype(np.float32)
        return Picture(f"{name} from above", {"places": places, name: values[:, ::step]})
    arrays = {"vertices": mesh.vertices.astype(np.float32), "triangles": mesh.triangles.astype(np.int32)}
    return Picture(f"{name} on the cortex", arrays | {name: mesh.spread(values)})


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
