"""The method `population` on fewer places of the cortex, for placing, and over several scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import montage
from montage.cortex import starting_problems
from montage.population import Goal
from montage.recruitment import Recruitment, Sheet, joined
from neurosea.cells.population import Population
from neurosea.heads.interface import Head, Thinning
from neurosea.regions import Region, radial_in
from neurosea.workers import Outcome


class ThinCortex(NamedTuple):
    """Places that stand for a whole cortex, together with all of its targets' places.

    Attributes:
        sheet: with each place's own area.
        stands_for: the cm² that each stands for; 0 for one that is there only as a target's.
        places, directions: each target's, with the places as indices into the sheet.
        radial: each target's radial-in, (targets, 3).
    """

    sheet: Sheet
    stands_for: np.ndarray
    places: list[np.ndarray]
    directions: list[np.ndarray]
    radial: np.ndarray

    @classmethod
    def of(cls, head: Head, population: Population, regions: Sequence[Region], thin: Thinning) -> ThinCortex:
        drawn, areas = thin(head.cortex.points, head.cortex.areas / 100)
        kept = np.union1d(drawn, np.concatenate([region.places for region in regions]))
        return cls(
            population.sheet(head, places=kept),
            np.bincount(np.searchsorted(kept, drawn), areas, len(kept)),
            [np.searchsorted(kept, region.places) for region in regions],
            [region.directions for region in regions],
            radial_in(head, np.array([region.extent.centre for region in regions])),
        )

    @property
    def sample(self) -> Sheet:
        """The places that stand for the whole, with those areas."""
        drawn = np.flatnonzero(self.stands_for)
        return replace(self.sheet[drawn], areas=self.stands_for[drawn])

    @property
    def weighted(self) -> Sheet:
        """All its places, with those areas."""
        return replace(self.sheet, areas=self.stands_for + 1e-9)

    def goal(self, share: float, drive: float) -> Goal:
        return Goal([self.sheet[own] for own in self.places], share, drive)

    def starting_problems(self) -> list[montage.Problem]:
        return starting_problems(self.weighted, self.places, self.directions, self.radial)

    def as_arrays(self) -> Outcome:
        arrays = {"lead_sheet": self.sheet.lead_field, "normals": self.sheet.normals, "areas": self.sheet.areas}
        arrays |= {"stands_for": self.stands_for, "radial": self.radial}
        for k, (places, directions) in enumerate(zip(self.places, self.directions, strict=True)):
            arrays |= {f"places{k}": places, f"directions{k}": directions}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Outcome, recruitment: Recruitment) -> ThinCortex:
        sheet = Sheet(arrays["lead_sheet"], arrays["normals"], arrays["areas"], recruitment)
        places, directions = (
            [arrays[f"{name}{k}"] for k in range(len(arrays["radial"]))] for name in ("places", "directions")
        )
        return cls(sheet, arrays["stands_for"], places, directions, arrays["radial"])


def together(people: Sequence[ThinCortex]) -> ThinCortex:
    """Several people as one cortex, each of whose targets is that of them all."""
    if len(people) == 1:
        return people[0]
    firsts = np.cumsum([0, *(len(each.stands_for) for each in people[:-1])])
    targets = range(len(people[0].places))
    return ThinCortex(
        joined([each.sheet for each in people]),
        np.concatenate([each.stands_for for each in people]),
        [np.concatenate([first + each.places[k] for first, each in zip(firsts, people, strict=True)]) for k in targets],
        [np.concatenate([each.directions[k] for each in people]) for k in targets],
        np.mean([each.radial for each in people], axis=0),
    )
