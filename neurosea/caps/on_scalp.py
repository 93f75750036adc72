"""A cap on a segmentation's scalp."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from mrihead import Segmentation, standard_electrodes
from mrihead.folders import HeadFolder
from mrihead.mni_space import is_in_mni
from neurosea.caps.electrodes import CapName, Electrodes
from neurosea.caps.orientation import angle_of, best_turn, check_upright, nearest_right_angles
from neurosea.caps.reading import FoundCap, find_cap, in_place, listing_of, read_cap
from neurosea.caps.standard_sites import StandardSites, standard_sites
from neurosea.caps.systems import PAPER_CAPS, SYSTEMS, standard_names
from neurosea.notes import note

_NEAR_SCALP = 5.0  # mm from it, in the median, past which a cap gets a note
_OFF_SCALP = 8.0  # mm from it, in the median, past which a cap is taken to be in another frame
_OFF_SITES = 15.0  # mm from the standard sites, in the median, in a head that is in MNI space
_TILTED = 20.0  # degrees


@lru_cache(maxsize=1)
def skin_of(head: Segmentation) -> KDTree:
    return KDTree(head.scalp())


def cap_on_scalp(cap: CapName, reach: float | None, head: Segmentation, folder: HeadFolder | None) -> Electrodes:
    """The cap in this head's frame. The solver moves each electrode to the scalp; `basis` says how far."""
    scalp = skin_of(head)
    if isinstance(cap, str) and cap in SYSTEMS:
        electrodes = _system(cap, reach, standard_sites(head, folder), head.frame)
    elif isinstance(cap, str) and cap in PAPER_CAPS:
        basis = f"Cap {cap}: laid out on a sphere of 92 mm about this head's origin"
        electrodes = replace(read_cap(cap), frame=head.frame, basis=basis)
    else:
        radius = float(np.linalg.norm(scalp.data - head.brain_points.mean(axis=0), axis=1).mean())
        listing = listing_of(cap)
        electrodes = in_place(listing, head.frame) or _measured(find_cap(cap, radius, listing), head, folder)
    moved = scalp.query(electrodes.positions)[0]
    words = f"a median of {np.median(moved):.1f} mm, and {electrodes.names[moved.argmax()]} by {moved.max():.1f} mm"
    if np.median(moved) > _NEAR_SCALP:
        note(f"The cap does not lie on this scalp: its electrodes move there by {words}. Check that it is this head's.")
    return replace(electrodes, basis=f"{electrodes.basis}. Its electrodes move to the scalp by {words}.")


def _system(system: str, reach: float | None, sites: StandardSites, frame: str) -> Electrodes:
    every, kept = standard_electrodes(system, None), standard_electrodes(system, reach)
    positions, basis = [sites.positions[name] for name in kept], f"Cap {system}: {len(kept)} sites, {sites.basis}"
    if sites.caveat:
        note(sites.caveat.format(system))
    left_out = tuple(name for name in every if name not in kept)
    if left_out:
        note(
            f"Only the {len(kept)} of {system}'s {len(every)} sites within {reach:g} mm of Cz are kept in the cap, "
            f"though a montage may name any. For them all, give --cap {system} and no --reach."
        )
    return replace(Electrodes.of(tuple(kept), positions, frame), basis=basis, out_of_reach=left_out)


def _measured(found: FoundCap, head: Segmentation, folder: HeadFolder | None) -> Electrodes:
    """A cap in this head's frame stays where it is. One that is shown to be in another is fitted to the head."""
    source, turn, scalp = found.listing.source, nearest_right_angles(found.orientation.turn), skin_of(head)
    positions, tilt = found.listing.positions @ turn.T, angle_of(found.orientation.turn @ turn.T)
    is_off_scalp = np.median(scalp.query(positions)[0]) > _OFF_SCALP
    if is_off_scalp:
        check_upright(found.listing, found.orientation)
    if found.orientation.evidence and (is_off_scalp or is_in_mni(head.brain_points)):
        own, goals = _known_points(found, standard_sites(head, folder).positions)
        if len(own) >= 3 and (is_off_scalp or np.median(np.linalg.norm(own @ turn.T - goals, axis=1)) > _OFF_SITES):
            fitted = _fitted(found.listing.positions, own, goals)
            note(
                f"{source} is not in this head's frame. It is turned, scaled and shifted until "
                f"{found.orientation.evidence} lie nearest to their standard places, which moves its electrodes by a "
                f"median of {np.median(np.linalg.norm(fitted - positions, axis=1)):.0f} mm."
            )
            return found.electrodes(
                fitted, head.frame, f"{source}: fitted to this head by {found.orientation.evidence}"
            )
    if tilt > _TILTED:
        note(f"By {found.orientation.evidence}, {source} is turned {tilt:.0f}° from this head's axes. Check its frame.")
    return found.electrodes(positions, head.frame, f"{source}: taken to be in this head's frame; {found.basis(turn)}")


def _known_points(found: FoundCap, sites: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The cap's 10-20 sites and landmarks, and where they are expected on this head."""
    listing = found.listing
    pairs = [(listing.positions[k], sites[name]) for k, name in standard_names(listing.names).items() if name in sites]
    pairs += [(at, sites[name]) for name, at in listing.landmarks.items()]
    own, goals = np.array(pairs).transpose(1, 0, 2)
    return own, goals


def _fitted(positions: np.ndarray, own: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """The positions under the turn, scaling and shift that take `own` nearest to `goals`."""
    arms, goal_arms = own - own.mean(axis=0), goals - goals.mean(axis=0)
    scale = np.linalg.norm(goal_arms) / np.linalg.norm(arms)
    return goals.mean(axis=0) + scale * (positions - own.mean(axis=0)) @ best_turn(arms, goal_arms)[0].T
