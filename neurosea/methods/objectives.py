"""The methods that need only fields. Each is the settings that it reads, and an objective of `montage`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

import montage
from neurosea.methods.fields import FieldMethod
from neurosea.notes import note
from neurosea.request import AUTOMATIC, Request
from neurosea.settings import Vector
from neurosea_errors import InputError


class LcmvE(FieldMethod):
    """The least off-target energy that gives each target its field."""

    def objective(self, problem: montage.Problem) -> montage.LcmvE:
        return montage.LcmvE()


@dataclass(frozen=True, kw_only=True)
class HingePlace(FieldMethod):
    """The least off-target field past a tolerance, which is half of the strongest target's field by default."""

    p: float = 1.0
    tolerance: float | Vector | None = None
    negative_tolerance: float | Vector | None = None

    def resolved(self, request: Request) -> Self:
        method = super().resolved(request)
        tolerance = request.use("tolerance", self.tolerance, self._strongest / 2)
        negative = request.use("negative_tolerance", self.negative_tolerance, tolerance)
        if method.measure.unit == "mV" and max(np.size(tolerance), np.size(negative)) > 1:
            raise InputError("A polarisation has one component; give one --tolerance, in mV.")
        return replace(method, tolerance=tolerance, negative_tolerance=negative)

    @property
    def _strongest(self) -> float:
        return max(filter(None, self.asked), default=1.0)

    def objective(self, problem: montage.Problem) -> montage.HingePlace:
        """If the problem asks for another field than the targets do, the tolerances keep their ratio to it."""
        scale = problem.fields.max() / self._strongest
        return montage.HingePlace(self.p, scale * np.array(self.tolerance), scale * np.array(self.negative_tolerance))


@dataclass(frozen=True, kw_only=True)
class Wls(FieldMethod):
    """Weighted least squares of the targets' error and the off-target field."""

    weight: float = montage.Wls.weight

    def objective(self, problem: montage.Problem) -> montage.Wls:
        return montage.Wls(self.weight)


@dataclass(frozen=True, kw_only=True)
class L1L1(FieldMethod):
    """The L1 norms of the targets' error, of the off-target field past a tolerance, and of the currents."""

    alpha: float = montage.L1L1.alpha
    epsilon: float = montage.L1L1.epsilon

    def objective(self, problem: montage.Problem) -> montage.L1L1:
        return montage.L1L1(self.alpha, self.epsilon)


class MaxIntensity(FieldMethod):
    """The strongest field along the targets' directions that the limits allow."""

    maximises = True

    def objective(self, problem: montage.Problem) -> montage.MaxIntensity:
        return montage.MaxIntensity()


@dataclass(frozen=True, kw_only=True)
class _WithinEnergy(FieldMethod):
    """A method that maximises within an off-target energy: `alpha`, or else LCMV-E's for the targets' fields."""

    alpha: float | None = None

    maximises = True

    @property
    def needs_field(self) -> bool:
        return self.alpha is None and any(self.asked)

    def resolved(self, request: Request) -> Self:
        request.use("alpha", self.alpha, AUTOMATIC if self.needs_field else None)
        return super().resolved(request)

    def energy(self, problem: montage.Problem) -> float | None:
        """The energy that is allowed, if any limit is set."""
        if not self.needs_field:
            return self.alpha
        return montage.design(problem, replace(self.all_limits, max_active=None)).objective

    def for_any_electrodes(self) -> Self:
        if not self.needs_field:
            return self
        alpha = self.energy(self.problem)
        note(f"The energy that is allowed, --alpha {alpha:.6g}, is LCMV-E's for --field on the whole starting cap.")
        return replace(self, alpha=alpha)


class Cdm(_WithinEnergy):
    """The strongest field along the targets' directions, within an off-target energy."""

    def resolved(self, request: Request) -> Self:
        if self.alpha is None and None in self.asked:
            raise InputError("The method cdm needs --field, in V/m, or --alpha.")
        return super().resolved(request)

    def objective(self, problem: montage.Problem) -> montage.Cdm:
        return montage.Cdm(self.energy(problem) or 0.0)


class Magnitude(_WithinEnergy):
    """The strongest mean |E| at the targets, whatever its direction, and perhaps within an off-target energy."""

    is_random = True  # some of its starts are

    @property
    def reads_field(self) -> bool:
        return self.needs_field

    def resolved(self, request: Request) -> Self:
        if any(target.polarisation for target in self.targets):
            raise InputError("A polarisation has no direction, so it does not take the method magnitude. Use cdm.")
        return super().resolved(request)

    def objective(self, problem: montage.Problem) -> montage.Magnitude:
        return montage.Magnitude(self.energy(problem), seed=self.seed)
