"""Potentials that are asked for again and again.

A study puts one sea under montage after montage, and each time needs the potentials along the same cells. Points are
remembered from the second time that they come, so a single pass over a large sea takes no memory.
"""

from __future__ import annotations

import threading
from collections.abc import Hashable

import numpy as np

from spherehead.head import Head

_MOST_BYTES = 250_000_000
_MOST_SEEN = 50_000
_LOCK = threading.Lock()


class RememberedPotentials:
    """`Head.tabulated_potential`, with the answers that were last used kept up to a size."""

    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self.most_bytes, self.bytes = most_bytes, 0
        self._kept: dict[Hashable, np.ndarray] = {}  # from the least recently used
        self._seen: set[Hashable] = set()

    def __call__(self, head: Head, points: np.ndarray) -> np.ndarray:
        """The potentials at points (..., 3) in mm, as (..., electrodes) in mV per mA."""
        points = np.asarray(points, dtype=float)
        key = (head, points.shape, points.ravel()[:3].tobytes(), hash(points.tobytes()))
        with _LOCK:
            if key in self._kept:
                self._kept[key] = self._kept.pop(key)
                return self._kept[key].copy()
        values = head.tabulated_potential(points)
        with _LOCK:
            if key in self._seen and key not in self._kept:
                self._kept[key], self.bytes = values.copy(), self.bytes + values.nbytes
            while self.bytes > self.most_bytes:
                self.bytes -= self._kept.pop(next(iter(self._kept))).nbytes
            if len(self._seen) >= _MOST_SEEN:
                self._seen.clear()
            self._seen.add(key)
        return values


remembered_potential = RememberedPotentials()
