"""EIGENSTRAT: a .geno file in text, packed or packed and transposed, with its .snp and .ind."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..samples import Rows
from .dataset import Place, Region
from .opening import File
from .sites import Calls, Site, Sites

_Bytes = NDArray[np.uint8]

_NAME = re.compile(r"(.*)\.(geno|eigenstratgeno|packedancestrymapgeno|snp|ind)(\.(gz|bz2|xz))?")
_HEADER = 48  # bytes, which is also the least length of a packed record
_TRANSPOSED_SITES = 4096  # read at a time
_BAD = 4
# A code is the number of reference alleles, or 3 for a missing call.
_SIZES, _COUNTS = np.array([[2, 2, 2, 0], [2, 1, 0, 0]], np.uint8)
_FROM_TEXT = np.full(256, _BAD, np.uint8)
_FROM_TEXT[list(b"0129")] = range(4)
_UNPACKED = (np.arange(256)[:, None] >> np.array([6, 4, 2, 0]) & 3).astype(np.uint8)


def stem(name: str) -> str | None:
    """What the three files' names share, if `name` is one of them or is that itself."""
    if match := _NAME.fullmatch(name):
        return match[1]
    return name if not os.path.exists(name) and os.path.exists(f"{name}.geno") else None


def is_named(name: str) -> bool:
    """Whether `name` stands for a set of files. A lone NAME.snp may well be a table."""
    return stem(name) is not None and os.path.exists(names(name)[0])


def names(name: str) -> list[str]:
    """Of the .geno, .snp and .ind files."""
    shared, match = stem(name), _NAME.fullmatch(name)
    if shared is None:
        raise ValueError(f"{name}: EIGENSTRAT needs three files, NAME.geno, NAME.snp and NAME.ind")
    found = []
    for kind in "geno", "snp", "ind":
        choices = [f"{shared}.{kind}{ending}" for ending in ("", ".gz", ".bz2", ".xz")]
        given = match and match[2].endswith(kind)
        found.append(name if given else next(filter(os.path.exists, choices), choices[0]))
    return found


class Eigenstrat(Sites):
    def __init__(self, name: str) -> None:
        self._geno, self._snp, ind = map(File, names(name))
        self.name, rows = self._geno.name, list(_rows(ind))
        if not rows:
            raise ValueError(f"{ind.name} has no individuals")
        for line, cells in rows:
            if len(cells) != 3:
                raise ValueError(f"{ind.name}: line {line}: it must have an ID, a sex and a group")
        self.individuals = [cells[0] for _, cells in rows]
        self.ignored = {cells[0] for _, cells in rows if cells[2] == "Ignore"}
        self.columns: Rows = np.arange(len(rows))
        self._packed = re.match(rb"(T?)GENO +(\d+) +(\d+) ", self._geno.head)
        if self._packed:
            self.total = int(self._packed[3])
            if int(self._packed[2]) != len(rows):
                raise ValueError(
                    f"{self.name} has {int(self._packed[2]):,} individuals, but {ind.name} has"
                    f" {len(rows):,}"
                )

    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        records = (
            self._text()
            if not self._packed
            else self._transposed()
            if self._packed[1]
            else self._plain()
        )
        for row, codes in itertools.zip_longest(_rows(self._snp), records):
            if row is None or codes is None:
                raise ValueError(
                    f"{self.name} has {'fewer' if row else 'more'} sites than {self._snp.name}"
                )
            line, cells = row
            if len(cells) not in (4, 6) or not re.fullmatch(r"\d+", cells[3]):
                raise ValueError(
                    f"{self._snp.name}: line {line}: it must have an ID, a chromosome, a genetic"
                    " and"
                    " a whole physical position, and may have two alleles"
                )
            place = Place(cells[1], int(cells[3]), *(cells[4:] or ("", "")))
            yield Site(cells[0], place, functools.partial(_calls, codes))

    def _text(self) -> Iterator[Callable[[], _Bytes]]:
        def codes(number: int, line: str) -> _Bytes:
            found = _FROM_TEXT[np.frombuffer(line.encode(), np.uint8)]
            if len(found) != len(self.individuals) or found.max() == _BAD:
                raise ValueError(
                    f"{self.name}: line {number}: it must have a 0, 1, 2 or 9 for each of"
                    f" {len(self.individuals):,} individuals"
                )
            return found[self.columns]

        return (functools.partial(codes, *line) for line in self._geno.lines())

    def _plain(self) -> Iterator[Callable[[], _Bytes]]:
        def codes(record: bytes) -> _Bytes:
            return _unpacked(record)[self.columns]

        length = max(-(-len(self.individuals) // 4), _HEADER)
        with self._geno.open() as stream:
            stream.read(length)
            for _ in range(self.total or 0):
                if len(record := stream.read(length)) < length:
                    raise ValueError(f"{self.name}: it is cut short")
                yield functools.partial(codes, record)

    def _transposed(self) -> Iterator[Callable[[], _Bytes]]:
        sites = self.total or 0
        length = max(-(-sites // 4), _HEADER)
        if os.path.getsize(self._geno.path) != _HEADER + length * len(self.individuals):
            raise ValueError(
                f"{self.name}: it is cut short or compressed; a transposed file must be whole"
            )
        with self._geno.open() as stream:

            @functools.lru_cache(1)
            def block(first: int) -> _Bytes:
                rows = []
                for column in self.columns.tolist():
                    stream.seek(_HEADER + length * column + first // 4)
                    rows.append(stream.read(min(_TRANSPOSED_SITES // 4, length - first // 4)))
                return _unpacked(b"".join(rows)).reshape(len(rows), -1)

            def codes(site: int) -> _Bytes:
                offset = site % _TRANSPOSED_SITES
                return np.asarray(block(site - offset)[:, offset])

            yield from (functools.partial(codes, site) for site in range(sites))


def _unpacked(record: bytes) -> _Bytes:
    return np.ravel(_UNPACKED.take(np.frombuffer(record, np.uint8), axis=0))


def _rows(file: File) -> Iterator[tuple[int, list[str]]]:
    return ((number, line.split()) for number, line in file.lines() if not line.startswith("#"))


def _calls(codes: Callable[[], _Bytes]) -> Calls:
    found = codes()
    return Calls(_SIZES[found], _COUNTS[found])
