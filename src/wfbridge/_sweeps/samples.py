"""The sample of a genealogy: how many individuals, from which demes, and when."""

import collections
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .. import _checks
from .._model.demography import Demography
from .._model.population import Population

ONLY_POPULATION = "pop_0"  # msprime's own name for its one population
_MOST_CHROMOSOMES = 2**29  # nodes are numbered in 32 bits
_DOUBLES_A_CHROMOSOME = 75  # the peak memory for each, with the tree sequence's


class Wanted(NamedTuple):
    """Individuals as a user asks for them, with the fields of `msprime.SampleSet`."""

    num_samples: int
    population: str | int | None = None
    time: float | None = None
    ploidy: int | None = None


class Group(NamedTuple):
    """Individuals from one deme at one time. `generation` is the deme's that is nearest to it."""

    individuals: int
    ploidy: int
    deme: int
    name: str
    time: float
    generation: float

    @property
    def chromosomes(self) -> int:
        return self.individuals * self.ploidy


def wanted(samples: Any, ploidy: int) -> tuple[Wanted, ...]:
    """From a number of individuals, a mapping from demes to numbers, or a list of sample sets. Each
    gets its ploidy, and those without individuals are left out."""
    ploidy = _checks.count("ploidy", ploidy, 1, 2**10)
    samples = [samples] if hasattr(samples, "num_samples") else samples
    if isinstance(samples, Mapping):
        sets = [Wanted(count, deme) for deme, count in samples.items()]
    elif isinstance(samples, Iterable) and not _checks.is_scalar(samples):
        try:
            sets = [
                Wanted(**one)
                if isinstance(one, Mapping)
                else Wanted(*(getattr(one, f) for f in Wanted._fields))
                for one in samples
            ]
        except (AttributeError, TypeError):
            raise TypeError(
                "samples must be a number, a dict from demes to numbers or a list of"
                f" msprime.SampleSet, not {samples!r:.60}"
            ) from None
    else:
        sets = [Wanted(_checks.count("samples", samples, 1))]
    checked = tuple(
        Wanted(
            count,
            deme,
            None if time is None else _checks.real("a sample's time", time, 0, 1e300),
            ploidy if own is None else _checks.count("a sample's ploidy", own, 1, 2**10),
        )
        for given, deme, time, own in sets
        if (count := _checks.count("samples", given, 0, _MOST_CHROMOSOMES // 2))
    )
    total = sum(one.num_samples * (one.ploidy or 0) for one in checked)
    _checks.count("the number of sampled chromosomes", total, 2, _MOST_CHROMOSOMES)
    _checks.fits_in_memory(_DOUBLES_A_CHROMOSOME * total, f"{total:,} sampled chromosomes")
    return checked


def placed(sets: Iterable[Wanted], population: Population | Demography) -> tuple[Group, ...]:
    """Each set in its deme and at its time, checked to be possible."""
    if isinstance(population, Population):
        for one in sets:
            if one.population not in (None, 0, ONLY_POPULATION):
                raise ValueError(
                    f"a Population has no demes, but a sample is from {one.population!r:.60}"
                )
        return tuple(
            Group(count, ploidy or 0, 0, ONLY_POPULATION, time or 0.0, time or 0.0)
            for count, _, time, ploidy in sets
        )
    groups = tuple(_in_demes(one, population) for one in sets)
    if not population._can_meet((group.deme, group.time) for group in groups):
        raise ValueError(
            "the sample may have no common ancestor: its lineages can end in demes that neither"
            " share an ancestor nor exchange migrants"
        )
    return groups


def _in_demes(one: Wanted, demography: Demography) -> Group:
    if one.population is not None:
        deme = demography._number(one.population)
    elif len(living := demography._living(one.time or 0.0)) == 1:
        [deme] = living
    else:
        raise ValueError(
            f"say which deme each sample is from; the demography has {demography._listing()}"
        )
    name = demography.demes[deme]
    time = demography._layout.sampling_times[deme] if one.time is None else one.time
    generation = demography._generation(
        deme, time, f"the sample of {name} {time:g} generations ago"
    )
    return Group(one.num_samples, one.ploidy or 0, deme, name, time, generation)


def individual_names(groups: Iterable[Group]) -> list[str]:
    """Each one's deme, and its number among that deme's."""
    names, counts = [], collections.Counter[str]()
    for group in groups:
        names += [f"{group.name}_{counts[group.name] + k}" for k in range(group.individuals)]
        counts[group.name] += group.individuals
    return names
