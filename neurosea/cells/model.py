"""A head with cells in it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, Self, TypeVar

import numpy as np

from neurons import Cell, Sea, Simulator
from neurosea.cells.waveforms import stimulus_of
from neurosea.files.text import anchored
from neurosea.heads.interface import Head
from neurosea.notes import note_unused
from neurosea.presets import preset_named
from neurosea.settings import Cells, or_default

AnyHead = TypeVar("AnyHead", bound=Head, covariant=True)
ThatHead = TypeVar("ThatHead", bound=Head)


@dataclass(frozen=True)
class Model(Generic[AnyHead]):
    """Everything that a worker needs to simulate a montage. It is small, and pickles."""

    head: AnyHead
    cells: tuple[Cell, ...]
    spin: str
    simulator: Simulator

    def with_cells(self, names: tuple[str, ...]) -> Self:
        """With other cells, if any are named, scaled as the present ones."""
        cells = tuple(replace(self.cells[0], morphology=anchored(name)) for name in names)
        return replace(self, cells=cells or self.cells)

    def sea(self, somata: np.ndarray, seed: int | tuple[int, ...] = 0) -> Sea:
        return self.head.stand(somata, self.cells, self.spin, seed)

    def sea_in_cortex(self, places: np.ndarray, seed: int | tuple[int, ...] = 0) -> Sea:
        """The same, with each soma at its layer's depth where the head has surfaces."""
        return self.head.at_layers(self.sea(places, seed))

    def target_cells(self, positions: np.typing.ArrayLike) -> Sea:
        """The population's first cell, without spin, at each position."""
        return self.head.stand(np.reshape(positions, (-1, 3)).astype(float), self.cells[:1], "aligned", 0)

    def fires(self, sea: Sea, currents: np.ndarray, tally: Counter | None = None) -> np.ndarray:
        """Which cells fire, (..., cells), under currents (..., electrodes)."""
        return self.simulator.fires(sea, self.head.cell_potential, currents, tally)

    def drives(self, sea: Sea, currents: np.ndarray, tolerance: float = 2e-4) -> np.ndarray:
        """1 / the factor on the currents at which each cell just fires, (..., cells); 0 where it never does."""
        return np.nan_to_num(1 / self.simulator.thresholds(sea, self.head.cell_potential, currents, tolerance))

    def estimate(self, sea: Sea, currents: np.ndarray) -> np.ndarray:
        """The same by the cells' gauges, without simulation."""
        return self.simulator.estimate(sea, self.head.cell_potential, currents)


def model_of(head: ThatHead, cells: Cells, frequencies: tuple[float, ...] = ()) -> Model[ThatHead]:
    kinds = cell_kinds(cells, head.settings.preset)
    return Model(
        head.with_somata_at(cells.soma_radius), kinds, cells.spin or "aligned", simulator_of(cells, frequencies)
    )


def cell_kinds(cells: Cells, preset: str | None) -> tuple[Cell, ...]:
    names = cells.listed() or (preset_named(preset).cell,)
    settings = (cells.species or "human", cells.biophysics, cells.pia_axis, cells.spike, cells.main_axon or "cut")
    kinds = tuple(Cell(anchored(name), *settings) for name in names)
    if cells.main_axon == "silenced" and not any(cell.is_silenced for cell in kinds):
        note_unused(["main_axon"], (), "only L5 and L6 cells have a main axon")
    return kinds


def simulator_of(cells: Cells, frequencies: tuple[float, ...] = ()) -> Simulator:
    return Simulator(stimulus_of(cells, frequencies), cells.engine or "fast", or_default(cells.shortcuts, True))


def cell_files(cells: Cells, preset: str | None) -> list[Path]:
    """The waveform and the morphologies, downloaded if need be."""
    waveform = [Path(cells.pulse)] if cells.pulse and Path(cells.pulse).is_file() else []
    return waveform + [cell.path() for cell in cell_kinds(cells, preset)]
