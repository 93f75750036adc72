"""The field in the scalp of a voxel head."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from mrihead.network import Network
from mrihead.tissues import AIR, SKIN, WHITE

DEPTH = 2.0  # mm under the skin's surface; on the surface itself the field at a disc's rim has no bound


class Skin(NamedTuple):
    """Points about DEPTH under the skin's surface, and what gives the field there.

    Attributes:
        gradient: from the potentials to the gradient at the points, three rows for each.
        potentials: for each electrode, (unknowns,) in mV per mA.
    """

    points: np.ndarray
    gradient: sparse.csr_matrix
    potentials: list[np.ndarray]

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], potentials: list[np.ndarray]) -> Skin:
        parts = tuple(arrays[f"skin_{part}"] for part in ("values", "columns", "starts"))
        shape = (3 * len(arrays["skin_points"]), len(potentials[0]))
        return cls(arrays["skin_points"], sparse.csr_matrix(parts, shape=shape), potentials)

    def lead_field(self, chosen: np.ndarray) -> np.ndarray:
        """At some of the points, (chosen, 3, electrodes) in V/m per mA."""
        rows = (3 * chosen[:, None] + np.arange(3)).ravel()
        return (-self.gradient[rows] @ np.transpose(self.potentials)).reshape(len(chosen), 3, len(self.potentials))


def skin_arrays(network: Network, surface: np.ndarray) -> dict[str, np.ndarray]:
    """What `Skin.of` needs, and the unknowns whose potentials it takes. `surface` is the skin that faces the air."""
    affine = network.affine
    edge = np.linalg.norm(affine[:3, :3], axis=0).max()
    solid = network.share(*range(WHITE, AIR)) >= 0.5
    outer = ~ndimage.binary_erosion(solid, iterations=int(DEPTH / edge) + 3)
    skin = outer & (network.share(SKIN) >= min(0.5, 1 / edge)) & (network.skin >= 0)
    points = np.argwhere(skin) @ affine[:3, :3].T + affine[:3, 3]
    depths = KDTree(surface, balanced_tree=False).query(points, distance_upper_bound=DEPTH + edge)[0]
    chosen = np.flatnonzero(np.abs(depths + network.fine.spacing.max() / 2 - DEPTH) <= edge / 2)
    gradient = _gradient_matrix(np.where(skin, network.skin, -1), np.argwhere(skin)[chosen], affine)
    gradient.eliminate_zeros()
    unknowns, columns = np.unique(gradient.indices, return_inverse=True)
    return {
        "skin_points": points[chosen].astype(np.float32),
        "skin_unknowns": unknowns,
        "skin_values": gradient.data,
        "skin_columns": columns.astype(np.int32),
        "skin_starts": gradient.indptr,
    }


def _gradient_matrix(unknowns: np.ndarray, cells: np.ndarray, affine: np.ndarray) -> sparse.csr_matrix:
    """The matrix from the unknowns to the gradient at some cells, (cells, 3) indices: three rows for each.

    A difference is one-sided where a neighbour's unknown is -1.
    """
    own, rows, blocks = unknowns[tuple(cells.T)], np.arange(len(cells)), []
    for step in np.eye(3, dtype=int):
        sides = [unknowns[tuple((cells + sign * step).T)] for sign in (1, -1)]
        ahead, behind = (np.where(side >= 0, side, own) for side in sides)
        weight = 1 / np.maximum((ahead != own).astype(int) + (behind != own), 1)
        entries = (np.r_[weight, -weight], (np.r_[rows, rows], np.r_[ahead, behind]))
        blocks.append(sparse.csr_matrix(entries, shape=(len(cells), max(unknowns.max() + 1, 1))))
    turn = np.linalg.inv(affine[:3, :3]).T
    x, y, z = (sparse.kron(block, turn[:, [axis]], "csr") for axis, block in enumerate(blocks))
    return (x + y + z).astype(np.float32)
