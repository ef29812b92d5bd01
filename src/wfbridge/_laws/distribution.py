"""The frozen distribution that marginals, maxima and passage times are returned as."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays, _checks
from .._checks import Floats
from .stretch import LogDensity
from .table import DEPTH, Table

_MASS_SLACK = 100.0  # times the tolerance: a total further from 1 means that mass was missed
# Far tails can cost much more than the body, so they are tabulated only when they are asked for.
_BODY_DEPTH, _FAR_TAIL = 48.0, 1e-10  # what the first table leaves out is 1e-11 of such a tail
_CHUNK = 2**14  # points at a time, since each takes a Gauss rule and a Chebyshev series


def _points(x: ArrayLike) -> Floats:
    """`x` as doubles, among which the infinities are allowed."""
    try:
        return _checks.reals("x", x)
    except ValueError:
        points = np.asarray(x, dtype=np.float64)
    if np.isnan(points).any():
        raise ValueError("x must be a number, not nan")
    return points


def _log_powers(shapes: tuple[float, float], x: Floats) -> Floats:
    logs = np.zeros(x.size)
    with np.errstate(divide="ignore"):
        for shape, log_gap in zip(shapes, (np.log(x), np.log1p(-x)), strict=True):
            if shape != 1:
                logs += (shape - 1) * log_gap
    return logs


def _in_chunks(function: Callable[[Floats], Floats], row: Floats) -> Floats:
    parts = [function(row[first : first + _CHUNK]) for first in range(0, row.size, _CHUNK)]
    return np.concatenate(parts) if parts else row


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """A law on an interval, with the methods of a frozen SciPy distribution.

    Both tails keep their relative accuracy: use `sf` rather than ``1 - cdf`` for the upper one.
    Arguments may be arrays.
    """

    # Takes a row of points in [low, high], and must pickle: a partial of a module's function does.
    _log_density: LogDensity
    _low: float
    _high: float  # may be infinite; equal to _low for a law with one value
    # Where the density jumps or has a kink. On a half line, also some point near the mass.
    _breaks: tuple[float, ...] = ()
    _tolerance: float = 1e-9  # the accuracy of _log_density
    # If true the density is known up to a factor; if not, its total is checked against 1.
    _normalise: bool = False
    # With these, (a, b), the law is on [0, 1] with the density x^(a-1) (1-x)^(b-1) g(x), and
    # _log_density gives log g, which tends to a constant at each end.
    _shapes: tuple[float, float] | None = field(default=None, kw_only=True)
    # log g(1 - r) for r up to 1/2, if g may still change nearer to 1 than any double lies.
    _mirrored: LogDensity | None = field(default=None, kw_only=True)

    @classmethod
    def _point(cls, value: float) -> "Distribution":
        """The law of a constant. Its density is infinite there and 0 elsewhere."""
        return cls(np.zeros_like, value, value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on [{self._low:g}, {self._high:g}]>"

    def _tabulated_log_density(self, depth: float, x: Floats) -> Floats:
        """What a table is built from; it need not be accurate far below `depth`."""
        return self._log_density(x)

    def _tabulate(self, depth: float) -> Table:
        density = partial(self._tabulated_log_density, depth)
        settings = self._breaks, self._tolerance, depth, self._shapes, self._mirrored
        table = Table(density, self._low, self._high, *settings)
        if not self._normalise and abs(table.log_mass) > max(_MASS_SLACK * self._tolerance, 1e-6):
            raise ValueError(
                "the distribution cannot be tabulated accurately in double precision: the"
                f" logarithm of its total probability comes to {table.log_mass:.3g}"
            )
        return table

    @cached_property
    def _table(self) -> Table:
        return self._tabulate(_BODY_DEPTH)

    @cached_property
    def _deep_table(self) -> Table:
        return self._tabulate(DEPTH)

    def _tail(self, x: Floats, upper: bool) -> Floats:
        values = self._table.tail(x, upper)
        if (far := values < _FAR_TAIL).any():
            values[far] = self._far_tail(x[far], upper)
        return values

    def _far_tail(self, x: Floats, upper: bool) -> Floats:
        return self._deep_table.tail(x, upper)

    def _quantile(self, p: Floats) -> Floats:
        values = self._table.quantile(p)
        if (far := np.minimum(p, 1 - p) < _FAR_TAIL).any():
            values[far] = self._deep_table.quantile(p[far])
        return values

    def support(self) -> tuple[float, float]:
        """The least and greatest possible values."""
        return self._low, self._high

    def _logs(self, log_density: LogDensity, x: ArrayLike) -> Floats:
        points = _points(x)
        logs = np.full(points.shape, -math.inf)
        inside = (points >= self._low) & (points <= self._high) & np.isfinite(points)
        if self._low == self._high:
            logs[inside] = math.inf
        elif inside.any():
            log_mass = self._table.log_mass if self._normalise else 0.0
            logs[inside] = log_density(points[inside]) - log_mass
            if self._shapes:
                logs[inside] += _log_powers(self._shapes, points[inside])
        return logs

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density at `x`; -inf outside the support."""
        return _arrays.result(self._logs(self._log_density, x))

    def pdf(self, x: ArrayLike) -> Any:
        """The density at `x`."""
        return _arrays.from_log(self.logpdf(x))

    def _probability(self, x: ArrayLike, upper: bool) -> Any:
        points = _points(x)
        values = np.array((points >= self._high) != upper, dtype=np.float64)
        inside = (points > self._low) & (points < self._high)
        values[inside] = _in_chunks(lambda row: self._tail(row, upper), points[inside])
        return _arrays.result(values)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a value at most `x`."""
        return self._probability(x, upper=False)

    def sf(self, x: ArrayLike) -> Any:
        """The probability of a value above `x`."""
        return self._probability(x, upper=True)

    def ppf(self, q: ArrayLike) -> Any:
        """The value below which lies probability `q`: the inverse of `cdf`."""
        p = _checks.reals("q", q, 0, 1)
        values = np.where(p < 1, self._low, self._high).astype(np.float64)
        inside = (p > 0) & (p < 1) & (self._low < self._high)
        values[inside] = _in_chunks(self._quantile, p[inside])
        return _arrays.result(values)

    def mean(self) -> float:
        """The expected value."""
        if self._low == self._high:
            return float(self._low)
        mean = self._table.expectation(np.asarray)
        if self._shapes and mean < _FAR_TAIL:  # a slight mode at 1 may then count
            return self._deep_table.expectation(np.asarray)
        return mean
