"""A run's answer in a sentence, and its tables."""

from collections.abc import Callable
from functools import partial

from neurosea.cells.assumptions import CELL_AWARE_CAVEAT
from neurosea.judging.fair_comparison import TALLY
from neurosea.judging.spread import main_measures, row_name
from neurosea.reports import held_out, paper
from neurosea.reports.tables import Summary, Table, values, with_interval
from neurosea.rows import Row
from neurosea.stored.data import STUDY_KINDS, RunData

_STUDIES = {
    "sweep": paper.sweep_summary,
    "benchmark": paper.benchmark_summary,
    "equivalence": paper.equivalence_summary,
    "volume": paper.volume_summary,
    "cortex": held_out.cortex_summary,
    "placement": held_out.placement_summary,
}
_MEASURES = {
    "n_active": "electrodes that carry current",
    "total_current_mA": "total current, mA",
    "grey_p99_9_V_per_m": "grey matter's 99.9th percentile, V/m",
    "peak_V_per_m": "the whole brain's peak, V/m",
    "scalp_peak_V_per_m": "the scalp's peak, V/m",
    "focality_50_cm3": "focality at half the 99.9th percentile, cm³",
    "focality_50_cm2": "focality at half the 99.9th percentile, cm²",
    "target_mean_V_per_m": "the target's mean |E|, V/m",
    "target_max_V_per_m": "its largest |E|, V/m",
    "target_along_V_per_m": "its mean along the direction, V/m",
    "envelope_grey_p99_9_V_per_m": "the envelope's 99.9th percentile in grey matter, V/m",
    "envelope_peak_V_per_m": "its peak, V/m",
    "envelope_normal_peak_V_per_m": "its peak along the normal, V/m",
    "envelope_focality_50_cm3": "its focality, cm³",
    "envelope_focality_50_cm2": "its focality, cm²",
    "target_envelope_V_per_m": "the target's envelope, V/m",
    "target_envelope_along_V_per_m": "its envelope along the direction, V/m",
    "area_cm2": "what fires of the whole cortex, cm²",
    "area_decrease_percent": "its decrease from the first, %",
    "target_drive": "the target's drive",
    "equal_drive_scale": "factor that gives equal drive",
    "equal_drive_area_cm2": "cortex that then fires, cm²",
    "equal_drive_decrease_percent": "its decrease from the first, %",
}


def summarise(results: RunData) -> Summary:
    if results.kind not in STUDY_KINDS:
        answer, *remarks = filter(None, results.findings["summary"])
        tables = [table(results.tables[name]) for name, table in _JOB_TABLES.items() if name in results.tables]
        return Summary(answer, tables, remarks)
    summary = _STUDIES[results.kind](results)
    return summary._replace(remarks=[*summary.remarks, *_checks(results)])


def as_text(summary: Summary) -> str:
    """The answer, the first table and the remarks, for the terminal."""
    lines = [summary.answer]
    for table in summary.tables[:1]:
        rows = [table.header, *table.rows]
        widths = [max(len(row[k]) for row in rows) for k in range(len(table.header))]
        padded = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
        lines += ["", table.title, *(line.rstrip() for line in padded), ""]
    return "\n".join([*lines, *summary.remarks])


def _comparison(rows: list[Row]) -> Table:
    def cell(row: Row, column: str) -> str:
        return "-" if row.get(column) is None else with_interval(row, column) or f"{row[column]:.4g}"

    lines = [
        [words, *(cell(row, column) for row in rows)] for column, words in _MEASURES.items() if values(rows, column)
    ]
    return Table("The montages", ["", *(row["montage"] for row in rows)], lines)


def _head_measures(rows: list[Row]) -> Table:
    lines = [
        [
            row["name"],
            f"{row['value']:,.{0 if row['value'] >= 100 else 1 if row['unit'] else 2}f} {row['unit'] or ''}",
            f"{row['low']:g} to {row['high']:g}",
            "" if row["plausible"] else "IMPLAUSIBLE",
        ]
        for row in rows
    ]
    return Table("The head's measures", ["", "this head", "plausible for an adult", ""], lines)


def _by_row(title: str, rows: list[Row]) -> Table:
    measures = main_measures(rows)
    lines = [
        [row_name(row, rows), *("-" if row.get(column) is None else f"{row[column]:.4g}" for column in measures)]
        for row in rows
    ]
    return Table(title, ["", *(f"{words.removeprefix('the ')}, {unit}" for words, unit in measures.values())], lines)


# A job's tables that its summary shows, by their names.
_JOB_TABLES: dict[str, Callable[[list[Row]], Table]] = {
    "comparison": _comparison,
    "measures": _head_measures,
    "heads": partial(_by_row, "The people"),
    "scenarios": partial(_by_row, "The scenarios"),
}


def _checks(results: RunData) -> list[str]:
    """A study's remarks on its cap, and on how its counts were checked."""

    def total(kind: str, name: str) -> int:
        return sum(case[kind][name] for case in results.findings.get("cases", []) if kind in case)

    remarks = [results.findings["cap"]] if results.findings.get("cap") else []
    if any(row["method"] == "cell-aware" for row in results.rows):
        remarks.append(CELL_AWARE_CAVEAT)
    if repeated := total("neuron", "trials"):
        agreed, near = total("neuron", "agreed"), total("neuron", "near_threshold")
        remarks.append(f"NEURON agrees on {agreed} of {repeated} repeated trials, {near} of them near threshold.")
    trials, simulated, audited, misses = (total("screening", name) for name in TALLY)
    if simulated < trials:
        remarks.append(
            f"{simulated:,} of {trials:,} counted trials were simulated and the rest were clear; an audit of "
            f"{audited:,} clear ones found {misses} wrong."
        )
    return remarks
