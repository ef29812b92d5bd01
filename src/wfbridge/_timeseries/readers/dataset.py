"""What every reader gives: loci in chunks, on the file's own clock."""

import abc
import collections
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..data import Locus, log_binomial
from ..samples import Samples
from .count_tables import Table

CHUNK = 4000  # loci: enough to share the cost of a model's matrices
_TABLE_CHUNK = 5000


class Place(NamedTuple):
    """Where a site is, and its alleles. Selection is that of `alt`."""

    chrom: str
    pos: int
    ref: str
    alt: str


class Chunk(NamedTuple):
    """Loci, with the name of each row's replicate. Times run forward, in the file's unit."""

    names: list[str]
    places: list[Place] | None
    replicates: list[str]
    samples: Samples

    def take(self, loci: range) -> "Chunk":
        part, rows = (
            slice(loci.start, loci.stop),
            slice(*self.samples.edges[[loci.start, loci.stop]]),
        )
        places = self.places and self.places[part]
        return Chunk(self.names[part], places, self.replicates[rows], self.samples.take(loci))


class Tally:
    """What a pass over the data left out, and why."""

    def __init__(self) -> None:
        self.sites = 0
        self.left_out: collections.Counter[str] = collections.Counter()
        self.remarks: list[str] = []

    def notes(self) -> list[str]:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
        total = self.left_out.total()
        return [f"{total:,} of {self.sites:,} sites were left out: {reasons}"] * bool(
            total
        ) + self.remarks


def forward(times: Floats | float, unit: str) -> Floats:
    """Times in `unit`, with the sign that makes them run forward; and the way back."""
    return np.asarray(times, np.float64) * (-1 if unit.endswith("_ago") else 1) + 0.0


class Dataset(abc.ABC):
    """Loci that can be gone through many times.

    Attributes
    ----------
    design
        The distinct times of all samples, running forward.
    ends_today
        Whether time 0 is the present.
    placed, mixed
        Whether the loci have places, and whether their samples are mixtures.
    notes
        What the user should know of how the file was read.
    """

    name: str
    unit: str
    design: Floats
    ends_today: bool
    placed = mixed = False
    total: int | None = None  # of the loci, if that is known before reading them
    notes: Sequence[str] = ()

    @abc.abstractmethod
    def chunks(self, tally: Tally) -> Iterator[Chunk]:
        """The loci in order. No chunk is empty."""

    @abc.abstractmethod
    def of_all_loci(self) -> "Dataset":
        """The same without the choice of loci by name."""


class TableData(Dataset):
    """The `loci` of a table of counts; all of them for None."""

    def __init__(
        self, name: str, table: Table, loci: Sequence[str] | None, pool: int | None
    ) -> None:
        self.name, self._table, self._pool, self.mixed = name, table, pool, bool(pool)
        self._names = list(dict.fromkeys(table.loci if loci is None else loci))
        for locus in self._names:
            if locus not in table.loci:
                raise ValueError(f"{name} has no locus {locus!r}")
        self.unit, self.ends_today, self.total = table.unit, table.ends_today, len(self._names)
        times = np.concatenate([rows[:, 0] for rows in table.loci.values()])
        self.design = np.unique(forward(times, self.unit))

    def chunks(self, tally: Tally) -> Iterator[Chunk]:
        loci, done = (self._paths(name) for name in self._names), 0
        for samples in Samples.in_chunks(loci, _TABLE_CHUNK, self.design):
            names, done = self._names[done : done + len(samples)], done + len(samples)
            labels = [label for name in names for label in self._table.paths(name)]
            yield Chunk(names, None, labels, samples.from_pools(self._pool))

    def of_all_loci(self) -> Dataset:
        return TableData(self.name, self._table, None, self._pool)

    def _paths(self, name: str) -> list[Locus]:
        return [
            Locus(
                forward(times, self.unit), sizes, counts, float(log_binomial(sizes, counts).sum())
            )
            for times, sizes, counts in self._table.paths(name).values()
        ]


@dataclass(frozen=True)
class Region:
    """A chromosome, from `first` to `last` inclusive."""

    chrom: str
    first: int = 0
    last: float = math.inf

    @classmethod
    def of(cls, given: str | Iterable[str] | None) -> list["Region"]:
        regions = []
        for one in [given] if isinstance(given, str) else given or ():
            if not isinstance(one, str):
                raise TypeError(f"a region must be text such as '2:1000-2000', not {one!r:.60}")
            match = re.fullmatch(r"([^\s,]+):(\d[\d,]*)(?:(-)(\d[\d,]*)?)?", one.strip())
            if match:
                first, last = (
                    int(n.replace(",", "")) if n else math.inf for n in match.group(2, 4)
                )
                regions.append(cls(match[1], int(first), last if match[3] else first))
            elif re.fullmatch(r"[^\s,:]+", one.strip()):
                regions.append(cls(one.strip()))
            else:
                raise ValueError(f"a region must be CHROM or CHROM:FIRST-LAST, not {one!r:.60}")
            if regions[-1].last < regions[-1].first:
                raise ValueError(f"the region {one!r} ends before it begins")
        return regions

    def holds(self, chrom: str, pos: int) -> bool:
        return chrom == self.chrom and self.first <= pos <= self.last
