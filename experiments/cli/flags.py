"""Flags that several commands share."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neurosea
from neurosea.notes import note_unused
from neurosea.presets import PRESETS
from neurosea.settings import DIRECTIONS, LAYERS, POPULATIONS, Cells, HeadSettings, RunOptions, Target
from neurosea_errors import InputError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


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


def add_currents_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--currents",
        required=True,
        metavar="FILE",
        help="a table electrode,current_mA, perhaps with size_mm, angle_deg and frequency_Hz; or mA as in C3=2,Fp2=-2",
    )


def add_preset_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--preset", choices=PRESETS, help="the paper's text (default) or its authors' code")


def add_head_flags(parser: argparse.ArgumentParser, mri: bool = False) -> None:
    add = parser.add_argument_group("head and cap").add_argument
    if mri:
        add(
            "--head",
            help="sphere (default), mni152, a NIfTI segmentation, an m2m folder, or a SimNIBS or ROAST lead field",
        )
        add(
            "--size",
            metavar="MM",
            help="of every electrode that has none of its own: a diameter, or a pad such as 50x70",
        )
        add_voxel_flags(add)
        add("--surfaces", metavar="DIR", help="GIFTI or FreeSurfer pial and white surfaces, for a head that has none")
        add("--tissues", metavar="FILE", help="a table label,conductivity_S_per_m for a segmentation's own labels")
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


def add_voxel_flags(add: Callable[..., object]) -> None:
    add("--voxel", type=number, metavar="MM", help="the grid of a voxel head (default 2)")
    add(
        "--reach",
        type=number,
        metavar="MM",
        help="in a voxel head, keep a named cap's sites this close to Cz (default all; 80 with no --cap)",
    )


def add_cell_flags(parser: argparse.ArgumentParser, population: bool = True) -> None:
    add = parser.add_argument_group("cells and pulse").add_argument
    add(
        "--cell",
        dest="cells",
        action="append",
        metavar="NAME_OR_FILE",
        help="a named cell, or an .asc, .swc or .h5 file in µm (default L5_C060114A7)"
        + "; repeat it to mix several" * population,
    )
    add(
        "--species",
        choices=("human", "rat", "none"),
        help="the adult size that a young rat's cell is scaled to (default human)",
    )
    add(
        "--main-axon",
        choices=("cut", "silenced"),
        help="whether spikes may start at its cut end, in L5 and L6 (default cut)",
    )
    add("--spike", choices=("soma", "axon"), help="where a spike counts (default the soma, if it follows the axon)")
    add(
        "--biophysics",
        choices=LAYERS,
        help="the channel densities (default the layer that the name starts with, else L5)",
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


def add_waveform_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("weak fields, sines and trains").add_argument
    add("--polarisation", action="store_true", help="the linear response at the soma and the axon's terminals")
    add("--frequency", type=number, metavar="HZ", help="a sine in place of the pulse, or 0 for a steady current")
    add("--duration", type=number, metavar="MS", help="of a sine (default 10 to rise, and 1.5 cycles or beats, or 20)")
    add("--train", type=whole(1, 10_000), metavar="N", help="repeat the pulse N times")
    add("--rate", type=number, metavar="HZ", help="of that train (default 500)")


def add_population_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--population",
        choices=POPULATIONS,
        help="cells at every spin over the whole cortex: pyramidal is L23 and L5, and cells are those of --cell",
    )


def add_target_flags(parser: argparse.ArgumentParser, designing: bool = False) -> None:
    group = parser.add_argument_group("targets: repeat --target for several, and give the rest once or for each")
    add = functools.partial(group.add_argument, action="append")
    add(
        "--target",
        type=_place,
        required=designing,
        metavar="WHERE",
        help="X,Y,Z in mm, an electrode's name for the cortex under it, a NIfTI mask, or atlas regions such as L_4",
    )
    add(
        "--direction",
        type=_direction,
        metavar="DX,DY,DZ",
        help="of the field; or normal (into the cortex), or radial-in (toward the centre; default)",
    )
    if designing:
        add("--field", type=number, metavar="V_PER_M", help="the mean field along that direction; ti's envelope")
        add(
            "--polarisation",
            dest="target_polarisation",
            type=number,
            metavar="MV",
            help="in place of a field: the mean at the somata of --population or --cell; tolerances are then in mV",
        )
    add(
        "--radius",
        "--target-radius",
        type=number,
        metavar="MM",
        help="(default 0 on the sphere, 2 in an MRI head, 4 for a population)",
    )
    add("--target-space", dest="space", choices=("head", "mni"), help="of positions and masks (default the head's own)")


def add_robustness_flag(add: Callable[..., object]) -> None:
    add(
        "--robustness",
        action="store_const",
        const=True,
        help="also count cells with other skulls and a shifted cap, where that means solving the head again",
    )


def _place(text: str) -> str | tuple[float, ...]:
    is_position = "," in text and not re.match("[LR]_", text) and not re.search(r"\.nii(\.gz)?$", text, re.IGNORECASE)
    return numbers(3)(text) if is_position else text


def _direction(text: str) -> str | tuple[float, ...]:
    return text if text in DIRECTIONS or not re.search(r"[\d,]", text) else numbers(3)(text)


def given(flags: argparse.Namespace, description: DataclassInstance | type[DataclassInstance]) -> dict[str, Any]:
    """The flags that were set and that name a field of a description."""
    names = (field.name for field in dataclasses.fields(description))
    return {name: value for name in names if (value := getattr(flags, name, None)) is not None}


def head_from(flags: argparse.Namespace) -> neurosea.Head:
    return neurosea.open_head(**given(flags, HeadSettings))


def cells_from(flags: argparse.Namespace) -> Cells:
    return Cells(flags.cells, **given(flags, Cells))


def targets_from(flags: argparse.Namespace) -> list[Target]:
    places, each = flags.target or [], {}
    for name in ("direction", "field", "radius", "space", "polarisation"):
        values = getattr(flags, "target_polarisation" if name == "polarisation" else name, None) or [None]
        if values != [None] and not places:
            note_unused([name], "there is no --target")
        elif len(values) not in (1, len(places)):
            raise InputError(f"Got {len(values)} of --{name} for {len(places)} targets; give one, or one for each.")
        each[name] = values
    return [
        Target(where, **{name: values[k % len(values)] for name, values in each.items()})
        for k, where in enumerate(places)
    ]


def run_options(flags: argparse.Namespace, name: str) -> RunOptions:
    out = flags.out or Path("results", name)
    return RunOptions(
        out=out, jobs=flags.jobs, scheduler=flags.scheduler, overwrite=flags.overwrite, progress=not flags.quiet
    )


def show(results: neurosea.Results) -> None:
    print(f"{results}\nResults are in {results.folder}")
