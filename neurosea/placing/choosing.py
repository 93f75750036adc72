"""From a head's own cap to electrodes that are placed for a method's targets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

import montage
from montage.placing.moving import Layout, Setting, move
from montage.placing.scalp import Sites
from montage.placing.search import SEARCH_STEPS, search
from montage.sampling import thinned
from montage.solving import FELL_BACK
from neurosea.caps.electrodes import PLACED, Electrode
from neurosea.channels import ChannelCurrents
from neurosea.heads.interface import Head
from neurosea.methods.interface import DesignMethod
from neurosea.notes import held_back, note
from neurosea.placing.free_scalp import FreeScalp, skin_limit
from neurosea.regions import extent_of
from neurosea.settings import Placement
from neurosea.workers import Workers
from neurosea_progress import progress_bar

# The mm around each focus within which sites are dense, how their spacing grows from there, and the most that it may.
_AROUND_TARGETS = (28.0, 0.2, 19.0)
_AROUND_ELECTRODES = (12.0, 0.8, 60.0)
_REFINING_STEPS = 80
_REFINING_MOVE = 8.0  # mm, at most in one step
_MORE_OVERSHOOT = (0.0, 0.04)  # shares of the target that are tried on top of the method's own overshoot
_MOST_OVERSHOOT = 0.15
_NEGLIGIBLE = 0.005  # of the largest current: not worth an electrode
_COARSE_POINTS = 3000  # that stand for the brain or the cortex at first
_FINE_POINTS = 5000  # that do so when refining


class Candidate(NamedTuple):
    """A head with some electrodes, and the method's design on them."""

    head: Head
    design: montage.Montage

    @property
    def through(self) -> np.ndarray:
        """The mA through each electrode, whatever its channel."""
        return ChannelCurrents(np.atleast_2d(self.design.currents)).through

    def without_idle(self) -> Candidate:
        """The same design, on the electrodes that carry current."""
        active = np.flatnonzero(self.through)
        if len(active) < 2:
            return self
        head = self.head.with_electrodes([self.head.columns[k] for k in active], may_overlap=True)
        return Candidate(head, replace(self.design, currents=self.design.currents[..., active]))


class Choice(NamedTuple):
    """The electrodes to report, and those that they were measured against.

    Attributes:
        start, free: the best of the starting cap, and where the search left them. None if they cannot meet the targets.
        method: as it designs on any electrodes.
        left_out: how many of the starting cap's electrodes are barred or too close.
    """

    chosen: Candidate
    start: Candidate | None
    free: Candidate | None
    method: DesignMethod
    scalp: FreeScalp
    left_out: int


def choose_electrodes(method: DesignMethod, placement: Placement, workers: Workers) -> Choice:
    """The best electrodes that are found. Raises InfeasibleError if none can do what was asked for."""
    count = min(placement.count, method.limits.max_active or placement.count)
    head = method.head.with_electrodes(method.head.columns, may_overlap=True)  # those too close are left out below
    head.load(workers.jobs, workers.progress)
    method = replace(method, head=head).for_any_electrodes()
    method = replace(method, limits=replace(method.limits, max_active=None))
    placer = _Placer(method, FreeScalp.of(method.head, placement), workers)
    bar = progress_bar("placing", SEARCH_STEPS + 4, "step", workers.progress)
    with bar, held_back() as notes:
        start, free = placer.best_of_cap(count), None
        bar.update()
        try:
            best = free = placer.placed(count, start, bar.update)
        except (montage.InfeasibleError, montage.SolverError) as error:
            if start is None:
                raise
            best = start
            placer.failures.append(f"The search for positions failed, so the starting cap's sites are kept. {error}")
        bar.update(bar.total - bar.n)
        if start and method.is_better(start.design, best.design):
            best = start
        if placement.snap:
            best = placer.snapped(best, placement.snap, start if placement.snap == method.head.settings.cap else None)
    for message in (*placer.failures, *(each for each in notes if each == FELL_BACK)):
        note(message)
    left_out = len(method.head.columns) - len(placer.usable)
    return Choice(best.without_idle(), start, free, method, placer.scalp, left_out)


@dataclass(frozen=True)
class _Placer:
    """The steps of placing. Positions are in mm from the scalp's centre, and electrodes in the head's frame."""

    method: DesignMethod
    scalp: FreeScalp
    workers: Workers
    failures: list[str] = field(default_factory=list)  # in words, of steps that another could stand in for

    @cached_property
    def targets(self) -> np.ndarray:
        """Their middles, (targets, 3)."""
        return np.array([extent_of(self.method.head, target).centre for target in self.method.targets])

    @cached_property
    def usable(self) -> list[Electrode]:
        """The cap's electrodes, but for those that are barred or too close to one nearer a target."""
        worn = self.scalp.scalp.worn
        order = np.argsort(np.linalg.norm(worn[:, None] - self.targets, axis=2).min(axis=1), kind="stable")
        kept = np.sort(self.scalp.allowed.spaced(worn - self.scalp.centre, order))
        return [self.method.head.columns[k] for k in kept]

    def _on(self, electrodes: Sequence[Electrode]) -> DesignMethod:
        """The method on other electrodes, which are solved now. The gap between them is kept here, not by the head."""
        head = self.method.head.with_electrodes(electrodes, may_overlap=True)
        head.load(self.workers.jobs, self.workers.progress)
        return replace(self.method, head=head)

    def best_of_cap(self, count: int) -> Candidate | None:
        if len(self.usable) > 1:
            method = replace(self._on(self.usable), limits=replace(self.method.limits, max_active=count))
            try:
                with suppress(montage.InfeasibleError):
                    return Candidate(method.head, method.solve())
            except montage.SolverError as error:
                self.failures.append(
                    f"The design on the starting cap failed, so there is none to compare with. {error}"
                )
        return None

    def placed(self, count: int, start: Candidate | None, step: Callable[[], object]) -> Candidate:
        """Over the whole scalp, and then again among denser sites around where that leaves the electrodes."""
        foci, starts = self.scalp.nearest(self.targets), []
        if start and np.count_nonzero(start.through) > 1:
            starts = [Layout.of(start.head.scalp.worn - self.scalp.centre, start.design.currents)]
        setting = self._setting(self.scalp.lattice.around(foci, *_AROUND_TARGETS), coarse=True)
        step()
        order = np.argsort(np.linalg.norm(setting.sites.positions[:, None] - foci, axis=2).min(axis=1), kind="stable")
        found = search(setting, count, order, starts, step)
        if found is None:
            raise self.scalp.no_room()
        setting = self._setting(self.scalp.lattice.around(found.positions, *_AROUND_ELECTRODES), coarse=False)
        step()
        if found.reach < setting.asked and setting.landscape.holds_reach:
            setting = setting._replace(landscape=replace(setting.landscape, cost=None))
        if setting.landscape.cost:
            for more in _MORE_OVERSHOOT:
                with suppress(montage.InfeasibleError):
                    return self._refined(setting._replace(asked=setting.asked + more), found)
        return self._refined(setting._replace(asked=setting.asked + _MOST_OVERSHOOT), found)

    def _refined(self, setting: Setting, found: Layout) -> Candidate:
        """Its electrodes are named from the strongest anode to the strongest cathode."""
        found = move(setting, found, _REFINING_STEPS, _REFINING_MOVE)
        strengths = np.abs(found.currents) / np.abs(found.currents).max()
        order = np.argsort(-strengths, kind="stable")[: max(2, np.count_nonzero(strengths > _NEGLIGIBLE))]
        kept = self.scalp.allowed.spaced(found.positions, order)
        if len(kept) < 2:
            raise self.scalp.no_room()
        kept = kept[np.argsort(-found.currents[kept], kind="stable")]
        positions = (found.positions[kept] + self.scalp.centre).round(4)  # no more digits than a table keeps
        method = self._on(_numbered(PLACED, positions))
        return Candidate(method.head, method.solve(found.as_designed()[..., kept]))

    def _setting(self, sites: np.ndarray, coarse: bool) -> Setting:
        positions, scalp_peak = sites + self.scalp.centre, self.method.limits.scalp_peak
        method = self._on(_numbered("site ", positions))
        thin = partial(thinned, _COARSE_POINTS if coarse else _FINE_POINTS, positions, self.targets)
        skin = skin_limit(method.head, self.scalp.allowed.disc_radius, scalp_peak) if scalp_peak else None
        if method.scenarios:
            method = replace(method, scenarios=replace(method.scenarios, for_search=thin))
        landscape = method.landscape(thin, coarse)
        return Setting(Sites(sites), self.scalp.allowed, landscape, method.current_limits, skin, 1 + method.overshoot)

    def snapped(self, free: Candidate, cap: str, rival: Candidate | None) -> Candidate:
        """Each electrode, from the strongest, at a cap's nearest site that is still free; or else a better rival."""
        head, kept = self.method.head.with_cap(cap), np.zeros(0, int)
        sites, positions = head.scalp.worn - self.scalp.centre, free.head.scalp.worn - self.scalp.centre
        for k in np.argsort(-free.through)[: np.count_nonzero(free.through)]:
            nearest_first = np.argsort(np.linalg.norm(sites - positions[k], axis=1))
            kept = self.scalp.allowed.spaced(sites, np.r_[kept, nearest_first])[: len(kept) + 1]
        if len(kept) < 2:
            raise self.scalp.no_room()
        method = self._on([head.columns[k] for k in kept])
        try:
            found = Candidate(method.head, method.solve())
        except montage.InfeasibleError as error:
            if rival is None:
                error.args = (f"On the nearest sites of {cap} (--snap): {error}",)
                raise
            return rival
        return rival if rival and method.is_better(rival.design, found.design) else found


def _numbered(prefix: str, positions: np.ndarray) -> list[Electrode]:
    return [Electrode(f"{prefix}{k}", tuple(at)) for k, at in enumerate(positions.tolist(), 1)]
