"""The fast engine's loop for stimuli of several channels, and for the times of every spike."""

from __future__ import annotations

import numpy as np

from neurons.engine import AXON_SPIKES, REARMED, SPIKE
from neurons.kernel import NODE, OUTSIDE, B, Model, U, rest_lane, step
from neurosea_cache import compiled
from neurosea_simd import LANES, load, splat, store


@compiled(error_model="numpy", _nrt=False)
def _apply(model: Model, state: np.ndarray, outsides: np.ndarray, levels: np.ndarray) -> None:
    """Replace the potential outside by the channels' sum for the next step, and keep each membrane's voltage.

    `outsides` is flat (nodes, channels, lanes), and `levels` flat (channels, lanes).
    """
    channels = len(levels) // LANES
    for n in range(len(model.parent)):
        i, outside = n * NODE, splat(state, 0.0)
        for c in range(channels):
            outside = outside + load(outsides, (n * channels + c) * LANES) * load(levels, c * LANES)
        v = load(state, i + U) - load(state, i + OUTSIDE)
        store(state, i + U, v)
        store(state, i + OUTSIDE, outside)
        store(state, i + B, v * model.nodes[n, 1] + model.nodes[n, 3] + outside * model.nodes[n, 2])


@compiled(nogil=True, error_model="numpy")
def run_spiking(
    model: Model,
    waveforms: np.ndarray,
    potentials: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
    state: np.ndarray,
    gates: np.ndarray,
    outsides: np.ndarray,
    first_only: bool,
) -> np.ndarray:
    """Run trial k under scales[k] · potentials[rows[k]], (channels, compartments), and waveforms (steps, channels).

    Returns a row for each spike: its trial, and the steps that had then been taken.
    """
    channels, soma = waveforms.shape[1], 4 * LANES
    calcium, lanes = np.zeros(2 * LANES * len(model.pool_nodes), state.dtype), np.zeros(5 * LANES, state.dtype)
    lanes[LANES : 2 * LANES] = 1  # `_apply` has put the level in
    levels, spikes = np.zeros(channels * LANES, state.dtype), [(0, 0)]
    trial, clock, armed = np.full(LANES, -1), np.zeros(LANES, np.int64), np.ones(LANES, np.bool_)
    crossed = np.zeros((LANES, len(model.watched)), np.bool_)
    for lane in range(LANES):
        rest_lane(model, lane, potentials[0, 0], 0.0, 0.0, state, gates, calcium)
    started, finished = 0, 0
    while finished < len(rows):
        for lane in range(LANES):
            if trial[lane] < 0 and started < len(rows):
                rest_lane(model, lane, potentials[0, 0], 0.0, 0.0, state, gates, calcium)
                for n in range(len(model.parent)):
                    for c in range(channels):
                        own = scales[started] * potentials[rows[started], c, model.source[n]]
                        outsides[(n * channels + c) * LANES + lane] = own
                trial[lane], clock[lane], armed[lane], crossed[lane] = started, 0, True, False
                started += 1
            for c in range(channels):
                levels[c * LANES + lane] = waveforms[clock[lane], c] if trial[lane] >= 0 else 0
        _apply(model, state, outsides, levels)
        step(model, state, gates, calcium, lanes)
        for lane in range(LANES):
            if trial[lane] < 0:
                continue
            clock[lane] += 1
            highest, crossings = lanes[soma + lane], 0
            for w, i in enumerate(model.watched):
                v = state[i + U + lane] - state[i + OUTSIDE + lane]
                crossed[lane, w] = armed[lane] and (crossed[lane, w] or v > SPIKE)
                highest, crossings = max(highest, v), crossings + crossed[lane, w]
            spiked = armed[lane] and (lanes[soma + lane] > SPIKE or crossings >= AXON_SPIKES)
            if spiked:
                spikes.append((trial[lane], clock[lane]))
            armed[lane] = not spiked and (armed[lane] or highest < REARMED)
            if (spiked and first_only) or clock[lane] == len(waveforms):
                trial[lane] = -1
                finished += 1
    return np.array(spikes)[1:]
