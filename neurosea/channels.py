"""A montage's currents on one head's electrodes, channel by channel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from montage import cycles


def can_beat(frequencies: Sequence[float]) -> bool:
    """Whether they are two sines so close that their sum has an envelope: under half of the lower one apart."""
    return len(frequencies) == 2 and 0 < max(frequencies) - min(frequencies) < min(frequencies) / 2


@dataclass(frozen=True, eq=False)
class ChannelCurrents:
    """The mA into each of a head's electrodes, for each channel.

    Attributes:
        currents: (channels, electrodes). Where they have phases they are complex: z is |z| sin(2πft + arg z).
        frequencies: each channel's Hz. A pulse, or a current that states no frequency, has none.
    """

    currents: np.ndarray
    frequencies: tuple[float, ...] = ()

    @property
    def has_phases(self) -> bool:
        return np.iscomplexobj(self.currents)

    @property
    def is_signed(self) -> bool:
        """Whether every current follows one waveform, so that each field has a direction and a sign."""
        return len(self.currents) == 1 and not self.has_phases

    @property
    def beats(self) -> bool:
        """Whether there is an envelope."""
        return can_beat(self.frequencies)

    @property
    def through(self) -> np.ndarray:
        """The most mA through each electrode, with the channels at their peaks."""
        return np.abs(self.currents).sum(axis=0)

    @property
    def total(self) -> float:
        """The most mA into the head, likewise."""
        if not self.has_phases:
            return float(self.through.sum() / 2)
        moments = np.exp(1j * np.radians(np.arange(0, 180, 0.25)))[:, None, None]
        return float(np.abs(np.imag(moments * self.currents)).sum(axis=2).max(axis=0).sum() / 2)

    @property
    def parts(self) -> np.ndarray:
        """Real currents: the channels, and if they have phases their sines' parts followed by their cosines'."""
        return np.concatenate([self.currents.real, self.currents.imag]) if self.has_phases else self.currents

    def joined(self, by_part: np.ndarray) -> np.ndarray:
        """Values that are linear in the currents, from (parts, ...) to (channels, ...)."""
        return by_part[: len(self.currents)] + 1j * by_part[len(self.currents) :] if self.has_phases else by_part

    def apply(self, linear: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A linear function of real currents (electrodes,), for each channel: (channels, ...)."""
        return self.joined(np.array([linear(part) for part in self.parts]))

    def fields(self, lead_field: np.ndarray) -> np.ndarray:
        """(channels, points, components), from a lead field (points, components, electrodes)."""
        return self.apply(lambda currents: lead_field @ currents)

    def strongest(self, fields: np.ndarray) -> np.ndarray:
        """The largest magnitude over time, (points,), of such fields."""
        return cycles.strongest(fields, self.frequencies)

    def along(self, components: np.ndarray) -> np.ndarray:
        """One component, (channels, points), as (points,): with its sign if it has one, or else at its largest."""
        return components[0] if self.is_signed else self.strongest(components[..., None])

    @property
    def may_overstate(self) -> bool:
        """Whether some channels' phases are locked to each other, and `strongest` takes them as free."""
        pairs = (pair for pair in combinations(self.frequencies, 2) if not can_beat(pair))
        return not cycles.locked_cycles(self.frequencies) and any(map(cycles.locked_cycles, pairs))
