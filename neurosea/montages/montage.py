"""A montage: electrodes, and the currents through them."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurosea.caps.electrodes import Electrode
from neurosea.caps.sizes import pad_of
from neurosea.files.numbers import is_number, last_digit
from neurosea.files.writing import write_table
from neurosea.montages.balance import balanced_channels, phasors
from neurosea.montages.currents_file import as_table, read_rows
from neurosea.notes import note
from neurosea.settings import Current, File
from neurosea_errors import InputError


class Channel(NamedTuple):
    """The currents of one source: mA through each of the montage's electrodes, and the Hz of a sine, or None.

    Where they have phases, the currents are complex.
    """

    frequency: float | None
    currents: np.ndarray


@dataclass(frozen=True)
class Montage:
    """Electrodes and their currents. It needs no cap, and every job takes it on any head.

    Make one with `Montage.of`, or take a design's `results.montage`.

    Attributes:
        rows: a `Current` for each electrode of each channel, as in a currents file.
        frame: in words, the frame of the positions that the rows have; "" if it is not stated.
    """

    rows: tuple[Current, ...]
    frame: str = ""
    _places: tuple[str, ...] = field(default=(), compare=False, repr=False)  # each row's file and line, for messages

    @classmethod
    def of(cls, currents: Montage | File | Mapping[str, float] | Sequence[Current]) -> Montage:
        """The montage of a file, of text such as "C3=2,Fp2=-2", of mA by electrode, or of a list of `Current`s."""
        if isinstance(currents, Montage):
            return currents
        if isinstance(currents, str) and "=" in currents and not os.path.isfile(currents):
            return cls(_typed_rows(currents))
        elif isinstance(currents, str | os.PathLike):
            return cls(*read_rows(currents))
        elif isinstance(currents, Mapping):
            rows = [Current(name, float(current)) for name, current in currents.items()]
        else:
            rows = list(currents)
        if not all(isinstance(row, Current) for row in rows):
            raise InputError("The currents are a list of something else than `Current`s. Give those, a dict or a file.")
        return cls(balanced_channels(rows, "The montage"))

    @cached_property
    def electrodes(self) -> tuple[Electrode, ...]:
        """Those that carry current. Each has a `name`, a `position` in mm and a `shape`.

        A position of None is the site of that name, and a shape of None is the head's own disc.
        """
        found: dict[tuple[str, float], Electrode] = {}
        for row in self.rows:
            if row.current and found.setdefault((row.electrode, row.inner or 0), _electrode(row)) != _electrode(row):
                raise InputError(
                    f"{row.electrode} has another size or angle in each channel, or another position. Give it the "
                    "same in all."
                )
        return tuple(found.values())

    @property
    def frequencies(self) -> tuple[float, ...]:
        """The channels' Hz, from the lowest. There are none for a pulse or a current that states no frequency."""
        return tuple(sorted({row.frequency for row in self.rows if row.current and row.frequency is not None}))

    @property
    def channels(self) -> tuple[Channel, ...]:
        """One for each frequency, or a single one if there is none."""
        channels = []
        for frequency in self.frequencies or (None,):
            own = [row for row in self.rows if row.current and row.frequency == frequency]
            currents = np.zeros(len(self.electrodes), phasors(own).dtype)
            currents[[self.electrodes.index(_electrode(row)) for row in own]] = phasors(own)
            channels.append(Channel(frequency, currents))
        return tuple(channels)

    def write(self, path: File) -> None:
        """Save it as a currents file, which `Montage.of` and the commands read."""
        write_table(Path(path), as_table(self.rows, self.frame))


def _electrode(row: Current) -> Electrode:
    shape = None if row.size is None else pad_of(row.size, row.angle, row.inner)
    return Electrode(row.electrode, None if row.position is None else tuple(row.position), shape)


def _typed_rows(text: str) -> tuple[Current, ...]:
    pairs = [part.replace("\u2212", "-").partition("=") for part in re.split(r"\s*,\s*", text.strip())]
    if not all(name and is_number(number) for name, _, number in pairs):
        raise InputError(f"The currents {text!r} are no file, and not of the form C3=2,Fp2=-2 in mA.")
    rows = [Current(name, float(number)) for name, _, number in pairs]
    return balanced_channels(rows, "The montage", np.array([last_digit(number) for _, _, number in pairs]))


def read_currents(path: File) -> dict[str, float]:
    """Currents in mA by electrode, from a table electrode,current_mA or from SimNIBS's file in amperes."""
    rows = read_rows(path)[0]
    if any(row.frequency is not None or row.phase or row.inner for row in rows):
        raise InputError(f"{path} has frequencies, phases or rings, which a dict cannot hold. Read it with Montage.of.")
    if any(row != replace(row, size=None, position=None) for row in rows):
        note(f"{path} has sizes or positions, which a dict leaves out. To keep them, read it with Montage.of.")
    return {row.electrode: row.current for row in rows}
