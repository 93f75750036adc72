"""A cap on a segmentation's scalp."""

from __future__ import annotations

from mrihead import Segmentation, standard_electrodes
from neurosea.caps.electrodes import Electrodes
from neurosea.caps.reading import SYSTEMS, read_cap
from neurosea.settings import or_default


def cap_on_scalp(cap: str | Electrodes | None, reach: float | None, head: Segmentation) -> Electrodes:
    cap = cap or "10-05"
    if isinstance(cap, str) and cap in SYSTEMS:
        sites = standard_electrodes(cap, or_default(reach, 80.0))
        return Electrodes.of(tuple(sites), list(sites.values()), head.frame)
    electrodes = read_cap(cap) if isinstance(cap, str) else cap
    return Electrodes.of(electrodes.names, electrodes.positions, head.frame)
