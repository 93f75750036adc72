"""A soma as a short cable, from the ways in which files describe one."""

from __future__ import annotations

import numpy as np

from neurons.section import Section
from neurosea_errors import InputError

_SLICES = 21


def round_soma(centre: np.ndarray, diameter: float) -> Section:
    """The cylinder with a sphere's area."""
    if not (0 < diameter < np.inf and np.isfinite(centre).all()):
        raise InputError(f"the soma's diameter is {diameter:g} µm. Give it a finite place and a size above 0.")
    return Section("soma", centre + np.outer([-0.5, 0.5], [0, diameter, 0]), np.full(2, diameter), -1)


def contour_soma(outline: np.ndarray, diameters: np.ndarray) -> Section:
    """The body that an outline, (n, 3), sweeps out about its long axis, sliced as NEURON's Import3d slices it."""
    path = Section("soma", outline, diameters, -1)
    if len(outline) < 3 or not 0 < path.length < np.inf:
        return round_soma(outline.mean(axis=0), float(diameters.max()))
    points = path.at(np.linspace(0, path.length, 101))
    centre = points.mean(axis=0)
    axes = np.linalg.svd(points - centre, full_matrices=False)[2]
    along, across = axes[:2] @ (points - centre).T
    along, across = (np.roll(values, -along.argmin()) for values in (along, across))
    far = along.argmax()
    stations = np.linspace(np.sort(along)[1], np.sort(along)[-2], _SLICES)
    sides = []
    for side in (np.arange(far + 1), np.r_[0, np.arange(len(along) - 1, far - 1, -1)]):
        onward = side[along[side] >= np.maximum.accumulate(along[side])]
        sides.append(np.interp(stations, along[onward], across[onward]))
    widths = np.abs(sides[0] - sides[1])
    if widths.max() < 1e-3:
        raise InputError("the soma's outline is a straight line. Trace it as a closed contour.")
    widths[[0, -1]] = (widths[[0, -1]] + widths[[1, -2]]) / 2
    return Section("soma", centre + np.outer(stations, axes[0]), widths, -1)
