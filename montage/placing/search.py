"""From first choices among the sites to the best layout that can be found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from montage.exchanges import least_energies
from montage.interference.beat import Beat
from montage.interference.channels import first_channels
from montage.placing.moving import Layout, Setting, move
from montage.problem import SolverError
from montage.region import Empty, FeasibleRegion

_KEPT = 0.5  # of the electrodes beyond the count, at each solve
_TRIED = 4  # layouts that get the first steps
_FIRST_STEPS, _STEPS = 25, 120
_FURTHEST = 80.0  # mm
_MOST_SWAPPED = 12  # electrodes; among more, one swap matters little
_EXCHANGES = 3
SEARCH_STEPS = 2 + _EXCHANGES
_EVEN_SITES = 56  # among which two channels are first chosen
_IDLE = 0.02  # of the largest current


def search(
    setting: Setting, count: int, order: np.ndarray, starts: Sequence[Layout], step: Callable[[], object]
) -> Layout | None:
    """A local optimum of at most `count` electrodes; None if there is no room for a circuit.

    `order` ranks the sites for the first choices, `starts` are tried beside those, and `step` is called now and then.
    If no layout can give what was asked for, this is the one that comes nearest.
    """
    if setting.landscape.beat:
        return _two_channels(setting, setting.landscape.beat, count, starts, step)
    spaced = setting.room.spaced(setting.sites.positions, order)
    chosen = [each for aim in setting.landscape.aims if (each := _first_choice(setting, aim, spaced, count))]
    step()
    if not chosen and not starts:
        return None
    if setting.landscape.cost is not None and not starts and max(each.reach for each in chosen) < setting.asked:
        strongest = setting._replace(landscape=replace(setting.landscape, cost=None, holds_reach=True))
        chosen = [_best_of(strongest, chosen, step)]
        if chosen[0].reach < setting.asked and setting.landscape.holds_reach:
            return chosen[0]
    chosen.sort(key=lambda each: move(setting, each, 0, 0).cost)
    best = _best_of(setting, [*starts, *chosen[: _TRIED - len(starts)]], step)
    for attempt in range(_EXCHANGES):
        trial = move(setting, _exchanged(setting, best, count, attempt), _STEPS // 2, _FURTHEST)
        best = min(best, trial, key=lambda each: each.cost)
        step()
    return best


def _two_channels(
    setting: Setting, beat: Beat, count: int, starts: Sequence[Layout], step: Callable[[], object]
) -> Layout | None:
    """From the best channels among the first sites, which are spread evenly."""
    positions = setting.sites.positions
    even = setting.room.spaced(positions, np.arange(len(positions)))[:_EVEN_SITES]
    if len(even) >= 4:
        limits = replace(setting.limits, i_safe=_most_each(setting))
        starts = [*starts, *(Layout.of(positions[even], each) for each in first_channels(beat.on(even), limits, count))]
    step()
    return _best_of(setting, [_with_reach(setting, each) for each in starts], step) if starts else None


def _with_reach(setting: Setting, layout: Layout) -> Layout:
    """Two channels, with what they give the targets."""
    assert layout.in_second is not None
    spots = setting.sites.at(layout.positions / np.linalg.norm(layout.positions, axis=1, keepdims=True))
    at_sites = layout.currents @ spots.in_channels(layout.in_second).weights
    return layout._replace(reach=float((setting.landscape.reach(at_sites) @ at_sites).min()))


def _most_each(setting: Setting) -> float:
    return min(setting.limits.i_safe, 0.85 * setting.skin.most_current if setting.skin else np.inf)


def _best_of(setting: Setting, starts: Sequence[Layout], step: Callable[[], object]) -> Layout:
    leader = min((move(setting, each, _FIRST_STEPS, _FURTHEST) for each in starts), key=lambda each: each.cost)
    step()
    return move(setting, leader, _STEPS, _FURTHEST)


def _on(setting: Setting, chosen: np.ndarray, count: int) -> FeasibleRegion:
    """The limits on some sites, with no more current in all than `count` of them could carry."""
    limits, region = setting.limits, setting.landscape.region.on(chosen.tolist())
    each = _most_each(setting)
    region = replace(region, i_safe=each, i_sink=each, i_total=min(limits.i_total, count // 2 * each))
    return region if limits.l2 is None else region.within(np.eye(len(chosen)), limits.l2)


def _first_choice(setting: Setting, aim: np.ndarray, spaced: np.ndarray, count: int) -> Layout | None:
    """The least energy with this aim: drop the weakest sites, and then see whether exchanging some does better."""
    chosen, found = spaced, _least_energy(setting, aim, spaced, count)
    whole_reach = found.reach if found else 0
    while found and len(chosen) > count:
        strength = np.abs(found.currents)
        strength[[found.currents.argmax(), found.currents.argmin()]] = np.inf
        chosen = chosen[np.argsort(-strength, kind="stable")[: count + int(_KEPT * (len(chosen) - count))]]
        found = _least_energy(setting, aim, chosen, count)
    if not whole_reach or count > _MOST_SWAPPED or len(spaced) <= count:
        return found
    swapped, i_safe = chosen[:count].tolist(), _on(setting, chosen, count).i_safe
    for _ in range(3 * count):
        others = np.setdiff1d(spaced, staying := swapped[1:])
        energies = least_energies(setting.landscape.gram, aim / whole_reach, staying, others, i_safe)
        swapped = [*staying, others[energies.argmin()]]
    both = filter(None, (found, _least_energy(setting, aim, np.array(swapped), count)))
    return min(both, key=lambda each: (-round(each.reach / whole_reach, 2), each.cost), default=None)


def _least_energy(setting: Setting, aim: np.ndarray, chosen: np.ndarray, count: int) -> Layout | None:
    """On some sites, with the aim lowered as far as the limits demand. Its cost is that energy."""
    region, rows, gram = _on(setting, chosen, count), aim[:, chosen], setting.landscape.gram[np.ix_(chosen, chosen)]
    try:
        alike = region.fixing(rows[1:] - rows[0], np.zeros(len(rows) - 1))
        reach = min(
            setting.asked if setting.landscape.cost else np.inf, 0.97 * rows[0] @ alike.minimise(None, -rows[0])
        )
        currents = region.fixing(rows, np.full(len(rows), reach)).minimise(gram)
    except (Empty, SolverError):
        return None
    return (
        Layout(setting.sites.positions[chosen], currents, currents @ gram @ currents, reach) if reach > 1e-9 else None
    )


def _exchanged(setting: Setting, layout: Layout, count: int, attempt: int) -> Layout:
    """With the idle electrodes, or else a weak one, at the free sites where a little current would help most."""
    sites, landscape, strength = setting.sites, setting.landscape, np.abs(layout.currents)
    weights = sites.at(layout.positions / np.linalg.norm(layout.positions, axis=1, keepdims=True)).weights
    at_sites = layout.currents @ weights
    reach = landscape.reach(at_sites)
    if landscape.at_least:  # only the weakest row is in the way
        reach = reach[[(reach @ at_sites).argmin()]]
    held = np.r_[np.ones((1, len(at_sites))), reach * landscape.holds_reach]
    slopes = -held[1:].sum(axis=0) if landscape.cost is None else landscape.cost(at_sites)[1]
    held = held[: 1 if landscape.cost is None else None]
    prices = slopes - np.linalg.lstsq(weights @ held.T, weights @ slopes)[0] @ held
    kept = strength > _IDLE * strength.max()
    if kept.sum() == count > 2:
        kept[np.argsort(strength)[attempt % (count - 2)]] = False
    positions = np.r_[layout.positions[kept], sites.positions]
    order = np.r_[np.arange(kept.sum()), kept.sum() + np.argsort(-np.abs(prices))]
    chosen = setting.room.spaced(positions, order)[:count]
    currents = np.r_[layout.currents[kept], -np.sign(prices) * _IDLE * strength.max()]
    return Layout(positions[chosen], currents[chosen], np.inf, layout.reach) if len(chosen) > 1 else layout
