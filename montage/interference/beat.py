"""What two channels are asked for. A target's envelope is the mean of the envelopes at its points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from montage.interference.envelope import envelope, nearest
from montage.problem import Problem, Target
from montage.sampling import systematic_sample


@dataclass(frozen=True, eq=False)
class Beat:
    """Targets for an envelope, and the region to spare.

    Attributes:
        problem: its off-target lead field has three components, and its fields are the targets' envelopes.
        directed: for each target, whether its envelope counts along its direction, or else at its largest.
        maximises: whether the weakest target is to get as much as the limits allow, whatever the rest gets.
    """

    problem: Problem
    directed: tuple[bool, ...]
    maximises: bool = False

    @cached_property
    def aims(self) -> list[np.ndarray]:
        """For each target, (points, 3, electrodes): the field that counts, scaled by each point's weight.

        Half the envelopes of those fields add up to the share of the envelope that was asked for.
        """
        aims = []
        for target, directed in zip(self.problem.targets, self.directed, strict=True):
            lead = target.lead_field
            if directed:
                lead = target.direction[..., None] * np.einsum("pc,pcn->pn", target.direction, lead)[:, None]
            aims.append(lead * (2 / target.field * target.weights / target.weights.sum())[:, None, None])
        return aims

    def reached(self, channels: np.ndarray) -> np.ndarray:
        """Each target's envelope under channels (2, electrodes), as a share of the one asked for."""
        return np.array([envelope(aim @ channels[0], aim @ channels[1]).sum() / 2 for aim in self.aims])

    def shares(self, channels: np.ndarray) -> list[np.ndarray]:
        """For each target, rows (points, 2, electrodes) that give each channel's share along each point's envelope.

        The sum over points of the lesser share is what these channels reach, and other channels reach at least that.
        """
        shares = []
        for aim in self.aims:
            fields = np.array([aim @ each for each in channels])
            point = nearest(*fields).point
            along = point / (np.linalg.norm(point, axis=1, keepdims=True) + 1e-300)
            signs = np.sign(np.einsum("kpc,pc->pk", fields, along))
            shares.append(np.einsum("pc,pcn->pn", along, aim)[:, None] * signs[..., None])
        return shares

    def on(self, kept: np.ndarray) -> Beat:
        """For only some of the electrodes."""
        targets = [Target(t.lead_field[..., kept], t.direction, t.field, t.weights) for t in self.problem.targets]
        return replace(self, problem=Problem(targets, self.problem.off_target[..., kept], self.problem.weights))

    def with_fewer_points(self, count: int) -> Beat:
        """With about that many points at most in each target, which stand for them all."""
        targets = []
        for target in self.problem.targets:
            if len(target.weights) > count:
                chances = np.minimum(1, count * target.weights / target.weights.sum())
                kept = systematic_sample(chances)
                weights = target.weights[kept] / chances[kept]
                target = Target(target.lead_field[kept], target.direction[kept], target.field, weights)
            targets.append(target)
        return replace(self, problem=self.problem.aimed(targets))

    def energy(self, channels: np.ndarray) -> float:
        """Σ w envelope² over the off-target points."""
        return float(self.problem.weights @ envelope(*(self.problem.off_target @ each for each in channels)) ** 2)

    def sample(self, count: int) -> np.ndarray:
        """About `count` off-target points, (points, 3, electrodes), scaled by their weights so that they stand for all.

        Those where electrodes give strong fields are favoured.
        """
        lead, weights = self.problem.off_target, self.problem.weights
        importance = weights * np.sqrt(
            np.einsum("pcn,pcn->p", lead, lead) - np.sum(lead.sum(axis=2) ** 2, axis=1) / lead.shape[2] + 1e-12
        )
        chances = np.minimum(1, count * importance / importance.sum())
        kept = systematic_sample(chances)
        return lead[kept] * np.sqrt(weights[kept] / chances[kept])[:, None, None]


def each_channel(shares: np.ndarray) -> np.ndarray:
    """Two rows, (2, 2, electrodes): the sum of a target's shares in the first channel, and that in the second."""
    return np.eye(2)[..., None] * shares.sum(axis=0)


def lesser_channel(shares: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """One row, (2, electrodes): the sum of each point's share in whichever of these channels gives it less."""
    is_lesser = np.einsum("pkn,kn->pk", shares, channels).argmin(axis=1)[:, None] == np.arange(2)
    return np.einsum("pk,pkn->kn", is_lesser, shares)
