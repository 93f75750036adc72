"""A limit on the field's magnitude at every one of many points."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from neurosea_errors import InputError

_SLACK = 1e-7
_MOST_WATCHED = 64  # points, past which those well under the limit are let go
_ADDED = 12  # points at a time


class Peak:
    """|E| must stay within `field` V/m at each point of a lead field, (points, 3, electrodes) in V/m per mA.

    Few points ever come near the limit, so a solver is given only those that have been seen to pass it.
    """

    def __init__(self, lead_field: ArrayLike, field: float) -> None:
        if not 0 < field < np.inf:
            raise InputError(f"The limit on the peak field is {field} V/m; give a finite one above 0.")
        self.rows = np.asarray(lead_field, dtype=float) / field
        self.watched: list[int] = []

    def on(self, kept: list[int]) -> Peak:
        """The same limit, for only some of the electrodes."""
        return Peak(self.rows[:, :, kept], 1.0)

    @cached_property
    def of_pairs(self) -> np.ndarray:
        """(electrodes, electrodes): the peak for 1 mA from one to the other, as a share of the limit."""
        rows = self.rows.astype(np.float32)
        return np.array([np.linalg.norm(rows - rows[..., [k]], axis=1).max(axis=0) for k in range(rows.shape[2])])

    def shares(self, currents: np.ndarray) -> np.ndarray:
        """Each point's field, as a share of the limit."""
        return np.linalg.norm((self.rows.reshape(-1, len(currents)) @ currents).reshape(-1, 3), axis=1)

    def watch(self, currents: np.ndarray) -> bool:
        """Start to watch the points at which these currents pass the limit furthest. Says whether there are any."""
        shares = self.shares(currents)
        over = np.setdiff1d(np.flatnonzero(shares > 1 + _SLACK), self.watched)
        if not len(over):
            return False
        # Neighbours are nearly the same, so each run of points gives only its worst.
        self.watched += [int(run[shares[run].argmax()]) for run in np.array_split(over, _ADDED) if len(run)]
        return True

    def forget(self, currents: np.ndarray) -> None:
        """Keep the watched points few, between one solve and the next."""
        if len(self.watched) > _MOST_WATCHED:
            order = np.argsort(-self.shares(currents)[self.watched])
            self.watched = [self.watched[k] for k in order[: _MOST_WATCHED // 2]]
