"""Which figures each kind of run gets. Every one is drawn from the stored results alone."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from neurosea.figures import charts, maps, weak_fields
from neurosea.figures.brain import plot_cells, plot_views
from neurosea.figures.placing import cap_figure, count_figure
from neurosea.figures.recruitment import recruitment_curve, recruitment_figure
from neurosea.figures.style import panels
from neurosea.results import Results, Row
from neurosea.rows import grouped, label


class Page(NamedTuple):
    caption: str
    draw: Callable[[Results], Figure]


def pages(results: Results) -> dict[str, Page]:
    """A run's figures by file name."""
    found: dict[str, Page] = {}
    if results.kind in ("sweep", "volume"):
        found |= _sweep_pages(results)
    elif results.kind == "benchmark":
        found["areas"] = Page(
            "Whole-cap area against LCMV-E at equal drive: a dot for each case, a bar at the median.", _areas
        )
    elif results.kind == "equivalence":
        found["differences"] = Page(
            "The relative L1 difference of each pair's currents, with a bar at the median.", _differences
        )
    elif results.kind == "cortex":
        found["areas"] = Page(
            "Each method's area against that of LCMV-E along the normal, on held-out cells.", _held_out
        )
        found["maps"] = Page("The first target: each method's montage and what it recruits.", recruitment_figure)
    elif results.kind == "placement":
        found["areas"] = Page("The median area on held-out cells, against the number of electrodes.", count_figure)
    elif "responses" in results.arrays:
        found["polarisation"] = Page("The cell, and its polarisation by direction.", weak_fields.responses_figure)
    elif results.kind == "direction":
        found["thresholds"] = Page("Thresholds by direction, and the cell.", partial(_cell, ""))
    else:
        found |= _job_pages(results)
    if "strength_duration" in results.tables:
        caption = "The threshold against the pulse's width, along the most sensitive direction."
        found["strength_duration"] = Page(caption, weak_fields.strength_duration_figure)
    if "spikes" in results.tables:
        found["spikes"] = Page("The time of each spike.", weak_fields.spikes_figure)
    if "cap" in results.tables:
        found["cap"] = Page("Where the electrodes go, from the nearest sites of the 10-05 system.", cap_figure)
    cases = results.findings.get("cases", [])
    for k, case in enumerate(cases):
        suffix = f"_{k + 1}" if len(cases) > 1 and results.kind != "benchmark" else ""
        if case.get("mapped"):
            draw = partial(_brain if results.kind == "volume" else _maps, f"{k}/", case["mapped"])
            found[f"maps{suffix}"] = Page(
                f"{case['name']}: each method's montage and what it does, at one point.", draw
            )
        if f"{k}/segments" in results.arrays and case["cells"][0] not in [c["cells"][0] for c in cases[:k]]:
            found[f"cell{suffix}"] = Page(
                f"The cell {case['cells'][0]}, scaled and myelinated.", partial(_cell, f"{k}/")
            )
    return found


def _job_pages(results: Results) -> dict[str, Page]:
    name = {"field": "field", "design": "montage", "activate": "activation", "compare": "comparison"}[results.kind]
    caption = (
        "Each montage and what it does, on one colour scale."
        if results.kind == "compare"
        else "The montage and what it does."
    )
    field = Page(caption, partial(_brain if "brain" in results.arrays else _maps, "", []))
    if "polarisation" in results.arrays:
        return {"polarisation": Page("The somata's polarisation.", weak_fields.polarisation_figure), "field": field}
    if "recruitment" in results.arrays:
        cells = Page("The share of the cells that fire, over the cortex.", recruitment_figure)
    elif "fired" in results.arrays and "brain" in results.arrays:
        cells = Page("The cells that fire.", _cortex)
    else:
        return {name: field}
    found = {"activation": cells, "field" if results.kind == "activate" else name: field}
    if "curve" in results.tables:
        found["curve"] = Page("Each target's recruitment against the current, by layer.", recruitment_curve)
    return found


def _sweep_pages(results: Results) -> dict[str, Page]:
    found = {}
    if "curve" in results.tables:
        found["curve"] = Page("The baseline montage's input-output curve.", _curve)
    rows = [row for row in results.rows if row.get("jaccard") is None]
    for rule, own in grouped(rows, lambda row: row.get("target_rule", "on")).items():
        suffix, remark = (
            ("", "") if rule == "on" else ("_no_rule", " A design with a silent target may win the tuning.")
        )
        if (
            len(grouped(own, lambda row: (row["case"], row["i_safe_mA"], row["i_total_multiplier"])))
            == len(grouped(own, "case"))
            and results.kind == "sweep"
        ):
            found[f"counts{suffix}"] = Page(f"The cells that each method fires.{remark}", partial(_bars, own))
            continue
        found[f"decrease{suffix}"] = Page(
            f"The decrease from LCMV-E, as designed.{remark}", partial(_decrease, own, "decrease")
        )
        if rule == "on" and results.kind == "sweep":
            caption = (
                "The decrease in the activated area under the whole cap, with every montage scaled to equal drive."
            )
            found["equal_drive"] = Page(caption, partial(_decrease, own, "cap_area_decrease"))
    return found


def _curve(results: Results) -> Figure:
    figure, grid = panels(1, 1)
    charts.plot_curve(results.tables["curve"], grid[0, 0])
    return figure


def _decrease(rows: list[Row], measure: str, _: Results) -> Figure:
    cases = {case: grouped(own, "i_total_multiplier") for case, own in grouped(rows, "case").items()}
    figure, grid = panels(len(cases), max(map(len, cases.values())), sharey="row")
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


def _bars(rows: list[Row], _: Results) -> Figure:
    cases = grouped(rows, "case")
    figure, grid = panels(1, len(cases), 4.6)
    for ax, (case, own) in zip(grid[0], cases.items(), strict=True):
        charts.plot_bars(own, ax).set_title(f"{case}: {own[0]['i_safe_mA']:g} mA × {own[0]['i_total_multiplier']:g}")
    return figure


def _own(results: Results, prefix: str, names: list[str]) -> tuple[dict[str, np.ndarray], list[Row], Any]:
    """One case's arrays, the rows of its mapped montages, and its targets."""
    arrays = results.arrays | {
        key.removeprefix(prefix): value for key, value in results.arrays.items() if key.startswith(prefix)
    }
    rows = [next(row for row in results.rows if row.get("montage") == name) for name in names]
    return (
        arrays,
        rows,
        (results.findings["cases"][int(prefix[:-1])] if prefix else results.findings).get("target_mm") or None,
    )


def _title(row: Row) -> str:
    return f"{label(row)}, {row['i_safe_mA']:g} mA × {row['i_total_multiplier']:g}"


def _given_title(arrays: dict[str, np.ndarray], k: int) -> str:
    return textwrap.fill(str(arrays["titles"][k]), 40) if "titles" in arrays else "montage"


def _count(arrays: dict[str, np.ndarray], k: int) -> str:
    if "fired_cm2" in arrays:
        return f"{arrays['fired_cm2'][k]:.3g} cm² fire under the cap"
    return f"{arrays['fired'][k].sum()} of {len(arrays['somata'])} fire"


def _maps(prefix: str, names: list[str], results: Results) -> Figure:
    arrays, rows, target = _own(results, prefix, names)
    currents, field = arrays["currents"], arrays["field"]
    shown = list(range(len(currents)))
    if len(rows) > 3:  # LCMV-E, the best HingePlace and the last method
        hinge = [k for k in shown if rows[k]["method"] == "hingeplace"] or shown
        shown = sorted({0, min(hinge, key=lambda k: (rows[k]["status"] != "ok", rows[k]["n_act"])), shown[-1]})
    figure, grid = panels(len(shown), 2 + ("fired" in arrays), 3.7, 3.0)
    for row, k in zip(grid, shown, strict=True):
        maps.plot_montage(
            arrays["electrodes"], currents[k], arrays["electrode_names"].tolist(), row[0], np.abs(currents[shown]).max()
        )
        maps.mark_pads_and_channels(row[0], arrays, k)
        row[0].set_title(_title(rows[k]) if rows else _given_title(arrays, k))
        maps.plot_field(
            arrays["field_points"],
            field[k],
            row[1],
            target,
            field[shown].max(),
            str(arrays.get("field_name", "|E| (V/m)")),
        )
        row[1].set_title(f"field on the {np.linalg.norm(arrays['field_points'][0]):.0f} mm shell")
        if "fired" in arrays:
            fired = arrays["fired"][k]
            drive = (
                f"; target drive {rows[k]['target_drive']:.2f}{' (silent)' * (rows[k]['status'] == 'silent')}"
                if rows
                else ""
            )
            maps.plot_activation(arrays["somata"], fired, row[2], target).set_title(_count(arrays, k) + drive)
    return figure


def _brain(prefix: str, names: list[str], results: Results) -> Figure:
    arrays, rows, target = _own(results, prefix, names)
    values, points = arrays["brain_values"], arrays["brain"]
    figure, grid = panels(len(values), 4, 3.2, 3.0)
    limit = float(arrays["brain_limit"])
    for k, row in enumerate(grid):
        maps.plot_montage(
            arrays["electrodes"],
            arrays["currents"][k],
            arrays["electrode_names"].tolist(),
            row[0],
            np.abs(arrays["currents"]).max(),
        )
        maps.mark_pads_and_channels(row[0], arrays, k)
        row[0].set_title(
            f"{_title(rows[k])}\nV_Th = {rows[k]['v_th_mm3']:,.0f} mm³" if rows else _given_title(arrays, k)
        )
        through = np.atleast_2d(target)[0] if target else arrays.get("through", points[values[k].argmax()])
        plot_views(row[1:], points, values[k], through, float(arrays["slab"]), str(arrays["brain_name"]), limit)
    return figure


def _cortex(results: Results) -> Figure:
    arrays = results.arrays
    figure, grid = panels(len(arrays["fired"]), 3, 3.6, 3.4)
    for k, (row, fired) in enumerate(zip(grid, arrays["fired"], strict=True)):
        plot_cells(row, arrays["somata"], fired)
        row[1].set_title(f"{_given_title(arrays, k)}: {_count(arrays, k)} (orange)\n{row[1].get_title()}")
    return figure


def _cell(prefix: str, results: Results) -> Figure:
    arrays = _own(results, prefix, [])[0]
    figure, grid = panels(1, 1 + ("thresholds" in arrays), 5.2, 3.6)
    maps.plot_segments(grid[0, 0], arrays["segments"], arrays["parts"])
    if "thresholds" in arrays:
        maps.plot_thresholds(arrays["directions"], arrays["thresholds"], grid[0, 1])
    return figure


def _areas(results: Results) -> Figure:
    populations = grouped([row for row in results.rows if row["method"] != "lcmv-e"], "population")
    figure, grid = panels(1, len(populations), 3.8, 3.4, sharey=True, sharex=True)
    for ax, (name, rows) in zip(grid[0], populations.items(), strict=True):
        ratios = {
            method: [
                max(1 - row["cap_area_decrease_percent"] / 100, 0.01)
                for row in own
                if row.get("cap_area_decrease_percent") is not None
            ]
            for method, own in grouped(rows, label).items()
        }
        ax.axvline(1, color="0.6", lw=0.8)
        charts.plot_strips(ratios, ax).set(
            xscale="log",
            xlabel="area / LCMV-E's area",
            title=f"{rows[0]['cell']}, {'random spin' if name == 'random' else 'aligned'}",
        )
        ax.set_xticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"])
        ax.minorticks_off()
    return figure


def _differences(results: Results) -> Figure:
    checks = grouped(results.rows, "method")
    titles = {"cdm": "CDM and LCMV-E, α < α_MAX", "l1l1": "L1L1 and HingePlace"}
    figure, grid = panels(1, len(checks), 3.6, sharey=True, sharex=True)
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


def _held_out(results: Results) -> Figure:
    cases = grouped(results.rows, lambda row: (row["case"], row["designed_on"]))
    places = grouped([row for row in results.rows if row["area_cm2"]], "place")
    figure, grid = panels(1, len(places), 3.6, 2.4, sharex=True, sharey=True)
    for ax, (place, rows) in zip(grid[0], places.items(), strict=True):
        references = [cases[row["case"], row["designed_on"]][1]["area_cm2"] for row in rows]
        ratios: dict[str, list[float]] = {}
        for row, reference in zip(rows, references, strict=True):
            ratios.setdefault(label(row), []).extend([row["area_cm2"] / reference] if reference else [])
        ax.axvline(1, color="0.6", lw=0.8)
        charts.plot_strips(ratios, ax).set(xscale="log", xlabel="area / that of LCMV-E along the normal", title=place)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.minorticks_off()
    return figure
