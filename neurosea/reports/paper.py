"""The summaries of the paper's kinds of study, and of the benchmark."""

from statistics import median

from neurosea.reports.tables import Cell, Summary, Table, by_method, middle, spread_of, values
from neurosea.rows import Row, grouped, label
from neurosea.stored.data import RunData


def _count_of(status: str) -> Cell:
    return lambda rows: sum(row["status"] == status for row in rows)


def _robustness(rows: list[Row], group: str) -> Table:
    def change(name: str, base: str, variants: tuple[str, str]) -> Cell:
        def cell(own: list[Row]) -> str:
            changes = ([100 * (r[f"{v}_{name}"] / r[base] - 1) for r in own if r.get(base)] for v in variants)
            return " / ".join(map(middle, changes))

        return cell

    skull, shift = ("skull_minus30", "skull_plus30"), ("shift_min", "shift_max")
    columns = {
        "drive, skull −30 / +30%": change("drive", "equal_drive", skull),
        "area, skull −30 / +30%": change("area_cm2", "cap_area_cm2", skull),
        "drive, cap shifted 2 mm: least / most": change("drive", "equal_drive", shift),
        "area, cap shifted 2 mm: least / most": change("area_cm2", "cap_area_cm2", shift),
    }
    title = "Robustness: the median change in percent, with the same currents"
    return by_method(title, [row for row in rows if row.get("cap_area_cm2")], group, columns)


def _sweep_answer(rows: list[Row]) -> str:
    if not any(row["montage"] for row in rows):
        return "No point of the sweep is feasible: raise I_safe or ask for a weaker field."
    hinge, aware = ([row for row in rows if row["method"] == name] for name in ("hingeplace", "cell-aware"))
    answer = "No HingePlace design that fires the target can be compared with LCMV-E"
    if found := values([row for row in hinge if row["status"] == "ok"], "decrease_percent"):
        answer = (
            "Where it fires the target, HingePlace's decrease from LCMV-E in the cells that fire is "
            f"{middle(found)}% in the median and at most {max(found):z.0f}%"
        )
    by_hinge = values(hinge, "cap_area_decrease_percent")
    by_aware = values(aware, "cap_area_decrease_percent")
    if by_hinge and by_aware:
        answer += (
            f"; at equal target drive, the median decrease in activated area is {middle(by_hinge)}% for HingePlace "
            f"and {middle(by_aware)}% for the cell-aware design"
        )
    return f"{answer}."


def sweep_summary(results: RunData) -> Summary:
    rules = grouped(results.rows, "target_rule")
    rows = rules["on"]
    designed = {
        "N_act": spread_of("n_act"),
        "decrease, %": spread_of("decrease_percent"),
        "target drive": spread_of("target_drive", 2),
        "silent": _count_of("silent"),
        "infeasible": _count_of("infeasible"),
    }
    fair = {
        "decrease in N_act, %": spread_of("equal_drive_decrease_percent"),
        "whole-cap area, cm²": spread_of("cap_area_cm2", 1),
        "decrease in area, %": spread_of("cap_area_decrease_percent"),
        "cells on the rest of the head": spread_of("n_rest_of_head"),
        "scalings that break a limit": lambda own: sum(values(own, "breaks_limit")),
    }
    without_rule = "As designed, when a design with a silent target may win the tuning"
    tables = [
        by_method("As designed: median (least to most) over the sweep", rows, "case", designed),
        by_method("At equal target drive", rows, "case", fair),
        _robustness(rows, "case"),
        by_method(without_rule, rules.get("off", []), "case", designed),
    ]
    remarks = []
    if lost := len(values(rows, "note")):
        remarks.append(f"In {lost} rows no candidate fires the target.")
    if silent := sum(row["method"] == "lcmv-e" and row["status"] == "silent" for row in rows):
        remarks.append(f"LCMV-E leaves the target silent at {silent} points; there, compare at equal drive.")
    return Summary(_sweep_answer(rows), tables, remarks)


def benchmark_summary(results: RunData) -> Summary:
    rows, columns = results.rows, ("cap_area_decrease", "vs_hingeplace")
    aware = [row for row in rows if row["method"] == "cell-aware"]
    aligned = [row for row in aware if row["population"] != "random"]
    plain, tuned = (middle(values(aligned or aware, f"{name}_percent")) for name in columns)
    worse = sum(any((row.get(f"{name}_high") or 0) < 0 for name in columns) for row in aware)
    answer = (
        f"At equal drive and within the same limits, the cell-aware design activates a median of {plain}% less area "
        f"than LCMV-E and {tuned}% less than tuned HingePlace{' in aligned cells' if aligned else ''}; it is worse "
        f"than either, beyond sampling error, in {worse} of {len(aware)} cases."
    )
    cells = {
        "area, cm²": spread_of("cap_area_cm2", 1),
        "below LCMV-E, %": spread_of("cap_area_decrease_percent"),
        "below tuned HingePlace, %": spread_of("vs_hingeplace_percent"),
        "rest of the head, cm²": lambda own: f"{max(values(own, 'rest_area_cm2'), default=0):.0f}",
        "infeasible": _count_of("infeasible"),
    }
    tables = [
        by_method("Whole-cap area: median (least to most) over targets, drives and limits", rows, "population", cells),
        by_method("The cell-aware design in aligned cells, by target", aligned or aware, "case", cells),
        _robustness(rows, "population"),
    ]
    fires = values(rows, "fires_in_neuron")
    return Summary(answer, tables, [f"The target cell fires in NEURON for {sum(fires)} of {len(fires)} designs."])


def equivalence_summary(results: RunData) -> Summary:
    lines, medians = [], []
    for name, rows in grouped(results.rows, "method").items():
        found = values(rows, "difference_percent")
        medians += [median(found)] if found else []
        counts = sum(each > 0.1 for each in found), _count_of("no-current")(rows), _count_of("infeasible")(rows)
        lines.append(
            [name, str(len(found)), f"{median(found or [0]):.2g}", f"{max(found or [0]):.2g}", *map(str, counts)]
        )
    answer = "No pair could be compared."
    if medians:
        answer = (
            f"The equivalences {'hold' if max(medians) < 0.1 else 'do not all hold'}: the largest median difference "
            f"between the currents of a pair of methods is {max(medians):.2g}%."
        )
    header = ["check", "pairs", "median, %", "largest, %", "over 0.1%", "no current", "infeasible"]
    return Summary(answer, [Table("The relative L1 difference of the currents", header, lines)], [])


def volume_summary(results: RunData) -> Summary:
    rows = [row for row in results.rows if row.get("jaccard") is None]
    answer = "No HingePlace design could be compared with LCMV-E."
    if found := values([row for row in rows if row["method"] == "hingeplace"], "decrease_percent"):
        answer = (
            f"HingePlace's decrease from LCMV-E in the stimulated off-target volume is {middle(found)}% in the median "
            f"and at most {max(found):z.0f}%."
        )
    columns = {"V_Th, mm³": spread_of("v_th_mm3"), "decrease, %": spread_of("decrease_percent")}
    columns["infeasible"] = _count_of("infeasible")
    sampled = [row for row in results.rows if row.get("jaccard") is not None]
    lines = [[label(row), f"{100 * row['far_share']:g}", f"{row['jaccard']:.3f}"] for row in sampled]
    title = "Sub-sampling: the stimulated voxels against the fullest set's"
    tables = [
        by_method("V_Th: median (least to most) over the sweep", rows, "case", columns),
        Table(title, ["method", "far voxels, %", "Jaccard index"], lines),
    ]
    return Summary(answer, tables, [results.findings["head"]])
