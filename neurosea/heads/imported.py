"""A lead field that SimNIBS, ROAST or our own solver wrote."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NoReturn, Self

import numpy as np

from mrihead import LeadField, read_lead_field
from mrihead.surfaces import Surfaces, read_surfaces, surface_files
from neurosea.caps.electrodes import Electrodes
from neurosea.files.text import anchored
from neurosea.heads.sampled import SampledHead
from neurosea.notes import flag, held_back
from neurosea.settings import HeadSettings, given
from neurosea_errors import InputError

_FIXED = ("cap", "disc_radius", "size", "radii", "conductivities", "tissues")


@dataclass(frozen=True, repr=False)
class ImportedHead(SampledHead):
    """`changed` is the file's time stamp, so that a file that was written again is read again."""

    path: str
    changed: int
    surface_folder: str | None

    reads = ("surfaces", "seed")
    varies = "never"

    @classmethod
    def open(cls, settings: HeadSettings) -> ImportedHead:
        if fixed := [flag(name) for name in given(settings) if name in _FIXED]:
            raise InputError(f"The head {settings.head} fixes its own layers and electrodes; leave out {fixed[0]}.")
        path, changed = anchored(settings.head), Path(settings.head).stat().st_mtime_ns
        lead, notes = _read(path, changed)
        positions = lead.electrodes
        if positions is None:  # under each column's peak, with the reference's part taken out
            own = lead.fields - lead.fields.mean(axis=2, keepdims=True)
            positions = lead.points[np.linalg.norm(own, axis=1).argmax(axis=0)]
            notes += (f"{settings.head} has no electrode positions, so each is placed where its field peaks.",)
        folder = settings.surfaces and str(Path(settings.surfaces).absolute())
        if folder and lead.surface:
            raise InputError(f"{settings.head} lies on a surface of its own; leave out --surfaces.")
        notes += _surfaces(path, changed, folder)[1] if folder else ()
        electrodes, files = (
            Electrodes.of(lead.names, positions, lead.frame),
            tuple(surface_files(folder).values()) if folder else (),
        )
        return cls(settings, electrodes, notes, None, path, changed, folder, _more_files=files)

    @property
    def surfaces(self) -> Surfaces | None:
        return _surfaces(self.path, self.changed, self.surface_folder)[0] if self.surface_folder else None

    @property
    def lead(self) -> LeadField:
        return _read(self.path, self.changed)[0]

    def using(self, names: object) -> Self:
        return self  # every column is at hand already

    def load(self, jobs: int | None = None, progress: bool = True) -> None:
        _read(self.path, self.changed)

    @property
    def frame(self) -> str:
        return self.electrodes.frame

    def with_pads(self, pads: object, copies: object = None) -> NoReturn:
        raise InputError(
            f"{self._settings.head} is already solved for electrodes of its own. Leave out their sizes, or give a "
            "segmentation."
        )

    def with_skull(self, factor: float) -> NoReturn:
        raise InputError(f"{self._settings.head} is already solved. For another skull, give a segmentation.")

    def with_cap_shifted(self, axis: int, arc: float) -> NoReturn:
        raise InputError(f"{self._settings.head} is already solved. To move its electrodes, give a segmentation.")


@lru_cache(maxsize=1)
def _read(path: str, changed: int) -> tuple[LeadField, tuple[str, ...]]:
    with held_back() as notes:
        lead = read_lead_field(path)
    return lead, tuple(notes)


@lru_cache(maxsize=1)
def _surfaces(path: str, changed: int, folder: str) -> tuple[Surfaces, tuple[str, ...]]:
    with held_back() as notes:
        surfaces = read_surfaces(folder, lambda points: _read(path, changed)[0].covers(points)[1])
    return surfaces, tuple(notes)
