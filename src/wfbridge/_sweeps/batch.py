"""A run of histories with one model and consecutive numbers. `Histories` holds one or more."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from .._model.demography import Demography
from .._model.population import Population
from .._results.drawn import Drawn, frozen
from .conditions import Fitness, checked_parts
from .description import fitness_rows
from .history_files import Header, Rates

Arrays = tuple[Floats, Floats, Floats]  # generations ago, frequencies and onsets

_NEARLY_FIXED = 1 - 1e-9  # beside a frequency above this, one that is 1 may be so by rounding


def population_record(population: Population | Demography) -> dict[str, Any]:
    """What a file holds of it."""
    return vars(population) if isinstance(population, Population) else population._record


class Batch(Drawn):
    """Histories in a single population, with one number of points.

    It takes over its arrays as they are. Row ``i`` is history number ``first + i`` of `seed`.
    """

    __slots__ = ("onsets", "population", "rates")

    def __init__(
        self,
        arrays: Arrays,
        population: Population | Demography,
        rates: Rates,
        seed: int | None,
        first: int,
        parameters: Mapping[str, Any] | None,
    ) -> None:
        self._hold(arrays[0], arrays[1], seed, first, parameters)
        self.onsets, self.population, self.rates = frozen(arrays[2]), population, rates

    def __len__(self) -> int:
        return len(self.onsets)

    @property
    def points(self) -> int:
        """In each history, or 0 if they have one for each generation."""
        return int(self._times.shape[1])

    @property
    def ages(self) -> Floats:
        return self._times[:, -1]

    @property
    def arrays(self) -> Arrays:
        return self._times, self._frequencies, self.onsets

    @property
    def record(self) -> tuple[Population | Demography, Rates, int | None, int, dict[str, Any]]:
        """The constructor's arguments after the arrays."""
        return self.population, self.rates, self.seed, self.first, self.parameters

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.arrays, *self.record)  # pickle alone drops the read-only flags

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Batch):
            return NotImplemented
        return self.record == other.record and all(map(np.array_equal, self.arrays, other.arrays))

    def header(self) -> Header:
        record = self.first, self.seed, population_record(self.population), self.parameters
        return Header(len(self), self.points, *record, self.rates)

    def continues(self, before: "Batch") -> bool:
        """Whether one draw could have made both, as it could the chunks of a job."""
        ours, theirs = (
            (b.points, b.seed, b._parameters, b.rates, b.population) for b in (self, before)
        )
        return self.first == before.first + len(before) and ours == theirs

    def history(self, row: int) -> tuple[Floats, Floats]:
        """Its generations ago and frequencies."""
        return self._times[row], self._frequencies[row]

    def blocks(self, which: int) -> list[Floats]:
        """The times (0) or the frequencies (1), as arrays with a row for each history."""
        return [self.arrays[which]]

    def _arrays_of(self, begin: int, end: int) -> Arrays:
        return self._times[begin:end], self._frequencies[begin:end], self.onsets[begin:end]

    def part(self, begin: int, end: int) -> Self:
        """With a copy of some rows, so that the rest can be freed."""
        times, frequencies, onsets = (array.copy() for array in self._arrays_of(begin, end))
        population, rates, seed, first, parameters = self.record
        return type(self)(
            (times, frequencies, onsets), population, rates, seed, first + begin, parameters
        )

    def at(self, row: int, ago: Floats, deme: int) -> Floats:
        """A history's frequencies at some times. At a jump it has the younger side's."""
        times, frequencies = self.history(row)
        return np.asarray(np.interp(-ago, -times[::-1], frequencies[::-1], left=0.0))

    def for_coalescent(self, row: int) -> tuple[Floats | None, Floats]:
        """A history's times, unless they are generations, and a column of frequencies for each
        deme."""
        times, frequencies = map(np.ascontiguousarray, self.history(row))
        return times, frequencies[:, None]

    def fitness_rows(self) -> list[tuple[float, ...]]:
        """The selection that the coalescent needs, to tell where a migrant's parent lived."""
        return []


class DemeBatch(Batch):
    """Histories in a demography, each with a row of the demes' frequencies for each generation.

    Its arrays are the ages, the rows of all the histories one after another, and the onsets.
    """

    __slots__ = ("_starts",)
    population: Demography

    def __init__(self, arrays: Arrays, *record: Any) -> None:
        super().__init__(arrays, *record)
        self._starts: list[int] = np.append(0, np.cumsum(arrays[0] + 1)).astype(int).tolist()

    @property
    def points(self) -> int:
        return 0

    @property
    def ages(self) -> Floats:
        return self._times

    def history(self, row: int) -> tuple[Floats, Floats]:
        rows = self._frequencies[self._starts[row] : self._starts[row + 1]]
        return np.arange(len(rows), dtype=np.float64), rows

    def blocks(self, which: int) -> list[Floats]:
        none = np.empty((0, 1, len(self.population.demes))[: 2 + which])
        return [none, *(self.history(row)[which][None] for row in range(len(self)))]

    def _arrays_of(self, begin: int, end: int) -> Arrays:
        rows = self._frequencies[self._starts[begin] : self._starts[end]]
        return self._times[begin:end], rows, self.onsets[begin:end]

    def at(self, row: int, ago: Floats, deme: int) -> Floats:
        times, frequencies = self.history(row)
        end, start = self.population._lifetimes[deme]
        alive = slice(int(np.ceil(end)), int(np.ceil(min(start, len(times)))))
        found = np.interp(ago, times[alive], frequencies[alive, deme]) if len(times[alive]) else 0.0
        return np.where(ago > times[-1], 0.0, found)

    def for_coalescent(self, row: int) -> tuple[Floats | None, Floats]:
        return None, self.history(row)[1]

    def fitness_rows(self) -> list[tuple[float, ...]]:
        parameters = self.parameters
        everywhere = Fitness(parameters.get("s", 0.0), parameters.get("h", 0.5))
        own = checked_parts("fitness", parameters.get("fitness"), Fitness)
        return fitness_rows([everywhere, *own], self.population)


def joined(batches: Iterable[Batch]) -> tuple[Batch, ...]:
    """As few batches as hold the same histories in order, and at least one."""
    batches = list(batches)
    runs: list[list[Batch]] = []
    for batch in [batch for batch in batches if len(batch)] or batches[:1]:
        if runs and batch.continues(runs[-1][-1]):
            runs[-1].append(batch)
        else:
            runs.append([batch])
    if len({getattr(run[0].population, "demes", None) for run in runs}) > 1:
        raise ValueError(
            "histories can be joined only if they have the same demes, or all have none"
        )
    return tuple(run[0] if len(run) == 1 else _stacked(run) for run in runs)


def _stacked(run: Sequence[Batch]) -> Batch:
    times, frequencies, onsets = map(np.concatenate, zip(*(b.arrays for b in run), strict=True))
    return type(run[0])((times, frequencies, onsets), *run[0].record)


def chosen(batches: Sequence[Batch], rows: Sequence[int]) -> list[Batch]:
    """The histories at these places among those of all the batches."""
    starts = np.cumsum([0, *map(len, batches)])
    owners = (np.searchsorted(starts, rows, "right") - 1).tolist()
    parts = []
    for (owner, _), run in itertools.groupby(
        enumerate(rows), lambda p: (owners[p[0]], p[1] - p[0])
    ):
        places = [row - int(starts[owner]) for _, row in run]
        parts.append(batches[owner].part(places[0], places[-1] + 1))
    return parts or [batches[0].part(0, 0)]


def padded(blocks: Sequence[Floats]) -> Floats:
    """The rows of all the blocks, the shorter ones filled out with their last value."""
    if len(blocks) == 1:
        return frozen(blocks[0])
    count, width = sum(map(len, blocks)), max(block.shape[1] for block in blocks)
    shape = count, width, *blocks[0].shape[2:]
    _checks.fits_in_memory(int(np.prod(shape)), f"{count:,} histories of {width:,} points")
    result, row = np.empty(shape), 0
    for block in blocks:
        rows = result[row : row + len(block)]
        rows[:, : block.shape[1]], rows[:, block.shape[1] :] = block, block[:, -1:]
        row += len(block)
    return frozen(result)


def checked(
    generations_ago: ArrayLike,
    frequencies: ArrayLike,
    onsets: ArrayLike | None,
    rates: Rates,
    first_row: int = 0,
) -> Arrays:
    """Copies of the arrays, which hold nothing that a simulator would misread."""
    x = _checks.frequencies("frequencies", frequencies).copy()
    times = _checks.reals("generations_ago", generations_ago, 0, 1e300)
    if x.ndim != 2 or x.shape[1] < 2 or times.shape not in (x.shape, x.shape[1:]):
        raise ValueError(
            "frequencies must have a row for each history and two or more columns, and"
            f" generations_ago the same shape or one shared row, not {x.shape} and {times.shape}"
        )
    times = np.broadcast_to(times, x.shape).copy()
    ages = times[:, -1:]
    faults = {
        "begin at 0 generations ago": times[:, :1] != 0,
        "have times that increase": (times[:, 1:] < times[:, :-1]) | (ages == 0),
        "end at the allele's origin, with frequency 0": x[:, -1:] != 0,
    }
    if not rates[0]:
        faults["have frequency 0 only at its origin, unless u is given"] = (x == 0) & (times < ages)
    if not rates[1]:
        unfixed = (x[:, 1:] == 1) & (x[:, :-1] < _NEARLY_FIXED)
        faults["stay at frequency 1 once fixed, unless v is given"] = unfixed
    for rule, broken in faults.items():
        if broken.any():
            row = first_row + broken.any(1).argmax()
            raise ValueError(f"a history must {rule}, and row {row} does not")
    if onsets is None:
        return times, x, ages[:, 0].copy()
    began = _checks.reals("onsets", onsets).copy()
    if began.shape != (len(x),) or not (times == began[:, np.newaxis]).any(1).all():
        raise ValueError(f"onsets must hold one of each history's own times, not {began!r:.60}")
    return times, x, began


def _lengths(rows: Any) -> list[int]:
    """Those of a list's rows, or none if it is not a list of rows."""
    if isinstance(rows, np.ndarray) and rows.dtype != object:
        return []
    try:
        return [len(row) for row in rows] if isinstance(rows, Sequence | np.ndarray) else []
    except TypeError:
        return []


def checked_runs(
    generations_ago: Any, frequencies: Any, onsets: Any, rates: Rates
) -> Iterator[tuple[int, Arrays]]:
    """A user's rows in runs of one length, each with the number of its first row."""
    lengths = _lengths(frequencies)
    if len(set(lengths)) < 2:
        yield 0, checked(generations_ago, frequencies, onsets, rates)
        return
    if _lengths(generations_ago) != lengths:
        raise ValueError(
            "histories of different lengths each need their own row of generations_ago, as long as"
            " their row of frequencies"
        )
    if onsets is not None and _checks.reals("onsets", onsets).shape != (len(lengths),):
        raise ValueError(f"onsets must hold a time for each history, not {onsets!r:.60}")
    row = 0
    for _, run in itertools.groupby(lengths):
        rows = slice(row, row + len(list(run)))
        began = None if onsets is None else onsets[rows]
        yield row, checked(list(generations_ago[rows]), list(frequencies[rows]), began, rates, row)
        row = rows.stop
