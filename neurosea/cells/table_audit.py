"""A population's table against simulation in the head's real field, which varies across each cell."""

from typing import NamedTuple

import numpy as np

from montage.recruitment import Sheet
from neurosea.cells.population import Population
from neurosea.cells.whole_cap import AUDIT
from neurosea.heads.interface import Head

_NEAR = 0.12  # of threshold: the band in which the table may be wrong of a cell
_DRAWN = 200_000  # cells, from the whole cortex
_IN_TARGET = 4000  # cells that are drawn from a target
_TARGET_CELLS = 120  # of those, that are simulated
_NEAR_CELLS = 500  # that are simulated in the band
_CLEAR_CELLS = 100  # that are simulated outside it
_IN_NEURON = 10  # times fewer


class Audit(NamedTuple):
    """The simulated area in cm² with its standard error, and how many cells that took."""

    area: float
    error: float
    simulated: int


def _affordable(population: Population, count: int) -> int:
    return count // _IN_NEURON if population.simulator.engine == "neuron" else count


def drive_correction(
    head: Head, population: Population, sheet: Sheet, places: np.ndarray, currents: np.ndarray, seed: int
) -> float:
    """The simulated drive over the table's, for a target's cells that these currents bring nearest to threshold."""
    sea, drives, _ = population.draw(head.cortex, sheet.fields(currents), places, _IN_TARGET, (seed, AUDIT, 0))
    nearest = np.argsort(np.abs(drives - 1))[: _affordable(population, _TARGET_CELLS)]
    scales = population.simulator.thresholds(sea[nearest], head.cell_potential, currents, 0.004, 1 / drives[nearest])
    return float(np.median(np.nan_to_num(1 / scales) / drives[nearest]))


def audit_area(head: Head, population: Population, sheet: Sheet, currents: np.ndarray, seed: int) -> Audit:
    """The table's area, plus what simulation changes among the cells near threshold and among a few of the rest."""
    shares = sheet.shares(currents, 2 * _NEAR).mean(axis=0)
    places = np.flatnonzero(shares >= 1e-3 * shares.max())
    if not shares.max() > 1e-4:
        return Audit(sheet.area(currents), 0.0, 0)
    sea, drives, _ = population.draw(head.cortex, sheet.fields(currents), places, _DRAWN, (seed, AUDIT, 1))
    distance = np.abs(np.log(np.maximum(drives, 1e-9)))
    band = np.flatnonzero(distance <= _NEAR)
    near = band[: _affordable(population, _NEAR_CELLS)]
    clear = np.flatnonzero((distance > _NEAR) & (drives > 0.6))[: _affordable(population, _CLEAR_CELLS)]
    tried = np.r_[near, clear]
    fired = population.simulator.fires(sea[tried], head.cell_potential, currents, screened=False)
    changes = fired.astype(float) - (drives[tried] > 1)
    area, variance = sheet.area(currents), 0.0
    outside = np.count_nonzero((distance > _NEAR) & (drives > 0.6))
    for own, members in ((changes[: len(near)], len(band)), (changes[len(near) :], outside)):
        if len(own):
            stands_for = sheet.areas[places].sum() * members / _DRAWN
            area, variance = area + stands_for * own.mean(), variance + stands_for**2 * own.var() / len(own)
    return Audit(float(area), float(np.sqrt(variance)), len(tried))
