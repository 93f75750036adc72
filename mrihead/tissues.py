"""What a segmentation's labels mean."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from neurosea_errors import InputError

# The solver knows five kinds of tissue, nested in this order. CSF stands for whatever is inside the skull and is not
# brain, and SKIN for whatever soft tissue is outside it.
WHITE, GREY, CSF, BONE, SKIN, AIR = range(1, 7)
KINDS = {"white": WHITE, "grey": GREY, "csf": CSF, "bone": BONE, "skin": SKIN, "air": AIR}
CONDUCTIVITIES = (0.126, 0.276, 1.65, 0.01, 0.465)  # S/m, of the five kinds


class Tissue(NamedTuple):
    """`kind` is one of "white", "grey", "csf", "bone", "skin" and "air". The conductivity is in S/m."""

    name: str
    kind: str
    conductivity: float


Tissues = Mapping[int, Tissue]

ROAST_TISSUES: Tissues = {label: Tissue(kind, kind, (*CONDUCTIVITIES, 0.0)[label - 1]) for kind, label in KINDS.items()}
SIMNIBS_TISSUES: Tissues = {
    1: Tissue("white", "white", 0.126),
    2: Tissue("grey", "grey", 0.275),
    3: Tissue("CSF", "csf", 1.654),
    4: Tissue("bone", "bone", 0.010),
    5: Tissue("scalp", "skin", 0.465),
    6: Tissue("eyes", "skin", 0.5),
    7: Tissue("compact bone", "bone", 0.008),
    8: Tissue("spongy bone", "bone", 0.025),
    9: Tissue("blood", "csf", 0.6),
    10: Tissue("muscle", "skin", 0.16),
    11: Tissue("cartilage", "skin", 0.88),
    12: Tissue("fat", "skin", 0.078),
}


def in_words(tissues: Tissues) -> str:
    return ", ".join(f"{label} {tissue.name}" for label, tissue in tissues.items())


def conductivities_by_label(tissues: Tissues, given: Sequence[float] | Mapping[int, float]) -> dict[int, float]:
    """Each conducting tissue's S/m, changed by `given`.

    A list of five is for white, grey, CSF, all bone and skin. Any other list is for the labels from 1 on.
    """
    sigma = {label: tissue.conductivity for label, tissue in tissues.items() if tissue.kind != "air"}
    if isinstance(given, Mapping):
        changes = dict(given)
    elif len(given) == len(CONDUCTIVITIES):
        changes = dict(enumerate(given, 1))
        changes |= {label: given[BONE - 1] for label, tissue in tissues.items() if tissue.kind == "bone"}
    elif len(given) == max(tissues):
        changes = dict(enumerate(given, 1))
    else:
        raise InputError(
            f"The conductivities are {tuple(given)}; give five, for white, grey, CSF, bone and skin, or one for each "
            f"label from 1 to {max(tissues)}."
        )
    sigma |= {label: float(value) for label, value in changes.items() if label in sigma}
    for label, value in sigma.items():
        if not 0 < value < np.inf:
            raise InputError(f"The conductivity of {tissues[label].name} is {value} S/m; give a finite one above 0.")
    return sigma
