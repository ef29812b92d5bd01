"""What was seen of many loci, and the weight that each sample puts on a frequency.

Every reader ends here, and every fit begins here.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .. import _arrays
from .._checks import Floats
from .mixtures import LOG_ZERO, Mixture, Pools, log_binomial

Rows = NDArray[np.intp]
Amounts = NDArray[Any]  # of any real type: a genome's calls are bytes

# Log likelihoods are differences of terms of about this size, and must keep six decimals.
LARGEST_SIZE = 1e8
LATEST = 1e100  # differences of times must not overflow
# For the slope of the log odds: bins of time, rounds, and the copies of each allele added to a bin
# so that it is finite.
_BINS, _ROUNDS, _SPARE = 8, 4, 0.05
_CHUNK_CELLS = 2**21
_CELLS = 2**16  # at a time, so that no temporary is of the size of a chunk


class Locus(NamedTuple):
    """One path's counts at distinct increasing times, and the log of their constant factors."""

    times: Floats
    sizes: Floats
    counts: Floats
    log_coefficients: float = 0.0

    def since(self, origin: float) -> Floats:
        """Rows of (time since `origin`, count, size), for the engine."""
        used = (self.times >= origin) & (self.sizes > 0)
        # Subtraction can round distinct times to one.
        times, index = np.unique(self.times[used] - origin, return_inverse=True)
        pooled = (np.bincount(index, column[used]) for column in (self.counts, self.sizes))
        return np.column_stack([times, *pooled]).astype(np.float64)


@dataclass(frozen=True)
class Observations:
    """A row for each path of the frequency, and a column for each sample. Size 0 is missing.

    A locus has one path, or one for each replicate: the rows from `edges[i]` to `edges[i + 1]`.
    A sample weights the frequency x by x^count (1 - x)^(size - count), and its row by
    exp(`constants`). With a `mixture` that gives the weights, and sizes and counts approximate it.

    Attributes
    ----------
    times
        Running forward, in any order. One row may serve for all.
    origins, ends
        The first and the last time of each row.
    design
        The times of the whole study in order, each as often as it has columns. Approximations
        depend on these, and so do not depend on which loci are taken together.
    precise
        Whether to pay for checked likelihoods where the times are few.
    """

    times: Floats
    sizes: Amounts
    counts: Amounts
    constants: Floats
    origins: Floats
    ends: Floats
    edges: Rows
    design: Floats
    precise: bool = False
    mixture: Mixture | None = None

    @classmethod
    def of(cls, loci: Sequence[Sequence[Locus]], design: Floats | None = None) -> "Observations":
        """From the paths of each locus."""
        paths = [path for locus in loci for path in locus]
        lengths = np.array([len(path.times) for path in paths])
        used = np.arange(lengths.max()) < lengths[:, None]
        times, sizes, counts = np.zeros((3, *used.shape))
        for column, array in enumerate((times, sizes, counts)):
            array[used] = np.concatenate([path[column] for path in paths])
        origins = np.where(used, times, np.inf).min(axis=1)
        ends = np.where(used, times, -np.inf).max(axis=1)
        times = np.where(used, times, ends[:, None])
        constants = np.array([path.log_coefficients for path in paths])
        edges = np.cumsum([0, *map(len, loci)])
        design = np.unique(times) if design is None else design
        return cls(times, sizes, counts, constants, origins, ends, edges, design, precise=True)

    @classmethod
    def in_chunks(
        cls, loci: Iterable[Sequence[Locus]], most: int, design: Floats | None = None
    ) -> Iterator["Observations"]:
        """`of` for so many loci at a time, or fewer if one with many samples pads the others."""
        chunk: list[Sequence[Locus]] = []
        rows = width = 0
        for locus in loci:
            longest = max(len(path.times) for path in locus)
            if chunk and (
                len(chunk) == most or (rows + len(locus)) * max(width, longest) > _CHUNK_CELLS
            ):
                yield cls.of(chunk, design)
                chunk, rows, width = [], 0, 0
            chunk.append(locus)
            rows, width = rows + len(locus), max(width, longest)
        if chunk:
            yield cls.of(chunk, design)

    @classmethod
    def on(
        cls,
        times: Floats,
        sizes: Amounts,
        counts: Amounts,
        paths: int = 1,
        mixture: Mixture | None = None,
        constants: Floats | None = None,
    ) -> "Observations":
        """From rows that share `times`, with so many `paths` to each locus."""
        order, seen = np.argsort(times), sizes > 0
        origins = times[order][seen[:, order].argmax(axis=1)]
        ends = times[order[::-1]][seen[:, order[::-1]].argmax(axis=1)]
        ends = np.where(seen.any(axis=1), ends, origins)
        constants = _log_coefficients(sizes, counts) if constants is None else constants
        edges, design = np.arange(0, len(sizes) + 1, paths), np.sort(times)
        return cls(
            times[None], sizes, counts, constants, origins, ends, edges, design, False, mixture
        )

    def __len__(self) -> int:
        return len(self.edges) - 1

    def times_of(self, rows: Rows | slice | int) -> Floats:
        return np.asarray(np.broadcast_to(self.times, self.sizes.shape)[rows])

    def blocks(self, rows: Rows | None = None) -> list[Rows]:
        """The rows, a few at a time."""
        rows = np.arange(len(self.sizes)) if rows is None else rows
        step = max(_CELLS // self.sizes.shape[1], 1)
        return [rows[done : done + step] for done in range(0, len(rows), step)]

    def rows(self, loci: Rows) -> tuple[Rows, Rows]:
        """Those of some loci, and where each locus begins among them."""
        lengths = self.edges[loci + 1] - self.edges[loci]
        begins = np.cumsum(lengths) - lengths
        return np.repeat(self.edges[loci] - begins, lengths) + np.arange(lengths.sum()), begins

    def by_locus(self, values: Amounts, how: np.ufunc = np.add) -> Amounts:
        """A value for each locus, from one for each row."""
        return np.asarray(how.reduceat(values, self.edges[:-1]))

    def totals(self) -> tuple[Floats, Floats]:
        """The size and the count of each locus, over all its samples."""
        sizes, counts = (a.sum(axis=1, dtype=np.float64) for a in (self.sizes, self.counts))
        return self.by_locus(sizes), self.by_locus(counts)

    def take(self, loci: Sequence[int] | Rows) -> "Observations":
        rows, begins = self.rows(np.asarray(loci, dtype=np.intp))
        return replace(
            self,
            times=self.times if len(self.times) == 1 else self.times[rows],
            sizes=self.sizes[rows],
            counts=self.counts[rows],
            constants=self.constants[rows],
            origins=self.origins[rows],
            ends=self.ends[rows],
            edges=np.append(begins, len(rows)),
            mixture=self.mixture and self.mixture.take(rows),
        )

    def from_pools(self, chromosomes: int | None) -> "Observations":
        """With the samples as reads from pools of so many chromosomes, if that is given."""
        if chromosomes is None:
            return self
        pools = Pools(self.sizes, self.counts, chromosomes)
        sizes, counts = pools.like_counts()
        return replace(self, sizes=sizes, counts=counts, precise=False, mixture=pools)

    def on_clock(self, zero: float, unit: float) -> "Observations":
        """With time counted from `zero`, and multiplied by `unit`."""
        times, origins, ends, design = (
            (array - zero) * unit for array in (self.times, self.origins, self.ends, self.design)
        )
        return replace(self, times=times, origins=origins, ends=ends, design=design)

    @property
    def counted(self) -> bool:
        """Whether the sizes and counts give the weights exactly."""
        return self.mixture is None

    def log_weights(self, rows: Rows, columns: Rows, x: Floats) -> Floats:
        """For each row, column and frequency. `x` may have a row for each column.

        LOG_ZERO stands for a weight of 0, and `constants` are left out.
        """
        sizes = self.sizes[np.ix_(rows, columns)][..., None]
        if self.mixture:
            return np.asarray(self.mixture.log_weights(rows, columns, x) * (sizes > 0))
        counts = self.counts[np.ix_(rows, columns)][..., None].astype(np.float64)
        own, other = (special.xlogy(1, share).clip(LOG_ZERO) for share in (x, 1 - x))
        return np.asarray(counts * own + (sizes - counts) * other)

    def log_weights_at(self, frequency: float, rows: Rows) -> Floats:
        """For each row and column, with -inf for a weight of 0."""
        logs = self.log_weights(rows, np.arange(self.sizes.shape[1]), np.array([frequency]))[..., 0]
        return np.where(logs < LOG_ZERO / 1e10, -np.inf, logs.astype(np.float64))

    def fixed_at(self, frequency: float, chosen: NDArray[np.bool_]) -> "Observations":
        """With the `chosen` samples taken at this frequency, so that they become constants."""
        if not (chosen := chosen & (self.sizes > 0)).any():
            return self
        constants = self.constants.astype(np.float64)
        for rows in self.blocks(np.flatnonzero(chosen.any(axis=1))):
            constants[rows] += self.log_weights_at(frequency, rows).sum(axis=1, where=chosen[rows])
        sizes, counts = self.sizes * ~chosen, self.counts * ~chosen
        return replace(self, sizes=sizes, counts=counts, constants=constants)

    def by_times(self, rows: Rows, most: int) -> Iterator[tuple[slice, Floats]]:
        """Runs of at most so many of `rows` that share their times, and those times."""
        step = most if len(self.times) == 1 else 1
        for done in range(0, len(rows), step):
            yield slice(done, done + step), self.times_of(int(rows[done]))

    def locus(self, row: int) -> Locus:
        """One row, with its samples pooled by time."""
        used = self.sizes[row] > 0
        span = self.origins[row], self.ends[row]
        times, index = np.unique(np.append(self.times_of(row)[used], span), return_inverse=True)
        sizes, counts = (
            _arrays.sums(index[:-2], array[row, used], len(times))
            for array in (self.sizes, self.counts)
        )
        return Locus(times, sizes, counts, float(self.constants[row]))

    def slopes(self) -> Floats:
        """For each locus, the slope of the log odds in time: a rough estimate of gamma."""
        pooled = np.empty((3, len(self.sizes), _BINS))
        for rows in self.blocks():
            times = self.times_of(rows) - self.origins[rows, None]
            spans = np.maximum(self.ends[rows] - self.origins[rows], 1e-300)[:, None]
            bins = (np.clip(times, 0, spans) / spans * (_BINS - 1) + 0.5).astype(np.intp)
            bins += _BINS * np.arange(len(rows))[:, None]
            sizes = self.sizes[rows].astype(np.float64)
            for sums, values in zip(pooled, (sizes, self.counts[rows], sizes * times), strict=True):
                sums[rows] = _arrays.sums(bins, values, len(rows) * _BINS).reshape(-1, _BINS)
        sizes, counts, times = pooled
        times = times / np.maximum(sizes, 1e-300)
        seen = (counts + _SPARE) / (sizes + 2 * _SPARE)
        odds = np.log((counts + 0.5) / (sizes - counts + 0.5))
        sizes = sizes * (np.count_nonzero(sizes, axis=1) > 1)[:, None]
        for _ in range(_ROUNDS):  # of logistic regression, with an intercept for each row
            spread = special.expit(odds) * special.expit(-odds) + 1e-12
            aims = odds + ((seen - special.expit(odds)) / spread).clip(-2, 2)
            weights = sizes * spread
            shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
            times = times - (shares * times).sum(axis=1, keepdims=True)
            rise, run = (self.by_locus((weights * times * v).sum(axis=1)) for v in (aims, times))
            slopes: Floats = rise / np.maximum(run, 1e-300)
            odds = (shares * aims).sum(axis=1, keepdims=True)
            odds = odds + np.repeat(slopes, np.diff(self.edges))[:, None] * times
        return slopes


def replicate_names(replicates: Iterable[object], count: int) -> list[str]:
    listed = isinstance(replicates, Iterable) and not isinstance(replicates, str)
    if not listed or len(names := [str(name) for name in replicates]) != count:
        raise ValueError(f"replicates must name one for each of the {count} times")
    return names


def _log_coefficients(sizes: Amounts, counts: Amounts) -> Floats:
    rows, columns = np.nonzero((counts > 0) & (counts < sizes))
    logs = log_binomial(*(array[rows, columns].astype(np.float64) for array in (sizes, counts)))
    return _arrays.sums(rows, logs, len(sizes))
