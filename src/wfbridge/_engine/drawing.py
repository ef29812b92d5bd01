"""Draw from the C engine: its limits, the result's memory, and threads."""

import itertools
import threading
from collections import deque
from collections.abc import Callable

import numpy as np

from .. import _checks, _seeds, _system
from .._checks import Floats
from .._core import binding
from .._model import Model

# A thread that has finished its own chunks takes the last ones of the slowest. Each chunk works out
# afresh the rows that its paths visit, so there are not many.
_CHUNKS_PER_THREAD = 6
# A chunk is worth a thread from about this many points, counting a path's own cost as 100.
_SMALLEST_CHUNK = 100_000
_NEVER = threading.Event()  # cancels work that has no other thread


def period_rows(model: Model) -> Floats:
    """The model as the engine takes it."""
    terms, thetas = binding.SELECTION_TERMS, model.mutation.thetas
    rows = [(p.start, p.size, *p.selection.padded(terms), *thetas) for p in model.periods]
    return np.array(rows, float)


def _shares(n: int, points: int, threads: int) -> list[deque[tuple[int, int]]]:
    """A run of chunks for each thread that is worth starting.

    Runs keep the threads apart in the result, where two would each clear a page that they share.
    """
    size = max(n // (threads * _CHUNKS_PER_THREAD), _SMALLEST_CHUNK // (points + 100), 1)
    size = max(n, 1) if threads == 1 else -(-size // binding.LANES) * binding.LANES
    chunks = [(begin, min(begin + size, n)) for begin in range(0, n, size)]
    count = max(min(threads, len(chunks)), 1)
    edges = [len(chunks) * i // count for i in range(count + 1)]
    return [deque(chunks[a:b]) for a, b in itertools.pairwise(edges)]


def in_threads(
    work: Callable[[int, int, threading.Event], None], n: int, points: int, threads: int | None
) -> None:
    """Call `work(begin, end, cancel)` on chunks that cover `n` paths of `points` points.

    The caller's thread takes part, so it sees Ctrl-C. The first exception sets `cancel`.
    """
    if n == 1:
        work(0, 1, _NEVER)
        return
    cancel = threading.Event()
    shares = _shares(n, points, _system.team_size(threads))
    lock = threading.Lock()
    failures: list[BaseException] = []

    def take_chunks(own: deque[tuple[int, int]]) -> None:
        try:
            while not cancel.is_set():
                with lock:
                    if not own and not any(shares):
                        return
                    chunk = own.popleft() if own else max(shares, key=len).pop()
                work(*chunk, cancel)
        except BaseException as failure:
            failures.append(failure)
            cancel.set()

    others = [threading.Thread(target=take_chunks, args=(share,)) for share in shares[1:]]
    try:
        for thread in others:
            thread.start()
        take_chunks(shares[0])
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
        binding.check_limits(period_rows(model), duration)
    except ValueError as error:
        spans = list(model.spans(duration))
        strength = max(e.size * abs(e.selection.gamma) for e, _ in spans)
        selected = sum(abs(e.selection.gamma) * span for e, span in spans)
        raise _checks.LimitError(
            f"{error} (here the duration is {duration:g}, size * |gamma| is {strength:g} and"
            f" |gamma| * duration is {selected:g})"
        ) from None
