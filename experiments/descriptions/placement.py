"""The study of placing electrodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

from experiments.descriptions.common import check_cases
from experiments.descriptions.cortex import HeldOut
from neurosea.checks import MAX_PLACED, between, not_empty
from neurosea_errors import InputError


@dataclass(frozen=True)
class PlacementCase:
    """A target in a head, and the cap that placing is measured against.

    Attributes:
        target: mm in the head's frame.
        drive: the study's share of the target fires at 1 / this of the currents.
        counts: the most electrodes, for each point of the curve.
        compared_at: the count that the summary gives, and at which the scalp's peak is held too.
    """

    name: str = "target"
    head: str = "sphere"
    cap: str = "grid21"
    target: tuple[float, float, float] = (0.0, 0.0, 79.0)
    drive: float = 1.0
    counts: tuple[int, ...] = (4, 8, 16, 32)
    compared_at: int = 8

    def __post_init__(self) -> None:
        not_empty(counts=self.counts)
        between("counts", self.counts, 2, MAX_PLACED)
        between("drive", self.drive, 0.1, 10)
        if self.compared_at not in self.counts:
            raise InputError(f"compared_at is {self.compared_at}; give one of the counts, {self.counts}.")


@dataclass(frozen=True)
class PlacementStudy(HeldOut):
    """LCMV-E along the normal and the method `population`, each on the best of a cap and on placed electrodes.

    The cases take turns in which half of the cells they are designed on.

    Attributes:
        voxel: the grid of a voxel head, in mm; by default 2.
        min_gap: mm between rims.
        headroom: each case's I_safe, over the least at which its smallest count of the cap can recruit the target.
    """

    kind: ClassVar[str] = "placement"
    cases: tuple[PlacementCase, ...] = (PlacementCase(),)
    voxel: float | None = None
    min_gap: float = 2.0
    headroom: float = 1.25

    def __post_init__(self) -> None:
        super().__post_init__()
        check_cases(self.cases)
        between("min_gap", self.min_gap, 0, 100)
        between("headroom", self.headroom, 1.01, 100)

    def reads(self) -> set[str]:
        """The flags that have a say in it."""
        return {"voxel"}

    def quick(self) -> PlacementStudy:
        """The first target alone, with few electrodes."""
        counts = self.cases[0].counts[:2]
        return replace(self, cases=(replace(self.cases[0], counts=counts, compared_at=counts[-1]),))
