"""A job's settings as run.json holds them: under the names of the flags."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, astuple

from neurosea.heads.interface import Head
from neurosea.jobs.runner import Record
from neurosea.settings import Cells, Limits, Method, Placement, Target, given


def of_head(head: Head) -> Record:
    return asdict(head.settings) | {"preset": head.settings.preset or "default"}


def of_cells(cells: Cells) -> Record:
    record = asdict(cells)
    return {"cells": record.pop("names"), **record}


def of_targets(targets: Sequence[Target]) -> Record:
    """A setting that all targets share stands once."""
    record: Record = {"target": [target.where for target in targets] or None}
    for name in ("direction", "field", "radius", "space", "polarisation"):
        values = [getattr(target, name) for target in targets]
        record["target_polarisation" if name == "polarisation" else name] = (
            None if set(values) <= {None} else values if len(set(values)) > 1 else values[:1]
        )
    return record


def of_limits(limits: Limits) -> Record:
    avoid = [(*position, radius, field) for position, radius, field in map(astuple, limits.avoid)]
    return asdict(limits) | {"avoid": avoid or None}


def of_method(method: Method) -> Record:
    record = asdict(method) | {"components": "xyz", "solver": "newton", "max_solves": 5000}
    record |= {name: getattr(method, name) for name in given(method)}
    return {"method": record.pop("name"), **record}


def of_placement(placement: Placement | None) -> Record:
    if placement is None:
        return {"place": None}
    barred = [astuple(each) for each in placement.barred]
    return {"place": placement.count, "min_gap": placement.min_gap, "bar": barred or None, "snap": placement.snap}
