"""Finished work is never lost, and no run spoils another."""

import errno
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import Client
from support import DATA, refused, run

from neurosea.stored.folder import locked

FIELD = ["field", "--currents", DATA / "c3c4_currents.csv", "--points", DATA / "c3c4_field.csv"]


@pytest.fixture(scope="module")
def study(small):
    return ["ring", "--quick", "--cell", small, "--quiet"]


@pytest.fixture(scope="module")
def uninterrupted(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    run(*study, "--jobs", 1, "--out", out)
    return (out / "results.csv").read_bytes()


def start(*arguments):
    return subprocess.Popen([sys.executable, "-m", "experiments", *map(str, arguments)], start_new_session=True)


def wait_for_tasks(process, out, count):
    deadline = time.monotonic() + 300
    while len(list(out.glob(".work/[0-9]*.npz"))) < count:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_study_resumes(how, study, uninterrupted, tmp_path):
    process = start(*study, "--jobs", 2, "--out", tmp_path)
    wait_for_tasks(process, tmp_path, 7)
    os.killpg(process.pid, how)
    assert process.wait() == (130 if how == signal.SIGINT else -how) and not (tmp_path / "results.csv").exists()
    (tmp_path / ".work/1-0.npz").write_bytes(b"damaged")
    run(*study, "--jobs", 1, "--out", tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == uninterrupted and not (tmp_path / ".work").exists()


def test_a_full_disk_loses_no_finished_task(study, uninterrupted, tmp_path, monkeypatch, capsys):
    save, saved, room = np.savez_compressed, [], [8]

    def counted(path, **arrays):
        if len(saved) == room[0]:
            path.write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        saved.append(path.name)
        save(path, **arrays)

    monkeypatch.setattr(np, "savez_compressed", counted)
    with pytest.raises(SystemExit):
        run(*study, "--jobs", 1, "--out", tmp_path)
    assert "No space left" in capsys.readouterr().err and not list(tmp_path.rglob(".part*"))
    room[0] = -1
    monkeypatch.setitem(sys.modules, "distributed", None)  # a resume that is refused keeps them too
    assert "needs Dask" in refused(capsys, *study, "--scheduler", "tcp://127.0.0.1:0", "--out", tmp_path)
    run(*study, "--jobs", 1, "--out", tmp_path, "--overwrite")
    assert (tmp_path / "results.csv").read_bytes() == uninterrupted and len(saved) == len(set(saved)) > 8


def test_dask_gives_the_local_result_though_a_worker_dies(study, uninterrupted, tmp_path):
    address = tmp_path / "scheduler.json"
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        address,
    ]
    dask = [sys.executable, "-m", "dask"]
    cluster = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common], **quiet)]
    cluster += [
        subprocess.Popen([*dask, "worker", "--nthreads", "1", "--no-nanny", *common], **quiet) for _ in range(2)
    ]
    try:
        with Client(scheduler_file=str(address), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            cluster.append(process := start(*study, "--scheduler", client.scheduler.address, "--out", tmp_path / "out"))
            wait_for_tasks(process, tmp_path / "out", 7)
            assert all(client.run(lambda: "experiments.running.tuning" in sys.modules).values())
            cluster[1].kill()
            assert not (tmp_path / "out/results.csv").exists() and process.wait(300) == 0
    finally:
        for each in cluster:
            each.kill()
            each.wait()
    assert (tmp_path / "out/results.csv").read_bytes() == uninterrupted


def test_other_settings_need_overwrite(tmp_path, capsys):
    run(*FIELD, "--out", tmp_path)
    run(*FIELD, "--out", tmp_path, "--jobs", 1)
    (tmp_path / "notes.txt").write_text("mine")
    before = [(tmp_path / name).read_bytes() for name in ("field.csv", "run.json")]
    assert "disc_radius was 5.0 and is now 4.0" in refused(capsys, *FIELD, "--out", tmp_path, "--disc-radius", 4)
    assert "overlap" in refused(capsys, *FIELD, "--out", tmp_path, "--disc-radius", 45, "--overwrite")
    assert [(tmp_path / name).read_bytes() for name in ("field.csv", "run.json")] == before
    run("design", "--target", "0,0,79", "--field", 1, "--i-safe", 9, "--i-total", 9, "--out", tmp_path, "--overwrite")
    assert not (tmp_path / "field.csv").exists() and (tmp_path / "notes.txt").exists()


def test_a_users_own_file_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "field.csv").write_text("mine")
    assert "not from a run" in refused(capsys, *FIELD, "--out", tmp_path)
    assert (tmp_path / "field.csv").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(tmp_path):
    with locked(tmp_path):
        assert start(*FIELD, "--out", tmp_path, "--overwrite").wait() == 2
    assert not (tmp_path / "field.csv").exists()
