"""Draw from the C engine: its limits, the result's memory, and threads."""

import functools
import os
import threading
from collections.abc import Callable

import numpy as np

from . import _checks, _seeds
from ._checks import Floats
from ._core import binding
from ._model import Model

# Threads take turns at this many chunks each, so that a slow core holds nobody up for long.
_CHUNKS_PER_THREAD = 8
# A chunk is worth a thread from about this many points, counting a path's own cost as 100.
_SMALLEST_CHUNK = 100_000


def epoch_rows(model: Model) -> Floats:
    return np.array([(e.start, e.size, e.gamma, e.h) for e in model.epochs])


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(
    work: Callable[[int, int, threading.Event], None], n: int, points: int, threads: int | None
) -> None:
    """Call `work(begin, end, cancel)` on chunks that cover `n` paths of `points` points.

    The caller's thread takes part, so it sees Ctrl-C. The first exception sets `cancel`.
    """
    cancel = threading.Event()
    threads = min(threads or _cores(), 4 * _cores())
    size = max(n // (threads * _CHUNKS_PER_THREAD), _SMALLEST_CHUNK // (points + 100), 1)
    size = n if threads == 1 else -(-size // binding.LANES) * binding.LANES
    chunks = range(0, n, max(size, 1))
    waiting = iter(chunks)
    lock = threading.Lock()
    failures: list[BaseException] = []

    def take_chunks() -> None:
        try:
            while not cancel.is_set():
                with lock:
                    begin = next(waiting, None)
                if begin is None:
                    return
                work(begin, min(begin + size, n), cancel)
        except BaseException as failure:
            failures.append(failure)
            cancel.set()

    others = [threading.Thread(target=take_chunks) for _ in range(min(threads, len(chunks)) - 1)]
    try:
        for thread in others:
            thread.start()
        take_chunks()
        for thread in others:
            while thread.is_alive():
                thread.join(0.1)  # without a timeout, Windows would not see Ctrl-C
    finally:
        cancel.set()
    if failures:
        raise failures[0]


def room_for(n: int, points: int) -> Floats:
    _checks.fits_in_memory(n * points, f"{n:,} paths of {points:,} points")
    return np.empty((n, points))


def draw(
    prepare: Callable[[], binding.Pass | binding.Forward],
    times: Floats,
    n: int,
    seed: int,
    first: int,
    threads: int | None,
) -> Floats:
    """Paths `first` to `first + n - 1` of the source that `prepare` makes, if they fit."""
    out, source, key = room_for(n, times.size), prepare(), _seeds.key(seed)

    def work(begin: int, end: int, cancel: threading.Event) -> None:
        source.sample(key, first + begin, times, out[begin:end], cancel)

    in_threads(work, n, times.size, threads)
    return out


def check_limits(model: Model, duration: float) -> None:
    try:
        binding.check_limits(epoch_rows(model), duration)
    except ValueError as error:
        spans = list(model.spans(duration))
        strength = max(e.size * abs(e.gamma) for e, _ in spans)
        selected = sum(abs(e.gamma) * span for e, span in spans)
        raise ValueError(
            f"{error} (here the duration is {duration:g}, size * |gamma| is {strength:g} and"
            f" |gamma| * duration is {selected:g})"
        ) from None


@functools.lru_cache(maxsize=1)  # so that drawing in chunks sets up once
def _bridge(model: Model, start: float, end: float, duration: float) -> binding.Pass:
    check_limits(model, duration)
    _bridge.cache_clear()  # the old tables can be large
    return binding.Pass(epoch_rows(model), start, duration, end, end)


def sample_bridge(
    model: Model,
    start: float,
    end: float,
    duration: float,
    times: Floats,
    n: int,
    *,
    seed: int,
    first: int,
    threads: int | None,
) -> Floats:
    """`n` rows of frequencies at `times`."""
    return draw(lambda: _bridge(model, start, end, duration), times, n, seed, first, threads)
