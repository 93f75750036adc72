"""Cells over the whole cortex, each standing for an area: dense near the targets, sparser under the rest of the cap."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from neurons import Sea
from neurosea.cells.model import Model
from neurosea.heads.cortex import REST
from neurosea.heads.interface import Head

# Each use of the seed has its own stream, so that no method is counted on a sea that it was tuned on.
TUNING, REPORTING, TRIPLES, AUDIT, BOOTSTRAP = range(5)


class Sample(NamedTuple):
    """Cells, the area in cm² that each stands for, and whether it lies near a target or under the cap."""

    sea: Sea
    areas: np.ndarray
    under_cap: np.ndarray


@dataclass(frozen=True)
class WholeCap:
    """The description of such a sample. `density` scales the number of cells."""

    model: Model[Head]
    targets: tuple[tuple[float, ...], ...]
    seed: int = 0
    density: float = 1.0

    def sample(self, use: int = REPORTING) -> Sample:
        """For REPORTING the places are random, so that a bootstrap holds.

        For TUNING they are evenly spread, and twice as dense where cells differ in spin or kind, so that the loss is
        the population's expected one.
        """
        return _sample(self, use)


@lru_cache(maxsize=4)
def _sample(whole_cap: WholeCap, use: int) -> Sample:
    model, rng = whole_cap.model, np.random.default_rng((whole_cap.seed, use, 2))
    varied = model.spin == "random" or len(model.cells) > 1
    density = whole_cap.density * (2 if use == TUNING and varied else 1)
    places = model.head.sample_cortex(np.reshape(whole_cap.targets, (-1, 3)), density, rng, even=use == TUNING)
    return Sample(model.sea_in_cortex(places.points, (whole_cap.seed, use, 3)), places.areas, places.zones != REST)
