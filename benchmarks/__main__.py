"""Run the benchmarks and print them as a table."""

from __future__ import annotations

import argparse
import importlib
import platform
from importlib import metadata
from pathlib import Path

import joblib

PARTS = {
    "trials": "engines",
    "solvers": "solvers",
    "commands": "commands",
    "shortcuts": "engines",
    "scale": "commands",
    "electrode_limit": "solvers",
    "optimum": "optimum",
    "other_cells": "other_cells",
    "mri_solver": "solvers",
    "voxels": "voxels",
    "folds": "folds",
    "bandwidth": "voxels",
    "release": "release",
    "lead_fields": "release",
    "making_a_head": "release",
    "few_of_many": "commands",
    "table": "population",
    "population_commands": "population",
    "placing": "placing",
    "weak_fields": "weak_fields",
    "pads": "weak_fields",
    "two_channels": "weak_fields",
    "drawing": "reports",
    "validation": "validation",
    "surgery": "validation",
    "scan_to_montage": "own_head",
    "ernie": "own_head",
    "turned_scan": "own_head",
    "own_cortex": "own_head",
    "peers": "own_head",
    "mirrored": "own_head",
    "real_scans": "spoiled",
    "spoiled_scans": "spoiled",
    "robust_placing": "robust",
    "misplacement": "robust",
    "left_out": "robust",
    "robust_commands": "robust",
    "twenty_heads": "robust",
}
DEFAULT = ["trials", "solvers", "commands"]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    processor = names[0].split(":")[1].strip() if names else platform.processor()
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("neuron", "numba", "cvxpy", "clarabel"))
    return (
        f"{processor}, {joblib.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}, {versions}"
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default {' '.join(DEFAULT)})")
    parts = parser.parse_args().parts or DEFAULT
    for unknown in set(parts) - PARTS.keys():
        parser.error(f"there is no part {unknown!r}; choose from {', '.join(PARTS)}")
    print(f"{machine()}\n\n| work | measured | agreement and remarks |\n| --- | --- | --- |")
    for part in parts:
        for line in getattr(importlib.import_module(f"benchmarks.{PARTS[part]}"), part)():
            print(f"| {' | '.join(line)} |", flush=True)


if __name__ == "__main__":
    main()
