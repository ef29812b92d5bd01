"""Histories: allele frequencies from today back to the allele's origin."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _files, _seeds
from .._checks import Floats
from .._model.population import Population
from .._results.drawn import frozen
from . import batch, commands, history_files, simulators
from .batch import Batch

if TYPE_CHECKING:
    import msprime
    import tskit

FORMATS = ("tsv", *simulators.FORMATS)
# Parameters with all of these are a Sweep's. In any others, "u" may be a user's note.
_OF_A_SWEEP = frozenset(("end", "fixed_ago", "onset", "u", "v"))


def checked_format(format: object, allowed: tuple[str, ...] = FORMATS) -> str:
    if not isinstance(format, str) or format not in allowed:
        raise ValueError(f"format must be one of {', '.join(allowed)}, not {format!r:.60}")
    return format


def checked_population(population: object) -> Population:
    if not isinstance(population, Population):
        raise TypeError(
            f"population must be a Population, such as Population(10_000), not {population!r:.60}"
        )
    return population


def _checked_rates(u: float | None, v: float | None, parameters: object) -> history_files.Rates:
    if isinstance(parameters, Mapping) and parameters.keys() >= _OF_A_SWEEP:
        u, v = parameters["u"] if u is None else u, parameters["v"] if v is None else v
    u, v = (0.0 if rate is None else rate for rate in (u, v))
    return _checks.real("u", u, 0, 1), _checks.real("v", v, 0, 1)


class Histories:
    """Whole histories of an allele, each from today back to its origin, as `Sweep` draws them.

    Parameters
    ----------
    generations_ago : array of shape (n, m) or (m,)
        A row of times for each history, from 0 to the allele's age.
    frequencies : array of shape (n, m)
        The frequency at those times: 0 at the origin, and only there. Both arrays are copied, and
        both may be lists of rows of different lengths.
    population : Population
        Gives simulators their unit of time and their sizes.
    onsets : array of shape (n,), optional
        Which of each history's times selection began at. By default, the origin.
    seed, first : int, optional
        Row ``i`` is history number ``first + i`` of `seed`.
    parameters : mapping, optional
        What was asked for. It is saved, so it may hold only numbers, text, lists and mappings.
    u, v : float, optional
        The rates of recurrent mutation to and from the allele, per generation. With `u` the
        frequency may return to 0, and with `v` it may leave 1. By default there is none, unless
        `parameters` are those of a `Sweep` that has it.

    Examples
    --------
    >>> Histories([0, 50, 200], [[0.6, 0.3, 0]], Population(1000)).ages
    array([200.])
    """

    __slots__ = ("_batches", "_padded")
    _batches: tuple[Batch, ...]
    _padded: dict[str, Floats]

    def __init__(
        self,
        generations_ago: ArrayLike,
        frequencies: ArrayLike,
        population: Population,
        *,
        onsets: ArrayLike | None = None,
        seed: int | None = None,
        first: int = 0,
        parameters: Mapping[str, Any] | None = None,
        u: float | None = None,
        v: float | None = None,
    ) -> None:
        rates, first = _checked_rates(u, v, parameters), _checks.count("first", first)
        self.__setstate__(
            Batch(arrays, checked_population(population), rates, seed, first + row, parameters)
            for row, arrays in batch.checked_runs(generations_ago, frequencies, onsets, rates)
        )

    @classmethod
    def _of(cls, batches: Iterable[Batch]) -> Self:
        histories = cls.__new__(cls)
        histories.__setstate__(batches)
        return histories

    def __getstate__(self) -> tuple[Batch, ...]:
        return self._batches

    def __setstate__(self, batches: Iterable[Batch]) -> None:
        self._batches, self._padded = batch.joined(batches), {}

    @classmethod
    def join(cls, parts: Iterable["Histories"]) -> Self:
        """All the histories of `parts`, in order, as ``a + b`` gives those of two.

        They may differ in their parameters, populations and numbers of points. Each keeps its own,
        in files and in genealogies. The chunks of one draw join into exactly that draw.
        """
        given = list(parts) if isinstance(parts, Iterable) else None
        if given is None or not all(isinstance(part, Histories) for part in given):
            raise TypeError(f"join takes a list of Histories, not {given or parts!r:.60}")
        if not given:
            raise ValueError("join needs at least one Histories")
        return cls._of(each for part in given for each in part._batches)

    def __add__(self, other: "Histories") -> Self:
        return self.join([self, other]) if isinstance(other, Histories) else NotImplemented

    def __radd__(self, other: int) -> Self:
        return self if type(other) is int and other == 0 else NotImplemented  # where `sum` starts

    def _table(self, name: str) -> Floats:
        if name not in self._padded:
            self._padded[name] = batch.padded([getattr(each, name) for each in self._batches])
        return self._padded[name]

    @property
    def generations_ago(self) -> Floats:
        """Read-only, of shape (n, m). Each row runs from 0 to that history's age.

        A history of fewer points than the longest repeats its last, here and in `frequencies`.
        """
        return self._table("times")

    @property
    def frequencies(self) -> Floats:
        """Read-only, of shape (n, m), with a row for each history."""
        return self._table("frequencies")

    @property
    def ages(self) -> Floats:
        """The generations since each allele arose, of shape (n,)."""
        return self._each([each.times[:, -1] for each in self._batches])

    @property
    def onsets(self) -> Floats:
        """The generations since selection began, of shape (n,). For new mutations, `ages`."""
        return self._each([each.onsets for each in self._batches])

    @staticmethod
    def _each(columns: Sequence[Floats]) -> Floats:
        return columns[0] if len(columns) == 1 else frozen(np.concatenate(columns))

    def _today(self) -> Floats:
        return self._each([each.frequencies[:, 0] for each in self._batches])

    @property
    def population(self) -> Population:
        """The population that the histories took place in. Raises ValueError if they differ."""
        population = self._batches[0].population
        if any(each.population != population for each in self._batches):
            raise ValueError(
                "these histories were joined from different populations, and this needs one;"
                " only TSV files and genealogies take several"
            )
        return population

    @property
    def seed(self) -> int | None:
        """The integer that, given as `rng`, draws these histories again; None if they differ."""
        seeds = {each.seed for each in self._batches}
        return seeds.pop() if len(seeds) == 1 else None

    @property
    def first(self) -> int:
        """The number of the first history among all those of its seed."""
        return self._batches[0].first

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the model and conditions that the histories were drawn under.

        Where joined histories differ, the value is a list with an entry for each history.
        """
        records = [each.parameters for each in self._batches]
        merged = {}
        for name in dict.fromkeys(itertools.chain(*records)):
            values = [record.get(name) for record in records]
            if values[1:] == values[:-1]:
                merged[name] = values[0]
            else:
                runs = map(itertools.repeat, values, map(len, self._batches))
                merged[name] = list(itertools.chain.from_iterable(runs))
        return merged

    def __len__(self) -> int:
        return sum(map(len, self._batches))

    def __eq__(self, other: object) -> bool:
        return self._batches == other._batches if isinstance(other, Histories) else NotImplemented

    def __repr__(self) -> str:
        points = [each.times.shape[1] for each in self._batches]
        span = " to ".join(f"{count:,}" for count in sorted({min(points), max(points)}))
        return f"<Histories: {len(self):,} at {span} times, seed {self.seed}>"

    def _rows(self) -> Iterator[tuple[Floats, Floats, float]]:
        for each in self._batches:
            yield from zip(*each.arrays, strict=True)

    def _headers(self) -> list[history_files.Header]:
        return [each.header() for each in self._batches]

    def _check_for(self, format: str) -> float:
        """Refuse what the simulator would misread, and return the greatest age."""
        oldest = float(self.ages.max(initial=0))
        recurrent = any(any(each.rates) for each in self._batches)
        simulators.check(format, self.population, len(self), oldest, recurrent)
        return oldest

    def save(self, path: _files.FileName, *, format: str = "tsv") -> None:
        """Write a file, whole or not at all, as "tsv", "msms", "mssel", "mbs" or "cosi2".

        From TSV, `load` gives back exactly these histories. For mbs, `path` is a prefix, and the
        files are ``PREFIX_0.dat``, ``PREFIX_1.dat`` and so on. Run a simulator as `command` says:
        msms gives wrong replicates otherwise. Raises ValueError for histories that the simulator
        would misread, which all would under recurrent mutation.
        """
        if checked_format(format) != "tsv":
            self._check_for(format)
        history_files.save(path, format, self._headers(), self._rows())

    def command(
        self,
        path: _files.FileName,
        *,
        format: str,
        sample_size: int = 20,
        theta: float = 10.0,
        rho: float = 10.0,
        sites: int = commands.SITES,
        position: int | None = None,
        trees: bool = True,
    ) -> str:
        """The shell command that simulates a replicate from each history that `save` put in `path`.

        It holds the size history, seeds of these histories' own, and for msms the filter that drops
        its corrupted replicates. `theta` and `rho` are 4N times the rates of mutation and
        recombination of the whole locus. Of its `sites`, counted from 1, the selected one is at
        `position`, by default the middle. `trees` has msms and mssel print their trees.
        """
        oldest = self._check_for(checked_format(format, simulators.FORMATS))
        locus = commands.Locus(sample_size, theta, rho, sites, position, trees)
        # Histories that no seed accounts for are told apart by what they hold.
        own = (a for each in self._batches if each.seed is None for a in each.arrays)
        seed = commands.seed(self._headers(), own)
        job = commands.Job(self.population, len(self), oldest, self._today(), seed)
        return commands.command(format, _files.file_name(path), job, locus)

    def genealogies(
        self,
        samples: int,
        *,
        sequence_length: float | None = None,
        recombination_rate: "float | msprime.RateMap | None" = None,
        mutation_rate: "float | msprime.RateMap | None" = None,
        position: float | None = None,
        carriers: ArrayLike | None = None,
        rng: _seeds.Rng = None,
    ) -> "Iterator[tskit.TreeSequence]":
        """A tree sequence of the region around the allele for each history, made when asked for.

        It needs the extra ``trees``. Times are in generations. The selected site is always there,
        with a mutation from A to T at each origin of the sample's copies.

        Parameters
        ----------
        samples : int
            The number of diploid individuals.
        sequence_length : float
            A whole number of bases. A `msprime.RateMap` implies it.
        recombination_rate, mutation_rate : float or msprime.RateMap, optional
            Per base and generation. By default there is no recombination, and no neutral mutation.
        position : float, optional
            The selected base, counted from 0. By default, the middle.
        carriers : int or array of shape (n,), optional
            How many sampled chromosomes carry the allele. By default the number is binomial in each
            history's own frequency today.
        rng : None, int, sequence of ints, SeedSequence, BitGenerator or Generator
            Replicate ``i`` depends only on this, its history and ``first + i``.

        Examples
        --------
        >>> own = Histories([0, 50, 200], [[0.6, 0.3, 0]], Population(1000))
        >>> [ts] = own.genealogies(5, sequence_length=1e4, carriers=7, rng=1)
        >>> ts.num_individuals, ts.site(0).position, int(ts.genotype_matrix().sum())
        (5, 5000.0, 7)
        """
        from . import genealogies

        region = genealogies.Region(
            samples, sequence_length, recombination_rate, mutation_rate, position
        )
        counts = region.checked_carriers(carriers, self._today())
        for population in {each.population for each in self._batches}:
            region.check_size(population)
        seed = _seeds.resolve(rng)
        rows = ((each, row) for each in self._batches for row in range(len(each)))
        return (
            region.replicate(each, row, count, seed, number)
            for number, (each, row), count in zip(itertools.count(self.first), rows, counts)
        )

    @classmethod
    def load(cls, path: _files.FileName) -> Self:
        """Read a TSV file written by `save` or by ``wfbridge sweep``.

        Raises ValueError if it is cut short, damaged, of another kind or of a newer format.
        """
        name, batches, row = _files.file_name(path), [], 0
        try:
            for header, arrays in history_files.read(name):
                rates = _checked_rates(*header.rates, None)
                record = Population(**header.population), rates, header.seed, header.first
                batches.append(
                    Batch(batch.checked(*arrays, rates, row), *record, header.parameters)
                )
                row += header.histories
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot load {name}: {error}") from None
        return cls._of(batches)
