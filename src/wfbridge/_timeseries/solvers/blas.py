"""Keep linear algebra on one thread while likelihoods are computed.

Their matrices are small, so more threads only spend processor time. Threads also change the order
of sums, and with it the last digits of a fit.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)
from threadpoolctl import ThreadpoolController

_libraries = functools.cache(lambda: ThreadpoolController().select(user_api="blas"))
_lock = threading.Lock()
_limit = contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread for a block or, as a decorator, for a function.

    The limit holds for the whole process, so the last of our threads to leave restores the old one.
    """
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
