"""What every reader gives: loci in chunks, on the file's own clock."""

import abc
import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple, SupportsInt

import numpy as np

from ..._checks import Floats
from ..errors import NoLocusError
from ..mixtures import log_binomial
from ..observations import Locus, Observations
from .count_tables import Table
from .opening import File

CHUNK = 4000  # loci: enough to share the cost of a model's matrices
_TABLE_CHUNK = 5000


class Place(NamedTuple):
    """Where a site is, and its alleles. Selection is that of `alt`."""

    chrom: str
    pos: int
    ref: str
    alt: str


class Chunk(NamedTuple):
    """Loci, with the name of each row's replicate. Times run forward, in the file's unit.

    `seen` has, for each locus, the chromosomes or reads seen and the copies of the allele among
    them. `share` multiplies N: it is less than 1 for sex chromosomes and mtDNA.
    """

    names: list[str]
    places: list[Place] | None
    replicates: list[str]
    samples: Observations
    seen: Floats
    share: float = 1.0

    def take(self, loci: range) -> "Chunk":
        part, rows = (
            slice(loci.start, loci.stop),
            slice(*self.samples.edges[[loci.start, loci.stop]]),
        )
        places, samples = self.places and self.places[part], self.samples.take(loci)
        seen = self.seen[part].copy()
        return Chunk(self.names[part], places, self.replicates[rows], samples, seen, self.share)


class Tally:
    """What a pass over the data left out or reinterpreted, and why."""

    def __init__(self) -> None:
        self.sites = 0
        self.left_out: collections.Counter[str] = collections.Counter()
        self.remarks: list[str] = []
        self._counts: collections.Counter[str] = collections.Counter()

    def count(self, what: str, amount: SupportsInt) -> None:
        """Add to the number of some calls, reads or sites, which get a note if there are any."""
        if amount:
            self._counts[what] += int(amount)

    def notes(self) -> list[str]:
        notes = [f"{what}: {amount:,}" for what, amount in self._counts.items()]
        if total := self.left_out.total():
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
            notes.append(f"{total:,} of {self.sites:,} sites were left out: {reasons}")
        return notes + self.remarks


def forward(times: Floats | float, unit: str) -> Floats:
    """Times in `unit`, with the sign that makes them run forward; and the way back."""
    return np.asarray(times, np.float64) * (-1 if unit.endswith("_ago") else 1) + 0.0


def check_among(names: Sequence[str] | None, chosen: Sequence[str] | None, source: str) -> None:
    for name in set(names or ()).difference(chosen) if chosen is not None else ():
        raise NoLocusError(f"{source} has no locus {name!r}")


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
    files
        All that were read.
    """

    name: str
    unit: str
    design: Floats
    ends_today: bool
    placed = mixed = False
    total: int | None = None  # of the loci, if that is known before reading them
    notes: Sequence[str] = ()
    files: Sequence[File] = ()

    @abc.abstractmethod
    def chunks(self, tally: Tally) -> Iterator[Chunk]:
        """The loci in order. No chunk is empty."""

    @abc.abstractmethod
    def of_loci(self, names: Sequence[str] | None) -> "Dataset":
        """With only these of its loci; or for None without any choice of loci by name."""


class TableData(Dataset):
    """The `loci` of a table of counts; all of them for None."""

    def __init__(
        self, name: str, table: Table, loci: Sequence[str] | None, pool: int | None
    ) -> None:
        self.name, self._table, self._pool, self.mixed = name, table, pool, bool(pool)
        self._names = list(dict.fromkeys(table.loci if loci is None else loci))
        for locus in self._names:
            if locus not in table.loci:
                raise NoLocusError(f"{name} has no locus {locus!r}")
        self.unit, self.ends_today, self.total = table.unit, table.ends_today, len(self._names)
        times = np.concatenate([rows[:, 0] for rows in table.loci.values()])
        self.design = np.unique(forward(times, self.unit))

    def chunks(self, tally: Tally) -> Iterator[Chunk]:
        loci, done = (self._paths(name) for name in self._names), 0
        for samples in Observations.in_chunks(loci, _TABLE_CHUNK, self.design):
            names, done = self._names[done : done + len(samples)], done + len(samples)
            labels = [label for name in names for label in self._table.paths(name)]
            seen = np.column_stack(samples.totals())
            yield Chunk(names, None, labels, samples.from_pools(self._pool), seen)

    def of_loci(self, names: Sequence[str] | None) -> Dataset:
        check_among(names, self._names, self.name)
        return TableData(self.name, self._table, names, self._pool)

    def _paths(self, name: str) -> list[Locus]:
        return [
            Locus(
                forward(times, self.unit), sizes, counts, float(log_binomial(sizes, counts).sum())
            )
            for times, sizes, counts in self._table.paths(name).values()
        ]
