"""Histories: allele frequencies from today back to the allele's origin."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _files, _seeds
from .._checks import Floats
from .._model.demography import Demography
from .._model.population import Population
from .._results import plots
from .._results.drawn import frozen
from . import batch, commands, history_files, history_plots, simulators
from .batch import Batch, DemeBatch
from .genealogies import Design, Source
from .genome import Genome

if TYPE_CHECKING:
    import msprime
    import tskit
    from matplotlib.axes import Axes

FORMATS = ("tsv", *simulators.FORMATS)
# Parameters with all of these are a Sweep's. In any others, "u" may be a user's note.
_OF_A_SWEEP = frozenset(("end", "fixed_ago", "onset", "u", "v"))


def checked_format(format: object, allowed: tuple[str, ...] = FORMATS) -> str:
    if not isinstance(format, str) or format not in allowed:
        raise ValueError(f"format must be one of {', '.join(allowed)}, not {format!r:.60}")
    return format


def checked_population(population: object) -> Population:
    if isinstance(population, Demography):
        raise TypeError(
            "only a Sweep makes histories in a Demography; to choose among them, index them, as in"
            " histories[histories.ages < 500]"
        )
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

    Index them as you would an array, to get `Histories` that keep their model, onsets and rates of
    mutation: ``histories[3]``, ``histories[:10]`` or ``histories[histories.ages < 2500]``. The
    constructor is for trajectories of your own, in a single population.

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
    _padded: dict[int, Floats]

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
        several = isinstance(parts, Iterable) and not isinstance(parts, Histories)
        given = list(parts) if several else None
        if given is None or not all(isinstance(part, Histories) for part in given):
            raise TypeError(f"join takes a list of Histories, not {given or parts!r:.60}")
        if not given:
            raise ValueError("join needs at least one Histories")
        return cls._of(each for part in given for each in part._batches)

    def __add__(self, other: "Histories") -> Self:
        return self.join([self, other]) if isinstance(other, Histories) else NotImplemented

    def __radd__(self, other: int) -> Self:
        return self if type(other) is int and other == 0 else NotImplemented  # where `sum` starts

    def __getitem__(self, which: Any) -> Self:
        index = which if isinstance(which, slice) else np.asarray(which)
        if not isinstance(index, slice):
            if index.size == 0:
                index = index.astype(np.intp)
            if index.dtype.kind not in "biu" or index.ndim > 1 or isinstance(which, tuple | bool):
                raise TypeError(
                    "histories are chosen by a number, a slice, a list of numbers or a mask, not by"
                    f" {which!r:.60}"
                )
        rows = np.atleast_1d(np.arange(len(self))[index]).tolist()
        return self._of(batch.chosen(self._batches, rows))

    def __iter__(self) -> Iterator[Self]:
        return (self._of([each.part(row, row + 1)]) for each, row in self._places())

    def _places(self) -> Iterator[tuple[Batch, int]]:
        return ((each, row) for each in self._batches for row in range(len(each)))

    def _table(self, which: int) -> Floats:
        if which not in self._padded:
            blocks = [block for each in self._batches for block in each.blocks(which)]
            self._padded[which] = batch.padded(blocks)
        return self._padded[which]

    @property
    def generations_ago(self) -> Floats:
        """Read-only, of shape (n, m). Each row runs from 0 to that history's age.

        A history of fewer points than the longest repeats its last, here and in `frequencies`.
        """
        return self._table(0)

    @property
    def frequencies(self) -> Floats:
        """Read-only, of shape (n, m), with a row for each history.

        In a `Demography` the shape is (n, m, demes), and a deme has 0 while it does not exist.
        """
        return self._table(1)

    @property
    def ages(self) -> Floats:
        """The generations since each allele arose, of shape (n,)."""
        return self._each([each.ages for each in self._batches])

    @property
    def onsets(self) -> Floats:
        """The generations since selection began, of shape (n,). For new mutations, `ages`."""
        return self._each([each.onsets for each in self._batches])

    @staticmethod
    def _each(columns: Sequence[Floats]) -> Floats:
        return columns[0] if len(columns) == 1 else frozen(np.concatenate(columns))

    def _deme(self, name: str | None, times: Floats) -> int:
        """The number of a deme that exists at these times. It need not be named if no other
        does."""
        number = 0
        for population in {each.population for each in self._batches}:
            if isinstance(population, Population):
                if name is not None:
                    raise ValueError(f"a Population has no demes, but {name!r:.60} is named")
                continue
            living = population._living(float(times.min(initial=np.inf)) if times.size else 0.0)
            if name is None and len(living) != 1:
                raise ValueError(f"give deme, one of {population._listing()}")
            number = living[0] if name is None else population._number(name)
            for time in (times.min(), times.max()) if times.size else ():
                population._check_alive(number, time, f"the time {time:g}")
        return number

    def at(self, ago: ArrayLike, *, deme: str | None = None) -> Floats:
        """The frequency in each history `ago` generations before today; 0 before the allele arose.

        The result has the shape (n,) for one time, and (n, k) for k times. Between a history's own
        times it follows a straight line. In a `Demography`, name the `deme`.

        Examples
        --------
        >>> Histories([0, 50, 200], [[0.6, 0.3, 0]], Population(1000)).at([25, 500])
        array([[0.45, 0.  ]])
        """
        times = _checks.reals("ago", ago, 0)
        number, found = self._deme(deme, times), np.empty((len(self), *times.shape))
        for place, (each, row) in enumerate(self._places()):
            found[place] = each.at(row, times, number)
        return found

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        demes: Iterable[str] | None = None,
        lines: int = history_plots.USUAL_LINES,
    ) -> "Axes":
        """Draw the first `lines` histories, with today at the right, and return the axes.

        In a `Demography` each deme has its colour, and `demes` chooses among them. It needs the
        extra ``plot``.
        """
        names = None if demes is None else [demes] if isinstance(demes, str) else list(demes)
        numbers = None if names is None else [self._deme(name, np.empty(0)) for name in names]
        shown = itertools.islice(self._places(), _checks.count("lines", lines))
        ax = plots.checked_axes(ax)
        drawn = (line for each, row in shown for line in history_plots.lines_of(each, row, numbers))
        history_plots.draw(ax, drawn, history_plots.Colours())
        return ax

    @property
    def population(self) -> Population | Demography:
        """The population or demography that the histories took place in. Raises ValueError if they
        differ."""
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
        if isinstance(population := self._batches[0].population, Demography):
            return f"<Histories: {len(self):,} in {len(population.demes)} demes, seed {self.seed}>"
        points = [each.points for each in self._batches]
        span = " to ".join(f"{count:,}" for count in sorted({min(points), max(points)}))
        return f"<Histories: {len(self):,} at {span} times, seed {self.seed}>"

    def _rows(self) -> Iterator[tuple[Floats, Floats, float]]:
        for each in self._batches:
            yield from ((*each.history(row), onset) for row, onset in enumerate(each.onsets))

    def _headers(self) -> list[history_files.Header]:
        return [each.header() for each in self._batches]

    def _check_for(self, format: str) -> tuple[Population, float]:
        """Refuse what the simulator would misread, and return the population and the greatest
        age."""
        recurrent = any(any(each.rates) for each in self._batches)
        population = simulators.single_origin(format, self.population, recurrent)
        oldest = float(self.ages.max(initial=0))
        simulators.check(format, population, len(self), oldest)
        return population, oldest

    def save(self, path: _files.FileName, *, format: str = "tsv") -> None:
        """Write a file, whole or not at all, as "tsv", "msms", "mssel", "mbs" or "cosi2".

        From TSV, `load` gives back exactly these histories. For mbs, `path` is a prefix, and the
        files are ``PREFIX_0.dat``, ``PREFIX_1.dat`` and so on. Run a simulator as `command` says:
        msms gives wrong replicates otherwise. Raises ValueError for histories that the simulator
        would misread, which all would under recurrent mutation or in a `Demography`.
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
        population, oldest = self._check_for(checked_format(format, simulators.FORMATS))
        locus = commands.Locus(sample_size, theta, rho, sites, position, trees)
        # Histories that no seed accounts for are told apart by what they hold.
        own = (a for each in self._batches if each.seed is None for a in each.arrays)
        seed = commands.seed(self._headers(), own)
        job = commands.Job(population, len(self), oldest, self.at(0), seed)
        return commands.command(format, _files.file_name(path), job, locus)

    def genealogies(
        self,
        samples: "int | Mapping[str, int] | Iterable[msprime.SampleSet]",
        *,
        sequence_length: float | None = None,
        recombination_rate: "float | msprime.RateMap | None" = None,
        mutation_rate: "float | msprime.RateMap | None" = None,
        position: float | None = None,
        carriers: ArrayLike | None = None,
        rng: _seeds.Rng = None,
        ploidy: int = 2,
        gene_conversion_rate: float | None = None,
        gene_conversion_tract_length: float | None = None,
    ) -> "Iterator[tskit.TreeSequence]":
        """A tree sequence of the region around the allele for each history, made when asked for.

        It needs the extra ``trees``. Times are in generations. A selected site within the region
        is always there, with a mutation from A to T at each origin of the sample's copies.

        Parameters
        ----------
        samples : int, dict or list of msprime.SampleSet
            The number of individuals today, or the number from each deme, as in
            ``{"CEU": 50, "YRI": 50}``. An extinct deme is sampled at its end. Sample sets may also
            give each a time, in generations ago, and a ploidy.
        sequence_length : float
            A whole number of bases. A `msprime.RateMap` implies it.
        recombination_rate, mutation_rate : float or msprime.RateMap, optional
            Per base and generation. By default there is no recombination, and no neutral mutation.
        position : float, optional
            The selected base, counted from 0. By default, the middle. It may lie outside the
            region, and the bases between then recombine at the region's mean rate.
        carriers : int or array of shape (n,), optional
            How many chromosomes carry the allele, in a sample from one deme at one time. By default
            the number is binomial in each history's own frequency there and then.
        rng : None, int, sequence of ints, SeedSequence, BitGenerator or Generator
            A replicate depends only on this, its history and that history's number, which is
            ``first + i`` as drawn. If joined histories share a number, all count on from `first`.
        ploidy : int
            The chromosomes in each sampled individual. The population stays diploid.
        gene_conversion_rate, gene_conversion_tract_length : float, optional
            The rate per base and generation at which tracts begin, and their mean length.

        Examples
        --------
        >>> own = Histories([0, 50, 200], [[0.6, 0.3, 0]], Population(1000))
        >>> [ts] = own.genealogies(5, sequence_length=1e4, carriers=7, rng=1)
        >>> ts.num_individuals, ts.site(0).position, int(ts.genotype_matrix().sum())
        (5, 5000.0, 7)
        """
        from . import tree_sequences  # noqa: F401  so that a missing extra is named at once

        conversion = gene_conversion_rate, gene_conversion_tract_length
        genome = Genome(sequence_length, recombination_rate, mutation_rate, position, *conversion)
        design = Design(samples, ploidy, genome)
        counts = design.checked_carriers(carriers, len(self))
        places = zip(self._places(), counts, strict=True)
        sources = [Source(each.population, each, row, count) for (each, row), count in places]
        for each in self._batches:
            design.groups(each.population)
        for source in sources if carriers is not None else ():
            design.check(source)
        numbers: Sequence[int] = [each.first + row for each, row in self._places()]
        if len(set(numbers)) < len(numbers):
            numbers = range(self.first, self.first + len(self))
        seed = _seeds.resolve(rng)
        return (design.tree_sequence(s, seed, n) for s, n in zip(sources, numbers, strict=True))

    @classmethod
    def load(cls, path: _files.FileName) -> Self:
        """Read a TSV file written by `save` or by ``wfbridge sweep``.

        Raises ValueError if it is cut short, damaged, of another kind or of a newer format.
        """
        name, batches, row, latest = _files.file_name(path), list[Batch](), 0, None
        try:
            for header, arrays in history_files.read(name):
                rates = _checked_rates(*header.rates, None)
                record = rates, header.seed, header.first, header.parameters
                if header.points:
                    arrays, population = batch.checked(*arrays, rates, row), header.population
                    batches.append(Batch(arrays, Population(**population), *record))
                else:
                    if not batches or header.population is not latest:
                        demography, latest = Demography(header.population), header.population
                    batches.append(DemeBatch(arrays, demography, *record))
                    batches[-1].fitness_rows()  # which checks them
                row += header.histories
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot load {name}: {error}") from None
        return cls._of(batches)
