"""report.html: one file, with its figures inside."""

import base64
import json
from importlib import resources
from typing import Any

import jinja2

from neurosea.files.writing import write_text
from neurosea.reports.summary import summarise
from neurosea.reports.tables import Table, with_interval
from neurosea.rows import label
from neurosea.stored.data import STUDY_KINDS, RunData

_MOST_ROWS = 1200
_COLUMNS = {
    "population": "population",
    "case": "case",
    "method": "method",
    "electrodes": "electrodes",
    "count": "at most",
    "i_safe_mA": "I_safe, mA",
    "i_total_multiplier": "I_tot / I_safe",
    "target_rule": "target must fire",
    "status": "status",
    "target_drive": "target drive",
    "n_act": "N_act",
    "v_th_mm3": "V_Th, mm³",
    "decrease_percent": "decrease, % (95% interval)",
    "n_act_equal_drive": "N_act at equal drive",
    "equal_drive_decrease_percent": "its decrease, %",
    "breaks_limit": "scaling breaks a limit",
    "area_cm2": "area, cm²",
    "cap_area_cm2": "whole-cap area, cm²",
    "cap_area_decrease_percent": "its decrease, %",
}


def write_report(results: RunData, captions: dict[str, str], turnable: str | None) -> None:
    """Write the page, around the PNGs that have these captions, and perhaps the page of a cortex that can be turned."""
    template = resources.files("neurosea.reports").joinpath("report.html").read_text(encoding="utf-8")
    figures = [
        (base64.b64encode((results.folder / f"{name}.png").read_bytes()).decode(), caption)
        for name, caption in captions.items()
    ]
    page = jinja2.Template(template, autoescape=True).render(
        title=results.settings.get("title", f"neurosea {results.kind}"),
        notes=results.notes,
        tables=", ".join(f"{name}.csv" for name in results.tables),
        summary=summarise(results),
        cases=[
            case for case in results.findings.get("cases", []) if "field_V_per_m" in case and "population" not in case
        ],
        figures=figures,
        turnable=turnable,
        every_row=_every_row(results) if results.kind in STUDY_KINDS and len(results.rows) <= _MOST_ROWS else None,
        settings=json.dumps(results.settings, indent=1, ensure_ascii=False),
    )
    write_text(results.folder / "report.html", page)


def _every_row(results: RunData) -> Table:
    columns = [name for name in _COLUMNS if any(row.get(name) is not None for row in results.rows)]

    def cell(row: dict[str, Any], name: str) -> str:
        value = row.get(name)
        if value is None or isinstance(value, str):
            return label(row) if name == "method" else value or ""
        if name == "breaks_limit":
            return "yes" if value else "no"
        return with_interval(row, name) or (f"{value:,.0f}" if value >= 1000 else f"{value:.4g}")

    return Table(
        "", [_COLUMNS[name] for name in columns], [[cell(row, name) for name in columns] for row in results.rows]
    )
