"""The method `population`: recruit a share of each target, and fire the least of the whole cortex."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

import montage
from montage.cortex import FIRST_FIELD, cortex_problem, starting_problems
from montage.placing import landscapes
from montage.population import Goal, adjusted, design_population
from montage.recruitment import Sheet
from neurosea.cells.model import simulator_of
from neurosea.cells.population import Population, whole_sheet
from neurosea.cells.table_audit import audit_area, drive_correction
from neurosea.channels import ChannelCurrents
from neurosea.heads.interface import Thinning
from neurosea.judging.judges import HALF
from neurosea.judging.outputs import Outputs
from neurosea.judging.recruitment_map import add_recruitment
from neurosea.methods.interface import Design, DesignMethod
from neurosea.notes import note
from neurosea.regions import Region, radial_in, region_of
from neurosea.request import Request
from neurosea.workers import Workers


@dataclass(frozen=True, kw_only=True)
class PopulationMethod(DesignMethod):
    """Its objective is the cm² that fire by the population's table, and its `target_fields` are the targets' drives."""

    drive: float = 1.0
    recruit: float = HALF
    population: Population = Population("", ())

    overshoot = 0.04

    def resolved(self, request: Request) -> Self:
        population = Population.under_pulse(self.cells, request)
        if population.is_at_hand:
            population = replace(population, simulator=simulator_of(population.simulator.pulse, self.cells, request))
        reads = ["radius"] if self.limits.max_angle is None else ["radius", "direction"]
        return replace(self, population=population).reading_targets(request, reads, on_cortex=True)

    @cached_property
    def regions(self) -> list[Region]:
        return [region_of(self.head, target, on_cortex=True) for target in self.targets]

    @property
    def is_random(self) -> bool:
        return self.population.is_at_hand

    @cached_property
    def goal(self) -> Goal:
        """What the targets are to get, on the head's electrodes."""
        return Goal([self._sheet[region.places] for region in self.regions], self.recruit, self.drive)

    @property
    def _sheet(self) -> Sheet:
        return whole_sheet(self.population, self.head)

    @cached_property
    def _starts(self) -> list[montage.Problem]:
        return self._starting_problems(self._sheet, [region.places for region in self.regions])

    def _starting_problems(self, sheet: Sheet, places: Sequence[np.ndarray]) -> list[montage.Problem]:
        """Those whose LCMV-E designs the search starts from. `places` are each target's, in this sheet."""
        directions = [region.directions for region in self.regions]
        if self.limits.max_angle is not None:  # that is the angle of the field in the target itself
            return [cortex_problem(sheet, places, directions).aimed([each.aim(FIRST_FIELD) for each in self.regions])]
        radial = radial_in(self.head, np.array([region.extent.centre for region in self.regions]))
        return starting_problems(sheet, places, directions, radial)

    def solve(self, start: np.ndarray | None = None, progress: bool = False) -> montage.Montage:
        self.population.note_assumptions(self.head)
        return design_population(self._sheet, self.goal, self.all_limits, self._starts, start)

    def landscape(self, thin: Thinning, coarse: bool) -> landscapes.Landscape:
        drawn, areas = thin(self.head.cortex.points, self.head.cortex.areas / 100)
        kept = np.union1d(drawn, np.concatenate([region.places for region in self.regions]))
        sheet, drawn = self.population.sheet(self.head, places=kept), np.searchsorted(kept, drawn)
        places = [np.searchsorted(kept, region.places) for region in self.regions]
        goal = Goal([sheet[own] for own in places], self.recruit, self.drive)
        problems = self._starting_problems(replace(sheet, areas=np.bincount(drawn, areas, len(kept)) + 1e-9), places)
        sample = replace(sheet[drawn], areas=areas)
        return landscapes.for_population(sample, goal, self.brain_limits, problems, 0.12 if coarse else 0.05)

    def in_words(self, found: montage.Montage) -> str:
        return f"{found.objective:.3g} cm²"

    def finish(self, found: montage.Montage, workers: Workers) -> Design:
        head, population, sheet, goal, currents = self.head, self.population, self._sheet, self.goal, found.currents
        factors = []
        if population.is_at_hand:
            for region in self.regions:
                factors.append(
                    drive_correction(head, population, sheet, region.places, currents / goal.drive, self.seed)
                )
            # A target whose cells feel more than the table says is, to the table, one with a stronger lead field.
            pairs = zip(goal.targets, factors, strict=True)
            goal = replace(
                goal, targets=[replace(own, lead_field=own.lead_field * np.float32(by)) for own, by in pairs]
            )
            currents = adjusted(currents, sheet, goal, self.all_limits, self._starts[0])
        currents = self.in_steps(currents, self._starts[0])

        drives = goal.drive * goal.reached(currents)
        shares = [own.area(currents) / own.areas.sum() for own in goal.targets]
        outputs = Outputs(columns={"target_drive": drives.min(), "target_recruitment": min(shares)})
        add_recruitment(outputs, head, population, sheet, currents, goal.share)
        outputs.findings["objective"] = outputs.columns["area_cm2"]
        for region, own, share, drive in zip(self.regions, goal.targets, shares, drives, strict=True):
            outputs.sentences.append(
                f"Target {region.words}: {share:.0%} of its {own.areas.sum():.2g} cm² fires, and "
                f"{goal.share:.0%} at 1 / {drive:.3f} of the currents."
            )
        if factors:
            self._add_audit(outputs, currents, factors)
        else:
            note(
                "The cells' files are not at hand, so this design rests on their shipped gauges, unchecked by "
                "simulation. To have it checked, put them in the folder that NEUROSEA_CELLS names, or run: "
                "python -m neurons.catalog"
            )
        outputs.sentences.append(population.describe())
        return Design(ChannelCurrents(currents[None]), outputs)

    def _add_audit(self, outputs: Outputs, currents: np.ndarray, factors: Sequence[float]) -> None:
        """Add the area that simulation finds, and the factors by which it corrected the targets' drives."""
        audit, area = (
            audit_area(self.head, self.population, self._sheet, currents, self.seed),
            outputs.columns["area_cm2"],
        )
        outputs.columns |= {"simulated_area_cm2": audit.area, "simulated_area_error_cm2": audit.error}
        by_table = [own.area(currents) / own.areas.sum() for own in self.goal.targets]
        outputs.columns["table_target_recruitment"] = min(by_table)
        outputs.sentences[0] += (
            f" That is by the population's table, as in `activate` and `compare`. Simulating {audit.simulated} cells "
            f"in the real field, which varies across each, gives {audit.area:.3g} ± {audit.error:.2g} cm²."
        )
        changes, shares = ", ".join(f"{by - 1:+.1%}" for by in factors), ", ".join(f"{each:.0%}" for each in by_table)
        outputs.sentences.append(
            f"Simulation corrected the target's drive by {changes}. By the table alone, and so in `activate` and "
            f"`compare`, {shares} of it fires."
        )
        if abs(audit.area - area) > 0.05 * area + 2 * audit.error:
            note(
                f"The table's area, {area:.3g} cm², is not that of simulation, {audit.area:.3g} cm². Trust the latter."
            )
