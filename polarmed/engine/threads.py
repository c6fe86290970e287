"""Threads for one call: nothing outlives it, and Ctrl-C stops the kernels."""

import contextvars
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Self

import numpy as np

from polarmed.kernels.cache import announce_compiling

Task = Callable[[], None]
_QUIET_SECONDS = 2.0


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def progress_bar(**options: Any) -> Any:
    """A tqdm bar without its monitor thread, or the lock that fixes multiprocessing's context."""
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar(file=sys.stderr, leave=False, desc="polarmed", **options)


class Crew:
    """Workers run the kernels, so that the calling thread is always free to take a signal.

    A group large enough to be shared among the workers has a coordinator thread of its own.
    """

    def __init__(self, n_threads: int | None, progress: bool | None, total_work: float) -> None:
        self.size = n_threads or available_cores()
        self.stop = np.zeros(1, bool)
        self._workers = ThreadPoolExecutor(self.size, "polarmed")
        self._coordinators = ThreadPoolExecutor(2, "polarmed")
        self._progress = progress
        self._total, self._done = total_work or 1.0, 0.0
        self._started = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop[0] = True
        for pool in (self._coordinators, self._workers):  # compiling cannot be interrupted
            pool.shutdown(wait=kind is None, cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    def submit(self, task: Task, coordinate: bool = False) -> Future[None]:
        context = contextvars.copy_context()
        context.run(announce_compiling.set, self._progress is not False)
        return (self._coordinators if coordinate else self._workers).submit(context.run, task)

    def share(self, tasks: Iterable[Task]) -> None:
        """Run a coordinator's tasks on the workers."""
        for future in [self.submit(task) for task in tasks]:
            future.result()

    def advance(self, work: float) -> None:
        self._done += work

    def finish(self, futures: Iterable[Future[None]]) -> None:
        for future in futures:
            self._show()
            while not wait([future], timeout=0.1).done:
                self._show()
            future.result()

    def _show(self) -> None:
        if self._bar is not None:
            self._bar.update(min(self._done, self._total) - self._bar.n)
            return
        slow = self._done > 0 and time.monotonic() - self._started > _QUIET_SECONDS
        if self._progress or (self._progress is None and slow and is_interactive()):
            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            self._bar = progress_bar(total=self._total, initial=self._done, bar_format=layout)
