"""What a montage does to a sea of cells, each of which is simulated."""

from functools import partial

import numpy as np

from neurons import Sea
from neurons.polarised import Polarised, in_sea
from neurosea.cells.model import Model
from neurosea.cells.polarising import polarisation_summary
from neurosea.channels import ChannelCurrents
from neurosea.figure_arrays import Page
from neurosea.heads.interface import Head
from neurosea.heads.pictures import polarised_sea_picture, sea_picture
from neurosea.judging.fair_comparison import CHUNK
from neurosea.judging.outputs import UNDER_CAP, Outputs
from neurosea.notes import note
from neurosea.rows import as_rows, xyz
from neurosea.workers import Outcome, Workers, joined

_LONG_CHUNK = 40  # cells in one task, under a sine or a train
_NEURON_CHUNK = 4


def simulate_sea(
    model: Model[Head],
    sea: Sea,
    areas: np.ndarray | None,
    area_of: str,
    channels: np.ndarray,
    thresholds: bool,
    timed: bool,
    workers: Workers,
) -> Outputs:
    """Which cells fire under mA (channels, electrodes).

    Args:
        areas: the cm² that each cell stands for, if it stands for any.
        area_of: in words, what those add up to.
        thresholds: also find the factor on the currents at which each just fires.
        timed: also give the time of every spike.
    """
    size = _LONG_CHUNK if timed else CHUNK
    if model.simulator.engine == "neuron":
        size = _NEURON_CHUNK
    task = partial(_simulate, model, channels if len(channels) > 1 else channels[0], thresholds, timed)
    outcomes = workers.run("cells", {("part", k): partial(task, sea[k : k + size]) for k in range(0, len(sea), size)})
    fired = joined(outcomes, "part")
    columns = xyz("{}_mm", sea.positions) | {"fired": fired}
    if thresholds:
        columns["threshold_scale"] = joined(outcomes, "part", "scale")
        note_silent(columns["threshold_scale"], "cells")
    if len(sea.cells) > 1:
        columns["cell"] = np.array([cell.name for cell in sea.cells])[sea.kinds]
    outputs = Outputs(cells=("activation", sea_picture(model.head, sea, fired[None], areas)))
    outputs.arrays["area_of"] = np.array(area_of)
    outputs.columns = {"n_act": int(fired.sum()), "n_cells": len(sea), "area_cm2": None, "counted_cm2": None}
    answer = f"{fired.sum():,} of {len(sea):,} cells fire."
    if areas is None:
        answer += " They stand at the points given, and so for no area."
    else:
        columns["area_cm2"] = areas
        outputs.columns |= {"area_cm2": fired @ areas, "counted_cm2": areas.sum(), "area_of": area_of}
        answer += f" That is {fired @ areas:.3g} cm² of the {areas.sum():.0f} cm² of {area_of}."
        if area_of == UNDER_CAP:
            answer += " For the whole cortex's, add --whole-cortex."
    if timed:
        columns["n_spikes"] = counts = joined(outcomes, "part", "counts")
        outputs.columns["n_spikes"] = int(counts.sum())
        answer += f" They give {counts.sum():,} spikes under a stimulus of {model.simulator.pulse.end:.4g} ms."
    outputs.tables["activation"], outputs.sentences = as_rows(columns), [answer]
    if timed and fired.any():
        cell_rows = np.repeat(np.arange(1, len(sea) + 1), columns["n_spikes"])
        outputs.tables["spikes"] = as_rows({"cell_row": cell_rows, "time_ms": joined(outcomes, "part", "times")})
        outputs.figures["spikes"] = Page("spikes")
    return outputs


def add_polarisation(outputs: Outputs, head: Head, sea: Sea, channels: ChannelCurrents) -> None:
    """Add each cell's mV to the outputs of `simulate_sea`. Currents without a frequency are taken as steady."""
    frequencies = channels.frequencies
    columns = in_sea(sea, head.cell_potential, channels.currents, frequencies or (0.0,), channels.beats)
    for row, own in zip(outputs.tables["activation"], as_rows(columns), strict=True):
        row |= own
    layers = np.array([cell.cell_type for cell in sea.cells])[sea.kinds]
    by_layer = {
        layer: Polarised(columns["soma_mV"][layers == layer], columns["axon_max_mV"][layers == layer])
        for layer in np.unique(layers).tolist()
    }
    figures, sentences = polarisation_summary(by_layer, frequencies or (0.0,))
    outputs.columns |= figures
    outputs.sentences = [*sentences, outputs.sentences[0] if frequencies else f"As a pulse: {outputs.sentences[0]}"]
    if outputs.cells:  # the picture of which fire comes last now, and only if any do
        outputs.arrays |= outputs.cells[1].arrays
        outputs.figures |= {"activation": Page(outputs.cells[1].drawing)} if outputs.columns["n_act"] else {}
    outputs.cells = "polarisation", polarised_sea_picture(head, sea, columns["soma_mV"])


def _simulate(model: Model[Head], currents: np.ndarray, thresholds: bool, timed: bool, sea: Sea) -> Outcome:
    outcome: Outcome
    if timed:
        times = model.simulator.spikes(sea, model.head.cell_potential, currents)
        counts = np.array([len(own) for own in times])
        outcome = {"fired": counts > 0, "counts": counts, "times": np.concatenate(times)}
    else:
        outcome = {"fired": model.fires(sea, currents)}
    if thresholds:
        outcome["scale"] = model.simulator.thresholds(sea, model.head.cell_potential, currents)
    return outcome


def note_silent(thresholds: np.ndarray, things: str) -> None:
    """Say how many of the thresholds are NaN."""
    if count := np.isnan(thresholds).sum():
        note(f"For {count} {things} no field up to 20 kV/m gives a spike; their thresholds are left empty.")
