"""From a head's own cap to one that is placed for a request."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import montage
from montage.placing.moving import Layout, Setting, move
from montage.placing.scalp import Sites
from montage.placing.search import SEARCH_STEPS, search
from montage.sampling import systematic_sample
from neurosea.caps.electrodes import PLACED, Electrodes
from neurosea.heads.interface import Head
from neurosea.methods.interface import Request
from neurosea.notes import held_back
from neurosea.placing.free_scalp import FreeScalp, skin_limit
from neurosea.placing.methods import Family, family_of
from neurosea.regions import shape_of
from neurosea.settings import Placement
from neurosea.workers import Workers, bar_interval

# The mm around each focus within which sites are dense, how their spacing grows from there, and the most that it may.
_AROUND_TARGETS, _AROUND_ELECTRODES = (28.0, 0.2, 19.0), (12.0, 0.8, 60.0)
_REFINING_STEPS, _REFINING_MOVE = 80, 8.0  # mm
# Shares by which the search overshoots the target, so that the exact design, and simulation, can still meet it.
_ROOM, _ROOM_FOR_CELLS, _MORE_ROOM, _MOST_ROOM = 0.005, 0.04, (0.0, 0.04), 0.15
_NEGLIGIBLE = 0.005  # of the largest current: not worth an electrode
_SAMPLED = (3000, 5000)  # points that stand for the brain or the cortex: at first, and when refining


class Worn(NamedTuple):
    """A cap on the head, and the method's design on it."""

    head: Head
    design: montage.Montage

    @property
    def through(self) -> np.ndarray:
        """The mA through each electrode, whatever its channel."""
        return np.abs(np.atleast_2d(self.design.currents)).sum(axis=0)


class Choice(NamedTuple):
    """The cap to report, and those that it was measured against. One that cannot do what was asked for is None."""

    chosen: Worn
    start: Worn | None
    free: Worn | None
    family: Family
    scalp: FreeScalp
    left_out: int  # of the starting cap's electrodes


def choose_cap(head: Head, request: Request, placement: Placement, workers: Workers) -> Choice:
    """Raises InfeasibleError if no cap that was found can do what was asked for."""
    scalp, count = FreeScalp.of(head, placement), min(placement.count, request.limits.max_active or placement.count)
    own_limits, unlimited = (replace(request.limits, max_active=most) for most in (count, None))
    family, among_many = (family_of(replace(request, limits=limits)) for limits in (unlimited, own_limits))
    shown = {"disable": not workers.progress, "mininterval": bar_interval()}
    with tqdm(desc="placing", total=SEARCH_STEPS + 4, unit="step", **shown) as bar, held_back():
        middles = np.array([shape_of(head, target).centre for target in request.targets])
        placer = _Placer(head, scalp, middles, workers)
        start = placer.best_of_cap(among_many)
        bar.update()
        try:
            free: Worn | None = placer.placed(family, count, start, bar.update)
        except (montage.InfeasibleError, montage.SolverError):
            if start is None:
                raise
            free = None
        bar.update(bar.total - bar.n)
        if start and (free is None or family.is_better(start.design, free.design)):
            best = start
        else:
            assert free
            best = free
        if placement.snap:
            best = placer.snapped(family, best, placement.snap, start if placement.snap == head.settings.cap else None)
        return Choice(
            placer.without_idle(best), start, free, family, scalp, len(head.electrodes) - len(placer.usable())
        )


class _Placer(NamedTuple):
    head: Head
    scalp: FreeScalp
    targets: np.ndarray
    workers: Workers

    def worn(self, family: Family, electrodes: Electrodes, start: np.ndarray | None = None) -> Worn:
        head = self.head.wearing(electrodes)
        head.load(self.workers.jobs, self.workers.progress)
        return Worn(head, family.draft(head, start))

    def _some_of(self, head: Head, kept: np.ndarray) -> Electrodes:
        return Electrodes.of([head.electrodes.names[k] for k in kept], head.electrodes.positions[kept], head.frame)

    def usable(self) -> np.ndarray:
        """The head's own electrodes, but for those that are barred or too close to one nearer a target."""
        worn = self.scalp.scalp.worn
        order = np.argsort(np.linalg.norm(worn[:, None] - self.targets, axis=2).min(axis=1), kind="stable")
        return np.sort(self.scalp.room.spaced(worn - self.scalp.centre, order))

    def best_of_cap(self, family: Family) -> Worn | None:
        kept = self.usable()
        try:
            return self.worn(family, self._some_of(self.head, kept)) if len(kept) > 1 else None
        except (montage.InfeasibleError, montage.SolverError):
            return None

    def placed(self, family: Family, count: int, start: Worn | None, step: Callable[[], object]) -> Worn:
        """Over the whole scalp, and then again among denser sites around where that leaves the electrodes."""
        foci, starts = self.scalp.nearest(self.targets), []
        if start and np.count_nonzero(start.through) > 1:
            starts = [Layout.of(start.head.scalp.worn - self.scalp.centre, start.design.currents)]
        setting = self._setting(family, self.scalp.lattice.around(foci, *_AROUND_TARGETS), coarse=True)
        step()
        order = np.argsort(np.linalg.norm(setting.sites.positions[:, None] - foci, axis=2).min(axis=1), kind="stable")
        found = search(setting, count, order, starts, step)
        if found is None:
            raise self.scalp.no_room()
        setting = self._setting(family, self.scalp.lattice.around(found.positions, *_AROUND_ELECTRODES), coarse=False)
        step()
        if found.reach < setting.asked and setting.landscape.holds_reach:
            setting = setting._replace(landscape=replace(setting.landscape, cost=None))
        for more in _MORE_ROOM if setting.landscape.cost else ():
            with suppress(montage.InfeasibleError):
                return self._refined(family, setting._replace(asked=setting.asked + more), found)
        return self._refined(family, setting._replace(asked=setting.asked + _MOST_ROOM), found)

    def _refined(self, family: Family, setting: Setting, found: Layout) -> Worn:
        found = move(setting, found, _REFINING_STEPS, _REFINING_MOVE)
        strengths = np.abs(found.currents) / np.abs(found.currents).max()
        order = np.argsort(-strengths, kind="stable")[: max(2, np.count_nonzero(strengths > _NEGLIGIBLE))]
        kept = self.scalp.room.spaced(found.positions, order)
        if len(kept) < 2:
            raise self.scalp.no_room()
        kept = kept[np.argsort(-found.currents[kept], kind="stable")]
        # From the strongest anode to the strongest cathode, with no more digits than cap.csv keeps.
        names, positions = [f"{PLACED}{k + 1}" for k in range(len(kept))], found.positions[kept] + self.scalp.centre
        electrodes = Electrodes.of(names, positions.round(4), self.head.frame)
        return self.worn(family, electrodes, found.as_designed()[..., kept])

    def _setting(self, family: Family, sites: np.ndarray, coarse: bool) -> Setting:
        head, limits = self.head.trying(sites + self.scalp.centre), family.request.limits
        head.load(self.workers.jobs, self.workers.progress)
        landscape = family.landscape(
            head, partial(_thinned, _SAMPLED[not coarse], head.electrodes.positions, self.targets), coarse
        )
        skin = skin_limit(head, self.scalp.room.disc_radius, limits.scalp_peak) if limits.scalp_peak else None
        asked = 1 + (_ROOM_FOR_CELLS if family.request.simulates else _ROOM)
        return Setting(Sites(sites), self.scalp.room, landscape, family.request.plain_limits(), skin, asked)

    def snapped(self, family: Family, worn: Worn, cap: str, rival: Worn | None) -> Worn:
        """Each electrode, from the strongest, at the nearest site of a cap that is still free."""
        head, room = self.head.wearing(cap), self.scalp.room
        sites, kept = head.scalp.worn - self.scalp.centre, np.zeros(0, int)
        positions = worn.head.scalp.worn - self.scalp.centre
        for k in np.argsort(-worn.through)[: np.count_nonzero(worn.through)]:
            nearest_first = np.argsort(np.linalg.norm(sites - positions[k], axis=1))
            kept = room.spaced(sites, np.r_[kept, nearest_first])[: len(kept) + 1]
        if len(kept) < 2:
            raise self.scalp.no_room()
        try:
            found = self.worn(family, self._some_of(head, kept))
        except montage.InfeasibleError as error:
            if rival is None:
                error.args = (f"On the nearest sites of {cap} (--snap): {error}",)
                raise
            return rival
        return rival if rival and family.is_better(rival.design, found.design) else found

    def without_idle(self, worn: Worn) -> Worn:
        active = np.flatnonzero(worn.through)
        if not 2 <= len(active) < len(worn.head.names):
            return worn
        head = self.head.wearing(self._some_of(worn.head, active))
        return Worn(head, replace(worn.design, currents=worn.design.currents[..., active]))


def _thinned(
    count: int, sites: np.ndarray, targets: np.ndarray, points: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Most of the points near a target or under many sites, and a thin share of the rest."""
    points, sites = points.astype(np.float32), sites.astype(np.float32)
    squares = np.sum(points**2, axis=1)[:, None] + np.sum(sites**2, axis=1) - 2 * points @ sites.T
    from_target = np.linalg.norm(points[:, None] - targets, axis=2).min(axis=1)
    importance = weights * np.sum(1 / (squares + 100) ** 2, axis=1) * (1 + (30 / (5 + from_target)) ** 2)
    chances = np.minimum(1, count * importance / importance.sum())
    chances = np.minimum(1, chances * count / chances.sum())
    kept = systematic_sample(chances)
    return kept, weights[kept] / chances[kept]
