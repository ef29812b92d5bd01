"""Write a file whole or not at all."""

import codecs
import contextlib
import errno
import io
import os
import re
import stat
from collections.abc import Iterator
from typing import IO, Any, cast

from . import _compression, _signals, _system

FileName = str | os.PathLike[str]

_MOST_LINKS = 40  # Linux gives up on a chain of symbolic links here too
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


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


class _NamedFile(io.FileIO):
    """A file whose errors in writing, such as a full disk, say which file it is."""

    def write(self, data: Any, /) -> int:
        with naming(self.name):
            return super().write(data)


@contextlib.contextmanager
def naming(name: str | int | None) -> Iterator[None]:
    """Give `name` to an error for lack of room that names no file."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and error.filename is None and name is not None:
            error.filename = name
        raise


def open_bytes(file: str | int, mode: str) -> IO[bytes]:
    """Open a file to write with the mode "w", "x" or "a", so that its errors name it."""
    return io.BufferedWriter(_NamedFile(file, mode))


def is_replaceable(name: str) -> bool:
    """Whether `name` is a regular file or a new one, and not a pipe, a device or a descriptor."""
    try:
        return stat.S_ISREG(os.stat(name).st_mode) and _descriptor(name) is None
    except FileNotFoundError:
        if _descriptor(name) is not None or not os.path.basename(name):
            raise
        return True


@contextlib.contextmanager
def _in_place(name: str) -> Iterator[IO[bytes]]:
    # Opening /dev/stdout anew would empty a file that the shell appends to.
    descriptor = _descriptor(name)
    stream = open_bytes(name if descriptor is None else os.dup(descriptor), "w")
    try:
        with _system.writing(stream), stream:
            yield stream
    except OSError as error:
        if isinstance(error.filename, int):
            error.filename = name
        raise


@contextlib.contextmanager
def _drafted(name: str, draft: str) -> Iterator[IO[bytes]]:
    """A new file `draft`, which goes when the block ends. Errors are those of the file `name`."""
    if os.path.exists(name) and not os.access(name, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    try:
        with open_bytes(draft, "x") as stream:
            yield stream
    except OSError as error:
        if error.filename == draft:
            raise OSError(error.errno, error.strerror, name) from None
        raise
    finally:
        with _signals.deferred(), contextlib.suppress(OSError):
            os.unlink(draft)


@contextlib.contextmanager
def _by_draft(name: str, draft: str | None) -> Iterator[IO[bytes]]:
    target = os.path.realpath(name)
    draft = draft or draft_name(os.path.dirname(target))
    with _drafted(name, draft) as stream:
        with contextlib.suppress(OSError):  # it may be new, or its file system have no permissions
            os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
        yield stream
        with naming(name):
            stream.flush()
            os.fsync(stream.fileno())
            stream.close()
        os.replace(draft, target)


def check_writable(path: FileName) -> None:
    """Raise now the error that `atomic_write` would raise on opening `path`."""
    if os.path.isdir(name := file_name(path)):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), name)
    if is_replaceable(name):
        with _drafted(name, draft_name(os.path.dirname(os.path.realpath(name)))):
            pass


@contextlib.contextmanager
def atomic_write(path: FileName, mode: str = "w", draft: str | None = None) -> Iterator[IO[Any]]:
    """Open `path` with mode "w" or "wb", so that it changes only if the block succeeds.

    A name that ends in .gz, .bz2 or .xz is compressed. A symbolic link is followed, and a file that
    is replaced keeps its permissions. A pipe or a device cannot be replaced, so it is written
    directly. The work goes to a hidden file beside the target, unless `draft` names another.
    """
    name = file_name(path)
    with (
        _by_draft(name, draft) if is_replaceable(name) else _in_place(name) as file,
        _compression.writing(file, name) as stream,
    ):
        yield stream if "b" in mode else cast(IO[str], codecs.getwriter("utf-8")(stream))
