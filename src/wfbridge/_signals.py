"""The signals that ask a process to stop, and a way to put them off for a moment."""

import contextlib
import signal
import threading
from collections.abc import Iterator

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Ctrl-Break, on Windows


def stops() -> list[signal.Signals]:
    """Those that this system has. Only the main thread gets any, since only it can handle them."""
    names = _NAMES if threading.current_thread() is threading.main_thread() else ()
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Let a short block finish before a request to stop takes effect."""
    handlers = {number: signal.getsignal(number) for number in stops()}
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
    received: list[int] = []
    try:
        for number in handlers:
            signal.signal(number, lambda number, _: received.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
