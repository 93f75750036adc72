"""From a segmentation and electrode positions to a lead field."""

from __future__ import annotations

import hashlib
import shutil
import sys
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pyamg
from filelock import FileLock
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from mrihead import cache
from mrihead.leadfield import LeadField
from mrihead.network import Network, build_network, voxels_per_cell
from mrihead.reading import read_lead_field
from mrihead.segmentation import Segmentation
from mrihead.tissues import CONDUCTIVITIES, GREY, SKIN, WHITE, conductivities_by_label

_FURTHEST = 25.0  # mm from an electrode's position to the scalp
_RESIDUAL = 1e-6
Conductivities = Sequence[float] | Mapping[int, float]


def solve_head(
    segmentation: Segmentation,
    electrodes: Mapping[str, ArrayLike],
    voxel: float = 2.0,
    disc_radius: float = 6.0,
    conductivities: Conductivities = CONDUCTIVITIES,
    jobs: int | None = None,
    progress: bool = True,
) -> LeadField:
    """The lead field of discs on the scalp, at the grid's cells that are mostly brain.

    The result is cached under `NEUROSEA_CACHE`, and an interrupted solve goes on from its last electrode.

    Args:
        electrodes: positions in mm by name. Each moves to the nearest point of the scalp; the first is the reference.
        voxel: the grid's spacing in mm. The segmentation should be at least twice as fine.
        conductivities: S/m of white matter, grey matter, CSF, bone and skin; or by label. By default those of the
            segmentation's `tissues`.
        jobs: processes; all cores by default.
    """
    names, positions = tuple(electrodes), np.array(list(electrodes.values()), dtype=float)
    sigma = _by_label(segmentation, conductivities)
    if len(names) < 2 or positions.shape != (len(names), 3) or not np.isfinite(positions).all():
        raise ValueError(
            f"Got electrode positions of shape {positions.shape}; give two or more, each finite (x, y, z)."
        )
    if not (0.25 <= voxel <= 10 and 0 < disc_radius <= 50):
        raise ValueError(f"The voxel is {voxel} mm and the disc radius {disc_radius} mm; use 0.25 to 10, and 0 to 50.")
    path = _cache_path(segmentation, electrodes, voxel, disc_radius, sigma)
    work = path.with_suffix(".work")
    with FileLock(path.with_suffix(".lock")):
        try:
            return read_lead_field(path)
        except ValueError:
            pass  # missing or damaged
        network = build_network(segmentation, voxel, sigma)
        centres, discs = _discs(network, names, positions, disc_radius)
        share, affine, inner = network.share(WHITE, GREY), network.affine, network.inner
        grey = network.share(GREY) / np.maximum(share, 0.5)
        brain = (share >= 0.5) & (inner >= 0)
        if not brain.any():
            raise ValueError("No current can reach the brain: air parts it from the skin. Label the tissue between.")
        work.mkdir(exist_ok=True)
        sparse.save_npz(work / "matrix.npz", network.matrix, compressed=False)
        del network
        _solve_all(work, discs, jobs, progress)

        gradient, unknowns = _gradient(inner, brain, affine), inner[brain]
        fields = np.zeros((len(unknowns), 3, len(names)), np.float32)
        potentials = np.zeros((len(unknowns), len(names)), np.float32)
        for k in range(1, len(names)):
            solution = cache.load(work / f"{k}.npz")["potential"]
            fields[..., k], potentials[:, k] = (
                -(gradient @ solution[: gradient.shape[1]]).reshape(3, -1).T,
                solution[unknowns] - solution[unknowns].mean(),
            )
        points, volume = np.argwhere(brain) @ affine[:3, :3].T + affine[:3, 3], abs(np.linalg.det(affine))
        weights = volume * share[brain].astype(float)
        cortex, normals = segmentation.cortex()
        result = LeadField(
            names,
            segmentation.frame,
            points,
            weights,
            fields,
            centres,
            potentials,
            affine,
            cortex,
            normals,
            areas=segmentation.surface_areas(normals),
            grey=grey[brain].astype(np.float32),
        )
        result.save(path)
        shutil.rmtree(work)
        return result


def is_solved(
    segmentation: Segmentation,
    electrodes: Mapping[str, ArrayLike],
    voxel: float,
    disc_radius: float,
    conductivities: Conductivities,
) -> bool:
    """Whether `solve_head` would find its result in the cache."""
    return _cache_path(segmentation, electrodes, voxel, disc_radius, _by_label(segmentation, conductivities)).is_file()


def _by_label(head: Segmentation, given: Conductivities) -> dict[int, float]:
    return conductivities_by_label(head.tissues, {} if given is CONDUCTIVITIES else given)


def _cache_path(
    head: Segmentation, electrodes: Mapping[str, ArrayLike], voxel: float, radius: float, sigma: dict[int, float]
) -> Path:
    numbers = np.concatenate(
        [*electrodes.values(), voxels_per_cell(head, voxel), [radius], head.affine.ravel()], dtype=float
    )
    words = repr((cache.METHOD, tuple(electrodes), head.labels.shape, head.frame, sigma, head.tissues))
    key = hashlib.sha256(words.encode() + numbers.tobytes() + head.labels.tobytes())
    return cache.cache_folder() / f"{key.hexdigest()[:24]}.h5"


def _discs(network: Network, names: tuple[str, ...], positions: np.ndarray, radius: float) -> tuple[np.ndarray, Any]:
    """Each disc's centre, and a sparse (electrodes, unknowns) matrix of the current that it feeds in for 1 mA."""
    fine = network.fine
    voxels = np.argwhere((fine.kinds == SKIN) & ndimage.binary_dilation(fine.labels == 0))
    unknowns = network.skin[tuple((voxels // network.factors).T)]
    scalp, unknowns = fine.world(voxels[unknowns >= 0]), unknowns[unknowns >= 0]
    if not len(scalp):
        raise ValueError("No skin that is joined to the head faces the air, so no electrode fits. Check the labels.")
    tree, edge = KDTree(scalp), fine.spacing.max()
    centres, discs = [], sparse.lil_matrix((len(names), network.matrix.shape[0]))
    for k, (name, position) in enumerate(zip(names, positions, strict=True)):
        distance, nearest = tree.query(position)
        if distance > _FURTHEST:
            raise ValueError(
                f"Electrode {name!r}, at {position.round(1).tolist()}, is {distance:.0f} mm from the scalp. "
                f"Give the positions in mm, in {fine.frame}."
            )
        # The nearest voxel may be a step to the side, so only the height along the patch's normal is taken from it.
        patch = scalp[tree.query_ball_point(scalp[nearest], max(4.0, 3 * edge))]
        normal = np.linalg.eigh(np.cov(patch.T, bias=True))[1][:, 0]
        centres.append(position + normal * ((patch.mean(axis=0) - position) @ normal))
        near = np.union1d(np.array(tree.query_ball_point(centres[-1], radius + edge), int), [nearest])
        covered = np.clip((radius - np.linalg.norm(scalp[near] - centres[-1], axis=1)) / edge + 0.5, 1e-9, 1)
        columns, place = np.unique(unknowns[near], return_inverse=True)
        discs[k, columns] = np.bincount(place, covered / covered.sum())
    return np.array(centres), discs.tocsr()


def _solve_all(work: Path, discs: Any, jobs: int | None, progress: bool) -> None:
    todo = [k for k in range(1, discs.shape[0]) if not cache.load(work / f"{k}.npz")]
    tasks = (joblib.delayed(_solve)(work, k, discs[k] - discs[0]) for k in todo)
    finished = joblib.Parallel(jobs or -1, "loky", return_as="generator_unordered")(tasks)
    total, interval = discs.shape[0] - 1, 0.2 if sys.stderr.isatty() else 10
    bar = tqdm(finished, "electrodes", total, initial=total - len(todo), disable=not progress, mininterval=interval)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped")  # joblib renews a worker that grows, and loses nothing
        list(bar)
    _multigrid.cache_clear()


@lru_cache(maxsize=1)
def _multigrid(work: Path) -> Any:
    return pyamg.ruge_stuben_solver(sparse.load_npz(work / "matrix.npz"))


def _solve(work: Path, k: int, source: Any) -> None:
    with threadpool_limits(1):
        volts, failed = _multigrid(work).solve(
            source.toarray()[0], tol=_RESIDUAL, maxiter=400, accel="cg", return_info=True
        )
    if failed or not np.isfinite(volts).all():
        raise RuntimeError(
            f"The solve for electrode {k + 1} did not converge. Check the segmentation and conductivities."
        )
    cache.save(work / f"{k}.npz", potential=1e3 * volts)


def _gradient(inner: np.ndarray, brain: np.ndarray, affine: np.ndarray) -> Any:
    """The matrix that takes the inner unknowns to the gradient at the brain's cells, one component after the other.

    The field jumps at the brain's surface, so a difference reaches out of the brain only if it has no other way.
    """
    cells = np.argwhere(brain)
    own, rows, blocks = inner[brain], np.arange(len(cells)), []
    for step in np.eye(3, dtype=int):
        sides = [tuple((cells + sign * step).T) for sign in (1, -1)]
        enclosed = ~(brain[sides[0]] | brain[sides[1]])
        ahead, behind = (np.where((brain[side] | enclosed) & (inner[side] >= 0), inner[side], own) for side in sides)
        weight = 1 / np.maximum((ahead != own).astype(int) + (behind != own), 1)
        entries = (np.r_[weight, -weight], (np.r_[rows, rows], np.r_[ahead, behind]))
        blocks.append(sparse.csr_matrix(entries, shape=(len(cells), inner.max() + 1)))
    turn = np.linalg.inv(affine[:3, :3]).T
    return sparse.vstack([row[0] * blocks[0] + row[1] * blocks[1] + row[2] * blocks[2] for row in turn]).tocsr()
