"""What a montage polarises over the whole cortex: by place, by layer, by region and at targets."""

from collections.abc import Sequence

import numpy as np

from neurons.polarised import Polarised
from neurosea.cells.polarising import over_cortex, polarisation_summary
from neurosea.cells.population import Population
from neurosea.channels import ChannelCurrents
from neurosea.heads.images import cortex_images
from neurosea.heads.interface import Head
from neurosea.heads.pictures import cortex_picture
from neurosea.judging.outputs import Outputs
from neurosea.judging.recruitment_map import by_place, by_region
from neurosea.regions import Region
from neurosea.rows import target_column


def map_polarisation(
    head: Head, population: Population, channels: ChannelCurrents, targets: Sequence[Region]
) -> Outputs:
    """The outputs of `activate --population --polarisation`.

    Currents without a frequency are taken as steady, and their recruitment as a pulse is given too.
    """
    frequencies, layers = channels.frequencies, over_cortex(population, head, channels)
    whole = Polarised(*np.mean(list(layers.values()), axis=0))
    maps = whole.columns()
    for layer, own in layers.items():
        maps |= own.columns(f"_{layer}")
    columns = {}
    if not frequencies:
        columns["recruitment"] = (
            population.sheet(head, channels.currents).shares(np.ones(1)).mean(axis=0).astype(float).round(4)
        )
    columns |= {name: values.round(6) for name, values in maps.items()}
    row, sentences = polarisation_summary(layers, frequencies or (0.0,))
    for k, target in enumerate(targets):
        means = {name: target.mean(values[target.places]) for name, values in maps.items()}
        row |= {target_column(k, name): mean for name, mean in means.items()}
        pattern = "amplitude is {:.3g}" if any(frequencies) else "is {:+.3g}"
        sentences.append(f"Target {target.words}: its somata's mean {pattern.format(means['soma_mV'])} mV.")
    outputs = Outputs(sentences, row, {"cortex": by_place(head.cortex, columns)}, images=cortex_images(head, maps))
    if regions := by_region(head.cortex, maps):
        outputs.tables["regions"] = sorted(regions, key=lambda region: -region["soma_mV"])
    outputs.cells = "polarisation", cortex_picture(head, "polarisation", whole.soma[None])
    return outputs
