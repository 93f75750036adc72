"""Design the currents (mA) that give one or several targets a field, or their cells a drive."""

import argparse
import sys

import neurosea
from experiments.cli import flags, main
from experiments.cli.flags import number, numbers
from neurosea.checks import MAX_PLACED
from neurosea.notes import note_unused
from neurosea.settings import METHODS, OFF_TARGETS

EXAMPLE = (
    "--target -31.3,0,72.5 --direction 0.685,0,-0.729 --field 83 \\\n"
    "      --i-safe 144 --i-total 576 --method hingeplace --p 2 --tolerance 30,20,40"
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_target_flags(parser, designing=True)

    add = parser.add_argument_group("limits").add_argument
    add("--i-safe", type=number, required=True, metavar="MA", help="the most through any one electrode")
    add("--i-total", type=number, required=True, metavar="MA", help="the most into the head in all")
    add("--l2", type=number, metavar="MA", help="the largest L2 norm of the currents")
    add("--max-active", type=flags.whole(2), metavar="N", help="the most electrodes that carry current")
    add("--max-solves", type=flags.whole(1), metavar="N", help="of the search for them (default 5000)")
    add("--time-limit", type=number, metavar="S", help="of that search (default 60)")
    add("--max-angle", type=number, metavar="DEGREES", help="between a target's mean field and its direction")
    add(
        "--avoid",
        type=numbers(5),
        action="append",
        metavar="X,Y,Z,RADIUS,V_PER_M",
        help="cap the RMS field in a ball (mm); repeatable",
    )
    add("--scalp-peak", type=number, metavar="V_PER_M", help="the strongest field 2 mm under the skin")
    add("--round", type=number, metavar="MA", help="give every current as a whole number of such steps")

    add = parser.add_argument_group("placing the electrodes").add_argument
    add("--place", type=flags.whole(2, MAX_PLACED), metavar="N", help="choose the positions of at most N, from --cap")
    add("--min-gap", type=number, metavar="MM", help="between two rims (default 2)")
    add(
        "--bar",
        type=_barred,
        action="append",
        metavar="WHERE,RADIUS",
        help="keep them off the scalp within RADIUS mm of X,Y,Z or of a site such as Cz; repeatable",
    )
    add("--snap", metavar="NAME_OR_FILE", help="then move them to the nearest sites of this cap, such as 10-05")
    add = parser.add_argument_group("method").add_argument
    add("--method", choices=METHODS, default="hingeplace", help="(default hingeplace)")
    add("--p", type=number, help="hingeplace: the exponent, at least 1 (default 1)")
    add(
        "--tolerance",
        type=numbers(1, 3),
        metavar="TX,TY,TZ",
        help="hingeplace: V/m, or one for all (default half the field)",
    )
    add(
        "--negative-tolerance",
        type=numbers(1, 3),
        metavar="TX,TY,TZ",
        help="hingeplace: V/m below zero (default the same)",
    )
    add(
        "--alpha",
        type=number,
        help="cdm, magnitude: the most off-target energy, Σ w E² in (V/m)² (default LCMV-E's for --field); "
        "l1l1: the weight of the currents (default 0.001)",
    )
    add("--epsilon", type=number, help="l1l1: the tolerance as a share of the field (default 0.5)")
    add(
        "--weight", type=number, help="wls: the weight of the target's error against the mean off-target E² (default 1)"
    )
    add(
        "--drive",
        type=number,
        help="cell-aware: the target cell's drive, where 1 is its threshold (default 1.2); "
        "population: its share fires at 1 / this of the currents (default 1)",
    )
    add("--recruit", type=number, metavar="SHARE", help="population: of the target's cells (default 0.5)")
    add(
        "--components",
        choices=("xyz", "radial"),
        help="of the off-target field that count (default xyz)",
    )
    add(
        "--off-target",
        choices=OFF_TARGETS,
        help="to spare (default brain, or ring under the paper's caps); cortex also aims at the cortex alone",
    )
    add("--channels", choices=("pairs", "arrays"), help="ti: two pairs (default), or two arrays of electrodes")
    add("--frequencies", type=numbers(2), metavar="HZ,HZ", help="ti: of the two channels (default 2000,2020)")
    add("--frequency", type=number, metavar="HZ", help="of the currents, for --polarisation (default steady)")
    flags.add_robustness_flag(add)
    add("--solver", choices=("newton", "cvxpy"), help="cvxpy is the slow reference (default newton)")
    add("--seed", type=flags.whole(0), metavar="N", help="of the seas and of sub-sampling (default 0)")
    flags.add_preset_flag(parser)
    flags.add_head_flags(parser, mri=True)
    flags.add_population_flag(parser)
    flags.add_cell_flags(parser)
    flags.add_run_flags(parser, "design")


def _barred(text: str) -> tuple[str | tuple[float, ...], float]:
    where, _, radius = text.rpartition(",")
    if not where:
        raise argparse.ArgumentTypeError(f"got {text!r}; give X,Y,Z,RADIUS in mm, or a site and a radius, as in Cz,30")
    return numbers(3)(where) if "," in where else where, number(radius)


def _placement(given: argparse.Namespace) -> neurosea.Placement | None:
    if given.place is None:
        named = [name for name in ("min_gap", "bar", "snap") if getattr(given, name) is not None]
        note_unused(named, "there is no --place")
        return None
    barred = [neurosea.Barred(*each) for each in given.bar or ()]
    return neurosea.Placement(given.place, min_gap=given.min_gap, barred=barred, snap=given.snap)


def run(given: argparse.Namespace) -> None:
    avoid = [neurosea.Avoid(position, radius, field) for *position, radius, field in given.avoid or ()]
    settings = flags.given(given, neurosea.Limits)
    settings["avoid"] = avoid
    limits = neurosea.Limits(**settings)
    method = neurosea.Method(given.method, **flags.given(given, neurosea.Method))
    targets, cells, options = flags.targets_from(given), flags.cells_from(given), flags.run_options(given, "design")
    head, place = flags.head_from(given), _placement(given)
    flags.show(neurosea.design(head, targets, limits, method, cells, place=place, seed=given.seed, **options))


if __name__ == "__main__":
    main(["design", *sys.argv[1:]])
