"""Open a user's file, compressed or not, and tell from its first bytes what it is."""

import contextlib
import gzip
import io
import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import IO, Any

from ... import _compression, _files, _signals
from ..._tables import text

_HEAD, _PEEK = 2**16, 64  # bytes
_TO_VCF = "convert it to VCF"
_TO_TABLE = "rewrite it as a table with the columns locus, generation, n and count"
# Formats that people have and that we do not read: how each begins, its name, and what to do.
_FOREIGN = (
    (rb"\x6c\x1b[\x02-\x11]", "a PLINK .pgen file", "convert it with plink2 --make-bed"),
    (rb"BAM\x01|CRAM[\x01-\x04]|@(HD|SQ)\t", "a BAM, CRAM or SAM file", "call genotypes first"),
    (rb"(?s).{16}bgen", "a BGEN file", _TO_VCF),
    (rb"TBI\x01|CSI\x01", "the index of a VCF", "give the VCF itself"),
    (rb"\x28\xb5\x2f\xfd", "compressed by zstd", "unpack it, or use gzip"),
    (rb"marker\sallele1\sallele2\s", "a Beagle file of genotype likelihoods", _TO_VCF),
    (
        rb">.*\r?\n[ACGTNacgtn-]{8}|@.*\r?\n[ACGTN]+\r?\n\+",
        "FASTA or FASTQ",
        "call genotypes first",
    ),
    (rb"\S+\t\d+\t[ACGTNacgtn]\t\d+\t[.,ACGTNacgtn^*]\S*\t", "a pileup", "convert it to sync"),
    (
        rb"(\S+\s+){4}[012]\s+\S+([ \t]+[ACGT0]){4,}\r?\n",
        "a PLINK .ped file",
        "convert it with plink --make-bed",
    ),
    (rb"\d+[ \t]+\d+[ \t]*\r?\n\d+(, ?\d+)+,?[ \t]*\r?\n\d+(, ?\d+)+", "WFABC's input", _TO_TABLE),
    (rb"(\d+[ \t]+\d+[ \t]*\r?\n){3}", "bmws's input (n and count for each generation)", _TO_TABLE),
)
_LOGARITHM = re.compile(r"-.+|0([.,]0*)?(e\+0+)?")
SYNC_CELL = r"(?:\d+|\.)(?::(?:\d+|\.)){5}"
DESCRIPTIONS = {
    "vcf": "a VCF or BCF file",
    "eigenstrat": "EIGENSTRAT",
    "plink": "a PLINK .bed file",
    "sync": "a sync file",
}


class File:
    """A file that can be read many times. A pipe, or standard input, is first copied to disk.

    `head` has its first bytes once unpacked, and `packed_start` those that are on the disk.
    """

    rewritten = False

    def __init__(self, name: str, *, dash: bool = False) -> None:
        piped = dash and name == "-"
        self.name, self.path = "standard input" if piped else name, name
        if piped:
            if sys.stdin is None or sys.stdin.isatty():
                raise ValueError("nothing is piped to standard input")
            self._copy(sys.stdin.buffer)
        elif not os.path.isfile(name):
            with open(name, "rb") as stream:
                self._copy(stream)
        self._look()

    def _look(self) -> None:
        with open(self.path, "rb") as stream:
            self.packed_start = stream.read(_PEEK)
        with self.open() as unpacked:
            self.head = unpacked.read(_HEAD)
        self.compressed = not self.head.startswith(self.packed_start)

    @contextlib.contextmanager
    def _temporary(self) -> Iterator[IO[bytes]]:
        """A stream into a new file, which becomes this one's `path` and goes when this does."""
        with _signals.deferred():
            descriptor, self.path = tempfile.mkstemp(prefix="wfbridge-")
            weakref.finalize(self, os.unlink, self.path)
        with _files.naming(self.path), open(descriptor, "wb") as stream:
            yield stream

    def _copy(self, stream: IO[bytes]) -> None:
        with self._temporary() as copy:
            copy.write(first := stream.read(_PEEK))
            if first.strip(b"\0"):  # zeros are no data, and perhaps have no end
                shutil.copyfileobj(stream, copy)

    @contextlib.contextmanager
    def _twin(self) -> Iterator[tuple["File", Any]]:
        """A temporary file under the same name, and a stream that fills it."""
        twin = File.__new__(File)
        twin.name = self.name
        with twin._temporary() as file, gzip.open(file, "wb", compresslevel=1) as stream:
            yield twin, stream
        twin._look()

    def as_gzip_or_plain(self) -> "File":
        """This file, or a copy of it if bzip2 or xz has compressed it."""
        if not self.compressed or self.packed_start.startswith(b"\x1f\x8b"):
            return self
        with self._twin() as (twin, copy), self.open() as stream:
            shutil.copyfileobj(stream, copy)
        return twin

    def rewrite(self, change: Callable[[str], str]) -> "File":
        """A copy with each line changed, and without blank lines."""
        with self._twin() as (twin, copy):
            copy.writelines(f"{change(line)}\n".encode() for _, line in self.lines(strip=False))
        twin.rewritten = True
        return twin

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes."""
        with self.named(), _compression.reading(self.path) as stream:
            yield stream

    def lacks_last_newline(self) -> bool:
        """Whether it is plain text that stops within a line."""
        with open(self.path, "rb") as stream:
            stream.seek(-1, os.SEEK_END)
            return not self.compressed and stream.read() not in b"\r\n"

    def read(self) -> bytes:
        with self.open() as stream:
            return self.head if b"\0" * 8 in self.head[:_PEEK] else stream.read()

    def lines(
        self, encoding: str | None = None, *, strip: bool = True
    ) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, with its number, for a file too large to hold."""
        encoding = text.marked_encoding(self.head, encoding) or "utf-8"
        with self.open() as stream, io.TextIOWrapper(stream, encoding, "replace") as decoded:
            for number, line in enumerate(decoded, 1):
                if bare := (line if line.isascii() else text.visible(line)).strip(" \t\r\n\x1a"):
                    yield number, bare if strip else line.rstrip("\r\n")

    @contextlib.contextmanager
    def named(self) -> Iterator[None]:
        """Put the file's name before the message of a fault."""
        try:
            yield
        except ValueError as error:
            prefix = f"{self.name}: "
            raise ValueError(prefix + str(error).removeprefix(prefix)) from None

    def layout(self) -> str | None:
        """One of DESCRIPTIONS, or None for what may be a table."""
        start = self.head.decode(text.marked_encoding(self.head, None) or "utf-8", "replace")
        if self.head.startswith(b"BCF\x02") or re.search(
            r"(?m)^\W*(##fileformat=VCF|#CHROM\W+POS\W+ID\W+REF)", start
        ):
            return "vcf"
        if re.match(r"T?GENO +\d+ +\d+ |([0129]{8,}\r?\n){2}", start):
            return "eigenstrat"
        if self.head.startswith((b"\x6c\x1b\x00", b"\x6c\x1b\x01")):
            return "plink"
        if re.search(rf'(?m)^[^#\n]+[\s,;"]{SYNC_CELL}[\s,;"]', start.replace("\r", "\n") + "\n"):
            return "sync"
        return None

    def is_clues2(self, encoding: str | None) -> bool:
        """Whether it begins with rows of a time and two or three logarithms."""
        try:
            lines = text.decode(self.head, encoding)[0][: None if len(self.head) < _HEAD else -1]
            rows = [
                [c.replace("\u2212", "-") for c in row[1:]] for _, row in text.headless(lines)[1]
            ]
        except ValueError:
            return False
        if not all(len(row) in (2, 3) and all(map(_LOGARITHM.fullmatch, row)) for row in rows):
            return False
        # Rows of sr with a size of 0 have this form too, but only their times are negative.
        signed = (row if len(row) == 2 else row[:1] for row in rows)
        infinite = any(text.is_minus_infinity(cell) for row in rows for cell in row)
        return infinite or any(cell.startswith("-") for row in signed for cell in row)

    def refuse_foreign(self) -> None:
        """Name a known format that we do not read."""
        for pattern, kind, advice in _FOREIGN:
            if re.match(pattern, self.head):
                raise ValueError(
                    f"{self.name}: this looks like {kind}, which is not read; {advice}"
                )
