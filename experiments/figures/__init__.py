"""Plots. Each takes matplotlib axes, or makes its own, and returns them."""

from experiments.figures.charts import plot_curve, plot_decrease
from experiments.figures.drawing import redraw
from experiments.figures.maps import plot_activation, plot_cell, plot_field, plot_montage, plot_thresholds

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
