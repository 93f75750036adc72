"""Names, colours and figure set-up that all plots share. The palette is Okabe and Ito's, for colour-blind readers."""

from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # names from users' files stay text
}
FIRED = "#D55E00"
SILENT = "#C8CDD2"
ANODE = "#F4A582"
CATHODE = "#92C5DE"
_LOOKS = {
    "LCMV-E": ("#555555", "x"),
    "HingePlace p = 1": ("#0072B2", "o"),
    "HingePlace p = 2": ("#56B4E9", "s"),
    "HingePlace p = 3": ("#009E73", "^"),
    "L1L1": ("#CC79A7", "v"),
    "LCMV-E, radial-in": ("#555555", "x"),
    "LCMV-E, normal": ("#009E73", "^"),
    "HingePlace, normal": ("#0072B2", "o"),
    "population": ("#D55E00", "D"),
    "population, robust": ("#CC79A7", "s"),
    "cell-aware": ("#D55E00", "D"),
}


def look(name: str) -> tuple[str, str]:
    """A method's colour and marker."""
    return _LOOKS.get(name, ("#E69F00", "P"))


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def panels(
    rows: int,
    columns: int,
    width: float = 3.3,
    height: float = 2.8,
    sharex: bool = False,
    sharey: bool | Literal["row"] = False,
) -> tuple[Figure, Any]:
    """A figure, outside pyplot, with a grid of axes of about this many inches each."""
    figure = Figure(figsize=(max(columns * width, 4.6), rows * height + 0.4), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey)
