"""What the figures and the report add to a run."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.measure import Line, watched

_MNI = "--head mni152 --cap 10-10"
_RUNS = {
    "`field` with two pads": f"field {_MNI} --currents C3=2,Fp2=-2 --size 50x70 --target left-DLPFC",
    "`design` on the sphere": "design --cap 10-20 --target C3 --field 0.2 --i-safe 2 --i-total 4",
    "`compare` of three montages": f"compare {_MNI} C3=2,C4=-2 C3=2,Fp2=-2 C3=2,Cz=-2 --target left-M1",
}
_WITHOUT_DRAWING = """
import sys, types
sys.modules["neurosea.figures.drawing"] = types.SimpleNamespace(draw_all=lambda *_: [])
from experiments.cli import main
main(sys.argv[1:])
"""
_REPEATS = 3


def drawing() -> Iterator[Line]:
    """Each command with its drawing and without, in turns. matplotlib's import counts as drawing."""
    for name, command in _RUNS.items():
        with tempfile.TemporaryDirectory() as out:
            flags = [*command.split(), "--out", out, "--overwrite", "--quiet"]
            watched(["-m", "experiments", *flags])  # which solves the head
            pairs = [
                (watched(["-c", _WITHOUT_DRAWING, *flags])[0], watched(["-m", "experiments", *flags])[0])
                for _ in range(_REPEATS)
            ]
            size = Path(out, "report.html").stat().st_size / 1e6
        bare, whole = (median(times) for times in zip(*pairs, strict=True))
        yield name, f"drawing takes {whole - bare:.1f} s of {whole:.1f} s", f"a report of {size:.1f} MB"
