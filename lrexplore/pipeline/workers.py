"""Running tasks in this process, on a local pool, or on a Dask cluster."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import loky
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from lrexplore.display import notice_stream
from lrexplore.errors import InputError
from lrexplore.io.files import one_line
from lrexplore.pipeline.checkpoint import Checkpoint
from lrexplore.pipeline.tasks import Result

Task = Callable[[], Result]

# loky would take the filter's work space for a leak, and restart the worker.
_WORKER_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
_QUEUED = 512  # tasks handed over at a time, enough for workers that join a cluster later
_BYTES_PER_PROCESS = 5e8
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_cores() -> int:
    """Return how many workers the container's limits allow, whatever the host reports.

    JupyterHub, and so Binder, gives its limits in ``CPU_LIMIT`` and ``MEM_LIMIT``.
    """
    limits = [float(loky.cpu_count())]
    with suppress(KeyError, ValueError):
        limits.append(math.ceil(float(os.environ["CPU_LIMIT"])))
    with suppress(KeyError, ValueError):
        limits.append(float(os.environ["MEM_LIMIT"]) / _BYTES_PER_PROCESS - 1)
    for path in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) / _BYTES_PER_PROCESS - 1)
    return max(int(min(limits)), 1)


def _follow_parent(parent: int) -> None:
    """End this worker as soon as the search's process is gone, even in the middle of a task."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _perform(task: Task) -> Result:
    """Run a task on one thread, so that its result does not depend on the number of cores."""
    began = time.thread_time()
    # Once glibc has seen a block this large freed, it keeps smaller ones for the next array. It
    # would else return them to the system, which clears every page again: 3% of a search.
    np.empty(31 * 2**20, np.uint8)
    with threadpool_limits(1):
        result = task()
    return {**result, "cpu_seconds": np.array(time.thread_time() - began)}


class Workers:
    """Runs named tasks, saving each as it ends and skipping those that are already saved."""

    def __init__(
        self, executor: Executor | None, count: int, checkpoint: Checkpoint | None, progress: bool
    ) -> None:
        self.executor, self.count = executor, count
        self.checkpoint, self.progress = checkpoint, progress
        self.cpu_seconds: dict[str, float] = {}

    def _finished(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Result]]:
        if self.executor is None:
            yield from ((name, _perform(task)) for name, task in tasks.items())
            return
        waiting, running = iter(tasks.items()), dict[Future[Result], str]()
        while True:
            for name, task in islice(waiting, max(4 * self.count, _QUEUED) - len(running)):
                running[self.executor.submit(_perform, task)] = name
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def run(self, stage: str, tasks: Mapping[str, Task]) -> list[Result]:
        """Return the results in the order of ``tasks``, whatever order they ended in."""
        saved = {name: self.checkpoint.load(name) for name in tasks} if self.checkpoint else {}
        results = {name: result for name, result in saved.items() if result is not None}
        remaining = {name: task for name, task in tasks.items() if name not in results}
        hidden = not (self.progress and tasks)
        with tqdm(
            desc=stage,
            total=len(tasks),
            initial=len(results),
            disable=hidden,
            unit="task",
            file=notice_stream(),
        ) as bar:
            for name, result in self._finished(remaining):
                results[name] = self.checkpoint.save(name, result) if self.checkpoint else result
                bar.update()
        self.cpu_seconds[stage] = sum(float(one["cpu_seconds"]) for one in results.values())
        return [results[name] for name in tasks]


@contextmanager
def threads_for(workers: int) -> Iterator[Executor | None]:
    """Yield up to two threads of this process, which need no start-up and little memory."""
    if min(workers, usable_cores()) < 2:
        yield None
        return
    threads = ThreadPoolExecutor(2)
    with threadpool_limits(1):  # or the first task to end would lift the other's limit
        try:
            yield threads
        finally:
            threads.shutdown(cancel_futures=True)


def _dask_client(cluster: Any, stack: ExitStack) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a Dask cluster needs the 'cluster' extra: pip install '.[cluster]'"
        ) from None
    if isinstance(cluster, Client):
        return cluster
    try:
        return stack.enter_context(Client(cluster, timeout=10, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {cluster}: {one_line(error)}") from None


@contextmanager
def executor_for(workers: Any) -> Iterator[tuple[Executor | None, int]]:
    """Yield an executor, or None for this process, and its number of workers.

    ``workers`` is a number of processes, None for all usable cores, or a Dask client, cluster
    or scheduler address.
    """
    workers = usable_cores() if workers is None else workers
    if not isinstance(workers, int | np.integer):
        with ExitStack() as stack:
            client = _dask_client(workers, stack)
            yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 1)
    elif workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    elif workers == 1:
        yield None, 1
    else:
        # loky's workers start afresh, so neither a notebook's threads nor a script without a
        # main guard can upset them.
        pool = loky.ProcessPoolExecutor(
            int(workers),
            timeout=600,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env=_WORKER_ENVIRONMENT,
        )
        try:
            yield pool, int(workers)
        except loky.BrokenProcessPool:
            raise InputError(
                "a worker was killed, perhaps for lack of memory; use fewer workers"
            ) from None
        finally:
            pool.shutdown(kill_workers=True)
