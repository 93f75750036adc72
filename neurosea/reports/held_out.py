"""The summaries of the studies that judge on held-out cells: the cortex study and the placement study."""

from neurosea.reports.tables import Summary, Table, by_method, middle, spread, spread_of, values
from neurosea.rows import Row, grouped, label
from neurosea.stored.data import RunData

Design = tuple[str, str | None]  # a method, and in the placement study its electrodes

_NORMAL, _ROBUST = ("lcmv-e normal", None), ("population robust", None)
_WHOLE = ("lcmv-e", "whole cap")
_GAINS: dict[str, tuple[Design, Design]] = {
    "placing, for LCMV-E": (("lcmv-e", "placed"), ("lcmv-e", "cap")),
    "placing, for the population": (("population", "placed"), ("population", "cap")),
    "the objective, on the cap": (("population", "cap"), ("lcmv-e", "cap")),
    "the objective, once placed": (("population", "placed"), ("lcmv-e", "placed")),
    "both, against LCMV-E on the whole cap": (("population", "placed"), _WHOLE),
    "the same with the scalp's peak held to that one's": (("population", "placed, scalp held"), _WHOLE),
}


def _below(rows: list[Row], own: Design, other: Design, column: str = "area_cm2") -> list[float]:
    """The percent by which one design is below another, for each case and half in which both exist."""
    found = []
    for case in grouped(rows, lambda row: (row["case"], row["designed_on"])).values():
        by_design = {(row["method"], row.get("electrodes")): row.get(column) for row in case}
        first, second = by_design.get(own), by_design.get(other)
        if first and second:
            found.append(100 * (1 - first / second))
    return found


def cortex_summary(results: RunData) -> Summary:
    rows, own = results.rows, ("population", None)
    rivals = {label(row): (row["method"], None) for row in rows if not row["method"].startswith("population")}
    gains = [f"{middle(_below(rows, own, rival))}% below {name}" for name, rival in rivals.items()]
    worst = -min((gain for rival in rivals.values() for gain in _below(rows, own, rival)), default=float("nan"))
    answer = (
        "On cells that it was not designed on, at equal recruitment, the population design's area is a median "
        f"of {'; '.join(gains)}. At worst it is {worst:+z.0f}% from the best of them."
    )
    judged = {"on held-out cells": (rows, "area_cm2")}
    judged |= {f"  {place}": (there, "area_cm2") for place, there in grouped(rows, "place").items()}
    judged["on the cells of the design"] = rows, "design_area_cm2"
    judged["with the main axon silenced"] = rows, "silenced_area_cm2"
    for column in rows[0]:
        if column.startswith("skull_") and column.endswith("_cm2"):
            judged[f"with the skull's conductivity × {column.split('_')[1][1:]}"] = rows, column
    lines = [
        [words, *(spread(_below(some, own, rival, column)) for rival in rivals.values())]
        for words, (some, column) in judged.items()
    ]
    cells = {"I_safe, mA": spread_of("i_safe_mA"), "area, cm²": spread_of("area_cm2", 1)}
    cells["factor to equal recruitment"] = spread_of("equal_drive_scale", 2)
    tables = [
        Table(
            "The population design's decrease in area, in percent: median (least to most)", ["judged", *rivals], lines
        ),
        by_method("By target, over both halves of the cells", rows, "case", cells),
    ]
    if any(row["method"] == _ROBUST[0] for row in rows):
        skulls = {words: column for words, (_, column) in judged.items() if column.startswith("skull_")}
        lines = [
            [words, *(spread(_below(rows, each, _NORMAL, column)) for each in (own, _ROBUST))]
            for words, column in ({"in the modelled skull": "area_cm2"} | skulls).items()
        ]
        title = "The decrease from LCMV-E along the normal, on held-out cells, in percent: median (least to most)"
        tables.insert(1, Table(title, ["judged", "population", "population with --robust"], lines))
        worst = -min(min(_below(rows, _ROBUST, _NORMAL, column)) for column in ("area_cm2", *skulls.values()))
        answer += f" In any of these skulls, the robust design is at worst {worst:+z.0f}% from LCMV-E along the normal."
    broken = f"Scaled to equal recruitment, {sum(values(rows, 'breaks_limit'))} of {len(rows)} montages pass a limit."
    return Summary(answer, tables, [broken, results.findings["head"]])


def placement_summary(results: RunData) -> Summary:
    compared = grouped([row for row in results.rows if row["compared"] or not row["count"]], "head")
    heads = {f"{head}, {max(values(rows, 'count'))} electrodes": rows for head, rows in compared.items()}
    lines = [[words, *(spread(_below(rows, *pair)) for rows in heads.values())] for words, pair in _GAINS.items()]
    both, placing = _GAINS["both, against LCMV-E on the whole cap"], _GAINS["placing, for the population"]
    rises = ([-fall for fall in _below(rows, *both, "scalp_peak_V_per_m")] for rows in heads.values())
    lines.append(["rise of the scalp's peak where it is not held", *map(spread, rises)])
    answers = "; ".join(
        f"{title}: {middle(_below(rows, *placing))}% less than as many of the cap, and "
        f"{middle(_below(rows, *both))}% less than LCMV-E on the whole cap"
        for title, rows in heads.items()
    )
    keys = ("head", "method", "electrodes", "count")
    points = grouped([row for row in results.rows if row["count"]], lambda row: tuple(str(row[key]) for key in keys))
    curve = [[*point, spread(values(own, "area_share"), 2)] for point, own in points.items()]
    tables = [
        Table("The decrease in area from each change, in percent: median (least to most)", ["", *heads], lines),
        Table("Area, as a share of LCMV-E's on the whole cap", [*keys[:3], "at most", "share"], curve),
    ]
    infeasible, broken = sum(row["status"] != "ok" for row in results.rows), sum(values(results.rows, "breaks_limit"))
    remark = f"Of {len(results.rows)} montages, {infeasible} are infeasible, and {broken} pass a limit once scaled"
    answer = f"On held-out cells, electrodes that are placed for a population fire a median of: {answers}."
    return Summary(answer, tables, [f"{remark} to equal recruitment."])
