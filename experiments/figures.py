"""The plots of `neurosea.figures`, under the name by which studies' scripts know them."""

from neurosea.figures import (
    plot_activation,
    plot_cell,
    plot_curve,
    plot_decrease,
    plot_field,
    plot_montage,
    plot_thresholds,
    redraw,
)

__all__ = [
    "plot_activation",
    "plot_cell",
    "plot_curve",
    "plot_decrease",
    "plot_field",
    "plot_montage",
    "plot_thresholds",
    "redraw",
]
