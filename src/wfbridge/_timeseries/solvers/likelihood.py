"""The likelihoods of loci, each row by the first solver in one list that can vouch for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._checks import Floats
from ..._model import Model
from ..errors import Failures, ImpossibleError, LateOriginError, OutOfReachError
from ..initial import Beta, FirstLaw, Known
from ..observations import LARGEST_SIZE, Observations, Rows
from . import laplace
from .base import Solver, Trajectory
from .chain.solver import OUT_OF_REACH, Chain, ExactChain
from .collocation import CHEAP_DEGREE, Collocation
from .engine import Engine

# Collocation takes a matrix for each time, of a degree that grows with the root of gamma and of the
# precision to which samples and drift pin the path. Past these it takes seconds.
_MOST_TIMES, _STRONG, _SHARP = 40, 5e3, 1e4
_LARGE = 1000  # chromosomes in all, with fewer of which Laplace's method is seldom close


def too_large(data: Observations) -> Failures:
    largest = data.by_locus(data.sizes.max(axis=1).astype(np.float64), np.maximum)
    return {
        locus: ValueError(f"sizes must be at most {LARGEST_SIZE:g}, not {largest[locus]:g}")
        for locus in np.flatnonzero(largest > LARGEST_SIZE).tolist()
    }


def arises_late(data: Observations, start: FirstLaw) -> NDArray[np.bool_]:
    """Whether each locus has a sample before the origin that cannot be without the allele."""
    early = data.times < (-math.inf if start.origin is None else start.origin)
    return np.asarray(data.by_locus(data.fixed_at(0.0, early).constants) == -math.inf)


def from_origin(data: Observations, start: FirstLaw) -> Observations:
    """With every sample whose frequency is known turned into a constant: those before the origin,
    when the allele is absent, and those at the origin if the first frequency is known."""
    if start.origin is not None:
        data = data.fixed_at(0.0, data.times < start.origin)
        origins = np.full(len(data.origins), start.origin)
        data = replace(data, origins=origins, ends=np.maximum(data.ends, origins))
    if isinstance(start, Known):
        data = data.fixed_at(start.frequency, data.times == data.origins[:, None])
    return data


class Likelihood:
    """Loci prepared once for many models. A locus's value is the sum of those of its paths.

    The models may differ only in selection if the data are not `precise`. They then have the sizes
    of `demography`, and their selection changes only at `breaks`. All have its mutation.

    Attributes
    ----------
    guesses
        A rough estimate of gamma for each locus.
    constants
        The log likelihood of each locus for which the model does not matter, and NaN for the rest.
    impossible, faults
        Why some loci have a likelihood of 0, and why some have none.
    checked
        Whether all of a locus's values are good to about 1e-6.
    """

    def __init__(
        self,
        data: Observations,
        start: FirstLaw,
        demography: Model,
        breaks: Sequence[float] = (),
        *,
        always_checked: bool = False,
        seed: int = 0,
    ) -> None:
        late = arises_late(data, start) & (not start.segregating)
        self.data = data = from_origin(data, start)
        if isinstance(start, Known) and start.frequency in (0, 1) and not start.segregating:
            stays = demography.mutation.absorbs(start.frequency)
            self.data = data = data.fixed_at(start.frequency, np.full(data.sizes.shape, stays))
        self._owners = np.repeat(np.arange(len(data)), np.diff(data.edges))
        self.spans = data.by_locus(data.ends - data.origins, np.maximum)
        self.guesses = np.zeros(len(data)) if always_checked else data.slopes()
        self._known = _without_dynamics(data, start)
        self.constants = data.by_locus(self._known)
        self.impossible: Failures = {
            locus: LateOriginError() if late[locus] else ImpossibleError()
            for locus in set(self._owners[self._known == -math.inf].tolist())
        }
        self.faults = {} if always_checked else too_large(data)

        speeds, counted = np.abs(self.guesses)[self._owners], np.full(len(data.sizes), data.counted)
        deep, few = _is_deep(data, speeds) & counted, _has_few_times(data)
        large = data.sizes.sum(axis=1, dtype=np.float64) > _LARGE
        checked = counted if always_checked else counted & few & ~deep
        self.checked = data.by_locus(checked, np.logical_and)
        self._engine = Engine(data, start, seed)
        usual = np.flatnonzero(checked & np.isnan(self._known))
        self._solvers: list[tuple[Solver, NDArray[np.bool_]]] = [
            (laplace.Laplace(data, start, speeds, laplace.CLOSE), deep & large & ~checked),
            (chain := Chain(data, start, demography, breaks), ~checked),
            (laplace.Laplace(data, start, speeds, laplace.ROUGH), ~checked),
            (Collocation(data, start, CHEAP_DEGREE, usual), counted),
            (ExactChain(chain), checked & (not always_checked)),
            (self._engine, counted),
            (Collocation(data, start, math.inf), counted),
        ]
        self._solvers = [(solver, suited) for solver, suited in self._solvers if suited.any()]

    def some(self, model: Model, loci: Rows, floors: Floats) -> tuple[Floats, Failures]:
        """Values for these loci, with NaN and an error for each locus that has none.

        A value that is surely below its floor may be rough, or -inf, which saves time.
        """
        rows, begins = self.data.rows(loci)
        if len(rows) > len(loci):  # no path's value is above 0
            floors = np.repeat(floors, np.diff(begins, append=len(rows)))
        values = self._known[rows]
        waiting = np.isnan(values)
        if self.faults:
            waiting &= ~np.isin(self._owners[rows], list(self.faults))
        with np.errstate(all="ignore"):  # what overflows or turns negative ends as NaN
            for solver, suited in self._solvers:
                if (at := np.flatnonzero(waiting & suited[rows])).size:
                    values[at] = solver.log_likelihoods(model, rows[at], floors[at])
                    waiting[at] = np.isnan(values[at])
                    if not waiting.any():
                        break
        failures = {}
        for row in rows[np.isnan(values)].tolist():
            locus, error = int(self._owners[row]), self._engine.errors.pop(row, None)
            failures[locus] = self.faults.get(locus) or error or OutOfReachError(OUT_OF_REACH)
        return np.add.reduceat(values, begins), failures

    def all(self, model: Model, floor: float = -math.inf) -> Floats:
        """The value of every locus. If one has none, that is an error."""
        count = len(self.data)
        values, failures = self.some(model, np.arange(count), np.full(count, floor))
        for error in failures.values():
            raise error
        return values

    def trajectory(self, model: Model, row: int, levels: Floats) -> Trajectory:
        """A row's posterior frequencies, from its origin to its last time."""
        with np.errstate(all="ignore"):
            for solver, suited in self._solvers:
                if suited[row] and (found := solver.trajectory(model, row, levels)):
                    return found
        raise OutOfReachError(OUT_OF_REACH)


def _is_deep(data: Observations, speeds: Floats) -> NDArray[np.bool_]:
    """Whether selection is so strong, or a row's samples so large, as to leave its path no room."""
    spans = np.maximum(data.ends - data.origins, 1e-200)
    pinned = np.minimum(data.sizes.max(axis=1), np.count_nonzero(data.sizes, axis=1) / spans)
    return np.asarray((speeds > _STRONG) | (pinned > _SHARP))


def _has_few_times(data: Observations) -> NDArray[np.bool_]:
    """Whether a row's checked likelihood is wanted, and cheap."""
    counts = np.count_nonzero(data.sizes, axis=1)
    for row in np.flatnonzero((counts > _MOST_TIMES) & data.precise).tolist():
        counts[row] = len(np.unique(data.times_of(row)))
    return np.asarray((counts <= _MOST_TIMES) & data.precise)


def _without_dynamics(data: Observations, start: FirstLaw) -> Floats:
    """Each row's log likelihood where it does not depend on the model, and NaN elsewhere."""
    seen = data.sizes > 0
    settled = ~seen.any(axis=1) | (data.constants == -math.inf)
    values = np.where(settled, data.constants, math.nan)
    if isinstance(start, Beta) and data.counted:
        at = ~settled & ~(seen & (data.times > data.origins[:, None])).any(axis=1)
        sizes, counts = (a[at].sum(axis=1, dtype=np.float64) for a in (data.sizes, data.counts))
        alpha, beta = start.shapes
        values[at] = data.constants[at] - special.betaln(alpha, beta)
        values[at] += special.betaln(alpha + counts, beta + sizes - counts)
    return values
