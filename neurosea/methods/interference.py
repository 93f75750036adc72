"""The method `ti`: two channels that give each target an envelope, with the least elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

import montage
from montage.interference.channels import design_channels
from montage.interference.envelope import Beat
from montage.interference.pairs import MOST_PAIRS
from montage.interference.rounding import round_channels
from montage.placing import landscapes
from neurosea.channels import ChannelCurrents, can_beat
from neurosea.heads.interface import Thinning
from neurosea.judging.field_summary import envelope_figures, target_sentences
from neurosea.judging.outputs import Outputs
from neurosea.methods.interface import Design, DesignMethod
from neurosea.methods.measures import BrainField, FieldProblem
from neurosea.notes import note
from neurosea.regions import Region, resolved
from neurosea.request import Request
from neurosea.workers import Workers
from neurosea_errors import InputError

_TWO_PAIRS = 4  # electrodes


@dataclass(frozen=True, kw_only=True)
class Interference(DesignMethod):
    """Its currents are (2, electrodes). A target without a direction gets its envelope where that is largest."""

    channels: str = "pairs"
    frequencies: Sequence[float] = (2000.0, 2020.0)
    off_target: str | None = None

    def resolved(self, request: Request) -> Self:
        placement, electrodes = self.placement, self.placement.count if self.placement else len(self.head.columns)
        if any(target.field is None for target in self.targets):
            raise InputError("The method ti needs --field, in V/m.")
        if not can_beat(self.frequencies):
            raise InputError(
                "{:g} and {:g} Hz do not beat, so they have no envelope. Give --frequencies that are less than half of "
                "the lower one apart.".format(*self.frequencies)
            )
        if self.limits.max_angle is not None:
            raise InputError("An envelope has no one direction, so ti takes no --max-angle. Give --direction instead.")
        if min(self.limits.max_active or electrodes, electrodes) < _TWO_PAIRS:
            raise InputError(
                "Two channels need four electrodes. Use a larger cap, or a higher --max-active or --place."
            )
        if self.off_target == "cortex":
            raise InputError("The method ti spares a volume, so its --off-target is not cortex. Give brain or ring.")
        if self.channels == "pairs":
            request.ignore("max_active")
            if placement and placement.count > _TWO_PAIRS:
                note("Two pairs are four electrodes, so four are placed. For more, give --channels arrays.")
                placement = replace(placement, count=_TWO_PAIRS)
        off_target = BrainField.off_target_for(self.head, self.targets, self.off_target, bool(placement), request)
        reads = ("radius", "field")
        targets = tuple(replace(resolved(self.head, each, reads), direction=each.direction) for each in self.targets)
        request.use_targets(self.targets, targets)
        return replace(self, targets=targets, off_target=off_target, placement=placement)

    def _problem_with(self, thin: Thinning | None) -> FieldProblem:
        return BrainField(self.off_target or "brain", seed=self.seed).problem(self.head, self.targets, thin)

    @cached_property
    def _problem(self) -> FieldProblem:
        return self._problem_with(None)

    def _beat(self, problem: montage.Problem) -> Beat:
        return Beat(problem, tuple(target.direction is not None for target in self.targets))

    @property
    def regions(self) -> list[Region]:
        return self._problem.regions

    @property
    def is_random(self) -> bool:
        return self.head.draws_off_target()

    def solve(self, start: np.ndarray | None = None, progress: bool = False) -> montage.Montage:
        count = len(self.head.columns)
        if count < _TWO_PAIRS:
            raise montage.InfeasibleError(
                "There is room for fewer than the four electrodes of two channels. Bar less of the scalp, or give a "
                "smaller --min-gap."
            )
        if (pairs := count * (count - 1) // 2) > MOST_PAIRS:
            note(f"Of this cap's {pairs:,} pairs, only the {MOST_PAIRS:,} most focal for the target are combined.")
        beat = self._beat(self._problem.problem)
        channels = design_channels(beat, self.all_limits, self.channels == "arrays", start)
        return montage.Montage(channels, beat.reached(channels) * beat.problem.fields, beat.energy(channels))

    def landscape(self, thin: Thinning, coarse: bool) -> landscapes.Landscape:
        return landscapes.for_interference(self._beat(self._problem_with(thin).problem), self.brain_limits)

    def finish(self, found: montage.Montage, workers: Workers) -> Design:
        beat, channels, words = self._beat(self._problem.problem), found.currents, self._problem.off_target
        if step := self.limits.round:
            channels = round_channels(channels, step, beat, self.all_limits)
            change = (
                f"from {found.target_fields[0]:.4g} to {beat.problem.fields[0] * beat.reached(channels)[0]:.4g} V/m"
            )
            note(f"The currents are rounded to steps of {step:g} mA. That moves the envelope {change}.")
        finished = ChannelCurrents(channels, tuple(self.frequencies))
        energy, envelopes = beat.energy(channels), []
        for region, directed, aimed in zip(
            self.regions, beat.directed, beat.reached(channels) * beat.problem.fields, strict=True
        ):
            envelopes.append(envelope_figures(finished, region)["envelope_along" if directed else "envelope"])
            if abs(envelopes[-1] - aimed) > 0.02 * aimed:
                note(
                    f"The field varies across the target {region.words}. The design gives its mean field an envelope "
                    f"of {aimed:.3g} V/m, and the mean envelope of its points is {envelopes[-1]:.3g} V/m."
                )
        rms = np.sqrt(energy / beat.problem.weights.sum())
        outputs = Outputs(target_sentences(finished, self.regions))
        outputs.sentences.append(f"The off-target region is {words}. Its RMS envelope is {rms:.4g} V/m.")
        outputs.findings = {
            "objective": energy,
            "target_envelopes_V_per_m": envelopes,
            "off_target_region": words,
        }
        return Design(finished, outputs)
