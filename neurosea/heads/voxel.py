"""A segmentation that our own solver makes a lead field of."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np

import mrihead
from mrihead import LeadField, Segmentation
from mrihead.segmentation import BONE, CONDUCTIVITIES
from mrihead.solver import is_solved
from neurons.sea import turn_about
from neurosea.caps.on_scalp import cap_on_scalp
from neurosea.files.text import anchored
from neurosea.heads.sampled import SampledHead
from neurosea.notes import held_back
from neurosea.settings import HeadSettings, or_default

BUILT_IN = "mni152"
_DISC_RADIUS, _VOXEL = 6.0, 2.0  # mm


@dataclass(frozen=True, repr=False)
class VoxelHead(SampledHead):
    """`changed` is the file's time stamp, so that a file that was written again is read again."""

    source: str
    changed: int
    voxel: float
    disc_radius: float
    conductivities: tuple[float, ...]

    reads = ("cap", "disc_radius", "conductivities", "voxel", "reach", "seed")
    varies = "by solving"

    @classmethod
    def open(cls, settings: HeadSettings) -> VoxelHead:
        if settings.radii:
            raise ValueError(f"The head {settings.head} fixes its own layers; leave out --radii.")
        source = anchored(settings.head)
        changed = 0 if source == BUILT_IN else Path(source).stat().st_mtime_ns
        radius = or_default(settings.disc_radius, _DISC_RADIUS)
        with held_back() as notes:
            electrodes = cap_on_scalp(settings.cap, settings.reach, _segmentation(source, changed))
        voxel, sigma = or_default(settings.voxel, _VOXEL), or_default(settings.conductivities, CONDUCTIVITIES)
        return cls(settings, electrodes, tuple(notes), None, source, changed, voxel, radius, sigma)

    @property
    def lead(self) -> LeadField:
        self.load(1, False)
        return _held(self)[0]

    def using(self, names: Iterable[str]) -> Self:
        """A cap that is already solved serves whole; otherwise only the electrodes that are needed are solved."""
        return self if is_solved(*self._problem()) else super().using(names)

    def load(self, jobs: int | None = None, progress: bool = True) -> None:
        if not _held(self):
            _held(self).append(mrihead.solve_head(*self._problem(), jobs=jobs, progress=progress))

    def _problem(self) -> tuple[Segmentation, dict[str, np.ndarray], float, float, tuple[float, ...]]:
        """The first arguments of `solve_head`."""
        positions = {name: self.electrodes[name] for name in self.names}
        return _segmentation(self.source, self.changed), positions, self.voxel, self.disc_radius, self.conductivities

    @property
    def frame(self) -> str:
        return self.electrodes.frame

    def with_skull(self, factor: float) -> Self:
        sigma = tuple(value * (factor if label == BONE else 1) for label, value in enumerate(self.conductivities, 1))
        return replace(self, conductivities=sigma)

    def with_cap_shifted(self, axis: int, arc: float) -> Self:
        arms = self.electrodes.positions - self.centre
        turn = turn_about(axis, np.array([arc / np.linalg.norm(arms, axis=1).mean()]))[0]
        return replace(self, electrodes=self.electrodes.moved_to(self.centre + arms @ turn.T))


@lru_cache(maxsize=1)
def _segmentation(source: str, changed: int) -> Segmentation:
    return mrihead.mni152() if source == BUILT_IN else mrihead.read_segmentation(source)


@lru_cache(maxsize=2)
def _held(head: VoxelHead) -> list[LeadField]:
    """A place for a lead field that this process keeps."""
    return []
