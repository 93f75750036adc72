"""The three parts of every head: its anatomy, the layout of its electrodes, and its forward model.

- The `Anatomy` is what the head is made of, and where: its frame, its scalp, its tissues and its way to MNI space.
- The `ElectrodeLayout` says which electrodes lie on it: the cap's named sites, and those that have a column.
- The `Forward` model joins the two with conductivities. It gives the field of each electrode, and it has the points of
  the brain and of the cortex, because in most heads those are the points of its solution.

Each part is a small frozen description that pickles, and each process reads or solves what it needs. `sphere.py`,
`sampled.py` and `voxel.py` have the kinds of each, and nothing outside this package asks which kind it has. Users see
only `Head`, which forwards to these parts. neurosea's own code gets a part from a head with `Anatomy.of(head)`,
`ElectrodeLayout.of(head)` or `Forward.of(head)`, so that the parts add nothing to the public interface.

Positions are in mm in the head's frame, potentials in mV, fields in V/m, and conductivities in S/m.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from neurosea.electrodes.cap import NECK_ADVICE, SYSTEMS, CapName, Electrode, Electrodes, at_sites, is_standard
from neurosea.heads.cortex import Cortex, Extent, Places
from neurosea.notes import held_back, note
from neurosea.outputs import MakingFacts, TissueFacts
from neurosea.settings import HeadSettings
from neurosea_common.errors import InputError
from spherehead import Pad
from spherehead.electrodes import on_sphere

if TYPE_CHECKING:
    from mrihead import LeadField
    from mrihead.warps import Warp
    from neurons import Cell, Sea
    from neurosea.heads.head import Head

# From points and their weights to the indices of fewer points, and new weights with which those stand for all.
Thinning = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
WAY_TO_MNI = "use mni152, an m2m folder with its warps, or a folder that `neurosea head` makes of a segmentation"
NEAR_CORTEX = 6.0  # mm from the cortex within which a soma may stand
_HAS_NORMAL = 12.0  # mm from the cortex within which a point takes its normal
_ON_SCALP = 4.0  # mm from the nearest of the scalp's points, within which the solver settles an electrode itself
_FURTHEST = 25.0  # mm from the scalp, past which a position is taken to be in another frame
_MOST_SEARCHED = 48  # electrodes, around which the scalp's peak is sought


class Brain(NamedTuple):
    """Points, (points, 3) in mm, that stand for the whole brain. Their weights are in mm³, or mm² on a surface."""

    points: np.ndarray
    weights: np.ndarray
    dimensions: int


class BrainPoints(NamedTuple):
    """Points of the brain, their weights, and the lead field there: (points, 3, electrodes) in V/m per mA.

    `words` names the part of the brain that they stand for, where it is one to spare.
    """

    points: np.ndarray
    weights: np.ndarray
    lead_field: np.ndarray
    words: str = ""


class Scalp(NamedTuple):
    """Where new electrodes can go.

    Attributes:
        points: (points, 3) in mm, which lie closely on the skin.
        sites: those of the 10-05 system.
        worn: (electrodes, 3) in mm, where the head's own electrodes lie on the skin.
        disc_radius: of an electrode that has no size of its own, in mm.
    """

    points: np.ndarray
    sites: Electrodes
    worn: np.ndarray
    disc_radius: float


class OutsideError(InputError):
    """A head has no answer at one of the points that it was given. `row` is that point's index."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class Anatomy(ABC):
    """What a head is made of, whichever electrodes lie on it.

    Attributes:
        name: what the user gave for it.
        frame: in words, the frame of every position and direction.
    """

    name: str
    frame: str

    @classmethod
    def of(cls, head: Head) -> Self:
        """Return a head's anatomy, which must be of this kind."""
        anatomy = head._forward.anatomy
        assert isinstance(anatomy, cls)
        return anatomy

    @property
    def is_in_mni(self) -> bool:
        """Whether its own frame is MNI space."""
        return False

    @property
    def has_warp(self) -> bool:
        """Whether MNI positions reach it by a warp, and so are not its own."""
        return False

    @property
    def warp(self) -> Warp | None:
        """The warp from MNI space, if it has one. It is read on first use."""
        return None

    @property
    def has_mni(self) -> bool:
        """Whether MNI positions can be found in it, in either way."""
        return self.has_warp or self.is_in_mni

    def from_mni(self, points: np.ndarray) -> np.ndarray:
        """Return MNI positions, (points, 3), in this head's frame."""
        self._check_is_in_mni()
        return points

    def to_mni(self, points: np.ndarray) -> np.ndarray:
        """Return positions in this head's frame, (points, 3), in MNI space."""
        self._check_is_in_mni()
        return points

    def _check_is_in_mni(self) -> None:
        if not self.is_in_mni:
            raise InputError(
                f"MNI coordinates cannot be found in the head {self.name}: its own are in {self.frame}. Give "
                f"those, or {WAY_TO_MNI}."
            )

    def tissues_at(self, points: np.ndarray) -> np.ndarray | None:
        """Return the tissue at points (..., 3): 0 for air, and 1 to 5 from white matter to skin. None if not known."""
        return None

    @property
    def has_average_cortex(self) -> bool:
        """Whether its cortex is the built-in average of many people's, which has fewer folds than any of theirs."""
        return False

    def skull_hole_near(self, position: np.ndarray) -> np.ndarray | None:
        """Return the nearest place at which the skull is open, if one is close to a position and the head shows it."""
        return None

    @property
    def making(self) -> MakingFacts | None:
        """How the job `head` made it, and how it judged it. None for any other head."""
        return None

    @property
    def scalp_mesh(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The skin's vertices, (vertices, 3), and its triangles, to draw it by. None if this head holds no scalp."""
        return None

    @property
    @abstractmethod
    def scalp_points(self) -> np.ndarray:
        """Points, (points, 3), that lie closely on the skin."""

    @property
    @abstractmethod
    def landmarks(self) -> dict[str, np.ndarray]:
        """The positions of the "nasion", "inion", "lpa" and "rpa" on the scalp."""

    def nearest_scalp(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the scalp's nearest point, and the mm from it within which a position counts as on the scalp."""
        points = self.scalp_points
        return points[np.linalg.norm(points - position, axis=1).argmin()], _ON_SCALP

    @abstractmethod
    def fit_cap(self, cap: CapName, disc_radius: float) -> Electrodes:
        """Return a named cap, a file's or a given one as it lies on this scalp. Notes say how it was put there."""

    def measured_caps(self, layout: ElectrodeLayout) -> list[Electrodes]:
        """Return the caps whose positions were measured on this very head, and are no named system's."""
        return [] if layout.given_cap in (None, *SYSTEMS) else [layout.cap]

    @abstractmethod
    def neck(self) -> Electrode:
        """Return the electrode that stands for a return on the shoulder or the arm, with a note on where it is."""


class _Rotation(NamedTuple):
    """A rotation about a point, as tuples so that a layout can be compared. `matrix` is (3, 3)."""

    matrix: tuple[tuple[float, ...], ...]
    centre: tuple[float, ...]

    def of(self, positions: np.ndarray) -> np.ndarray:
        """Return where it takes positions, (n, 3)."""
        centre = np.array(self.centre)
        return centre + (positions - centre) @ np.array(self.matrix).T


@dataclass(frozen=True)
class ElectrodeLayout:
    """The electrodes on a head. A lead field has a column for each of those in `columns`.

    Attributes:
        cap: the named sites, in the head's frame.
        given_cap: what the user gave for the cap; None if they left it to the default.
        default_cap: that default.
        disc_radius: in mm, of an electrode that has no shape of its own.
        shape: that of the cap's electrodes, if the user gave them all a size.
        chosen: the electrodes that have a column, if they are not simply the cap's.
        may_overlap: whether those may overlap, as the electrodes of two different montages may.
        rotations: those that the cap has had, in order. A site that it lacks gets the same.
    """

    cap: Electrodes
    given_cap: CapName | None
    default_cap: CapName | None
    disc_radius: float
    shape: Pad | None = None
    chosen: tuple[Electrode, ...] | None = None
    may_overlap: bool = False
    rotations: tuple[_Rotation, ...] = ()

    @classmethod
    def of(cls, head: Head) -> ElectrodeLayout:
        """Return a head's layout."""
        return head._forward.layout

    @cached_property
    def columns(self) -> tuple[Electrode, ...]:
        """The electrodes of a lead field's columns. At first there is one at each site of the cap."""
        return self.chosen or tuple(at_sites(self.cap, self.shape))

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column's electrode."""
        return tuple(electrode.name for electrode in self.columns)

    @property
    def unique_names(self) -> list[str]:
        """The names, numbered if two montages share one, for the libraries that tell electrodes apart by name."""
        if len({name.casefold() for name in self.names}) == len(self.names):
            return list(self.names)
        return [f"{k}: {name}" for k, name in enumerate(self.names, 1)]

    @property
    def positions(self) -> np.ndarray:
        """The position of each column's electrode, (electrodes, 3)."""
        return np.array([electrode.position for electrode in self.columns])

    @property
    def shapes(self) -> list[Pad]:
        """The shape of each column's electrode."""
        return [electrode.shape or Pad(2 * self.disc_radius) for electrode in self.columns]

    @property
    def covered(self) -> np.ndarray:
        """The positions whose cortex counts as under the cap: the cap's own, and any electrode's that lies off it."""
        return np.r_[self.cap.positions, self.positions[[not each.is_neck for each in self.columns]]]

    @property
    def uses_cap(self) -> bool:
        """Whether any column's electrode lies at a site of the cap."""
        sites = {(each.name, each.position) for each in at_sites(self.cap)}
        return any((each.name, each.position) in sites for each in self.columns)

    def site(self, name: str, anatomy: Anatomy) -> Electrode:
        """Return the electrode of this name: the cap's, or else one at that site of the 10-05 system."""
        cap = self.cap
        if name not in cap and is_standard(name):
            # A person's own positions are usually those of 10-10.
            system = "10-10" if name in _standard_cap(anatomy, "10-10", self.disc_radius)[0] else "10-05"
            cap, notes = _standard_cap(anatomy, system, self.disc_radius)
            if (self.given_cap or self.default_cap) not in tuple(SYSTEMS):
                note(f"Sites that the cap lacks are taken from the {system} system.")
            for message in notes:
                note(message)
            for rotation in self.rotations:
                cap = cap.moved_to(rotation.of(cap.positions))
        site = Electrode(cap.names[cap.index(name)], tuple(cap[name].tolist()), self.shape)
        for electrode in self.chosen or ():
            if replace(electrode, shape=site.shape) == site:  # it has been given a shape of its own
                return electrode
        return site

    def electrode_at(self, name: str, position: tuple[float, ...], anatomy: Anatomy) -> Electrode:
        """Return an electrode at a position, which is moved to the scalp if it lies a little off it."""
        on_scalp, tolerance = anatomy.nearest_scalp(np.array(position))
        distance = np.linalg.norm(on_scalp - position)
        if not distance <= _FURTHEST:
            raise InputError(
                f"{name}, at {np.round(position, 1).tolist()}, is {distance:.0f} mm from the scalp. Give its position "
                f"in {anatomy.frame}. {NECK_ADVICE}"
            )
        if distance > tolerance:
            note(f"{name} lies {distance:.1f} mm from this head's scalp, and is moved onto it.")
            position = tuple(on_scalp.tolist())
        return Electrode(name, position, self.shape)

    def with_cap(self, cap: Electrodes, given: CapName) -> ElectrodeLayout:
        """Return the layout of another cap, with a column for each of its sites."""
        return replace(self, cap=cap, given_cap=given, chosen=None, rotations=())

    def rotated(self, rotation: np.ndarray, centre: np.ndarray) -> ElectrodeLayout:
        """Return the layout with the cap and every electrode rotated about a point, by a matrix (3, 3)."""
        turn = _Rotation(tuple(map(tuple, rotation.tolist())), tuple(centre.tolist()))
        pairs = zip(self.columns, turn.of(self.positions).tolist(), strict=True)
        columns = tuple(replace(electrode, position=tuple(position)) for electrode, position in pairs)
        cap = self.cap.moved_to(turn.of(self.cap.positions))
        return replace(self, cap=cap, chosen=columns if self.chosen else None, rotations=(*self.rotations, turn))


@lru_cache(maxsize=4)
def _standard_cap(anatomy: Anatomy, system: str, disc_radius: float) -> tuple[Electrodes, list[str]]:
    """Return a named system on a head, and the notes on how it was put there."""
    with held_back() as notes:
        return anatomy.fit_cap(system, disc_radius), notes


@dataclass(frozen=True)
class Forward(ABC):
    """The forward model: the field that each of a layout's electrodes gives in an anatomy.

    A lead field's column is for 1 mA into one electrode. The columns add up to the true field whenever the currents sum
    to zero. The members that `Head` forwards to have their arguments and results described there.
    """

    anatomy: Anatomy
    layout: ElectrodeLayout

    default_radius: ClassVar[float]  # of a target, in mm
    is_closed_form: ClassVar[bool] = False  # then it has no grid, and another skull or electrode costs no solve

    @classmethod
    def of(cls, head: Head) -> Self:
        """Return a head's forward model, which must be of this kind."""
        forward = head._forward
        assert isinstance(forward, cls)
        return forward

    # What it was made of.

    @abstractmethod
    def resolved_settings(self, given: HeadSettings) -> HeadSettings:
        """Return the settings with its defaults filled in, and with None for those that it has no use for."""

    @property
    def tissues(self) -> list[TissueFacts]:
        """The tissues that it has, with their conductivities. A lead field that is solved already names none."""
        return []

    @property
    def grid(self) -> str:
        """In words, the size of the cells on which neurosea solves it; "" if it does not."""
        return ""

    @property
    def solved_by(self) -> str:
        """The other program that solved it, if one did: "simnibs" or "roast"."""
        return ""

    @property
    @abstractmethod
    def skull_conductivity(self) -> float:
        """In S/m. It raises InputError as `check_skull_can_vary` does."""

    @abstractmethod
    def check_skull_can_vary(self) -> None:
        """Raise InputError if the head has no skull, or is solved already for one."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Return sentences on its size, its grid and its frame."""

    # Other models of the same anatomy.

    def with_electrodes(self, electrodes: Iterable[Electrode], may_overlap: bool) -> Self:
        """Return the model with a column for each of these electrodes."""
        forward = replace(self, layout=replace(self.layout, chosen=tuple(electrodes), may_overlap=may_overlap))
        if not may_overlap:
            forward.check_room()
        return forward

    @abstractmethod
    def with_cap(self, cap: CapName) -> Self:
        """Return the model with a column for each site of another cap."""

    @abstractmethod
    def with_cap_shifted(self, axis: int, arc: float) -> Self:
        """Return the model with all electrodes rotated about an axis, by `arc` mm of scalp."""

    @abstractmethod
    def with_skull(self, factor: float) -> Self:
        """Return the model with the skull's conductivity multiplied by a factor."""

    def with_somata_at(self, radius: float | None) -> Self:
        """Return the model with the somata `radius` mm from the centre, if it has such a shell."""
        return self

    # Its electrodes on the scalp.

    @abstractmethod
    def check_room(self) -> None:
        """Raise InputError if two of the electrodes overlap."""

    @abstractmethod
    def overlaps(self) -> list[tuple[int, int]]:
        """Return the pairs of electrodes that overlap, as indices of columns."""

    @property
    @abstractmethod
    def scalp(self) -> Scalp:
        """Where new electrodes can go."""

    def points_of_electrode(self, column: int, flat: np.ndarray) -> np.ndarray:
        """Return where points of an electrode lie, (points, 3). `flat` has them as x + iy mm from its centre."""
        arm = np.array(self.layout.columns[column].position) - self.centre
        radius = float(np.linalg.norm(arm)) or 1.0
        return self.centre + radius * on_sphere(arm / radius, flat, radius)

    # The field.

    @abstractmethod
    def load(self, jobs: int | None, progress: bool) -> None:
        """Do now whatever is slow the first time."""

    @property
    def solution(self) -> LeadField:
        """The lead field at the brain's points, of a head that is not in closed form."""
        raise NotImplementedError

    @abstractmethod
    def check_points(self, points: np.ndarray) -> None:
        """Raise OutsideError unless the field is known at every point."""

    @abstractmethod
    def lead_field(self, points: np.typing.ArrayLike) -> np.ndarray:
        """Return the field at points (..., 3), as (..., 3, electrodes) in V/m per mA."""

    @abstractmethod
    def potential(self, points: np.typing.ArrayLike) -> np.ndarray:
        """Return the potential at points (..., 3), as (..., electrodes) in mV per mA."""

    @abstractmethod
    def cell_potential(self, points: np.ndarray) -> np.ndarray:
        """Return the potentials along cells, (cells, points, 3), as (cells, points, electrodes)."""

    def field_at(self, points: np.ndarray, currents: np.ndarray) -> np.ndarray:
        """Return the field, (points, 3), of currents (electrodes,) in mA at any points of the brain."""
        return self.lead_field(points) @ currents

    @abstractmethod
    def brain_field(self, currents: np.ndarray) -> np.ndarray:
        """Return the field, (points, 3), of currents (electrodes,) in mA at the brain's own points."""

    @abstractmethod
    def cortex_fields(self, points: np.ndarray, places: np.ndarray, montages: np.ndarray | None) -> np.ndarray:
        """Return the lead field that cells feel, (layers, places, 3, electrodes)."""

    def scalp_field(self, around: np.ndarray) -> np.ndarray | None:
        """Return the lead field 2 mm under the skin around some electrodes; None if this head holds no scalp."""
        return None

    def scalp_field_for(self, through: np.ndarray) -> np.ndarray | None:
        """Return `scalp_field` around the electrodes that carry most, given the mA through each, (electrodes,)."""
        through = np.where([each.is_neck for each in self.layout.columns], 0, through)  # the neck's cut is no scalp
        strongest = np.argsort(-through, kind="stable")[:_MOST_SEARCHED]
        return self.scalp_field(strongest[: max(1, np.count_nonzero(through))])

    # The points of the brain.

    @property
    @abstractmethod
    def centre(self) -> np.ndarray:
        """The point, (3,), that radial-in points to."""

    @property
    @abstractmethod
    def brain(self) -> Brain:
        """The points that stand for the whole brain."""

    @property
    @abstractmethod
    def is_grey(self) -> np.ndarray | None:
        """Whether each of the brain's points is grey matter, (points,); None if the head does not say."""

    @property
    def volumes(self) -> np.ndarray:
        """The mm³, or on a surface the mm², that each of the brain's points counts for in a summary."""
        return self.brain.weights

    @abstractmethod
    def target_region(self, shape: Extent) -> BrainPoints:
        """Return the points over which a target's mean field is taken."""

    @abstractmethod
    def ball(self, ball: Extent) -> BrainPoints:
        """Return the brain inside a ball."""

    @abstractmethod
    def off_target(
        self, targets: Sequence[Extent], kind: str | None, seed: int | None, thin: Thinning | None
    ) -> BrainPoints:
        """Return the region to spare."""

    def default_off_target(self, targets: Iterable[Extent]) -> str:
        """Return "ring" or "brain". A head that does not look at the targets need not be solved for it."""
        return "brain"

    def draws_off_target(self) -> bool:
        """Return whether the seed has a say in `off_target`."""
        return False

    # The places of the cortex, and the cells that stand there.

    @property
    @abstractmethod
    def cortex(self) -> Cortex:
        """The whole cortex."""

    @abstractmethod
    def nearest_cortex(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for points (points, 3), the nearest place for a soma and the unit vector toward the pia there."""

    def normals_near(self, points: np.ndarray) -> np.ndarray:
        """Return the outward normal of the cortex nearest to each point, (points, 3); NaN beyond 12 mm.

        On the sphere it is radial at any depth.
        """
        places, normals = self.nearest_cortex(points)
        is_near = np.linalg.norm(places - points, axis=1, keepdims=True) <= _HAS_NORMAL
        return np.where(is_near | self.is_closed_form, normals, np.nan)

    @abstractmethod
    def under(self, position: np.ndarray, radius: float) -> Extent:
        """Return a ball of this radius in the cortex under a position on the scalp."""

    @abstractmethod
    def check_somata(self, points: np.ndarray) -> None:
        """Raise OutsideError unless a cell can stand at every point."""

    def stand(self, somata: np.ndarray, cells: Sequence[Cell], spin: str, seed: int | tuple[int, ...]) -> Sea:
        """Return cells at somata, (cells, 3), each of which points to the pia."""
        from neurons import Sea  # which is slow to import, and which a field does not need

        return Sea.place(somata, cells, self.nearest_cortex(somata)[1], spin, seed)

    def at_layers(self, sea: Sea) -> Sea:
        """Return the sea with each soma at its layer's depth, if this head's surfaces show that."""
        return sea

    @abstractmethod
    def under_cap(self, count: int, seed: int) -> Places:
        """Return at most `count` places that stand for the cortex under the cap."""

    @abstractmethod
    def sample_cortex(self, targets: np.ndarray, density: float, rng: np.random.Generator, even: bool) -> Places:
        """Return places that stand for the whole cortex, most densely near the targets."""
