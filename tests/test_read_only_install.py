"""Where compiled kernels go when folders cannot be written.

A plain file stands where each such folder would be, so that this holds for root too.
"""

import importlib
import os
import pwd
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import lrexplore as lx
from lrexplore import compiling
from lrexplore.io.cache import cache_folder
from lrexplore.pipeline.waveform_cache import cached_waveforms
from lrexplore.scratch import scratch_folder

KERNEL = """
from lrexplore.compiling import kernel
@kernel()
def doubled(x):
    return 2 * x
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """A function that calls a kernel as a new process would, and says if it was compiled."""
    (tmp_path / "installed_kernel.py").write_text(KERNEL)
    (tmp_path / "blocked").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)

    def call(home, cache="", argument=1.5):
        monkeypatch.setenv("HOME", str(tmp_path / home))
        monkeypatch.setenv("LREXPLORE_CACHE", cache and str(tmp_path / cache))
        sys.modules.pop("installed_kernel", None)
        doubled = importlib.import_module("installed_kernel").doubled
        assert doubled(argument) == 2 * argument
        return bool(doubled.stats.cache_misses)

    return call


def test_with_nowhere_to_write_a_kernel_runs_and_says_so(compiles, tmp_path):
    (tmp_path / "__pycache__").touch()
    compiling._warn_of_no_folder.cache_clear()
    with pytest.warns(lx.SearchWarning, match="set NUMBA_CACHE_DIR"):
        assert compiles("blocked")
    assert compiles("home") and not compiles("home")


@pytest.mark.parametrize("install_was_writable", [True, False])
def test_students_take_what_the_teacher_compiled(
    compiles, tmp_path, monkeypatch, install_was_writable
):
    if not install_was_writable:
        (tmp_path / "__pycache__").touch()
    assert compiles("teacher", "shared")
    mkdir = Path.mkdir

    def only_at_home(path, *arguments, **options):
        if tmp_path / "student" not in (path, *path.parents):
            raise PermissionError(path)
        mkdir(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", only_at_home)
    assert not compiles("blocked", "shared") and not compiles("student", "shared")
    assert compiles("student", "shared", argument=1) and not compiles("student", "shared", 1)


def test_no_code_is_taken_from_a_cache_that_anyone_can_write(compiles, tmp_path):
    (tmp_path / "__pycache__").touch()
    assert compiles("teacher", "shared")
    (tmp_path / "shared").chmod(0o777)
    assert compiles("student", "shared")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_kernel_is_compiled_once_more(compiles, tmp_path, suffix):
    assert compiles("home")
    (path,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert compiles("home") and not compiles("home")


def test_cached_waveforms_are_as_readable_as_any_new_file(tmp_path, monkeypatch):
    monkeypatch.setenv("LREXPLORE_CACHE", str(tmp_path))
    cached_waveforms(lx.Bank(np.linspace(20, 30, 16), 20), 19.5, 870.0, "IMRPhenomD", 0.03)
    (stored,) = (tmp_path / "waveforms").iterdir()
    (tmp_path / "new").touch()
    assert stored.stat().st_mode == (tmp_path / "new").stat().st_mode


def test_a_user_without_a_home_gets_a_temporary_cache(monkeypatch):
    for name in ("HOME", "XDG_CACHE_HOME", "LREXPLORE_CACHE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    assert cache_folder() == scratch_folder() and os.access(cache_folder(), os.W_OK)
