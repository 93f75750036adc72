"""What figures and viewers need to show values on a head. A montage is its channels, (channels, electrodes) in mA."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from montage.interference.envelope import envelope, strongest
from neurons import Sea
from neurosea.caps.electrodes import at_sites
from neurosea.figure_arrays import Arrays, Picture
from neurosea.heads.interface import NEAR_CORTEX, Head
from spherehead.pads import outlines

if TYPE_CHECKING:
    from nibabel.filebasedimages import FileBasedImage

Images = dict[str, "FileBasedImage"]
_MOST_DOTS = 40_000
_MOST_DRAWN = 60_000  # points of a surface
_ON_SHELL = 3000  # points


def electrode_arrays(head: Head, montages: Sequence[np.ndarray]) -> Arrays:
    """The sites in mm from the head's centre, each montage's currents there, and the rims of the pads that it uses.

    The cap's idle sites are among them, unless an electrode lies off the cap.
    """
    own = [(electrode.name, electrode.position) for electrode in head.columns]
    cap = [(site.name, site.position) for site in at_sites(head.electrodes)]
    sites = cap if set(own) <= set(cap) else list(dict.fromkeys(own))
    site_of = np.array([sites.index(each) for each in own])
    positions = np.array([position for _, position in sites]) - head.centre

    def by_site(values: np.ndarray) -> np.ndarray:
        return np.bincount(site_of, values, len(sites))

    arrays = {
        "electrodes": positions,
        "shows_cap": np.array(sites is cap),
        "scalp_electrodes": positions + head.centre,
        "electrode_names": np.array([name for name, _ in sites]),
        "currents": np.array([by_site(channels.sum(axis=0)) for channels in montages]),
        "later_channels": np.array([by_site(np.abs(channels[1:]).sum(axis=0)) > 0 for channels in montages]),
    }
    pads = [
        (k, site, electrode.shape)
        for k, channels in enumerate(montages)
        for site, electrode, is_used in zip(site_of, head.columns, np.abs(channels).sum(axis=0), strict=True)
        if is_used and electrode.shape
    ]
    if pads:
        montage, padded, shapes = zip(*pads, strict=True)
        arrays |= {"padded_in": np.array(montage), "padded": np.array(padded)}
        arrays["rims"] = outlines(positions[list(padded)], shapes)
    return arrays


def field_picture(head: Head, montages: Sequence[np.ndarray], through: np.ndarray | None = None) -> Picture:
    """Each montage's |E|, or its envelope, around a point.

    By default that is the somata's shell of the sphere, and in any other head the first montage's peak.
    """
    if not head.is_closed_form:
        values = np.array([_strength([head.brain_field(each) for each in channels]) for channels in montages])
        through = head.brain.points[values[0].argmax()] if through is None else through
        limit = float(np.percentile(values, 99.9, axis=1).max()) or 1.0
        return brain_picture(head, montages, values, _shown_as(montages), through, limit)
    points = head.under_cap(_ON_SHELL, 0).points
    if through is not None:
        points = points * np.linalg.norm(through) / np.linalg.norm(points[0])
    lead_field = head.lead_field(points)
    field = np.array([_strength([lead_field @ each for each in channels]) for channels in montages], np.float32)
    arrays = {"field_points": points, "field": field, "field_name": np.array(_shown_as(montages))}
    return Picture("shell", electrode_arrays(head, montages) | arrays)


def _strength(fields: Sequence[np.ndarray]) -> np.ndarray:
    """What a figure shows: the envelope of two channels, and otherwise |E|."""
    return envelope(*fields) if len(fields) == 2 else strongest(fields)


def _shown_as(montages: Sequence[np.ndarray]) -> str:
    kinds = {"envelope" if len(channels) == 2 else "|E|" for channels in montages}
    return f"{', or '.join(sorted(kinds))} (V/m)"


def brain_picture(
    head: Head, montages: Sequence[np.ndarray], values: np.ndarray, name: str, through: np.ndarray, limit: float
) -> Picture:
    """Values at the brain's points, (montages, points), in slices through a point or on the head's surface."""
    points, weights, dimensions = head.brain
    if dimensions == 2:
        slab, shown = 0.0, np.arange(0, len(points), 1 + len(points) // _MOST_DRAWN)
    else:
        slab = float(np.cbrt(np.median(weights))) * (1.5 if head._lead.affine is None else 1)
        nearest = points[np.linalg.norm(points - through, axis=1).argmin()]
        shown = np.flatnonzero((np.abs(points - nearest) <= 2 * slab).any(axis=1))
    arrays = {"brain": points[shown].astype(np.float32), "brain_values": values[:, shown].astype(np.float32)}
    arrays |= {"brain_name": np.array(name), "brain_limit": np.array(limit), "slab": np.array(slab), "through": through}
    return Picture("slices", electrode_arrays(head, montages) | arrays)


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


def brain_images(head: Head, maps: Mapping[str, np.ndarray]) -> Images:
    """Named values at the brain's points as NIfTI or GIFTI, by file name. The sphere has no grid, and gives none."""
    if head.is_closed_form:
        return {}
    from mrihead.images import as_images

    return as_images(head._lead, maps)


def cortex_images(head: Head, maps: Mapping[str, np.ndarray]) -> Images:
    """Named values at the cortex's places as GIFTI, by file name, if it has a mesh."""
    mesh = head.cortex.mesh
    if mesh is None:
        return {}
    from mrihead.images import surface_image, surface_values

    images: Images = {f"{name}.func.gii": surface_values(mesh.spread(values)) for name, values in maps.items()}
    return images | {"cortex.surf.gii": surface_image(mesh.vertices, mesh.triangles)}
