"""The jobs and the heads for which the laws in tests/laws hold. A new job or kind of head joins them by being listed.

Each case is run once, through the command line, with Python's sockets barred. The laws look at that finished run.
"""

import contextlib
import json
import shutil
import socket
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np
import pytest
from filelock import FileLock
from made_up_heads import write_bids, write_simnibs
from support import BRIEF_STAGES, DATA, run, small_cell, swc_text

import mrihead
import neurosea
from montage import population
from mrihead import images
from mrihead.warps import voxel_centres
from neurosea.methods import scenarios
from neurosea.person import steps


class HeadCase(NamedTuple):
    """A head's flags, and the names of a site on its left and of the mirror image of that on its right."""

    flags: str
    left: str
    right: str


# Words with a dot or a slash are files of `write_inputs`.
HEADS = {
    "sphere": HeadCase("--cap cap.csv", "C3", "C4"),
    "person": HeadCase("--head one/ --cap 10-20 --voxel 8 --tissues tissues.csv", "C3", "C4"),
    "lead field": HeadCase("--head lead.hdf5", "E10", "E12"),
    "group": HeadCase("--head one/ --head two/ --cap 10-20 --voxel 8", "C3", "C4"),
}
DOUBT = "Its skull is drawn with a compass."  # the reason why the head one/ has the verdict "check"
ONE_HEAD = ("sphere", "person", "lead field")
WEAK = "design --target {left} --radius 9 --i-safe 2 --i-total 4"
PULSED = "design --target {left} --radius 9 --i-safe 900 --i-total 1800"
# Each job's command, the heads that it takes, and whether it gives a current that fires cells.
JOBS = {
    "field": ("field --currents weak-{left}.csv --target {left}", HEADS, False),
    "field at points": ("field --currents weak-{left}.csv --points points.csv", ["sphere"], False),
    "field of a pulse": ("field --currents pulse-{left}.csv", ["sphere"], True),
    "compare": ("compare weak-{left}.csv {right}=1,{left}=-1 --target {left}", HEADS, False),
    "compare cells": ("compare pulse-{left}.csv {left}=90,{right}=-90 --population L5", ["sphere", "group"], True),
    "activate": ("activate --currents pulse-{left}.csv --cell small.swc --sea-size 40", ONE_HEAD, True),
    "activate population": (
        "activate --currents weak-{left}.csv --population L5 --target {left} --radius 9",
        ["person"],
        True,
    ),
    "polarise": ("activate --currents weak-{left}.csv --cell small.swc --sea-size 9 --polarisation", ["sphere"], False),
    "design": (f"{WEAK} --method lcmv-e --field 0.05", HEADS, False),
    "design a pulse": (f"{PULSED} --method lcmv-e --field 40", ["sphere"], True),
    "design placed": (f"{WEAK} --method max-intensity --place 2", ["sphere"], False),
    "design robust": (f"{WEAK} --method lcmv-e --field 0.02 --robust --misplacement 0", ["sphere"], False),
    "design ti": (f"{WEAK} --method ti", ["sphere"], False),
    "design population": (f"{PULSED} --method population --population L5", ["sphere", "group"], True),
    "design cell-aware": (f"{PULSED} --method cell-aware --cell small.swc", ["sphere"], True),
    "direction": ("direction --cell small.swc --directions directions.csv", [""], False),
    "direction polarisation": ("direction --cell small.swc --polarisation", [""], False),
    "head": ("head labels.nii.gz --landmarks landmarks.csv", [""], False),
    "head of a data set": ("head bids/", [""], False),
    "study": ("study study.toml --quick --cell small.swc", [""], True),
}


class Case(NamedTuple):
    """One job in one head."""

    job: str
    head: str

    def __str__(self):
        return f"{self.job} in {self.head}" if self.head else self.job

    @property
    def fires_cells(self):
        return JOBS[self.job][2]

    def command(self, inputs):
        """Its words, with the paths of the files in that folder."""
        head = HEADS.get(self.head, HeadCase("", "", ""))
        words = f"{JOBS[self.job][0].format(left=head.left, right=head.right)} {head.flags} --quiet".split()
        return [inputs / word if (inputs / word).exists() else word for word in words]


CASES = [Case(job, head) for job, (_, heads, _) in JOBS.items() for head in heads]
every_case = pytest.mark.parametrize("case", CASES, ids=str)


def write_inputs(folder):
    folder.mkdir()
    sites = neurosea.open_head(cap="10-20").electrodes
    few = ("Fz", "C3", "Cz", "C4", "Pz", "T7", "T8")
    texts = {
        "cap.csv": "name,x_mm,y_mm,z_mm\n" + "".join("{},{},{},{}\n".format(name, *sites[name]) for name in few),
        "tissues.csv": "label,conductivity_S_per_m\n4,0.008\n",
        "points.csv": "x_mm,y_mm,z_mm\n0,0,70\n",
        "directions.csv": "dx,dy,dz\n0,0,1\n0,0,-1\n",
        "landmarks.csv": "name,x_mm,y_mm,z_mm\nNz,0,84,-35\n",
        "small.swc": swc_text(small_cell()),
        "study.toml": "exponents = [1]\ntriples = 2\nsea_size = 30\nneuron_trials = 1\ncell_aware = false\n",
    }
    for head in HEADS.values():
        for name, current in (("weak", 1), ("pulse", 400)):
            rows = f"{head.left},{current}\n{head.right},{-current}\n"
            texts[f"{name}-{head.left}.csv"] = f"electrode,current_mA\n{rows}"
    for name, text in texts.items():
        (folder / name).write_text(text)
    write_simnibs(folder / "lead.hdf5")
    for name in ("one", "two"):
        shutil.copytree(DATA / "head_folder_1", folder / name)
    record = folder / "two/head.json"
    record.write_text(record.read_text().replace("0.01\n", "0.005\n"))
    judge(folder / "one", "check", DOUBT)
    judge(folder / "two", "good")
    template = mrihead.mni152()
    coarse = nibabel.Nifti1Image(template.labels[::3, ::3, ::3], template.affine @ np.diag([3, 3, 3, 1]))
    coarse.to_filename(folder / "labels.nii.gz")
    write_bids(folder / "bids", {"sub-a": folder / "labels.nii.gz", "sub-bad": folder / "cap.csv"})


def judge(folder, verdict, *warnings):
    """Give a stored head a verdict, as if it had been made from a scan."""
    source = {"name": "T1.nii", "sha256": "0", "voxel_mm": [1, 1, 1], "is_scan": True, "neurosea": "0.4.0"}
    record = json.loads((folder / "head.json").read_text()) | {"verdict": verdict, "warnings": warnings}
    (folder / "head.json").write_text(json.dumps(record | {"source": source}, indent=2))


def unmoved(brain):
    """The registration of a head that lies in MNI space already."""
    grid = nibabel.affines.from_matvec(20.0 * np.eye(3), [-140] * 3)
    places = voxel_centres((15, 15, 15), grid).astype(np.float32)
    return {"linear": np.eye(4), "from_mni": places, "to_mni": places, "from_mni_grid": grid, "to_mni_grid": grid}


@contextlib.contextmanager
def briefly():
    """With short searches, no registration, and a coarse grid for MNI space, which no law is about."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(population, "_STAGES", BRIEF_STAGES)
        patch.setattr(scenarios, "_POINTS_EACH", (800, 800))
        patch.setattr(steps, "_registered", unmoved)
        patch.setattr(images, "MNI_AFFINE", images.MNI_AFFINE @ np.diag([2, 2, 2, 1]))
        patch.setattr(images, "MNI_SHAPE", (46, 55, 46))
        yield


@contextlib.contextmanager
def sockets_barred():
    """Gives the list of the attempts, as a library may hide the error that each gets."""
    attempts = []

    def barred(name):
        def refuse(*arguments, **_):
            attempts.append(f"{name}{arguments}")
            raise OSError("Sockets are barred.")

        return refuse

    with pytest.MonkeyPatch.context() as patch:
        for name in ("connect", "connect_ex", "sendto", "sendmsg", "listen"):
            patch.setattr(socket.socket, name, barred(name))
        for name in ("getaddrinfo", "gethostbyname", "gethostbyname_ex", "gethostbyaddr"):
            patch.setattr(socket, name, barred(name))
        yield attempts


class Finished(NamedTuple):
    """A case's run, which no test may change: its folder, what it printed, and its attempts to connect."""

    folder: Path
    printed: str
    connections: list


def inputs_in(shared):
    with FileLock(shared / "law-inputs.lock"):
        if not (shared / "law-inputs").exists():
            write_inputs(shared / "law-inputs")
    return shared / "law-inputs"


def finish(case, shared, capsys):
    """Run the case, unless one of pytest's workers has."""
    folder, log = shared / "laws" / str(case), shared / f"{case}.json"
    with FileLock(shared / f"{case}.lock"):
        if not log.exists():
            capsys.readouterr()
            with briefly(), sockets_barred() as attempts:
                try:
                    run(*case.command(inputs_in(shared)), "--out", folder)
                except SystemExit:  # which would derail pytest, in a fixture
                    pytest.fail(capsys.readouterr().err)
            log.write_text(json.dumps(["".join(capsys.readouterr()), attempts]))
    return Finished(folder, *json.loads(log.read_text()))
