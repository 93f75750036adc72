"""A design that can be worn, on a cap whose neighbouring electrodes overlap."""

from dataclasses import replace

import numpy as np

import montage
from neurosea.channels import ChannelCurrents
from neurosea.methods.interface import DesignMethod
from neurosea.notes import note
from neurosea.workers import Workers


def solve_wearable(method: DesignMethod, workers: Workers) -> tuple[DesignMethod, montage.Montage]:
    """A design in which no two electrodes that carry current overlap, and the method on the sites that were left.

    Where two do, the stronger stays and its neighbours leave the cap, and the design is made again.
    """
    heads = method.scenarios.people(method.head).heads if method.scenarios else [method.head]
    pairs = {pair for head in heads for pair in head._overlaps()}
    if not pairs:
        method.load(workers)
        return method, method.solve(None, workers.progress)
    columns, kept = method.head.columns, list(range(len(method.head.columns)))
    neighbours: list[set[int]] = [set() for _ in columns]
    for one, other in pairs:
        neighbours[one].add(other)
        neighbours[other].add(one)
    while True:
        method = replace(method, head=method.head.with_electrodes([columns[k] for k in kept], may_overlap=True))
        method.load(workers)
        try:
            found = method.solve(None, workers.progress)
        except montage.InfeasibleError as error:
            if len(kept) < len(columns):
                error.args = (f"On the {len(kept)} sites whose electrodes do not overlap the strongest ones: {error}",)
            raise
        through = ChannelCurrents(np.atleast_2d(found.currents)).through
        active = [kept[k] for k in np.argsort(-through, kind="stable") if through[k]]
        leaving = _in_the_way(active, neighbours)
        if not leaving:
            break
        kept = [k for k in kept if k not in leaving]
        if len(kept) < 2:
            raise montage.InfeasibleError("No two of this cap's electrodes lie apart. Give a smaller size.")
    if len(kept) < len(columns):
        note(
            f"Electrodes of this size overlap on this cap, so {len(columns) - len(kept)} sites beside the strongest "
            f"were left out. The design is the best on the other {len(kept)}; another choice of sites may be better."
        )
    return method, found


def _in_the_way(active: list[int], neighbours: list[set[int]]) -> set[int]:
    """The neighbours of each active electrode that overlaps a weaker one. `active` is from the strongest."""
    leaving: set[int] = set()
    for electrode in active:
        if electrode not in leaving and neighbours[electrode] & (set(active) - leaving):
            leaving |= neighbours[electrode]
    return leaving
