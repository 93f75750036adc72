"""Who fires: a sea of cells under many montages, in chunks of bounded size."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neurons.engine import Engine
from neurons.engines import make_engine
from neurons.fast import SHORT_PULSE
from neurons.gauge import measure_gauge
from neurons.pulse import Channels, Pulse, Stimulus
from neurons.screening import screen
from neurons.sea import Potential, Sea
from neurosea_errors import InputError

_CHUNK = 400  # cells that are screened together
_BATCH = 1024  # trials whose potentials are held at once
_WORTH_SCREENING = 200  # trials


@dataclass(frozen=True)
class Simulator:
    """How trials are run.

    Attributes:
        pulse: the waveform and time step. Under `Channels`, currents are (..., channels, electrodes).
        engine: "fast" or "neuron".
        shortcuts: let the fast engine use single precision, end settled trials early and skip clear ones.
    """

    pulse: Stimulus = field(default_factory=Pulse)
    engine: str = "fast"
    shortcuts: bool = True

    def fires(
        self, sea: Sea, potential: Potential, currents: ArrayLike, tally: Counter | None = None, screened: bool = True
    ) -> np.ndarray:
        """Which cells fire, (..., cells), under currents (..., electrodes) in mA.

        `potential` takes points (cells, points, 3) in mm to (cells, points, electrodes) in mV per mA.
        `tally` gains the counts of `trials`, and of those `simulated`, `audited` and `audit_misses`.
        Unless `screened`, every trial is simulated.
        """

        def work(engine: Engine, indices: np.ndarray, montages: np.ndarray) -> np.ndarray:
            part = sea[indices]

            def simulate(mask: np.ndarray) -> np.ndarray:
                fired = np.zeros(mask.shape, bool)
                for trials, potentials in _batches(engine, part, potential, montages, mask):
                    fired[trials] = engine.fires(potentials)
                return fired

            everything = np.ones((len(montages), len(part)), bool)
            if screened and self.screens and everything.size >= _WORTH_SCREENING:
                fired, counts = screen(self.estimate(part, potential, montages), simulate)
            else:
                fired, counts = simulate(everything), {"simulated": everything.size}
            if tally is not None:
                tally.update(counts, trials=fired.size)
            return fired

        return self._by_chunk(sea, currents, work, bool)

    def thresholds(
        self,
        sea: Sea,
        potential: Potential,
        currents: ArrayLike,
        tolerance: float = 1e-3,
        guess: np.ndarray | None = None,
    ) -> np.ndarray:
        """The factor on the currents at which each cell just fires, (..., cells); NaN where it never does.

        The search starts from `guess`, (cells,), or else from the cells' gauges.
        """

        def work(engine: Engine, indices: np.ndarray, montages: np.ndarray) -> np.ndarray:
            part, scales = sea[indices], np.empty((len(montages), len(indices)))
            near = None if guess is None else np.broadcast_to(guess[indices], scales.shape)
            if near is None and self._estimates:
                near = 1 / np.maximum(self.estimate(part, potential, montages), 1e-30)
            for trials, potentials in _batches(engine, part, potential, montages, np.ones(scales.shape, bool)):
                scales[trials] = engine.thresholds(potentials, tolerance, None if near is None else near[trials])
            return scales

        return self._by_chunk(sea, currents, work, float)

    def spikes(self, sea: Sea, potential: Potential, currents: ArrayLike) -> np.ndarray:
        """Each cell's spikes, (..., cells), as arrays of their times in ms."""

        def work(engine: Engine, indices: np.ndarray, montages: np.ndarray) -> np.ndarray:
            times = np.empty((len(montages), len(indices)), object)
            for trials, potentials in _batches(engine, sea[indices], potential, montages, np.ones(times.shape, bool)):
                for montage, cell, own in zip(*trials, engine.spikes(potentials), strict=True):
                    times[montage, cell] = own
            return times

        return self._by_chunk(sea, currents, work, object)

    def estimate(self, sea: Sea, potential: Potential, currents: ArrayLike) -> np.ndarray:
        """Each cell's drive, (..., cells), from its gauge and without simulation: about 1 / its threshold."""
        montages, shape = _montages(currents)
        drive = np.empty((len(montages), len(sea)))
        for indices in _chunks(sea, 64):
            rows = measure_gauge(sea.cells[sea.kinds[indices[0]]], self.pulse).rows(sea[indices], potential)
            drive[:, indices] = _combine(rows, montages).max(axis=1).T
        return drive.reshape(*shape, len(sea))

    @property
    def screens(self) -> bool:
        """Whether trials far from threshold are settled by `estimate` rather than simulated."""
        return self._estimates and self.engine == "fast"

    @property
    def _estimates(self) -> bool:
        """Whether the gauge may be relied on. It holds where spikes start at terminals, as under short pulses."""
        return self.shortcuts and isinstance(self.pulse, Pulse) and self.pulse.end <= SHORT_PULSE

    def _by_chunk(self, sea: Sea, currents: ArrayLike, work: Callable[..., np.ndarray], dtype: Any) -> np.ndarray:
        montages, shape = _montages(currents, 1 + isinstance(self.pulse, Channels))
        out = np.empty((len(montages), len(sea)), dtype)
        for indices in _chunks(sea, _CHUNK):
            engine = make_engine(sea.cells[sea.kinds[indices[0]]], self.pulse, self.engine, self.shortcuts)
            out[:, indices] = work(engine, indices, montages)
        return out.reshape(*shape, len(sea))


def _montages(currents: ArrayLike, axes: int = 1) -> tuple[np.ndarray, tuple[int, ...]]:
    array = np.asarray(currents, dtype=float)
    if array.ndim < axes or not np.isfinite(array).all():
        raise InputError("The currents must be finite numbers in mA, one for each electrode.")
    return array.reshape(-1, *array.shape[-axes:]), array.shape[:-axes]


def _combine(columns: np.ndarray, montages: np.ndarray) -> np.ndarray:
    if columns.shape[-1] != montages.shape[-1]:
        raise InputError(f"Got {montages.shape[-1]} currents for {columns.shape[-1]} electrodes; give one for each.")
    return columns @ montages.reshape(-1, montages.shape[-1]).T


def _chunks(sea: Sea, size: int) -> Iterator[np.ndarray]:
    """Indices of cells of one kind."""
    for kind in range(len(sea.cells)):
        indices = np.flatnonzero(sea.kinds == kind)
        yield from (indices[start : start + size] for start in range(0, len(indices), size))


def _batches(
    engine: Engine, sea: Sea, potential: Potential, montages: np.ndarray, mask: np.ndarray
) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], np.ndarray]]:
    """The trials in a mask, (montages, cells), as their indices and potentials, a batch at a time."""
    cells, chosen = np.nonzero(mask.T)
    for start in range(0, len(cells), _BATCH):
        cell, montage = cells[start : start + _BATCH], chosen[start : start + _BATCH]
        potentials = np.empty((len(cell), *montages.shape[1:-1], len(engine.positions)))
        for i in np.unique(cell):
            columns = potential(sea[[i]].points(engine.positions))[0]
            potentials[cell == i] = _combine(columns, montages[montage[cell == i]]).T.reshape(-1, *potentials.shape[1:])
        yield (montage, cell), potentials
