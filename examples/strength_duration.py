"""A cell's threshold against the pulse's width, beside the cell itself."""

import matplotlib.pyplot as plt

from experiments.figures import plot_cell
from neurons import Cell, Pulse, make_engine

cell, widths = Cell("L5_C060114A7"), [0.05, 0.1, 0.2, 0.5, 1.0, 2.0]
engines = [make_engine(cell, Pulse.monophasic(width)) for width in widths]
thresholds = [engine.thresholds(engine.uniform([0, 0, -1]))[0] for engine in engines]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
plot_cell(cell, left)
right.semilogx(widths, thresholds, "o-")
right.set(xlabel="pulse width (ms)", ylabel="threshold of an inward field (V/m)")
figure.savefig("strength_duration.png")
