"""A cap from a name or a file: its electrodes alone, in mm, and which way it faces."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurosea.caps.bids import with_sidecar
from neurosea.caps.electrodes import NECK_ADVICE, CapName, Electrodes
from neurosea.caps.formats import read_listing
from neurosea.caps.listing import Listing
from neurosea.caps.orientation import Orientation, angle_of, nearest_right_angles, orient
from neurosea.caps.systems import PAPER_CAPS, SYSTEMS, canonical, ideal_sites, is_head_shape, landmarks_among
from neurosea.checks import MAX_ELECTRODES, suggestion
from neurosea.files.inputs import LENGTHS
from neurosea.notes import note
from neurosea.settings import File
from neurosea_errors import InputError
from spherehead.caps import SCALP_RADIUS, fitted_centre

FRAME = "mm, with +x to the right, +y to the nose and +z up"
_TOWARD = {"R": (1, 0, 0), "L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0), "S": (0, 0, 1), "I": (0, 0, -1)}
_SAME_PLACE = 0.01  # of the head's radius
_OFF_HEAD = 2.8  # of it
_ABSURD = 4.0  # the factor between a cap's size and the head's, past which its stated unit is not believed
_FITS = 2.0  # the factor within which a unit fits


class FoundCap(NamedTuple):
    """A listing's electrodes, in mm along the axes that it claims, and the turn that its contents show to be left."""

    listing: Listing
    aliases: tuple[tuple[str, str], ...]
    orientation: Orientation

    def electrodes(self, positions: np.ndarray, frame: str, basis: str) -> Electrodes:
        return replace(Electrodes.of(self.listing.names, positions, frame), basis=basis, aliases=self.aliases)

    def basis(self, turn: np.ndarray) -> str:
        """How the frame was established, given the turn that was made."""
        shown_by = [self.listing.axes_from] if self.listing.binding or not self.orientation.evidence else []
        evidence = " and ".join(filter(None, [*shown_by, self.orientation.evidence]))
        turned = f", and it was turned by {angle_of(turn):.0f}° to match" if angle_of(turn) >= 0.5 else ""
        return f"its axes are from {evidence}{turned}" if evidence else "its axes are assumed"


def read_cap(cap: File) -> Electrodes:
    """A named cap on the default sphere, or the electrodes of a file with +x to the right and +y to the nose."""
    name = os.fspath(cap)
    if name in PAPER_CAPS:
        layout = PAPER_CAPS[name]()
        return Electrodes.of(layout.names, SCALP_RADIUS * layout.axes, FRAME)
    if name in SYSTEMS:
        sites = ideal_sites(name)
        return Electrodes.of(tuple(sites), SCALP_RADIUS * np.array(list(sites.values())), FRAME)
    listing = listing_of(name)
    if listing.frame and (placed := in_place(listing, listing.frame)):
        return placed
    found = find_cap(name, SCALP_RADIUS, listing)
    turn = nearest_right_angles(found.orientation.turn)
    return found.electrodes(found.listing.positions @ turn.T, FRAME, found.basis(turn))


def listing_of(cap: CapName) -> Listing:
    if not isinstance(cap, str):
        frame = cap.frame if isinstance(cap, Electrodes) else ""
        return Listing("The cap", list(cap), np.array(list(cap.values())), in_mm=True, frame=frame)
    if Path(cap).is_file():
        return with_sidecar(read_listing(Path(cap)), Path(cap))
    raise InputError(f"The cap {cap!r} is no file and no known name. {suggestion(cap, [*PAPER_CAPS, *SYSTEMS])}")


def in_place(listing: Listing, frame: str) -> Electrodes | None:
    """The electrodes as they are, if they are stated to be in this head's frame."""
    if listing.frame != frame or not listing.in_mm:
        return None
    electrodes = Electrodes.of(listing.names, listing.positions, frame)
    return replace(
        electrodes, basis=f"{listing.source}: {len(electrodes)} electrodes in this head's frame", is_placed=True
    )


def find_cap(cap: CapName, head_radius: float, listing: Listing | None = None) -> FoundCap:
    """`head_radius`, in mm, tells the unit of a file that states none. `listing` is the cap's, if it has been read."""
    listing = listing or listing_of(cap)
    if listing.frame and isinstance(cap, str):
        note(
            f"{listing.source} was placed in another head, in {listing.frame}. Place the electrodes again for this one."
        )
    listing = _in_mm(_electrodes_alone(listing), head_radius)
    listing, aliases = _merged(_on_head(listing, head_radius), head_radius)
    axes = np.array([_TOWARD[letter] for letter in listing.axes])
    landmarks = {name: position @ axes for name, position in listing.landmarks.items()}
    listing = replace(listing, positions=listing.positions @ axes, landmarks=landmarks)
    return FoundCap(listing, aliases + getattr(cap, "aliases", ()), orient(listing))


def _electrodes_alone(listing: Listing) -> Listing:
    """Without landmarks, points of the head's shape, rows with no position, and the dots that pad EEGLAB's names."""
    if not (np.abs(listing.positions) < 1e100).all():
        raise InputError(f"{listing.source}: a position is not a finite number. Mend or remove it.")
    names = [name.rstrip(".") or name for name in listing.names]
    places = listing.landmarks | dict(zip(names, listing.positions, strict=True))
    meanings = landmarks_among(list(places))
    landmarks = {landmark: places[name] for name, landmark in meanings.items()}
    unplaced = [name for name, at in zip(names, listing.positions, strict=True) if not at.any()]
    if unplaced:
        note(f"{listing.source}: {', '.join(unplaced)} lie at the origin, so have no position and are left out.")
    if marks := [name for name in names if name in meanings]:
        note(f"{listing.source}: {', '.join(marks)} are landmarks, and not electrodes.")
    if shape := [name for name in names if is_head_shape(name)]:
        note(f"{listing.source}: {len(shape)} points such as {shape[0]!r} mark the head's shape, and are left out.")
    left_out = {*unplaced, *marks, *shape}
    kept = [k for k, name in enumerate(names) if name not in left_out]
    if not 2 <= len(kept) <= MAX_ELECTRODES:
        raise InputError(f"{listing.source}: it has {len(kept)} electrodes; give 2 to {MAX_ELECTRODES}.")
    folded = [names[k].casefold() for k in kept]
    if len(set(folded)) < len(folded):
        raise InputError(f"{listing.source}: it names {max(folded, key=folded.count)!r} twice. Rename one.")
    return replace(listing, names=[names[k] for k in kept], positions=listing.positions[kept], landmarks=landmarks)


def _in_mm(listing: Listing, head_radius: float) -> Listing:
    size = float(np.linalg.norm(listing.positions - fitted_centre(listing.positions), axis=1).mean())

    def misfit(factor: float) -> float:
        return max(factor * size / head_radius, head_radius / (factor * size))

    # A small patch of a real scalp may be too flat to show the head's size.
    from_origin = np.linalg.norm(listing.positions, axis=1).mean() / head_radius
    if listing.in_mm and (misfit(1) < _ABSURD or 1 / _FITS < from_origin < _FITS):
        return listing
    unit = min(LENGTHS, key=lambda unit: misfit(LENGTHS[unit]))
    factor, taken = LENGTHS[unit], f"read as {unit}"
    if misfit(factor) > _FITS:
        factor, taken = head_radius / size, "scaled to the head"
    if listing.in_mm:
        note(
            f"{listing.source}: by its stated unit the cap's radius is {size:.3g} mm and the head's "
            f"{head_radius:.3g} mm. That is absurd, so its numbers are multiplied by {factor:.4g}."
        )
    else:
        note(f"{listing.source} states no unit. From its size, its positions are {taken}.")
    landmarks = {name: factor * at for name, at in listing.landmarks.items()}
    return replace(listing, positions=factor * listing.positions, landmarks=landmarks, in_mm=True)


def _on_head(listing: Listing, head_radius: float) -> Listing:
    """Without electrodes that lie further from most others than a head is long, as one on the shoulder does."""
    distances = np.linalg.norm(listing.positions[:, None] - listing.positions, axis=2)
    typical = np.median(np.sort(distances, axis=1)[:, 1:], axis=1)
    is_off = typical > _OFF_HEAD * head_radius
    if len(is_off) < 4 and is_off.any():  # too few to say which are most
        is_off = np.arange(len(is_off)) == np.linalg.norm(listing.positions, axis=1).argmax()
    if not is_off.any() or is_off.mean() > 0.5:  # the latter is a cap that is too large as a whole
        return listing
    names = np.array(listing.names)
    words = f"{listing.source}: {', '.join(names[is_off])} is {typical[is_off].min():.0f} mm from the other electrodes"
    if (~is_off).sum() < 2:
        raise InputError(f"{words}, so is not on the head. {NECK_ADVICE}")
    note(f"{words}, so is not on the head, and is left out. {NECK_ADVICE}")
    return replace(listing, names=names[~is_off].tolist(), positions=listing.positions[~is_off])


def _merged(listing: Listing, head_radius: float) -> tuple[Listing, tuple[tuple[str, str], ...]]:
    """With one electrode for names that share a place, and those further names paired with the one that is kept."""
    names, positions = listing.names, listing.positions
    together = np.linalg.norm(positions[:, None] - positions, axis=2) < _SAME_PLACE * head_radius
    kept: list[int] = []
    aliases = []
    for k in sorted(range(len(names)), key=lambda k: canonical(names[k]) != names[k].casefold()):  # T7 before T3
        same = next((other for other in kept if together[k, other]), None)
        if same is None:
            kept.append(k)
        else:
            aliases.append((names[k], names[same]))
    if len(kept) < 2:
        raise InputError(f"{listing.source}: all its electrodes lie in one place. Check its columns.")
    if aliases:
        pairs = ", ".join(f"{alias} with {name}" for alias, name in aliases)
        note(f"{listing.source}: names that share a place are merged: {pairs}.")
    kept.sort()
    return replace(listing, names=[names[k] for k in kept], positions=positions[kept]), tuple(aliases)
