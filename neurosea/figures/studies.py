"""Figures of a study's table."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from neurosea.figures import charts
from neurosea.figures.style import panels
from neurosea.rows import Row, grouped, label
from neurosea.stored.data import RunData


def _by_case(results: RunData, rule: str) -> dict[str, list[Row]]:
    """A sweep's rows under one target rule, without those that only compare sub-samplings."""
    rows = [row for row in results.rows if row.get("jaccard") is None and row.get("target_rule", "on") == rule]
    return grouped(rows, "case")


def curve(results: RunData) -> Figure:
    figure, grid = panels(1, 1)
    charts.plot_curve(results.tables["curve"], grid[0, 0])
    return figure


def decrease(rule: str, measure: str, results: RunData) -> Figure:
    cases = {case: grouped(own, "i_total_multiplier") for case, own in _by_case(results, rule).items()}
    figure, grid = panels(len(cases), max(map(len, cases.values())), 1.9, sharey="row")
    keys: dict[str, Any] = {}
    for row, (case, sweeps) in zip(grid, cases.items(), strict=True):
        for ax, (multiplier, own) in zip(row, sweeps.items(), strict=False):
            charts.plot_decrease(own, ax, measure).set_title(f"{case}: I_tot = {multiplier:g} × I_safe")
            keys |= {name: handle for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)}
        for ax in row[1:]:
            ax.set_ylabel("")
        for ax in row[len(sweeps) :]:
            ax.set_axis_off()
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=min(len(keys) or 1, 1 + grid.shape[1] * 4 // 3)
    )
    return figure


def counts(rule: str, results: RunData) -> Figure:
    cases = _by_case(results, rule)
    figure, grid = panels(1, len(cases))
    for ax, (case, own) in zip(grid[0], cases.items(), strict=True):
        charts.plot_bars(own, ax).set_title(f"{case}: {own[0]['i_safe_mA']:g} mA × {own[0]['i_total_multiplier']:g}")
    return figure


def areas(results: RunData) -> Figure:
    populations = grouped([row for row in results.rows if row["method"] != "lcmv-e"], "population")
    figure, grid = panels(1, len(populations), sharey=True, sharex=True)
    for ax, (name, rows) in zip(grid[0], populations.items(), strict=True):
        ratios = {}
        for method, own in grouped(rows, label).items():
            decreases = [row.get("cap_area_decrease_percent") for row in own]
            ratios[method] = [max(1 - percent / 100, 0.01) for percent in decreases if percent is not None]
        ax.axvline(1, color="0.6", lw=0.8)
        title = f"{rows[0]['cell']}, {'random spin' if name == 'random' else 'aligned'}"
        charts.plot_strips(ratios, ax).set(xscale="log", xlabel="area / LCMV-E's area", title=title)
        ax.set_xticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"])
        ax.minorticks_off()
    return figure


def differences(results: RunData) -> Figure:
    checks = grouped(results.rows, "method")
    titles = {"cdm": "CDM and LCMV-E, α < α_MAX", "l1l1": "L1L1 and HingePlace"}
    figure, grid = panels(1, len(checks), sharey=True, sharex=True)
    for ax, (check, rows) in zip(grid[0], checks.items(), strict=True):
        cases = grouped([row for row in rows if row["status"] == "ok"], "case")
        charts.plot_strips(
            {case: [max(row["difference_percent"], 1e-9) for row in own] for case, own in cases.items()}, ax
        )
        ax.axvline(0.1, color="0.6", lw=0.8, ls="--")
        ax.set(xscale="log", xlabel="difference (%); dashed: 0.1", title=titles.get(check, "CDM and LCMV-E, α ≥ α_MAX"))
        ax.xaxis.set_major_formatter("{x:g}")
    grid[0, 0].set_ylabel("target, from the vertex")
    return figure


def held_out(results: RunData) -> Figure:
    cases = grouped(results.rows, lambda row: (row["case"], row["designed_on"]))
    places = grouped([row for row in results.rows if row["area_cm2"]], "place")
    figure, grid = panels(1, len(places), 1.6, sharex=True, sharey=True)
    for ax, (place, rows) in zip(grid[0], places.items(), strict=True):
        references = [cases[row["case"], row["designed_on"]][1]["area_cm2"] for row in rows]
        ratios: dict[str, list[float]] = {}
        for row, reference in zip(rows, references, strict=True):
            ratios.setdefault(label(row), []).extend([row["area_cm2"] / reference] if reference else [])
        ax.axvline(1, color="0.6", lw=0.8)
        charts.plot_strips(ratios, ax).set(xscale="log", xlabel="area / that of LCMV-E, normal", title=place)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.minorticks_off()
    return figure
