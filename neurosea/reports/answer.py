"""A job's answer as tables: its main measures, all of them, and its currents."""

from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

from neurosea.reports.measures import OF_BRAIN, OF_TARGET
from neurosea.reports.tables import Table, values, with_interval
from neurosea.rows import Row, grouped, target_column
from neurosea.stored.data import RunData
from neurosea.words import rounded

_MOST_TARGETS = 3
_MOST_ELECTRODES = 64
# The main measures are all but these.
_LESSER = (
    *("max_V_per_m", "area_decrease_percent", "equal_drive_scale", "peak_V_per_m", "scalp_peak_V_per_m"),
    *("envelope_peak_V_per_m", "envelope_normal_peak_V_per_m"),
)
# Nor is one of those on the right, where the rows have the one on the left.
_OUTDONE = {
    "envelope_peak_V_per_m": ("along_V_per_m", "mean_V_per_m", "grey_focality_50_cm3", "grey_focality_50_cm2"),
    "grey_p99_9_V_per_m": ("focality_50_cm3", "envelope_focality_50_cm3"),
    "area_cm2": ("along_V_per_m", "grey_focality_50_cm3", "grey_focality_50_cm2"),
}


class _Measure(NamedTuple):
    """`key` is its key in `OF_TARGET` or `OF_BRAIN`."""

    key: str
    column: str
    words: str


def measures_table(results: RunData, only_main: bool) -> Table | None:
    """A line for each measure, and a column for each montage. None for a job that measures no montage."""
    tables = results.tables
    rows = tables.get("heads") or tables.get("comparison") or tables.get("summary")
    if not rows:
        return None
    montages = grouped(rows, lambda row: row.get("montage"))
    measures = [each for each in _measures(results, rows[0]) if values(rows, each.column)]
    if only_main:
        outdone = [key for column, keys in _OUTDONE.items() if all(row.get(column) for row in rows) for key in keys]
        measures = [each for each in measures if each.key not in (*_LESSER, *outdone)]
    header = [name or ("mean ± standard deviation" if "heads" in tables else "value") for name in montages]
    lines = [[each.words, *(_cell(own, each.column) for own in montages.values())] for each in measures]
    if scenarios := tables.get("scenarios"):
        header = [*(header if "heads" in tables else ["as modelled"]), f"over {len(scenarios)} scenarios"]
        lines = [[*line, _range(values(scenarios, each.column))] for line, each in zip(lines, measures, strict=True)]
    people = f", over {len(grouped(rows, 'head'))} people" if "heads" in tables else ""
    return Table(("The answer" if only_main else "Every measure") + people, ["", *header], lines)


def _measures(results: RunData, first: Row) -> list[_Measure]:
    targets = results.settings.get("target") or []
    directions = results.arrays.get("target_directions", ["the target's direction"] * len(targets))
    found = []
    for k, (where, direction) in enumerate(zip(targets[:_MOST_TARGETS], directions, strict=False)):
        name = where if isinstance(where, str) else f"({', '.join(map(rounded, where))})"
        for key, (words, unit) in OF_TARGET.items():
            words = words.format(name=f"target {name}", direction=direction)
            found.append(_Measure(key, target_column(k, key), f"{words}, {unit}" if unit else words))
    for key, (words, unit) in OF_BRAIN.items():
        words = words.format(area_of=first.get("area_of") or "the cortex")
        found.append(_Measure(key, key, f"{words}, {unit}" if unit else words))
    return found


def _cell(rows: list[Row], column: str) -> str:
    """One row's value, or several people's mean."""
    numbers = values(rows, column)
    if not numbers:
        return "-"
    if len(rows) == 1 and column.endswith("percent"):
        return with_interval(rows[0], column) or f"{numbers[0]:z.0f}"
    if min(numbers) == max(numbers):
        return rounded(numbers[0])
    return f"{rounded(fmean(numbers))} ± {rounded(float(f'{stdev(numbers):.2g}'))}"


def _range(numbers: list[float]) -> str:
    return " to ".join(dict.fromkeys([rounded(min(numbers)), rounded(max(numbers))])) if numbers else "-"


def currents_table(results: RunData) -> Table | None:
    """The electrodes that carry current, from the strongest anode to the strongest cathode."""
    arrays = results.arrays
    if "used_in" not in arrays or "results" in results.tables or not len(arrays["used_in"]):
        return None
    order = np.lexsort((-arrays["used_currents"].round(6), arrays["used_later"], arrays["used_in"]))
    columns = {"electrode": arrays["used_names"], "current": arrays["used_words"]}
    if "titles" in arrays:
        columns = {"montage": arrays["titles"][arrays["used_in"]]} | columns
    shapes, title = list(dict.fromkeys(arrays["used_shapes"].tolist())), f"The {len(order)} currents"
    if len(shapes) > 1:
        columns["shape"] = arrays["used_shapes"]
    else:
        title += f"; each electrode is {shapes[0]}"
    if len(order) > _MOST_ELECTRODES:
        title += f" (the {_MOST_ELECTRODES} strongest)"
        order = order[np.isin(order, np.argsort(-np.abs(arrays["used_currents"]))[:_MOST_ELECTRODES])]
    return Table(title, list(columns), [[str(column[k]) for column in columns.values()] for k in order])
