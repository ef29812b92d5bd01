"""Run jobs in other processes, in order and with few in hand at a time."""

import collections
import contextlib
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

_Key = TypeVar("_Key")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_MOST_ON_WINDOWS = 61  # Python's limit there

_function: Callable[[Any], Any]  # in a worker


def _serve(function: Callable[[Any], Any], line: Any, parents_end: Any) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that hangs up or dies."""
    global _function
    _function = function
    parents_end.close()

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            line.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=wait, daemon=True).start()


def _run(job: Any) -> Any:
    return _function(job)


@contextlib.contextmanager
def _starting(started: set[BaseProcess]) -> Iterator[None]:
    """Note the processes that start in this block. All cores are busy, so each gets one thread."""
    others = set(multiprocessing.active_children())
    unset = [name for name in _THREADS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            yield
    finally:
        started.update(set(multiprocessing.active_children()) - others)
        for name in unset:
            del os.environ[name]


def in_order(
    function: Callable[[_Job], _Result],
    jobs: Iterable[tuple[_Key, _Job]],
    workers: int,
    *,
    in_hand: int | None = None,
    start: str = "spawn",
) -> Generator[tuple[_Key, _Result], None, None]:
    """Each job's key and result. Close it to stop the workers early.

    Spawning is safe beside threads, and the same on every system. `start` may be "fork" only where
    the caller knows that no other thread is at work.
    """
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    context, rest = multiprocessing.get_context(start), iter(jobs)
    theirs, ours = context.Pipe(duplex=False)
    waiting: collections.deque[tuple[_Key, Future[_Result]]] = collections.deque()
    started: set[BaseProcess] = set()
    pool = ProcessPoolExecutor(workers, context, _serve, (function, theirs, ours))
    try:
        while True:
            for key, job in itertools.islice(rest, (in_hand or workers + 1) - len(waiting)):
                with _starting(started):
                    waiting.append((key, pool.submit(_run, job)))
            if not waiting:
                pool.shutdown()
                return
            key, future = waiting.popleft()
            yield key, future.result()
    except BrokenProcessPool:
        raise OSError(
            "a worker process ended early: it ran out of memory, so use fewer, or the script lacks"
            " `if __name__ == '__main__':`"
        ) from None
    finally:
        for process in started:  # one that holds the GIL would not see the line close
            process.kill()
        ours.close()
        pool.shutdown(cancel_futures=True)
        theirs.close()
