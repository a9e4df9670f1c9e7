import fcntl
import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

import lrexplore as lx

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SLOW_FILES = (
    "test_notebooks.py",
    "test_install.py",
    "panels/test_browser.py",
    "pipeline/test_search.py",
    "pipeline/test_real_events.py",
    "studies/",
    "cli/test_commands.py",
    "cli/test_lab.py",
    "bank/test_placement.py",
)


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out of make quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = tuple(f"{Path(__file__).parent}/{name}" for name in SLOW_FILES)
    for item in items:
        if "demo" in getattr(item, "fixturenames", ()) or str(item.path).startswith(slow):
            item.add_marker(pytest.mark.slow)
    # The long simulations are in files of few tests. If they came last, one worker would be left
    # with them while the others stood idle.
    tests_in = Counter(item.path for item in items)
    items.sort(key=lambda item: tests_in[item.path])


@pytest.fixture(scope="session")
def real_data():
    """The folder of real input files. With LREXPLORE_REQUIRE_DATA set, its absence is a failure."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LREXPLORE_TEST_DATA", default))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("LREXPLORE_REQUIRE_DATA") else pytest.skip
        stop(f"no real data at {folder}; set LREXPLORE_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def small_bank():
    """Two groups of heavy templates."""
    return lx.read_bank("demo").within(24, 60)


def loud_simulation(detectors, duration=200, distance=500.0):
    signal = lx.make_injections(
        gps=1_240_000_100.3, mass1=36, mass2=31, distance=distance, ra=1.0, dec=0.6, inclination=0.4
    )
    return lx.Simulation(dict.fromkeys(detectors, "ligo-o3"), duration, seed=2, signals=signal)


@pytest.fixture(scope="session")
def small_run(small_bank):
    """Two detectors with one loud planted signal, and no injections."""
    return lx.search(loud_simulation(["H1", "L1"]), bank=small_bank, workers=1, progress=False)


@pytest.fixture(scope="session")
def single_run(small_bank):
    """The same signal in one detector."""
    return lx.search(loud_simulation(["H1"]), bank=small_bank, workers=1, progress=False)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demonstration run, from the cache once it has been built. Parallel workers take turns."""
    with open(tmp_path_factory.getbasetemp().parent / "demo.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return lx.demo_run(progress=False)
