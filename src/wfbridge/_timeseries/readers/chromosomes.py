"""Chromosomes: how each is inherited, and the regions of them that a user asks for."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from . import slips

UNKNOWN_SEX, MALE, FEMALE = range(3)


class Inheritance(NamedTuple):
    """How a chromosome is passed on, in a population with as many males as females.

    `share` is its number of copies over that of an autosome, and so multiplies N. `copies` is the
    number that an individual has, by its sex: unknown, male and female.
    """

    name: str
    share: float
    copies: tuple[int, int, int]

    @property
    def haploid(self) -> bool:
        return max(self.copies) == 1


AUTOSOME = Inheritance("autosome", 1.0, (2, 2, 2))
KINDS = {
    kind.name: kind
    for kind in (
        AUTOSOME,
        Inheritance("X", 0.75, (2, 1, 2)),
        Inheritance("Y", 0.25, (1, 1, 0)),
        Inheritance("Z", 0.75, (2, 2, 1)),
        Inheritance("W", 0.25, (1, 0, 1)),
        Inheritance("mtDNA", 0.25, (1, 1, 1)),
    )
}
# The accessions are those of the human reference in RefSeq.
_NAMES = {
    "X": r"X|NC_000023\.\d+",
    "Y": r"Y|NC_000024\.\d+",
    "Z": r"Z",
    "W": r"W",
    "mtDNA": r"MT?|MTDNA|MITO|.*MITOCHONDRI.*|NC_012920\.\d+",
}
# The numbers that stand for human chromosomes. 91 and 25 are the pseudo-autosomal parts of X.
EIGENSTRAT_CODES = {"23": "X", "24": "Y", "90": "mtDNA", "91": "autosome"}
PLINK_CODES = {"23": "X", "24": "Y", "25": "autosome", "26": "mtDNA"}


def _bare(chrom: str) -> str:
    return re.sub(r"^CHR(OMOSOME)?_?", "", chrom.upper())


def checked_kinds(given: object) -> dict[str, Inheritance]:
    """The user's own statement of how some chromosomes are inherited."""
    if not isinstance(given or {}, Mapping):
        raise TypeError(f"chromosomes must be a dict from names to kinds, not {given!r:.60}")
    kinds, found = {name.casefold(): kind for name, kind in KINDS.items()}, {}
    for chrom, kind in given.items() if isinstance(given, Mapping) else ():
        if str(kind).casefold() not in kinds:
            raise ValueError(f"a chromosome's kind is one of {', '.join(KINDS)}, not {kind!r:.60}")
        found[str(chrom)] = kinds[str(kind).casefold()]
    return found


class Karyotype:
    """Tells each chromosome's inheritance from its name, during one pass over a file.

    A name is checked against those of the file's other chromosomes: the `declared` ones, and those
    met so far. X is the Roman numeral ten beside IX or XI, as in yeast. The numbers in `codes` are
    autosomes if the file also has an X by name, or numbers that humans lack.
    """

    def __init__(
        self, given: Mapping[str, Inheritance], declared: Iterable[str], codes: Mapping[str, str]
    ) -> None:
        self._given, self._codes = given, codes
        self._names = set(map(_bare, declared))
        self.met: dict[str, Inheritance] = {}
        self.notes: list[str] = []

    def __getitem__(self, chrom: str) -> Inheritance:
        if chrom not in self.met:
            self._names.add(name := _bare(chrom))
            self.met[chrom] = self._given.get(chrom) or self._guess(chrom, name)
        return self.met[chrom]

    def _guess(self, chrom: str, name: str) -> Inheritance:
        if name == "X" and self._names & {"IX", "XI"}:
            self.notes.append(
                f"chromosome {chrom} is taken as the autosome ten, since the file has Roman"
                f" numerals; `chromosomes={ {chrom: 'X'} }` overrules this"
            )
            return AUTOSOME
        for kind, pattern in _NAMES.items():
            if re.fullmatch(pattern, name):
                return KINDS[kind]
        if self._codes.get(name, "autosome") != "autosome" and (name == "90" or self._human()):
            self.notes.append(
                f"chromosome {chrom} is taken as {self._codes[name]}, as it is for humans;"
                f" `chromosomes={ {chrom: 'autosome'} }` overrules this"
            )
            return KINDS[self._codes[name]]
        if name == "23" and not self._codes and self._human():
            self.notes.append(
                f"chromosome {chrom} is taken as an autosome; if it is X, give"
                f" `chromosomes={ {chrom: 'X'} }`"
            )
        return AUTOSOME

    def _human(self) -> bool:
        codes = self._codes or PLINK_CODES | EIGENSTRAT_CODES
        numbers = (name for name in self._names if re.fullmatch(r"[0-9]{1,2}", name))
        others = any(int(number) > 22 and number not in codes for number in numbers)
        return not others and not self._names & {"X", "Z"}

    def check_given(self) -> None:
        """After a whole pass, warn of a chromosome that the user described and the file lacks."""
        for chrom in self._given.keys() - self.met.keys():
            slips.warn(f"`chromosomes` names {chrom!r}, which the file does not have")


@dataclass(frozen=True)
class Region:
    """A chromosome from `first` to `last` inclusive, as the user's `text` gave it.

    A contig's name may hold colons, so the whole text also stands for the contig of that name.
    """

    text: str
    chrom: str
    first: int = 0
    last: float = math.inf

    @classmethod
    def of(cls, given: str | Iterable[str] | None) -> list["Region"]:
        return [cls._parsed(one) for one in ([given] if isinstance(given, str) else given or ())]

    @classmethod
    def _parsed(cls, given: object) -> "Region":
        if not isinstance(given, str):
            raise TypeError(f"a region must be text such as '2:1000-2000', not {given!r:.60}")
        text = given.strip()
        match = re.fullmatch(r"([^\s,]+?)(?::(\d[\d,]*)(?:(-)(\d[\d,]*)?)?)?", text)
        if not match:
            raise ValueError(f"a region must be CHROM or CHROM:FIRST-LAST, not {given!r:.60}")
        chrom = re.sub(r"^\{(.+)\}$", r"\1", match[1])  # as bcftools quotes a name with colons
        if match[2] is None:
            return cls(text, chrom)
        first, last = (int(n.replace(",", "")) if n else math.inf for n in match.group(2, 4))
        if last < first:
            raise ValueError(f"the region {given!r} ends before it begins")
        return cls(text, chrom, int(first), last if match[3] else first)

    def span(self, chrom: str) -> tuple[int, float] | None:
        """Its first and last position on a chromosome, or None if it is on another."""
        if chrom == self.text:
            return 0, math.inf
        return (self.first, self.last) if chrom == self.chrom else None

    def holds(self, chrom: str, pos: int) -> bool:
        return chrom == self.text or (chrom == self.chrom and self.first <= pos <= self.last)
