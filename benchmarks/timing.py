"""Timing helpers that the benchmarks share."""

import os
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import psutil


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the least CPU time of a few calls, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times[1:])


def command_cpu_seconds(
    command: Sequence[object], variables: Mapping[str, str] | None = None
) -> float:
    """Run a command on one thread, with further environment variables. Return its CPU time."""
    before, environment = os.times(), {**os.environ, "OMP_NUM_THREADS": "1", **(variables or {})}
    subprocess.run(list(map(str, command)), env=environment, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])  # the children's user and system times


def watch(command: Sequence[object]) -> tuple[float, float]:
    """Run a command; return its wall time in s and the peak memory of all its processes in GB."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(one.memory_info().rss for one in family))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - began, peak / 1e9
