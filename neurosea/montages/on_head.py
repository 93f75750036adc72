"""Putting montages on a head."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from neurosea.caps.electrodes import NECK, Electrode
from neurosea.caps.sizes import is_tiny, pad_of
from neurosea.caps.systems import canonical, is_standard
from neurosea.channels import ChannelCurrents
from neurosea.heads.interface import Head
from neurosea.montages.balance import balanced_channels
from neurosea.montages.montage import Montage
from neurosea.notes import note
from neurosea.request import Request
from neurosea.settings import Current
from neurosea_errors import InputError

_SAME_PLACE = 0.01  # mm


def put_on(head: Head, montages: Sequence[Montage], request: Request) -> tuple[Head, list[ChannelCurrents]]:
    """The head with a column for each electrode that carries current, and each montage's currents on those.

    Two electrodes of one montage may not overlap. Those of different montages may.
    """
    located = [_located(head, montage) for montage in montages]
    placed = [electrode for electrodes in located for electrode in electrodes]
    given = [electrode for montage in montages for electrode in montage.electrodes]
    if all(row.shape or own.is_neck for own, row in zip(placed, given, strict=True)):
        request.ignore("size", "disc_radius")
    for electrodes in filter(None, located):
        head.with_electrodes(dict.fromkeys(electrodes))  # refuses an overlap
    if placed:
        head = head.with_electrodes(dict.fromkeys(placed), may_overlap=True)
    currents = []
    for montage, electrodes in zip(montages, located, strict=True):
        by_channel = np.array([channel.currents for channel in montage.channels])
        on_head = np.zeros((len(by_channel), len(head.columns)), np.result_type(by_channel, float))
        for electrode, through in zip(electrodes, by_channel.T, strict=True):
            on_head[:, head.columns.index(electrode)] += through
        currents.append(ChannelCurrents(on_head, montage.frequencies))
    return head, currents


def _located(head: Head, montage: Montage) -> list[Electrode]:
    """The montage's electrodes, each with a position in this head, and with the head's size if it has none."""
    is_foreign = montage.frame not in ("", head.frame)
    if is_foreign:
        note(f"The montage was placed in another head, in {montage.frame}. Place the electrodes again for this one.")
    located: dict[tuple[str, float], Electrode] = {}
    named = []
    for k, row in enumerate(montage.rows):
        try:
            electrode = _located_row(head, row, is_foreign)
        except InputError as error:
            raise InputError(f"{montage._places[k]}: {error}") if montage._places else error from None
        named.append(replace(row, electrode=electrode.name))
        if row.current:
            located[row.electrode, row.inner or 0] = electrode
    balanced_channels(named, "The montage")  # refuses two names for one site, such as T3 and T7
    for electrode in located.values():
        if electrode.shape and is_tiny(electrode.shape):
            note(f"The pad {electrode.shape} is in mm, and so is very small. A sponge of 5 × 7 cm is 50x70.")
    return list(located.values())


def _located_row(head: Head, row: Current, is_foreign: bool) -> Electrode:
    """A position that was placed in another head gives way to the site of that name in this one, if there is one."""
    is_known = row.electrode in head.electrodes
    if row.position is None and not is_known and canonical(row.electrode) == canonical(NECK):
        if row.size is not None:
            note(f"{NECK} is the head's whole lowest cut, so its size has no effect.")
        return head._neck()
    is_at_site = (
        is_known
        and row.position is not None
        and np.linalg.norm(head.electrodes[row.electrode] - row.position) < _SAME_PLACE
    )
    if row.position is None or is_at_site or (is_foreign and (is_known or is_standard(row.electrode))):
        site = head.site(row.electrode)
    else:
        site = head.electrode_at(row.electrode, tuple(row.position))
    if row.size is not None:
        site = replace(site, shape=pad_of(row.size, row.angle, row.inner))
    elif site.shape and row.angle:
        site = replace(site, shape=replace(site.shape, angle=row.angle))
    if row.angle and row.current and (site.shape is None or site.shape.length is None):
        note(f"{row.electrode} is a disc, so its angle has no effect.")
    return site


def montage_on(head: Head, channels: ChannelCurrents, positions: bool) -> Montage:
    """The montage of a design's currents on a head. With frequencies, only electrodes that carry current are listed.

    With `positions`, each row also has its position and its size, and so needs no cap.
    """
    rows, diameter = [], f"{2 * (head.resolved_settings.disc_radius or 0):.9g}"
    for currents, frequency in zip_longest(channels.currents, channels.frequencies):
        for electrode, current in zip(head.columns, currents.tolist(), strict=True):
            row = Current(electrode.name, current, frequency=frequency)
            if positions:
                row = replace(row, position=electrode.position, size=diameter)
            if electrode.shape:
                row = replace(row, size=str(electrode.shape), angle=electrode.shape.angle or None)
            if current or frequency is None or not currents.any():
                rows.append(row)
    return Montage(tuple(rows), head.frame if positions else "")
