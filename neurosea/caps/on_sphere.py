"""A cap on the sphere."""

from __future__ import annotations

import numpy as np

from neurosea.caps.electrodes import Electrodes
from neurosea.caps.reading import PAPER_CAPS, SYSTEMS, read_electrodes, system_positions
from spherehead import Cap, fit_cap

_DISC_RADIUS = 5.0


def cap_on_sphere(cap: str | Electrodes, disc_radius: float | None, scalp_radius: float) -> tuple[Cap, str]:
    """The cap on a sphere, and a sentence on how well it fits ("" for our own layouts)."""
    if isinstance(cap, str) and cap in PAPER_CAPS:
        build = PAPER_CAPS[cap]
        return build(scalp_radius=scalp_radius) if disc_radius is None else build(disc_radius, scalp_radius), ""
    if isinstance(cap, str) and cap in SYSTEMS:
        names, positions = system_positions(cap)
        positions *= scalp_radius / np.linalg.norm(positions, axis=1).mean()
        if disc_radius is None:  # the densest system has no room for the usual discs
            gaps = np.linalg.norm(positions[:, None] - positions, axis=2)[np.triu_indices(len(names), 1)]
            disc_radius = min(_DISC_RADIUS, np.floor(5 * gaps.min()) / 10)
    else:
        names, positions = read_electrodes(cap) if isinstance(cap, str) else (list(cap.names), cap.positions)
    try:
        fitted, errors = fit_cap(names, positions, _DISC_RADIUS if disc_radius is None else float(disc_radius))
    except ValueError as error:
        raise ValueError(f"{cap}: {error}") from None
    return fitted, (
        f"Cap {cap}: {len(names)} discs of radius {fitted.disc_radius:g} mm, fitted to a sphere with an RMS error of "
        f"{np.sqrt(np.mean(errors**2)):.1f} mm (at most {np.abs(errors).max():.1f} mm)."
    )
