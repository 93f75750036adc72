"""What weak fields do to a population over a head's cortex, and that in words."""

from collections.abc import Sequence

import numpy as np

from neurons.biophysics import DEPTHS
from neurons.polarised import Polarised, in_layer, soma_gains
from neurosea.cells.population import Population
from neurosea.channels import ChannelCurrents
from neurosea.heads.interface import Head
from neurosea.notes import note

_LINEAR = 5.0  # mV up to which a membrane's response is nearly linear


def _fields_at_somata(
    population: Population, head: Head, places: np.ndarray, channels: np.ndarray | None
) -> np.ndarray:
    somata = [head.cortex.at_depth(DEPTHS[layer], places) for layer in population.layers]
    return head.cortex_fields(np.array(somata), places, channels)


def over_cortex(
    population: Population, head: Head, channels: ChannelCurrents, places: np.ndarray | None = None
) -> dict[str, Polarised]:
    """Each layer's mean over its cells and spins, at some places of the cortex or all. Channels add at their peaks."""
    places = np.arange(len(head.cortex.areas)) if places is None else places
    normals, found = head.cortex.normals[places], {}
    by_layer = _fields_at_somata(population, head, places, channels.parts)
    for (layer, cells), parts in zip(population.layers.items(), by_layer, strict=True):
        fields = channels.joined(np.moveaxis(parts, -1, 0))
        each = [in_layer(cells, hertz, fields[k], normals) for k, hertz in enumerate(channels.frequencies or (0.0,))]
        found[layer] = Polarised(*np.sum(each, axis=0))
    return found


def soma_lead_field(population: Population, head: Head, places: np.ndarray, frequency: float) -> np.ndarray:
    """The somata's mean polarisation, (places, electrodes) in mV per mA."""
    gains, fields = (
        soma_gains(list(population.layers.values()), frequency),
        _fields_at_somata(population, head, places, None),
    )
    return np.einsum("l,lpcn,pc->pn", gains / len(gains), fields, head.cortex.normals[places], optimize=True)


def stimulus_words(frequencies: Sequence[float]) -> str:
    return "steady" if not any(frequencies) else f"at {' and '.join(f'{hz:g}' for hz in frequencies)} Hz"


def polarisation_summary(
    layers: dict[str, Polarised], frequencies: Sequence[float]
) -> tuple[dict[str, float], list[str]]:
    """The summary's columns and sentences, from each layer's cells or places."""
    row, sentences = dict[str, float](), []
    for layer, (soma, axon_max) in layers.items():
        row |= {f"soma_min_{layer}_mV": soma.min(), f"soma_max_{layer}_mV": soma.max()}
        row[f"axon_max_{layer}_mV"] = axon_max.max()
        somata = f"up to {soma.max():.3g}" if all(frequencies) else f"from {soma.min():+.3g} to {soma.max():+.3g}"
        sentences.append(f"{layer} somata {somata} mV, and axon terminals up to {axon_max.max():.3g} mV")
    most = max(own.axon_max.max() for own in layers.values())
    if most > _LINEAR:
        note(
            f"Terminals are polarised by up to {most:.3g} mV, and past about {_LINEAR:g} mV the linear figures do "
            "not hold."
        )
    return row, [f"Polarisation, {stimulus_words(frequencies)}: {'; '.join(sentences)}."]
