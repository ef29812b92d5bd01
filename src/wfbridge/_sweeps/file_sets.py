"""Write many files, all or none."""

import contextlib
import errno
import os
import shutil
from collections.abc import Callable, Iterator

from .. import _compression, _files, _signals


@contextlib.contextmanager
def together(folder: str) -> Iterator[Callable[[str, bytes], None]]:
    """A function that takes a name in `folder` and its contents. None appears unless all do."""
    if not os.path.isdir(folder or os.curdir):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), folder)
    # Not a folder of tempfile's: on Windows its files would stay private to their owner when moved.
    drafts = _files.draft_name(folder)
    try:
        try:
            os.mkdir(drafts)
        except OSError as error:
            raise OSError(error.errno, error.strerror, folder or os.curdir) from None

        def write(name: str, contents: bytes) -> None:
            target = os.path.join(folder, name)
            if os.path.isdir(target):
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), target)
            with (
                _files.naming(target),
                open(os.path.join(drafts, name), "wb") as file,
                _compression.writing(file, name) as stream,
            ):
                stream.write(contents)

        yield write
        with _signals.deferred():
            for name in os.listdir(drafts):
                os.replace(os.path.join(drafts, name), os.path.join(folder, name))
    finally:
        with _signals.deferred():
            shutil.rmtree(drafts, ignore_errors=True)
