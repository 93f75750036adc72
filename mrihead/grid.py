"""What is kept of a head's network: its scalp, for electrodes, and its brain, for their fields."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mrihead.leadfield import LeadField
from mrihead.neck import on_lowest_cut
from mrihead.network import Network
from mrihead.scalp_chart import STEEPEST, chart_around
from mrihead.segmentation import Segmentation
from mrihead.tissues import GREY, WHITE
from neurosea_errors import InputError

_FURTHEST = 25.0  # mm from an electrode's position to the scalp


class Outline(Protocol):
    """An electrode's own shape, such as a `spherehead.Pad`. Its repr is part of its name in the cache."""

    @property
    def reach(self) -> float:
        """mm from its centre to its furthest point."""

    def inside(self, points: np.ndarray) -> np.ndarray:
        """The mm by which points, as x + iy along the scalp from its centre, lie within its rim."""


class Disc(NamedTuple):
    """An electrode's centre on the scalp, the unknowns that it touches, and each one's share of its current."""

    centre: np.ndarray
    unknowns: np.ndarray
    shares: np.ndarray


def scalp_arrays(network: Network) -> dict[str, np.ndarray]:
    """The arrays of a `Scalp`."""
    voxels = network.fine.scalp_voxels()
    unknowns = network.skin[tuple((voxels // network.factors).T)]
    if not (unknowns >= 0).any():
        raise InputError("No skin that is joined to the head faces the air, so no electrode fits. Check the labels.")
    return {
        "scalp": network.fine.world(voxels[unknowns >= 0]),
        "scalp_unknowns": unknowns[unknowns >= 0],
        "scalp_edge": network.fine.spacing.max(),
    }


class Scalp:
    """The fine voxels of skin that face the air."""

    def __init__(self, arrays: Mapping[str, np.ndarray], frame: str) -> None:
        self.points, self.unknowns, self.edge = arrays["scalp"], arrays["scalp_unknowns"], float(arrays["scalp_edge"])
        self.frame = frame

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    def disc(self, name: str, position: np.ndarray, radius: float) -> Disc:
        distance, nearest = self._tree.query(position)
        if distance > _FURTHEST:
            raise InputError(
                f"Electrode {name!r}, at {position.round(1).tolist()}, is {distance:.0f} mm from the scalp. "
                f"Give the positions in mm, in {self.frame}. For a return on the body, name the electrode Neck."
            )
        # The nearest voxel may be a step to the side, so only the height along the patch's normal is taken from it.
        patch = self.points[self._tree.query_ball_point(self.points[nearest], max(4.0, 3 * self.edge))]
        normal = np.linalg.eigh(np.cov(patch.T, bias=True))[1][:, 0]
        centre = position + normal * ((patch.mean(axis=0) - position) @ normal)
        near = np.union1d(np.array(self._tree.query_ball_point(centre, radius + self.edge), int), [nearest])
        covered = np.clip((radius - np.linalg.norm(self.points[near] - centre, axis=1)) / self.edge + 0.5, 1e-9, 1)
        unknowns, place = np.unique(self.unknowns[near], return_inverse=True)
        return Disc(centre, unknowns, np.bincount(place, covered / covered.sum()))

    def pad(self, name: str, position: np.ndarray, outline: Outline) -> Disc:
        """The outline is laid on the scalp's curve."""
        centre = self.disc(name, position, 1.0).centre
        near, arcs, bearings, dips, tilt = chart_around(self._tree, centre, outline.reach, self.edge)
        covered = np.clip(outline.inside(arcs * bearings) / self.edge + 0.5, 0, 1) * (dips < STEEPEST)
        # A voxel of a sloping surface stands for more of it.
        normals = np.c_[np.sin(2 * dips) * bearings.real, np.sin(2 * dips) * bearings.imag, np.cos(2 * dips)] @ tilt.T
        covered /= np.abs(normals).max(axis=1)
        if not covered.any():
            return self.disc(name, position, outline.reach)
        unknowns, place = np.unique(self.unknowns[near], return_inverse=True)
        return Disc(centre, unknowns, np.bincount(place, covered / covered.sum()))

    def lowest_cut(self) -> Disc:
        on_cut = on_lowest_cut(self.points, self.edge**2)
        unknowns, counts = np.unique(self.unknowns[on_cut], return_counts=True)
        return Disc(self.points[on_cut].mean(axis=0), unknowns, counts / counts.sum())

    def spread(self, count: int) -> np.ndarray:
        """1 mA over all of it, as the current into each of `count` unknowns."""
        return np.bincount(self.unknowns, minlength=count) / len(self.unknowns)


def brain_arrays(network: Network, segmentation: Segmentation) -> dict[str, np.ndarray]:
    """What `lead_field` needs, for the cells that are mostly brain."""
    share, affine, inner = network.share(WHITE, GREY), network.affine, network.inner
    brain = (share >= 0.5) & (inner >= 0)
    if not brain.any():
        raise InputError("No current can reach the brain: air parts it from the skin. Label the tissue between.")
    in_laminate = network.laminate.cells.present
    shares = network.share(GREY)[brain], network.share(WHITE)[brain]
    gradient = network.laminate.gradient(np.flatnonzero(brain[in_laminate]), *shares, affine[:3, :3])
    gradient = gradient[:, inner[in_laminate] >= 0]  # without the specks that no current reaches
    cortex, normals = segmentation.cortex()
    return {
        "unknowns": inner[brain],
        "inner_count": np.array(gradient.shape[1]),
        "gradient_values": gradient.data,
        "gradient_columns": gradient.indices,
        "gradient_starts": gradient.indptr,
        "points": np.argwhere(brain) @ affine[:3, :3].T + affine[:3, 3],
        "weights": abs(np.linalg.det(affine)) * share[brain].astype(float),
        "grey": (shares[0] / share[brain]).astype(np.float32),
        "affine": affine,
        "cortex": cortex,
        "normals": normals,
        "areas": segmentation.surface_areas(normals),
    }


def lead_field(
    brain: Mapping[str, np.ndarray], names: tuple[str, ...], frame: str, centres: np.ndarray, potentials: np.ndarray
) -> LeadField:
    """From the potentials at the inner unknowns, (unknowns, electrodes) in mV per mA."""
    parts = tuple(brain[f"gradient_{part}"] for part in ("values", "columns", "starts"))
    gradient = sparse.csr_matrix(parts, shape=(3 * len(brain["points"]), len(potentials)))
    return LeadField(
        names,
        frame,
        brain["points"],
        brain["weights"],
        (-gradient @ potentials).reshape(-1, 3, len(names)),
        centres,
        potentials[brain["unknowns"]],
        brain["affine"],
        brain["cortex"],
        brain["normals"],
        areas=brain["areas"],
        grey=brain["grey"],
    )
