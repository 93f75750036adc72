"""What every design method offers. `design`, placing and the studies know a method by this alone."""

import dataclasses
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

import montage
from montage.placing.landscapes import Landscape
from montage.rounding import round_currents
from neurosea.channels import ChannelCurrents
from neurosea.heads.interface import Head, Thinning
from neurosea.judging.outputs import Outputs
from neurosea.montages.balance import without_round_off
from neurosea.notes import note
from neurosea.regions import Region, avoided, has_space, resolved
from neurosea.request import Request
from neurosea.settings import METHODS, Cells, Limits, Method, Placement, Target
from neurosea.workers import Workers
from neurosea_errors import InputError


class Design(NamedTuple):
    """Finished currents, and the method's outputs."""

    channels: ChannelCurrents
    outputs: Outputs


@dataclass(frozen=True, kw_only=True)
class DesignMethod(ABC):
    """A method, with the head, the targets and the limits that it designs for. Get one from `method_for`.

    A subclass names the settings of `Method` that it reads by having fields of the same names, with their defaults.
    """

    head: Head
    targets: tuple[Target, ...]
    limits: Limits
    cells: Cells
    placement: Placement | None
    seed: int

    # The share by which placing overshoots the targets, so that the exact design can still meet them.
    overshoot: ClassVar[float] = 0.005

    @abstractmethod
    def resolved(self, request: Request) -> Self:
        """The method with the defaults that depend on other settings. It tells the request what it reads.

        Whatever can be refused is refused here, before a solve of minutes.
        """

    @property
    @abstractmethod
    def regions(self) -> list[Region]:
        """The targets in the head."""

    @abstractmethod
    def solve(self, start: np.ndarray | None = None, progress: bool = False) -> montage.Montage:
        """The best currents on the head's electrodes, perhaps from a `start` that is nearly that already.

        Raises:
            InfeasibleError: the limits do not allow what was asked for.
        """

    @abstractmethod
    def landscape(self, thin: Thinning, coarse: bool) -> Landscape:
        """The cost as placing needs it, with the head's electrodes as sites. A `coarse` one has fewer local optima."""

    @abstractmethod
    def finish(self, found: montage.Montage, workers: Workers) -> Design:
        """The currents as a stimulator gives them, and the method's part of the results."""

    @property
    def is_random(self) -> bool:
        """Whether the seed has a say in the design."""
        return True

    def for_any_electrodes(self) -> Self:
        """The method with whatever the head's electrodes decide spelt out, so that it means the same on others."""
        return self

    def is_better(self, one: montage.Montage, other: montage.Montage) -> bool:
        return one.objective < other.objective

    def in_words(self, found: montage.Montage) -> str:
        """The objective of a design, for a summary."""
        return f"an objective of {found.objective:.4g}"

    @property
    def current_limits(self) -> montage.Limits:
        """The limits that need no head, as the solvers take them."""
        own = self.limits
        return montage.Limits(own.i_safe, own.i_total, own.l2, own.max_active, own.max_angle)

    @cached_property
    def avoided(self) -> list[Region]:
        """The regions to avoid. They are in the space of the first target that has one."""
        space = next((target.space for target in self.targets if target.space), None)
        return [avoided(self.head, each, space) for each in self.limits.avoid]

    @cached_property
    def brain_limits(self) -> montage.Limits:
        """The limits that need no head, and the regions to avoid."""
        pairs = zip(self.avoided, self.limits.avoid, strict=True)
        avoid = tuple(montage.Avoid(region.lead_field, each.field, region.weights) for region, each in pairs)
        return replace(self.current_limits, avoid=avoid)

    @cached_property
    def all_limits(self) -> montage.Limits:
        """Those, and the scalp's peak."""
        if self.limits.scalp_peak is None:
            return self.brain_limits
        skin = self.head.scalp_field(np.arange(len(self.head.columns)))
        if skin is None:
            raise InputError(
                f"The head {self.head.settings.head} holds no field in the scalp, so --scalp-peak cannot be kept. "
                "Leave it out, or use the sphere or a segmentation."
            )
        return replace(self.brain_limits, peak=montage.Peak(skin, self.limits.scalp_peak))

    def reading_targets(self, request: Request, reads: Collection[str], on_cortex: bool = False) -> Self:
        """The method with its targets resolved. Of their settings, it reads those that are named."""
        targets = tuple(resolved(self.head, target, reads, on_cortex) for target in self.targets)
        if any(has_space(each.position) for each in self.limits.avoid):  # a named target's space is still theirs
            pairs = zip(targets, self.targets, strict=True)
            targets = tuple(replace(used, space=used.space or given.space) for used, given in pairs)
        request.use_targets(self.targets, targets)
        return replace(self, targets=targets)

    def in_steps(self, currents: np.ndarray, problem: montage.Problem, unit: str = "V/m") -> np.ndarray:
        """The currents in the stimulator's steps, if it has any, changing the problem's fields as little as can be."""
        step, currents = self.limits.round, without_round_off(currents)
        if step is None or not currents.any():
            return currents
        rounded = round_currents(currents, step, problem, self.all_limits)
        before, after = problem.rows @ currents, problem.rows @ rounded
        worst = np.abs(after - before).argmax()
        note(
            f"The currents are rounded to steps of {step:g} mA. That moves them by up to "
            f"{np.abs(rounded - currents).max():.2g} mA, and the target from {before[worst]:.4g} to "
            f"{after[worst]:.4g} {unit}."
        )
        return rounded


def method_for(
    head: Head,
    targets: Sequence[Target],
    limits: Limits,
    settings: Method,
    cells: Cells | None = None,
    placement: Placement | None = None,
    seed: int = 0,
    request: Request | None = None,
) -> DesignMethod:
    """The object of the method that the settings name, with its defaults. `request` learns which settings it reads."""
    request, kind = request or Request(), pkgutil.resolve_name(METHODS[settings.name])
    request.use("method", settings.name, None)
    request.use_all(limits)
    request.read_masks(*(each.position for each in limits.avoid))
    if placement and (limits.max_active or 0) >= placement.count:
        request.ignore("max_active")
    own = {
        field.name: request.use(field.name, getattr(settings, field.name), field.default)
        for field in dataclasses.fields(kind)
        if hasattr(settings, field.name)
    }
    method: DesignMethod = kind(
        head=head, targets=tuple(targets), limits=limits, cells=cells or Cells(), placement=placement, seed=seed, **own
    )
    method.current_limits  # noqa: B018  refuses limits that are no currents
    return method.resolved(request)
