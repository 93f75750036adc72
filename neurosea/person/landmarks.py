"""A user's own landmarks, checked against those that the registration finds."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from neurosea.caps.reading import listing_of
from neurosea.caps.systems import canonical, landmarks_among
from neurosea.notes import note
from neurosea_errors import InputError

_NAMES = "Name them nasion (or Nz), inion (or Iz), LPA and RPA."
_FURTHEST = 40.0  # mm from where the registration puts a landmark
_OFF_SCALP = 5.0  # mm, from which a landmark's move gets a note


def read_landmarks(path: Path) -> dict[str, np.ndarray]:
    """Those of "nasion", "inion", "lpa" and "rpa" that a file of positions has. It may be any cap file."""
    if not path.is_file():
        raise InputError(f"--landmarks {path}: there is no such file. Give a table name,x_mm,y_mm,z_mm.")
    listing = listing_of(str(path))
    places = listing.landmarks | dict(zip(listing.names, listing.positions, strict=True))
    found = {landmark: places[name] for name, landmark in landmarks_among(list(places)).items()}
    for name, position in places.items():
        if canonical(name) == "iz":  # in a cap that is an electrode
            found.setdefault("inion", position)
    if not found:
        raise InputError(f"{path} has no landmark. {_NAMES}")
    if len(places) > len(found):
        note(f"Of the positions in {path}, only these are used: {', '.join(found)}.")
    return found


def chosen_landmarks(
    given: dict[str, np.ndarray], found: dict[str, np.ndarray], scalp: KDTree
) -> dict[str, np.ndarray]:
    """The given ones, moved onto the scalp, and the found ones for the rest."""
    chosen = dict(found)
    for name, position in given.items():
        apart = np.linalg.norm(position - found[name])
        if not apart <= _FURTHEST:
            raise InputError(
                f"--landmarks: the {name}, at {position.round(1).tolist()}, is {apart:.0f} mm from where the brain "
                f"puts it, {found[name].round(1).tolist()}. Give it in mm in the scan's frame, with +x to the right."
            )
        distance, nearest = scalp.query(position)
        if distance > _OFF_SCALP:
            note(f"The given {name} lies {distance:.0f} mm from the scalp, and is moved onto it.")
        chosen[name] = scalp.data[nearest]
    if missing := [name for name in found if name not in given]:
        note(f"--landmarks lacks {', '.join(missing)}, for which the registration's are taken. {_NAMES}")
    return chosen
