"""The two set-ups of the HingePlace paper: that of its text, and that of its authors' code."""

from typing import NamedTuple

from neurosea.checks import one_of


class Preset(NamedTuple):
    """Lengths are in mm. `ring` is the off-target region's inner and outer arc around a target."""

    radii: tuple[float, ...]
    conductivities: tuple[float, ...]
    cap: str
    soma_radius: float | None
    cell: str
    placement: str
    ring: tuple[float, float]


PRESETS = {
    "default": Preset(
        radii=(80.0, 81.0, 86.0, 92.0),
        conductivities=(0.3, 1.79, 0.006, 0.33),
        cap="grid21",
        soma_radius=None,
        cell="L5_C060114A7",
        placement="upright",
        ring=(5.0, 70.0),
    ),
    "published": Preset(
        radii=(80.1, 81.0, 86.0, 92.0),
        conductivities=(0.33, 1.79, 0.006, 0.3),
        cap="ring36",
        soma_radius=79.0,
        cell="L5_TTPC2_1",
        placement="published",
        ring=(1.0, 70.0),
    ),
}


def preset_named(name: str | None) -> Preset:
    one_of("preset", name or "default", PRESETS)
    return PRESETS[name or "default"]
