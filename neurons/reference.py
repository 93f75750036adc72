"""The reference engine: NEURON with `extracellular`."""

from __future__ import annotations

import numpy as np

from neurons.build import LOCK, BuiltCell
from neurons.cell import Cell
from neurons.engine import SPIKE, Engine
from neurons.pulse import Pulse


class NeuronEngine(Engine):
    """Runs each trial from the saved rest state, to the spike or the end of the window."""

    def __init__(self, cell: Cell, pulse: Pulse) -> None:
        self.cell, self.pulse = cell, pulse
        with LOCK:
            self._build()
        self.positions = self._built.positions

    def _build(self) -> None:
        self._built = BuiltCell(self.cell)
        self._attach()
        self._rest = self._built.h.SaveState()
        self._rest.save()

    def _attach(self) -> None:
        """Add what carries the stimulus. It comes after settling, which it would slow down tenfold."""
        for section in self._built.sections:
            section.insert("extracellular")
        self._inputs = self._built.h.PtrVector(len(self._built.segments))
        for i, segment in enumerate(self._built.segments):
            self._inputs.pset(i, segment._ref_e_extracellular)

    def _apply(self, potential: np.ndarray) -> None:
        self._inputs.scatter(self._built.h.Vector(potential))

    def _run(self, potentials: np.ndarray, rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
        with LOCK:
            if not self._built.alive:
                self._build()
            trials = (scale * potentials[row].astype(float) for row, scale in zip(rows, scales, strict=True))
            return np.array([self._trial(potential) for potential in trials], dtype=bool)

    def _trial(self, potential: np.ndarray) -> bool:
        h, soma = self._built.h, self._built.soma
        self._rest.restore()
        h.dt = self.pulse.dt
        applied = None  # SaveState does not hold the stimulus, so the first step always sets it
        for level in self.pulse.steps():
            if level != applied:
                self._apply(level * potential)
                applied = level
            h.fadvance()
            if soma.v > SPIKE:
                return True
        return False
