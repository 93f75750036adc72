"""A Dask scheduler and workers in processes of their own, on the loopback address."""

import json
import os
import subprocess
import sys
import time

from distributed import Client


class LocalDask:
    def __init__(self, folder, **environment):
        self.folder, self.processes = folder, []
        self.scheduler = self._start("scheduler", "--port", "0", **environment)

    def _start(self, *arguments, **environment):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *common, "--scheduler-file", "scheduler.json"]
        process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL, env=os.environ | environment)
        self.processes.append(process)
        return process

    def start_worker(self, **environment):
        return self._start("worker", "--nthreads", "1", "--no-nanny", **environment)

    @property
    def address(self):
        for _ in range(1200):
            try:
                return json.loads((self.folder / "scheduler.json").read_text())["address"]
            except (OSError, ValueError):
                time.sleep(0.05)
        raise TimeoutError("The scheduler has not started.")

    def wait_for_workers(self, count):
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()
