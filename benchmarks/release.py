"""This tree against earlier releases, which are taken from git. Each gets empty caches of its own."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import neurosea
from benchmarks.engines import sampled_trials
from benchmarks.measure import Line, watched
from benchmarks.own_head import HEADS

FIRST_RELEASE, SECOND_RELEASE, THIRD_RELEASE = "1d440af", "6d2ef63", "d4090d8"
_ROOT = Path(__file__).parents[1]
_TDCS = "--head mni152 --cap 10-20 --currents C3=2,Fp2=-2 --size 50x70"
_TRIALS = """
import neurons, numpy
engine, potentials = neurons.make_engine(), numpy.load(given)
engine.fires(potentials[:8])
start = time.perf_counter()
answer = [engine.fires(potentials).tolist() for _ in range(3)][0]
"""
_LEAD_FIELD = """
import mrihead
head, sites = mrihead.mni152(), mrihead.standard_electrodes(*given[:2])
sites |= {"new": sites["Cz"] + given[2]} if given[2:] else {}
start = time.perf_counter()
answer = len(mrihead.solve_head(head, sites, progress=False).names)
"""


@dataclass(frozen=True)
class _Tree:
    source: Path
    scratch: Path

    def run(self, *arguments: str) -> tuple[float, float]:
        caches = {"NEUROSEA_CACHE": str(self.scratch / "cache"), "NUMBA_CACHE_DIR": str(self.scratch / "numba")}
        return watched(list(arguments), cwd=self.source, env=os.environ | caches | {"PYTHONPATH": str(self.source)})

    def command(self, name: str, *flags: str) -> float:
        """Its seconds. It writes into `scratch / name`."""
        out = str(self.scratch / name)
        return self.run("-m", f"experiments.{name}", *flags, "--out", out, "--overwrite", "--quiet")[0]

    def script(self, code: str, given: object) -> tuple[float, float, object]:
        """The seconds from the code's `start`, the GB, and its `answer`."""
        file = self.scratch / "answer.json"
        ending = f"json.dump([time.perf_counter() - start, answer], open({str(file)!r}, 'w'))"
        memory = self.run("-c", f"import json, time\ngiven = {given!r}\n{code}\n{ending}")[1]
        seconds, answer = json.loads(file.read_text())
        return seconds, memory, answer

    def forget_solves(self) -> None:
        for file in self.scratch.glob("cache/heads/*/*.npz"):
            file.unlink()


def _ratio(name: str, before: float, now: float, remark: str = "") -> Line:
    return name, f"{before / now:.2f}× ({now:.3g} s against {before:.3g} s)", remark


@contextmanager
def _trees(commit: str) -> Iterator[tuple[_Tree, _Tree]]:
    """A release, and this tree."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        old, new = _Tree(folder / "release", folder / "old"), _Tree(_ROOT, folder / "new")
        for made in (old.source, old.scratch, new.scratch):
            made.mkdir()
        archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x"], input=archive, cwd=old.source, check=True)
        yield old, new


def release() -> Iterator[Line]:
    """The C3-C4 study and its trials, against the first release."""
    with _trees(FIRST_RELEASE) as trees:
        before, now = (tree.command("c3c4", "--quick") for tree in trees)
        yield _ratio("`c3c4 --quick` from empty caches", before, now)
        before, now = (tree.command("c3c4") for tree in trees)
        tables = {(tree.scratch / "c3c4" / "results.csv").read_bytes() for tree in trees}
        yield _ratio("`c3c4`, warm", before, now, f"{'the same' if len(tables) == 1 else 'another'} `results.csv`")
        np.save(file := trees[1].scratch / "trials.npy", sampled_trials())
        old, new = (tree.script(_TRIALS, str(file)) for tree in trees)
        same = np.equal(np.array(old[2]), np.array(new[2]))
        yield _ratio("12,000 trials on one core", old[0], new[0], f"{same.sum():,} of {len(same):,} verdicts equal")


def lead_fields() -> Iterator[Line]:
    """Solves of `mni152`, against the second release. The first command also compiles the solver."""
    with _trees(SECOND_RELEASE) as trees:
        for name in ("the README's tDCS command from empty caches", "the same again"):
            before, now = (tree.command("field", *_TDCS.split()) for tree in trees)
            yield _ratio(name, before, now)
        for tree in trees:
            tree.forget_solves()
        old, new = (tree.script(_LEAD_FIELD, ["10-10", None]) for tree in trees)
        yield _ratio(f"a cold lead field of the {new[2]} sites of 10-10", old[0], new[0], f"{new[1]:.1f} GB")
        yield "one more electrode", f"{trees[1].script(_LEAD_FIELD, ['10-10', None, [9, 0, 0]])[0]:.1f} s", ""


def making_a_head() -> Iterator[Line]:
    """`head` on Ernie's T1, against the third release. The folder of that release must then open here."""
    with _trees(THIRD_RELEASE) as trees:
        before, now = (tree.command("head", str(HEADS.absolute() / "ernie" / "T1.nii.gz")) for tree in trees)
        earlier = neurosea.open_head(trees[0].scratch / "head")
        yield _ratio("`head` on a T1", before, now, f"the release's folder opens, with {len(earlier.names)} sites")
