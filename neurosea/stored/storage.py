"""What a run leaves in its folder, and how it loads back."""

import csv
import json
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from neurosea.figure_arrays import Page
from neurosea.files.writing import atomically, unguarded, write_arrays, write_table
from neurosea.rows import Row, grouped
from neurosea.stored import earlier_releases
from neurosea.stored.data import RunData
from neurosea_errors import InputError

FORMAT_VERSION = 1


def store(results: RunData) -> tuple[dict[str, Any], list[str]]:
    """Write everything but the figures. Returns what run.json needs to load it again, and the files' names."""
    written: list[str] = []

    def file(name: str) -> Path:
        written.append(name)
        return results.folder / name

    if results.kind == "head":  # an earlier head must not open while its files are being replaced
        (results.folder / "head.json").unlink(missing_ok=True)
    for name, rows in results.tables.items():
        write_table(file(f"{name}.csv"), rows)
    for name, currents in results.montages.items():
        write_table(
            file(f"montages/{name}.csv"), [{"electrode": key, "current_mA": mA} for key, mA in currents.items()]
        )
    if results.kind == "design":
        for name, rows in _for_simnibs(results).items():
            write_table(file(name), rows, header=False)
    for name, image in results.images.items():
        with atomically(file(name)) as partial:
            image.to_filename(partial)
    for name, contents in results.other_files.items():
        with atomically(file(name)) as partial:
            partial.write_bytes(contents)
    write_arrays(file("data.npz"), results.arrays)
    text_columns = {
        name: sorted({key for row in rows for key, value in row.items() if isinstance(value, str)})
        for name, rows in results.tables.items()
    }
    return {
        "kind": results.kind,
        "tables": text_columns,
        "montages": list(results.montages),
        "findings": results.findings,
        "figures": results.figures,
        "notes": results.notes,
    }, written


def _for_simnibs(design: RunData) -> dict[str, list[Row]]:
    """A design's currents in amperes, with a file for each channel, and its placed cap, as SimNIBS reads them."""
    files, channels = {}, grouped(design.rows, lambda row: row.get("frequency_Hz"))
    for frequency, rows in channels.items():
        name = f"currents_simnibs_{frequency:g}Hz.csv" if len(channels) > 1 else "currents_simnibs.csv"
        files[name] = [{"name": row["electrode"], "current_A": row["current_mA"] / 1000} for row in rows]
    if cap := design.tables.get("cap"):
        columns = ("x_mm", "y_mm", "z_mm", "name")
        files["cap_simnibs.csv"] = [{"type": "Electrode"} | {key: row[key] for key in columns} for row in cap]
    return files


def read_record(folder: Path) -> dict[str, Any]:
    """A folder's run.json."""
    path = folder / "run.json"
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version = record["format_version"]
    except FileNotFoundError:
        raise InputError(f"{folder} holds no run: it has no run.json. Give the folder that --out named.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not ours. Use another folder, or run again with --overwrite.") from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has the format version {version}, and this release reads {FORMAT_VERSION}. Upgrade it."
        )
    return record


def load(folder: Path) -> RunData:
    """A finished run, from its folder."""
    record = read_record(folder)
    if record.get("status") != "complete":
        raise InputError(f"The run in {folder} is not finished. Run the same command again to resume it.")
    return restore(folder, record)


def restore(folder: Path, record: dict[str, Any]) -> RunData:
    """What `store` wrote."""
    try:
        tables = {name: _read_table(folder / f"{name}.csv", text) for name, text in record["tables"].items()}
        results = RunData(record["kind"], record["settings"], tables, findings=record["findings"], folder=folder)
        for name in record["montages"]:
            rows = _read_table(folder / f"montages/{name}.csv", ["electrode"])
            results.montages[name] = {row["electrode"]: row["current_mA"] for row in rows}
        with (folder / "data.npz").open("rb") as file, np.load(file) as arrays:
            results.arrays = dict(arrays)
        figures = record.get("figures") or earlier_releases.figures_of(record, results.arrays)
        results.figures = {name: Page(*page) for name, page in figures.items()}
        results.versions = record.get("versions", {})
        return replace(results, notes=record.get("notes", []), inputs=record.get("inputs", []))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"A file of the run in {folder} is missing or damaged ({error}). Run it again.") from None


def _read_table(path: Path, text_columns: list[str]) -> list[Row]:
    def value(key: str, text: str) -> Any:
        if not text or key in text_columns:
            return unguarded(text) or None
        return int(text) if text.lstrip("-").isdigit() else float(text)

    with path.open(encoding="utf-8", newline="") as file:
        return [{key: value(key, text) for key, text in row.items()} for row in csv.DictReader(file)]
