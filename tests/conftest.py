import gc
import os
from pathlib import Path

import pytest
from helpers import MEMBRANE, swc_text
from hypothesis import HealthCheck, settings

from morphologies.cell import DetailedCell
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin

settings.register_profile(
    "quick", max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
gc.set_threshold(1_000_000, 10, 10)  # as in our own processes; Python's default costs a fifth of the imports' time
EVERY_CORE = os.sched_getaffinity(0)


def pytest_collection_finish():
    gc.freeze()  # The modules and the tests stay, so no search for cycles need go through them.


@pytest.fixture(scope="session", autouse=True)
def one_core_a_worker():
    """Helpers that a run starts for spare cores would only take them from the other tests."""
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        os.sched_setaffinity(0, [sorted(EVERY_CORE)[int(worker.removeprefix("gw")) % len(EVERY_CORE)]])


@pytest.fixture
def every_core():
    """For the tests that should run as users' commands do, with work side by side."""
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, EVERY_CORE)
    yield
    os.sched_setaffinity(0, own)


@pytest.fixture(scope="session", autouse=True)
def isolated_environment(tmp_path_factory):
    """No download, no Hay file unless a test asks, and one cache for the whole run."""
    root = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DENDROBAYES_OFFLINE", "1")
        patch.setenv("DENDROBAYES_CACHE", str((root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "cache"))
        patch.delenv("DENDROBAYES_DATA", raising=False)
        yield


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("DENDROBAYES_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the reference data: set DENDROBAYES_SHARED")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def hay(shared):
    """Opens a Hay cell by name, once."""
    opened = {}

    def open_cell(name):
        if name not in opened:
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("DENDROBAYES_DATA", str(shared / "hay2011"))
                opened[name] = DetailedCell(Origin.of(name, CellOptions()))
        return opened[name]

    return open_cell


@pytest.fixture(scope="session")
def small_swc(tmp_path_factory):
    path = tmp_path_factory.mktemp("cell") / "small.swc"
    path.write_text(swc_text())
    return path


@pytest.fixture(scope="session")
def membrane(tmp_path_factory):
    path = tmp_path_factory.mktemp("membrane") / "passive.toml"
    path.write_text(MEMBRANE)
    return path


@pytest.fixture(scope="session")
def small(small_swc):
    with DetailedCell(Origin.of(str(small_swc), CellOptions())) as cell:
        yield cell


@pytest.fixture(scope="session")
def synthetic():
    with DetailedCell(Origin.of("synthetic-l5", CellOptions())) as cell:
        yield cell
