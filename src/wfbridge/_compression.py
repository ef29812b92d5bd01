"""Compressed files: gzip, bzip2 and xz. They are written by their ending, and read by their start.

Our gzip is BGZF, the kind that bgzip writes: every gzip reader takes it, and tabix can index it.
"""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

# A BGZF block is a gzip member whose extra field, BC, gives its length. An empty one ends the file.
_BGZF_START = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_BGZF_END = _BGZF_START + b"\x1b\0\x03" + bytes(9)
_BGZF_BYTES = 0xFF00  # of text in a block, which then fits in 64 KiB even if it does not shrink
_READERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}


class _Bgzf:
    """A compressor like those of bz2 and lzma. Its blocks do not depend on how the text is cut."""

    def __init__(self) -> None:
        self._rest = b""

    def compress(self, data: bytes, /) -> bytes:
        data = self._rest + data
        starts = range(0, len(data) - _BGZF_BYTES + 1, _BGZF_BYTES)
        self._rest = data[len(starts) * _BGZF_BYTES :]
        return b"".join(self._block(data[at : at + _BGZF_BYTES]) for at in starts)

    def flush(self) -> bytes:
        return self._block(self._rest) * bool(self._rest) + _BGZF_END

    @staticmethod
    def _block(text: bytes) -> bytes:
        body = zlib.compress(text, wbits=-15) + struct.pack("<II", zlib.crc32(text), len(text))
        return _BGZF_START + struct.pack("<H", len(_BGZF_START) + len(body) + 1) + body


_WRITERS: dict[str, tuple[Callable[[], Any], str]] = {  # and the program that unpacks each
    ".gz": (_Bgzf, "gzip"),
    ".bgz": (_Bgzf, "gzip"),
    ".bz2": (bz2.BZ2Compressor, "bzip2"),
    ".xz": (lzma.LZMACompressor, "xz"),
}


def program(ending: str) -> str:
    """The command that unpacks a file with this ending of compression."""
    return _WRITERS[ending.lower()][1]


def split(name: str) -> tuple[str, str]:
    """A file's name without its ending of compression, and that ending, which may be empty."""
    stem, ending = os.path.splitext(name)
    return (stem, ending) if ending.lower() in _WRITERS else (name, "")


class Compressing(io.RawIOBase):
    """A stream that compresses what it is given into another."""

    def __init__(self, stream: IO[bytes], ending: str) -> None:
        self._stream, self.compressor = stream, _WRITERS[ending.lower()][0]()

    def writable(self) -> bool:
        return True

    def write(self, data: Any, /) -> int:
        self._stream.write(self.compressor.compress(data := bytes(data)))
        return len(data)


@contextlib.contextmanager
def writing(stream: IO[bytes], name: str) -> Iterator[Any]:
    """A stream into `stream` that compresses as `name` ends. Only success completes the file."""
    if ending := split(name)[1]:
        with Compressing(stream, ending) as compressing:
            yield compressing
        stream.write(compressing.compressor.flush())
    else:
        yield stream


def is_bgzf(start: bytes) -> bool:
    """Whether a file that begins with these bytes was written by bgzip or its like."""
    return start[:4] == _BGZF_START[:4] and start[10:16] == _BGZF_START[10:]


@contextlib.contextmanager
def reading(path: str) -> Iterator[IO[bytes]]:
    """The unpacked bytes of a file, compressed or not. Damage is a ValueError."""
    with open(path, "rb") as stream:
        start = stream.peek(len(_BGZF_START))
        if is_bgzf(start) and stream.seekable():
            # Cut between two blocks, it would be a valid gzip file that holds fewer records.
            stream.seek(max(stream.seek(0, os.SEEK_END) - len(_BGZF_END), 0))
            if stream.read() != _BGZF_END:
                raise ValueError(
                    "it is damaged or cut short: the empty block with which bgzip ends a file is"
                    " missing"
                )
            stream.seek(0)
        codec = next((c for magic, c in _READERS.items() if start.startswith(magic)), None)
        try:
            with codec.open(stream) if codec else contextlib.nullcontext(stream) as unpacked:
                yield unpacked
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise ValueError(f"it is damaged or cut short ({error})") from None
