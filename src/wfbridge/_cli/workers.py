"""Run numbered tasks on every core, and give their results in order.

These are processes, since msprime and tskit hold the GIL for much of a small replicate.
"""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

from .. import _processes

_Result = TypeVar("_Result")
Work = Callable[[range], list[_Result]]

# Tasks go in runs of about this many seconds: long beside the cost of sending one, and short
# enough that the results in waiting take little memory.
_RUN_SECONDS = 0.1
_LONGEST_RUN = 64
_RUNS_IN_WAITING = 4  # for each worker, so that one slow task does not leave the others idle
# A fork keeps the imports and the sweep's tables, which take a second to make again. The only other
# threads are NumPy's idle ones, and that of the progress bar.
_START = "fork" if sys.platform == "linux" else "spawn"


def _timed(work: Work[_Result], tasks: range) -> tuple[list[_Result], int]:
    """The results, and how many tasks the next run should have."""
    began = time.perf_counter()
    results = work(tasks)
    each = max(time.perf_counter() - began, 1e-9) / len(tasks)
    return results, max(1, min(int(_RUN_SECONDS / each), 2 * len(tasks), _LONGEST_RUN))


def in_order(
    work: Work[_Result], count: int, workers: int | None
) -> Generator[_Result, None, None]:
    """The results of `work` for tasks 0 to `count` - 1. Close it to stop the workers early."""
    workers = min(_processes.team_size(workers), count)
    length, timed = 1, functools.partial(_timed, work)

    def runs() -> Iterator[tuple[None, range]]:
        """Each is as long as the latest result suggests, and shorter near the end."""
        sent = 0
        while sent < count:
            tasks = range(sent, sent + min(length, max(1, (count - sent) // (2 * workers))))
            yield None, tasks
            sent = tasks.stop

    done: Generator[tuple[None, tuple[list[_Result], int]], None, None]
    if workers > 1:
        in_hand = _RUNS_IN_WAITING * workers
        done = _processes.in_order(timed, runs(), workers, in_hand=in_hand, start=_START)
    else:
        done = ((None, timed(tasks)) for _, tasks in runs())
    with contextlib.closing(done):
        for _, (results, suggested) in done:
            length = suggested
            yield from results
