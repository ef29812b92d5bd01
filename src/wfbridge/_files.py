"""Write a file whole or not at all."""

import contextlib
import errno
import os
import re
import stat
from collections.abc import Iterator
from typing import IO, Any

from . import _system

FileName = str | os.PathLike[str]

_MOST_LINKS = 40  # Linux gives up on a chain of symbolic links here too


def file_name(path: object) -> str:
    """`path` as text. An integer is refused, since `open` would take it for a descriptor."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {path!r:.60}")
    name = os.fsdecode(path)
    if not name:
        raise ValueError("the name of the file is empty")
    return name


def _descriptor(name: str) -> int | None:
    """The open descriptor that a name such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(_MOST_LINKS):
        folder, base = os.path.split(name)
        folder = os.path.realpath(folder)
        if base.isdecimal() and re.fullmatch(rf"/dev/fd|/proc/{os.getpid()}/fd", folder):
            return int(base)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def identity(name: str) -> object:
    """What is equal for two names of one file, also where the file system ignores case."""
    with contextlib.suppress(OSError):
        status = os.stat(name)
        if status.st_ino:  # some file systems do not number their files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(name))


def draft_name(folder: str) -> str:
    """A new name in `folder` for unfinished work."""
    return os.path.join(folder, f".wfbridge-{os.urandom(8).hex()}.part")


def _open(file: str | int, mode: str) -> IO[Any]:
    if "b" in mode:
        return open(file, mode)
    return open(file, mode, encoding="utf-8", newline="\n")


@contextlib.contextmanager
def atomic_write(path: FileName, mode: str = "w") -> Iterator[IO[Any]]:
    """Open `path` with mode "w" or "wb", so that it changes only if the block succeeds.

    A symbolic link is followed, and a file that is replaced keeps its permissions. A pipe or a
    device cannot be replaced, so it is written directly.
    """
    name = file_name(path)
    descriptor = _descriptor(name)
    try:
        old = os.stat(name)
    except FileNotFoundError:
        if descriptor is not None or not os.path.basename(name):
            raise
        old = None
    if descriptor is not None or (old is not None and not stat.S_ISREG(old.st_mode)):
        # Opening /dev/stdout anew would empty a file that the shell appends to.
        stream = _open(name if descriptor is None else os.dup(descriptor), mode)
        with _system.writing(stream), stream:
            yield stream
        return
    if old is not None and not os.access(name, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)

    target = os.path.realpath(name)
    draft = draft_name(os.path.dirname(target))
    try:
        with _open(draft, mode.replace("w", "x")) as stream:
            if old is not None:
                with contextlib.suppress(OSError):  # some file systems have no permissions
                    os.chmod(draft, stat.S_IMODE(old.st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename == draft:
            raise OSError(error.errno, error.strerror, name) from None
        raise
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)
