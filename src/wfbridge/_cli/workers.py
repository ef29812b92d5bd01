"""Run numbered tasks on every core, and give their results in order.

These are processes, since msprime and tskit hold the GIL for much of a small replicate.
"""

import collections
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from .._engine.drawing import cores

_Result = TypeVar("_Result")
Work = Callable[[range], list[_Result]]

# Tasks go in runs of about this many seconds: long beside the cost of sending one, and short
# enough that the results in waiting take little memory.
_RUN_SECONDS = 0.1
_LONGEST_RUN = 64
_RUNS_IN_WAITING = 4  # for each worker, so that one slow task does not leave the others idle
_MOST_ON_WINDOWS = 61  # Python's limit there
# A fork keeps the imports and the sweep's tables, which take a second to make again.
_START = "fork" if sys.platform == "linux" else "spawn"

_work: Work[Any]  # in a worker


def _timed(work: Work[_Result], tasks: range) -> tuple[list[_Result], int]:
    """The results, and how many tasks the next run should have."""
    began = time.perf_counter()
    results = work(tasks)
    each = max(time.perf_counter() - began, 1e-9) / len(tasks)
    return results, max(1, min(int(_RUN_SECONDS / each), 2 * len(tasks), _LONGEST_RUN))


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


def _start_worker(work: Work[Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and ends us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _in_worker(tasks: range) -> tuple[list[Any], int]:
    return _timed(_work, tasks)


@contextlib.contextmanager
def _pool(work: Work[Any], workers: int) -> Iterator[ProcessPoolExecutor]:
    context = multiprocessing.get_context(_START)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, _start_worker, (work,))
    try:
        with warnings.catch_warnings():
            # The only other threads are NumPy's idle ones, and that of the progress bar.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            pool.submit(int)
        yield pool
    except BrokenProcessPool:
        raise MemoryError("A worker was killed; try fewer --threads") from None
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def in_order(
    work: Work[_Result], count: int, workers: int | None
) -> Generator[_Result, None, None]:
    """The results of `work` for tasks 0 to `count` - 1. Close it to stop the workers early."""
    workers = min(workers or cores(), count, 4 * cores())
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    sent, length = 0, 1
    if workers <= 1:
        while sent < count:
            results, length = _timed(work, range(sent, min(sent + length, count)))
            sent += len(results)
            yield from results
        return
    waiting: collections.deque[Future[tuple[list[_Result], int]]] = collections.deque()
    with _pool(work, workers) as pool:
        while waiting or sent < count:
            while sent < count and len(waiting) < _RUNS_IN_WAITING * workers:
                tasks = range(sent, sent + min(length, max(1, (count - sent) // (2 * workers))))
                waiting.append(pool.submit(_in_worker, tasks))
                sent = tasks.stop
            results, length = waiting.popleft().result()
            yield from results
