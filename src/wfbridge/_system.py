"""What differs between systems: processors, memory, disks, locks, terminals and closed pipes."""

import contextlib
import errno
import functools
import math
import os
import shutil
import stat
import sys
from collections.abc import Iterator
from typing import IO, Any

from . import _cgroups


def platform() -> str:
    """`sys.platform`. Tests replace this, since the standard library needs the true one."""
    return sys.platform


def memory() -> int:
    """The bytes that this machine, or the container or batch job that we run in, can hold."""
    if platform() != "linux":
        import psutil

        return int(psutil.virtual_memory().total)
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(min(total, _cgroups.memory()))


_quota = functools.cache(_cgroups.processors)  # every draw asks, and reading it takes 0.2 ms


def cores() -> int:
    """The processors that we may run on, or fewer if we are allowed only a share of their time."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(count or 1, _quota()))


def team_size(asked: int | None) -> int:
    """The threads or processes to use: one to a core unless asked, and at most four to a core."""
    return min(asked or cores(), 4 * cores())


def _kind(stream: IO[Any]) -> int:
    """One of the types of file in `stat`, or 0 for a stream in memory."""
    try:
        return stat.S_IFMT(os.fstat(stream.fileno()).st_mode)
    except (AttributeError, OSError):
        return 0


def is_file(stream: IO[Any]) -> bool:
    """Whether `stream` goes to a regular file."""
    return _kind(stream) == stat.S_IFREG


def room(stream: IO[Any]) -> float:
    """The bytes free on the disk that `stream` writes to; infinite if there is none that we see."""
    if is_file(stream):
        with contextlib.suppress(OSError):
            if platform() != "win32":
                disk = os.fstatvfs(stream.fileno())
                if disk.f_blocks > 0:  # some file systems report no size
                    return disk.f_bfree * disk.f_frsize
            elif isinstance(stream.name, str) and os.path.isfile(stream.name):
                return shutil.disk_usage(os.path.dirname(os.path.abspath(stream.name))).free
    return math.inf


def lock(stream: IO[Any]) -> bool:
    """Lock a file until it is closed. False means that another process holds it."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some network file systems have no locks
            return not isinstance(error, BlockingIOError)
    return True


def drop(stream: IO[Any]) -> None:
    """Send nowhere all that `stream` writes from now on."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def drop_if_piped(stream: IO[Any] | None) -> None:
    """`drop` a stream that goes to a pipe or a socket, where a write can wait for ever."""
    if stream is not None and _kind(stream) in (stat.S_IFIFO, stat.S_IFSOCK):
        drop(stream)


def _is_console(descriptor: int) -> bool:
    if sys.platform != "win32":
        return False
    import ctypes
    import msvcrt

    handle, mode = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor)), ctypes.c_ulong()
    return bool(ctypes.WinDLL("kernel32").GetConsoleMode(handle, ctypes.byref(mode)))


def is_terminal(stream: IO[Any] | None) -> bool:
    """Whether a person reads `stream`. On Windows `isatty` holds for any device, even NUL."""
    if stream is None or not stream.isatty():
        return False
    if platform() == "win32" and _kind(stream) == stat.S_IFCHR:
        return _is_console(stream.fileno())
    return True


@contextlib.contextmanager
def writing(stream: IO[Any]) -> Iterator[None]:
    """Raise BrokenPipeError if the reader of `stream` has gone, for which Windows gives EINVAL."""
    piped = platform() == "win32" and _kind(stream) == stat.S_IFIFO
    try:
        yield
    except OSError as error:
        if piped and error.errno == errno.EINVAL and error.filename is None:
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise
