"""What EIGENSTRAT and PLINK share: three files, of genotypes, of sites and of individuals."""

import abc
import collections
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .chromosomes import Region
from .dataset import Place, Tally
from .opening import File
from .sites import Calls, Content, Genotyped, Site

Bytes = NDArray[np.uint8]
Decoder = Callable[[], Bytes]  # gives a site's code, from 0 to 3, for each individual in use

_COMPRESSED = ("", ".gz", ".bz2", ".xz")


def rows(file: File) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and cells."""
    return ((number, line.split()) for number, line in file.lines() if not line.startswith("#"))


def unpacker(shifts: Sequence[int]) -> Callable[[bytes], Bytes]:
    """A function that gives the four codes in each byte, which lie at these bits."""
    table = (np.arange(256)[:, None] >> np.array(shifts) & 3).astype(np.uint8)
    return lambda record: np.ravel(table.take(np.frombuffer(record, np.uint8), axis=0))


class Trio(Genotyped):
    """A set of three files that differ only in their endings.

    A format gives its `title`, the `endings` that each of the three may have, and the `meanings` of
    its four codes: the chromosomes seen, and the copies of the ALT allele among them.
    """

    title: ClassVar[str]
    endings: ClassVar[tuple[tuple[str, ...], ...]]
    meanings: ClassVar[Bytes]

    def __init__(self, name: str, opener: Callable[[str], File]) -> None:
        self._genotypes, self._sites, self._individuals = map(opener, self.names(name))
        self.name = self._genotypes.name

    @classmethod
    def _names(cls, name: str) -> list[str] | None:
        known = "|".join(itertools.chain(*cls.endings))
        match = re.fullmatch(rf"(.*)\.({known})(\.(gz|bz2|xz))?", name)
        if not match and os.path.exists(name):
            return None
        found = []
        for endings in cls.endings:
            stem = match[1] if match else name
            choices = [f"{stem}.{e}{packed}" for e in endings for packed in _COMPRESSED]
            given = match and match[2] in endings
            found.append(name if given else next(filter(os.path.exists, choices), choices[0]))
        return found

    @classmethod
    def is_named(cls, name: str) -> bool:
        """Whether `name` is one of such files, or what their names share. A lone NAME.snp is not,
        since it may well be a table."""
        return (names := cls._names(name)) is not None and os.path.exists(names[0])

    @classmethod
    def names(cls, name: str) -> list[str]:
        """Those of the files of genotypes, sites and individuals."""
        if (names := cls._names(name)) is None:
            first, second, third = (f"NAME.{endings[0]}" for endings in cls.endings)
            raise ValueError(
                f"{name}: {cls.title} needs three files, {first}, {second} and {third}"
            )
        return names

    def _set_individuals(self, names: list[str]) -> None:
        if not names:
            raise ValueError(f"{self._individuals.name} has no individuals")
        for name, count in collections.Counter(names).most_common(1):
            if count > 1:
                raise ValueError(f"{self._individuals.name} names {name!r} {count} times")
        self.individuals, self.columns = names, np.arange(len(names))

    @abc.abstractmethod
    def _place(self, line: int, cells: list[str]) -> tuple[str, Place]:
        """The name and the place of the site on a line."""

    @abc.abstractmethod
    def _decoders(self) -> Iterator[Decoder]:
        """One for each site."""

    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        for row, decoder in itertools.zip_longest(rows(self._sites), self._decoders()):
            if row is None or decoder is None:
                raise ValueError(
                    f"{self.name} has {'fewer' if row else 'more'} sites than {self._sites.name}"
                )
            name, place = self._place(*row)
            yield Site(name, place, functools.partial(self._calls, place, decoder))

    def _calls(self, place: Place, decoder: Decoder, _: Tally) -> Content:
        if place.pos < 0:
            return "with a negative position, which marks them as excluded"
        return Calls(*self.meanings.take(decoder(), axis=1))

    def _packed(
        self, skip: int, length: int, unpack: Callable[[bytes], Bytes]
    ) -> Iterator[Decoder]:
        """For a file in which each site has `length` bytes, after the first `skip`."""

        def decode(record: bytes) -> Bytes:
            return unpack(record)[self.columns]

        with self._genotypes.open() as stream:
            stream.read(skip)
            while len(record := stream.read(length)) == length:
                yield functools.partial(decode, record)
        if record:
            raise ValueError(f"{self.name}: it is cut short")
