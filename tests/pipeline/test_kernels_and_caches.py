import contextlib
import importlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import lrexplore as lx
from lrexplore.bank.waveforms import sample_waveforms
from lrexplore.pipeline import waveform_cache

HELPERS = """
import numpy as np
from lrexplore.compiling import helper
WEIGHTS = np.array([1.0, {weight}])
UNUSED = {unused}
@helper()
def weighted(x):
    return x * WEIGHTS[1] + {offset}
"""
KERNEL = """
from lrexplore.compiling import kernel
from edited_helpers import weighted
{comment}
@kernel()
def doubled(x):
    return 2 * weighted(x)
"""


def test_a_kernel_is_compiled_again_exactly_when_what_it_uses_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    values = {"weight": 3, "offset": 0, "unused": 0, "comment": ""}
    for change, result, compiled in [
        ({}, 6, True),
        ({"unused": 1, "comment": "# a remark\n"}, 6, False),
        ({"weight": 4}, 8, True),
        ({"offset": 1}, 10, True),
    ]:
        values |= change
        for name, text in (("edited_helpers", HELPERS), ("edited_kernel", KERNEL)):
            (tmp_path / f"{name}.py").write_text(text.format(**values))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        doubled = importlib.import_module("edited_kernel").doubled
        assert doubled(1.0) == result
        assert bool(doubled.stats.cache_misses) == compiled
    assert len(list(Path(doubled.stats.cache_path).glob("*.nbc"))) == 1


def test_no_kernel_uses_the_cache_that_can_go_stale():
    sources = Path(lx.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text()] == []


def test_cached_waveforms_are_exact_bounded_and_survive_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("LREXPLORE_CACHE", str(tmp_path))
    bank, band = lx.Bank(np.linspace(20, 30, 16), 20), (19.5, 870.0, "IMRPhenomD", 0.03)
    expected, calls = sample_waveforms(bank, *band), []

    def counted(*given):
        calls.append(given)
        return sample_waveforms(*given)

    def check(computed):
        cached = waveform_cache.cached_waveforms(bank, *band)
        assert len(calls) == computed
        assert all(np.array_equal(one, getattr(expected, k)) for k, one in cached.columns().items())

    monkeypatch.setattr(waveform_cache, "sample_waveforms", counted)
    check(computed=1)
    check(computed=1)
    (path,) = (tmp_path / "waveforms").iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    check(computed=2)
    monkeypatch.setattr(waveform_cache, "MOST_BYTES", 2.5 * len(content))
    for f_low in (20.0, 20.1, 20.2):
        assert waveform_cache.cached_waveforms(bank, f_low, *band[1:]).f_low == f_low
    assert len(calls) == 5 and len(list(path.parent.iterdir())) == 2


BUSY_POOL = """
import time
from lrexplore.executors import executor_for
with executor_for(2) as (pool, _):
    pool.submit(int).result()
    busy = [pool.submit(time.sleep, 300) for _ in range(2)]
    print("busy", flush=True)
    busy[0].result()
"""


@pytest.mark.slow
def test_no_worker_outlives_a_terminated_search():
    def running(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE
        return False

    command = [sys.executable, "-c", BUSY_POOL]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert parent.stdout.readline() == b"busy\n"
        family = parent.children(recursive=True)
        os.kill(parent.pid, signal.SIGTERM)
    deadline = time.monotonic() + 60
    while (left := list(filter(running, family))) and time.monotonic() < deadline:
        time.sleep(0.05)
    for process in left:
        process.kill()
    assert len(family) >= 2 and left == []
