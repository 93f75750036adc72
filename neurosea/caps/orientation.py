"""Which way a cap faces: from its 10-20 names and its landmarks, checked against each other and against its file."""

import itertools
from typing import NamedTuple

import numpy as np

from neurosea.caps.listing import Listing
from neurosea.caps.systems import ideal_sites, standard_names
from neurosea.notes import note
from neurosea_errors import InputError
from spherehead.caps import fitted_centre

_AGREE = 40.0  # degrees within which two accounts of a frame are of the same one
_MISPLACED = 35.0  # degrees from its site
_CLEARLY = 0.5  # a fit is the better one if it leaves this share of the other's error
_FLAT = 0.05  # the spread of unit vectors across a plane, or a line, in which they lie
_REMEDY = "Export it again with +x to the right, +y to the nose and +z up."


class Orientation(NamedTuple):
    """`turn` takes the listing's positions to +x right, +y forward and +z up. `evidence` is "" if none shows it."""

    turn: np.ndarray
    evidence: str


def angle_of(turn: np.ndarray) -> float:
    return float(np.degrees(np.arccos(np.clip((np.trace(turn) - 1) / 2, -1, 1))))


def nearest_right_angles(turn: np.ndarray) -> np.ndarray:
    """The nearest rotation that only exchanges axes."""
    signs = itertools.product((1, -1), repeat=3)
    every = [np.eye(3)[list(order)] * sign for sign in signs for order in itertools.permutations(range(3))]
    return max((each for each in every if np.linalg.det(each) > 0), key=lambda each: np.sum(each * turn))


def best_turn(points: np.ndarray, goals: np.ndarray, mirrored: bool = False) -> tuple[np.ndarray, float]:
    """The rotation, or mirroring, about the origin that takes points nearest to their goals, and the RMS error left."""
    left, _, right = np.linalg.svd(goals.T @ points)
    turn = left * [1, 1, np.linalg.det(left @ right) * (-1 if mirrored else 1)] @ right
    return turn, float(np.sqrt(np.mean(np.sum((points @ turn.T - goals) ** 2, axis=1))))


def orient(cap: Listing) -> Orientation:
    """Refuses a cap that is mirrored, contradicts itself, or could face either way."""
    arms = cap.positions - fitted_centre(cap.positions)
    directions = arms / np.linalg.norm(arms, axis=1, keepdims=True)
    named = standard_names(cap.names)
    own, ideal = directions[list(named)], np.reshape([ideal_sites("10-05")[name] for name in named.values()], (-1, 3))
    by_names, by_landmarks = _by_names(cap, own, ideal), _by_landmarks(cap)
    if by_names is not None and by_landmarks is not None and (apart := angle_of(by_names @ by_landmarks.T)) > _AGREE:
        raise InputError(
            f"{cap.source}: its landmarks and its 10-20 names disagree by {apart:.0f}° on which way it faces. "
            "Check which is the nasion and which ear is which, or remove the landmarks."
        )
    if by_names is not None:
        found = Orientation(by_names, "its 10-20 names")
    elif by_landmarks is not None:
        found = Orientation(by_landmarks, "its nasion and ears")
    else:
        found = Orientation(np.eye(3), "")
        _note_assumed(cap)
    if cap.binding and angle_of(found.turn) > _AGREE:
        raise InputError(
            f"{cap.source}: {cap.axes_from} gives its axes as {cap.axes}, but {found.evidence} are turned "
            f"{angle_of(found.turn):.0f}° from that. Mend the one that is wrong."
        )
    _check_sites(cap, [cap.names[k] for k in named], own @ found.turn.T, ideal)
    return found


def _by_names(cap: Listing, own: np.ndarray, ideal: np.ndarray) -> np.ndarray | None:
    """None if the names do not fix the frame."""
    spread = np.r_[np.linalg.svd(ideal, compute_uv=False), 0, 0, 0] / np.sqrt(max(len(ideal), 1))
    if spread[1] < _FLAT:
        return None
    (turn, error), (_, mirrored_error) = best_turn(own, ideal), best_turn(own, ideal, mirrored=True)
    if spread[2] >= _FLAT and mirrored_error < _CLEARLY * error:
        raise InputError(
            f"{cap.source}: it is a mirror image: its 10-20 names fit a head only with left and right exchanged. "
            f"{_REMEDY}"
        )
    # Sites in one plane fit a mirror image as well, which matters unless every electrode is one of them.
    shows_hand = spread[2] >= _FLAT and error < _CLEARLY * mirrored_error
    return turn if shows_hand or len(own) == len(cap.names) else None


def _by_landmarks(cap: Listing) -> np.ndarray | None:
    if not {"nasion", "lpa", "rpa"} <= cap.landmarks.keys():
        return None
    nasion, left, right = (cap.landmarks[name] for name in ("nasion", "lpa", "rpa"))
    across, forward = right - left, nasion - (left + right) / 2
    up = np.cross(across, forward)
    if not np.linalg.norm(up) > 0.2 * (across @ across):
        raise InputError(f"{cap.source}: its nasion and ears lie nearly in one line. Mend or remove them.")
    axes = np.array([across, np.cross(up, across), up])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    if np.median((cap.positions - nasion) @ axes[2]) < 0:
        raise InputError(
            f"{cap.source}: it is a mirror image, or LPA and RPA are exchanged: by its landmarks the electrodes lie "
            f"under the head. {_REMEDY}"
        )
    return axes


def check_upright(cap: Listing, found: Orientation) -> None:
    """Refuse a cap that nothing turns and that has no top. One that lies on its head's scalp needs no such check."""
    arms = cap.positions - fitted_centre(cap.positions)
    if not found.evidence and (arms[:, 2] / np.linalg.norm(arms, axis=1)).max() < 0.3:
        raise InputError(f"{cap.source}: no electrode is on top of the head, and nothing shows its axes. {_REMEDY}")


def _note_assumed(cap: Listing) -> None:
    if not cap.binding:
        note(
            f"{cap.source} has neither landmarks nor enough 10-20 names to show which way it faces. It is taken to "
            f"follow {cap.axes_from or 'the custom of +x to the right, +y to the nose and +z up'}."
        )


def _check_sites(cap: Listing, names: list[str], own: np.ndarray, ideal: np.ndarray) -> None:
    angles = np.degrees(np.arccos(np.clip(np.sum(own * ideal, axis=1), -1, 1)))
    wrong_side = (np.abs(ideal[:, 0]) > 0.15) & (own[:, 0] * np.sign(ideal[:, 0]) < -0.05)
    wrong = (angles > _MISPLACED) | wrong_side
    if wrong.any():
        worst = int(np.where(wrong, angles, 0).argmax())
        raise InputError(
            f"{cap.source}: {names[worst]!r} lies {angles[worst]:.0f}° from the 10-20 site of that name"
            f"{', on the other side of the head' if wrong_side[worst] else ''}. Check the names and the axes "
            "(+x to the right, +y to the nose, +z up), or give the electrodes names of your own."
        )
