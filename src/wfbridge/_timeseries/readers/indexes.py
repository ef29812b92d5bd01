"""The .tbi or .csi index of a VCF or BCF, checked against its file.

htslib takes an index on trust. With one that was made for another version of the file, it gives
some of a region's records, or none, and no error.
"""

import contextlib
import gzip
import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

from ... import _compression
from .opening import File

_LONGEST_START = 2**12  # bytes of a line, in which to find its chromosome and position
_DAMAGE = (struct.error, zlib.error, EOFError, gzip.BadGzipFile, IndexError, ValueError)


class Extent(NamedTuple):
    """Where a chromosome's records are: the first, one near their end, and the end itself.

    Each is a virtual offset: 65,536 times the place of a compressed block, plus the place in it.
    """

    number: int
    first: int
    late: int
    end: int


def _parse(data: bytes) -> tuple[list[str], list[Extent]]:
    """The names of the chromosomes, which the index of a BCF lacks, and the extent of each."""
    if tabix := data.startswith(b"TBI\1"):
        count, length = struct.unpack_from("<i24xi", data, 4)
        names, at, depth = data[36 : 36 + length], 36 + length, 5
    elif data.startswith(b"CSI\1"):
        depth, length = struct.unpack_from("<4xii", data, 4)
        names, at = data[44 : 16 + length], 20 + length
        (count,) = struct.unpack_from("<i", data, at - 4)
    else:
        raise ValueError
    extents, bin_head = [], struct.Struct("<II" if tabix else "<I8xI")
    real_bins = (8 ** (min(depth, 11) + 1) - 1) // 7  # one more holds statistics
    for number in range(count):
        (bins,), at = struct.unpack_from("<I", data, at), at + 4
        offsets: list[int] = []
        for _ in range(bins):
            which, chunks = bin_head.unpack_from(data, at)
            if which < real_bins:
                offsets += struct.unpack_from(f"<{2 * chunks}Q", data, at + bin_head.size)
            at += bin_head.size + 16 * chunks
        if tabix:
            at += 4 + 8 * struct.unpack_from("<I", data, at)[0]
        if offsets:
            extents.append(Extent(number, min(offsets), max(offsets[::2]), max(offsets)))
    if at > len(data):
        raise ValueError
    return names.decode().split("\0")[:-1], extents


class Index:
    """The index at `path` of `file`. For a BCF, `contigs` are the names in its header.

    `extents` has the chromosomes with records, in the file's order.
    """

    def __init__(self, file: File, path: str, contigs: Sequence[str] | None) -> None:
        self._file, self._path, self._binary = file, path, contigs is not None
        try:
            names, extents = _parse(File(path).read())
        except _DAMAGE:
            state = "is damaged" if os.path.getsize(path) else "is empty"
            raise self.refusal(state) from None
        with self._checking():
            extents.sort(key=lambda extent: extent.first)
            self.extents = {(contigs or names)[extent.number]: extent for extent in extents}
            if not extents or not _compression.is_bgzf(file.packed_start):
                raise ValueError
            self.late_position(next(iter(self.extents)))
            with self._from(extents[-1].end) as rest:
                if rest.read(_LONGEST_START).strip():
                    raise ValueError

    @classmethod
    def beside(cls, file: File, contigs: Sequence[str] | None) -> "Index | None":
        """The index that htslib would use for a file, if it has one."""
        paths = (f"{file.path}.{kind}" for kind in ("csi", "tbi"))
        return next((cls(file, path, contigs) for path in paths if os.path.isfile(path)), None)

    def refusal(self, state: str = "does not fit its file, or the file is damaged") -> ValueError:
        return ValueError(
            f"the index {self._path} {state}; make it again with bcftools index -f, or remove it"
        )

    def late_position(self, chrom: str) -> int:
        """The position of a record near a chromosome's end, from which on its blocks are whole."""
        extent = self.extents[chrom]
        with self._checking():
            self._position(chrom, extent.first)
            with open(self._file.path, "rb") as stream:
                stream.seek(extent.late >> 16)
                while stream.tell() < (extent.end + 0xFFFF) >> 16:
                    head = stream.read(18)
                    gzip.decompress(head + stream.read(struct.unpack("<16xH", head)[0] - 17))
            return self._position(chrom, extent.late)

    def _position(self, chrom: str, offset: int) -> int:
        """That of the record at a virtual offset, which must be on this chromosome."""
        with self._from(offset) as stream:
            start = stream.read(_LONGEST_START)
        if self._binary:
            number, before = struct.unpack_from("<8xii", start)
            if number != self.extents[chrom].number:
                raise ValueError
            return int(before) + 1
        name, position, _ = start.split(b"\t", 2)
        if name.decode() != chrom:
            raise ValueError
        return int(position)

    @contextlib.contextmanager
    def _from(self, offset: int) -> Iterator[IO[bytes] | gzip.GzipFile]:
        block, within = divmod(offset, 2**16)
        with open(self._file.path, "rb") as stream:
            if block > stream.seek(0, os.SEEK_END):
                raise ValueError
            stream.seek(block)
            with gzip.open(stream) as unpacked:
                if len(unpacked.read(within)) < within:
                    raise ValueError
                yield unpacked

    @contextlib.contextmanager
    def _checking(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE:
            raise self.refusal() from None
