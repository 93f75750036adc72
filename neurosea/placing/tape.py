"""Distances along the scalp, as a tape measure gives them, from which placed electrodes are found."""

import numpy as np
from scipy.spatial import ConvexHull

from neurosea.caps.systems import ideal_sites
from neurosea.heads.interface import Head
from neurosea.placing.free_scalp import FreeScalp
from neurosea.rows import Row

_TILTS = np.radians(np.arange(-40, 41, 10))  # of the planes in which the tape may lie
_TAPE = 5.0  # mm: its width
_SITES = 3  # that each electrode is measured from
_ENOUGH_SITES = 16


def along_scalp(scalp: np.ndarray, centre: np.ndarray, start: np.ndarray, end: np.ndarray) -> float:
    """The mm of a taut tape between two places on a scalp, (points, 3) in mm, that are under half way round it.

    The tape bridges hollows, and takes the shortest of some planes through both places.
    """
    chord = float(np.linalg.norm(end - start))
    if chord < 2 * _TAPE:
        return chord
    along = (end - start) / chord
    side = np.cross(along, start - centre)
    side /= np.linalg.norm(side)
    x, outward, aside = ((scalp - start) @ np.array([along, np.cross(side, along), side]).T).T
    lengths = []
    for tilt in _TILTS:
        height, off = outward * np.cos(tilt) + aside * np.sin(tilt), aside * np.cos(tilt) - outward * np.sin(tilt)
        under_tape = (np.abs(off) < _TAPE / 2) & (height > 0) & (x > 0) & (x < chord)
        section = np.r_[[(0, 0), (chord, 0), (chord / 2, 1e-3)], np.c_[x, height][under_tape]]
        lengths.append(ConvexHull(section).area - chord)  # in a plane, that is its perimeter
    return float(min(lengths))


def tape_rows(head: Head, free: FreeScalp) -> list[Row]:
    """For each electrode, the mm from the nearer landmark of each pair, from Cz, and from the nearest named sites."""
    landmarks, sites = head._landmarks, _named_sites(free)
    rows = []
    for name, position in zip(head.names, head.scalp.worn, strict=True):
        row: Row = {"name": name}
        for pair in (("nasion", "inion"), ("lpa", "rpa")):
            row |= {f"from_{each}_mm": None for each in pair}
            (nearer,) = _nearest({each: landmarks[each] for each in pair}, position, 1)
            row[f"from_{nearer}_mm"] = _measured(free, landmarks[nearer], position)
        row["from_cz_mm"] = _measured(free, _cz(free), position)
        for k, site in enumerate(_nearest(sites, position, _SITES), 1):
            row |= {f"site{k}": site, f"from_site{k}_mm": _measured(free, sites[site], position)}
        rows.append(row)
    return rows


def check_measures(head: Head, free: FreeScalp) -> dict[str, int]:
    """The mm from each landmark to Cz, which show whether a person's head is the model's."""
    return {name: _measured(free, at, _cz(free)) for name, at in head._landmarks.items()}


def _measured(free: FreeScalp, start: np.ndarray, end: np.ndarray) -> int:
    return round(along_scalp(free.scalp.points, free.centre, start, end))


def _nearest(places: dict[str, np.ndarray], position: np.ndarray, count: int) -> list[str]:
    return sorted(places, key=lambda name: np.linalg.norm(places[name] - position))[:count]


def _cz(free: FreeScalp) -> np.ndarray:
    return free.named_sites.get("Cz", free.scalp.sites["Cz"])


def _named_sites(free: FreeScalp) -> dict[str, np.ndarray]:
    """Those of the 10-10 system, which a lab's cap has, if the head has enough of them."""
    common = {name: free.named_sites[name] for name in ideal_sites("10-10") if name in free.named_sites}
    return common if len(common) >= _ENOUGH_SITES else dict(free.named_sites)
