"""This tree against the first release, which is taken from git. Each gets empty caches of its own."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.engines import sampled_trials
from benchmarks.measure import Line, watched

RELEASE, _ROOT = "1d440af", Path(__file__).parents[1]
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

    def c3c4(self) -> float:
        return self.run("-m", "experiments.c3c4", "--out", tempfile.mkdtemp(dir=self.scratch), "--quiet")[0]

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


def release() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        old, new = trees = _Tree(folder / "release", folder / "old"), _Tree(_ROOT, folder / "new")
        for made in (old.source, old.scratch, new.scratch):
            made.mkdir()
        archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x"], input=archive, cwd=old.source, check=True)

        for name in ("`c3c4` from empty caches", "`c3c4`, warm"):
            yield _ratio(name, old.c3c4(), new.c3c4())
        np.save(folder / "trials.npy", sampled_trials())
        before, now = (tree.script(_TRIALS, str(folder / "trials.npy")) for tree in trees)
        same = np.equal(np.array(before[2]), np.array(now[2]))
        yield _ratio("12,000 trials on one core", before[0], now[0], f"{same.sum():,} of {len(same):,} verdicts equal")
        before, now = (tree.script(_LEAD_FIELD, ["10-05", 80]) for tree in trees)
        yield _ratio(f"a cold lead field of {now[2]} electrodes", before[0], now[0], f"{now[1]:.1f} GB")
        yield "one more electrode", f"{new.script(_LEAD_FIELD, ['10-05', 80, [9, 0, 0]])[0]:.1f} s", ""
        for system in ("10-10", "10-05"):
            new.forget_solves()
            seconds, memory, count = new.script(_LEAD_FIELD, [system, None])
            yield f"a cold lead field of all {count} of {system}", f"{seconds:.0f} s, {memory:.1f} GB", ""
