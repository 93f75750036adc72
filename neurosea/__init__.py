"""Design montages for transcranial stimulation in any head, and count the cortical neurons that they fire.

Open a head with `open_head`, and give it to `field`, `design`, `activate` or `compare`. Each returns `Results`.
Units are mm, mA, mV, V/m, S/m and ms.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from neurosea.hidden_packages import check_packages
from neurosea.settings import Avoid, Barred, Cells, Current, Limits, Method, Placement, Target
from neurosea_errors import InputError

if TYPE_CHECKING:
    from montage import InfeasibleError
    from neurosea.caps.electrodes import Electrodes
    from neurosea.caps.reading import read_cap
    from neurosea.files.inputs import read_directions, read_points, read_waveform
    from neurosea.heads.opening import open_head
    from neurosea.heads.released import Head
    from neurosea.jobs.activate import activate
    from neurosea.jobs.compare import compare
    from neurosea.jobs.design import design
    from neurosea.jobs.direction import direction
    from neurosea.jobs.field import field
    from neurosea.montages.montage import Montage, read_currents
    from neurosea.results import Results, load_results

__all__ = [
    "Avoid",
    "Barred",
    "Cells",
    "Current",
    "Electrodes",
    "Head",
    "InfeasibleError",
    "InputError",
    "Limits",
    "Method",
    "Montage",
    "Placement",
    "Results",
    "Target",
    "activate",
    "compare",
    "design",
    "direction",
    "field",
    "load_results",
    "open_head",
    "read_cap",
    "read_currents",
    "read_directions",
    "read_points",
    "read_waveform",
]

check_packages()

# Imported on first use, so that --help does not wait for numba and matplotlib.
_HOMES = {
    "InfeasibleError": "montage",
    "Electrodes": "neurosea.caps.electrodes",
    "read_cap": "neurosea.caps.reading",
    "Montage": "neurosea.montages.montage",
    "read_currents": "neurosea.montages.montage",
    "Head": "neurosea.heads.released",
    "open_head": "neurosea.heads.opening",
    "Results": "neurosea.results",
    "load_results": "neurosea.results",
    **{job: f"neurosea.jobs.{job}" for job in ("activate", "compare", "design", "direction", "field")},
    **{f"read_{table}": "neurosea.files.inputs" for table in ("directions", "points", "waveform")},
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'neurosea' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
