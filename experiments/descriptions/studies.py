"""The paper's kinds of study. Each is a description that the shared runner carries out."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

from experiments.descriptions.common import Named, check_cases
from experiments.descriptions.cortex import CortexStudy
from experiments.descriptions.placement import PlacementStudy
from experiments.descriptions.setup import Setup, preset_setup
from neurosea.checks import MAX_CELLS, between, not_empty, one_of
from neurosea.presets import preset_named
from neurosea_errors import InputError

_TINY = 1e-6
WHOLE_CAP = 1000.0  # a reach, in mm, that keeps every site


@dataclass(frozen=True)
class Case:
    """One target and its sweep of limits.

    Attributes:
        name: tells a study's cases apart.
        aim: where the target's field comes from. "c3c4": the peak under the anode of C3-C4 at `baseline_current` mA.
            "ring": the 4×1 ring's field at the vertex. "best": the cell's best direction, at `overdrive` × its
            threshold. "vertex-best-reversed": the opposite of that direction for a cell at the vertex.
            "given": `field` V/m along `direction`.
        offset: mm of arc from the vertex toward x and y, for the last three aims.
        target: a position in mm, instead of `offset`.
        rectangle_x, rectangle_y: the ranges, in mm, in which the sea's cells lie.
        i_safe: mA. If empty, `i_safe_factors` × the least I_safe that is feasible at the smallest multiplier.
        multipliers: I_tot / I_safe.
        tune_at, tune_multiplier: the tuning point: which I_safe, counted from 1, and which multiplier.
        cells: the cells of this case, if not the study's.
    """

    name: str = "target"
    aim: str = "best"
    baseline_current: float = 200.0
    offset: tuple[float, float] = (0.0, 0.0)
    target: tuple[float, float, float] | None = None
    direction: tuple[float, float, float] | None = None
    field: float | None = None
    overdrive: float = 1.6
    rectangle_x: tuple[float, float] = (-25.0, 25.0)
    rectangle_y: tuple[float, float] = (-25.0, 25.0)
    i_safe: tuple[float, ...] = ()
    i_safe_factors: tuple[float, ...] = (1.03, 1.114, 1.198, 1.282, 1.366, 1.45)
    multipliers: tuple[float, ...] = (2.0, 4.0, 6.0)
    tune_at: int = 1
    tune_multiplier: float = 4.0
    cells: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        one_of("aim", self.aim, ("c3c4", "ring", "best", "vertex-best-reversed", "given"))
        if (self.aim == "given") != (self.direction is not None) or (self.direction is None) != (self.field is None):
            raise InputError(f"The case {self.name!r} must have aim = 'given', direction and field, or none of them.")
        if self.aim in ("c3c4", "ring") and (self.target is not None or any(self.offset)):
            raise InputError(f"The aim {self.aim!r} fixes the target; for one of your own use 'best' or 'given'.")
        not_empty(multipliers=self.multipliers, i_safe=self.i_safe or self.i_safe_factors)
        for name in ("i_safe", "i_safe_factors", "multipliers", "tune_multiplier", "baseline_current", "overdrive"):
            between(name, getattr(self, name), _TINY)
        between("offset", self.offset, -1000, 1000)
        between("tune_at", self.tune_at, 1, len(self.i_safe or self.i_safe_factors))

    def quick(self) -> Case:
        """The tuning point's I_safe and the last, at the multiplier nearest to the tuning point's."""
        picks = sorted({self.tune_at - 1, len(self.i_safe or self.i_safe_factors) - 1})
        key = "i_safe" if self.i_safe else "i_safe_factors"
        kept: dict[str, Any] = {key: tuple(getattr(self, key)[k] for k in picks)}
        multiplier = min(self.multipliers, key=lambda own: abs(own - self.tune_multiplier))
        return replace(self, **kept, multipliers=(multiplier,), tune_multiplier=multiplier, tune_at=1)


@dataclass(frozen=True)
class _OnSea(Named):
    setup: Setup = field(default_factory=Setup)
    cases: tuple[Case, ...] = (Case(),)
    exponents: tuple[float, ...] = (1.0, 2.0, 3.0)
    triples: int = 30
    off_target: tuple[float, float] = (5.0, 70.0)
    spacing: float = 1.0
    sea_size: int = 800
    cap_density: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_cases(self.cases)
        between("exponents", self.exponents, 1, 20)
        between("triples", self.triples, 1, 10_000)
        between("spacing", self.spacing, 0.1, 20)
        between("sea_size", self.sea_size, 1, MAX_CELLS)
        between("cap_density", self.cap_density, 0.01, 20)

    def cell_names(self) -> tuple[str, ...]:
        """Every cell that the study simulates."""
        own = () if all(case.cells for case in self.cases) else self.setup.cells
        return tuple(dict.fromkeys([*own, *(name for case in self.cases for name in case.cells)]))

    def reads(self) -> set[str]:
        """The flags that have a say in it."""
        every = {"preset", "seed", "sea_size", *(setting.name for setting in fields(Setup))}
        is_unused = {
            "cells": all(case.cells for case in self.cases),
            "pulse_width": self.setup.pulse not in ("monophasic", "biphasic"),
            "shortcuts": self.setup.engine == "neuron",
        }
        return {name for name in every if not is_unused.get(name)}

    def _smaller(self) -> dict[str, Any]:
        most = {"triples": 4, "sea_size": 100, "cap_density": 0.25}
        return {name: min(getattr(self, name), most[name]) for name in most} | {"spacing": max(self.spacing, 2.0)}


@dataclass(frozen=True)
class Study(_OnSea):
    """A sweep of limits and methods on a sea of neurons.

    Attributes:
        exponents: HingePlace's p.
        triples: random triples of tolerances for each tuning.
        off_target: the inner and outer arc around the target, in mm, sampled every `spacing` mm.
        sea_size: cells in the rectangle.
        cap_density: cells per mm² near the target in the whole-cap count; a quarter of that under the rest of the cap.
        l1l1, cell_aware: whether the sweep includes these methods.
        curve: mA of the input-output curve, for the aims that have a baseline.
        both_rules: also report the sweep when a design that leaves the target silent may win the tuning.
        neuron_trials: trials of each case that are repeated in NEURON.
    """

    kind: ClassVar[str] = "sweep"
    l1l1: bool = False
    cell_aware: bool = True
    curve: tuple[float, ...] = tuple(float(current) for current in range(100, 301, 25))
    both_rules: bool = False
    neuron_trials: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        between("curve", self.curve, 0)
        between("neuron_trials", self.neuron_trials, 0, 100_000)

    def quick(self) -> Study:
        """A small version for a first look."""
        cases = tuple(case.quick() for case in self.cases[:2])
        return replace(self, **self._smaller(), cases=cases, neuron_trials=min(self.neuron_trials, 4))


def sea_study(preset: str, **settings: Any) -> Study:
    """A study with a preset's set-up, off-target region and rules."""
    study = Study(setup=preset_setup(preset), **settings)
    return replace(study, off_target=preset_named(preset).ring, both_rules=True) if preset == "published" else study


@dataclass(frozen=True)
class Benchmark(_OnSea):
    """Every method at equal simulated drive and within the same limits. Of each case, only the aim counts.

    Attributes:
        drives: the target's drive; 1 is its threshold.
        limits: pairs of a factor on the least feasible I_safe, and I_tot / I_safe.
        populations: "aligned" and "random" spin of the set-up's cells, or the name of another cell, aligned.
    """

    kind: ClassVar[str] = "benchmark"
    drives: tuple[float, ...] = (1.15, 1.6)
    limits: tuple[tuple[float, float], ...] = ((1.15, 2.0), (1.25, 4.0), (1.45, 6.0))
    populations: tuple[str, ...] = ("aligned", "random")

    def __post_init__(self) -> None:
        super().__post_init__()
        not_empty(drives=self.drives, limits=self.limits, populations=self.populations, exponents=self.exponents)
        between("drives", self.drives, 1, 100)
        between("limits", (value for pair in self.limits for value in pair), _TINY)

    def cell_names(self) -> tuple[str, ...]:
        others = (name for name in self.populations if name not in ("aligned", "random"))
        return tuple(dict.fromkeys([*self.setup.cells, *others]))

    def reads(self) -> set[str]:
        return (super().reads() | {"cells"}) - {"spin"}  # the populations set it

    def quick(self) -> Benchmark:
        """A small version for a first look."""
        few: dict[str, Any] = {name: getattr(self, name)[-1:] for name in ("drives", "limits")}
        return replace(self, **self._smaller(), **few, cases=self.cases[:1], populations=self.populations[:1])


@dataclass(frozen=True)
class Equivalence(Named):
    """CDM against LCMV-E, and L1L1 against HingePlace, as the relative L1 difference of their currents.

    Attributes:
        shell: the targets' distance from the centre, in mm.
        offsets: the targets, in mm of arc from the vertex toward x and y.
        target_radius, off_target, spacing: mm of arc.
        baseline_currents: mA of C3-C4, whose mean field over the target gives the direction and E_des.
        alphas, epsilons: L1L1's grid.
    """

    kind: ClassVar[str] = "equivalence"
    setup: Setup = field(default_factory=Setup)
    shell: float = 77.0
    offsets: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    target_radius: float = 10.0
    off_target: tuple[float, float] = (11.0, 70.0)
    spacing: float = 1.0
    i_safe: tuple[float, ...] = (200.0,)
    multipliers: tuple[float, ...] = (2.0, 4.0, 6.0)
    baseline_currents: tuple[float, ...] = (100.0,)
    alphas: tuple[float, ...] = (1e-3,)
    epsilons: tuple[float, ...] = (0.1,)

    def __post_init__(self) -> None:
        super().__post_init__()
        not_empty(offsets=self.offsets)
        between("spacing", self.spacing, 0.1, 20)
        for name in ("i_safe", "multipliers", "baseline_currents", "alphas", "epsilons"):
            not_empty(**{name: getattr(self, name)})
            between(name, getattr(self, name), 1e-12)

    def reads(self) -> set[str]:
        """The flags that have a say in it."""
        return {"preset", "cap", "disc_radius", "radii", "conductivities"}

    def quick(self) -> Equivalence:
        """A small version for a first look."""
        thinned = ("offsets", "i_safe", "multipliers", "baseline_currents", "alphas", "epsilons")
        few: dict[str, Any] = {name: getattr(self, name)[::3] for name in thinned}
        return replace(self, **few, spacing=max(self.spacing, 3.0))


@dataclass(frozen=True)
class VolumeCase:
    """Targets in an MRI head.

    Attributes:
        targets: x, y, z and radius, in mm in the head's frame.
        i_safe: mA. If empty, the study's `i_safe_factors` × the least I_safe that is feasible at each multiplier.
        far_shares: the shares of the far voxels in the off-target set. Several compare the sub-sampling.
        tolerance: V/m, instead of the study's search.
    """

    name: str = "target"
    targets: tuple[tuple[float, float, float, float], ...] = ((-48.0, -8.0, 50.0, 2.0),)
    exponents: tuple[float, ...] = (1.0, 2.0, 3.0)
    multipliers: tuple[float, ...] = (2.0, 4.0, 8.0)
    i_safe: tuple[float, ...] = ()
    far_shares: tuple[float, ...] = (0.25,)
    tolerance: float | None = None

    def __post_init__(self) -> None:
        not_empty(targets=self.targets, multipliers=self.multipliers, far_shares=self.far_shares)
        between("exponents", self.exponents, 1, 20)
        between("multipliers and i_safe", self.multipliers + self.i_safe, _TINY)
        between("far_shares", self.far_shares, 0, 1)


@dataclass(frozen=True)
class VolumeStudy(Named):
    """A sweep in an MRI head. It measures V_Th, the off-target volume whose radial-in field passes a threshold.

    Attributes:
        head: "mni152", a segmentation or a lead field.
        cap: "10-05" for the sites within `reach` mm of Cz, another system's name, or a file in the head's frame.
        voxel: the grid's spacing in mm.
        field: E_des in V/m.
        threshold: of V_Th, as a share of `field`.
        near: mm around a target within which every voxel is in the off-target set.
        linear_tolerances, power_tolerances: the V/m to try for p = 1, and for higher p.
    """

    kind: ClassVar[str] = "volume"
    head: str = "mni152"
    cap: str = "10-05"
    reach: float = 80.0
    voxel: float = 2.0
    cases: tuple[VolumeCase, ...] = (VolumeCase(),)
    field: float = 1.0
    threshold: float = 0.8
    near: float = 40.0
    i_safe_factors: tuple[float, ...] = (1.02, 1.15, 1.3, 1.5, 2.0)
    linear_tolerances: tuple[float, ...] = (0.1, 0.5, 0.6, 0.7)
    power_tolerances: tuple[float, ...] = (0.01, 0.35, 0.55, 0.65)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_cases(self.cases)
        for name in ("i_safe_factors", "linear_tolerances", "power_tolerances"):
            not_empty(**{name: getattr(self, name)})
            between(name, getattr(self, name), 0)

    def reads(self) -> set[str]:
        """The flags that have a say in it."""
        return {"seed", "head", "cap", "voxel", "reach"}

    def quick(self) -> VolumeStudy:
        """A small version for a first look, on a coarse grid."""
        cases = tuple(replace(case, multipliers=case.multipliers[-1:]) for case in self.cases[:1])
        cap = "10-10" if self.cap == "10-05" else self.cap
        return replace(self, cases=cases, cap=cap, voxel=max(self.voxel, 4.0), i_safe_factors=self.i_safe_factors[::3])


Description = Study | Benchmark | Equivalence | VolumeStudy | CortexStudy | PlacementStudy
