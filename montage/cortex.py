"""Problems of the field methods on a sheet of cortex, in the field that its cells feel."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from montage.problem import Problem, Target
from montage.recruitment import Sheet

FIRST_FIELD = 100.0  # V/m, from which the strength of a population's starts is sought


def felt_aim(sheet: Sheet, places: np.ndarray, directions: np.ndarray, field: float = FIRST_FIELD) -> Target:
    """A target for the mean field that all layers feel at some places of a sheet."""
    return Target(sheet.lead_field[:, places].mean(axis=0), directions, field, sheet.areas[places])


def middle_layer(sheet: Sheet) -> np.ndarray:
    """The lead field, (places, 3, electrodes), of the one layer that stands for all off target."""
    return sheet.lead_field[len(sheet.lead_field) // 2]


def cortex_problem(sheet: Sheet, places: Sequence[np.ndarray], directions: Sequence[np.ndarray]) -> Problem:
    """A field along directions at each target's places, and as little as can be over the rest of the sheet."""
    rest = np.setdiff1d(np.arange(len(sheet.areas)), np.concatenate(places))
    return Problem(_aims(sheet, places, directions), middle_layer(sheet)[rest], sheet.areas[rest])


def starting_problems(
    sheet: Sheet, places: Sequence[np.ndarray], directions: Sequence[np.ndarray], radial: np.ndarray
) -> list[Problem]:
    """Those from whose LCMV-E designs a population's search starts. `radial` is each target's radial-in, (targets, 3).

    They aim along the targets' own directions, the opposite, radial-in, and four ways across that.
    """
    first, across = cortex_problem(sheet, places, directions), np.array([np.linalg.svd(r[None])[2][1:] for r in radial])
    others = [[-each for each in directions], list(radial)]
    others += [list(radial + length * across[:, axis]) for axis in (0, 1) for length in (2, -2)]
    return [first, *(first.aimed(_aims(sheet, places, each)) for each in others)]


def _aims(sheet: Sheet, places: Sequence[np.ndarray], directions: Sequence[np.ndarray]) -> list[Target]:
    return [felt_aim(sheet, own, along) for own, along in zip(places, directions, strict=True)]
