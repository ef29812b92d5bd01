"""First-passage times as distributions, in the model's own time."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arrays, _checks
from ..._checks import Floats
from ..._model import Model
from ..._paper import deconvolution
from ..distribution import Distribution
from ..forces import Forces
from . import laplace

_GREATEST_SIZE = 1e100  # and its inverse: times must stay well within the doubles
_MARGIN = 12.0  # e-folds below a table's depth, from which its density may be rough
_LEFT_OUT = 1e-18  # a bound on the probability that the first table lacks
_CANCELLATION = 10.0  # that a difference of means may suffer
_FEW = 32  # early times, which are quicker to invert than the far tails are to tabulate
_UNDERFLOW = 735.0  # with that margin, the e-folds below 1 at which a double is 0


@dataclass(frozen=True)
class _Histogram:
    """The masses c_k spread over their cells, and the rest over an exponential tail."""

    edges: Floats
    below: Floats  # the probability below each edge
    decay_rate: float

    def log_density(self, t: Floats, *_: Any) -> Floats:
        heights = np.append(np.diff(self.below) / np.diff(self.edges), self.rest * self.decay_rate)
        cell = np.searchsorted(self.edges, t, side="right") - 1
        return np.asarray(_arrays.log(heights[cell]) - self._decay(t))

    @property
    def rest(self) -> float:
        return float(1 - self.below[-1])

    def _decay(self, t: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.decay_rate * np.maximum(t - self.edges[-1], 0.0))

    def tail(self, t: Floats, upper: bool) -> Floats:
        below = np.interp(t, self.edges, self.below)
        with np.errstate(under="ignore"):
            if upper:
                return np.asarray((1 - below) * np.exp(-self._decay(t)))
            return np.asarray(below - self.rest * np.expm1(-self._decay(t)))

    def log_tail(self, t: Floats, upper: bool) -> Floats:
        values, others = self.tail(t, upper), self.tail(t, not upper)
        logs = _arrays.log(values)
        if upper:
            logs = _arrays.log(1 - np.interp(t, self.edges, self.below)) - self._decay(t)
        return np.where(values < others, logs, np.log1p(-np.minimum(others, 0.5)))

    def quantile(self, p: Floats, upper: bool) -> Floats:
        below, above = (1 - p, p) if upper else (p, 1 - p)
        beyond = np.maximum(_arrays.log(self.rest) - np.log(above), 0.0) / self.decay_rate
        return np.asarray(np.interp(below, self.below, self.edges) + beyond)

    def _parts(self) -> tuple[Floats, Floats, Floats]:
        """The masses, means and variances of the cells and the tail."""
        widths, lifetime = np.diff(self.edges), 1 / self.decay_rate
        means = self.edges + np.append(widths / 2, lifetime)
        return np.diff(self.below, append=1.0), means, np.append(widths**2 / 12, lifetime**2)

    @property
    def mean(self) -> float:
        masses, means, _ = self._parts()
        return float(masses @ means)

    @property
    def deviation(self) -> float:
        masses, means, variances = self._parts()
        return math.sqrt(masses @ (variances + (means - self.mean) ** 2))

    def log_transform(self, lam: Floats) -> Floats:
        values = np.empty(lam.size)
        with np.errstate(under="ignore"):
            for place, rate in enumerate(lam):
                falls = np.maximum(rate * np.diff(self.edges), 1e-300)
                cells = np.append(-np.expm1(-falls) / falls, 1 / (1 + rate / self.decay_rate))
                masses = np.append(np.diff(self.below), self.rest)
                values[place] = masses @ (cells * np.exp(-rate * self.edges))
        return _arrays.log(np.minimum(values, 1.0))


def _log_density(
    model: Model,
    law: laplace.Passage | _Histogram,
    t: Floats,
    depth: Floats | float = math.inf,
    reuse: bool = False,
) -> Floats:
    logs = law.log_density(model.clock.reading(t), depth, reuse)
    return np.asarray(logs - np.log(model.clock.size_at(t)))


def _discount(lam: float, t: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(-lam * t))


@dataclass(frozen=True, eq=False, repr=False)
class FirstPassage(Distribution):
    """The law of a first-passage time: a `Distribution` that also has `transform`.

    `Diffusion.first_passage` gives one. It is the law given that the level is reached, so its total
    probability is 1.
    """

    _model: Model = field(kw_only=True)
    # On the clock of a population of size 1; None if there is no distance to go.
    _law: laplace.Passage | _Histogram | None = field(kw_only=True)

    @property
    def _size(self) -> float | None:
        """The population's size, if it never changes."""
        sizes = set(self._model.clock.sizes.tolist())
        return sizes.pop() if len(sizes) == 1 else None

    def _tabulated_log_density(
        self, depth: Floats | float, x: Floats, reuse: bool = True
    ) -> Floats:
        assert self._law is not None
        return _log_density(self._model, self._law, x, depth + _MARGIN, reuse)

    def pdf(self, x: ArrayLike) -> Any:
        """The density at the time `x`."""

        def unless_it_underflows(t: Floats) -> Floats:
            return self._tabulated_log_density(_UNDERFLOW - _arrays.log(t), t, reuse=False)

        return _arrays.from_log(self._logs(unless_it_underflows, x))

    def _tail(self, x: Floats, upper: bool) -> Floats:
        if isinstance(self._law, _Histogram):
            return self._law.tail(self._model.clock.reading(x), upper)
        return super()._tail(x, upper)

    def _inverted_tail(self, x: Floats, upper: bool) -> Floats | None:
        """Its logarithm straight from the transform, where that is quicker than a table."""
        if isinstance(self._law, laplace.Passage) and not upper and x.size <= _FEW:
            with contextlib.suppress(ValueError), np.errstate(under="ignore"):
                return self._law.log_cdf(self._model.clock.reading(x))
        return None

    def _far_tail(self, x: Floats, upper: bool) -> Floats:
        logs = self._inverted_tail(x, upper)
        return super()._far_tail(x, upper) if logs is None else np.asarray(_arrays.from_log(logs))

    def _log_far_tail(self, x: Floats, upper: bool) -> Floats:
        logs = self._inverted_tail(x, upper)
        return super()._log_far_tail(x, upper) if logs is None else logs

    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        if isinstance(self._law, _Histogram):
            return self._law.log_tail(self._model.clock.reading(x), upper)
        return super()._log_tail(x, upper)

    def _body_quantile(self, p: Floats, upper: bool) -> Floats:
        if isinstance(self._law, _Histogram):
            return self._model.clock.time_of(self._law.quantile(p, upper))
        return super()._body_quantile(p, upper)

    @property
    def _least_in_body(self) -> float:
        return 0.0 if isinstance(self._law, _Histogram) else super()._least_in_body

    @property
    def _log_reach(self) -> float:
        """That of the slowest mode's lifetime, which a rare detour may make very long."""
        assert self._law is not None
        return math.log(self._model.clock.sizes.max()) - math.log(self._law.decay_rate)

    @cached_property
    def _deviation(self) -> float:
        if isinstance(self._law, _Histogram):
            return float(self._model.clock.sizes[0]) * self._law.deviation
        return super()._deviation

    def mean(self) -> float:
        """The expected time."""
        if self._law is None:
            return 0.0
        if self._size is not None:
            return self._size * self._law.mean
        clock, body = self._model.clock, self._table.expectation(np.asarray)
        rate, last_size = self._law.decay_rate, float(clock.sizes[-1])
        if _LEFT_OUT * clock.sizes.max() < laplace.ACCURACY * body * rate:
            return body
        # A rare tail is slow enough to count. The clock's exact mean shows what the table lacks.
        in_last_epoch = clock.reading(float(clock.starts[-1])) * rate < laplace.ACCURACY
        mean = body + last_size * (self._law.mean - self._table.expectation(clock.reading))
        if in_last_epoch and last_size * self._law.mean < _CANCELLATION * mean:
            return mean
        return self._deep_table.expectation(np.asarray)

    def transform(self, lam: ArrayLike) -> Any:
        r"""The Laplace transform :math:`E[e^{-\lambda T}]` of the time T, for `lam` >= 0."""
        rates = _checks.reals("lam", lam, 0, laplace.GREATEST_RATE / max(self._size or 1, 1))
        if self._law is None:
            return _arrays.result(np.ones(rates.shape))
        if self._size is not None:
            logs = self._law.log_transform(rates.ravel() * self._size)
            return _arrays.from_log(logs.reshape(rates.shape))
        values = [self._deep_table.expectation(partial(_discount, rate)) for rate in rates.flat]
        return _arrays.result(np.minimum(np.reshape(values, rates.shape), 1.0))


def _at_once(model: Model) -> FirstPassage:
    return FirstPassage(np.zeros_like, 0.0, 0.0, _model=model, _law=None)


def inverted(model: Model, x: float, y: float) -> FirstPassage:
    """By inverting the Laplace transform."""
    if x == y:
        return _at_once(model)
    for epoch in model.periods:
        _checks.real("for a first passage, size", epoch.size, 1 / _GREATEST_SIZE, _GREATEST_SIZE)
    law = laplace.Passage(Forces.of(model, model.periods[0]), x, y)
    changes = [epoch.start for epoch in model.periods[1:]]
    breaks = (*model.clock.time_of(law.landmarks()).tolist(), *changes)
    density = partial(_log_density, model, law)
    return FirstPassage(density, 0.0, math.inf, breaks, laplace.ACCURACY, _model=model, _law=law)


def deconvolved(model: Model, x: float, y: float, settings: Mapping[str, Any]) -> FirstPassage:
    """By the paper's deconvolution."""
    grid = deconvolution.Grid(**settings)
    if len(set(model.clock.sizes.tolist())) > 1:
        raise ValueError(
            "method='deconvolution' needs a constant size; the default method does not"
        )
    if x == y:
        return _at_once(model)
    below = np.minimum(np.append(0.0, np.cumsum(grid.masses(x, y))), 1.0)
    if below[1] > 0.5:
        raise ValueError(
            f"epsilon = {grid.epsilon!r} is too coarse for the passage from {x!r} to {y!r}: most"
            " of its times round to 0"
        )
    law = _Histogram(np.append(0.0, grid.edges), below, laplace.neutral(x, y).decay_rate)
    return FirstPassage(partial(_log_density, model, law), 0.0, math.inf, _model=model, _law=law)
