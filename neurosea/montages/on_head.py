"""Putting montages on a head."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from neurosea.caps.sizes import is_tiny, pad_of
from neurosea.caps.systems import is_standard
from neurosea.heads.interface import Head
from neurosea.montages.currents_file import balanced_channels
from neurosea.montages.montage import Montage
from neurosea.notes import note
from neurosea.request import Request
from neurosea.settings import Current
from neurosea_errors import InputError

_SAME_PLACE = 0.01  # mm


def put_on(head: Head, montages: Sequence[Montage], request: Request) -> tuple[Head, list[np.ndarray]]:
    """The head with a column for each electrode that carries current, and each montage's mA, (channels, columns).

    Two electrodes of one montage may not overlap. Those of different montages may.
    """
    if all(electrode.shape for montage in montages for electrode in montage.electrodes):
        request.ignore("size", "disc_radius")
    located = [_located(head, montage) for montage in montages]
    for montage in located:
        if montage.electrodes:
            head.with_electrodes(montage.electrodes)
    if every := dict.fromkeys(electrode for montage in located for electrode in montage.electrodes):
        head = head.with_electrodes(every, may_overlap=True)
    currents = []
    for montage in located:
        channels = np.zeros((len(montage.channels), len(head.columns)))
        channels[:, [head.columns.index(each) for each in montage.electrodes]] = [c.currents for c in montage.channels]
        currents.append(channels)
    return head, currents


def _located(head: Head, montage: Montage) -> Montage:
    """The montage with a position in this head for each electrode, and the head's size for each that has none."""
    is_foreign = montage.frame not in ("", head.frame)
    if is_foreign:
        note(f"The montage was placed in another head, in {montage.frame}. Place the electrodes again for this one.")
    rows = []
    for k, row in enumerate(montage.rows):
        try:
            rows.append(_located_row(head, row, is_foreign))
        except InputError as error:
            raise InputError(f"{montage._places[k]}: {error}") if montage._places else error from None
    located = Montage(balanced_channels(rows, "The montage"), head.frame)
    for electrode in located.electrodes:
        if electrode.shape and is_tiny(electrode.shape):
            note(f"The pad {electrode.shape} is in mm, and so is very small. A sponge of 5 × 7 cm is 50x70.")
    return located


def _located_row(head: Head, row: Current, is_foreign: bool) -> Current:
    """A position that was placed in another head gives way to the site of that name in this one, if there is one."""
    is_known = row.electrode in head.electrodes
    if (
        row.position is None
        or (is_foreign and (is_known or is_standard(row.electrode)))
        or is_known
        and np.linalg.norm(head.electrodes[row.electrode] - row.position) < _SAME_PLACE
    ):
        site = head.site(row.electrode)
    else:
        site = head.electrode_at(row.electrode, tuple(row.position))
    row = replace(row, electrode=site.name, position=site.position)
    if row.size is None and site.shape:
        row = replace(row, size=str(site.shape), angle=row.angle or site.shape.angle)
    if row.angle and row.current and (row.size is None or pad_of(row.size).length is None):
        note(f"{row.electrode} is a disc, so its angle has no effect.")
    return row


def montage_on(head: Head, channels: np.ndarray, frequencies: Sequence[float], positions: bool) -> Montage:
    """The montage of mA (channels, columns) on a head. With frequencies, only electrodes that carry current are listed.

    With `positions`, each row also has its position and its size, and so needs no cap.
    """
    rows, diameter = [], f"{2 * (head.resolved_settings.disc_radius or 0):.9g}"
    for currents, frequency in zip_longest(channels, frequencies):
        for electrode, current in zip(head.columns, currents.tolist(), strict=True):
            row = Current(electrode.name, current, frequency=frequency)
            if positions:
                row = replace(row, position=electrode.position, size=diameter)
            if electrode.shape:
                row = replace(row, size=str(electrode.shape), angle=electrode.shape.angle or None)
            if current or frequency is None or not currents.any():
                rows.append(row)
    return Montage(tuple(rows), head.frame if positions else "")
