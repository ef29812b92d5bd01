"""Genealogies of a sample along a history: the structured coalescent, and neutral mutations."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _seeds
from .._checks import Floats
from .._core import genealogy as _core
from .._model.demography import Demography
from .._model.population import Population
from . import samples
from .batch import Batch, population_record
from .genome import Genome, whole
from .samples import Group

Setting = Population | Demography


def _pair_time(population: Setting) -> float:
    """The mean generations to the ancestor of two neutral chromosomes. For demes it is that of one
    population of their total size."""
    steps = population.history if isinstance(population, Population) else population._total_sizes()
    starts, sizes = np.array(steps).T
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        apart = np.exp(-np.append(0, np.cumsum(np.diff(starts) / (2 * sizes[:-1]))))
        return float(2 * sizes @ (apart - np.append(apart[1:], 0)))


@functools.lru_cache(1)
def _compiled(population: Setting) -> tuple[_core.World, float]:
    """For the coalescent, with the `_pair_time`. Replicates mostly come in runs of one
    population."""
    if isinstance(population, Demography):
        world = _core.World(len(population.demes), *population._layout[1:4])
    else:
        starts = [*(ago for ago, _ in population.history[1:]), np.inf]
        pairs = zip(starts, population.history, strict=True)
        world = _core.World(1, [(0, start, end, N, N) for start, (end, N) in pairs], (), ())
    return world, _pair_time(population)


class Source(NamedTuple):
    """What a replicate is drawn along: a `row` of a `batch`, or for a neutral one no batch."""

    population: Setting
    batch: Batch | None = None
    row: int = 0
    carriers: int | None = None


class Design:
    """The sample and the stretch of genome that genealogies are asked for, checked."""

    def __init__(self, sample: Any, ploidy: int, genome: Genome) -> None:
        self.wanted, self.genome = samples.wanted(sample, ploidy), genome
        self.chromosomes = sum(one.num_samples * (one.ploidy or 0) for one in self.wanted)
        self._groups: dict[Setting, tuple[Group, ...]] = {}

    def groups(self, population: Setting) -> tuple[Group, ...]:
        """The sample in a population. The first call refuses one that could not be simulated."""
        if (found := self._groups.get(population)) is None:
            self.genome.check_size(_compiled(population)[1])
            found = self._groups[population] = samples.placed(self.wanted, population)
        return found

    def checked_carriers(self, carriers: ArrayLike | None, histories: int) -> list[int | None]:
        """For each history the number of carriers, or None to draw it."""
        if carriers is None:
            return [None] * histories
        if len(self.wanted) > 1:
            raise ValueError("carriers is for a sample from one deme at one time")
        counts = _checks.reals("carriers", carriers)
        if counts.shape not in ((), (histories,)):
            raise ValueError(
                f"carriers must be one number or one for each of the {histories} histories, not"
                f" of shape {counts.shape}"
            )
        for count in np.unique(counts):
            whole(f"carriers, of {self.chromosomes} chromosomes,", count, 0, self.chromosomes)
        return list(np.broadcast_to(counts, histories).astype(int).tolist())

    def check_carriers(self, carriers: int, frequency: float) -> None:
        """Refuse a number that the frequency at the time of the sample rules out."""
        if frequency in (0, 1) and carriers != frequency * self.chromosomes:
            raise ValueError(
                f"carriers must be {frequency * self.chromosomes:.0f} of the {self.chromosomes}"
                f" chromosomes where the frequency is {frequency:.0f}, not {carriers}"
            )

    def check(self, source: Source) -> None:
        group = self.groups(source.population)[0]
        if source.batch is not None and source.carriers is not None:
            frequency = source.batch.at(source.row, np.array(group.generation), group.deme)
            self.check_carriers(source.carriers, float(frequency))

    def genealogy(self, source: Source, seed: int, number: int) -> _core.Genealogy:
        """Replicate `number` of `seed`, with its mutations."""
        genome, batch, groups = self.genome, source.batch, self.groups(source.population)
        times: Floats | None = None
        frequencies, fitness, rates = np.empty((0, 1)), list[tuple[float, ...]](), (0.0, 0.0)
        if batch is not None:
            (times, frequencies), rates = batch.for_coalescent(source.row), batch.rates
            fitness = batch.fitness_rows()
        carriers = -1 if source.carriers is None else source.carriers
        found = _core.Genealogy(
            _compiled(source.population)[0],
            times,
            frequencies,
            fitness,
            *rates,
            genome.recombination,
            *genome.conversion,
            genome.left,
            genome.right,
            genome.position,
            [(g.time, g.generation, g.deme, g.chromosomes, carriers) for g in groups],
            _seeds.key(seed),
            number,
        )
        # A trajectory can hold lineages apart for far longer than the population would.
        genome.check_size(found.oldest / 2, "mutation_rate")
        found.mutate(genome.mutation if batch is None else genome.mutation_around_the_site)
        return found

    def tree_sequence(
        self, source: Source, seed: int, number: int, drawn: _core.Genealogy | None = None
    ) -> Any:
        """The same as a tskit.TreeSequence, from the genealogy if that is already `drawn`."""
        from . import tree_sequences  # slow to import, and ms text does without

        population, position = source.population, self.genome.position
        rows = (drawn or self.genealogy(source, seed, number)).rows()
        inside = source.batch is not None and 0 <= position < self.genome.length
        names = (
            population.demes if isinstance(population, Demography) else (samples.ONLY_POPULATION,)
        )
        record = self._provenance(source, seed, number)
        if source.batch is not None and not inside:
            record["sample_alleles"] = rows[0]["carrier"][: self.chromosomes].tolist()
        return tree_sequences.of(
            rows,
            self.genome.length,
            position if inside else None,
            names,
            self.groups(population),
            record,
        )

    def _provenance(self, source: Source, seed: int, number: int) -> dict[str, Any]:
        population, batch, row, carriers = source
        [(count, deme, time, ploidy), *others] = self.wanted
        plain = not others and (deme, time, ploidy) == (None, None, 2)
        groups = (
            samples.Wanted(g.individuals, g.name, g.time, g.ploidy) for g in self.groups(population)
        )
        record = {
            "command": "genealogies",
            "samples": count if plain else [group._asdict() for group in groups],
            **self.genome.arguments,
            "carriers": carriers,
            "seed": seed,
            "replicate": number,
            "population": population_record(population),
            "sweep": None,
            "history": None,
        }
        if batch is not None:
            times, frequencies = batch.history(row)
            record["sweep"] = batch.parameters
            record["history"] = {
                "seed": batch.seed,
                "number": batch.first + row,
                "frequency": frequencies[0].tolist(),
                "age": times[-1],
                "onset": batch.onsets[row],
                "points": len(times),
                **dict(zip("uv", batch.rates, strict=True)),
            }
        return record
