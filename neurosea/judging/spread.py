"""How the summary's figures vary over the people of a group, or over a robust design's scenarios."""

from collections.abc import Iterable
from statistics import fmean, stdev

from neurosea.rows import Row, grouped
from neurosea.words import rounded

# Columns in their order of interest, with their words and units.
_MEASURES = {
    "threshold_mA": ("the total current at threshold", "mA"),
    "equal_drive_area_cm2": ("the area that fires at equal drive", "cm²"),
    "area_cm2": ("the area that fires", "cm²"),
    "target_soma_mV": ("the target's polarisation", "mV"),
    "target_envelope_V_per_m": ("the target's envelope", "V/m"),
    "target_along_V_per_m": ("the target's field along {}", "V/m"),
    "target_mean_V_per_m": ("the target's mean |E|", "V/m"),
    "envelope_grey_p99_9_V_per_m": ("the envelope's 99.9th percentile in grey matter", "V/m"),
    "grey_p99_9_V_per_m": ("grey matter's 99.9th percentile of |E|", "V/m"),
    "focality_50_cm3": ("the whole brain's volume with at least half of its peak", "cm³"),
    "focality_50_cm2": ("the area with at least half of the peak", "cm²"),
}
# A measure that the rows have makes these others say little.
_REPLACES = {
    "equal_drive_area_cm2": ("area_cm2", "target_along_V_per_m", "target_mean_V_per_m", "focality_50_cm3"),
    "threshold_mA": ("grey_p99_9_V_per_m",),
    "target_envelope_V_per_m": ("target_along_V_per_m", "target_mean_V_per_m"),
    "envelope_grey_p99_9_V_per_m": ("grey_p99_9_V_per_m", "focality_50_cm3"),
}
_MOST_SHOWN = 4


def main_measures(rows: list[Row], directions: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The few columns to show, with their words and units. `directions` are the targets', in words."""
    direction = next(iter(directions), "its direction")
    present = [column for column in _MEASURES if any(row.get(column) is not None for row in rows)]
    replaced = {other for column in present for other in _REPLACES.get(column, ())}
    shown = [column for column in present if column not in replaced][:_MOST_SHOWN]
    return {column: (_MEASURES[column][0].format(direction), _MEASURES[column][1]) for column in shown}


def row_name(row: Row, rows: list[Row]) -> str:
    """By the head, the scenario and the montage, as far as those differ among the rows."""
    keys = [key for key in ("head", "scenario", "montage") if len({each.get(key) for each in rows}) > 1]
    return "; ".join(str(row[key]) for key in keys)


def statistics_rows(rows: list[Row]) -> list[Row]:
    """For each montage: the count, mean, standard deviation, least and most of each column of numbers."""
    found = []
    for montage, own in grouped(rows, lambda row: row.get("montage")).items():
        columns: dict[str, list[float]] = {}
        for row in own:
            for name, value in row.items():
                if isinstance(value, int | float) and not name.endswith(("_x_mm", "_y_mm", "_z_mm")):
                    columns.setdefault(name, []).append(value)
        for statistic, of in (("count", len), ("mean", fmean), ("sd", _deviation), ("min", min), ("max", max)):
            label: Row = {"statistic": statistic} if montage is None else {"montage": montage, "statistic": statistic}
            found.append(label | {name: of(values) for name, values in columns.items()})
    return found


def _deviation(values: list[float]) -> float | None:
    return stdev(values) if len(values) > 1 else None


def spread_sentences(rows: list[Row], directions: Iterable[str], are_people: bool) -> list[str]:
    """The range of each main measure, and over people its mean and standard deviation."""
    sentences = []
    for column, (words, unit) in main_measures(rows, directions).items():
        for montage, every in grouped(rows, lambda row: row.get("montage")).items():
            own = sorted((row for row in every if row.get(column) is not None), key=lambda row: row[column])
            if not own:
                continue
            values = [row[column] for row in own]
            over = f"Over {len(own)} {'heads' if are_people else 'scenarios'}" + (f", for {montage}" if montage else "")
            mean = f"{rounded(fmean(values))} ± {stdev(values):.3g} {unit}, " if are_people and len(own) > 1 else ""
            least, most = (f"{rounded(row[column])} {unit} ({row_name(row, every)})" for row in (own[0], own[-1]))
            sentences.append(f"{over}, {words} is {mean}from {least} to {most}.")
    return sentences
