"""A run's answer in a sentence, and its tables."""

from __future__ import annotations

from collections.abc import Callable
from statistics import median
from typing import Any

from neurosea.cells.assumptions import CELL_AWARE_CAVEAT
from neurosea.reports.placement import placement_summary
from neurosea.reports.tables import Summary, Table, middle, spread, with_interval
from neurosea.rows import Row, grouped, label
from neurosea.stored.data import STUDY_KINDS, RunData

_MEASURES = {
    "n_active": "electrodes that carry current",
    "total_current_mA": "total current, mA",
    "peak_V_per_m": "the whole brain's peak, V/m",
    "scalp_peak_V_per_m": "the scalp's peak, V/m",
    "focality_50_cm3": "focality at half the 99.9th percentile, cm³",
    "focality_50_cm2": "focality at half the 99.9th percentile, cm²",
    "target_mean_V_per_m": "the target's mean |E|, V/m",
    "target_along_V_per_m": "its mean along the direction, V/m",
    "envelope_peak_V_per_m": "the envelope's peak, V/m",
    "envelope_normal_peak_V_per_m": "its peak along the normal, V/m",
    "envelope_focality_50_cm3": "its focality, cm³",
    "envelope_focality_50_cm2": "its focality, cm²",
    "target_envelope_V_per_m": "the target's envelope, V/m",
    "target_envelope_along_V_per_m": "its envelope along the direction, V/m",
    "area_cm2": "cortex that fires, cm²",
    "area_decrease_percent": "its decrease from the first, %",
    "target_drive": "the target's drive",
    "equal_drive_scale": "factor that gives equal drive",
    "equal_drive_area_cm2": "cortex that then fires, cm²",
    "equal_drive_decrease_percent": "its decrease from the first, %",
}


def summarise(results: RunData) -> Summary:
    if results.kind not in STUDY_KINDS:
        answer, *remarks = filter(None, results.findings["summary"])
        return Summary(answer, [_comparison(results.rows)] if results.kind == "compare" else [], remarks)
    kinds = {
        "sweep": _sweep,
        "benchmark": _benchmark,
        "equivalence": _equivalence,
        "volume": _volume,
        "cortex": _cortex,
        "placement": placement_summary,
    }
    summary = kinds[results.kind](results)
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
        [words, *(cell(row, column) for row in rows)] for column, words in _MEASURES.items() if _values(rows, column)
    ]
    return Table("The montages", ["", *(row["montage"] for row in rows)], lines)


def _values(rows: list[Row], column: str) -> list[float]:
    return [row[column] for row in rows if row.get(column) is not None]


def _by_method(title: str, rows: list[Row], group: str, columns: dict[str, Callable[[list[Row]], Any]]) -> Table:
    groups = grouped(rows, lambda row: (row[group], label(row)))
    return Table(
        title,
        [group, "method", *columns],
        [[*key, *(str(cell(own)) for cell in columns.values())] for key, own in groups.items()],
    )


def _of(column: str, digits: int = 0) -> Callable[[list[Row]], str]:
    return lambda rows: spread(_values(rows, column), digits)


def _status(status: str) -> Callable[[list[Row]], int]:
    return lambda rows: sum(row["status"] == status for row in rows)


def _robustness(rows: list[Row], group: str) -> Table:
    def change(name: str, base: str, variants: tuple[str, str]) -> Callable[[list[Row]], str]:
        def cell(own: list[Row]) -> str:
            changes = ([100 * (r[f"{v}_{name}"] / r[base] - 1) for r in own if r.get(base)] for v in variants)
            return " / ".join(middle(values) for values in changes)

        return cell

    skull, shift = ("skull_minus30", "skull_plus30"), ("shift_min", "shift_max")
    columns = {
        "drive, skull −30 / +30%": change("drive", "equal_drive", skull),
        "area, skull −30 / +30%": change("area_cm2", "cap_area_cm2", skull),
        "drive, cap shifted 2 mm: least / most": change("drive", "equal_drive", shift),
        "area, cap shifted 2 mm: least / most": change("area_cm2", "cap_area_cm2", shift),
    }
    return _by_method(
        "Robustness: the median change in percent, with the same currents",
        [r for r in rows if r.get("cap_area_cm2")],
        group,
        columns,
    )


def _sweep(results: RunData) -> Summary:
    rules = grouped(results.rows, "target_rule")
    rows = rules["on"]
    firing = grouped([row for row in rows if row["status"] == "ok"], "method")
    hinge = _values(firing.get("hingeplace", []), "decrease_percent")
    if not any(row["montage"] for row in rows):
        answer = "No point of the sweep is feasible: raise I_safe or ask for a weaker field."
    elif hinge:
        answer = (
            "Where it fires the target, HingePlace's decrease from LCMV-E in the cells that fire is "
            f"{median(hinge):z.0f}% "
            f"in the median and at most {max(hinge):z.0f}%"
        )
    else:
        answer = "No HingePlace design that fires the target can be compared with LCMV-E"
    areas = [
        _values([r for r in rows if r["method"] == name], "cap_area_decrease_percent")
        for name in ("hingeplace", "cell-aware")
    ]
    if all(areas):
        answer += (
            f"; at equal target drive, the median decrease in activated area is {median(areas[0]):z.0f}% for "
            "HingePlace "
            f"and {median(areas[1]):z.0f}% for the cell-aware design"
        )
    designed = {
        "N_act": _of("n_act"),
        "decrease, %": _of("decrease_percent"),
        "target drive": _of("target_drive", 2),
        "silent": _status("silent"),
        "infeasible": _status("infeasible"),
    }
    fair = {
        "decrease in N_act, %": _of("equal_drive_decrease_percent"),
        "whole-cap area, cm²": _of("cap_area_cm2", 1),
        "decrease in area, %": _of("cap_area_decrease_percent"),
        "cells on the rest of the head": _of("n_rest_of_head"),
        "scalings that break a limit": lambda own: sum(_values(own, "breaks_limit")),
    }
    tables = [
        _by_method("As designed: median (least to most) over the sweep", rows, "case", designed),
        _by_method("At equal target drive", rows, "case", fair),
        _robustness(rows, "case"),
    ]
    if "off" in rules:
        tables.append(
            _by_method(
                "As designed, when a design with a silent target may win the tuning", rules["off"], "case", designed
            )
        )
    remarks = []
    if lost := sum(bool(row.get("note")) for row in rows):
        remarks.append(f"In {lost} rows no candidate fires the target.")
    if silent := sum(row["method"] == "lcmv-e" and row["status"] == "silent" for row in rows):
        remarks.append(f"LCMV-E leaves the target silent at {silent} points; there, compare at equal drive.")
    return Summary(answer.rstrip(".") + ".", tables, remarks)


def _benchmark(results: RunData) -> Summary:
    rows = results.rows
    aware = [row for row in rows if row["method"] == "cell-aware"]
    aligned = [row for row in aware if row["population"] != "random"] or aware
    columns = ("cap_area_decrease", "vs_hingeplace")
    plain, tuned = (middle(_values(aligned, f"{name}_percent")) for name in columns)
    worse = sum(any((row.get(f"{name}_high") or 0) < 0 for name in columns) for row in aware)
    answer = (
        f"At equal drive and within the same limits, the cell-aware design activates a median of {plain}% less "
        "area than "
        f"LCMV-E and {tuned}% less than tuned "
        f"HingePlace{' in aligned cells' * (aligned[0]['population'] != 'random')}; "
        f"it is worse than either, beyond sampling error, in {worse} of {len(aware)} cases."
    )
    cells = {
        "area, cm²": _of("cap_area_cm2", 1),
        "below LCMV-E, %": _of("cap_area_decrease_percent"),
        "below tuned HingePlace, %": _of("vs_hingeplace_percent"),
        "rest of the head, cm²": lambda own: f"{max(_values(own, 'rest_area_cm2'), default=0):.0f}",
        "infeasible": _status("infeasible"),
    }
    tables = [
        _by_method("Whole-cap area: median (least to most) over targets, drives and limits", rows, "population", cells),
        _by_method("The cell-aware design in aligned cells, by target", aligned, "case", cells),
        _robustness(rows, "population"),
    ]
    fires = _values(rows, "fires_in_neuron")
    return Summary(answer, tables, [f"The target cell fires in NEURON for {sum(fires)} of {len(fires)} designs."])


def _equivalence(results: RunData) -> Summary:
    checks = grouped(results.rows, "method")
    differences = {name: _values(own, "difference_percent") for name, own in checks.items()}
    rows = [
        [
            name,
            str(len(found)),
            *(f"{pick(found or [0]):.2g}" for pick in (median, max)),
            str(sum(d > 0.1 for d in found)),
        ]  # type: ignore[operator]
        + [str(_status(status)(checks[name])) for status in ("no-current", "infeasible")]
        for name, found in differences.items()
    ]
    worst = max((median(found) for found in differences.values() if found), default=None)
    answer = (
        "No pair could be compared."
        if worst is None
        else (
            f"The equivalences {'hold' if worst < 0.1 else 'do not all hold'}: the largest median difference "
            "between the "
            f"currents of a pair of methods is {worst:.2g}%."
        )
    )
    header = ["check", "pairs", "median, %", "largest, %", "over 0.1%", "no current", "infeasible"]
    return Summary(answer, [Table("The relative L1 difference of the currents", header, rows)], [])


def _volume(results: RunData) -> Summary:
    rows = [row for row in results.rows if row.get("jaccard") is None]
    found = _values([row for row in rows if row["method"] == "hingeplace"], "decrease_percent")
    answer = (
        "No HingePlace design could be compared with LCMV-E."
        if not found
        else (
            f"HingePlace's decrease from LCMV-E in the stimulated off-target volume is {median(found):z.0f}% in "
            "the median "
            f"and at most {max(found):z.0f}%."
        )
    )
    columns = {
        "V_Th, mm³": _of("v_th_mm3"),
        "decrease, %": _of("decrease_percent"),
        "infeasible": _status("infeasible"),
    }
    tables = [_by_method("V_Th: median (least to most) over the sweep", rows, "case", columns)]
    if sampled := [row for row in results.rows if row.get("jaccard") is not None]:
        cells = [[label(row), f"{100 * row['far_share']:g}", f"{row['jaccard']:.3f}"] for row in sampled]
        tables.append(
            Table(
                "Sub-sampling: the stimulated voxels against the fullest set's",
                ["method", "far voxels, %", "Jaccard index"],
                cells,
            )
        )
    return Summary(answer, tables, [results.findings["head"]])


def _cortex(results: RunData) -> Summary:
    rows = results.rows
    points = [grouped(own, "method") for own in grouped(rows, lambda row: (row["case"], row["designed_on"])).values()]
    rivals = [method for method in points[0] if method != "population"]

    def below(method: str, column: str, place: str | None = None) -> list[float]:
        pairs = [(point["population"][0], point[method][0]) for point in points]
        return [
            100 * (1 - own[column] / other[column])
            for own, other in pairs
            if own[column] and other[column] and place in (None, own["place"])
        ]

    gains = [f"{middle(below(method, 'area_cm2'))}% below {label(points[0][method][0])}" for method in rivals]
    least = [min(row["area_cm2"] or float("inf") for method in rivals for row in point[method]) for point in points]
    worst = max(
        100 * (point["population"][0]["area_cm2"] / best - 1) for point, best in zip(points, least, strict=True)
    )
    answer = (
        f"On cells that it was not designed on, at equal recruitment, the population design's area is a median "
        f"of {'; '.join(gains)}. At worst it is {worst:+z.0f}% from the best of them."
    )
    judged = {"on held-out cells": ("area_cm2", None)} | {
        f"  {place}": ("area_cm2", place) for place in grouped(rows, "place")
    }
    judged |= {
        "on the cells of the design": ("design_area_cm2", None),
        "with the main axon silenced": ("silenced_area_cm2", None),
    }
    skulls = [column for column in rows[0] if column.startswith("skull_") and column.endswith("_cm2")]
    judged |= {f"with the skull's conductivity × {column.split('_')[1][1:]}": (column, None) for column in skulls}
    header = ["judged", *(label(points[0][method][0]) for method in rivals)]
    lines = [[words, *(spread(below(method, *how)) for method in rivals)] for words, how in judged.items()]
    cells = {
        "I_safe, mA": _of("i_safe_mA"),
        "area, cm²": _of("area_cm2", 1),
        "factor to equal recruitment": _of("equal_drive_scale", 2),
    }
    tables = [
        Table("The population design's decrease in area, in percent: median (least to most)", header, lines),
        _by_method("By target, over both halves of the cells", rows, "case", cells),
    ]
    broken = f"Scaled to equal recruitment, {sum(_values(rows, 'breaks_limit'))} of {len(rows)} montages pass a limit."
    return Summary(answer, tables, [broken, results.findings["head"]])


def _checks(results: RunData) -> list[str]:
    def total(kind: str, name: str) -> int:
        return sum(case[kind][name] for case in results.findings.get("cases", []) if kind in case)

    remarks = [results.findings["cap"]] if results.findings.get("cap") else []
    if any(row["method"] == "cell-aware" for row in results.rows):
        remarks.append(CELL_AWARE_CAVEAT)
    if total("neuron", "trials"):
        remarks.append(
            f"NEURON agrees on {total('neuron', 'agreed')} of {total('neuron', 'trials')} repeated trials, "
            f"{total('neuron', 'near_threshold')} of them near threshold."
        )
    if total("screening", "simulated") < total("screening", "trials"):
        remarks.append(
            f"{total('screening', 'simulated'):,} of {total('screening', 'trials'):,} counted trials were "
            "simulated and the "
            f"rest were clear; an audit of {total('screening', 'audited'):,} clear ones found "
            f"{total('screening', 'audit_misses')} wrong."
        )
    return remarks
