"""Named positions that know their frame."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def canonical(name: str) -> str:
    """Case is ignored, and T3 to T6 stand for T7, T8, P7 and P8."""
    key = name.strip().casefold()
    return _OLD_NAMES.get(key, key)


@dataclass(frozen=True)
class Electrodes(Mapping[str, np.ndarray]):
    """Positions in mm by name: `cap["C3"]`.

    Attributes:
        names: in the cap's order.
        frame: in words, the frame of the positions.
    """

    names: tuple[str, ...]
    _coordinates: tuple[tuple[float, ...], ...]
    frame: str

    @classmethod
    def of(cls, names: Sequence[str], positions: np.typing.ArrayLike, frame: str) -> Electrodes:
        array = np.asarray(positions, dtype=float)
        if len(names) < 2 or array.shape != (len(names), 3) or not np.isfinite(array).all():
            raise ValueError(
                f"Got {len(names)} electrodes with positions of shape {array.shape}; give two or more, each with a "
                "finite x, y and z in mm."
            )
        return cls(tuple(names), tuple(map(tuple, array.tolist())), frame)

    @property
    def positions(self) -> np.ndarray:
        """(electrodes, 3) in mm."""
        return np.array(self._coordinates)

    def moved_to(self, positions: np.ndarray) -> Electrodes:
        return replace(self, _coordinates=tuple(map(tuple, positions.tolist())))

    def index(self, name: str) -> int:
        """The place of an electrode in `names`. Case is ignored, and T3 to T6 stand for T7, T8, P7 and P8."""
        folded = [known.casefold() for known in self.names]
        if name.strip().casefold() in folded:
            return folded.index(name.strip().casefold())
        for place, known in enumerate(self.names):
            if canonical(known) == canonical(name):
                return place
        nearest = self.names[folded.index(difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0)[0])]
        raise ValueError(
            f"Electrode {name!r} is not in the cap ({self.names[0]} … {self.names[-1]}). Did you mean {nearest!r}?"
        )

    def __getitem__(self, name: str) -> np.ndarray:
        try:
            return np.array(self._coordinates[self.index(name)])
        except ValueError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)
