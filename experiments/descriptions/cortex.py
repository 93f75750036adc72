"""The study of design methods on a folded cortex."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

from experiments.descriptions.common import Named, check_cases
from neurosea.checks import between, not_empty
from neurosea_errors import InputError


@dataclass(frozen=True)
class CortexCase:
    """A target in MNI mm, and in words what kind of place it is."""

    name: str = "target"
    target: tuple[float, float, float] = (-38.0, -20.0, 60.0)
    place: str = "cortex"


@dataclass(frozen=True)
class HeldOut(Named):
    """What studies share that design on some cells and judge on others.

    Attributes:
        halves: two sets of cells. Every design is made on one and judged on the other, and then the other way round.
        radius: mm of cortex around each target.
        recruit: the share of the target's population that every montage is scaled to fire.
        multiplier: I_tot / I_safe.
    """

    halves: tuple[tuple[str, ...], ...] = (
        ("L23_PC_1", "L23_PC_3", "L23_PC_5", "L5_TTPC2_2", "L5_TTPC2_4"),
        ("L23_PC_2", "L23_PC_4", "L5_TTPC2_1", "L5_TTPC2_3", "L5_TTPC2_5"),
    )
    radius: float = 4.0
    recruit: float = 0.5
    multiplier: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.halves) != 2 or not all(self.halves) or set(self.halves[0]) & set(self.halves[1]):
            raise InputError(f"halves is {self.halves}; give two lists of cells, with none in both.")
        between("radius", self.radius, 0, 50)
        between("recruit", self.recruit, 0.01, 0.99)
        between("multiplier", self.multiplier, 1, 100)


@dataclass(frozen=True)
class CortexStudy(HeldOut):
    """Radial-in LCMV-E, LCMV-E and tuned HingePlace along the normal, and the method `population`.

    Attributes:
        head: one with surfaces, that is in MNI space or has a warp from it.
        headroom: each case's I_safe, over the least at which both kinds of LCMV-E can recruit the target.
        exponents, tolerances: HingePlace's p, and its tolerances as shares of the target's field. All pairs are tried.
        skulls: factors on the skull's conductivity, in which every montage is judged again.
        robust: whether `population` also designs with `--robust`, at its defaults.
    """

    kind: ClassVar[str] = "cortex"
    head: str = "mni152"
    cap: str = "10-10"
    voxel: float = 2.0
    cases: tuple[CortexCase, ...] = (CortexCase(),)
    headroom: float = 1.25
    exponents: tuple[float, ...] = (1.0, 2.0, 3.0)
    tolerances: tuple[float, ...] = (0.2, 0.4, 0.6, 0.8)
    skulls: tuple[float, ...] = (0.3, 1.8)
    robust: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_cases(self.cases)
        not_empty(exponents=self.exponents, tolerances=self.tolerances)
        between("headroom", self.headroom, 1.01, 100)
        between("exponents", self.exponents, 1, 20)
        between("tolerances", self.tolerances, 0, 10)
        between("skulls", self.skulls, 0.01, 100)

    def reads(self) -> set[str]:
        """The flags that have a say in it."""
        return {"head", "cap", "voxel"}

    def quick(self) -> CortexStudy:
        """A small version for a first look, on a coarse grid."""
        few = replace(self, cases=self.cases[::6], exponents=self.exponents[-1:], skulls=self.skulls[:1], robust=False)
        cap = "10-20" if self.cap == "10-10" else self.cap
        return replace(few, cap=cap, voxel=max(self.voxel, 4.0), tolerances=self.tolerances[1:2] or self.tolerances)
