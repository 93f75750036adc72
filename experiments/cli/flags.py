"""Flags that several commands share."""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.descriptions import PRESETS, Setup, preset_setup

if TYPE_CHECKING:
    from neurosea.runs.results import Results

# These say how a run is carried out, not what it computes.
_EXECUTION = ("out", "jobs", "scheduler", "overwrite", "quiet")


def numbers(*counts: int) -> Callable[[str], tuple[float, ...]]:
    """A parser of comma-separated finite numbers: one of `counts` many, or any number."""

    def parse(text: str) -> tuple[float, ...]:
        try:
            values = tuple(float(part) for part in text.replace("\u2212", "-").strip("()[] ").split(","))
        except ValueError:
            values = ()
        if not values or not all(map(math.isfinite, values)) or (counts and len(values) not in counts):
            wanted = (
                "a finite number"
                if counts == (1,)
                else f"{' or '.join(map(str, counts)) or 'some'} finite numbers, separated by commas"
            )
            raise argparse.ArgumentTypeError(f"got {text!r}; give {wanted}")
        return values

    return parse


def number(text: str) -> float:
    return numbers(1)(text)[0]


def whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(
                f"got {text!r}; give a whole number from {least}" + f" to the limit of {most:,}" * (most < math.inf)
            )
        return int(text)

    return parse


def add_run_flags(parser: argparse.ArgumentParser, name: str) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--out", type=Path, metavar="DIR", help=f"where the results go (default results/{name})")
    add("--overwrite", action="store_true", help="replace a run with other settings in that folder")
    add("--jobs", type=whole(1, 4096), metavar="N", help="processes (default all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers, such as tcp://127.0.0.1:8786")
    add("--quiet", action="store_true", help="show no progress bars")


def add_preset_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--preset", choices=PRESETS, default="default", help="the paper's text (default) or its authors' code"
    )


def add_head_flags(parser: argparse.ArgumentParser, mri: bool = False) -> None:
    add = parser.add_argument_group("head and cap").add_argument
    if mri:
        add(
            "--head",
            default="sphere",
            help="sphere (default), mni152, a NIfTI segmentation, or a SimNIBS or ROAST lead field",
        )
        add_voxel_flags(add)
    add(
        "--cap",
        metavar="NAME_OR_FILE",
        help="grid21 (default on the sphere), ring36, 10-20, 10-10, 10-05 or a file of positions",
    )
    add(
        "--disc-radius",
        type=number,
        metavar="MM",
        help="the electrodes' radius (default 5; 6 for ring36 and MRI heads)",
    )
    add(
        "--radii",
        type=numbers(),
        metavar="MM,...",
        help="the layers' outer radii, from the brain (default 80,81,86,92)",
    )
    add(
        "--conductivities",
        type=numbers(),
        metavar="S_PER_M,...",
        help="one for each layer (default 0.3,1.79,0.006,0.33)"
        + "; in a voxel head white, grey, CSF, bone, skin" * mri,
    )


def add_voxel_flags(add: Callable[..., Any]) -> None:
    add("--voxel", type=number, metavar="MM", help="the grid of a voxel head (default 2)")
    add(
        "--reach",
        type=number,
        metavar="MM",
        help="in a voxel head, keep a named cap's sites this close to Cz (default 80)",
    )


def add_cell_flags(parser: argparse.ArgumentParser, population: bool = True) -> None:
    add = parser.add_argument_group("cells and pulse").add_argument
    add(
        "--cell",
        dest="cells",
        action="append",
        metavar="NAME_OR_FILE",
        help="a named cell, or an .asc or .swc file in µm (default L5_C060114A7)"
        + "; repeat it to mix several" * population,
    )
    add("--species", choices=("human", "rat"), help="the adult scaling (default human)")
    add(
        "--biophysics",
        choices=("L5", "L23"),
        help="the channel densities (default L23 if the name starts with L2 or L3, else L5)",
    )
    add(
        "--pia-axis",
        choices=[sign + axis for axis in "xyz" for sign in "+-"],
        help="the file's axis toward the pia (default +y)",
    )
    if population:
        add("--spin", choices=("aligned", "random"), help="each cell's turn about its own axis (default aligned)")
        add(
            "--soma-radius",
            type=number,
            metavar="MM",
            help="the somata's distance from the sphere's centre (default 79)",
        )
    add("--pulse", metavar="SHAPE_OR_FILE", help="monophasic (default), biphasic, or a table time_ms,amplitude")
    add("--pulse-width", type=number, metavar="MS", help="of each phase (default 0.2)")
    add("--dt", type=number, metavar="MS", help="the time step (default 0.025)")
    add("--engine", choices=("fast", "neuron"), help="neuron is the slow reference (default fast)")
    add(
        "--no-shortcuts",
        dest="shortcuts",
        action="store_const",
        const=False,
        help="simulate every trial to its end, in double precision",
    )


def given(options: argparse.Namespace, description: Any) -> dict[str, Any]:
    """The flags that were set and that name a field of a description."""
    names = (field.name for field in dataclasses.fields(description))
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def setup_from(options: argparse.Namespace, base: Setup | None = None) -> Setup:
    """The preset's set-up, or `base`, changed by the flags."""
    changes = given(options, Setup)
    if "radii" in changes:
        changes.setdefault("soma_radius", None)
    return dataclasses.replace(base or preset_setup(getattr(options, "preset", "default")), **changes)


def execution(options: argparse.Namespace) -> dict[str, Any]:
    """The runner's options."""
    return {
        "jobs": options.jobs,
        "scheduler": options.scheduler,
        "overwrite": options.overwrite,
        "progress": not options.quiet,
    }


def run_command(name: str, options: argparse.Namespace, files: Iterable[Any], work: Callable[..., Results]) -> None:
    """Carry out a command in its folder, and print what it found."""
    from neurosea.runs.runner import run

    settings = {key: value for key, value in vars(options).items() if key not in _EXECUTION}
    settings["setup"] = dataclasses.asdict(setup_from(options))
    inputs = [Path(file) for file in files if file and Path(file).is_file()]
    results = run(name, settings, inputs, work, options.out or Path("results", name), **execution(options))
    print("\n".join([*filter(None, results.findings["summary"]), f"Results are in {results.folder}"]))
