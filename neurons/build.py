"""A cell, built in NEURON and brought to rest. Reach it through `isolation.apart`."""

from __future__ import annotations

import os
from functools import cache
from typing import Any

import numpy as np

from neurons import biophysics
from neurons.anatomy import main_axon_end
from neurons.cell import Cell
from neurons.compiler import mechanisms_library
from neurosea_errors import InputError

_START, _RESTLESS = -75.0, -30.0  # mV
_SILENCING_WIDTH = 1000.0  # µm; so wide a last compartment is hardly polarised
_live: list[BuiltCell] = []


@cache
def hoc() -> Any:
    """NEURON's interpreter, with our mechanisms loaded once."""
    os.environ.setdefault("NEURON_MODULE_OPTIONS", "-nogui")
    from neuron import h

    if not hasattr(h, "sea_NaTa"):
        library = mechanisms_library()
        if not h.nrn_load_dll(str(library)):
            raise RuntimeError(f"NEURON could not load {library}. Delete the file, so that it is compiled again.")
    return h


class BuiltCell:
    """NEURON's sections of one cell, at rest. Building a cell deletes the one before it, which is then not `alive`."""

    def __init__(self, cell: Cell) -> None:
        self.anatomy = cell.sections()
        self.h = h = hoc()
        while _live:
            for section in _live.pop().sections:
                h.delete_section(sec=section)
        self.sections: list[Any] = [h.Section(name=f"{shape.part}_{i}") for i, shape in enumerate(self.anatomy)]
        _live.append(self)
        ends = [self.anatomy[0].length / 2]  # the path distance at which each section's children start
        for section, shape in zip(self.sections, self.anatomy, strict=True):
            h.pt3dadd(*(h.Vector(column) for column in (*shape.points.T, shape.diameters)), sec=section)
            section.nseg = shape.nseg
            _set_biophysics(section, shape.part, cell.cell_type)
            if shape.parent < 0:
                continue
            section.connect(self.sections[shape.parent](1 if shape.parent else 0.5))
            ends.append(ends[shape.parent] + shape.length)
            if shape.part in ("apical", "basal"):
                places = [segment.x for segment in section][:-1] + [1.0]
                for segment, x in zip(section, places, strict=True):
                    segment.sea_Ih.gbar = biophysics.dendritic_ih(
                        shape.part, cell.cell_type, ends[shape.parent] + x * shape.length
                    )
        if cell.is_silenced:
            self.sections[main_axon_end(self.anatomy)](1).diam = _SILENCING_WIDTH
        self.segments = [segment for section in self.sections for segment in section]
        self.positions = np.concatenate([shape.centres() for shape in self.anatomy])
        self.soma = self.sections[0](0.5)
        if not self._settle():
            raise InputError(
                f"The cell {cell.morphology} fires at rest, with no stimulus, so it has no threshold. "
                "Check its diameters and their unit, or try the other biophysics or scaling."
            )

    @property
    def alive(self) -> bool:
        return self in _live

    def _settle(self) -> bool:
        """Go to rest, and say whether the cell stays there.

        Rest takes seconds of model time to reach, and backward Euler gets there in large steps. But large steps also
        damp spikes, and can hold a cell at an unstable rest, so it is watched at a fine step both before and after.
        """
        h = self.h
        h.CVode().active(0)
        h.celsius, h.secondorder, h.dt = biophysics.CELSIUS, 0, 0.2
        h.finitialize(_START)
        for _ in range(400):
            h.fadvance()
            if self.soma.v > _RESTLESS:
                return False
        h.dt = 10.0
        h.finitialize(_START)
        for _ in range(600):
            h.fadvance()
        rest = np.array([segment.v for segment in self.segments])
        h.dt = 0.05
        for _ in range(200):
            h.fadvance()
            if abs(self.soma.v - rest[self.anatomy[0].nseg // 2]) > 1:
                return False
        return bool(rest.max() < -50 and np.abs([segment.v for segment in self.segments] - rest).max() < 1)


def _set_biophysics(section: Any, part: str, cell_type: str) -> None:
    section.insert("pas")
    section.Ra = biophysics.AXIAL_RESISTIVITY
    section.cm, section.g_pas, section.e_pas = biophysics.passive(part, cell_type)
    densities = biophysics.densities(part, cell_type)
    for name, density in densities.items():
        section.insert(f"sea_{name}")
        setattr(section, f"gbar_sea_{name}", density)
    for ion in {biophysics.CHANNELS[name].ion for name in densities} & biophysics.REVERSALS.keys():
        setattr(section, f"e{ion}", biophysics.REVERSALS[ion])
    if pool := biophysics.calcium(part, cell_type):
        section.insert("sea_calcium")
        section.gamma_sea_calcium, section.tau_sea_calcium = pool
