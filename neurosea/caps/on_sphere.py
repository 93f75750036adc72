"""A cap on the sphere."""

from dataclasses import replace

import numpy as np

from neurosea.caps.electrodes import CapName, Electrodes
from neurosea.caps.orientation import check_upright
from neurosea.caps.reading import find_cap, in_place, listing_of
from neurosea.caps.systems import PAPER_CAPS, SYSTEMS, ideal_sites
from neurosea.notes import note
from neurosea.settings import or_default
from spherehead import Cap, fit_cap

FRAME = "mm from the sphere's centre, with +z through the vertex and +y toward the nose"
_DISC_RADIUS = 5.0


def cap_on_sphere(cap: CapName, disc_radius: float | None, scalp: float) -> tuple[Cap, Electrodes]:
    """The discs, and the same electrodes on a scalp of radius `scalp` mm."""
    if isinstance(cap, str) and cap in PAPER_CAPS:
        build = PAPER_CAPS[cap]
        discs = build(scalp_radius=scalp) if disc_radius is None else build(disc_radius, scalp)
        return discs, Electrodes.of(discs.names, scalp * discs.axes, FRAME)
    if isinstance(cap, str) and cap in SYSTEMS:
        sites = ideal_sites(cap)
        axes = np.array(list(sites.values()))
        radius = _radius_that_fits(cap, scalp * axes) if disc_radius is None else disc_radius
        discs = Cap(tuple(sites), tuple(map(tuple, axes)), radius)
        basis = f"Cap {cap}: {len(sites)} sites, with C3 45° and T7 90° from Cz."
        return discs, replace(Electrodes.of(discs.names, scalp * axes, FRAME), basis=basis)
    listing = listing_of(cap)
    if placed := in_place(listing, FRAME):
        discs = Cap(placed.names, tuple(map(tuple, placed.positions)), or_default(disc_radius, _DISC_RADIUS))
        if (off := np.abs(np.linalg.norm(placed.positions, axis=1) - scalp).max()) > 0.5:
            note(f"{listing.source} lies up to {off:.1f} mm from this sphere's scalp, and is projected onto it.")
        basis = f"{placed.basis}."
        return discs, replace(placed.moved_to(scalp * discs.axes), basis=basis)
    found = find_cap(cap, scalp, listing)
    check_upright(found.listing, found.orientation)
    listing, turn = found.listing, found.orientation.turn
    discs, errors = fit_cap(listing.names, listing.positions @ turn.T, or_default(disc_radius, _DISC_RADIUS))
    basis = (
        f"{listing.source}: {len(discs.names)} sites; {found.basis(turn)}. It is "
        f"fitted to a sphere with an RMS error of {np.sqrt(np.mean(errors**2)):.1f} mm (at most "
        f"{np.abs(errors).max():.1f} mm)."
    )
    return discs, found.electrodes(scalp * discs.axes, FRAME, basis)


def _radius_that_fits(system: str, positions: np.ndarray) -> float:
    closest = np.linalg.norm(positions[:, None] - positions, axis=2)[np.triu_indices(len(positions), 1)].min()
    if closest >= 2 * _DISC_RADIUS:
        return _DISC_RADIUS
    radius = float(np.floor(5 * closest) / 10)
    note(f"The cap {system} has no room for discs of radius {_DISC_RADIUS:g} mm, so theirs is {radius:g} mm.")
    return radius
