"""The cell-aware design, judged on cells that it was not designed for."""

from __future__ import annotations

from collections.abc import Iterator

import neurosea
from benchmarks.measure import Line

_SITES = ("E10", "E11", "E9", "E5")
_LIMITS = neurosea.Limits(170, 680)


def other_cells() -> Iterator[Line]:
    """Its default design against radial-in LCMV-E on the default sphere, on the pyramidal population."""
    head = neurosea.open_head()
    for site in _SITES:
        plain = neurosea.design(head, neurosea.Target(site, field=60), _LIMITS, "lcmv-e", progress=False)
        aware = neurosea.design(head, site, _LIMITS, "cell-aware", progress=False)
        cells = neurosea.Cells(population="pyramidal")
        first, second = neurosea.compare(head, [plain, aware], site, cells, progress=False).rows
        yield (
            f"cell-aware against LCMV-E under {site}, on ten cells at every spin",
            f"{-second['equal_drive_decrease_percent']:+.0f}% area",
            f"{second['equal_drive_area_cm2']:.2f} against {first['equal_drive_area_cm2']:.2f} cm², where half of the "
            "target fires",
        )
