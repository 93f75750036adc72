"""What figures need to show montages on a head: the scalp, the cap, and each electrode as it lies there."""

from collections.abc import Sequence

import numpy as np

from neurosea.caps.electrodes import Electrode, at_sites
from neurosea.caps.sizes import shape_in_words
from neurosea.channels import ChannelCurrents
from neurosea.figure_arrays import STAND_IN_WIDTH, UNKNOWN_SHAPE, Arrays
from neurosea.heads.interface import Head
from neurosea.words import current_in_words
from spherehead import Pad

_RINGS, _AROUND = 6, 48  # the points of an electrode's patch
_NECK_WIDTH = 80.0  # mm, of the disc that shows the lowest cut


def scalp_arrays(head: Head) -> Arrays:
    """The skin's mesh, if the head has one."""
    if (mesh := head._scalp_mesh) is None:
        return {}
    return {"scalp_vertices": mesh[0].astype(np.float32), "scalp_triangles": mesh[1].astype(np.int32)}


def electrode_arrays(head: Head, montages: Sequence[ChannelCurrents]) -> Arrays:
    """The sites in mm from the head's centre with each montage's currents there, and the electrodes in use.

    The cap's idle sites are among the sites, unless an electrode lies off the cap.
    """
    own = [(electrode.name, electrode.position) for electrode in head.columns]
    cap = [(site.name, site.position) for site in at_sites(head.electrodes)]
    sites = cap if set(own) <= set(cap) else list(dict.fromkeys(own))
    site_of = np.array([sites.index(each) for each in own])
    positions = np.array([position for _, position in sites])
    arrays = {
        "electrodes": positions - head.centre,
        "shows_cap": np.array(sites is cap),
        "scalp_electrodes": positions,
        "electrode_names": np.array([name for name, _ in sites]),
        "currents": np.array([np.bincount(site_of, _shown_currents(each), len(sites)) for each in montages]),
    }
    return arrays | _used_arrays(head, montages)


def _used_arrays(head: Head, montages: Sequence[ChannelCurrents]) -> Arrays:
    """A row for each electrode that carries current, in each montage."""
    used = [(k, int(column)) for k, each in enumerate(montages) for column in np.flatnonzero(each.through)]
    patches = {column: _patch(head, column) for column in {column for _, column in used}}
    return {
        "used_in": np.array([k for k, _ in used], int),
        "used_names": np.array([head.names[column] for _, column in used], str),
        "used_currents": np.array([_shown_currents(montages[k])[column] for k, column in used]),
        "used_words": np.array([_currents_in_words(montages[k], column) for k, column in used], str),
        "used_later": np.array([montages[k].currents[1:, column].any() for k, column in used], bool),
        "used_shapes": np.array([electrode_in_words(head, head.columns[column]) for _, column in used], str),
        "used_patches": np.array([patches[column] for _, column in used], np.float32).reshape(-1, _RINGS, _AROUND, 3),
    }


def _shown_currents(channels: ChannelCurrents) -> np.ndarray:
    """Each electrode's mA in its strongest channel, or where there are phases its amplitude."""
    if channels.has_phases:
        return channels.through
    return np.take_along_axis(channels.currents, np.abs(channels.currents).argmax(axis=0)[None], axis=0)[0]


def _currents_in_words(channels: ChannelCurrents, column: int) -> str:
    parts = []
    for k in np.flatnonzero(channels.currents[:, column]):
        current = channels.currents[k, column]
        words = current_in_words(abs(current)).lstrip("+") if channels.has_phases else current_in_words(current)
        if channels.frequencies:
            words += f", {channels.frequencies[k]:g} Hz"
        if channels.has_phases:
            words += f", {np.angle(current, deg=True).round(6) % 360:.4g}°"
        parts.append(words)
    return "; ".join(parts)


def electrode_in_words(head: Head, electrode: Electrode) -> str:
    """Its shape and size, as in "a pad of 50 × 70 mm"."""
    if electrode.is_neck:
        return "the head's lowest cut"
    if electrode.shape:
        return shape_in_words(electrode.shape)
    radius = head.resolved_settings.disc_radius
    return f"a disc of radius {radius:g} mm" if radius else UNKNOWN_SHAPE


def _patch(head: Head, column: int) -> np.ndarray:
    """Rings of points that cover an electrode on the scalp, from its middle or its hole to its rim."""
    electrode = head.columns[column]
    radius = head.resolved_settings.disc_radius
    width = _NECK_WIDTH if electrode.is_neck else max(2 * radius, 1) if radius else STAND_IN_WIDTH
    shape = electrode.shape or Pad(width)
    rim = Pad(shape.width, shape.length, shape.angle).rim(count=_AROUND)
    flat = np.outer(np.linspace(shape.inner / shape.width, 1, _RINGS), rim)
    return head._laid_out(column, flat.ravel()).reshape(_RINGS, _AROUND, 3)
