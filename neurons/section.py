"""An unbranched piece of a cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

EXCITABLE_AXON = ("initial_segment", "node", "unmyelinated")
AXONAL = (*EXCITABLE_AXON, "internode")


@dataclass
class Section:
    """A 3-D path with diameters, in µm. In a cell's list the soma is first, and parents come before their children."""

    part: str  # soma, basal, apical, axon (before myelination) or one of AXONAL
    points: np.ndarray  # (n, 3)
    diameters: np.ndarray  # (n,)
    parent: int  # its index in the list; -1 for the soma
    nseg: int = 1

    @property
    def arc(self) -> np.ndarray:
        """The path length to each point."""
        return np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1))]

    @property
    def length(self) -> float:
        return float(self.arc[-1])

    def at(self, distances: np.ndarray) -> np.ndarray:
        """The points of the path, (n, 3), at distances along it."""
        arc = self.arc
        return np.stack([np.interp(distances, arc, column) for column in self.points.T], axis=-1)

    def centres(self) -> np.ndarray:
        """The compartments' positions, (nseg, 3)."""
        return self.at((np.arange(self.nseg) + 0.5) * self.length / self.nseg)

    def discretised(self) -> Section:
        """This section, with an odd number of compartments of at most 40 µm."""
        self.nseg = 1 + 2 * int(self.length // 40)
        return self
