"""The part of a head's scalp on which electrodes may be placed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from montage.placing.scalp import AllowedScalp, Lattice, SkinLimit
from neurosea.caps.electrodes import Electrodes
from neurosea.caps.systems import standard_names
from neurosea.heads.interface import Head, Scalp
from neurosea.settings import Barred, Placement, or_default
from neurosea_errors import InputError
from spherehead import Layers
from spherehead.scalp import profile

MIN_GAP = 2.0  # mm
_EAR_RADIUS = 27.0  # mm, of the ball that holds an ear
_EAR_BEHIND = 18.0  # mm from T9 or T10 back to its middle
_ENOUGH_SITES = 16  # to measure from
_FINEST = 7.0  # mm between two sites, at least
_BEYOND = 12.0  # mm by which the sites reach past the free scalp, so that its edge lies between them


@dataclass(frozen=True, eq=False)
class FreeScalp:
    """`allowed` and `lattice` are in mm from `centre`. The lattice depends on the head alone, so is reused.

    `named_sites` are those that placed electrodes are measured from.
    """

    scalp: Scalp
    centre: np.ndarray
    allowed: AllowedScalp
    lattice: Lattice
    named_sites: Electrodes

    @classmethod
    def of(cls, head: Head, placement: Placement) -> FreeScalp:
        scalp = head.scalp
        sites = {name: scalp.sites[name] for name in ("Fpz", "AFz", "Iz", "Oz", "T7", "T8", "T9", "T10", "Cz")}
        centre = (sites["Fpz"] + sites["Oz"] + sites["T7"] + sites["T8"]) / 4
        brow = sites["Fpz"] + (sites["Fpz"] - sites["AFz"]) / 2
        forward = (brow - sites["Iz"]) / np.linalg.norm(brow - sites["Iz"])
        up = np.cross(sites["T8"] - sites["T7"], forward)
        up /= np.linalg.norm(up)
        ears = np.array([[*(sites[name] - _EAR_BEHIND * forward - centre), _EAR_RADIUS] for name in ("T9", "T10")])
        gap = or_default(placement.min_gap, MIN_GAP)
        allowed = AllowedScalp(up, float((brow - centre) @ up), ears, scalp.disc_radius, gap)
        points = scalp.points - centre
        lattice = Lattice.of(points[allowed._replace(disc_radius=-_BEYOND).allows(points)], _FINEST)
        barred = [[*(_middle(head, scalp, each) - centre), each.radius] for each in placement.barred]
        return cls(
            scalp, centre, allowed._replace(barred=np.vstack([ears, *barred])), lattice, _named_sites(head, scalp)
        )

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The lattice's free point that is nearest to each of some points of the head."""
        free = self.lattice.points[self.allowed.allows(self.lattice.points)]
        if len(free) < 2:
            raise self.no_room()
        return free[np.linalg.norm(free[:, None] + self.centre - points, axis=2).argmin(axis=0)]

    def no_room(self) -> InputError:
        return InputError(
            f"No two discs of radius {self.allowed.disc_radius:g} mm fit on the free scalp with {self.allowed.gap:g} "
            "mm between them. Bar less of it, or give a smaller --min-gap or --disc-radius."
        )


def _named_sites(head: Head, scalp: Scalp) -> Electrodes:
    """The head's own measured sites of the 10-05 system, if it has enough. They may lie far from the standard ones."""
    for cap in head._measured_caps():
        names = [cap.names[k] for k in standard_names(cap.names)]
        if len(names) >= _ENOUGH_SITES:
            positions = [head._nearest_scalp(cap[name])[0] for name in names]
            return replace(Electrodes.of(names, positions, head.frame), basis=f"this head's own {len(names)} sites")
    return replace(scalp.sites, basis="the 10-05 system's sites")


def _middle(head: Head, scalp: Scalp, barred: Barred) -> np.ndarray:
    if isinstance(barred.where, str):
        return head._nearest_scalp(np.array(head.site(barred.where).position))[0]
    distance = np.linalg.norm(scalp.points - barred.where, axis=1).min()
    if distance >= max(barred.radius, 3.0):
        raise InputError(
            f"The ball of {barred.radius:g} mm around {list(barred.where)} bars nothing: the scalp is "
            f"{distance:.0f} mm away. Give a point of the scalp, in {head.frame}, or a site's name."
        )
    return np.array(barred.where)


def skin_limit(head: Head, disc_radius: float, most: float) -> SkinLimit:
    """The default sphere's field around a disc, scaled to the peak that a disc has in this head."""
    layers, positions = Layers(), np.array([electrode.position for electrode in head.columns])
    shell, chords, outward, away = profile(layers, disc_radius)
    ratios = []
    for k in np.argsort(-positions[:, 2])[:12]:
        pair = np.zeros(len(positions))
        pair[[k, np.linalg.norm(positions - positions[k], axis=1).argmax()]] = 1, -1
        if (around := head.scalp_field(np.array([k]))) is not None:
            ratios.append(np.linalg.norm(around @ pair, axis=1).max() / np.hypot(outward, away).max())
    scale = float(np.median(ratios or [1.0])) / most
    return SkinLimit(layers.radii[-1] * chords, scale * outward, scale * away, disc_radius)
