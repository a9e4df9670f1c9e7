"""Running a search's tasks, with a progress bar and a checkpoint."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from lrexplore.display import notice_stream
from lrexplore.pipeline.checkpoint import Checkpoint
from lrexplore.pipeline.tasks import Result

Task = Callable[[], Result]

_QUEUED = 512  # tasks handed over at a time, enough for workers that join a cluster later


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
