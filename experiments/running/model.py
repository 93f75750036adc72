"""A set-up with its files read: the head, the cells and how they are placed and simulated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from experiments.descriptions import Setup
from neurons import Cell, Pulse, Sea, Simulator
from neurons.sea import turn_about
from neurosea.checks import suggestion
from neurosea.files.caps import load_cap
from neurosea.files.inputs import read_waveform
from neurosea.files.text import anchored
from spherehead import Head, Layers

# The turn that the code of the HingePlace paper gives each cell before placing it. The first stands it on its head.
_PUBLISHED_TURNS = {
    "L5_TTPC2_1": ((0.0001, 1, -0.006), (0.9999, 0, 0.0118), (0.0118, -0.006, -0.9999)),
    "L23_PC_1": ((-0.0047, 0.9996, -0.0281), (-0.986, 0, 0.1665), (0.1665, 0.0285, 0.9856)),
}
_SHAPES = {"monophasic": Pulse.monophasic, "biphasic": Pulse.biphasic}


@dataclass(frozen=True)
class Model:
    """Everything that a worker needs to simulate a montage. It is small, and pickles."""

    head: Head
    shell: float
    cells: tuple[Cell, ...]
    spin: str
    placement: str
    simulator: Simulator
    cap_note: str = ""

    @classmethod
    def of(cls, setup: Setup) -> Model:
        layers = Layers(setup.radii, setup.conductivities)
        cap, note = load_cap(setup.cap, setup.disc_radius, layers.radii[-1])
        shell = layers.radii[0] - 1 if setup.soma_radius is None else setup.soma_radius
        if not 0 < shell <= layers.radii[0]:
            raise ValueError(
                f"The somata lie {shell:g} mm from the centre; keep them inside the brain ({layers.radii[0]:g} mm)."
            )
        cells = tuple(Cell(anchored(name), setup.species, setup.biophysics, setup.pia_axis) for name in setup.cells)
        simulator = Simulator(_pulse(setup), setup.engine, setup.shortcuts)
        return cls(Head(layers, cap), shell, cells, setup.spin, setup.placement, simulator, note)

    def with_cells(self, names: tuple[str, ...]) -> Model:
        """With other cells, if any are named, scaled as the present ones."""
        return (
            replace(self, cells=tuple(replace(self.cells[0], morphology=anchored(name)) for name in names))
            if names
            else self
        )

    def sea(self, positions: np.ndarray, seed: int | tuple[int, ...] = 0) -> Sea:
        sea = Sea.place(positions, self.cells, spin=self.spin, seed=seed)
        if self.placement == "upright":
            return sea
        x, y, z = sea.positions.T
        upright = Sea.place(positions).frames
        turns = np.array([_nearest_rotation(_PUBLISHED_TURNS.get(cell.name, np.eye(3))) for cell in self.cells])
        tilt = turn_about(2, np.arctan2(y, x)) @ turn_about(1, -np.arctan2(np.hypot(x, y), z))
        return replace(sea, frames=tilt @ turns[sea.kinds] @ upright.transpose(0, 2, 1) @ sea.frames)

    def target_cells(self, positions: np.typing.ArrayLike) -> Sea:
        """The population's first cell, without spin, at each position."""
        return replace(self, cells=self.cells[:1], spin="aligned").sea(np.atleast_2d(positions))

    def drives(self, sea: Sea, currents: np.ndarray, tolerance: float = 2e-4) -> np.ndarray:
        """1 / the factor on the currents at which each cell just fires, (..., cells); 0 where it never does."""
        return np.nan_to_num(1 / self.simulator.thresholds(sea, self.head.tabulated_potential, currents, tolerance))

    def on_shell(self, offset: tuple[float, float], shell: float | None = None) -> np.ndarray:
        """The point `offset` mm of arc from the vertex, toward x and y."""
        radius = shell or self.shell
        polar = np.hypot(*offset) / radius
        return np.r_[np.sinc(polar / np.pi) * np.array(offset), radius * np.cos(polar)]

    def baseline(self, name: str) -> np.ndarray:
        """The currents of "c3c4" or "ring" for 1 mA, on the electrodes nearest to 40 mm of arc from the vertex."""
        cap, scalp = self.head.cap, self.head.layers.radii[-1]
        places = {(-40, 0): 1.0, (40, 0): -1.0}
        if name == "ring":
            places = {(0, 0): 1.0, **dict.fromkeys([(-40, 0), (40, 0), (0, -40), (0, 40)], -0.25)}
        elif {"c3", "c4"} <= {known.casefold() for known in cap.names}:
            return cap.currents({"C3": 1, "C4": -1})
        nearest = [int((cap.axes @ self.on_shell(place, scalp)).argmax()) for place in places]
        if len(set(nearest)) < len(places):
            raise ValueError(
                f"The cap has too few electrodes around the vertex for the {name} montage; use a denser cap."
            )
        return np.bincount(nearest, list(places.values()), len(cap.names))


def input_files(setup: Setup, cells: bool = True) -> list[Path]:
    """The files that a set-up reads."""
    named = [Path(name) for name in (setup.cap, setup.pulse) if Path(name).is_file()]
    return named + [Cell(name).path() for name in setup.cells if cells]


def _pulse(setup: Setup) -> Pulse:
    if setup.pulse in _SHAPES:
        return _SHAPES[setup.pulse](setup.pulse_width, setup.dt)
    if not Path(setup.pulse).is_file():
        raise ValueError(f"The pulse {setup.pulse!r} is no file and no known shape. {suggestion(setup.pulse, _SHAPES)}")
    return Pulse.sampled(*read_waveform(setup.pulse), setup.dt)


def _nearest_rotation(matrix: np.typing.ArrayLike) -> np.ndarray:
    left, _, right = np.linalg.svd(np.asarray(matrix, dtype=float))
    return left @ right
