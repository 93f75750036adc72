"""From parsed flags to typed settings, so that nothing below the command line sees argparse.

The first functions make what a job takes: its heads, cells, targets and options. The later ones, from `built_in` on,
are the command line that all studies share: they apply the flags to a study's description, and run or print it.
"""

from __future__ import annotations

import argparse
import dataclasses
import importlib
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neurosea
from experiments.cli import flags
from experiments.descriptions import Description, Setup, VolumeStudy
from experiments.descriptions.studies import WHOLE_CAP, HeldOut
from neurosea.notes import note, note_unused
from neurosea.settings import Cells, HeadSettings, RunOptions, Target
from neurosea_common.errors import InputError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from neurosea.heads.head import Head
    from neurosea.heads.opening import Group

# Those of every study.
EXAMPLES = {
    "a small version, for a first look": "--quick --out results/first-look",
    "print the study as a file, to change it and give it to `neurosea study`": "--print-toml",
}
# The studies in MRI heads, with the flags that choose those heads.
_IN_MRI_HEADS = {"mri": "--head --cap --voxel --reach", "cortex": "--head --cap --voxel", "placement": "--voxel"}
_ALWAYS_USED = ("file", "quick", "print_toml", "out", "overwrite", "jobs", "scheduler", "quiet")


def given_settings(
    flags: argparse.Namespace, description: DataclassInstance | type[DataclassInstance]
) -> dict[str, Any]:
    """Return the values of the flags that were given and that name a field of a dataclass, by that name."""
    names = (field.name for field in dataclasses.fields(description))
    return {name: value for name in names if (value := getattr(flags, name, None)) is not None}


def heads_from(flags: argparse.Namespace) -> Group:
    """Open each --head with the flags that they share. One head is a group of one."""
    from neurosea.heads.opening import as_group

    shared = {name: value for name, value in given_settings(flags, HeadSettings).items() if name != "head"}
    return as_group(flags.head or "sphere", HeadSettings(**shared), progress=not getattr(flags, "quiet", True))


def head_from(flags: argparse.Namespace) -> Head:
    """Open the one head of a command that takes no group."""
    if len(flags.head or ()) > 1 or (group := heads_from(flags)).has_several:
        raise InputError("This command takes one --head. Several are for `field`, `compare` and `design`.")
    return group.heads[0]


def cells_from(flags: argparse.Namespace) -> Cells:
    return Cells(flags.cells, **given_settings(flags, Cells))


def targets_from(flags: argparse.Namespace) -> list[Target]:
    """Return a target for each --target. Each of their other flags is given once for all, or once for each."""
    places, values_by_name = flags.target or [], {}
    for name in ("direction", "field", "radius", "space", "polarisation"):
        values = getattr(flags, "target_polarisation" if name == "polarisation" else name, None) or [None]
        if values != [None] and not places:
            note_unused([name], "there is no --target")
        elif len(values) not in (1, len(places)):
            raise InputError(f"Got {len(values)} of --{name} for {len(places)} targets; give one, or one for each.")
        values_by_name[name] = values
    return [
        Target(where, **{name: values[k % len(values)] for name, values in values_by_name.items()})
        for k, where in enumerate(places)
    ]


def run_options(flags: argparse.Namespace, name: str) -> RunOptions:
    """Return how the command of that name is carried out. It writes into results/NAME unless --out is given."""
    out = flags.out or Path("results", name)
    scheduler = getattr(flags, "scheduler", None)
    return RunOptions(
        out=out, jobs=flags.jobs, scheduler=scheduler, overwrite=flags.overwrite, progress=not flags.quiet
    )


def show(results: neurosea.Results) -> None:
    print(f"{results}\nResults are in {results.folder}")


def built_in(name: str, preset: str | None) -> Description:
    """Return the description of the study of that name."""
    return importlib.import_module(f"experiments.{name}").describe(preset or "default")


def study_flags(name: str, first: str) -> dict[str, str]:
    """Return the flags of a study by their titles in --help. `first` is the one that names its file or its preset."""
    own = f"{first} --quick --seed --print-toml"
    if name in _IN_MRI_HEADS:
        return {"": own, "head and cap": _IN_MRI_HEADS[name], **flags.RUNNING}
    if name == "equivalence":
        return {"": own, **flags.SPHERE, **flags.RUNNING}
    return {"": f"{own} --sea-size", **flags.SPHERE, **flags.SEA, **flags.RUNNING}


def carry_out(study: Description, given: argparse.Namespace, out: Path | None) -> None:
    """Apply the flags to a study, and run or print it."""
    whole = _with_flags(study, given)
    study = _with_flags(study.quick(), given) if given.quick else whole
    _note_unused(whole, given)
    if changes := list(_differences(asdict(whole), asdict(study))):
        note(f"--quick runs less than {study.name} describes: {'; '.join(changes)}.")
    if given.print_toml:
        from experiments.descriptions.toml import to_toml

        print(to_toml(study), end="")
        return
    from experiments.running.runner import run_described

    options = run_options(given, study.name) | RunOptions(out=out)
    results = run_described(study, Path(given.file) if "file" in given else None, options)
    print(f"{results}\nThe report is {results.folder / 'report.html'}")


def _with_flags(study: Description, given: argparse.Namespace) -> Description:
    """Return the study with the values of the given flags in the place of its own."""
    study = replace(study, **given_settings(given, study))
    if isinstance(study, HeldOut):
        return study
    if isinstance(study, VolumeStudy):
        names_cap = given.cap is not None and getattr(given, "reach", None) is None
        return replace(study, reach=WHOLE_CAP) if names_cap else study
    changes = given_settings(given, Setup)
    if "radii" in changes:
        changes.setdefault("soma_radius", None)
    return replace(study, setup=replace(study.setup, **changes))


def _note_unused(study: Description, given: argparse.Namespace) -> None:
    named = [name for name, value in vars(given).items() if value is not None and name not in _ALWAYS_USED]
    note_unused([name for name in named if name not in study.reads()], f"the study {study.name} has no use for it")


def _differences(whole: dict[str, Any], quick: dict[str, Any], owner: str = "") -> Iterator[str]:
    """Yield in words each setting that --quick changes. `owner` names a case, before the first of its settings."""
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
