"""Values that are known at a brain's points, at other points: by linear fits to the nearest ones."""

from __future__ import annotations

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

_INTERPOLATED_FROM = 14  # neighbours
_FITTED_AT_ONCE = 4000  # cells
_OTHER_TISSUE = 1e-3  # the weight of a point across the border of grey and white matter, where the field jumps


class Neighbourhood(NamedTuple):
    """How to fit to a brain's points, which depends on how they lie.

    Attributes:
        neighbours: of a cell's fit.
        ridge: holds back the slopes that the points do not show, such as the one across a surface.
    """

    neighbours: int
    ridge: float


ON_SURFACE = Neighbourhood(14, 0.02)
ON_GRID = Neighbourhood(12, 0.005)
IN_MESH = Neighbourhood(48, 0.001)  # its elements are small, and their fields scatter


class Fit(NamedTuple):
    """Linear fits around some places.

    Attributes:
        near: (places, neighbours) indices of the brain's points.
        reach: (places, 1) the mm to the furthest of them.
        weights: (places, 4, neighbours) from their values to the value at the place, and to its slopes per `reach`.
    """

    near: np.ndarray
    reach: np.ndarray
    weights: np.ndarray


class Fitter:
    """All that depends only on a brain's points, (points, 3) in mm, and on the share of each that is grey matter."""

    def __init__(self, points: np.ndarray, grey: np.ndarray | None, neighbourhood: Neighbourhood) -> None:
        self.points, self.grey, self.neighbourhood = points, grey, neighbourhood
        self._last_fit: dict[bytes, Fit] = {}

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    def interpolate(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Values (brain points, columns) at other points. Each fit is weighted to pass through every value.

        It follows grey matter where most of the points around are grey, and elsewhere white.
        """
        out = np.empty((len(points), values.shape[1]))
        for start in range(0, len(points), 2048):
            part = points[start : start + 2048]
            distances, near = self.tree.query(part, np.arange(1, min(_INTERPOLATED_FROM, len(self.points)) + 1))
            reach = 1.001 * distances[:, -1:] + 1e-9
            weights = (1 / (distances / reach + 1e-6) - 1) ** 2
            if self.grey is not None:
                grey = self.grey[near]
                is_grey = np.average(grey, axis=1, weights=weights)[:, None] >= 0.5
                weights *= _OTHER_TISSUE + ((grey >= 0.5) == is_grey)
            fit = self._linear_fit((self.points[near] - part[:, None]) / reach[..., None], weights)
            out[start : start + 2048] = (fit[:, :1] @ values[near])[:, 0]
        return out

    def _linear_fit(self, offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(fits, 4, neighbours): from values at offsets (fits, neighbours, 3) to the value and slopes at no offset."""
        basis = np.concatenate([np.ones((*weights.shape, 1)), offsets], axis=-1)
        weighted = basis.transpose(0, 2, 1) * (weights / weights.sum(axis=1, keepdims=True))[:, None]
        return np.linalg.solve(weighted @ basis + self.neighbourhood.ridge * np.diag([0, 1, 1, 1]), weighted)

    def around_cells(self, places: np.ndarray) -> Fit:
        """Fits to the grey matter's own values, where there are any."""
        if len(places) > _FITTED_AT_ONCE:  # in parts that stay in the processor's cache, and side by side
            self.tree  # noqa: B018  built once
            with ThreadPoolExecutor(2) as pool:
                parts = pool.map(self.around_cells, np.array_split(places, 1 + len(places) // _FITTED_AT_ONCE))
            return Fit(*map(np.concatenate, zip(*parts, strict=True)))
        count = min(self.neighbourhood.neighbours, len(self.points))
        distances, near = self.tree.query(places, np.arange(1, count + 1))
        reach = 1.001 * distances[:, -1:] + 1e-9
        weights = (1 - (distances / reach) ** 2) ** 2
        if self.grey is not None:
            grey = self.grey[near]
            weights *= _OTHER_TISSUE + (grey >= 0.5) * grey**2
        return Fit(near, reach, self._linear_fit((self.points[near] - places[:, None]) / reach[..., None], weights))

    def at_cells(self, values: np.ndarray, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Values (brain points, columns) at offsets (layers, places, 3) from places, as (layers, places, columns)."""
        key = _digest(places)
        if key not in self._last_fit:
            self._last_fit = {key: self.around_cells(places)}
        near, reach, fit = self._last_fit[key]
        rows, shape = np.arange(len(places) + 1) * near.shape[1], (len(places), len(self.points))
        layers = []
        for offset in offsets:
            weights = fit[:, 0] + np.einsum("pc,pck->pk", offset / reach, fit[:, 1:])
            layers.append(sparse.csr_matrix((weights.ravel().astype(np.float32), near.ravel(), rows), shape) @ values)
        return np.array(layers)


_last_fitter: dict[tuple[bytes, bytes, Neighbourhood], Fitter] = {}


def fitter_of(points: np.ndarray, grey: np.ndarray | None, neighbourhood: Neighbourhood) -> Fitter:
    """A job reads one brain again and again, also with other electrodes and another skull. Those share a `Fitter`."""
    key = (_digest(points), b"" if grey is None else _digest(grey), neighbourhood)
    if key not in _last_fitter:
        _last_fitter.clear()
        _last_fitter[key] = Fitter(points, grey, neighbourhood)
    return _last_fitter[key]


def _digest(array: np.ndarray) -> bytes:
    return hashlib.sha256(array.tobytes()).digest()
