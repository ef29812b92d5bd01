"""Run jobs in other processes, in order and with few in hand at a time."""

import collections
import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

_Key = TypeVar("_Key")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _serve(line: Any) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that hangs up or dies."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            line.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextlib.contextmanager
def _one_thread_each() -> Iterator[None]:
    """A process started in this block has no threads of linear algebra: all cores are busy."""
    unset = [name for name in _THREADS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


def in_order(
    function: Callable[[_Job], _Result], jobs: Iterable[tuple[_Key, _Job]], workers: int
) -> Iterator[tuple[_Key, _Result]]:
    """Each job's key and result. Spawning is safe beside threads, and the same on every system."""
    context, rest = multiprocessing.get_context("spawn"), iter(jobs)
    theirs, ours = context.Pipe(duplex=False)
    waiting: collections.deque[tuple[_Key, Future[_Result]]] = collections.deque()
    pool = ProcessPoolExecutor(workers, context, _serve, (theirs,))
    try:
        while True:
            for key, job in itertools.islice(rest, workers + 1 - len(waiting)):
                with _one_thread_each():
                    waiting.append((key, pool.submit(function, job)))
            if not waiting:
                pool.shutdown()
                return
            key, future = waiting.popleft()
            yield key, future.result()
    except BrokenProcessPool:
        raise OSError(
            "a worker process ended early: it ran out of memory, or the script lacks"
            " `if __name__ == '__main__':`"
        ) from None
    finally:
        ours.close()
        pool.shutdown(cancel_futures=True)
        theirs.close()
