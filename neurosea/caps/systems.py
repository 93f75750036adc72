"""The named caps, and the names of the 10-20 system and its extensions."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from spherehead import grid_cap, ring_cap
from spherehead.shell import from_angles

PAPER_CAPS = {"grid21": grid_cap, "ring36": ring_cap}
SYSTEMS = {"10-20": "spherical_1020", "10-10": "spherical_1010", "10-05": "spherical_1005"}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_LANDMARKS = {
    "nasion": ("nz", "nas", "nasion", "fidnz", "na", "spmnas", "fidnas", "nasionpoint"),
    "lpa": ("lpa", "fidt9", "leftear", "lhj", "spmlpa", "fidlpa", "leftpreauricular", "leftpreauricularpoint"),
    "rpa": ("rpa", "fidt10", "rightear", "rhj", "spmrpa", "fidrpa", "rightpreauricular", "rightpreauricularpoint"),
    "inion": ("ini", "inion", "inz"),
}
_EARS = {"left": "lpa", "right": "rpa"}  # as Neuroscan names them
_NO_ELECTRODE = r"(head_?shape|hsp|hs|shape|extra|hpi|hpi[-_][nlr]|coil|centroid|head[ _]?points?)[ _-]?\d*"
_ALSO_10_10 = ("AF3", "AF4", "PO3", "PO4")  # on every cap of that name, and not in MNE's list
# MNE's ideal sphere has the nasion and the ears on its equator. On a head's best-fitting sphere that is where Fpz, T7
# and Oz lie, which are 4/5 as far from Cz.
_STRETCH = 5 / 4


def canonical(name: str) -> str:
    """Case is ignored, and T3 to T6 stand for T7, T8, P7 and P8."""
    key = name.strip().casefold()
    return _OLD_NAMES.get(key, key)


def landmark_named(name: str) -> str | None:
    """Which of "nasion", "lpa", "rpa" and "inion" a name stands for, if any."""
    key = re.sub(r"[\W_]", "", name).casefold()
    return next((landmark for landmark, names in _LANDMARKS.items() if key in names), None)


def landmarks_among(names: Sequence[str]) -> dict[str, str]:
    """The landmark that each of some of a cap's names stands for. Beside a nasion, Left and Right are the ears."""
    found = {name: landmark for name in names if (landmark := landmark_named(name))}
    if set(found.values()) & {"nasion", "lpa", "rpa"} == {"nasion"}:
        found |= {name: _EARS[name.casefold()] for name in names if name.casefold() in _EARS}
    return found


def is_head_shape(word: str) -> bool:
    """Whether a name or a type is one that digitisers give to points of the head's shape, or to MEG's coils."""
    return bool(re.fullmatch(_NO_ELECTRODE, word.strip().casefold().replace("head shape", "headshape")))


@cache
def ideal_sites(system: str) -> dict[str, np.ndarray]:
    """A system's sites as unit vectors: C3 is 45° from Cz, and T7 90°."""
    import mne

    sites = mne.channels.make_standard_montage(SYSTEMS[system]).get_positions()["ch_pos"]
    if system == "10-10":
        finer = mne.channels.make_standard_montage(SYSTEMS["10-05"]).get_positions()["ch_pos"]
        sites |= {name: finer[name] for name in _ALSO_10_10}
    names = [name for name in sites if not landmark_named(name)]
    x, y, z = np.array([sites[name] for name in names]).T
    return dict(zip(names, from_angles(_STRETCH * np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)), strict=True))


def standard_names(names: Sequence[str]) -> dict[int, str]:
    """Which of a cap's names, by their places, are sites of the 10-05 system, and that system's spelling of each.

    A cap that counts C1, C2 … C32 through, as BioSemi's large ones do, does not mean the sites by them.
    """
    spelt = {name.casefold(): name for name in ideal_sites("10-05")}
    keys = [canonical(name) for name in names]
    counted_through = {key[0] for key in keys if re.fullmatch(r"[a-z]1[3-9]", key)}
    return {
        place: spelt[key]
        for place, key in enumerate(keys)
        if key in spelt and not (key[0] in counted_through and key[1:].isdigit())
    }


def is_standard(name: str) -> bool:
    """Whether it names a site of the 10-05 system."""
    return canonical(name) in map(str.casefold, ideal_sites("10-05"))
