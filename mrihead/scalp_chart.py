"""A flat chart of the scalp around an electrode, on which its outline is laid."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

STEEPEST = np.pi / 3  # the dip past which the scalp has turned away from an electrode
_FITTED = 12.0  # mm around an electrode, at least, over which the voxels' steps are smoothed
_POWERS = [(i, j) for i in range(5) for j in range(5 - i)]


class Chart(NamedTuple):
    """Voxels of the scalp around a centre. Its x and y are those of the vertex, tilted to that place.

    Attributes:
        near: their indices.
        arcs, bearings: the mm along the scalp to each, and its direction as x + iy of length 1.
        dips: the angle by which the straight line to each dips under the plane that touches the centre.
        tilt: (3, 3), whose columns are x, y and the outward normal.
    """

    near: np.ndarray
    arcs: np.ndarray
    bearings: np.ndarray
    dips: np.ndarray
    tilt: np.ndarray


def chart_around(scalp: KDTree, centre: np.ndarray, reach: float, edge: float) -> Chart:
    """For an electrode that reaches `reach` mm from its centre, on voxels of `edge` mm."""
    patch = scalp.data[scalp.query_ball_point(centre, max(reach / 2, 8.0, 3 * edge))]
    normal = np.linalg.eigh(np.cov(patch.T, bias=True))[1][:, 0]
    normal *= np.sign(normal @ (centre - scalp.data[:: 1 + scalp.n // 5000].mean(axis=0)))
    tilt = Rotation.align_vectors([normal], [[0, 0, 1]])[0].as_matrix()
    near = np.array(scalp.query_ball_point(centre, reach + 2 * edge), int)
    x, y, height = ((scalp.data[near] - centre) @ tilt).T
    # On a curve, the chord to a point dips by half the angle through which the scalp has turned there.
    dips, bearings = np.arctan2(-height, np.hypot(x, y) + edge), np.exp(1j * np.arctan2(y, x))
    return Chart(near, np.hypot(np.hypot(x, y), height) / np.sinc(dips / np.pi), bearings, dips, tilt)


def laid_out(scalp: KDTree, centre: np.ndarray, flat: np.ndarray, edge: float) -> np.ndarray:
    """Where points of an electrode lie on the scalp, (..., 3) in mm. They are given as x + iy mm from its centre."""
    reach = max(float(np.abs(flat).max()), _FITTED, 3 * edge)
    chart = chart_around(scalp, centre, reach, edge)
    kept = chart.dips < STEEPEST

    def terms(points: np.ndarray) -> np.ndarray:
        return np.stack([(points.real / reach) ** i * (points.imag / reach) ** j for i, j in _POWERS], axis=-1)

    factors = np.linalg.lstsq(terms((chart.arcs * chart.bearings)[kept]), scalp.data[chart.near[kept]] - centre)[0]
    return centre + terms(flat) @ factors
