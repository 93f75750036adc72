"""The strongest moment of a sum of sines.

A channel's values are real, or complex where they have phases: z stands for |z| sin(2πft + arg z).
"""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

_MOST_CYCLES = 40  # of the fastest sine, within which all must repeat for their phases to count as locked
_SAMPLES = 64  # in each of its cycles, which miss a peak by 0.12% at most
_ASCENTS = 25
_CHUNK = 2048  # points


def locked_cycles(frequencies: Sequence[float]) -> list[int] | None:
    """Each one's whole cycles in the time after which all repeat, as for 10 and 20 Hz.

    None for fewer than two sines, or if that takes so long that they pass through nearly every pairing of phases.
    """
    if np.count_nonzero(frequencies) < 2:
        return None
    ratios = [Fraction(each / max(frequencies)).limit_denominator(10_000) for each in frequencies]
    fastest = math.lcm(*(ratio.denominator for ratio in ratios))
    cycles = [int(ratio * fastest) for ratio in ratios]
    return cycles if fastest <= _MOST_CYCLES and np.count_nonzero(cycles) == np.count_nonzero(frequencies) else None


def strongest(fields: np.ndarray, frequencies: Sequence[float] = ()) -> np.ndarray:
    """The largest magnitude over time, (points,), of channels' fields (channels, points, components)."""
    if cycles := locked_cycles(frequencies):
        return _over_time(fields, cycles)
    axes = _long_axes(fields) if np.iscomplexobj(fields) else fields
    signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=len(fields) - 1)], axes.dtype)
    sums = (np.tensordot(each, axes, 1) for each in signs)
    if np.iscomplexobj(fields) and len(fields) > 1:
        sums = (_ascended(fields, each) for each in sums)
    return np.max([np.linalg.norm(each, axis=-1) for each in sums], axis=0)


def _long_axes(fields: np.ndarray) -> np.ndarray:
    """A field with phases runs around an ellipse. This is the field at that ellipse's furthest point."""
    return np.real(fields * np.exp(-0.5j * np.angle(np.sum(fields * fields, axis=-1, keepdims=True))))


def _ascended(fields: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Again and again, take each channel at the moment when it adds most along the last sum."""
    for _ in range(_ASCENTS):
        along = np.einsum("kpc,pc->kp", fields, total)
        total = np.einsum("kpc,kp->pc", fields, along.conj() / (np.abs(along) + 1e-30)).real
    return total


def _over_time(fields: np.ndarray, cycles: Sequence[int]) -> np.ndarray:
    angles = np.outer(cycles, np.linspace(0, 2 * np.pi, _SAMPLES * max(cycles), endpoint=False))
    in_phase = np.where(np.array(cycles)[:, None] > 0, np.sin(angles), 1.0)  # 0 Hz is steady
    waves, parts = in_phase, fields
    if np.iscomplexobj(fields):
        waves, parts = np.r_[in_phase, np.cos(angles)], np.concatenate([fields.real, fields.imag])
    # The squared magnitude is a sum over pairs of parts, so all its samples are one product of matrices.
    wave_pairs = (waves[:, None] * waves).reshape(-1, angles.shape[1]).astype(np.float32)
    pairs = np.einsum("ipc,jpc->pij", parts, parts).reshape(-1, len(wave_pairs)).astype(np.float32)
    squares = [(part @ wave_pairs).max(axis=1) for part in np.array_split(pairs, 1 + len(pairs) // _CHUNK)]
    return np.sqrt(np.maximum(np.concatenate(squares), 0))
