"""What every head offers. Nothing outside this package asks which kind it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from neurons import Cell, Sea
from neurosea.caps.electrodes import Electrodes
from neurosea.caps.sizes import Pad, outlines
from neurosea.figure_arrays import sea_arrays
from neurosea.heads.cortex import Cortex
from neurosea.heads.shapes import Ball, Shape
from neurosea.settings import HeadSettings
from neurosea_errors import InputError

if TYPE_CHECKING:
    from nibabel.filebasedimages import FileBasedImage

Arrays = dict[str, np.ndarray]
# From points and their weights to the indices of fewer points, and new weights with which those stand for all.
Thinning = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Images = dict[str, "FileBasedImage"]
_MOST_DOTS = 40_000
_MOST_SEARCHED = 48  # electrodes, around which the scalp's peak is sought
NEAR, CAP, REST = range(3)  # the zones of the cortex: around a target, under the rest of the cap, and elsewhere
NEAR_TARGET = 22.0  # mm
_DENSITIES = (1.0, 0.25, 0.01)  # cells per mm² in each zone
_MOST_IN_ZONE = 4000


class Brain(NamedTuple):
    """Points, (points, 3) in mm, that stand for the whole brain. Their weights are in mm³, or mm² on a surface."""

    points: np.ndarray
    weights: np.ndarray
    dimensions: int


class Region(NamedTuple):
    """Points of the brain, their weights, and the lead field there: (points, 3, electrodes) in V/m per mA."""

    points: np.ndarray
    weights: np.ndarray
    lead_field: np.ndarray
    words: str = ""


class Places(NamedTuple):
    """A sample of the cortex: somata in mm, the area in cm² that each stands for, and its zone."""

    points: np.ndarray
    areas: np.ndarray
    zones: np.ndarray


class Scalp(NamedTuple):
    """Where new electrodes can go: points that lie closely on the skin, the 10-05 sites, and the cap's own places."""

    points: np.ndarray
    sites: Electrodes
    worn: np.ndarray
    disc_radius: float


class OutsideError(InputError):
    """A head has no answer at one of the points that it was given."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def cells_in_zone(zone: int, area: float, density: float) -> int:
    """How many cells sample `area` mm² of a zone."""
    return int(np.ceil(density * min(area * _DENSITIES[zone], _MOST_IN_ZONE)))


@dataclass(frozen=True, repr=False)
class Head(ABC):
    """A head that wears a cap. Get one from `open_head`.

    It is a small description that pickles; each process reads or solves what it needs. A lead field has a column for
    each of `names`, for 1 mA into it, and the columns add up to the true field whenever the currents sum to zero.

    Attributes:
        electrodes: the cap on this head, in its frame.
    """

    _settings: HeadSettings
    electrodes: Electrodes
    _notes: tuple[str, ...]
    _only: tuple[str, ...] | None  # the electrodes that have a column, if not all
    _more_files: tuple[Path, ...] = field(default=(), kw_only=True)  # found in folders that the settings name

    _pads: tuple[tuple[str, Pad], ...] = field(default=(), kw_only=True)  # electrodes that are not the head's discs
    _may_overlap: bool = field(default=False, kw_only=True)

    default_radius: ClassVar[float]  # of a target, in mm
    reads: ClassVar[tuple[str, ...]]  # the settings, of a head, its cells or its sea, that some heads have no use for
    has_images: ClassVar[bool] = False  # whether `images` gives any
    varies: ClassVar[str]  # whether another skull or a shifted cap comes "at once", "by solving" or "never"

    def __repr__(self) -> str:
        return f"<neurosea head {self._settings.head!r} with {len(self.names)} electrodes>"

    @property
    def names(self) -> tuple[str, ...]:
        """The electrodes, in the order of a lead field's columns."""
        return self._only or self.electrodes.names

    @property
    def settings(self) -> HeadSettings:
        return self._settings

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, dropped or ignored in opening it."""
        return self._notes

    @property
    def files(self) -> list[Path]:
        """The files that it was opened from."""
        named = (self._settings.head, self._settings.cap, self._settings.tissues)
        return [Path(name) for name in named if isinstance(name, str) and "." in name and Path(name).is_file()] + list(
            self._more_files
        )

    def index(self, name: str) -> int:
        """The place of an electrode in the cap."""
        return self.electrodes.index(name)

    def position_of(self, name: str) -> np.ndarray:
        """Of an electrode. Under a cap that was placed, the 10-05 sites keep their names too."""
        if name not in self.electrodes and self.electrodes.is_placed and name in self.scalp.sites:
            return self.scalp.sites[name]
        return self.electrodes.positions[self.index(name)]

    def using(self, names: Iterable[str]) -> Self:
        """The same head and cap, with columns for these electrodes alone: the others carry no current."""
        only = tuple(name for name in self.electrodes.names if name in set(names))
        return replace(self, _only=only) if len(only) > 1 else self

    @property
    def pads(self) -> dict[str, Pad]:
        """Those of `names` that have a shape of their own."""
        return {name: pad for name, pad in self._pads if name in self.names}

    def with_pads(self, pads: Mapping[str, Pad], copies: Mapping[str, str] | None = None) -> Self:
        """With these shapes. `copies` are further electrodes, each at the place of the one that it names."""
        names = (*self.electrodes.names, *(copies or ()))
        positions = np.array([self.electrodes[(copies or {}).get(name, name)] for name in names])
        electrodes = replace(self.electrodes, names=names).moved_to(positions)
        every = tuple((dict(self._pads) | dict(pads)).items())
        return replace(self, electrodes=electrodes, _pads=every)

    def apart(self, groups: Iterable[Sequence[str]]) -> Self:
        """With overlap refused within each group of electrodes, and allowed between groups."""
        for names in groups:
            if len(names) > 1:
                replace(self, _only=tuple(names))._check_room()
        return replace(self, _may_overlap=True)

    def _check_room(self) -> None:
        """Raise InputError if two of `names` overlap."""
        return

    @property
    def scalp(self) -> Scalp:
        raise InputError(
            f"{self._settings.head} is already solved, so it takes no new electrodes. Give a segmentation, or choose "
            "among its own with --max-active."
        )

    def wearing(self, cap: str | Electrodes) -> Self:
        """The same head and discs with a named cap, or with electrodes that are in its frame."""
        raise NotImplementedError

    def trying(self, positions: np.ndarray) -> Self:
        """The same, with sites that are only tried, and so may overlap."""
        sites = Electrodes.of([f"site {k}" for k in range(len(positions))], positions, self.frame)
        return replace(self.wearing(sites), _may_overlap=True)

    def with_somata_at(self, radius: float | None) -> Self:
        """With the somata `radius` mm from the centre, if this head has such a shell."""
        return self

    @abstractmethod
    def load(self, jobs: int | None = None, progress: bool = True) -> None:
        """Do now, on `jobs` cores, whatever is slow the first time."""

    @property
    @abstractmethod
    def frame(self) -> str:
        """In words, the frame of every position and direction."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Sentences for a summary."""

    @property
    @abstractmethod
    def centre(self) -> np.ndarray:
        """The point that radial-in points to."""

    @abstractmethod
    def check_points(self, points: np.ndarray) -> None:
        """Raise OutsideError unless the field is known at every point, (points, 3) in mm."""

    @abstractmethod
    def lead_field(self, points: np.typing.ArrayLike) -> np.ndarray:
        """The field at points (..., 3) in mm, as (..., 3, electrodes) in V/m per mA."""

    @abstractmethod
    def potential(self, points: np.typing.ArrayLike) -> np.ndarray:
        """The potential at points (..., 3) in mm, as (..., electrodes) in mV per mA; NaN if the head holds none."""

    @abstractmethod
    def cell_potential(self, points: np.ndarray) -> np.ndarray:
        """Potentials along cells, (cells, points, 3) in mm, as (cells, points, electrodes), each up to a constant."""

    @property
    @abstractmethod
    def brain(self) -> Brain:
        """The whole brain."""

    @abstractmethod
    def brain_field(self, currents: np.ndarray) -> np.ndarray:
        """The field of currents (electrodes,) in mA at the brain's points, (points, 3) in V/m."""

    def scalp_field(self, around: np.ndarray) -> np.ndarray | None:
        """The lead field 2 mm under the skin, at points around the electrodes with these indices into `names`.

        It is None if this head holds no scalp.
        """
        return None

    def scalp_peak(self, currents: np.ndarray) -> float | None:
        """The strongest field there, in V/m."""
        strongest = np.argsort(-np.abs(currents), kind="stable")[:_MOST_SEARCHED]
        lead_field = self.scalp_field(strongest[: max(1, np.count_nonzero(currents))])
        return None if lead_field is None else float(np.linalg.norm(lead_field @ currents, axis=1).max())

    @abstractmethod
    def target_region(self, shape: Shape) -> Region:
        """The points over which a target's mean field is taken."""

    @abstractmethod
    def ball(self, ball: Ball) -> Region:
        """The brain inside a ball."""

    @abstractmethod
    def off_target(
        self, targets: Sequence[Shape], kind: str | None, seed: int | None, thin: Thinning | None = None
    ) -> Region:
        """The region to spare: a "ring" around each target, the whole "brain", or this head's default."""

    @abstractmethod
    def draws_off_target(self) -> bool:
        """Whether the seed has a say in `off_target`."""

    @property
    @abstractmethod
    def cortex(self) -> Cortex:
        """The whole cortex."""

    @abstractmethod
    def cortex_fields(self, points: np.ndarray, places: np.ndarray, montages: np.ndarray | None) -> np.ndarray:
        """The lead field that cells feel, (layers, places, 3, electrodes), at points in some places' columns.

        With montages, (montages, electrodes) in mA, those take the place of the electrodes.
        """

    @property
    def has_warp(self) -> bool:
        """Whether MNI positions reach it by a warp, and so are not its own."""
        return False

    def from_mni(self, points: np.ndarray) -> np.ndarray:
        """MNI positions, (points, 3) in mm, in this head's frame."""
        raise InputError(
            f"MNI coordinates cannot be found in the head {self._settings.head}: its own are in {self.frame}. Give "
            "those, or use mni152 or an m2m folder."
        )

    def at_layers(self, sea: Sea) -> Sea:
        """With each soma moved to its layer's depth, if this head's surfaces show that."""
        return sea

    @abstractmethod
    def nearest_cortex(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points (points, 3): the nearest place for a soma, and the way to the pia there."""

    @abstractmethod
    def under(self, name: str, radius: float) -> Ball:
        """The cortex under an electrode."""

    @abstractmethod
    def check_somata(self, points: np.ndarray) -> None:
        """Raise OutsideError unless a cell can stand at every point."""

    def stand(self, somata: np.ndarray, cells: Sequence[Cell], spin: str, seed: int | tuple[int, ...]) -> Sea:
        """Cells at somata, (cells, 3) in mm, each pointing to the pia."""
        return Sea.place(somata, cells, self.nearest_cortex(somata)[1], spin, seed)

    @abstractmethod
    def under_cap(self, count: int, seed: int) -> Places:
        """At most `count` places that stand for the cortex under the cap."""

    @abstractmethod
    def sample_cortex(self, targets: np.ndarray, density: float, rng: np.random.Generator, even: bool) -> Places:
        """Places that stand for the whole cortex, zone by zone; spread evenly, or at random for a bootstrap."""

    @abstractmethod
    def with_skull(self, factor: float) -> Self:
        """The same head with the skull's conductivity multiplied by `factor`."""

    @abstractmethod
    def with_cap_shifted(self, axis: int, arc: float) -> Self:
        """The same head with the whole cap turned about the axis x (0) or y (1), by `arc` mm of scalp."""

    @abstractmethod
    def picture(
        self, currents: np.ndarray, through: np.ndarray | None = None, channels: Sequence[np.ndarray] | None = None
    ) -> Arrays:
        """What a figure needs to show montages, (montages, electrodes), and their fields around a point.

        With each montage's `channels`, (channels, electrodes), one that has two shows its envelope.
        """

    def images(self, maps: Mapping[str, np.ndarray]) -> Images:
        """Named values at the brain's points as NIfTI or GIFTI, by file name, if this head has a grid or a mesh."""
        return {}

    def cortex_picture(self, recruitment: np.ndarray) -> Arrays:
        """What a figure needs to show shares from 0 to 1, (montages, places), on the cortex."""
        mesh = self.cortex.mesh
        if mesh is None:
            step = 1 + recruitment.shape[1] // _MOST_DOTS
            return {"places": self.cortex.points[::step].astype(np.float32), "recruitment": recruitment[:, ::step]}
        return {
            "vertices": mesh.vertices.astype(np.float32),
            "triangles": mesh.triangles.astype(np.int32),
            "recruitment": mesh.spread(recruitment.round(3)),
            "scalp_electrodes": self.electrodes.positions,
        }

    def sea_picture(self, sea: Sea, fired: np.ndarray, areas: np.ndarray | None) -> Arrays:
        """What a figure needs to show verdicts, (montages, cells), of cells that stand for areas in cm² or for none."""
        return sea_arrays(sea, fired, areas)

    def values_picture(self, sea: Sea, polarisation: np.ndarray) -> Arrays:
        """What a figure needs to show each cell's mV."""
        return {"polarisation": polarisation[None], "places": sea.positions.astype(np.float32), "centre": self.centre}

    def cortex_images(self, maps: Mapping[str, np.ndarray]) -> Images:
        """Named values at the cortex's places as GIFTI, by file name, if it has a mesh."""
        return {}

    def _cap_picture(self, currents: np.ndarray, centre: np.ndarray) -> Arrays:
        positions, padded = self.electrodes.positions - centre, [self.index(name) for name in self.pads]
        arrays = {"electrodes": positions, "electrode_names": np.array(self.electrodes.names)}
        if padded:
            arrays |= {"padded": np.array(padded), "rims": outlines(positions[padded], list(self.pads.values()))}
        return arrays | {"currents": self._over_cap(currents)}

    def _over_cap(self, currents: np.ndarray) -> np.ndarray:
        """Montages with a column for every electrode of the cap."""
        whole = np.zeros((len(currents), len(self.electrodes.names)))
        whole[:, [self.electrodes.names.index(name) for name in self.names]] = currents
        return whole
