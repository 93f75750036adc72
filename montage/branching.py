"""A limit on the number of active electrodes, by branch and bound."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import replace

import numpy as np

from montage.methods import Statement
from montage.problem import SolverError
from montage.region import Empty, Region

CLOSE_ENOUGH = 1e-4


def limit_active(statement: Statement, region: Region, most: int, max_solves: int) -> tuple[np.ndarray, float]:
    """The best currents on at most `most` electrodes, and their relative gap to the lowest bound still open.

    A node has electrodes that are on, off or undecided. Its bound lets the undecided ones share as much current as the
    places that are left could carry. The search takes the lowest bound first, and dives from it to a full choice.
    """
    best, best_cost = None, np.inf
    order, solves = itertools.count(), 0
    open_nodes: list[tuple[float, int, frozenset[int], frozenset[int], np.ndarray | None]]
    open_nodes = [(-np.inf, 0, frozenset(), frozenset(), None)]

    def cutoff() -> float:
        return best_cost - CLOSE_ENOUGH * abs(best_cost) if best is not None else np.inf

    while open_nodes and open_nodes[0][0] < cutoff() and solves < max_solves:
        _, _, on, off, hint = heapq.heappop(open_nodes)
        while True:
            undecided = frozenset(range(region.electrodes)) - on - off
            places = most - len(on)
            node = replace(region, off=off | undecided)
            if places:
                node = replace(region, off=off, shared=tuple(sorted(undecided)), share=places)
            solves += 1
            try:
                hint = currents = statement.solve(replace(node, hint=hint, ceiling=cutoff()))
            except Empty:
                break
            cost = statement.cost(currents)
            if cost >= cutoff():
                break
            if not places or len(undecided) <= places:
                best, best_cost = currents, cost
                break
            # Turning the strongest electrodes on changes nothing until their shared budget binds, so skip those solves.
            for electrode in sorted(undecided, key=lambda i: -abs(currents[i])):
                heapq.heappush(open_nodes, (cost, next(order), on, off | {electrode}, currents))
                on, undecided = on | {electrode}, undecided - {electrode}
                if len(on) == most or np.abs(currents[list(undecided)]).sum() > (most - len(on)) * region.i_safe:
                    break
    if best is None:
        if open_nodes:
            raise SolverError(
                f"No {most} electrodes that would do were found in {solves} solves; allow more of either."
            )
        raise Empty
    bound = min(open_nodes[0][0], best_cost) if open_nodes else best_cost
    return best, (best_cost - bound) / abs(best_cost) if best_cost else 0.0
