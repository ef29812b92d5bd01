"""Run jobs in other processes, in order and with few in hand at a time.

Each worker has a pipe of its own and shares no lock, so it can be killed at any moment, even while
it sends a result. The standard library's pools then wait for ever.
"""

import collections
import contextlib
import itertools
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from . import _signals, _system

_Key = TypeVar("_Key")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_Reply = queue.SimpleQueue[bytes | None]  # gets a job's pickled outcome, or None if its worker died

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_WORKER_BYTES = 3 * 10**8  # a little more than a worker of a scan takes
_PATIENCE = 0.1  # seconds; while it waits without a timeout, Python can miss a signal


def team_size(asked: int | None) -> int:
    """The processes to use. Unless a number is asked for, no more than the memory can hold."""
    size = _system.team_size(asked)
    return size if asked else max(min(size, _system.memory() // _WORKER_BYTES - 1), 1)


def _serve(pipe: Any, lifeline: Any, parents_end: Any, function: Any) -> None:
    """A worker's life. It leaves Ctrl-C to its parent, and ends when the parent does."""
    parents_end.close()
    for number in _signals.stops():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else signal.SIG_DFL)

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        function = function or pipe.recv()
        while True:
            job = pipe.recv()
            outcome: tuple[Any, Exception | None]
            try:
                outcome = function(job), None
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                outcome = None, error
            pipe.send(outcome)


@contextlib.contextmanager
def _starting(forking: bool) -> Iterator[None]:
    """A process that starts in this block is deaf to Ctrl-C, and its BLAS has one thread."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        for name in set(_THREADS) - set(os.environ):
            os.environ[name] = "1"
            stack.callback(os.environ.pop, name)
        if sys.platform != "win32":
            if not forking:
                resource_tracker.ensure_running()  # now, since starting it clears the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


class _Team:
    """Worker processes, each with a thread here that hands it jobs and takes its results."""

    def __init__(self, function: Callable[[Any], Any], size: int, start: str) -> None:
        self._function, self._size, self._forking = function, size, start == "fork"
        self._context: Any = multiprocessing.get_context(start)
        self._lifeline, self._our_end = self._context.Pipe(duplex=False)
        self._jobs: queue.SimpleQueue[tuple[bytes, _Reply] | None] = queue.SimpleQueue()
        self._workers: list[Any] = []
        self._threads: list[threading.Thread] = []

    def submit(self, job: object) -> _Reply:
        if missing := self._size - len(self._workers):
            # Forks must all come before the first thread. Otherwise each job brings one worker.
            self._hire(missing if self._forking else 1)
        reply = _Reply()
        self._jobs.put((pickle.dumps(job), reply))
        return reply

    def _hire(self, count: int) -> None:
        # A fork inherits the function. A new interpreter gets it by the pipe, since an argument too
        # large for one write would hold up `start` until that interpreter had loaded.
        inherited = self._function if self._forking else None
        greeting = None if self._forking else pickle.dumps(self._function)
        with _signals.deferred(), _starting(self._forking):
            pipes = []
            for _ in range(count):
                ours, theirs = self._context.Pipe()
                arguments = theirs, self._lifeline, self._our_end, inherited
                worker = self._context.Process(target=_serve, args=arguments, daemon=True)
                with theirs:
                    worker.start()
                self._workers.append(worker)
                pipes.append(ours)
            for pipe in pipes:
                thread = threading.Thread(target=self._attend, args=(pipe, greeting), daemon=True)
                thread.start()
                self._threads.append(thread)

    def _attend(self, pipe: Any, greeting: bytes | None) -> None:
        with pipe:
            with contextlib.suppress(OSError):  # the first job then finds the worker dead
                if greeting:
                    pipe.send_bytes(greeting)
            for job, reply in iter(self._jobs.get, None):
                try:
                    pipe.send_bytes(job)
                    reply.put(pipe.recv_bytes())
                except (EOFError, OSError, MemoryError):
                    reply.put(None)

    def close(self) -> None:
        with _signals.deferred():
            for worker in self._workers:
                worker.kill()
                self._jobs.put(None)
            for member in *self._workers, *self._threads:
                member.join()
            self._lifeline.close()
            self._our_end.close()


def _result(reply: _Reply) -> Any:
    while True:
        with contextlib.suppress(queue.Empty):
            outcome = reply.get(timeout=_PATIENCE)
            break
    if outcome is None:
        raise OSError(
            "a worker process ended early: it ran out of memory, so use fewer, or the script lacks"
            " `if __name__ == '__main__':`"
        )
    result, error = pickle.loads(outcome)
    if error is not None:
        raise error
    return result


def in_order(
    function: Callable[[_Job], _Result],
    jobs: Iterable[tuple[_Key, _Job]],
    workers: int,
    *,
    in_hand: int | None = None,
    start: str = "spawn",
) -> Generator[tuple[_Key, _Result], None, None]:
    """Yield each job's key and result. Close the generator to stop the workers early.

    If `jobs` raises an error, the results of the jobs before it are still yielded. Spawning is safe
    beside threads, and the same on every system. `start` may be "fork" only where the caller knows
    that no other thread is at work.
    """
    waiting: collections.deque[tuple[_Key, _Reply]] = collections.deque()
    rest, failure = iter(jobs), None
    with contextlib.closing(_Team(function, workers, start)) as team:
        while True:
            try:
                for key, job in itertools.islice(rest, (in_hand or workers + 1) - len(waiting)):
                    waiting.append((key, team.submit(job)))
            except Exception as error:
                rest, failure = iter(()), error
            if not waiting:
                break
            key, reply = waiting.popleft()
            yield key, _result(reply)
    if failure is not None:
        raise failure
