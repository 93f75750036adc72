"""Montages that a user gives, on a head."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurosea.caps.sizes import Pad, is_tiny, pad_of
from neurosea.files.tables import is_number
from neurosea.heads.interface import Arrays, Head
from neurosea.jobs.provenance import note_other_head
from neurosea.montages.currents_file import balanced_channels, currents_in
from neurosea.notes import note
from neurosea.results import Results
from neurosea.settings import Current, File
from neurosea_errors import InputError

Currents = File | Mapping[str, float] | Sequence[Current] | Results


class Given(NamedTuple):
    """A montage: (channels, electrodes) in mA, and each channel's Hz. With no frequencies it is one channel."""

    channels: np.ndarray
    frequencies: tuple[float, ...] = ()

    @property
    def currents(self) -> np.ndarray:
        """All channels together."""
        return self.channels.sum(axis=0)


def montages_on(head: Head, montages: Sequence[Currents]) -> tuple[Head, list[Given]]:
    """The head with the electrodes that carry current, in their shapes, and the currents on those."""
    for currents in montages:
        note_other_head(head, currents)
    listed = [[row for row in _rows(head, currents) if row.current] for currents in montages]
    shapes = [_shapes(head, rows) for rows in listed]
    # An electrode that has different shapes in different montages is several columns.
    columns: dict[tuple[str, Pad | None], str] = {}
    for name, pad in (item for own in shapes for item in own.items()):
        taken = sum(name == other for other, _ in columns)
        columns.setdefault((name, pad), f"{name} ({taken + 1})" if taken else name)
    if pads := {column: pad for (_, pad), column in columns.items() if pad}:
        shaped = head.with_pads(pads, {column: name for (name, _), column in columns.items() if column != name})
        head = shaped.apart([[columns[item] for item in own.items()] for own in shapes])
    head = head.using(columns.values())
    return head, [
        _given(head, rows, {name: columns[name, pad] for name, pad in own.items()})
        for rows, own in zip(listed, shapes, strict=True)
    ]


def _given(head: Head, rows: list[Current], columns: dict[str, str]) -> Given:
    frequencies = sorted({row.frequency for row in rows if row.frequency is not None})
    channels = np.zeros((max(1, len(frequencies)), len(head.names)))
    for row in rows:
        channel = 0 if row.frequency is None else frequencies.index(row.frequency)
        channels[channel, head.names.index(columns[row.electrode])] = row.current
    return Given(channels, tuple(frequencies))


def listed_rows(currents: Currents) -> list[Current] | None:
    """Whatever is no file."""
    if isinstance(currents, Results):
        return [
            Current(name, current, size=row.get("size_mm"), frequency=row.get("frequency_Hz"))
            for (name, current), row in zip(currents.currents.items(), currents.tables["currents"], strict=True)
        ]
    if isinstance(currents, Mapping):
        return [Current(name, float(current)) for name, current in currents.items()]
    if isinstance(currents, str) and "=" in currents and not Path(currents).is_file():
        pairs = [part.replace("\u2212", "-").partition("=") for part in re.split(r"\s*,\s*", currents.strip())]
        if not all(name and is_number(number) for name, _, number in pairs):
            raise InputError(f"The currents {currents!r} are no file, and not of the form C3=2,Fp2=-2 in mA.")
        return [Current(name, float(number)) for name, _, number in pairs]
    if isinstance(currents, str | os.PathLike):
        return None
    if not all(isinstance(row, Current) for row in currents):
        raise InputError("The currents are a list of something else than `Current`s. Give those, a dict or a file.")
    return list(currents)


def _rows(head: Head, currents: Currents) -> list[Current]:
    def known_as(name: str) -> str:
        return head.electrodes.names[head.index(name)]

    rows = listed_rows(currents)
    if rows is None:
        assert isinstance(currents, str | os.PathLike)
        return currents_in(currents, known_as)
    return balanced_channels([replace(row, electrode=known_as(row.electrode)) for row in rows], "The montage")


def _shapes(head: Head, rows: list[Current]) -> dict[str, Pad | None]:
    shapes: dict[str, Pad | None] = {}
    for row in rows:
        size = head.settings.size if row.size is None else row.size
        pad = None if size is None else pad_of(size, row.angle)
        if row.angle and not (pad and pad.length):
            note(f"{row.electrode} is a disc, so its angle has no effect.")
        if pad and is_tiny(pad):
            note(f"The pad {pad} is in mm, and so is very small. A sponge of 5 × 7 cm is 50x70.")
        if shapes.setdefault(row.electrode, pad) != pad:
            raise InputError(f"{row.electrode} has another size or angle in each channel. Give it the same in all.")
    if head.settings.size and rows and all(row.size is not None for row in rows):
        note("--size has no effect: every electrode has a size of its own.")
    return shapes


def picture(head: Head, montages: Sequence[Given], through: np.ndarray | None = None) -> Arrays:
    """The head's picture, with the frequencies and the electrodes of each montage's later channels."""
    arrays = head.picture(np.array([each.currents for each in montages]), through, [each.channels for each in montages])
    if any(len(each.channels) > 1 for each in montages):
        later = [np.array(head.names)[np.flatnonzero(each.channels[1:].any(axis=0))] for each in montages]
        arrays["later_channels"] = np.array([np.isin(head.electrodes.names, names) for names in later])
        arrays["later_Hz"] = np.array([", ".join(f"{hz:g}" for hz in each.frequencies[1:]) for each in montages])
    return arrays
