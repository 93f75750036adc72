import os
import signal

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from support import OUTSIDE, small_cell, swc_text

matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def environment(tmp_path_factory):
    """Never touch the user's cache, and never download."""
    os.environ["NEUROSEA_CACHE"] = str(tmp_path_factory.mktemp("cache with space"))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its children
    os.environ["NEUROSEA_CELLS"] = str(OUTSIDE / "cells")


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """The path of a cell that is quick even in NEURON."""
    path = tmp_path_factory.mktemp("cells") / "small.swc"
    path.write_text(swc_text(small_cell()))
    return str(path)
