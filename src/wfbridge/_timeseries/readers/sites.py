"""What a reader of a file with a row for each site gives: the sites, and each one's samples.

Every such reader keeps three rules. A guess is checked against the rest of the file. Conflicting
evidence is a refusal that names it. Whatever is dropped or reinterpreted is counted in the `Tally`.
"""

import abc
import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ..observations import Amounts, Rows
from .chromosomes import Region
from .dataset import Place, Tally

Mask = NDArray[np.bool_]

SEVERAL, SINGLE, EMPTY = "with several alleles", "with one allele", "with no data"
_STRAY = 0.1  # of a pool's reads: so many of other alleles are errors, and more are a third allele


class Calls(NamedTuple):
    """The chromosomes or reads seen in each column, and the copies of the allele among them."""

    sizes: Amounts
    counts: Amounts

    def mixed(self) -> Mask:
        """The columns that hold both alleles: among individuals, the heterozygotes."""
        return np.asarray((self.counts > 0) & (self.counts < self.sizes))


class Likelihoods(NamedTuple):
    """Genotype likelihoods for the columns that are `given` them, and calls for all.

    `logs` has a row for each column, with the log likelihood of each count of the allele. The calls
    stand in for the likelihoods that are missing, and give the site's `n` and `frequency`.
    """

    logs: Floats
    given: Mask
    calls: Calls

    @classmethod
    def of(cls, logs: Floats) -> "Likelihoods":
        """With the likeliest genotypes as the calls. A column of equal likelihoods is missing."""
        telling = logs.max(axis=1) > logs.min(axis=1)
        calls = Calls(telling * (logs.shape[1] - 1), telling * logs.argmax(axis=1))
        return cls(logs, np.ones(len(logs), bool), calls)


Content = Calls | Likelihoods | str  # the last says why the site cannot be used


class Site(NamedTuple):
    """`content` decodes the samples, if they are wanted, and counts what it drops or changes."""

    name: str
    place: Place | None
    content: Callable[[Tally], Content]


class Sites(abc.ABC):
    """A reader of one format.

    Attributes
    ----------
    placed
        Whether its sites have a chromosome and a position.
    likelihoods
        Whether its first sites have genotype likelihoods.
    total
        The number of sites, if that is known before they are read.
    chromosomes
        Those that are known before the sites are read.
    codes
        The numbers that the format uses for sex chromosomes and mtDNA.
    """

    name: str
    placed = True
    likelihoods = False
    total: int | None = None
    chromosomes: Sequence[str] = ()
    codes: Mapping[str, str] = {}

    @abc.abstractmethod
    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        """All sites, in the file's order. Those outside `regions` may be skipped, if any is
        given."""


class Genotyped(Sites):
    """A reader whose columns are individuals. It decodes only those in `columns`.

    `sexes` are those that the file gives, `ignored` are the individuals that it marks as not to be
    used, and `notes` say how it is read.
    """

    individuals: list[str]
    columns: Rows
    sexes: Sequence[int] = ()
    ignored: frozenset[str] = frozenset()
    notes: Sequence[str] = ()


def probing() -> contextlib.suppress:
    """For a look at a file's first sites, which ends at a fault and leaves it to the real pass."""
    return contextlib.suppress(ValueError)


def pooled_site(
    name: str, chrom: str, pos: int, reads: Floats, alleles: Sequence[str], reference: str
) -> Site:
    """A site of pooled `reads`, which have a row for each pool and a column for each of `alleles`.

    Its two alleles are those with most reads. Selection is that of the one that is not the
    reference; if neither is, of the rarer.
    """
    totals = reads.sum(axis=0).tolist()
    ranked = sorted(range(len(alleles)), key=lambda k: (-totals[k], alleles[k] != reference))
    stray = sum(totals[k] for k in ranked[2:])
    if len(ranked) < 2 or not totals[ranked[1]] or stray > _STRAY * sum(totals):
        reason = SEVERAL if stray else SINGLE if any(totals) else EMPTY
        return Site(name, Place(chrom, pos, reference, ""), lambda _: reason)
    ref, alt = ranked[1::-1] if alleles[ranked[1]] == reference else ranked[:2]

    def content(tally: Tally) -> Calls:
        tally.count("reads of a third allele, left out as errors", stray)
        return Calls(reads[:, ref] + reads[:, alt], reads[:, alt])

    return Site(name, Place(chrom, pos, alleles[ref], alleles[alt]), content)
