"""Judges of montages: the drive at the targets, the area that fires, and both at equal drive."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from montage.recruitment import Sheet
from neurosea.cells.whole_cap import WholeCap
from neurosea.figure_arrays import Picture
from neurosea.heads.interface import Head
from neurosea.heads.pictures import cortex_picture, sea_picture
from neurosea.judging import fair_comparison
from neurosea.rows import Row
from neurosea.workers import Outcomes, Workers, joined

HALF = 0.5  # the share of a target's population whose firing is a drive of 1, unless another is asked for


class EqualDrive(NamedTuple):
    """Montages that are scaled to one drive. The arrays are (montages,), with NaN where no factor would do.

    Attributes:
        own: each one's drive as it was given.
        common: the drive that they are scaled to.
        scales: the factor on each.
        areas: the cm² of the whole cortex that each then fires.
    """

    own: np.ndarray
    common: float
    scales: np.ndarray
    areas: np.ndarray


class Judge(ABC):
    """What some montages do. `scales` are factors on their currents, (montages,)."""

    precision: ClassVar[float] = 0.0  # of a drive; a montage that is this near the common drive is not scaled

    @abstractmethod
    def drives(self) -> np.ndarray:
        """Each montage's drive at the target that gets least, where 1 is that target's threshold."""

    @abstractmethod
    def areas(self, scales: np.ndarray) -> np.ndarray:
        """The cm² of the whole cortex that each montage fires."""

    @abstractmethod
    def picture(self, head: Head, scales: np.ndarray) -> Picture:
        """Where that cortex is."""

    def decrease(self, name: str, scales: np.ndarray, montage: int) -> Row:
        """The columns for the decrease in area, in percent, from the first montage to another."""
        areas = self.areas(scales)
        return {f"{name}_percent": 100 * (1 - areas[montage] / areas[0])} if areas[0] else {}

    def at_equal_drive(self, drive: float | None) -> EqualDrive:
        """Every montage scaled to one drive. The rule is `drive`, or if that is None the first montage's own."""
        own = self.drives()
        common = fair_comparison.common_drive(own[0]) if drive is None else drive
        scales = fair_comparison.scales_to(common, own, self.precision)
        return EqualDrive(own, common, np.where(own > 0, scales, np.nan), np.where(own > 0, self.areas(scales), np.nan))


@dataclass(frozen=True)
class TableJudge(Judge):
    """It reads a population's table.

    Attributes:
        montages: (montages, the sheet's columns).
        targets: each one's places of the cortex.
        share: of a target's cells that fire at a drive of 1.
    """

    sheet: Sheet
    montages: np.ndarray
    targets: Sequence[np.ndarray]
    share: float = HALF

    def drives(self) -> np.ndarray:
        targets = [self.sheet[places] for places in self.targets]
        return np.array([min(target.drive(each, self.share) for target in targets) for each in self.montages])

    def areas(self, scales: np.ndarray) -> np.ndarray:
        return np.array([self.sheet.area(each) for each in self.montages * scales[:, None]])

    def picture(self, head: Head, scales: np.ndarray) -> Picture:
        shares = np.array([self.sheet.shares(each).mean(axis=0) for each in self.montages * scales[:, None]])
        drawing, arrays = cortex_picture(head, "recruitment", shares.round(3))
        return Picture(drawing, arrays | {"fired_cm2": shares @ self.sheet.areas})


@dataclass(frozen=True)
class SimulatingJudge(Judge):
    """It simulates a sample of cells over the whole cortex. `montages` are (montages, electrodes) in mA."""

    whole_cap: WholeCap
    montages: np.ndarray
    workers: Workers
    _counted: dict[bytes, Outcomes] = field(default_factory=dict)  # by the scales, so that none is simulated twice

    precision = fair_comparison.DRIVE_PRECISION

    def drives(self) -> np.ndarray:
        model = self.whole_cap.model
        return model.drives(model.target_cells(self.whole_cap.targets), self.montages).min(axis=-1)

    def _count(self, scales: np.ndarray) -> Outcomes:
        if scales.tobytes() not in self._counted:
            tasks = fair_comparison.whole_cap_tasks(self.whole_cap, self.montages * scales[:, None])
            self._counted[scales.tobytes()] = self.workers.run("counting", tasks)
        return self._counted[scales.tobytes()]

    def fired(self, scales: np.ndarray) -> np.ndarray:
        """The verdict on each cell of the sample, (montages, cells)."""
        return joined(self._count(scales), "whole cap")

    def areas(self, scales: np.ndarray) -> np.ndarray:
        return self.fired(scales) @ self.whole_cap.sample().areas

    def picture(self, head: Head, scales: np.ndarray) -> Picture:
        sea, areas, under_cap = self.whole_cap.sample()
        return sea_picture(head, sea[under_cap], self.fired(scales)[:, under_cap], areas[under_cap])

    def decrease(self, name: str, scales: np.ndarray, montage: int) -> Row:
        """With its 95% interval, as the cells are a sample."""
        fired, areas = self.fired(scales), self.whole_cap.sample().areas
        return fair_comparison.decrease(name, fired[0], fired[montage], self.whole_cap.seed, areas)

    def whole_cap_columns(self, scales: np.ndarray, other_heads: Sequence[Head]) -> list[Row]:
        """Each montage's area under the cap and elsewhere, and its drive and area in other heads."""
        tasks = fair_comparison.robustness_tasks(
            self.whole_cap, self.montages * scales[:, None], other_heads, self.workers
        )
        outcomes = self._count(scales) | self.workers.run("other heads", tasks)
        reference = 0 if len(self.montages) > 1 else None
        return fair_comparison.whole_cap_columns(self.whole_cap, outcomes, [reference] * len(self.montages))
