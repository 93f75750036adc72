"""The page report.html, which is one file with all that it needs, and its first part for a notebook.

The templates beside this module lay it out. Its sentences come from `summary.py` and `methods.py`, and its tables from
`measures.py`. Pictures and scripts are put into it as text, and made smaller where it would be too large to mail.
"""

import base64
import gzip
import io
import json
from functools import cache
from pathlib import Path

import jinja2
import numpy as np

from neurosea.formatting import Row, label, listed, rounded
from neurosea.io.writing import write_text
from neurosea.notes import DOSE_WARNING, flag, is_about_head
from neurosea.outputs import STUDY_KINDS, RunData
from neurosea.report.measures import RunMeasures, TextTable, currents_table, measures_table, with_interval
from neurosea.report.methods import methods_of, repeat_of
from neurosea.report.summary import head_doubts, needs_dose_warning, summarise
from neurosea.request import Record

_LEFT_AS_PNG = 250_000  # bytes
_WIDEST = 1500  # pixels, which a screen can show
_NARROWEST = 300
_MOST_BYTES = 7_400_000  # of the pictures and the view together, so that a report can be mailed
_TITLES = {
    "field": "The field of a montage",
    "design": "A designed montage",
    "activate": "What a montage does to cells",
    "compare": "Montages side by side",
    "direction": "A cell in uniform fields",
    "head": "A new head",
    "data set": "The heads of a data set",
}
_MOST_ROWS = 1200  # of a study, for the page to list them all
# The columns of that list, with their titles.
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


def packed(contents: bytes) -> str:
    """Return bytes compressed, as base 64. `turnable.js` unpacks them."""
    return base64.b64encode(gzip.compress(contents, 2, mtime=0)).decode()


@cache
def plotly_script() -> str:
    """plotly.js from the package plotly, packed. It begins with its own licence."""
    from plotly.offline import get_plotlyjs

    return packed(get_plotlyjs().encode())


def png_address(png: bytes) -> str:
    """A PNG as a data URL."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def picture_address(png: bytes, most: int) -> str:
    """A picture as a data URL of at most about so many bytes. A large one becomes a JPEG, and then smaller."""
    if len(png) <= min(_LEFT_AS_PNG, 0.75 * most):
        return png_address(png)
    from PIL import Image

    picture, width = Image.open(io.BytesIO(png)).convert("RGB"), _WIDEST
    while True:
        picture.thumbnail((width, 100 * width), Image.Resampling.HAMMING)
        picture.save(jpeg := io.BytesIO(), "JPEG", quality=88, subsampling=0)
        width = int(0.8 * picture.width)
        if jpeg.tell() <= 0.75 * most or width < _NARROWEST:
            return f"data:image/jpeg;base64,{base64.b64encode(jpeg.getvalue()).decode()}"


def is_one_column(png: bytes) -> bool:
    """Whether a figure is narrow enough to stand beside another. A PNG's header has its width."""
    return int.from_bytes(png[16:20]) <= _WIDEST


def write_report(results: RunData, into: Path, captions: dict[str, str], turnable: Record | None) -> list[str]:
    """Write the page into a folder, around the PNGs there that have these captions. Returns the files' names."""
    script, repeat = plotly_script() if turnable else "", repeat_of(results)
    room = (_MOST_BYTES - len(script) - len(json.dumps(turnable))) // max(len(captions), 1)
    figures = []
    for name, caption in captions.items():
        png = (into / f"{name}.png").read_bytes()
        figures.append(
            {"name": name, "caption": caption, "address": picture_address(png, room), "narrow": is_one_column(png)}
        )
    figures.sort(key=lambda figure: figure["name"] == "heads")  # that chart is too wide to come first
    cases, is_data_set = results.findings.get("cases", []), results.kind == "head" and "heads" in results.tables
    first_figure = figures.pop(0) if figures and not is_data_set else None  # whose table needs the whole width
    page = _template("report.html").render(
        **_first_part(results),
        title=results.settings.get("title") or _TITLES["data set" if is_data_set else results.kind],
        people_with_pages=results.findings.get("people_with_pages", []),
        heads=listed(Path(each).name for each in np.atleast_1d(results.settings.get("head") or []).tolist()),
        tables=", ".join(f"{name}.csv" for name in results.tables),
        cases=[case for case in cases if "field_V_per_m" in case and "population" not in case],
        first_figure=first_figure,
        figures=figures,
        definitions={each.words: each.definition for each in RunMeasures(results).every if each.definition},
        turnable=turnable,
        plotly=script,
        every_measure=None if results.kind == "compare" else measures_table(results, only_main=False),
        every_row=_every_row(results) if results.kind in STUDY_KINDS and len(results.rows) <= _MOST_ROWS else None,
        methods=methods_of(results),
        command=repeat.text,
        settings=_settings(results),
        shows_person=results.kind == "head"
        or any(each["file"].endswith((".nii", ".gz", ".mgz")) for each in results.inputs),
    )
    for name, text in (repeat.files | {"report.html": page}).items():
        write_text(into / name, text)
    return [*repeat.files, "report.html"]


def notebook_html(results: RunData, png: bytes, inches: float) -> str:
    """The answer, the notes and one figure of that width."""
    return _template("notebook.html").render(
        **_first_part(results), address=png_address(png), width=round(130 * inches)
    )


@cache
def _template(name: str) -> jinja2.Template:
    return jinja2.Environment(loader=jinja2.PackageLoader("neurosea", "report"), autoescape=True).get_template(name)


def _first_part(results: RunData) -> dict[str, object]:
    """Return what a report and a notebook both show first: the headline, the main tables, the doubts and the notes."""
    summary, answer = summarise(results), measures_table(results, only_main=True)
    first = [answer, currents_table(results)] if answer else summary.tables[:1]
    return {
        "sentence": summary.answer,
        "first_tables": [table for table in first if table and table.rows],
        "dose_warning": DOSE_WARNING if needs_dose_warning(results) else "",
        "doubts": head_doubts(results),
        "notes": [each for each in results.notes if each != DOSE_WARNING and not is_about_head(each)],
        "remarks": summary.remarks,
        "later_tables": summary.tables if answer else summary.tables[1:],
    }


def _settings(results: RunData) -> TextTable | None:
    """Return the table of a job's settings that had an effect. A study has none, as its file lists them."""
    if results.kind in STUDY_KINDS:
        return None
    given = results.settings.get("given", ())
    lines = [
        [flag(name), json.dumps(value, ensure_ascii=False).strip('"'), "given" if name in given else ""]
        for name, value in results.settings.items()
        if value is not None and name not in ("given", "first", "with_cells")
    ]
    return TextTable("", ["setting", "value", ""], lines)


def _every_row(results: RunData) -> TextTable:
    """Return the table of every point of a study."""
    columns = [name for name in _COLUMNS if any(row.get(name) is not None for row in results.rows)]

    def cell(row: Row, name: str) -> str:
        value = row.get(name)
        if value is None or isinstance(value, str):
            return label(row) if name == "method" else value or ""
        if name == "breaks_limit":
            return "yes" if value else "no"
        return with_interval(row, name) or rounded(value)

    return TextTable(
        "", [_COLUMNS[name] for name in columns], [[cell(row, name) for name in columns] for row in results.rows]
    )
