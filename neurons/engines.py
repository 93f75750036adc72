"""Choose an engine."""

from __future__ import annotations

import threading
from functools import lru_cache

from neurons.cell import Cell
from neurons.engine import Engine
from neurons.pulse import Pulse, Stimulus
from neurosea_errors import InputError

ENGINES = ("fast", "neuron")
_LOCK = threading.Lock()


def make_engine(
    cell: Cell | str | None = None, pulse: Stimulus | None = None, engine: str = "fast", shortcuts: bool = True
) -> Engine:
    """An engine for one cell, and a pulse or `Channels` of them.

    `engine` is "neuron", the reference, or "fast". Without `shortcuts`, the fast engine runs each trial in double
    precision to the end of its window.
    """
    if engine not in ENGINES:
        raise InputError(f"engine is {engine!r}; choose from {', '.join(ENGINES)}.")
    cell = cell if isinstance(cell, Cell) else Cell() if cell is None else Cell(cell)
    from neurons.conduction import with_spike_place

    with _LOCK:
        return _made(with_spike_place(cell), cell.key(), pulse or Pulse(), engine, shortcuts)


@lru_cache(maxsize=32)
def _made(cell: Cell, content: str, pulse: Stimulus, engine: str, shortcuts: bool) -> Engine:
    """`content` is only part of the key, so that an edited morphology is built again."""
    if engine == "neuron":
        from neurons.reference import IsolatedEngine

        return IsolatedEngine(cell, pulse)
    from neurons.conduction import quickest_engine
    from neurons.fast import FastEngine

    return quickest_engine(cell, pulse) if shortcuts else FastEngine(cell, pulse, shortcuts=False)
