"""A cell's thresholds in every direction, and the polytope of fields that leave it silent.

A cell fires when any one of its axon terminals is driven far enough, so the silent fields form a convex set with nearly
flat faces, about one for each terminal that matters. Each facet remembers where its spikes start. Reading the field
there, rather than at the soma, carries the polytope over to fields that vary across the cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from neurons.cache import cached_arrays, digest
from neurons.cell import Cell
from neurons.fast import FastEngine
from neurons.pulse import Pulse
from neurons.sea import Potential, Sea

DIRECTIONS = 300
_MOST_FACETS = 40
_SHORTFALL = 0.01  # how far the kept facets may fall short of the whole hull
_REACH = 450.0  # µm before a terminal over which it feels the field


def even_directions(count: int = DIRECTIONS) -> np.ndarray:
    """Evenly spread unit vectors, (count, 3)."""
    z = 1 - (2 * np.arange(count) + 1) / count
    azimuth = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z]


@dataclass(frozen=True, eq=False)
class Gauge:
    """g(E) = max(facets @ E): a convex function of the field in the cell frame that is 1 at threshold.

    Attributes:
        directions: (directions, 3) unit vectors.
        thresholds: (directions,) in V/m; NaN where the cell never fires.
        facets: (facets, 3) in m/V.
        sites: (facets, 3) where each facet's spikes start, in µm.
    """

    directions: np.ndarray
    thresholds: np.ndarray
    facets: np.ndarray
    sites: np.ndarray

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """The drive, (...), of uniform fields (..., 3) in V/m."""
        return (np.asarray(fields) @ self.facets.T).max(axis=-1)

    def rows(self, sea: Sea, potential: Potential) -> np.ndarray:
        """Each facet's drive for 1 mA, (cells, facets, electrodes). A cell's drive is about max(rows @ currents)."""
        strength = np.linalg.norm(self.facets, axis=1, keepdims=True)
        values = potential(sea.points(np.concatenate([self.sites - _REACH * self.facets / strength, self.sites])))
        return (values[:, : len(strength)] - values[:, len(strength) :]) * (1e3 * strength / _REACH)


def measure_gauge(cell: Cell, pulse: Pulse | None = None) -> Gauge:
    """A cell's gauge under a pulse. It takes seconds on the fast engine, and is then cached."""
    return _gauge(cell, cell.key(), pulse or Pulse())


@lru_cache(maxsize=32)
def _gauge(cell: Cell, content: str, pulse: Pulse) -> Gauge:
    return Gauge(**cached_arrays("gauges", digest([content, repr(pulse)]), lambda: _measure(FastEngine(cell, pulse))))


def _measure(engine: FastEngine) -> dict[str, np.ndarray]:
    from scipy.spatial import ConvexHull

    directions = even_directions()
    thresholds = engine.thresholds(engine.uniform(directions))
    if np.isnan(thresholds).all():
        raise ValueError(f"The cell {engine.cell.morphology} fires in no uniform field; check its axon and the pulse.")
    # A direction that never fires stands far out, so that the hull stays closed.
    corners = directions * np.nan_to_num(thresholds, nan=10 * np.nanmax(thresholds))[:, None]
    starts = np.maximum(engine.spike_sites(engine.uniform(corners)), 0)
    planes = ConvexHull(corners).equations
    facets = planes[:, :3] / -planes[:, 3:]
    drives = corners @ facets.T
    hull, reached, kept = drives.max(axis=1), np.zeros(len(corners)), list[int]()
    while len(kept) < _MOST_FACETS and (hull - reached).max() > _SHORTFALL:
        kept.append(int(((hull[:, None] - np.maximum(drives, reached[:, None])) ** 2).sum(axis=0).argmin()))
        reached = np.maximum(reached, drives[:, kept[-1]])
    owner = np.array(kept)[drives[:, kept].argmax(axis=1)]
    owned = [k for k in kept if (owner == k).any()]
    sites = engine.positions[[np.bincount(starts[owner == k]).argmax() for k in owned]]
    return {"directions": directions, "thresholds": thresholds, "facets": facets[owned], "sites": sites}
