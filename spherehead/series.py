"""The Legendre series of a disc electrode on concentric layers.

In layer k, between the radii R[k-1] and R[k], degree l has the radial part

    a[k, l] (r / R[k])^l + b[k, l] (R[k-1] / r)^(l + 1).

Both ratios are at most 1, so no degree overflows.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from neurosea_cache import compiled

MAX_DEGREE = 8000


@compiled()
def legendre(degree: int, u: np.ndarray) -> np.ndarray:
    """P_0 … P_degree at u, (degree + 1, len(u))."""
    p = np.ones((degree + 1, len(u)))
    for j in range(len(u)):
        p[1, j] = u[j]
    for n in range(1, degree):
        for j in range(len(u)):
            p[n + 1, j] = ((2 * n + 1) * u[j] * p[n, j] - n * p[n - 1, j]) / (n + 1)
    return p


@lru_cache(maxsize=16)
def coefficients(
    radii: tuple[float, ...], conductivities: tuple[float, ...], disc_radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """a and b, each (layers, MAX_DEGREE + 1), in mV per mA. Degree 0 is left out."""
    n = np.arange(1.0, MAX_DEGREE + 1)
    ratios = np.r_[0.0, radii[:-1]] / np.array(radii)
    admittance = np.zeros_like(n)  # σ r V' / V, continuous at each interface
    reflected = []
    for sigma, ratio in zip(conductivities, ratios, strict=True):
        reflected.append(ratio**n * (sigma * n - admittance) / (sigma * (n + 1) + admittance))
        outer = reflected[-1] * ratio ** (n + 1)
        admittance = sigma * (n - (n + 1) * outer) / (1 + outer)

    edge = np.cos(disc_radius / radii[-1])
    p = legendre(MAX_DEGREE + 1, np.array([edge]))[:, 0]
    density = (p[:-2] - p[2:]) / (4 * np.pi * radii[-1] ** 2 * (1 - edge))
    surface = 1e3 * density * radii[-1] / admittance
    # On the scalp's surface the series converges only conditionally. A smooth cut-off makes it converge fast everywhere
    # but at a disc's rim, and leaves the degrees that reach the skull as they are.
    surface *= np.exp(-36 * (n / MAX_DEGREE) ** 12)

    a, b = np.zeros((2, len(radii), MAX_DEGREE + 1))
    for k in reversed(range(len(radii))):
        a[k, 1:] = surface / (1 + reflected[k] * ratios[k] ** (n + 1))
        b[k, 1:] = a[k, 1:] * reflected[k]
        surface = a[k, 1:] * ratios[k] ** n + b[k, 1:]
    return a, b


def degrees(r: np.ndarray, scalp_radius: float, tolerance: float) -> np.ndarray:
    """The degree at each radius past which the tail, bounded by a geometric series, is under `tolerance`."""
    q = np.clip(r / scalp_radius, 0.05, 1 - 1e-9)
    return np.clip(np.ceil(np.log(tolerance * (1 - q)) / np.log(q)), 2, MAX_DEGREE).astype(np.int64)


@compiled(nogil=True, fastmath=True, error_model="numpy")
def sum_series(
    points: np.ndarray,
    degree: np.ndarray,
    axes: np.ndarray,
    radii: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    potential: np.ndarray,
    field: np.ndarray,
) -> None:
    """Fill potential, (points, electrodes), and field, (points, 3, electrodes)."""
    count = len(axes)
    u, p, previous, slope = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    value, radial, angular = np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        r = np.sqrt(x * x + y * y + z * z)
        if r < 1e-9:
            x, y, z, r = 0.0, 0.0, 1e-9, 1e-9
        normal = (x / r, y / r, z / r)
        k = 0
        while k < len(radii) - 1 and r > radii[k]:
            k += 1
        up = r / radii[k]
        down = radii[k - 1] / r if k else 0.0
        rising, falling = 1.0, down
        for e in range(count):
            u[e] = axes[e, 0] * normal[0] + axes[e, 1] * normal[1] + axes[e, 2] * normal[2]
            p[e], previous[e], slope[e] = u[e], 1.0, 1.0
            value[e], radial[e], angular[e] = 0.0, 0.0, 0.0
        for n in range(1, degree[i] + 1):
            rising *= up
            falling *= down
            f = a[k, n] * rising + b[k, n] * falling
            df = n * a[k, n] * rising - (n + 1) * b[k, n] * falling
            share = n / (n + 1.0)
            for e in range(count):
                now = p[e]
                value[e] += f * now
                radial[e] += df * now
                angular[e] += f * slope[e]
                slope[e] = u[e] * slope[e] + (n + 1) * now
                p[e] = (1 + share) * u[e] * now - share * previous[e]
                previous[e] = now
        for e in range(count):
            potential[i, e] = value[e]
            for c in range(3):
                field[i, c, e] = -(radial[e] * normal[c] + angular[e] * (axes[e, c] - u[e] * normal[c])) / r
