"""The frozen distribution that marginals, maxima and passage times are returned as."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays, _checks, _seeds
from .._checks import Floats
from . import far_tail, stretch
from .stretch import LogDensity
from .table import DEPTH, Table

_MASS_SLACK = 100.0  # times the tolerance: a total further from 1 means that mass was missed
# Far tails can cost much more than the body, so they are tabulated only when they are asked for.
_BODY_DEPTH, _FAR_TAIL = 48.0, 1e-10  # what the first table leaves out is 1e-11 of such a tail
# A table for the variance goes so far below the body that a mass at its floor, as far away as any
# can be, adds about 1e-9 of it.
_VARIANCE_DEPTH = 21.0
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


def _shape(size: int | Sequence[int] | None) -> tuple[int, ...]:
    if size is None:
        return ()
    lengths: Any = size if np.iterable(size) and not _checks.is_scalar(size) else [size]
    shape = tuple(_checks.count("size", length) for length in lengths)
    _checks.fits_in_memory(3 * math.prod(shape), f"a sample of shape {shape}")
    return shape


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

    `Bridge.marginal`, `Bridge.maximum`, `Diffusion.stationary` and `Diffusion.first_passage` give
    one, and each states its accuracy. Do not make one yourself.

    Each tail is computed from its own side: use `sf`, `logsf` and `isf` for the upper one, rather
    than ``1 - cdf``. Arguments may be arrays, and scalars give floats. A nan, or a probability
    outside [0, 1], raises ValueError.

    Examples
    --------
    >>> import wfbridge as wf
    >>> law = wf.Diffusion(mutation=(2, 3)).stationary()  # Beta(2, 3)
    >>> round(law.std(), 9), round(law.logcdf(1e-200), 4)
    (0.2, -919.2423)
    >>> law.rvs((4, 2), rng=1).shape
    (4, 2)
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
        public = next(cls for cls in type(self).__mro__ if not cls.__name__.startswith("_"))
        return f"<{public.__name__} on [{self._low:g}, {self._high:g}]>"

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

    @property
    def _least_in_body(self) -> float:
        """The least tail that `_table` gives with relative accuracy."""
        return _FAR_TAIL

    @property
    def _log_mass(self) -> float:
        return self._table.log_mass if self._normalise else 0.0

    @property
    def _log_reach(self) -> float:
        """Of how far apart two values can be, for all that the variance can tell."""
        return math.log(min(self._high - self._low, stretch.GREATEST))

    def _tail(self, x: Floats, upper: bool) -> Floats:
        values = self._table.tail(x, upper)
        if (far := values < _FAR_TAIL).any():
            values[far] = self._far_tail(x[far], upper)
        return values

    def _far_tail(self, x: Floats, upper: bool) -> Floats:
        return self._deep_table.tail(x, upper)

    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        values = self._table.tail(x, upper)
        logs = _arrays.log(values)
        if (far := values < self._least_in_body).any():
            logs[far] = self._log_far_tail(x[far], upper)
        if (most := values > 0.5).any():
            with np.errstate(under="ignore"):
                logs[most] = np.log1p(-self._lesser_tail(x[most], not upper))
        return logs

    def _lesser_tail(self, x: Floats, upper: bool) -> Floats:
        """With relative accuracy until it underflows."""
        return self._tail(x, upper)

    def _log_far_tail(self, x: Floats, upper: bool) -> Floats:
        line = stretch.of(self._low, self._high, self._shapes, self._mirrored)
        heights = self._log_density(x)
        lowest = np.min(heights + line.log_slope(line.to_line(x)))
        # The density may jump where it stops being accurate, so that must be well out of the way.
        density = partial(self._tabulated_log_density, 2 * (far_tail.DEPTH - float(lowest)))
        tail = far_tail.FarTail(line, self._breaks, self._tolerance, upper)
        return tail.log_masses(x, heights, density) - self._log_mass

    def _body_quantile(self, p: Floats, upper: bool) -> Floats:
        return self._table.quantile(p, upper)

    def _quantile(self, p: Floats, upper: bool) -> Floats:
        values = self._body_quantile(p, upper)
        if (far := np.minimum(p, 1 - p) < self._least_in_body).any():
            values[far] = self._deep_table.quantile(p[far], upper)
        return values

    @property
    def _depth_for_variance(self) -> float:
        """A slight mode that is far from the body may hold much of the variance."""
        return _VARIANCE_DEPTH + 2 * (self._log_reach - math.log(self._table.deviation()))

    @cached_property
    def _deviation(self) -> float:
        depth = self._depth_for_variance
        return (self._table if depth <= _BODY_DEPTH else self._tabulate(depth)).deviation()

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
            logs[inside] = log_density(points[inside]) - self._log_mass
            if self._shapes:
                logs[inside] += _log_powers(self._shapes, points[inside])
        return logs

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density at `x`; -inf outside the support."""
        return _arrays.result(self._logs(self._log_density, x))

    def pdf(self, x: ArrayLike) -> Any:
        """The density at `x`."""
        return _arrays.from_log(self.logpdf(x))

    def _probability(self, x: ArrayLike, upper: bool, log: bool = False) -> Any:
        points = _points(x)
        values = np.array((points >= self._high) != upper, dtype=np.float64)
        values, tail = (_arrays.log(values), self._log_tail) if log else (values, self._tail)
        inside = (points > self._low) & (points < self._high)
        values[inside] = _in_chunks(partial(tail, upper=upper), points[inside])
        return _arrays.result(values)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a value at most `x`."""
        return self._probability(x, upper=False)

    def sf(self, x: ArrayLike) -> Any:
        """The probability of a value above `x`."""
        return self._probability(x, upper=True)

    def logcdf(self, x: ArrayLike) -> Any:
        """The logarithm of `cdf`, which stays accurate where that underflows or rounds to 1."""
        return self._probability(x, upper=False, log=True)

    def logsf(self, x: ArrayLike) -> Any:
        """The logarithm of `sf`, which stays accurate where that underflows or rounds to 1."""
        return self._probability(x, upper=True, log=True)

    def _probabilities(self, q: ArrayLike) -> Floats:
        return _checks.reals("q", q, 0, 1)

    def _inverse(self, p: Floats, upper: bool, quantile: Callable[[Floats, bool], Floats]) -> Any:
        values = np.where((p < 1) != upper, self._low, self._high).astype(np.float64)
        inside = (p > 0) & (p < 1) & (self._low < self._high)
        values[inside] = _in_chunks(lambda row: quantile(row, upper), p[inside])
        return _arrays.result(values)

    def ppf(self, q: ArrayLike) -> Any:
        """The value below which lies probability `q`: the inverse of `cdf`."""
        return self._inverse(self._probabilities(q), False, self._quantile)

    def isf(self, q: ArrayLike) -> Any:
        """The value above which lies probability `q`: the inverse of `sf`."""
        return self._inverse(self._probabilities(q), True, self._quantile)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The ends of the range that holds probability `confidence`, with equal tails."""
        tail = (1 - _checks.reals("confidence", confidence, 0, 1)) / 2
        return self.ppf(tail), self.isf(tail)

    def rvs(self, size: int | Sequence[int] | None = None, *, rng: _seeds.Rng = None) -> Any:
        """Independent draws, by inverting `cdf`: a float, or an array of the shape `size`.

        `rng` is as in `Bridge.sample`.
        """
        shape = _shape(size)
        uniforms = np.random.default_rng(_seeds.resolve(rng)).random(shape)
        return self._inverse(uniforms, False, self._body_quantile)

    def median(self) -> float:
        """The value with half of the probability on each side."""
        return float(self.ppf(0.5))

    def std(self) -> float:
        """The standard deviation, which stays accurate where `var` underflows or overflows."""
        return 0.0 if self._low == self._high else self._deviation

    def var(self) -> float:
        """The variance."""
        return self.std() * self.std()

    def mean(self) -> float:
        """The expected value."""
        if self._low == self._high:
            return float(self._low)
        mean = self._table.expectation(np.asarray)
        if self._shapes and mean < _FAR_TAIL:  # a slight mode at 1 may then count
            return self._deep_table.expectation(np.asarray)
        return mean
