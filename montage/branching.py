"""A limit on the number of active electrodes, by branch and bound."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from montage.methods import Statement
from montage.problem import SolverError
from montage.region import Empty, FeasibleRegion

CLOSE_ENOUGH = 1e-4


# Is told the solves so far and the gap (inf until there is a montage), and returns whether to go on.
Watch = Callable[[int, float], bool]


def limit_active(
    statement: Statement,
    region: FeasibleRegion,
    most: int,
    max_solves: int,
    watch: Watch | None = None,
    first: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """The best currents on at most `most` electrodes, and their relative gap to the lowest bound still open.

    With a `watch`, Ctrl-C also ends the search, if there is a montage with a gap to give. `first` is one to beat.
    """
    search = _Search(statement, region, most)
    if first is not None:
        search.best, search.best_cost = first, statement.cost(first)
    try:
        while search.unfinished() and (search.solves < max_solves or (search.diving and first is None)):
            search.step()
            if watch and not watch(search.solves, search.gap()):
                break
    except KeyboardInterrupt:
        if watch is None or not np.isfinite(search.gap()):
            raise
    if search.best is not None:
        return search.best, search.gap()
    if search.unfinished():
        raise SolverError(
            f"No {most} electrodes that would do were found in {search.solves} solves; allow more of either."
        )
    raise Empty


class _Node(NamedTuple):
    bound: float
    order: int
    on: frozenset[int]
    off: frozenset[int]
    hint: np.ndarray | None


class _Search:
    """A node has electrodes that are on, off or undecided.

    Its bound lets the undecided ones share as much current as the places that are left could carry. The search takes
    the lowest bound first, and dives from it to a full choice.
    """

    def __init__(self, statement: Statement, region: FeasibleRegion, most: int) -> None:
        self.statement, self.region, self.most = statement, region, most
        self.best: np.ndarray | None = None
        self.best_cost, self.solves, self.order = np.inf, 0, itertools.count()
        self.waiting = [_Node(-np.inf, next(self.order), frozenset(), frozenset(), None)]
        self.diving: _Node | None = None

    def cutoff(self) -> float:
        return np.inf if self.best is None else self.best_cost - CLOSE_ENOUGH * abs(self.best_cost)

    def bound(self) -> float:
        return min((node.bound for node in (*self.waiting[:1], self.diving) if node), default=np.inf)

    def unfinished(self) -> bool:
        return self.bound() < self.cutoff()

    def gap(self) -> float:
        if self.best is None:
            return np.inf
        return max(0.0, self.best_cost - self.bound()) / abs(self.best_cost) if self.best_cost else 0.0

    def step(self) -> None:
        """Solve one node. It counts as open until then, so that the gap holds if the solve is interrupted."""
        self.diving = self.diving or heapq.heappop(self.waiting)
        self.diving = self._below(self.diving)

    def _below(self, node: _Node) -> _Node | None:
        """Where the dive goes on."""
        region, on, off = self.region, node.on, node.off
        undecided, places = frozenset(range(region.electrodes)) - on - off, self.most - len(on)
        allowed = replace(region, off=off | undecided)
        if places:
            allowed = replace(region, off=off, shared=tuple(sorted(undecided)), share=places)
        self.solves += 1
        try:
            currents = self.statement.solve(replace(allowed, hint=node.hint, ceiling=self.cutoff()))
        except Empty:
            return None
        cost = self.statement.cost(currents)
        if cost >= self.cutoff():
            return None
        if not places or len(undecided) <= places:
            self.best, self.best_cost = currents, cost
            return None
        # Turning the strongest electrodes on changes nothing until their shared budget binds, so skip those solves.
        for electrode in sorted(undecided, key=lambda i: -abs(currents[i])):
            heapq.heappush(self.waiting, _Node(cost, next(self.order), on, off | {electrode}, currents))
            on, undecided = on | {electrode}, undecided - {electrode}
            if len(on) == self.most or np.abs(currents[list(undecided)]).sum() > (self.most - len(on)) * region.i_safe:
                break
        return _Node(cost, next(self.order), on, off, currents)
