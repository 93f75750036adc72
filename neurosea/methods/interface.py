"""What a design method is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

import montage
from neurosea.heads.interface import Arrays, Head, Images
from neurosea.heads.shapes import Ball
from neurosea.regions import PlacedTarget
from neurosea.results import Row
from neurosea.settings import Cells, Limits, Method, Target
from neurosea_errors import InputError


@dataclass(frozen=True)
class Request:
    """`start` are currents that are nearly the design already; of two channels, one after the other."""

    targets: tuple[Target, ...]
    limits: Limits
    method: Method
    cells: Cells
    seed: int | None
    start: tuple[float, ...] | None = None

    @property
    def simulates(self) -> bool:
        return self.method.name in ("cell-aware", "population")

    @property
    def polarises(self) -> bool:
        """Whether it asks for mV at the somata."""
        return any(target.polarisation for target in self.targets) and not self.simulates and self.method.name != "ti"

    def plain_limits(self) -> montage.Limits:
        """Those that need no head."""
        wanted = self.limits
        return montage.Limits(wanted.i_safe, wanted.i_total, wanted.l2, wanted.max_active, wanted.max_angle)

    def limits_in(self, head: Head, scalp: bool = True) -> montage.Limits:
        """All of them, or all but that on the scalp."""
        balls = [(head.ball(Ball(np.array(each.position), each.radius)), each.field) for each in self.limits.avoid]
        avoid = tuple(montage.Avoid(ball.lead_field, most, ball.weights) for ball, most in balls)
        if self.limits.scalp_peak is None or not scalp:
            return replace(self.plain_limits(), avoid=avoid)
        skin = head.scalp_field(np.arange(len(head.names)))
        if skin is None:
            raise InputError(
                f"The head {head.settings.head} holds no field in the scalp, so --scalp-peak cannot be kept. Leave it "
                "out, or use the sphere or a segmentation."
            )
        return replace(self.plain_limits(), avoid=avoid, peak=montage.Peak(skin, self.limits.scalp_peak))


@dataclass
class Design:
    """The currents, and what the method adds to the summary's sentences, to its row and to the results.

    With two `frequencies`, the currents are (2, electrodes).
    """

    currents: np.ndarray
    targets: list[PlacedTarget]
    sentences: list[str]
    findings: Row
    columns: Row = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    images: Images = field(default_factory=dict)
    frequencies: tuple[float, ...] = ()
