"""MRI heads, as the commands name them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neurosea.checks import suggestion
from neurosea.files.caps import SYSTEMS, load_cap, read_electrodes
from neurosea.files.text import anchored

if TYPE_CHECKING:
    from mrihead import LeadField

_DISC_RADIUS = 6.0
_MOST_DRAWN = 60_000


@dataclass(frozen=True)
class MriHead:
    """The description of an MRI head: "mni152", a segmentation or a lead field. What is None takes its default."""

    source: str
    cap: str | None = None
    voxel: float | None = None
    reach: float | None = None
    disc_radius: float | None = None
    conductivities: tuple[float, ...] | None = None

    @classmethod
    def of(cls, options: Any) -> MriHead:
        source, cap = anchored(options.head), options.cap and anchored(options.cap)
        head = cls(source, cap, options.voxel, options.reach, options.disc_radius, options.conductivities)
        if options.radii or (not head.has_voxels and head != cls(source)):
            raise ValueError(
                f"The head {options.head} fixes its own layers{' and electrodes' * (not head.has_voxels)}; "
                "leave out the flags that set them."
            )
        return head

    @property
    def has_voxels(self) -> bool:
        return self.source == "mni152" or self.source.lower().endswith((".nii", ".nii.gz"))

    def load(self, jobs: int | None = 1, progress: bool = False) -> LeadField:
        """The lead field: read, taken from the cache, or solved."""
        if self.source != "mni152" and not Path(self.source).is_file():
            raise ValueError(
                f"The head {self.source!r} is no file and no known name. "
                f"{suggestion(self.source, ['sphere', 'mni152'])}"
            )
        stamps = tuple(
            Path(name).stat().st_mtime_ns for name in (self.source, self.cap) if name and Path(name).is_file()
        )
        held = _held(self, stamps)
        if not held:
            held.append(self._build(jobs, progress))
        return held[0]

    def _build(self, jobs: int | None, progress: bool) -> LeadField:
        import mrihead

        if not self.has_voxels:
            return mrihead.read_lead_field(self.source)
        cap, radius = self.cap or "10-05", _DISC_RADIUS if self.disc_radius is None else self.disc_radius
        if cap in SYSTEMS:
            electrodes = mrihead.standard_electrodes(cap, 80.0 if self.reach is None else self.reach)
        elif cap in ("grid21", "ring36"):
            layout = load_cap(cap, radius, 92.0)[0]
            electrodes = dict(zip(layout.names, 92.0 * layout.axes, strict=True))
        else:
            names, positions = read_electrodes(cap)
            gaps = np.linalg.norm(positions[:, None] - positions, axis=2) + np.diag(np.full(len(names), np.inf))
            i, j = np.unravel_index(gaps.argmin(), gaps.shape)
            if gaps[i, j] < 2 * radius:
                raise ValueError(
                    f"{cap}: the discs of {names[i]!r} and {names[j]!r} overlap, {gaps[i, j]:.1f} mm apart. "
                    f"Remove one, or use a disc radius under {gaps[i, j] / 2:.1f} mm."
                )
            electrodes = dict(zip(names, positions, strict=True))
        segmentation = mrihead.mni152() if self.source == "mni152" else mrihead.read_segmentation(self.source)
        given: dict[str, Any] = {k: v for k in ("voxel", "conductivities") if (v := getattr(self, k)) is not None}
        return mrihead.solve_head(segmentation, electrodes, disc_radius=radius, jobs=jobs, progress=progress, **given)


@lru_cache(maxsize=1)
def _held(head: MriHead, stamps: tuple[int, ...]) -> list[LeadField]:
    """A place for the one lead field that a process keeps."""
    return []


def off_target_points(
    lead: LeadField, targets: list[np.ndarray], near: float, share: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Every point within `near` mm of a target's middle and a seeded share of the rest, but no target point.

    Returns their indices, and which of them are far.
    """
    far = np.all(
        [np.linalg.norm(lead.points - lead.points[chosen].mean(axis=0), axis=1) > near for chosen in targets], axis=0
    )
    kept = ~far | (np.random.default_rng(seed).random(len(far)) < share)
    kept[np.concatenate(targets)] = False
    return np.flatnonzero(kept), far[kept]


def brain_arrays(
    lead: LeadField, currents: np.ndarray, values: np.ndarray, name: str, through: np.ndarray, limit: float
) -> dict[str, Any]:
    """What a figure needs to show values, (montages, points), in slices through a point or on the surface."""
    slab = 0.0 if lead.surface else float(np.cbrt(np.median(lead.weights)) * (1 if lead.affine is not None else 1.5))
    nearest = lead.points[np.linalg.norm(lead.points - through, axis=1).argmin()]
    shown = np.flatnonzero((np.abs(lead.points - nearest) <= 2 * slab).any(axis=1) | lead.surface)
    shown = shown[:: 1 + len(shown) // _MOST_DRAWN] if lead.surface else shown
    electrodes = lead.electrodes
    if electrodes is None:  # under each column's peak, with the reference's part taken out
        peaks = np.linalg.norm(lead.fields - lead.fields.mean(axis=2, keepdims=True), axis=1).argmax(axis=0)
        electrodes = lead.points[peaks]
    return {
        "brain": lead.points[shown].astype(np.float32),
        "brain_values": values[:, shown].astype(np.float32),
        "brain_name": name,
        "brain_limit": limit,
        "slab": slab,
        "currents": currents,
        "electrodes": electrodes - lead.centre,
        "electrode_names": np.array(lead.names),
    }


def describe_head(lead: LeadField) -> str:
    size = f"{len(lead.points):,} brain points and {len(lead.names)} electrodes"
    return f"The head has {size}. Coordinates are in {lead.frame}."
