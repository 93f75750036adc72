"""One electrode, and a cap: named positions that know their frame."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from neurosea.caps.systems import canonical
from neurosea_errors import InputError
from spherehead import Pad

CapName = str | Mapping[str, np.ndarray]  # a named cap, a file, or the positions themselves
PLACED = "X"  # and a number: the name of an electrode that was placed
NECK = "Neck"
NECK_ADVICE = f"For a return on the shoulder or the arm, name the electrode {NECK} and give it no position."
_ON_BODY = "shoulder|arm|delt|clav|chest|back|body|extrac"


@dataclass(frozen=True)
class Electrode:
    """An electrode of a montage or of a head.

    Attributes:
        position: in mm. In a montage, None stands for the site of this name.
        shape: None stands for the head's own disc.
        is_neck: whether it stands for a return on the body, whose current leaves through the head's lowest cut.
    """

    name: str
    position: tuple[float, ...] | None = None
    shape: Pad | None = None
    is_neck: bool = False


@dataclass(frozen=True)
class Electrodes(Mapping[str, np.ndarray]):
    """Positions in mm by name: `cap["C3"]`.

    Attributes:
        names: in the cap's order.
        frame: in words, the frame of the positions.
        basis: in words, how they came to be in it.
        aliases: pairs of a further name and the electrode that it stands for.
        out_of_reach: the sites of a named cap that `reach` left out.
        is_placed: whether the positions were given in this very frame, and so were neither turned nor fitted.
    """

    names: tuple[str, ...]
    _coordinates: tuple[tuple[float, ...], ...]
    frame: str
    basis: str = ""
    aliases: tuple[tuple[str, str], ...] = ()
    out_of_reach: tuple[str, ...] = ()
    is_placed: bool = False

    @classmethod
    def of(cls, names: Sequence[str], positions: np.typing.ArrayLike, frame: str) -> Electrodes:
        """From names, their positions as (electrodes, 3) in mm, and in words the frame of those."""
        array = np.asarray(positions, dtype=float)
        if len(names) < 2 or array.shape != (len(names), 3) or not np.isfinite(array).all():
            raise InputError(
                f"Got {len(names)} electrodes with positions of shape {array.shape}; give two or more, each with a "
                "finite x, y and z in mm."
            )
        return cls(tuple(names), tuple(map(tuple, array.tolist())), frame)

    @property
    def positions(self) -> np.ndarray:
        """(electrodes, 3) in mm."""
        return np.array(self._coordinates)

    def moved_to(self, positions: np.ndarray) -> Electrodes:
        """The same names at other positions, (electrodes, 3) in mm."""
        return replace(self, _coordinates=tuple(map(tuple, positions.tolist())))

    def index(self, name: str) -> int:
        """The place of an electrode in `names`. Case is ignored, and T3 to T6 stand for T7, T8, P7 and P8."""
        place = self._find(name)
        if place is not None:
            return place
        if canonical(name) in map(canonical, self.out_of_reach):
            advice = "--reach left it out, as too far from Cz. Name the cap with --cap, and give no --reach."
        elif re.fullmatch(rf"{PLACED}\d+", name) and not self.is_placed:
            advice = "If `design --place` named it, give its x_mm, y_mm and z_mm, or its cap.csv as --cap."
        elif re.search(_ON_BODY, name.casefold()):
            advice = NECK_ADVICE
        else:
            folded = {known.casefold(): known for known in self.names}
            advice = f"Did you mean {folded[difflib.get_close_matches(name.casefold(), folded, 1, 0)[0]]!r}?"
        raise InputError(f"Electrode {name!r} is not in the cap ({self.names[0]} … {self.names[-1]}). {advice}")

    def _find(self, name: str) -> int | None:
        pairs = [*zip(self.names, self.names, strict=True), *self.aliases]
        for key in (str.casefold, canonical):
            for spelling, known in pairs:
                if key(spelling) == key(name.strip()):
                    return self.names.index(known)
        return None

    def __getitem__(self, name: str) -> np.ndarray:
        place = self._find(name)
        if place is None:
            raise KeyError(name)
        return np.array(self._coordinates[place])

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def at_sites(cap: Electrodes, shape: Pad | None = None) -> list[Electrode]:
    """An electrode of this shape at each site of a cap."""
    return [Electrode(name, tuple(at), shape) for name, at in zip(cap.names, cap.positions.tolist(), strict=True)]
