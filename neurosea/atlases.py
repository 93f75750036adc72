"""Where named regions lie in a head: by its own atlas, by that of `mni152`, or by AAL3."""

import re
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from neurosea.heads.cortex import ASSUMED_THICKNESS, Atlas
from neurosea.heads.extent import Extent, around, in_aal, union
from neurosea.heads.interface import WAY_TO_MNI, Head
from neurosea.notes import note
from neurosea.region_names import COMMON_NAMES, common_name, split_side
from neurosea_errors import InputError

_LISTING = "`neurosea regions` lists the names."


class Named(NamedTuple):
    """Regions in a head. `places` are indices into its cortex, or None if a deep structure is among them."""

    extent: Extent
    places: np.ndarray | None


def names_regions(text: str) -> bool:
    """Whether a text that is no electrode's name is meant for regions, as "L_4,L_3b" and "hippocampus" are."""
    return any(split_side(name)[0] or common_name(name) for name in _names_in(text))


def names_deep_structure(text: str) -> bool:
    commons = [common_name(split_side(name)[1]) for name in _names_in(text)]
    return any(common and common.aal for common in commons)


def near_region(word: str, side: str = "L") -> str | None:
    """A common name that a word may be a slip for."""
    known = {each.names[0].casefold(): each.names[0] for each in COMMON_NAMES}
    nearest = get_close_matches(word.casefold(), known, 1, 0.75)
    return f"{'left' if side == 'L' else 'right'}-{known[nearest[0]]}" if nearest else None


def find_named(head: Head, text: str) -> Named:
    """The union of the regions that a text names. Case is ignored."""
    cortical: list[tuple[np.ndarray, np.ndarray]] = []
    parts = []
    for name in _names_in(text):
        sides, word = split_side(name)
        if not sides:
            raise InputError(f"Which side of {name!r} is meant? Give left-{name}, right-{name} or both-{name}.")
        common = common_name(word)
        if common and common.aal:
            parts.append(_deep_structure(head, name, f"({common.aal})_[{sides}]"))
        else:
            cortical += [_cortical_region(head, name, side, word) for side in sides]
    places = None if parts else np.unique(np.concatenate([own for own, _ in cortical]))
    if cortical:
        marks = np.unique(np.concatenate([own for _, own in cortical]), axis=0)
        parts.append(around(text, marks, ASSUMED_THICKNESS / 2))
    return Named(union(text, parts), places)


def _names_in(text: str) -> list[str]:
    return [name.strip() for name in re.split("[,+]", text)]


def _deep_structure(head: Head, name: str, pattern: str) -> Extent:
    if not head._has_mni:
        raise InputError(
            f"{name!r} is found through MNI space, and the head {head.settings.head} has no way from there. Give a "
            f"mask in its own frame, or {WAY_TO_MNI}."
        )
    return in_aal(name, pattern, head.from_mni)


def _cortical_region(head: Head, name: str, side: str, word: str) -> tuple[np.ndarray, np.ndarray]:
    """Its places of the cortex, and points that mark it out. The head's own atlas comes before the built-in one."""
    cortex, common = head.cortex, common_name(word)
    if cortex.regions is None:
        raise InputError(
            f"{name!r} names a region, and this head has no atlas. Give a position or a mask, or {WAY_TO_MNI}."
        )
    own = Atlas(cortex.regions, cortex.points, cortex.regions)
    if cortex.built_in and cortex.built_in.of_places is cortex.regions:
        own = cortex.built_in
    mapped = cortex.built_in or own
    choices = [(own, word), (mapped, word)]
    if common:
        choices += [(mapped, common.mmp), (own, common.freesurfer)]
    for atlas, areas in choices:
        wanted = {f"{side}_{area}".casefold() for area in areas.split()}
        found = [each for each in np.unique(atlas.of_points).tolist() if each.casefold() in wanted]
        if found:
            if common and areas == common.freesurfer != word.casefold():
                note(f"In this head's atlas, {name} is taken as {' and '.join(found)}, which may be wider.")
            if len(found) < len(wanted):
                note(f"Of the {len(wanted)} regions that make up {name}, this head has only {', '.join(found)}.")
            return np.flatnonzero(np.isin(atlas.of_places, found)), atlas.points[np.isin(atlas.of_points, found)]
    in_atlas = [each for each in np.unique(own.of_points).tolist() if each.startswith(side)]
    nearest = near_region(word, side) if not common else None
    nearest = nearest or get_close_matches(f"{side}_{word}", in_atlas or [""], 1, 0)[0]
    raise InputError(f"This head's atlas has no region {name!r}. Did you mean {nearest!r}? {_LISTING}")
