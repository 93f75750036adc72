"""Time and memory of a call or a command."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import psutil

Line = tuple[str, str, str]  # the work, the measurement, and the agreement or another remark


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median seconds of some calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result


def watched(arguments: list[str], **options: Any) -> tuple[float, float]:
    """A Python command's seconds, and the peak of its processes' memory in GB, in which shared pages count once."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, **options)
    while True:
        try:
            peak = max(peak, sum(each.memory_full_info().pss for each in [process, *process.children(recursive=True)]))
            status = process.wait(0.5)
            break
        except (psutil.TimeoutExpired, psutil.NoSuchProcess):
            continue
    if status:
        raise RuntimeError(f"python {' '.join(arguments)} ended with the status {status}.")
    return time.perf_counter() - start, peak / 1e9


def command(name: str, *flags: str, cache: str | None = None) -> tuple[float, float]:
    """`watched`, for one of our commands in a scratch folder."""
    with tempfile.TemporaryDirectory() as out:
        environment = os.environ | ({"NEUROSEA_CACHE": cache} if cache else {})
        return watched(["-m", f"experiments.{name}", *flags, "--out", out, "--quiet"], env=environment)


def timed_command(name: str, *arguments: str) -> Line:
    """The second run, so that what is cached once is not counted."""
    command(*arguments)
    return name, "{:.1f} s, {:.2f} GB".format(*command(*arguments)), ""
