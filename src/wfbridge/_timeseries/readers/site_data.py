"""From a reader's sites to loci: choosing among them, and gathering their samples in chunks."""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from .. import mixtures
from ..errors import NoLocusError
from ..observations import Observations, Rows
from . import slips
from .chromosomes import AUTOSOME, Inheritance, Karyotype, Region
from .dataset import CHUNK, Chunk, Dataset, Tally, check_among, forward
from .ploidy import Counting, Ploidy
from .sites import EMPTY, Calls, Likelihoods, Site, Sites

_CHUNK_BYTES = 2**24  # of the calls
_ROUNDING = 1e-12  # so that a site exactly on a filter's limit passes it


@dataclass(frozen=True)
class Choice:
    """Which sites to fit, and how to take them. `pool` is the number of individuals in a pool, and
    `kinds` is the inheritance that the user gave for some chromosomes."""

    regions: Sequence[Region] = ()
    loci: Sequence[str] | None = None
    min_maf: float = 0.0
    max_missing: float = 1.0
    pool: int | None = None
    kinds: Mapping[str, Inheritance] = field(default_factory=dict)

    def karyotype(self, sites: Sites) -> Karyotype:
        return Karyotype(self.kinds, sites.chromosomes, sites.codes)


@dataclass
class _Gathered:
    """Sites for one chunk. They are inherited alike, and all have likelihoods or none does."""

    kind: Inheritance = AUTOSOME
    names: list[str] = field(default_factory=list)
    places: list[Any] = field(default_factory=list)
    seen: list[tuple[float, float]] = field(default_factory=list)
    calls: list[Calls] = field(default_factory=list)
    likelihoods: list[NDArray[np.float32]] = field(default_factory=list)
    constants: list[Floats] = field(default_factory=list)
    size: int = 0

    def takes(self, kind: Inheritance, likelihoods: bool) -> bool:
        alike = (kind, likelihoods) == (self.kind, bool(self.likelihoods))
        return alike and len(self.names) < CHUNK and self.size <= _CHUNK_BYTES


class SiteData(Dataset):
    """`sites` with a time, in `unit`, for each column. Columns that are individuals have a
    `ploidy`, and those of an experiment may have `replicates`."""

    def __init__(
        self,
        sites: Sites,
        times: Floats,
        unit: str,
        choice: Choice,
        *,
        replicates: Sequence[str] | None = None,
        ploidy: Ploidy | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._sites, self._choice, self._ploidy = sites, choice, ploidy
        self.notes = [*notes, *(ploidy.notes if ploidy else ())]
        self.name, self.placed, self.unit = sites.name, sites.placed, unit
        self.mixed, self.ends_today = sites.likelihoods or bool(choice.pool), unit.endswith("_ago")
        if not (choice.regions or choice.loci or choice.min_maf or choice.max_missing < 1):
            self.total = sites.total
        self.design = np.unique(forward(times, unit))
        self._labels = list(dict.fromkeys(replicates or [""]))
        self._times, self._cells = _by_replicate(forward(times, unit), replicates, self._labels)

    def chunks(self, tally: Tally) -> Iterator[Chunk]:
        gathered, fault = _Gathered(), None
        try:
            for site, kind, content in self._usable(tally):
                if not gathered.takes(kind, isinstance(content, Likelihoods)):
                    full, gathered = gathered, _Gathered(kind)
                    if full.names:
                        yield self._chunk(full)
                    del full
                if reason := self._add(gathered, site, content):
                    tally.left_out[reason] += 1
                elif kind != AUTOSOME:
                    tally.count(f"sites on {kind.name}, fitted with {kind.share:g} of N", 1)
        except ValueError as error:  # the sites before a faulty record still get their rows
            fault = error
        if gathered.names:
            yield self._chunk(gathered)
        if fault:
            raise fault

    def of_loci(self, names: Sequence[str] | None) -> Dataset:
        check_among(names, self._choice.loci, self.name)
        other = copy.copy(self)
        other._choice, other.total = replace(self._choice, loci=names), None
        return other

    def _usable(self, tally: Tally) -> Iterator[tuple[Site, Inheritance, Calls | Likelihoods]]:
        """The wanted sites that have two alleles and enough data."""
        choice, karyotype = self._choice, self._choice.karyotype(self._sites)
        counting = self._ploidy and Counting(self._ploidy, tally)
        for site, kind in self._wanted(karyotype):
            tally.sites += 1
            if kind.haploid and not choice.regions and choice.loci is None:
                tally.left_out[f"on {kind.name} (`region` asks for them)"] += 1
                continue
            content = site.content(tally)
            content = counting(content, kind) if counting else content
            if isinstance(content, str):
                tally.left_out[content] += 1
                continue
            sizes = content.sizes if isinstance(content, Calls) else content.calls.sizes
            if choice.max_missing < 1:
                samples = counting.carriers(kind) if counting else len(sizes)
                if np.count_nonzero(sizes) < (1 - choice.max_missing - _ROUNDING) * samples:
                    tally.left_out[
                        f"missing in more than {choice.max_missing:g} of the samples"
                    ] += 1
                    continue
            if self._sites.likelihoods and isinstance(content, Calls):  # so that chunks stay long
                content = Likelihoods(
                    np.zeros((len(sizes), 2)), np.zeros(len(sizes), bool), content
                )
            if isinstance(content, Likelihoods):
                certain = np.count_nonzero(sizes[~content.given])
                tally.count("calls without likelihoods, taken as certain", certain)
                tally.count(
                    "sites whose likelihoods are used, though the first sites have none",
                    not self._sites.likelihoods,
                )
            yield site, kind, content
        tally.remarks += karyotype.notes
        if counting:
            counting.finish()

    def _wanted(self, karyotype: Karyotype) -> Iterator[tuple[Site, Inheritance]]:
        """The sites in the chosen regions and with the chosen names."""
        regions, loci = self._choice.regions, set(self._choice.loci or ())
        unseen, empty, inside = set(loci), dict.fromkeys(regions), 0
        for site in self._sites.read(regions):
            kind = karyotype[site.place.chrom] if site.place else AUTOSOME
            if regions and site.place:
                if not (holders := [r for r in regions if r.holds(*site.place[:2])]):
                    continue
                for region in holders:
                    empty.pop(region, None)
            inside += 1
            if self._choice.loci is not None:
                if not (names := loci & {site.name, *site.name.split(";")}):
                    continue
                unseen -= names
            yield site, kind
        if unseen:
            raise NoLocusError(
                f"{self.name} has no locus {min(unseen)!r}{' there' * bool(regions)}"
            )
        if not regions:
            if not inside:
                raise ValueError(f"{self.name} has no sites")
            karyotype.check_given()
        known = ", ".join(
            itertools.islice(karyotype.met | dict.fromkeys(self._sites.chromosomes), 5)
        )
        for region in empty:
            slips.warn(
                f"`region` {region.text}: no site lies in that region"
                + f"; the file has {known}" * bool(known)
            )

    def _add(self, gathered: _Gathered, site: Site, content: Calls | Likelihoods) -> str | None:
        """Gather a site's samples, or say why not."""
        if isinstance(content, Calls):
            calls, seen = content, _totals(content)
            size, count = seen
        else:
            logs = mixtures.with_calls(content.logs, *content.calls, ~content.given)
            peaks = np.maximum.reduce(list(logs.T))
            likelihoods = np.exp(logs - peaks[:, None]).astype(np.float32)
            calls, seen = Calls(*mixtures.like_counts(likelihoods)), _totals(content.calls)
            size, count = _totals(calls)
        if not size and self.placed:
            return EMPTY
        if min(count, size - count) < self._choice.min_maf * size * (1 - _ROUNDING):
            return f"with a minor frequency below {self._choice.min_maf:g}"
        gathered.names.append(site.name)
        gathered.places.append(site.place)
        gathered.seen.append(seen)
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
        samples = Observations.on(self._times, sizes, counts, len(self._labels), mixture, constants)
        places, labels = gathered.places if self.placed else None, self._labels * len(samples)
        pool = self._choice.pool and self._choice.pool * max(gathered.kind.copies)
        seen = np.array(gathered.seen)
        return Chunk(
            gathered.names, places, labels, samples.from_pools(pool), seen, gathered.kind.share
        )

    def _in_rows(self, array: NDArray[Any], missing: int) -> NDArray[Any]:
        """From a row for each site to one for each of its replicates."""
        if self._cells is None:
            return array
        width, rest = len(self._times), array.shape[2:]
        rows = np.full((len(array), len(self._labels) * width, *rest), missing, array.dtype)
        rows[:, self._cells] = array
        return rows.reshape(-1, width, *rest)


def _totals(calls: Calls) -> tuple[float, float]:
    return float(calls.sizes.sum()), float(calls.counts.sum())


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
