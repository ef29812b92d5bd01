"""How many chromosomes a call stands for: pseudo-haploid individuals, and the sex chromosomes.

Converters write one read, or a male's one X, as a homozygote. Counted twice, it would double the
evidence.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from .. import mixtures
from . import slips
from .chromosomes import AUTOSOME, UNKNOWN_SEX, Inheritance, Karyotype
from .dataset import Tally
from .sites import Calls, Content, Likelihoods, Mask, Sites, probing

# Heterozygotes are sought in at least and at most so many variable sites, among so many records.
_LEAST_PROBED, _MOST_PROBED, _MOST_RECORDS = 1000, 20_000, 100_000
# The heterozygotes expected of a diploid past which having none shows pseudo-haploidy: in all
# individuals together, and in one. The search ends when the third is passed for everyone, which
# takes more of the genome than a run of homozygosity usually covers.
_SURE_OF_ALL, _SURE_OF_ONE, _ENOUGH = 7.0, 30.0, 500.0
_STRAY = 0.01  # of the expected heterozygotes, or of the calls: so few are errors
_INBRED = 0.5  # a diploid may have only this share of the expected heterozygotes
_ANY = 255  # chromosomes: no limit to a call
_REFUTING = 100  # heterozygous calls, from which a guess of pseudo-haploidy may be refused
_LEAST_HETEROZYGOUS = 3  # males, from which a site on X may be taken for a pseudo-autosomal one


class Heterozygotes(NamedTuple):
    """For each individual: those found, those expected, and whether any call is written twice."""

    found: Floats
    expected: Floats
    doubled: Mask

    @classmethod
    def none(cls, individuals: int) -> "Heterozygotes":
        return cls(np.zeros(individuals), np.zeros(individuals), np.zeros(individuals, bool))

    def add(self, calls: Calls, counted: Mask) -> bool:
        """Add a site's calls of the `counted` individuals, and say whether the site is variable."""
        doubled = (calls.sizes > 1) & counted
        self.doubled[:] |= doubled
        x = float(calls.counts.sum()) / max(float(calls.sizes.sum()), 1)
        if 0 < x < 1:
            self.found[:] += calls.mixed() & counted
            self.expected[:] += 2 * x * (1 - x) * doubled
        return 0 < x < 1

    def suspects(self) -> Mask:
        return np.asarray(self.doubled & (self.found <= _STRAY * self.expected))


def _heterozygotes(
    sites: Sites, karyotype: Karyotype, sexes: NDArray[np.intp]
) -> tuple[Heterozygotes, Mask]:
    """Those of the file's first sites, so that every region of it is read alike.

    Also returns the individuals that have a diploid call without likelihoods, since only those can
    be counted wrongly.

    Sex chromosomes serve only if no autosome is found, and only for those who may have two.
    """
    autosomal, others = (Heterozygotes.none(len(sexes)) for _ in range(2))
    variable, everyone = {True: 0, False: 0}, np.ones(len(sexes), bool)
    bare = ~everyone
    with probing():
        for site in itertools.islice(sites.read(()), _MOST_RECORDS):
            kind = karyotype[site.place.chrom] if site.place else AUTOSOME
            plain = kind == AUTOSOME
            if kind.haploid or variable[plain] >= _MOST_PROBED:
                continue
            if isinstance(content := site.content(Tally()), str):
                continue
            if isinstance(content, Likelihoods):
                bare |= ~content.given & (content.calls.sizes > 1)
                content = content.calls
            else:
                bare |= content.sizes > 1
            counted = everyone if plain else np.take(kind.copies, sexes) == 2
            if (autosomal if plain else others).add(content, counted):
                variable[plain] += 1
                if plain and variable[plain] % _LEAST_PROBED == 0:
                    settled = (autosomal.expected[autosomal.suspects() & bare] > _ENOUGH).all()
                    if settled or variable[plain] == _MOST_PROBED:
                        break
    return autosomal if variable[True] or not variable[False] else others, bare


def _pseudo_haploid(seen: Heterozygotes) -> Mask:
    """The individuals whose lack of heterozygotes is better explained by pseudo-haploidy.

    One with few calls may lack them by chance. So individuals with about as many calls are judged
    together, as a mixture of the two kinds, and those with too few to tell follow the class above.
    """
    suspects, expected = seen.suspects(), seen.expected
    if not seen.found.any():
        if 0 < (total := expected.sum()) < _SURE_OF_ALL:
            slips.warn(
                f"no call is heterozygous, though {math.ceil(total)} or so should be; if they are"
                " pseudo-haploid, give `pseudo_haploid=True`"
            )
        return np.asarray(suspects & (total >= _SURE_OF_ALL))
    by_chance = np.exp(-_INBRED * np.minimum(expected, _SURE_OF_ONE))
    classes = np.ceil(np.log(expected.clip(1e-3, 4 * _SURE_OF_ONE) / _SURE_OF_ONE) / np.log(4))
    shares, share, chosen = np.linspace(0, 1, 101)[:, None], 0.0, suspects & (classes > 0)
    for level in np.unique(classes[seen.doubled])[::-1]:
        members = seen.doubled & (classes == level)
        chances = np.where(suspects, by_chance, 1 - by_chance)[members]
        logs = np.log(shares * suspects[members] + (1 - shares) * chances + 1e-300).sum(axis=1)
        # The share of pseudo-haploids changes only on good evidence.
        if logs.max() - logs[round(100 * share)] > _SURE_OF_ALL:
            share = float(shares[logs.argmax(), 0])
        chosen |= members & suspects & (share > (1 - share) * by_chance)
    return np.asarray(chosen)


class Ploidy:
    """What is known of each individual: its sex, and whether its homozygous calls count once.

    `stated` has 1 for a pseudo-haploid individual, 2 for a diploid and 0 where the user has not
    said. Those follow `pseudo_haploid`, or the data if that is None.
    """

    def __init__(
        self,
        sites: Sites,
        karyotype: Karyotype,
        names: Sequence[str],
        sexes: NDArray[np.intp],
        stated: NDArray[np.intp],
        pseudo_haploid: bool | None,
    ) -> None:
        self.names, self.sexes, self.notes = names, sexes, list[str]()
        self.once = (stated == 1) | ((stated == 0) & bool(pseudo_haploid))
        self.guessed = np.zeros(len(names), bool)
        if pseudo_haploid is None and (stated != 1).any():
            seen, bare = _heterozygotes(sites, karyotype, sexes)
            if (bare & (stated == 0)).any():
                self.guessed = _pseudo_haploid(seen) & bare & (stated == 0)
            doubtful = bare & (stated == 2) & seen.suspects() & (seen.expected > _SURE_OF_ONE)
            if doubtful.any():
                slips.warn(
                    f"{doubtful.sum():,} individuals that `ploidy_column` calls diploid have no"
                    f" heterozygous call, such as {names[int(doubtful.argmax())]!r}"
                )
        if self.once.any():
            self.notes.append(
                f"{self.once.sum():,} of {len(names):,} individuals are given as pseudo-haploid, so"
                f" their calls count once{', where they have no likelihoods' * sites.likelihoods}"
            )
        if self.guessed.any():
            self.notes.append(
                f"{self.guessed.sum():,} of {len(names):,} individuals have no heterozygous call,"
                " so they are taken as pseudo-haploid and count once; `pseudo_haploid=False`"
                " overrules"
                " this"
            )
        self.once |= self.guessed


class Counting:
    """One pass over a file, which gives each call its true number of chromosomes."""

    def __init__(self, ploidy: Ploidy, tally: Tally) -> None:
        self._ploidy, self._tally, self._any_once = ploidy, tally, bool(ploidy.once.any())
        self._most = np.where(ploidy.once, 1, _ANY).astype(np.uint8)  # chromosomes to a call
        self._doubts = np.zeros(len(ploidy.names), np.int64)  # heterozygous pseudo-haploid calls
        self._single = 0  # calls of those who were guessed to be pseudo-haploid
        # Of those who have one copy of a sex chromosome, and of those whose sex matters but is
        # unknown.
        self._hemizygous = Heterozygotes.none(len(ploidy.names))
        self._unsexed = np.zeros(len(ploidy.names), bool)

    def __call__(self, content: Content, kind: Inheritance) -> Content:
        if self._any_once:
            if isinstance(content, Calls):
                content = self._once(content, self._most)
            elif isinstance(content, Likelihoods):
                most = np.where(content.given, np.uint8(_ANY), self._most)
                content = content._replace(calls=self._once(content.calls, most))
        if kind == AUTOSOME or isinstance(content, str):
            return content
        return self._by_sex(content, kind)

    def carriers(self, kind: Inheritance) -> int:
        """How many of the individuals have a chromosome of this kind."""
        return int(np.count_nonzero(np.take(kind.copies, self._ploidy.sexes)))

    def _once(self, calls: Calls, most: NDArray[np.uint8]) -> Calls:
        """Count a homozygous call as one chromosome where `most` is 1."""
        sizes, counts = np.minimum(calls.sizes, most), np.minimum(calls.counts, most)
        halved, guessed = sizes < calls.sizes, self._ploidy.guessed
        mixed = calls.mixed() & halved
        self._single += int(np.count_nonzero(halved & guessed))
        if mixed.any():
            self._doubts += mixed
            for array, called in (sizes, calls.sizes), (counts, calls.counts):
                array[mixed] = (called * guessed)[mixed]
            if (doubts := self._doubts * guessed).sum() > max(_REFUTING, _STRAY * self._single):
                raise ValueError(
                    f"{np.count_nonzero(doubts):,} individuals, such as"
                    f" {self._ploidy.names[int(doubts.argmax())]!r}, have no heterozygous call at"
                    f" the file's first sites but {doubts.sum():,} later; say whether they are"
                    " pseudo-haploid, with `pseudo_haploid` or `ploidy_column`"
                )
        return Calls(sizes, counts)

    def _by_sex(self, content: Calls | Likelihoods, kind: Inheritance) -> Content:
        calls = content if isinstance(content, Calls) else content.calls
        copies = np.take(kind.copies, self._ploidy.sexes)
        single, none = (copies == 1) & (calls.sizes > 1), (copies == 0) & (calls.sizes > 0)
        mixed = calls.mixed() & single
        if not kind.haploid:
            self._unsexed |= (self._ploidy.sexes == UNKNOWN_SEX) & (calls.sizes > 1)
            self._hemizygous.add(calls, single)
            x = calls.counts.sum() / max(calls.sizes.sum(), 1)
            if mixed.sum() >= max(_LEAST_HETEROZYGOUS, _INBRED * 2 * x * (1 - x) * single.sum()):
                return f"on {kind.name} but heterozygous in both sexes, as if pseudo-autosomal"
        sizes, counts = (
            np.where(single, 1, calls.sizes),
            np.where(single, calls.counts > 0, calls.counts),
        )
        if isinstance(content, Likelihoods):
            # One chromosome has the likelihoods of the two homozygotes.
            logs, ends = content.logs.copy(), content.logs[:, [0, -1]]
            usable = single & content.given & (ends.max(axis=1) > -np.inf)
            logs[usable] = mixtures.raised_logs(ends[usable], logs.shape[1] - 1)
            counts[mixed & usable] = ends[mixed & usable].argmax(axis=1)
            mixed &= ~usable
            logs[mixed | none] = 0
        sizes[mixed | none] = counts[mixed | none] = 0
        where = f"on {kind.name} of individuals who have"
        self._tally.count(f"diploid calls {where} one, counted once", (single & ~mixed).sum())
        self._tally.count(f"heterozygous calls {where} one, left out", mixed.sum())
        self._tally.count(f"calls {where} none, left out", none.sum())
        if isinstance(content, Likelihoods):
            return Likelihoods(logs, content.given, Calls(sizes, counts))
        return Calls(sizes, counts)

    def finish(self) -> None:
        """Warn of the calls that contradict what was taken for granted."""
        names, guessed = self._ploidy.names, self._ploidy.guessed
        for which, fate in (guessed, "count twice"), (~guessed, "were left out"):
            if (doubts := self._doubts * which).any():
                slips.warn(
                    f"{np.count_nonzero(doubts):,} individuals taken as pseudo-haploid have"
                    f" {doubts.sum():,} heterozygous calls, which {fate}; see `pseudo_haploid`"
                )
        if self._unsexed.any():
            slips.warn(
                f"the sex of {self._unsexed.sum():,} individuals is unknown, such as"
                f" {names[int(self._unsexed.argmax())]!r}, so their calls on the sex chromosome"
                " count twice; males written as homozygotes on X make p-values too small, so give"
                " `sex_column`"
            )
        found, expected, _ = self._hemizygous
        if (wrong := (found > _INBRED * expected) & (found > _SURE_OF_ALL)).any():
            slips.warn(
                f"{wrong.sum():,} individuals, such as {names[int(wrong.argmax())]!r}, are often"
                " heterozygous on a sex chromosome of which they should have one; check their sex,"
                " and see `chromosomes`"
            )
