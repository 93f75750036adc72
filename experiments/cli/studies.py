"""The command line of a study."""

from __future__ import annotations

import argparse
import importlib
from dataclasses import replace
from pathlib import Path

from experiments.cli import flags
from experiments.descriptions import Description, Setup, VolumeStudy
from neurosea.checks import MAX_CELLS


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
    else:
        flags.add_head_flags(parser)
    if name not in ("mri", "equivalence"):
        add("--sea-size", type=flags.whole(1, MAX_CELLS), metavar="N", help="cells in the sea (default 800)")
        flags.add_cell_flags(parser)
    flags.add_run_flags(parser, name)


def carry_out(study: Description, given: argparse.Namespace, out: Path | None) -> None:
    """Apply the flags to a study, and run or print it."""
    study = study.quick() if given.quick else study
    study = replace(study, **flags.given(given, study))
    if not isinstance(study, VolumeStudy):
        changes = flags.given(given, Setup)
        if "radii" in changes:
            changes.setdefault("soma_radius", None)
        study = replace(study, setup=replace(study.setup, **changes))
    if given.print_toml:
        from experiments.descriptions.toml import to_toml

        print(to_toml(study), end="")
        return
    from experiments.running.runner import run_study

    results = run_study(
        study, out, jobs=given.jobs, scheduler=given.scheduler, overwrite=given.overwrite, progress=not given.quiet
    )
    print(f"{results}\nThe report is {results.folder / 'report.html'}")
