"""EIGENSTRAT: a .geno file in text, packed or packed and transposed, with its .snp and .ind."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .chromosomes import EIGENSTRAT_CODES, FEMALE, MALE, UNKNOWN_SEX
from .dataset import Place
from .opening import File
from .trios import Bytes, Decoder, Trio, rows, unpacker

_HEADER = 48  # bytes, which is also the least length of a site's packed record
_TRANSPOSED_SITES, _HASHED_NAMES = 4096, 2**14  # taken at a time
_BAD = 4
_FROM_TEXT = np.full(256, _BAD, np.uint8)
_FROM_TEXT[list(b"0129")] = range(4)
_unpacked = unpacker([6, 4, 2, 0])


def name_hashes(names: Iterable[str]) -> set[int]:
    """The 32-bit hash of a list of names that a packed header holds. It depends on their order.

    A name's bytes are digits in base 23, and each name is joined to 17 times the hash so far by
    exclusive or. Versions of convertf differ in whether a byte above 127 is negative, so there may
    be two values.
    """
    hashes, rest = {np.uint8: 0, np.int8: 0}, iter(names)
    while batch := [name.encode() for name in itertools.islice(rest, _HASHED_NAMES)]:
        for kind, total in hashes.items():
            each = np.zeros(len(batch), np.uint32)
            for digits in np.array(batch).view(kind).reshape(len(batch), -1).T:
                each = np.where(digits, each * np.uint32(23) + digits.astype(np.uint32), each)
            for one in each.tolist():
                total = (17 * total ^ one) & 0xFFFFFFFF
            hashes[kind] = total
    return set(hashes.values())


class Eigenstrat(Trio):
    """A code is the number of reference alleles, or 3 for a missing call."""

    title, codes = "EIGENSTRAT", EIGENSTRAT_CODES
    endings = ("geno", "tgeno", "eigenstratgeno", "packedancestrymapgeno"), ("snp",), ("ind",)
    meanings = np.array([[2, 2, 2, 0], [2, 1, 0, 0]], np.uint8)

    def __init__(self, name: str, opener: Callable[[str], File]) -> None:
        super().__init__(name, opener)
        people = list(rows(self._individuals))
        for line, cells in people:
            if len(cells) != 3:
                raise ValueError(
                    f"{self._individuals.name}: line {line}: it must have an ID, a sex and a group"
                )
        self._set_individuals([cells[0] for _, cells in people])
        self.sexes = [{"M": MALE, "F": FEMALE}.get(c[1].upper(), UNKNOWN_SEX) for _, c in people]
        self.ignored = frozenset(cells[0] for _, cells in people if cells[2] == "Ignore")
        chromosomes, self.total = dict[str, None](), 0

        def site_names() -> Iterator[str]:
            for number, (_, cells) in enumerate(rows(self._sites), 1):
                chromosomes["".join(cells[1:2])], self.total = None, number
                yield cells[0]

        sites_hashes = name_hashes(site_names())
        self.chromosomes = list(chromosomes)
        pattern = rb"(T?)GENO +(\d+) +(\d+) +([0-9a-f]*) *([0-9a-f]*)"
        header = re.match(pattern, self._genotypes.head)
        self._kind = header and header[1] + b"GENO"
        if header:
            people_hashes = name_hashes(self.individuals)
            self._check(
                self._individuals, "individuals", len(people), people_hashes, *header.group(2, 4)
            )
            self._check(self._sites, "sites", self.total, sites_hashes, *header.group(3, 5))

    def _check(
        self, file: File, what: str, count: int, hashes: set[int], stated: bytes, digest: bytes
    ) -> None:
        """Compare a list of individuals or of sites with the packed header's count and hash."""
        if int(stated) != count:
            raise ValueError(
                f"{self.name} has {int(stated):,} {what}, but {file.name} has {count:,}"
            )
        if not int(digest or b"0", 16):
            self.notes = [f"{self.name} has no hashes, so the order of the names is taken on trust"]
        elif int(digest, 16) not in hashes:
            raise ValueError(
                f"{file.name} is not the list of {what} that {self.name} was written with: the hash"
                " in its header differs, so their names or order have changed. Use the original"
                " list; if you only renamed some, write the files again with convertf and"
                " hashcheck: NO"
            )

    def _place(self, line: int, cells: list[str]) -> tuple[str, Place]:
        if len(cells) not in (4, 6) or not re.fullmatch(r"[0-9]+", cells[3]):
            raise ValueError(
                f"{self._sites.name}: line {line}: it must have an ID, a chromosome, a genetic and"
                " a whole physical position, and may have two alleles"
            )
        return cells[0], Place(cells[1], int(cells[3]), *(cells[4:] or ("", "")))

    def _decoders(self) -> Iterator[Decoder]:
        if self._kind == b"GENO":
            length = max(-(-len(self.individuals) // 4), _HEADER)
            return self._packed(length, length, _unpacked)
        return self._transposed() if self._kind else self._text()

    def _text(self) -> Iterator[Decoder]:
        def decode(number: int, line: str) -> Bytes:
            found = _FROM_TEXT[np.frombuffer(line.encode(), np.uint8)]
            if len(found) != len(self.individuals) or found.max() == _BAD:
                raise ValueError(
                    f"{self.name}: line {number}: it must have a 0, 1, 2 or 9 for each of"
                    f" {len(self.individuals):,} individuals"
                )
            return found[self.columns]

        return (functools.partial(decode, *line) for line in self._genotypes.lines())

    def _transposed(self) -> Iterator[Decoder]:
        sites = self.total or 0
        length, rest = divmod(
            os.path.getsize(self._genotypes.path) - _HEADER, len(self.individuals)
        )
        # Some writers pad an individual's record as convertf pads a site's.
        if (
            self._genotypes.compressed
            or rest
            or length not in (least := -(-sites // 4), max(least, _HEADER))
        ):
            raise ValueError(
                f"{self.name}: it is cut short or compressed; a transposed file must be whole"
            )
        with self._genotypes.open() as stream:

            @functools.lru_cache(1)
            def block(first: int) -> Bytes:
                records = []
                for column in self.columns.tolist():
                    stream.seek(_HEADER + length * column + first // 4)
                    records.append(stream.read(min(_TRANSPOSED_SITES // 4, length - first // 4)))
                return _unpacked(b"".join(records)).reshape(len(records), -1)

            def decode(site: int) -> Bytes:
                offset = site % _TRANSPOSED_SITES
                return np.asarray(block(site - offset)[:, offset])

            yield from (functools.partial(decode, site) for site in range(sites))
