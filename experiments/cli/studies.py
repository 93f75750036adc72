"""The command line of a study."""

from __future__ import annotations

import argparse
import importlib
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from experiments.cli import flags
from experiments.descriptions import Description, Setup, VolumeStudy
from experiments.descriptions.cortex import HeldOut
from experiments.descriptions.studies import WHOLE_CAP
from neurosea.checks import MAX_CELLS
from neurosea.notes import note, note_unused

_ALWAYS_USED = ("file", "quick", "print_toml", "out", "overwrite", "jobs", "scheduler", "quiet")


class StudyCommand:
    """A built-in study, with the interface of a command's module."""

    EXAMPLE = "--quick --out results/first-look"

    def __init__(self, name: str) -> None:
        self.name = name

    def add_flags(self, parser: argparse.ArgumentParser) -> None:
        flags.add_preset_flag(parser)
        add_study_flags(parser, self.name)

    def run(self, given: argparse.Namespace) -> None:
        carry_out(built_in(self.name, given.preset), given, given.out)


def built_in(name: str, preset: str | None) -> Description:
    return importlib.import_module(f"experiments.{name}").describe(preset or "default")


def add_study_flags(parser: argparse.ArgumentParser, name: str) -> None:
    add = parser.add_argument
    add("--quick", action="store_true", help="a small version, for a first look")
    add("--seed", type=flags.whole(0), metavar="N", help="of the seas and the tuning (default 0)")
    add("--print-toml", action="store_true", help="print the study as a file for `neurosea study`, and do not run it")
    if name == "mri":
        add("--head", help="mni152 (default), a NIfTI segmentation, or a SimNIBS or ROAST lead field, in MNI mm")
        add(
            "--cap",
            metavar="NAME_OR_FILE",
            help="10-05 (default), 10-10, 10-20, or positions in mm in the head's frame",
        )
        flags.add_voxel_flags(add)
    elif name == "cortex":
        add("--head", help="mni152 (default), or an m2m folder")
        add("--cap", metavar="NAME_OR_FILE", help="10-10 (default), 10-05, 10-20, or positions in the head's frame")
        add("--voxel", type=flags.number, metavar="MM", help="the grid (default 2)")
    elif name == "placement":
        add("--voxel", type=flags.number, metavar="MM", help="the built-in head's grid (default 2)")
    else:
        flags.add_head_flags(parser)
    if name not in ("mri", "cortex", "placement", "equivalence"):
        add("--sea-size", type=flags.whole(1, MAX_CELLS), metavar="N", help="cells in the sea (default 800)")
        flags.add_cell_flags(parser)
    flags.add_run_flags(parser, name)


def carry_out(study: Description, given: argparse.Namespace, out: Path | None) -> None:
    """Apply the flags to a study, and run or print it."""
    whole, study = _with_flags(study, given), _with_flags(study.quick() if given.quick else study, given)
    _note_unused(whole, given)
    if changes := list(_differences(asdict(whole), asdict(study))):
        note(f"--quick runs less than {study.name} describes: {'; '.join(changes)}.")
    if given.print_toml:
        from experiments.descriptions.toml import to_toml

        print(to_toml(study), end="")
        return
    from experiments.running.runner import run_study

    results = run_study(
        study, out, jobs=given.jobs, scheduler=given.scheduler, overwrite=given.overwrite, progress=not given.quiet
    )
    print(f"{results}\nThe report is {results.folder / 'report.html'}")


def _with_flags(study: Description, given: argparse.Namespace) -> Description:
    study = replace(study, **flags.given(given, study))
    if isinstance(study, HeldOut):
        return study
    if isinstance(study, VolumeStudy):
        names_cap = given.cap is not None and getattr(given, "reach", None) is None
        return replace(study, reach=WHOLE_CAP) if names_cap else study
    changes = flags.given(given, Setup)
    if "radii" in changes:
        changes.setdefault("soma_radius", None)
    return replace(study, setup=replace(study.setup, **changes))


def _note_unused(study: Description, given: argparse.Namespace) -> None:
    named = [name for name, value in vars(given).items() if value is not None and name not in _ALWAYS_USED]
    note_unused([name for name in named if name not in study.reads()], f"the study {study.name} has no use for it")


def _differences(whole: dict[str, Any], quick: dict[str, Any], owner: str = "") -> Iterator[str]:
    for name, value in whole.items():
        if name == "cases":
            kept = {case["name"]: case for case in quick[name]}
            for case in value:
                if case["name"] in kept:
                    yield from _differences(case, kept[case["name"]], f"in {case['name']!r}, ")
                else:
                    yield f"no case {case['name']!r}"
        elif value != quick[name] and name != "tune_at":
            yield f"{owner}{name} {quick[name]} of {value}".replace(",)", ")")
            owner = ""
