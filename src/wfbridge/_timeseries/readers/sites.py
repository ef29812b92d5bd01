"""Files with a site a row and a sample a column: choosing sites, and gathering them in chunks."""

import abc
import copy
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from .. import mixtures
from ..samples import Amounts, Rows, Samples
from . import slips
from .dataset import CHUNK, Chunk, Dataset, Place, Region, Tally, forward

SEVERAL, SINGLE, EMPTY = "with several alleles", "with one allele", "with no data"
_CHUNK_BYTES = 2**24  # of the calls
# Pseudo-haploid calls are looked for in so many variable sites, among at most so many.
_PROBED, _MOST_PROBED = 1000, 20_000
# Expected heterozygotes past which having none shows it: for all samples together, and for one,
# which must allow for runs of homozygosity.
_SURE_OF_ALL, _SURE_OF_ONE = 7.0, 30.0
_USUAL_SHARE = 0.2  # of individuals with enough calls, from which those with few are taken as alike


class Calls(NamedTuple):
    """The chromosomes seen in each column, and the copies of the allele among them."""

    sizes: Amounts
    counts: Amounts


# Or the log likelihood of each count in each column. Or why the site cannot be used.
Content = Calls | Floats | str


class Site(NamedTuple):
    name: str
    place: Place | None
    content: Callable[[], Content]  # decoded only if it is wanted


class Sites(abc.ABC):
    """A reader of one format, for some of the file's columns."""

    name: str
    placed = True
    likelihoods = False  # whether its sites give these, and not calls
    total: int | None = None

    @abc.abstractmethod
    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        """All sites, in order. Those outside `regions` may be skipped, if there are any."""


@dataclass(frozen=True)
class Choice:
    """Which sites to fit, and how to take their samples. `pool` is in chromosomes."""

    regions: Sequence[Region] = ()
    loci: Sequence[str] | None = None
    min_maf: float = 0.0
    pseudo_haploid: bool | None = False  # None asks the data
    pool: int | None = None


@dataclass
class _Gathered:
    names: list[str] = field(default_factory=list)
    places: list[Any] = field(default_factory=list)
    calls: list[Calls] = field(default_factory=list)
    likelihoods: list[NDArray[np.float32]] = field(default_factory=list)
    constants: list[Floats] = field(default_factory=list)
    size: int = 0


class SiteData(Dataset):
    """`sites` with a time, in `unit`, and a replicate for each column."""

    def __init__(
        self,
        sites: Sites,
        times: Floats,
        unit: str,
        choice: Choice,
        replicates: Sequence[str] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._sites, self._choice, self.notes = sites, choice, list(notes)
        self.name, self.placed, self.unit = sites.name, sites.placed, unit
        self.mixed, self.ends_today = sites.likelihoods or bool(choice.pool), unit.endswith("_ago")
        if sites.likelihoods and (choice.pool or choice.pseudo_haploid):
            raise ValueError("--pool-size and --pseudo-haploid are for counts, not for likelihoods")
        if not (choice.regions or choice.loci or choice.min_maf):
            self.total = sites.total
        self.design = np.unique(forward(times, unit))
        self._labels = list(dict.fromkeys(replicates or [""]))
        self._times, self._cells = _by_replicate(forward(times, unit), replicates, self._labels)
        self._haploid = np.full(len(times), bool(choice.pseudo_haploid))
        if choice.pseudo_haploid is None and not sites.likelihoods:
            self._haploid = _pseudo_haploid(sites, len(times))
            if found := int(self._haploid.sum()):
                self.notes.append(
                    f"{found:,} of {len(times):,} individuals have no heterozygous call, so they"
                    " are"
                    " taken as pseudo-haploid and count once; --pseudo-haploid no overrules this"
                )
        self._most = np.where(self._haploid, 1, 255).astype(np.uint8)  # chromosomes to a call

    def chunks(self, tally: Tally) -> Iterator[Chunk]:
        gathered, doubts = _Gathered(), np.zeros(len(self._haploid), np.int64)
        for site in self._wanted(tally):
            content = site.content()
            if isinstance(content, Calls) and self._haploid.any():
                content = self._once(content, doubts)
            if reason := self._add(gathered, content):
                tally.left_out[reason] += 1
                continue
            gathered.names.append(site.name)
            gathered.places.append(site.place)
            if len(gathered.names) == CHUNK or gathered.size > _CHUNK_BYTES:
                yield self._chunk(gathered)
                gathered = _Gathered()
        if gathered.names:
            yield self._chunk(gathered)
        if doubts.any():
            fate = "were left out" if self._choice.pseudo_haploid else "count twice"
            slips.warn(
                f"{np.count_nonzero(doubts):,} individuals taken as pseudo-haploid have"
                f" {doubts.sum():,} heterozygous calls, which {fate}; see --pseudo-haploid"
            )

    def of_all_loci(self) -> Dataset:
        whole = copy.copy(self)
        whole._choice = replace(self._choice, loci=None)
        return whole

    def _wanted(self, tally: Tally) -> Iterator[Site]:
        regions, loci = self._choice.regions, set(self._choice.loci or ())
        unseen, chromosomes, inside = set(loci), dict[str, None](), 0
        for site in self._sites.read(regions):
            if regions and site.place:
                chromosomes[site.place.chrom] = None
                if not any(region.holds(*site.place[:2]) for region in regions):
                    continue
            inside += 1
            if self._choice.loci is None or site.name in loci:
                tally.sites += 1
                unseen.discard(site.name)
                yield site
        if unseen:
            raise ValueError(f"{self.name} has no locus {min(unseen)!r}{' there' * bool(regions)}")
        if regions and not inside:
            known = ", ".join(itertools.islice(chromosomes, 5))
            slips.warn(f"no site lies in that region{f'; the file has {known}' * bool(known)}")
        elif not inside:
            raise ValueError(f"{self.name} has no sites")

    def _once(self, calls: Calls, doubts: NDArray[np.int64]) -> Calls:
        """With the homozygous calls of pseudo-haploid individuals as one chromosome."""
        sizes, counts = calls
        mixed = self._haploid & (counts > 0) & (counts < sizes)
        sizes, counts = np.minimum(sizes, self._most), np.minimum(counts, self._most)
        if mixed.any():
            doubts += mixed
            for array, called in (sizes, calls.sizes), (counts, calls.counts):
                array[mixed] = 0 if self._choice.pseudo_haploid else called[mixed]
        return Calls(sizes, counts)

    def _add(self, gathered: _Gathered, content: Content) -> str | None:
        """Gather a site's samples, or say why not."""
        if isinstance(content, str):
            return content
        if isinstance(content, Calls):
            calls = content
        else:
            peaks = np.maximum.reduce(list(content.T))
            likelihoods = np.exp(content - peaks[:, None]).astype(np.float32)
            calls = Calls(*mixtures.like_counts(likelihoods))
        size, count = (float(array.sum()) for array in calls)
        if not size and self.placed:
            return EMPTY
        if min(count, size - count) < self._choice.min_maf * size * (1 - 1e-12):
            return f"with a minor frequency below {self._choice.min_maf:g}"
        gathered.calls.append(calls)
        gathered.size += 2 * calls.sizes.nbytes
        if not isinstance(content, Calls):
            gathered.likelihoods.append(likelihoods)
            gathered.constants.append(peaks)
            gathered.size += likelihoods.nbytes + peaks.nbytes
        return None

    def _chunk(self, gathered: _Gathered) -> Chunk:
        sizes, counts = (self._in_rows(np.array(a), 0) for a in zip(*gathered.calls, strict=True))
        mixture = constants = None
        if gathered.likelihoods:
            ploidy = max(array.shape[-1] for array in gathered.likelihoods) - 1
            likelihoods = [mixtures.raised(array, ploidy) for array in gathered.likelihoods]
            mixture = mixtures.Genotypes(self._in_rows(np.array(likelihoods, np.float32), 1))
            constants = self._in_rows(np.array(gathered.constants), 0).sum(axis=1)
        samples = Samples.on(self._times, sizes, counts, len(self._labels), mixture, constants)
        places, labels = gathered.places if self.placed else None, self._labels * len(samples)
        return Chunk(gathered.names, places, labels, samples.from_pools(self._choice.pool))

    def _in_rows(self, array: NDArray[Any], missing: int) -> NDArray[Any]:
        """From a row for each site to one for each of its replicates."""
        if self._cells is None:
            return array
        width, rest = len(self._times), array.shape[2:]
        rows = np.full((len(array), len(self._labels) * width, *rest), missing, array.dtype)
        rows[:, self._cells] = array
        return rows.reshape(-1, width, *rest)


def _by_replicate(
    times: Floats, replicates: Sequence[str] | None, labels: list[str]
) -> tuple[Floats, Rows | None]:
    """Times that serve every replicate, and each column's cell among replicates by those."""
    if replicates is None or len(labels) == 1:
        return times, None
    repeats: dict[tuple[str, float], int] = {}
    columns: dict[tuple[float, int], int] = {}
    places = []
    for key in zip(replicates, times.tolist(), strict=True):
        repeats[key] = repeats.get(key, 0) + 1
        places.append(columns.setdefault((key[1], repeats[key]), len(columns)))
    rows = np.array([labels.index(replicate) for replicate in replicates])
    return np.array([time for time, _ in columns]), rows * len(columns) + places


def _pseudo_haploid(sites: Sites, columns: int) -> NDArray[np.bool_]:
    """The individuals whose calls of two or more chromosomes are one read, written twice.

    The file's first sites decide, so that every region of it is read alike.
    """
    (found, expected), variable = np.zeros((2, columns)), 0
    doubled = np.zeros(columns, bool)
    for site in itertools.islice(sites.read(()), _MOST_PROBED):
        if isinstance(content := site.content(), Calls):
            sizes, counts = content
            doubled |= sizes > 1
            if 0 < (x := float(counts.sum()) / max(float(sizes.sum()), 1)) < 1:
                found += (counts > 0) & (counts < sizes)
                expected += 2 * x * (1 - x) * (sizes > 1)
                if (variable := variable + 1) == _PROBED:
                    break
    suspect = doubled & (found == 0)
    if not found.any():
        if 0 < (total := expected.sum()) < _SURE_OF_ALL:
            slips.warn(
                f"no call is heterozygous, though {math.ceil(total)} or so should be; if they are"
                " pseudo-haploid, give --pseudo-haploid yes"
            )
        return np.asarray(suspect & (total >= _SURE_OF_ALL))
    sure = expected > _SURE_OF_ONE
    usual = (suspect & sure).sum() > _USUAL_SHARE * sure.sum()
    # Where no individual has enough calls, a large excess of them without a heterozygote tells.
    by_chance = np.exp(-expected[doubled] / 2).sum()
    usual |= suspect.sum() > by_chance + max(_USUAL_SHARE * 2 * doubled.sum(), _SURE_OF_ALL)
    return np.asarray(suspect & (sure | usual))
