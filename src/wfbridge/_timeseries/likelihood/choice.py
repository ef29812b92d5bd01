"""The likelihoods that a fit needs, by the cheapest method that suits each row."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import special

from ..._checks import Floats
from ..._model import Model
from ..data import LARGEST_SIZE, Start, log_power, without_dynamics
from ..samples import Rows, Samples
from . import laplace
from .chain.passes import Chain
from .routes import Failures, Likelihoods
from .tables import Tables

# The checked routes take a matrix for each time, of a degree that grows with the root of gamma and
# of the precision to which samples and drift pin the path. Past these they take seconds.
_MOST_TIMES, _STRONG, _SHARP = 40, 5e3, 1e4
_MARGIN = 10.0  # times its error, by which a rough peak must fall short of a floor


class Source:
    """Loci prepared once for many models. A locus's value is the sum of those of its paths.

    Attributes
    ----------
    guesses
        A rough estimate of gamma for each locus.
    constants
        The log likelihood of each locus for which the model does not matter, and NaN for the rest.
    faults
        Of the loci that have no likelihood.
    approximate
        Whether a locus goes first to a method that does not check itself.
    """

    def __init__(
        self,
        samples: Samples,
        start: Start,
        tables: Tables | None = None,
        guesses: Floats | None = None,
    ) -> None:
        self._tables = tables or Tables()
        self.samples, self.start = samples, start
        self.guesses = samples.slopes() if guesses is None else guesses
        self._owners = np.repeat(np.arange(len(samples)), np.diff(samples.edges))
        self._speeds = np.abs(self.guesses)[self._owners]
        origins = (
            samples.origins if start.origin is None else np.full(len(self._owners), start.origin)
        )
        self.spans = samples.by_locus(samples.ends - origins, np.maximum)
        self.faults: Failures = {}
        self._known = np.full(len(origins), math.nan)
        self._find_static(origins)
        self.constants = samples.by_locus(self._known)
        self.constants[samples.by_locus(self._known == -math.inf, np.logical_or)] = -math.inf

        counts = np.count_nonzero(samples.sizes, axis=1)
        pinned = np.minimum(
            samples.sizes.max(axis=1), counts / np.maximum(samples.ends - origins, 1e-200)
        )
        self._deep = ((self._speeds > _STRONG) | (pinned > _SHARP)) & (samples.mixture is None)
        self._checked = np.zeros(len(origins), bool)
        if samples.precise and samples.mixture is None:
            for row in np.flatnonzero(counts > _MOST_TIMES).tolist():
                counts[row] = len(np.unique(samples.times_of(row)))
            self._checked = (counts <= _MOST_TIMES) & ~self._deep
        self.approximate = samples.by_locus(~self._checked, np.logical_or)
        self._places = np.cumsum(self._checked) - 1
        self._all_plain = self._checked.all() and len(origins) == len(samples) and not self.faults

    def _find_static(self, origins: Floats) -> None:
        """Note the rows that have a fault, or a likelihood without any dynamics."""
        samples, start = self.samples, self.start
        largest = samples.sizes.max(axis=1).astype(np.float64)
        moving = ((samples.sizes > 0) & (samples.times > origins[:, None])).any(axis=1)
        odd = ~moving | (samples.origins < origins) | (largest > LARGEST_SIZE)
        for row in np.flatnonzero(odd | (start.initial in (0, 1))).tolist():
            locus = samples.locus(row)
            if fault := start.fault(locus):
                self.faults[int(self._owners[row])] = fault
            elif largest[row] > LARGEST_SIZE:
                message = f"sizes must be at most {LARGEST_SIZE:g}, not {largest[row]:g}"
                self.faults[int(self._owners[row])] = ValueError(message)
            elif samples.mixture is None or not locus.sizes.any():
                value = without_dynamics(locus, start)
                self._known[row] = math.nan if value is None else value
        if samples.mixture and start.initial == 0:
            never = not start.new and 0 in start.absorbing
            self._known[
                samples.first_carriers() <= (samples.ends if never else origins)
            ] = -math.inf

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.samples, self.start, self._speeds, self._tables)

    @cached_property
    def _routes(self) -> Likelihoods:
        return self._likelihoods(np.flatnonzero(self._checked).tolist())

    def _likelihoods(self, rows: Sequence[int]) -> Likelihoods:
        return Likelihoods([self.samples.locus(row) for row in rows], self.start)

    def __call__(self, model: Model, locus: int = 0, floor: float = -math.inf) -> float:
        """The log likelihood of one locus. If it has none, that is an error."""
        values, failures = self.some(model, np.array([locus]), np.array([floor]))
        for error in failures.values():
            raise error
        return float(values[0])

    def some(self, model: Model, loci: Rows, floors: Floats) -> tuple[Floats, Failures]:
        """As `Likelihoods.some`."""
        if self._all_plain:
            return self._routes.some(model, loci, floors)
        rows, begins = self.samples.rows(loci)
        floors = np.repeat(floors, np.diff(begins, append=len(rows)))  # no path's value is above 0
        values, failures = self._known[rows], dict[int, Exception]()
        if self.faults:
            failures = {n: self.faults[n] for n in self.faults.keys() & set(loci.tolist())}
        waiting = np.isnan(values) & ~np.isin(self._owners[rows], list(failures))
        checked, deep = self._checked[rows], self._deep[rows]
        if (at := np.flatnonzero(waiting & checked)).size:
            places = self._places[rows[at]]
            values[at], errors = self._routes.some(model, places, floors[at])
            failures |= {int(self._owners[rows[at[places == p][0]]]): e for p, e in errors.items()}
        if (waiting := waiting & ~checked).any():
            close, rough = (
                partial(self._by_peak, error) for error in (laplace.CLOSE, laplace.ROUGH)
            )
            for method, suited in (close, deep), (self.chain.log_likelihoods, True), (rough, True):
                if (at := np.flatnonzero(waiting & suited & np.isnan(values))).size:
                    with np.errstate(all="ignore"):  # what overflows ends as NaN
                        values[at] = method(model, rows[at], floors[at])
            if (at := np.flatnonzero(waiting & np.isnan(values))).size:
                values[at], errors = self._last_resort(model, rows[at], floors[at])
                failures |= {int(self._owners[rows[at[i]]]): e for i, e in errors.items()}
        return np.add.reduceat(values, begins), failures

    def is_smooth(self, locus: int, strength: float) -> bool:
        """Whether a locus keeps its steps to this strength. Its values jump where they change."""
        rows = slice(self.samples.edges[locus], self.samples.edges[locus + 1])
        return not self.approximate[locus] or strength <= self.chain.smooth_until[rows].min()

    def peak(self, model: Model, row: int) -> laplace.Peak | None:
        return laplace.peak(model, self.samples.locus(row), self.start, self._speeds[row])

    def _by_peak(self, error: float, model: Model, rows: Rows, floors: Floats) -> Floats:
        values = np.full(len(rows), math.nan)
        for i, row in enumerate(rows.tolist()):
            if found := self.peak(model, row):
                value = found.log_likelihood + self._unlike_counts(row, found)
                if found.error < error:
                    values[i] = value
                elif value + _MARGIN * (1 + found.error) < floors[i]:
                    values[i] = -math.inf
        return values

    def _unlike_counts(self, row: int, found: laplace.Peak) -> float:
        """Along a path, a mixture's log weights less those of the counts that stand for it."""
        samples, total = self.samples, 0.0
        if samples.mixture is None:
            return total
        x = special.expit(np.interp(samples.times_of(row), found.times, found.log_odds))
        used = np.flatnonzero(samples.sizes[row])
        for part in np.array_split(used, len(used) // 64 + 1):
            columns = np.isin(np.arange(len(x)), part)
            total += np.trace(
                samples.mixture.log_weights(row, columns, samples.mixture.basis(x[part]))
            )
        return total - float(log_power(x, samples.sizes[row], samples.counts[row]).sum())

    def _last_resort(self, model: Model, rows: Rows, floors: Floats) -> tuple[Floats, Failures]:
        if self.samples.mixture is None:
            return self._likelihoods(rows.tolist()).some(model, np.arange(len(rows)), floors)
        error = ValueError(
            "genotype likelihoods and pools need a drift of at least 1e-5 between the samples, and"
            " mutation with a constant size and thetas of at most 5"
        )
        return np.full(len(rows), math.nan), dict.fromkeys(range(len(rows)), error)
