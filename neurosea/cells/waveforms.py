"""The stimulus in time, from a user's settings and a montage's frequencies."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neurons import Channels, Pulse
from neurons.pulse import RAMP
from neurosea.channels import ChannelCurrents
from neurosea.checks import suggestion
from neurosea.files.inputs import read_waveform
from neurosea.request import Request
from neurosea.settings import Cells
from neurosea_errors import InputError

_SHAPES = {"monophasic": Pulse.monophasic, "biphasic": Pulse.biphasic}
_DT = 0.025  # ms
_PULSE_WIDTH = 0.2  # ms
_RATE = 500.0  # Hz, of a train
_STEPS_IN_CYCLE = 100
_SHORTEST = 20.0  # ms that a sine lasts after its ramp, at least
_CYCLES = 1.5  # of its slowest beat that it lasts, at least


def frequencies_of(cells: Cells, request: Request, of_montage: Sequence[float] = ()) -> tuple[float, ...]:
    """Each channel's Hz: the montage's own, or else that of the settings. A pulse has none."""
    if cells.pulse == "sine":
        request.use("pulse", cells.pulse, None)
        if not of_montage and cells.frequency is None:
            raise InputError("A sine needs its --frequency in Hz, which `activate` and `direction` take.")
    if of_montage:
        return tuple(of_montage)
    frequency = request.use("frequency", cells.frequency, None)
    return () if frequency is None else (frequency,)


def check_pulsed(cells: Cells, of_montage: Sequence[float], purpose: str) -> None:
    """Refuse sines, where thresholds come from the cells' gauges."""
    if of_montage or cells.frequency is not None or cells.pulse == "sine":
        raise InputError(
            f"{purpose} only under pulses, and this stimulus has a frequency. Simulate it with `activate` on a sea of "
            "cells, or map it with `activate --polarisation`."
        )


def check_phases_have_sine(channels: ChannelCurrents, frequencies: Sequence[float]) -> None:
    if channels.has_phases and not any(frequencies):
        raise InputError(
            "The currents have phases, so they are sines, and cells need their frequency. Give the file a column "
            "frequency_Hz, or give `activate` --frequency."
        )


def stimulus_of(
    cells: Cells, request: Request, of_montage: Sequence[float] = (), has_phases: bool = False
) -> Pulse | Channels:
    """A sine for each frequency, or else a pulse. With phases, a cosine for each follows the sines."""
    frequencies = frequencies_of(cells, request, of_montage)
    if not frequencies:
        return _pulse_of(cells, request)
    beats = np.diff(sorted(frequencies)).tolist()
    slowest = min((hertz for hertz in (*frequencies, *beats) if hertz), default=np.inf)
    duration = request.use("duration", cells.duration, RAMP + max(_SHORTEST, _CYCLES * 1000 / slowest))
    dt = request.use("dt", cells.dt, min(_DT, 1000 / _STEPS_IN_CYCLE / (max(frequencies) or 1)))
    phases = (0, 90) if has_phases else (0,)
    sines = tuple(Pulse.sine(frequency, duration, dt, phase) for phase in phases for frequency in frequencies)
    return Channels(sines) if len(sines) > 1 else sines[0]


def _pulse_of(cells: Cells, request: Request) -> Pulse:
    """One pulse, or a train of them."""
    shape, dt = str(request.use("pulse", cells.pulse, "monophasic")), request.use("dt", cells.dt, _DT)
    if shape in _SHAPES:
        pulse = _SHAPES[shape](request.use("pulse_width", cells.pulse_width, _PULSE_WIDTH), dt)
    elif Path(shape).is_file():
        request.read_files(shape)
        pulse = Pulse.sampled(*read_waveform(shape), dt)
    else:
        raise InputError(f"The pulse {shape!r} is no file and no known shape. {suggestion(shape, [*_SHAPES, 'sine'])}")
    if cells.train is None:
        return pulse
    return pulse.repeated(request.use("train", cells.train, 1), request.use("rate", cells.rate, _RATE))
