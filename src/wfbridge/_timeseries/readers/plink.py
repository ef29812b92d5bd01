"""PLINK's binary genotypes: a .bed file with its .bim and .fam."""

import os
import re
from collections.abc import Callable, Iterator

import numpy as np

from .chromosomes import FEMALE, MALE, PLINK_CODES, UNKNOWN_SEX
from .dataset import Place
from .opening import File
from .trios import Decoder, Trio, rows, unpacker

_BY_SITE, _BY_INDIVIDUAL = b"\x6c\x1b\x01", b"\x6c\x1b\x00"  # a .bed file's first bytes
_unpacked = unpacker([0, 2, 4, 6])


class Plink(Trio):
    """The first allele of the .bim file is ALT, as for plink2. The codes from 0 to 3 are two copies
    of it, a missing call, one copy and none."""

    title, codes = "a PLINK .bed file", PLINK_CODES | {"90": "mtDNA", "91": "autosome"}
    endings = ("bed",), ("bim",), ("fam",)
    meanings = np.array([[2, 0, 2, 2], [2, 0, 1, 0]], np.uint8)

    def __init__(self, name: str, opener: Callable[[str], File]) -> None:
        super().__init__(name, opener)
        if self._genotypes.head.startswith(_BY_INDIVIDUAL):
            raise ValueError(
                f"{self.name} is ordered by individual, as the oldest versions of PLINK wrote;"
                " write it again with plink --make-bed"
            )
        if not self._genotypes.head.startswith(_BY_SITE):
            raise ValueError(f"{self.name} does not begin as a PLINK .bed file does")
        people = list(rows(self._individuals))
        for line, cells in people:
            if len(cells) < 5:
                raise ValueError(
                    f"{self._individuals.name}: line {line}: it must have a family, an ID, two"
                    " parents and a sex"
                )
        names = [cells[1] for _, cells in people]
        if len(set(names)) < len(names):
            names = [f"{cells[0]}_{cells[1]}" for _, cells in people]
            self.notes = ["IDs repeat among families, so individuals are named FAMILY_ID"]
        self._set_individuals(names)
        sexes = {"1": MALE, "M": MALE, "2": FEMALE, "F": FEMALE}
        self.sexes = [sexes.get(cells[4].upper(), UNKNOWN_SEX) for _, cells in people]
        chromosomes, self.total = dict[str, None](), 0
        for _, cells in rows(self._sites):
            chromosomes[cells[0]], self.total = None, self.total + 1
        self.chromosomes, self._length = list(chromosomes), -(-len(names) // 4)
        size, needed = os.path.getsize(self._genotypes.path), 3 + self.total * self._length
        if size != needed and not self._genotypes.compressed:
            raise ValueError(
                f"{self.name} has {size:,} bytes, but the {len(names):,} individuals of"
                f" {self._individuals.name} and the {self.total:,} sites of {self._sites.name} need"
                f" {needed:,}; one of the three is cut short or from another set"
            )

    def _place(self, line: int, cells: list[str]) -> tuple[str, Place]:
        if len(cells) not in (5, 6) or not re.fullmatch(r"-?[0-9]+", cells[-3]):
            raise ValueError(
                f"{self._sites.name}: line {line}: it must have a chromosome, an ID, a genetic and"
                " a whole physical position, and two alleles"
            )
        alt, ref = ("" if allele in ("0", ".") else allele for allele in cells[-2:])
        place = Place(cells[0], int(cells[-3]), ref, alt)
        return f"{place.chrom}:{place.pos}" if cells[1] == "." else cells[1], place

    def _decoders(self) -> Iterator[Decoder]:
        return self._packed(len(_BY_SITE), self._length, _unpacked)
