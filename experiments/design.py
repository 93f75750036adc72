"""Design the currents (mA) that give one or several targets a field, or their cells a drive."""

import argparse
import sys
import warnings

from experiments.cli import flags, main
from experiments.cli.flags import number, numbers

EXAMPLE = (
    "--target -31.3,0,72.5 --direction 0.685,0,-0.729 --field 83 \\\n"
    "      --i-safe 144 --i-total 576 --method hingeplace --p 2 --tolerance 30,20,40"
)
# Each method's own flags.
METHODS = {
    "hingeplace": ("p", "tolerance", "negative_tolerance"),
    "lcmv-e": (),
    "cdm": ("alpha",),
    "max-intensity": (),
    "wls": ("weight",),
    "l1l1": ("alpha", "epsilon"),
    "magnitude": ("alpha",),
    "cell-aware": ("drive",),
}


def _direction(text: str) -> str | tuple[float, ...]:
    return text if text == "radial-in" else numbers(3)(text)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "targets: repeat --target for several, and give the rest once or for each"
    ).add_argument
    add("--target", type=numbers(3), action="append", required=True, metavar="X,Y,Z", help="mm, in the head's frame")
    add(
        "--direction", type=_direction, action="append", metavar="DX,DY,DZ", help="of the field, or radial-in (default)"
    )
    add("--field", type=number, action="append", metavar="V_PER_M", help="the mean field along that direction")
    add(
        "--radius",
        "--target-radius",
        type=number,
        action="append",
        metavar="MM",
        help="(default 0 on the sphere, 2 in an MRI head)",
    )

    add = parser.add_argument_group("limits").add_argument
    add("--i-safe", type=number, required=True, metavar="MA", help="the most through any one electrode")
    add("--i-total", type=number, required=True, metavar="MA", help="the most into the head in all")
    add("--l2", type=number, metavar="MA", help="the largest L2 norm of the currents")
    add("--max-active", type=flags.whole(2), metavar="N", help="the most electrodes that carry current")
    add("--max-solves", type=flags.whole(1), default=5000, metavar="N", help="of the search for them (default 5000)")
    add("--max-angle", type=number, metavar="DEGREES", help="between a target's mean field and its direction")
    add(
        "--avoid",
        type=numbers(5),
        action="append",
        metavar="X,Y,Z,RADIUS,V_PER_M",
        help="cap the RMS field in a ball (mm); repeatable",
    )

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
    add("--drive", type=number, help="cell-aware: the target cell's drive, where 1 is its threshold (default 1.2)")
    add(
        "--components",
        choices=("xyz", "radial"),
        default="xyz",
        help="of the off-target field that count (default xyz)",
    )
    add("--solver", choices=("newton", "cvxpy"), default="newton", help="cvxpy is the slow reference (default newton)")
    add("--seed", type=flags.whole(0), default=0, metavar="N", help="of the seas and of sub-sampling (default 0)")
    flags.add_preset_flag(parser)
    flags.add_head_flags(parser, mri=True)
    flags.add_cell_flags(parser)
    flags.add_run_flags(parser, "design")


def run(options: argparse.Namespace) -> None:
    _check(options)
    setup, files = flags.setup_from(options), [options.head, options.cap]
    if options.method == "cell-aware":
        from experiments.running.aware_design import design_with_cells
        from experiments.running.model import input_files

        flags.run_command(
            "design", options, input_files(setup), lambda workers: design_with_cells(setup, options, workers)
        )
    else:
        from experiments.running.field_design import design_with_fields

        flags.run_command("design", options, files, lambda workers: design_with_fields(setup, options, workers))


def _check(options: argparse.Namespace) -> None:
    """Say which flags have no effect, and refuse what is missing."""
    foreign = {name for names in METHODS.values() for name in names} - set(METHODS[options.method])
    if options.method == "cell-aware":
        foreign |= {"direction", "field", "radius"}
        if options.head != "sphere":
            raise ValueError(
                "cell-aware works on the spherical head. In an MRI head, use hingeplace and then activate."
            )
    for name in sorted(foreign):
        if getattr(options, name) is not None:
            warnings.warn(f"--{name.replace('_', '-')} has no effect on the method {options.method}.", stacklevel=1)
    for name in ("direction", "field", "radius"):
        if len(values := getattr(options, name) or [0]) not in (1, len(options.target)):
            raise ValueError(
                f"Got {len(values)} of --{name} for {len(options.target)} targets; give one, or one for each."
            )
    needs_field = options.method in ("hingeplace", "lcmv-e", "wls", "l1l1") or (options.method, options.alpha) == (
        "cdm",
        None,
    )
    if needs_field and not options.field:
        raise ValueError(
            f"The method {options.method} needs --field, in V/m{', or --alpha' * (options.method == 'cdm')}."
        )


if __name__ == "__main__":
    main(["design", *sys.argv[1:]])
