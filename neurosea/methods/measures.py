"""What a field method measures, at its targets and elsewhere: a field, or the polarisation that it causes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

import montage
from montage.cortex import felt_aim, middle_layer
from neurosea.cells.polarising import over_cortex, soma_lead_field
from neurosea.cells.population import Population, whole_sheet
from neurosea.channels import ChannelCurrents
from neurosea.heads.interface import Head, Thinning
from neurosea.judging.field_summary import target_sentences
from neurosea.judging.outputs import Outputs
from neurosea.regions import Region, extent_of, radial_in, region_of
from neurosea.request import Request
from neurosea.rows import target_column
from neurosea.settings import Target
from neurosea.words import rounded
from neurosea_errors import InputError


class FieldProblem(NamedTuple):
    """The solvers' problem, the targets' regions, and the off-target region in words."""

    problem: montage.Problem
    regions: list[Region]
    off_target: str


class Measure(ABC):
    """A quantity that is linear in the currents."""

    unit: ClassVar[str] = "V/m"
    on_cortex: ClassVar[bool] = True  # whether its targets are places of the cortex

    @abstractmethod
    def problem(self, head: Head, targets: Sequence[Target], thin: Thinning | None = None) -> FieldProblem:
        """The targets and the region to spare, perhaps with the latter's points thinned."""

    def surplus(self, head: Head, found: FieldProblem, currents: np.ndarray) -> float:
        """The factor, of at least 1, by which each target gets more than the problem's rows say."""
        return 1.0

    def describe(self, head: Head, found: FieldProblem, currents: np.ndarray) -> Outputs:
        """What the targets get from mA (electrodes,)."""
        findings = {"target_fields_V_per_m": (found.problem.rows @ currents).tolist()}
        return Outputs(target_sentences(ChannelCurrents(currents[None]), found.regions), findings=findings)


@dataclass(frozen=True)
class BrainField(Measure):
    """The field in the brain. `off_target` is "ring" or "brain"; there, `components` is "xyz" or "radial"."""

    off_target: str = "brain"
    components: str = "xyz"
    seed: int = 0

    on_cortex = False

    @staticmethod
    def off_target_for(
        head: Head, targets: Sequence[Target], given: str | None, is_placed: bool, request: Request
    ) -> str:
        """The region to spare. With placed electrodes the default is the brain, as no ring would hold them back."""
        default = "brain" if is_placed else head.default_off_target(extent_of(head, target) for target in targets)
        return request.use("off_target", given, default)

    def problem(self, head: Head, targets: Sequence[Target], thin: Thinning | None = None) -> FieldProblem:
        regions = [region_of(head, target) for target in targets]
        extents = [region.extent for region in regions]
        points, weights, lead_field, words = head.off_target(extents, self.off_target, self.seed, thin)
        if self.components == "radial":
            lead_field = np.einsum("pc,pcn->pn", radial_in(head, points), lead_field)
            words = f"the radial-in field in {words}"
        aims = [region.aim(target.field) for region, target in zip(regions, targets, strict=True)]
        return FieldProblem(montage.Problem(aims, lead_field, weights), regions, words)


@dataclass(frozen=True)
class CortexField(Measure):
    """The field on the cortex alone, where a population's cells feel it."""

    population: Population

    def problem(self, head: Head, targets: Sequence[Target], thin: Thinning | None = None) -> FieldProblem:
        self.population.note_assumptions(head)
        regions = [region_of(head, target, on_cortex=True) for target in targets]
        sheet = whole_sheet(self.population, head)
        aims = [
            felt_aim(sheet, region.places, region.directions, target.field or 1.0)
            for region, target in zip(regions, targets, strict=True)
        ]
        rest, areas = _rest_of_cortex(head, regions, thin)
        problem = montage.Problem(aims, middle_layer(sheet)[rest], areas / 100)
        return FieldProblem(problem, regions, "the rest of the cortex, where the population's cells feel the field")

    def describe(self, head: Head, found: FieldProblem, currents: np.ndarray) -> Outputs:
        outputs = super().describe(head, found, currents)
        felt = ", ".join(rounded(field) for field in found.problem.rows @ currents)
        outputs.sentences.append(f"That is in the grey matter's middle. Where the cells feel it, it is {felt} V/m.")
        return outputs


@dataclass(frozen=True)
class Polarisation(Measure):
    """The mean mV at a population's somata, at a frequency in Hz or steady."""

    population: Population
    frequency: float | None

    unit = "mV"

    def problem(self, head: Head, targets: Sequence[Target], thin: Thinning | None = None) -> FieldProblem:
        if not all(target.polarisation for target in targets):
            raise InputError("Only some targets have a --polarisation. Give one for each, or for none.")
        self.population.note_assumptions(head)
        regions, aims = [region_of(head, target, on_cortex=True) for target in targets], []
        for region, target in zip(regions, targets, strict=True):
            # The solvers take a field, so the polarisation stands as the x component of one.
            as_field = np.zeros_like(region.lead_field, float)
            as_field[:, 0] = soma_lead_field(self.population, head, region.places, self.frequency or 0)
            wanted = target.polarisation or 0
            aims.append(montage.Target(as_field, (np.sign(wanted), 0, 0), abs(wanted), region.weights))
        rest, areas = _rest_of_cortex(head, regions, thin)
        problem = montage.Problem(aims, soma_lead_field(self.population, head, rest, self.frequency or 0), areas)
        return FieldProblem(problem, regions, "the somata of the rest of the cortex")

    def _means(self, head: Head, found: FieldProblem, currents: np.ndarray) -> list[float]:
        """At each target's somata, as `activate` gives it: of a sine, the mean of their amplitudes."""
        if not self.frequency:
            return [float(aim.direction[0, 0] * aim.row @ currents) for aim in found.problem.targets]
        channels, means = ChannelCurrents(currents[None], (self.frequency,)), []
        for region, linear in zip(found.regions, np.abs(found.problem.rows @ currents), strict=True):
            layers = over_cortex(self.population, head, channels, region.places)
            tabled = region.mean(np.mean([layer.soma for layer in layers.values()], axis=0))
            # The mean of amplitudes is never below the amplitude of the mean, but the table's interpolation can be.
            means.append(max(tabled, float(linear)))
        return means

    def surplus(self, head: Head, found: FieldProblem, currents: np.ndarray) -> float:
        """The rows give the amplitude of the somata's mean, in which cells that swing against each other cancel."""
        linear = np.abs(found.problem.rows @ currents)
        if not linear.all():
            return 1.0
        return float(np.min(np.abs(self._means(head, found, currents)) / linear))

    def describe(self, head: Head, found: FieldProblem, currents: np.ndarray) -> Outputs:
        reached = self._means(head, found, currents)
        pattern = "amplitude is {:.3g}" if self.frequency else "polarisation is {:+.3g}"
        sentences = [
            f"Target {region.words}: its somata's mean {pattern.format(value)} mV."
            for region, value in zip(found.regions, reached, strict=True)
        ]
        columns = {target_column(k, "soma_mV"): value for k, value in enumerate(reached)}
        return Outputs([*sentences, self.population.describe()], columns, findings={"target_polarisation_mV": reached})


def _rest_of_cortex(head: Head, regions: Sequence[Region], thin: Thinning | None) -> tuple[np.ndarray, np.ndarray]:
    """The places that are in none of the regions, and the mm² that each stands for."""
    cortex = head.cortex
    rest = np.setdiff1d(np.arange(len(cortex.areas)), np.concatenate([region.places for region in regions]))
    if thin is None:
        return rest, cortex.areas[rest]
    fewer, areas = thin(cortex.points[rest], cortex.areas[rest])
    return rest[fewer], areas
