"""What differs between operating systems: memory, disks, terminals and closed pipes."""

import contextlib
import errno
import math
import os
import shutil
import stat
import sys
from collections.abc import Iterator
from typing import IO, Any

# A container's limit, under versions 2 and 1 of Linux's control groups.
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def platform() -> str:
    """`sys.platform`. Tests replace this, since the standard library needs the true one."""
    return sys.platform


def memory() -> int:
    """The bytes that this machine, or the container that we run in, can hold."""
    if platform() != "linux":
        import psutil

        return int(psutil.virtual_memory().total)
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in _MEMORY_LIMITS:
        with contextlib.suppress(OSError, ValueError), open(name, "rb") as limit:
            total = min(total, int(limit.read()))
    return total


def _kind(stream: IO[Any]) -> int:
    """One of the types of file in `stat`, or 0 for a stream in memory."""
    try:
        return stat.S_IFMT(os.fstat(stream.fileno()).st_mode)
    except (AttributeError, OSError):
        return 0


def room(stream: IO[Any]) -> float:
    """The bytes free on the disk that `stream` writes to; infinite if there is none that we see."""
    if _kind(stream) == stat.S_IFREG:
        with contextlib.suppress(OSError):
            if platform() != "win32":
                disk = os.fstatvfs(stream.fileno())
                if disk.f_blocks > 0:  # some file systems report no size
                    return disk.f_bfree * disk.f_frsize
            elif isinstance(stream.name, str) and os.path.isfile(stream.name):
                return shutil.disk_usage(os.path.dirname(os.path.abspath(stream.name))).free
    return math.inf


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
