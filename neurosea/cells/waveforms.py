"""The stimulus in time, from a user's settings and a montage's frequencies."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neurons import Channels, Pulse
from neurons.pulse import RAMP
from neurosea.checks import suggestion
from neurosea.files.inputs import read_waveform
from neurosea.notes import note_unused
from neurosea.settings import Cells, given, or_default
from neurosea_errors import InputError

_SHAPES = {"monophasic": Pulse.monophasic, "biphasic": Pulse.biphasic}
_DT, _STEPS_IN_CYCLE = 0.025, 100
_SHORTEST, _CYCLES = 20.0, 1.5  # after its ramp, a sine lasts this many ms, or cycles of its slowest beat
_RATE = 500.0  # Hz, of a train


def frequencies_of(cells: Cells, of_montage: Sequence[float]) -> tuple[float, ...]:
    """Each channel's Hz; none for a pulse."""
    if of_montage:
        note_unused(
            [name for name in given(cells) if name == "frequency"], (), "the currents have frequencies of their own"
        )
        return tuple(of_montage)
    if cells.pulse == "sine" and cells.frequency is None:
        raise InputError("A sine needs its --frequency in Hz, which `activate` and `direction` take.")
    return () if cells.frequency is None else (cells.frequency,)


def check_pulsed(cells: Cells, of_montage: Sequence[float], purpose: str) -> None:
    """Refuse sines, where thresholds come from the cells' gauges."""
    if of_montage or cells.frequency is not None or cells.pulse == "sine":
        raise InputError(
            f"{purpose} only under pulses, and this stimulus has a frequency. Simulate it with `activate` on a sea of "
            "cells, or map it with `activate --polarisation`."
        )


def stimulus_of(cells: Cells, of_montage: Sequence[float] = ()) -> Pulse | Channels:
    frequencies = frequencies_of(cells, of_montage)
    if not frequencies:
        return pulse_of(cells)
    others = ["pulse"] * (cells.pulse != "sine") + ["pulse_width", "train", "rate"]
    note_unused([name for name in given(cells) if name in others], (), "the stimulus is a sine")
    slowest = min([*filter(None, [*frequencies, *np.diff(sorted(frequencies)).tolist()])], default=np.inf)
    duration = or_default(cells.duration, RAMP + max(_SHORTEST, _CYCLES * 1000 / slowest))
    dt = or_default(cells.dt, min(_DT, 1000 / _STEPS_IN_CYCLE / (max(frequencies) or 1)))
    sines = tuple(Pulse.sine(frequency, duration, dt) for frequency in frequencies)
    return Channels(sines) if len(sines) > 1 else sines[0]


def pulse_of(cells: Cells) -> Pulse:
    """One pulse, or a train of them."""
    shape, dt = str(cells.pulse or "monophasic"), or_default(cells.dt, _DT)
    unused = ["duration"] + ["rate"] * (cells.train is None)
    note_unused(
        [name for name in given(cells) if name in unused], (), "there is no sine or --train that it could be of"
    )
    if shape in _SHAPES:
        pulse = _SHAPES[shape](or_default(cells.pulse_width, 0.2), dt)
    elif Path(shape).is_file():
        pulse = Pulse.sampled(*read_waveform(shape), dt)
    else:
        raise InputError(f"The pulse {shape!r} is no file and no known shape. {suggestion(shape, [*_SHAPES, 'sine'])}")
    return pulse if cells.train is None else pulse.repeated(cells.train, or_default(cells.rate, _RATE))
