"""The placement study's summary."""

from __future__ import annotations

from neurosea.reports.tables import Summary, Table, middle, spread
from neurosea.rows import Row, grouped
from neurosea.stored.data import RunData

Design = tuple[str, str]  # a method, and its electrodes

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
    """In percent, for each case in which both designs exist."""
    found = []
    for case in grouped(rows, "case").values():
        values = {(row["method"], row["electrodes"]): row.get(column) for row in case}
        if (first := values.get(own)) and (second := values.get(other)):
            found.append(100 * (1 - first / second))
    return found


def placement_summary(results: RunData) -> Summary:
    compared = grouped([row for row in results.rows if row["compared"] or not row["count"]], "head")
    titles = [f"{head}, {max(row['count'] or 0 for row in rows)} electrodes" for head, rows in compared.items()]
    lines = [[words, *(spread(_below(rows, *pair)) for rows in compared.values())] for words, pair in _GAINS.items()]
    both, placing = _GAINS["both, against LCMV-E on the whole cap"], _GAINS["placing, for the population"]
    rises = ([-fall for fall in _below(rows, *both, "scalp_peak_V_per_m")] for rows in compared.values())
    lines.append(["rise of the scalp's peak where it is not held", *map(spread, rises)])
    answers = [
        f"{title}: {middle(_below(rows, *placing))}% less than as many of the cap, and "
        f"{middle(_below(rows, *both))}% less than LCMV-E on the whole cap"
        for title, rows in zip(titles, compared.values(), strict=True)
    ]
    curve = [
        [*map(str, key), spread([row["area_share"] for row in own if row["area_share"]], 2)]
        for key, own in grouped(
            [row for row in results.rows if row["count"]],
            lambda row: (row["head"], row["method"], row["electrodes"], row["count"]),
        ).items()
    ]
    tables = [
        Table("The decrease in area from each change, in percent: median (least to most)", ["", *titles], lines),
        Table(
            "Area, as a share of LCMV-E's on the whole cap", ["head", "method", "electrodes", "at most", "share"], curve
        ),
    ]
    infeasible = sum(row["status"] != "ok" for row in results.rows)
    broken = sum(bool(row.get("breaks_limit")) for row in results.rows)
    return Summary(
        f"On held-out cells, electrodes that are placed for a population fire a median of: {'; '.join(answers)}.",
        tables,
        [
            f"Of {len(results.rows)} montages, {infeasible} are infeasible, and {broken} pass a limit once "
            "scaled to equal recruitment."
        ],
    )
