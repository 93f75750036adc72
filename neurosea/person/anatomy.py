"""From a head's tissues to its registration, its sites and its cortex. The slow steps are tasks."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from mrihead.person import arcs, folds, registration
from mrihead.person.registration import BrainMap, Registration
from mrihead.segmentation import Segmentation
from mrihead.surfaces import Surfaces, mni152_surfaces, without_medial_wall
from mrihead.warps import Warp
from neurosea.caps.on_scalp import skin_of
from neurosea.person.landmarks import chosen_landmarks
from neurosea.workers import Outcome, Workers
from neurosea_errors import InputError

_UNLIKE = 0.6  # the likeness to the template, under which a head is refused


def register(head: Segmentation, file: Path, workers: Workers) -> tuple[Registration, np.ndarray]:
    """The head's ways to MNI space and back, and its brain there. A brain that is unlike the template is refused."""
    brain = registration.picture_of(head)
    (found,) = workers.run("MNI space", {0: partial(_registered, brain)}).values()
    warps = (Warp(found[name], found[f"{name}_grid"]) for name in ("from_mni", "to_mni"))
    registered = Registration(found["linear"], *warps)
    in_mni = registration.in_mni(brain, registered.from_mni)
    likeness = registration.likeness(in_mni)
    if not likeness >= _UNLIKE:
        raise InputError(
            f"The brain in {file} does not fit MNI space: its likeness to the template is {likeness:.2f}, where a "
            "person's is near 0.9. Check in a viewer that it is a T1 or a segmentation of a whole human head, with "
            "the nose forward and the crown up."
        )
    return registered, in_mni


def _registered(brain: BrainMap) -> Outcome:
    linear, from_mni, to_mni = registration.register(brain, registration.linear_from_mni(brain))
    grids = {"from_mni_grid": from_mni.affine, "to_mni_grid": to_mni.affine}
    return {"linear": linear, "from_mni": from_mni.places, "to_mni": to_mni.places} | grids


def find_sites(
    head: Segmentation, from_mni: np.ndarray, given: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The landmarks and the sites, by name in mm. `from_mni` is the affine from MNI space."""
    outline = arcs.ScalpShape(head)
    landmarks = arcs.find_landmarks(outline, from_mni)
    if given:
        landmarks = chosen_landmarks(given, landmarks, skin_of(head))
    return landmarks, arcs.sites_by_arcs(outline, landmarks)


def draw_cortex(head: Segmentation, registered: Registration, workers: Workers) -> list[Surfaces]:
    """The left hemisphere and the right one. Where there is no cortex, the pial surface lies on the white one."""
    tasks = {side: partial(_hemisphere, head.kinds, head.affine, registered.to_mni, side) for side in "LR"}
    built_in, halves = built_in_cortex(registered), []
    for found in workers.run("cortex", tasks).values():
        regions = np.zeros(len(found["pial"]), int)
        half = Surfaces(found["pial"], found["white"], found["triangles"], found["has_grey"], regions, ("",))
        half = without_medial_wall(half, built_in)
        halves.append(replace(half, pial=np.where(half.has_grey[:, None], half.pial, half.white)))
    return halves


def built_in_cortex(registered: Registration) -> KDTree:
    """Its vertices in this head."""
    return KDTree(registered.from_mni.moved(mni152_surfaces().middle), balanced_tree=False)


def _hemisphere(kinds: np.ndarray, affine: np.ndarray, to_mni: Warp, side: str) -> Outcome:
    half = folds.hemisphere(kinds, affine, to_mni, side)
    return {"pial": half.pial, "white": half.white, "triangles": half.triangles, "has_grey": half.has_grey}
