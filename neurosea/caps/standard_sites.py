"""Where the 10-05 sites and the landmarks lie on a segmentation's scalp."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mrihead import Segmentation, standard_electrodes
from mrihead.folders import HeadFolder
from mrihead.mni_space import LANDMARKS, from_mni, is_in_mni
from mrihead.warps import read_warp
from neurosea.caps.reading import listing_of
from neurosea_errors import InputError


class StandardSites(NamedTuple):
    """Positions in mm by name, with those of "nasion", "inion", "lpa" and "rpa".

    `basis` says how they were found, and `caveat` is a note for a cap of them, whose system it takes as `{}`.
    """

    positions: dict[str, np.ndarray]
    basis: str
    caveat: str = ""


@lru_cache(maxsize=1)
def standard_sites(head: Segmentation, folder: HeadFolder | None) -> StandardSites:
    """By the best way that this head has."""
    in_mni = standard_electrodes("10-05", None) | {name: np.array(at) for name, at in LANDMARKS.items()}
    names, positions = list(in_mni), np.array(list(in_mni.values()))
    if folder and folder.sites:
        return StandardSites(_stored(folder, names), "from the arcs of this scalp")
    if folder and folder.from_mni:
        return StandardSites(
            dict(zip(names, read_warp(folder.from_mni).moved(positions), strict=True)),
            "taken through its warp",
            "This folder has no positions for {}, so the standard ones are taken through its warp.",
        )
    if is_in_mni(head.brain_points):
        return StandardSites(in_mni, "at their places in MNI space")
    from mrihead.person.estimated_sites import estimated_sites  # which is slow to import

    if found := estimated_sites(head):
        return StandardSites(
            found,
            "from the arcs of this scalp",
            "This head is not in MNI space, so the {} sites are estimated along its scalp, from landmarks that its "
            "brain suggests. To check them or to give the landmarks, make a folder of it with `neurosea head`.",
        )
    stretched = from_mni(positions, head.brain_points)
    return StandardSites(
        dict(zip(names, stretched, strict=True)),
        "estimated from this brain's extent",
        "This head is not in MNI space, and its brain's shape does not show its tilt. So the {} sites are only "
        "estimated: they are shifted and stretched with its brain's extent, by a median of "
        f"{np.median(np.linalg.norm(stretched - positions, axis=1)):.0f} mm. For its own sites, give --cap a file of "
        "positions in its frame.",
    )


def _stored(folder: HeadFolder, names: list[str]) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    for file in folder.sites:
        listing = listing_of(str(file))
        found |= listing.landmarks | dict(zip(listing.names, listing.positions, strict=True))
    if missing := [name for name in names if name not in found]:
        raise InputError(
            f"{folder.sites[0].parent} has lost the position of {missing[0]}. Run `neurosea head` again, and give "
            "positions of your own with --cap."
        )
    return found
