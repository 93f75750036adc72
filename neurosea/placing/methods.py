"""Each family of methods as the placing needs it: a design without its report, and a landscape over sites."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

import montage
from montage.interference.channels import design_channels
from montage.placing import landscapes
from montage.placing.landscapes import Landscape
from montage.population import design_population
from montage.solving import design_if_feasible
from neurosea.cells.gauges import as_cells, cell_aware
from neurosea.cells.population import Population
from neurosea.cells.whole_cap import TUNING, WholeCap
from neurosea.heads.interface import Head, Thinning
from neurosea.methods import cell_aware as design_for_cells
from neurosea.methods import fields as design_for_fields
from neurosea.methods import population as design_for_population
from neurosea.methods.interface import Request
from neurosea.methods.interference import beat_of
from neurosea.notes import note
from neurosea.regions import place_in_cortex, shape_of
from neurosea.workers import Workers

_SOLVES = 40  # of the search among a starting cap of few electrodes
_DENSITY = 0.3  # of cell-aware's sample


@dataclass(frozen=True)
class Family(ABC):
    request: Request

    @abstractmethod
    def draft(self, head: Head, start: np.ndarray | None = None) -> montage.Montage:
        """The method's design on a cap, perhaps from currents that are nearly that already."""

    @abstractmethod
    def landscape(self, head: Head, thin: Thinning, coarse: bool) -> Landscape:
        """Over a head's sites. A `coarse` one has blurred thresholds, and so fewer local optima."""

    def is_better(self, one: montage.Montage, other: montage.Montage) -> bool:
        return one.objective < other.objective

    def in_words(self, found: montage.Montage) -> str:
        return f"{found.objective:.3g} cm²"


class Fields(Family):
    def draft(self, head: Head, start: np.ndarray | None = None) -> montage.Montage:
        limits, problem = self.request.limits_in(head), design_for_fields.field_problem(head, self.request).problem
        objective = design_for_fields.objective_of(self.request, problem, limits)
        if limits.max_active is None:
            return montage.design(problem, limits, objective)
        found = design_if_feasible(problem, limits, objective, "newton", _SOLVES if len(head.names) <= _SOLVES else 1)
        if found is None:
            raise montage.InfeasibleError(f"No {limits.max_active} of this cap will do.")
        return found

    def landscape(self, head: Head, thin: Thinning, coarse: bool) -> Landscape:
        limits = self.request.limits_in(head, scalp=False)
        problem = design_for_fields.field_problem(head, self.request, thin).problem
        return landscapes.for_fields(problem, limits, design_for_fields.objective_of(self.request, problem, limits))

    @property
    def maximises(self) -> bool:
        return self.request.method.name in design_for_fields.MAXIMISING

    def is_better(self, one: montage.Montage, other: montage.Montage) -> bool:
        return super().is_better(*((other, one) if self.maximises else (one, other)))

    def in_words(self, found: montage.Montage) -> str:
        return (
            f"{found.objective:.4g} {'mV' if self.request.polarises else 'V/m'}"
            if self.maximises
            else f"an objective of {found.objective:.4g}"
        )


class Populations(Family):
    def draft(self, head: Head, start: np.ndarray | None = None) -> montage.Montage:
        limits, posed = self.request.limits_in(head), design_for_population.posed(head, self.request)
        return design_population(posed.sheet, posed.goal, limits, posed.problems, start)

    def landscape(self, head: Head, thin: Thinning, coarse: bool) -> Landscape:
        targets = [place_in_cortex(head, target) for target in self.request.targets]
        drawn, areas = thin(head.cortex.points, head.cortex.areas / 100)
        places = np.union1d(drawn, np.concatenate([target.places for target in targets]))
        sheet = Population.of(self.request.cells).sheet(head, places=places)
        sample = replace(sheet[np.searchsorted(places, drawn)], areas=areas)
        targets = [replace(target, places=np.searchsorted(places, target.places)) for target in targets]
        weighted = replace(sheet, areas=np.bincount(np.searchsorted(places, drawn), areas, len(places)) + 1e-9)
        goal = design_for_population.goal_of(self.request, sheet, targets)
        problems = design_for_population.problems_of(head, self.request, weighted, targets)
        limits = self.request.limits_in(head, scalp=False)
        return landscapes.for_population(sample, goal, limits, problems, 0.12 if coarse else 0.05)


class AwareOfCells(Family):
    def draft(self, head: Head, start: np.ndarray | None = None) -> montage.Montage:
        whole_cap = design_for_cells.whole_cap_of(head, self.request)
        return cell_aware(whole_cap, design_for_cells.drive_of(self.request), self.request.limits_in(head))

    def landscape(self, head: Head, thin: Thinning, coarse: bool) -> Landscape:
        whole_cap: WholeCap = replace(design_for_cells.whole_cap_of(head, self.request), density=_DENSITY)
        model, (sea, areas, _) = whole_cap.model, whole_cap.sample(TUNING)
        targets = as_cells(model, model.target_cells(whole_cap.targets), np.ones(len(whole_cap.targets)), 1e-3)
        drive, limits = design_for_cells.drive_of(self.request), self.request.limits_in(head, scalp=False)
        others = as_cells(model, sea, areas, 1e-3)
        return landscapes.for_cells(targets, others, drive, limits, 0.1 if coarse else 0.04)


class Interfering(Family):
    """Its designs' currents are (2, electrodes)."""

    def draft(self, head: Head, start: np.ndarray | None = None) -> montage.Montage:
        if len(head.names) < 4:
            raise montage.InfeasibleError(
                "There is room for fewer than the four electrodes of two channels. Bar less of the scalp, or give a "
                "smaller --min-gap."
            )
        beat, arrays = beat_of(head, self.request)[0], self.request.method.channels == "arrays"
        channels = design_channels(beat, self.request.limits_in(head), arrays, start)
        return montage.Montage(channels, beat.reached(channels) * beat.problem.fields, beat.energy(channels))

    def landscape(self, head: Head, thin: Thinning, coarse: bool) -> Landscape:
        beat = beat_of(head, self.request, thin)[0]
        return landscapes.for_interference(beat, self.request.limits_in(head, scalp=False))

    def in_words(self, found: montage.Montage) -> str:
        return f"an objective of {found.objective:.4g}"


def family_of(request: Request) -> Family:
    families: dict[str, type[Family]] = {"population": Populations, "cell-aware": AwareOfCells, "ti": Interfering}
    return families.get(request.method.name, Fields)(request)


def for_any_cap(head: Head, request: Request, workers: Workers) -> Request:
    """The request with whatever this cap decides spelt out, so that it means the same under any other."""
    targets, method = list(request.targets), request.method
    for k, target in enumerate(targets):
        if isinstance(target.where, str) and target.where in head.electrodes:
            head.load(workers.jobs, workers.progress)
            shape = shape_of(
                head.with_somata_at(request.cells.soma_radius) if method.name == "cell-aware" else head, target
            )
            targets[k] = replace(target, where=tuple(shape.centre.tolist()), space="head" if head.has_warp else None)
    if not (request.simulates or request.polarises):
        method = replace(method, off_target=method.off_target or "brain")
    request = replace(request, targets=tuple(targets), method=method)
    if method.name in ("cdm", "magnitude") and method.alpha is None and any(t.field or t.polarisation for t in targets):
        head.load(workers.jobs, workers.progress)
        limits = replace(request.limits_in(head), max_active=None)
        alpha = montage.design(design_for_fields.field_problem(head, request).problem, limits).objective
        note(f"The energy that is allowed, --alpha {alpha:.6g}, is LCMV-E's for --field on the whole starting cap.")
        request = replace(request, method=replace(method, alpha=alpha))
    return request
