"""The family of methods whose objective is convex in a field, or in the polarisation that it causes."""

import time
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

import montage
from montage.branching import CLOSE_ENOUGH
from montage.methods import Method as Objective
from montage.placing import landscapes
from montage.population import Goal, design_to_recruitment
from montage.solving import design_if_feasible
from neurosea.cells.population import Population
from neurosea.channels import ChannelCurrents
from neurosea.heads.interface import Thinning
from neurosea.methods.interface import Design, DesignMethod
from neurosea.methods.measures import BrainField, CortexField, FieldProblem, Measure, Polarisation
from neurosea.methods.pooling import pooled_problem, problem_arrays
from neurosea.notes import note
from neurosea.regions import Region
from neurosea.request import Request
from neurosea.rows import Row
from neurosea.words import rounded
from neurosea.workers import Outcome, Workers
from neurosea_errors import InputError
from neurosea_progress import progress_bar

_SEARCHABLE = 128  # electrodes; among more, minutes of search hardly narrow the gap
_MOST_SOLVES = 5000
_BRIEF_SOLVES = 40  # of the search that gives placing its start, among at most as many electrodes


@dataclass(frozen=True, kw_only=True)
class FieldMethod(DesignMethod):
    """A method of this family is its `objective`, over whichever `measure` the settings ask for."""

    components: str = "xyz"
    off_target: str | None = None
    solver: str = "newton"
    max_solves: int | None = None
    time_limit: float = 60.0
    measure: Measure = BrainField()

    maximises: ClassVar[bool] = False  # whether it gives the targets as much as it can

    @abstractmethod
    def objective(self, problem: montage.Problem) -> Objective:
        """What the solver optimises for a problem."""

    @property
    def needs_field(self) -> bool:
        """Whether each target must say how much it is to get."""
        return not self.maximises

    @property
    def reads_field(self) -> bool:
        """Whether that has an effect. A method that maximises keeps the ratio between several targets."""
        return self.needs_field or len(set(self.asked)) > 1

    @property
    def asked(self) -> list[float | None]:
        """The V/m or the size of the mV that each target asks for."""
        return [abs(target.polarisation) if target.polarisation else target.field for target in self.targets]

    def resolved(self, request: Request) -> Self:
        if self.needs_field and None in self.asked:
            raise InputError(f"The method {request.settings['method']} needs --field, in V/m.")
        measure, max_solves = self._measure(request), None
        reads = ["radius", "direction", "field"] if self.reads_field else ["radius", "direction"]
        if isinstance(measure, Polarisation):
            reads = ["radius", "polarisation"]
            if not self.reads_field:
                note("Only the sign of --polarisation counts: this method gives as many mV as it can.")
        if self.limits.max_active is None or self.placement:
            request.ignore("max_solves", "time_limit")
        else:
            default = _MOST_SOLVES if len(self.head.columns) <= _SEARCHABLE else 1
            max_solves = request.use("max_solves", self.max_solves, default)
        return replace(self, measure=measure, max_solves=max_solves).reading_targets(request, reads, measure.on_cortex)

    def _measure(self, request: Request) -> Measure:
        if any(target.polarisation for target in self.targets):
            if self.limits.max_angle is not None:
                raise InputError("A polarisation has no direction, so it takes no --max-angle. Leave that out.")
            request.ignore("components", "off_target")
            frequency = request.use("frequency", self.cells.frequency, None)
            return Polarisation(Population.in_weak_fields(self.cells, request), frequency)
        if self.off_target == "cortex":
            request.ignore("components")
            return CortexField(Population.under_pulse(self.cells, request))
        off_target = BrainField.off_target_for(self.head, self.targets, self.off_target, bool(self.placement), request)
        return BrainField(off_target, self.components, self.seed)

    @cached_property
    def _problem(self) -> FieldProblem:
        return self.measure.problem(self.head, self.targets)

    @cached_property
    def problem(self) -> montage.Problem:
        """What the objective is applied to, on the head's electrodes."""
        if self.scenarios:
            return pooled_problem(self.in_scenarios, self.scenarios.energy_weights)
        return self._problem.problem

    def scenario_arrays(self, thin: Thinning) -> Outcome:
        return problem_arrays(self.measure.problem(self.head, self.targets, thin).problem)

    @property
    def on_cortex(self) -> bool:
        return self.measure.on_cortex

    @property
    def regions(self) -> list[Region]:
        return self._problem.regions

    @property
    def is_random(self) -> bool:
        return not self.measure.on_cortex and self.head.draws_off_target()

    def solve(self, start: np.ndarray | None = None, progress: bool = False) -> montage.Montage:
        try:
            objective = self.objective(self.problem)
            if self.limits.max_active is None:
                return montage.design(self.problem, self.all_limits, objective, self.solver)
            return (
                self._search(objective, self.max_solves, progress) if self.max_solves else self._brief_search(objective)
            )
        except montage.InfeasibleError as error:
            if isinstance(self.measure, Polarisation):
                error.args = (str(error).replace("V/m", "mV").replace("field", "polarisation"),)
            raise

    def _search(self, objective: Objective, most: int, progress: bool) -> montage.Montage:
        """The best few electrodes, by a search with a progress bar and a time limit."""
        deadline = time.monotonic() + self.time_limit
        bar = progress_bar("electrodes", most, "solve", progress, delay=1)

        def watch(solves: int, gap: float) -> bool:
            bar.set_postfix_str(f"gap {gap:.1%}" if np.isfinite(gap) else "no montage yet", refresh=False)
            bar.update(solves - bar.n)
            return time.monotonic() < deadline or not np.isfinite(gap)

        with bar:
            found = montage.design(self.problem, self.all_limits, objective, self.solver, most, watch)
        if found.gap > CLOSE_ENOUGH:
            note(
                f"The search for {self.limits.max_active} electrodes was stopped, by Ctrl-C, --time-limit "
                f"({self.time_limit:g} s) or --max-solves ({most}). This is the best montage so far, within "
                f"{found.gap:.1%} of the best possible."
            )
        return found

    def _brief_search(self, objective: Objective) -> montage.Montage:
        """A few good electrodes for placing to start from. It does not spend solves on why there are none."""
        most = _BRIEF_SOLVES if len(self.head.columns) <= _BRIEF_SOLVES else 1
        found = design_if_feasible(self.problem, self.all_limits, objective, self.solver, most)
        if found is None:
            raise montage.InfeasibleError(f"No {self.limits.max_active} of this cap will do.")
        return found

    def design_to_recruitment(self, goal: Goal) -> np.ndarray | None:
        """The currents for whichever field meets a population's goal; None if the limits do not allow that."""
        return design_to_recruitment(goal, self.problem, self.all_limits, self.objective)

    def landscape(self, thin: Thinning, coarse: bool) -> landscapes.Landscape:
        problem = self.problem if self.scenarios else self.measure.problem(self.head, self.targets, thin).problem
        return landscapes.for_fields(problem, self.brain_limits, self.objective(problem))

    def is_better(self, one: montage.Montage, other: montage.Montage) -> bool:
        return super().is_better(other, one) if self.maximises else super().is_better(one, other)

    def in_words(self, found: montage.Montage) -> str:
        return f"{found.objective:.4g} {self.measure.unit}" if self.maximises else super().in_words(found)

    def as_given(self, found: montage.Montage) -> ChannelCurrents:
        currents = found.currents
        if self.needs_field and not self.scenarios:
            currents = currents / self.measure.surplus(self.head, self._problem, currents)
        currents = self.in_steps(currents, self.problem, self.measure.unit)
        frequency = self.measure.frequency if isinstance(self.measure, Polarisation) else None
        return ChannelCurrents(currents[None], () if frequency is None else (frequency,))

    def judged(self, channels: ChannelCurrents) -> Row:
        row = super().judged(channels)
        if isinstance(self.measure, Polarisation):
            row |= self.measure.describe(self.head, self._problem, channels.currents[0]).columns
        return row

    def finish(self, found: montage.Montage, workers: Workers) -> Design:
        channels, (own, _, words), unit = self.as_given(found), self._problem, self.measure.unit
        outputs = self.measure.describe(self.head, self._problem, channels.currents[0])
        energy = own.energy(channels.currents[0])
        rms = np.sqrt(energy / own.weights.sum())
        outputs.sentences += [
            f"The off-target region is {words}. Its energy is {rounded(energy)}, an RMS of {rounded(rms)} {unit}."
        ]
        outputs.findings |= {"objective": found.objective, "off_target_energy": energy, "off_target_region": words}
        if self.limits.max_active:
            outputs.findings["optimality_gap"] = found.gap
            outputs.sentences.append(f"The optimality gap of the choice of electrodes is {100 * found.gap:.3g}%.")
        return Design(channels, outputs)
