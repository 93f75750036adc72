"""The hinge loss of many rows in few unknowns, and its kernels."""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np

from neurosea_cache import compiled


@dataclass(frozen=True, eq=False)
class Hinge:
    """Σ weights · hᵖ, where h is how far rows @ I lies outside [lower, upper]."""

    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    p: float
    tolerance: float = 2e-5  # the relative duality gap at which the default solver stops

    def excess(self, currents: np.ndarray) -> np.ndarray:
        """Each row's h, with its sign."""
        values = self.rows @ currents
        return values - np.clip(values, self.lower, self.upper)

    def round_off(self, currents: np.ndarray) -> float:
        """The excess under which a solver cannot tell a row from one that is within its bounds."""
        return float(1e-7 * np.linalg.norm(currents) * np.abs(self.rows[:: 1 + len(self.rows) // 256]).max())

    def __call__(self, currents: np.ndarray) -> float:
        return float(self.weights @ np.abs(self.excess(currents)) ** self.p)


_kernel = compiled(nogil=True, fastmath={"contract", "reassoc", "nsz", "arcp"}, error_model="numpy")


@numba.njit(inline="always")
def _secant(h: float, p: float, width: float) -> tuple[float, float]:
    """For h > 0: ψ'(h) / h and ψ''(h), where ψ is hᵖ with its corner under `width` rounded to a parabola."""
    base = max(h, width)
    ratio = p * (1 / base if p == 1 else 1.0 if p == 2 else base if p == 3 else base ** (p - 2))
    return ratio, ratio if h < width else (p - 1) * ratio


@_kernel
def expand(
    rows: np.ndarray,
    values: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    weights: np.ndarray,
    p: float,
    width: float,
    slopes: np.ndarray,
    curvatures: np.ndarray,
    scratch: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The rounded loss's gradient and Hessian. Fills in each row's slope and curvature."""
    n = rows.shape[1]
    gradient, hessian, used = np.zeros(n), np.zeros((n, n)), 0
    for k in range(len(values)):
        excess = values[k] - min(max(values[k], lower[k]), upper[k])
        slopes[k] = curvatures[k] = 0.0
        if excess == 0:
            continue
        ratio, curvature = _secant(abs(excess), p, width)
        slopes[k], curvatures[k] = ratio * excess, curvature
        slope = weights[k] * ratio * excess
        for j in range(n):
            gradient[j] += slope * rows[k, j]
        if curvature > 0:
            factor = np.sqrt(weights[k] * curvature)
            for j in range(n):
                scratch[used, j] = factor * rows[k, j]
            used += 1
            if used == len(scratch):
                hessian += scratch.T @ scratch
                used = 0
    if used:
        hessian += scratch[:used].T @ scratch[:used]
    return gradient, hessian


@_kernel
def line_search(
    values: np.ndarray,
    change: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    weights: np.ndarray,
    p: float,
    width: float,
) -> float:
    """The t in (0, 1] that nearly minimises the rounded loss at values + t · change."""
    near, count = np.empty(len(values), np.uint32), 0
    for k in range(len(values)):
        end = values[k] + change[k]
        near[count] = k
        count += (max(values[k], end) > upper[k]) | (min(values[k], end) < lower[k])
    low, high, t = 0.0, 1.0, 1.0
    for _ in range(40):
        slope, curvature = 0.0, 0.0
        for k in near[:count]:
            value = values[k] + t * change[k]
            excess = value - min(max(value, lower[k]), upper[k])
            if excess != 0:
                ratio, second = _secant(abs(excess), p, width)
                slope += weights[k] * ratio * excess * change[k]
                curvature += weights[k] * second * change[k] ** 2
        if slope <= 0:
            low = t
        else:
            high = t
        newton = t - slope / curvature if curvature > 0 else -1.0
        if high - low < 1e-2 * high or abs(newton - t) < 1e-2 * t:
            break
        t = newton if low < newton < high else (low + high) / 2 if low else high / 4
    return t


@_kernel
def duality_gap(
    values: np.ndarray,
    change: np.ndarray,
    slopes: np.ndarray,
    curvatures: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    weights: np.ndarray,
    p: float,
) -> tuple[float, float]:
    """The exact loss after a whole Newton step, and how far above the optimum it can be.

    The step minimises the linear function whose slope in each row is y = slope + curvature · change. So the Fenchel
    conjugates at those y bound the optimum from below, and the gap is the sum of the rows' Fenchel-Young gaps.
    """
    loss, gap = 0.0, 0.0
    for k in range(len(values)):
        value, y = values[k] + change[k], slopes[k] + curvatures[k] * change[k]
        h = abs(value - min(max(value, lower[k]), upper[k]))
        if h == 0 and y == 0:
            continue
        term = h if p == 1 else h * h if p == 2 else h * h * h if p == 3 else h**p
        loss += weights[k] * term
        if y != 0:
            term -= y * (value - (upper[k] if y > 0 else lower[k]))
            share = abs(y) / p
            if p == 1:
                term += np.inf if share > 1 + 1e-9 else 0.0
            else:
                term += (p - 1) * share * (share if p == 2 else np.sqrt(share) if p == 3 else share ** (1 / (p - 1)))
        gap += weights[k] * term
    return loss, gap
