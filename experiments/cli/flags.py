"""Every flag of every command, once: how its text becomes a value, and its line in --help.

The parsers of values come first, and then the table of all flags. A command lists the flags that it takes, under the
titles of its --help, and `add_flags` gives those to argparse. A flag that is not given has the value None.
"""

import argparse
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from neurosea.settings import LAYERS, MAX_CELLS, MAX_PLACED, METHODS, OFF_TARGETS, POPULATIONS, PRESETS, split_mask

_AXES = {"x": 0, "y": 1, "z": 2, "0": 0, "1": 1, "2": 2}


def numbers(*counts: int) -> Callable[[str], tuple[float, ...]]:
    """A parser of comma-separated finite numbers: one of `counts` many, or any number."""
    wanted = f"{' or '.join(map(str, counts)) or 'some'} finite numbers, separated by commas"

    def parse(text: str) -> tuple[float, ...]:
        try:
            values = tuple(float(part) for part in text.replace("\u2212", "-").strip("()[] ").split(","))
        except ValueError:
            values = ()
        if not values or not all(map(math.isfinite, values)) or (counts and len(values) not in counts):
            raise ArgumentTypeError(f"got {text!r}; give {'a finite number' if counts == (1,) else wanted}")
        return values

    return parse


def number(text: str) -> float:
    return numbers(1)(text)[0]


def whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    """A parser of a whole number within limits."""

    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and least <= int(text) <= most):
            limit = f" to the limit of {most:,}" if most < math.inf else ""
            raise ArgumentTypeError(f"got {text!r}; give a whole number from {least}{limit}")
        return int(text)

    return parse


def place(text: str) -> str | tuple[float, ...]:
    """A position, or else the name of an electrode, of regions or of a mask."""
    return numbers(3)(text) if "," in text and _is_numbers(text) else text


def avoided(text: str) -> tuple[str | tuple[float, ...], float | None, float]:
    """A place, its radius if it has one, and a field."""
    where, _, field = text.rpartition(",")
    if not where:
        raise ArgumentTypeError(f"got {text!r}; give X,Y,Z,RADIUS,V_PER_M, or a region and V/m as in left-M1,0.05")
    if _is_numbers(where):
        *position, radius, most = numbers(5)(text)
        return tuple(position), radius, most
    name, _, last = where.rpartition(",")
    if name and _is_numbers(last) and not split_mask(where):  # as in C4,10,0.05
        return name, number(last), number(field)
    return where, None, number(field)


def _is_numbers(text: str) -> bool:
    """Whether it has no letters but those of numbers such as 1e-3 and nan."""
    return not re.search(r"[^\W\d]", re.sub(r"(?i)nan|inf|(?<=[\d.])e", "", text))


def direction(text: str) -> str | tuple[float, ...]:
    """A vector, or else a direction's name."""
    return numbers(3)(text) if re.search(r"[\d,]", text) else text


def shift(text: str) -> tuple[int, float]:
    """An axis, and the mm of scalp by which the cap is rotated about it."""
    axis, _, arc = text.lower().partition(",")
    if axis not in _AXES or not arc:
        raise ArgumentTypeError(f"got {text!r}; give the axis x, y or z and then the mm, as in x,5")
    return _AXES[axis], number(arc)


def names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def barred(text: str) -> tuple[str | tuple[float, ...], float]:
    """A position or a site, and a radius."""
    where, _, radius = text.rpartition(",")
    if not where:
        raise ArgumentTypeError(f"got {text!r}; give X,Y,Z,RADIUS in mm, or a site and a radius, as in Cz,30")
    return numbers(3)(where) if "," in where else where, number(radius)


Flag = dict[str, Any]  # the arguments of argparse's add_argument
_EACH = {"action": "append"}
_NEEDED = {"required": True}


def value(kind: Callable[[str], object], metavar: str, meaning: str) -> Flag:
    return {"type": kind, "metavar": metavar, "help": meaning}


def choice(choices: Collection[str], meaning: str) -> Flag:
    return {"choices": choices, "help": meaning}


def switch(meaning: str) -> Flag:
    return {"action": "store_true", "help": meaning}


_WHERE = (
    "X,Y,Z in mm; an electrode's name, for the cortex under it; regions such as left-M1, right-hippocampus or L_4; or "
    "a NIfTI mask, perhaps with labels or a threshold, as in atlas.nii.gz:17,53 or 'map.nii.gz:>0.5'"
)
_CURRENTS = (
    "a table electrode,current_mA, perhaps with shapes, positions, frequencies and phases; or mA as in C3=2,Fp2=-2"
)
_CELL = "a named cell, or an .asc, .swc or .h5 file in µm (default L5_C060114A7); repeat it to mix several"
_ALPHA = "cdm, magnitude: the most off-target energy, Σ w E² in (V/m)² (default LCMV-E's for --field); l1l1: the weight"
_METHOD = (
    "for tDCS and tACS, lcmv-e is focal and max-intensity strong; for temporal interference, ti; for pulses that fire "
    "cells, population. The rest are for studies of methods (default hingeplace)"
)
_DRIVE = "cell-aware: the target cell's drive, where 1 is its threshold (default 1.2); population: its share fires at"

# A flag that means something else in `design` has a second entry, whose name goes on after a colon.
FLAGS: dict[str, Flag] = {
    "montages": {"nargs": "+"} | value(str, "FILE", f"the first is the reference. Each is {_CURRENTS}"),
    "file": value(str, "FILE", "the study; flags take precedence over it"),
    "folder": value(str, "DIR", "the folder that the run's --out named"),
    "scan": value(
        str,
        "SCAN",
        "a T1 or a segmentation, as NIfTI or .mgz; a DICOM folder, a FreeSurfer or BIDS subject, or a BIDS data set; "
        "SimNIBS's .msh or m2m folder; or a head's folder",
    ),
    "--landmarks": value(str, "FILE", "a table name,x_mm,y_mm,z_mm of nasion, inion, LPA and RPA (default found)"),
    "--surfaces:head": value(
        str, "DIR", "GIFTI or FreeSurfer pial and white surfaces (default drawn from the tissues)"
    ),
    "word": {"nargs": "?"} | value(str, "WORD", "list only the names that hold it"),
    "--currents": _NEEDED | value(str, "FILE", _CURRENTS),
    "--points": value(str, "FILE", "a table x_mm,y_mm,z_mm in the head's frame; for cells, their somata"),
    "--directions": value(str, "FILE", "a table dx,dy,dz in the cell frame, +z to the pia (default 300 evenly spread)"),
    "--thresholds": switch("also find the factor on the currents at which each cell just fires"),
    "--strength-duration": switch("also the threshold against the pulse's width"),
    "--sea-size": value(whole(1, MAX_CELLS), "N", "cells in the sea (default 2000 under the cap; in a study, 800)"),
    "--whole-cortex": switch("spread the sea over the whole cortex, as compare does, and not only under the cap"),
    "--seed": value(whole(0), "N", "of whatever is drawn at random: seas, spins, tuning, sub-sampling (default 0)"),
    "--robustness": switch("also count cells with other skulls and a shifted cap, where that means more solves")
    | {"default": None},
    "--quick": switch("a small version, for a first look"),
    "--print-toml": switch("print the study as a file for `neurosea study`, and do not run it"),
    # Running
    "--out": value(Path, "DIR", "where the results go (default results/NAME, for the command's name)"),
    "--overwrite": switch("replace a run with other settings in that folder; your own and edited files stay"),
    "--jobs": value(whole(1, 4096), "N", "processes (default all cores)"),
    "--scheduler": value(str, "ADDRESS", "run on this Dask scheduler's workers, such as tcp://127.0.0.1:8786"),
    "--quiet": switch("show no progress bars"),
    # Head and cap
    "--preset": choice(PRESETS, "the paper's text (default) or its authors' code"),
    "--head": value(
        str,
        "HEAD",
        "mni152 (default), a folder of `head`, a segmentation, an m2m folder or a lead field",
    ),
    "--head:several": _EACH
    | value(
        str,
        "HEAD",
        "sphere (default), mni152, a folder of `head`, a segmentation, an m2m folder or a lead field. "
        "In field, compare and design, repeat it for a group, or give a folder of heads",
    ),
    "--size": value(str, "MM", "of every electrode that has none of its own: a diameter, or a pad such as 50x70"),
    "--voxel": value(number, "MM", "the grid of a voxel head (default 2)"),
    "--reach": value(number, "MM", "keep a named cap's sites this close to Cz (default all; 80 with no --cap)"),
    "--skull-factor": value(number, "FACTOR", "multiply the skull's conductivity by this"),
    "--cap-shift": value(
        shift, "AXIS,MM", "rotate the cap anticlockwise about the axis x, y or z (or 0, 1 or 2), by so many mm of scalp"
    )
    | {"action": "append"},
    "--using": value(names, "A,B,...", "the only sites of the cap that a design may use"),
    "--surfaces": value(str, "DIR", "GIFTI or FreeSurfer pial and white surfaces, for a head that has none"),
    "--tissues": value(str, "FILE", "a table label,conductivity_S_per_m for a segmentation's own labels"),
    "--cap": value(str, "NAME_OR_FILE", "grid21 (default on the sphere), ring36, 10-20, 10-10, 10-05 or positions"),
    "--disc-radius": value(number, "MM", "the electrodes' radius (default 5; 6 for ring36 and MRI heads)"),
    "--radii": value(numbers(), "MM,...", "the layers' outer radii, from the brain (default 80,81,86,92)"),
    "--conductivities": value(
        numbers(), "S_PER_M,...", "each layer's (default 0.3,1.79,0.006,0.33); in voxels white, grey, CSF, bone, skin"
    ),
    # Cells and stimulus
    "--population": choice(POPULATIONS, "over the whole cortex: pyramidal is L23 and L5, and cells those of --cell"),
    "--cell": _EACH | {"dest": "cells"} | value(str, "NAME_OR_FILE", _CELL),
    "--species": choice(("human", "rat", "none"), "the adult size that a young rat's cell gets (default human)"),
    "--main-axon": choice(("cut", "silenced"), "whether spikes may start at its cut end, in L5 and L6 (default cut)"),
    "--spike": choice(("soma", "axon"), "where a spike counts (default the soma, if it follows the axon)"),
    "--biophysics": choice(LAYERS, "the channel densities (default the layer that the name starts with, else L5)"),
    "--pia-axis": choice(("+x", "-x", "+y", "-y", "+z", "-z"), "the file's axis toward the pia (default +y)"),
    "--spin": choice(("aligned", "random"), "each cell's turn about its own axis (default aligned)"),
    "--soma-radius": value(number, "MM", "the somata's distance from the sphere's centre (default 79)"),
    "--pulse": value(str, "SHAPE_OR_FILE", "monophasic (default), biphasic, or a table time_ms,amplitude"),
    "--pulse-width": value(number, "MS", "of each phase (default 0.2)"),
    "--dt": value(number, "MS", "the time step (default 0.025)"),
    "--engine": choice(("fast", "neuron"), "neuron is the slow reference (default fast)"),
    "--no-shortcuts": switch("simulate every trial to its end, in double precision")
    | {"dest": "shortcuts", "action": "store_false", "default": None},
    "--polarisation": switch("the linear response at the soma and the axon's terminals"),
    "--frequency": value(number, "HZ", "a sine in place of the pulse, or 0 for a steady current"),
    "--duration": value(number, "MS", "of a sine (default 10 to rise, and 1.5 cycles or beats, or 20)"),
    "--train": value(whole(1, 10_000), "N", "repeat the pulse N times"),
    "--rate": value(number, "HZ", "of that train (default 500)"),
    # Targets
    "--target": _EACH | value(place, "WHERE", _WHERE),
    "--target:design": _EACH | _NEEDED | value(place, "WHERE", _WHERE),
    "--direction": _EACH | value(direction, "DX,DY,DZ", "of the field; or normal (inward), or radial-in (default)"),
    "--field": _EACH
    | value(number, "V_PER_M", "the mean field along that direction; ti's envelope (default the most)"),
    "--polarisation:design": value(number, "MV", "in place of a field: the somata's mean; tolerances are then in mV")
    | {"action": "append", "dest": "target_polarisation"},
    "--radius": _EACH | value(number, "MM", "(default 0 on the sphere, 2 in an MRI head, 4 for a population)"),
    "--target-space": choice(("head", "mni"), "of positions, masks and --avoid (default the head's own)")
    | {"action": "append", "dest": "space"},
    # Limits
    "--i-safe": _NEEDED | value(number, "MA", "the most through any one electrode"),
    "--i-total": _NEEDED | value(number, "MA", "the most into the head in all"),
    "--l2": value(number, "MA", "the largest L2 norm of the currents"),
    "--max-active": value(whole(2), "N", "the most electrodes that carry current"),
    "--max-solves": value(whole(1), "N", "of the search for them (default 5000)"),
    "--time-limit": value(number, "S", "of that search (default 60)"),
    "--max-angle": value(number, "DEGREES", "between a target's mean field and its direction"),
    "--avoid": _EACH
    | value(avoided, "WHERE,V_PER_M", "cap the RMS field in a ball X,Y,Z,RADIUS, or as in --target; repeatable"),
    "--scalp-peak": value(number, "V_PER_M", "the strongest field 2 mm under the skin"),
    "--round": value(number, "MA", "give every current as a whole number of such steps"),
    # Placing
    "--place": value(whole(2, MAX_PLACED), "N", "choose the positions of at most N, from --cap"),
    "--min-gap": value(number, "MM", "between two rims (default 2)"),
    "--bar": _EACH | value(barred, "WHERE,RADIUS", "keep them RADIUS mm from X,Y,Z or a site such as Cz; repeatable"),
    "--snap": value(str, "NAME_OR_FILE", "then move them to the nearest sites of this cap, such as 10-05"),
    # Robust designs
    "--robust": switch("also hold up in other skulls and under a misplaced cap"),
    "--skull-range": value(numbers(2), "LOW,HIGH", "those skulls' S/m (default 0.003,0.018)"),
    "--misplacement": value(number, "MM", "by which the whole montage may be shifted (default 5)"),
    # Method
    "--method": {"default": "hingeplace"} | choice(METHODS, _METHOD),
    "--p": value(number, "P", "hingeplace: the exponent, at least 1 (default 1)"),
    "--tolerance": value(numbers(1, 3), "TX,TY,TZ", "hingeplace: V/m, or one for all (default half the field)"),
    "--negative-tolerance": value(numbers(1, 3), "TX,TY,TZ", "hingeplace: V/m below zero (default the same)"),
    "--alpha": value(number, "ALPHA", f"{_ALPHA} of the currents (default 0.001)"),
    "--epsilon": value(number, "SHARE", "l1l1: the tolerance as a share of the field (default 0.5)"),
    "--weight": value(number, "WEIGHT", "wls: of the target's error against the mean off-target E² (default 1)"),
    "--drive": value(number, "DRIVE", f"{_DRIVE} 1 / this of the currents (default 1)"),
    "--recruit": value(number, "SHARE", "population: of the target's cells (default 0.5)"),
    "--components": choice(("xyz", "radial"), "of the off-target field that count (default xyz)"),
    "--off-target": choice(OFF_TARGETS, "to spare (default brain; ring for a shallow target under the paper's caps)"),
    "--channels": choice(("pairs", "arrays"), "ti: two pairs (default), or two arrays of electrodes"),
    "--frequencies": value(numbers(2), "HZ,HZ", "ti: of the two channels (default 2000,2020)"),
    "--frequency:design": value(number, "HZ", "of the currents, for --polarisation (default steady)"),
    "--solver": choice(("newton", "cvxpy"), "cvxpy is the slow reference (default newton)"),
}

# Groups that several commands take.
_SPHERE = "--cap --disc-radius --radii --conductivities"
_CELLS = (
    "--cell --species --main-axon --spike --biophysics --pia-axis --pulse --pulse-width --dt --engine --no-shortcuts"
)
TARGETS_TITLE = "targets: repeat --target for several, and give the rest once or for each"
TARGETS = {TARGETS_TITLE: "--target --direction --radius --target-space"}
_CHANGES = "--skull-factor --cap-shift --using"
SPHERE = {"head and cap": _SPHERE}
ANY_HEAD = {"head and cap": f"--preset --head:several --size --voxel --reach --surfaces --tissues {_SPHERE} {_CHANGES}"}
ONE_CELL = {"cells and pulse": f"--population {_CELLS}"}
SEA = {"cells and pulse": f"{_CELLS} --spin --soma-radius"}
ANY_CELLS = {"cells and pulse": f"--population {_CELLS} --spin --soma-radius"}
WAVEFORMS = {"weak fields, sines and trains": "--polarisation --frequency --duration --train --rate"}
RUNNING = {"running": "--out --overwrite --jobs --scheduler --quiet"}


def add_flags(parser: argparse.ArgumentParser, groups: Mapping[str, str]) -> None:
    """Add each group's flags under its title, or among the plain options if the title is empty."""
    for title, names in groups.items():
        group = parser.add_argument_group(title) if title else parser
        for name in names.split():
            spellings = ("--radius", "--target-radius") if name == "--radius" else (name.partition(":")[0],)
            group.add_argument(*spellings, **FLAGS[name])
