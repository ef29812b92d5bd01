"""The posterior law of any parameters, by quadrature.

The parameters are uniform between their bounds. A free origin is integrated out at each of their
points, under the prior that `solvers/origins.py` gives.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._arrays import split
from ..._checks import Floats
from ..errors import OutOfReachError
from ..parameters import Point
from ..results import Draw, Grid, Joint
from . import interpolation
from .curves import Search
from .lattice import Lattice
from .profiles import Climb, Maximum

SUMMARIES = "_mean", "_median", "_credible_low", "_credible_high"
_DEPTH, _TOLERANCE = 7.0, 0.02  # to which the log density is interpolated, and how well
_PARTS, _AGE_PARTS = 8, 4  # of a gap in the lattice, and between two origins, in a sum
_FOR_AGES, _FOR_PATHS = 400, 48  # points that stand for the whole law
_NEGLIGIBLE = 30.0  # a log likelihood so far below the greatest is not computed
# With three parameters or more the points are Sobol's, in rounds. Each round takes them from a t
# law that is fitted to those before, and the first from the prior.
_ROUND, _LEAST_ROUNDS, _MOST_ROUNDS, _FREEDOM, _ENOUGH = 256, 4, 60, 5, 600


def _widths(axis: Floats) -> Floats:
    """The weights of the trapezoidal rule."""
    return np.convolve(np.diff(axis), [0.5, 0.5])


def _evenly(masses: Floats, count: int) -> tuple[Any, Floats]:
    """The places that hold so many evenly spaced quantiles, and the share of those in each."""
    totals = np.cumsum(masses)
    places = np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
    places, counts = np.unique(places, return_counts=True)
    return places, counts / count


class _Law(NamedTuple):
    """Of one parameter: its mean, and the chances `below` each of some increasing values."""

    mean: float
    values: Floats
    below: Floats

    @classmethod
    def of_density(cls, axis: Floats, density: Floats) -> "_Law":
        below = np.r_[0, np.cumsum(np.diff(axis) * (density[1:] + density[:-1]) / 2)]
        return cls(float(axis @ (density * _widths(axis)) / below[-1]), axis, below / below[-1])

    @classmethod
    def of_points(cls, values: Floats, masses: Floats) -> "_Law":
        order = np.argsort(values)
        return cls(
            float(values @ masses), values[order], np.cumsum(masses[order]) - masses[order] / 2
        )


class Posterior:
    """Of the parameters of `climb`, whose likelihood has its `maximum`. Call `compute` first."""

    def __init__(self, climb: Climb, maximum: Maximum) -> None:
        self._climb, self._maximum, self._origins = climb, maximum, climb.surface.origins
        self._low, self._high = np.reshape([(r[0], r[-1]) for r in climb.rungs], (-1, 2)).T
        self._axes: list[Floats] = []
        self._points, self._masses, self._log_priors = np.zeros((1, 0)), np.ones(1), np.zeros(1)
        self._laws: dict[str, _Law] = {}

    def _by_origin(self, points: list[Point]) -> Floats:
        """For each point and origin: the log likelihood, and the log of the prior density."""
        key, by_origin = self._climb.parameters.key, self._climb.surface.by_origin
        return np.array([by_origin[key(point)] for point in points])

    def _heights(self, points: list[Point], floor: float) -> Search[list[float]]:
        """Log likelihoods, with a free origin integrated out."""
        values = yield from self._climb.heights(points, floor)
        if self._origins is None:
            return values
        logs = self._by_origin(points).sum(axis=1) + np.log(_widths(self._origins))
        return list(special.logsumexp(logs, axis=1).tolist())

    def compute(self) -> Search[None]:
        names, start = self._climb.parameters.names, self._maximum.point
        (best,) = yield from self._heights([start], -math.inf)
        if len(names) > 2:
            yield from self._scatter(best)
            self._laws = {
                name: _Law.of_points(x, self._masses)
                for name, x in zip(names, self._points.T, strict=True)
            }
        elif names:
            yield from self._on_lattice(best)
        places, self._shares = _evenly(self._masses, _FOR_AGES)
        self._chosen = list(map(tuple, self._points[places].tolist()))
        if self._origins is not None:
            yield from self._heights(self._chosen, -math.inf)
            self._ages = split(self._origins, _AGE_PARTS)
            logs = self._by_origin(self._chosen).sum(axis=1)
            logs = interpolation.at(
                self._origins, logs - logs.max(axis=1, keepdims=True), self._ages
            )
            self._given = np.exp(logs) / (np.exp(logs) @ _widths(self._ages))[:, None]
            self._laws["age"] = _Law.of_density(
                -self._ages[::-1], (self._shares @ self._given)[::-1]
            )

    def _on_lattice(self, best: float) -> Search[None]:
        self._lattice = Lattice(self._heights, self._climb.rungs, _DEPTH, _TOLERANCE, best)
        yield from self._lattice.fill(self._maximum.point)
        self._axes, logs = self._lattice.finer(_PARTS)
        self._points = np.stack(np.meshgrid(*self._axes, indexing="ij"), -1).reshape(-1, logs.ndim)
        masses = np.exp(logs - logs.max()) * math.prod(np.ix_(*map(_widths, self._axes)))
        self._masses = (masses / masses.sum()).ravel()
        for k, (name, axis) in enumerate(
            zip(self._climb.parameters.names, self._axes, strict=True)
        ):
            marginal = masses.swapaxes(0, k).reshape(len(axis), -1).sum(axis=1)
            self._laws[name] = _Law.of_density(axis, marginal / _widths(axis))

    def _scatter(self, best: float) -> Search[None]:
        """In the coordinates z in which the prior is a standard normal."""
        from scipy import stats  # slow to import

        count, widths = len(self._low), self._high - self._low
        profiles = [self._maximum.profiles[name] for name in self._climb.parameters.names]
        limits = (np.transpose([profile.limits for profile in profiles]) - self._low) / widths
        low, high = special.ndtri(
            limits.clip(0.02 * np.isinf(limits) + 1e-9, 1 - 0.02 * np.isinf(limits) - 1e-9)
        )
        centre, shape = (low + high) / 2, np.diag(np.maximum((high - low) / 3, 1e-7) ** 2)
        sobol = stats.qmc.Sobol(count + 1, seed=1)
        laws: list[Any] = [stats.multivariate_normal(np.zeros(count))]
        z, logs = special.ndtri(sobol.random(_ROUND)[:, 1:]), list[float]()
        for rounds in itertools.count(1):
            self._points = self._low + widths * special.ndtr(z)
            new = list(map(tuple, self._points[len(logs) :].tolist()))
            logs += yield from self._heights(new, best - _NEGLIGIBLE)
            densities = np.array([law.logpdf(z) for law in laws])
            self._log_priors = (
                densities[0] - special.logsumexp(densities, axis=0) - math.log(_ROUND)
            )
            self._masses = special.softmax(self._log_priors + logs)
            effective = 1 / (self._masses @ self._masses)
            if rounds >= _LEAST_ROUNDS and effective > _ENOUGH:
                return
            if rounds == _MOST_ROUNDS:
                raise OutOfReachError(
                    "it has too many peaks and ridges; narrower `bounds` may help"
                )
            trust = (effective - 1) / (effective + 2 * count) * (rounds > 1)
            spread = z - self._masses @ z
            centre = centre + trust * (self._masses @ z - centre)
            shape = shape + trust * ((spread.T * self._masses) @ spread - shape)
            laws.append(stats.multivariate_t(centre, shape, _FREEDOM))
            uniforms = sobol.random(_ROUND).clip(1e-12, 1 - 1e-12)
            scales = np.sqrt(_FREEDOM / special.chdtri(_FREEDOM, uniforms[:, :1]))
            z = np.vstack(
                [z, centre + scales * special.ndtri(uniforms[:, 1:]) @ np.linalg.cholesky(shape).T]
            )

    def columns(self, level: float, prefix: str = "") -> dict[str, float]:
        """`prefix` goes before h and the age."""
        columns, tail = dict[str, float](), (1 - level) / 2
        for name, law in self._laws.items():
            found = [law.mean, *np.interp([0.5, tail, 1 - tail], law.below, law.values).tolist()]
            name = prefix * (name in ("h", "age")) + name
            columns |= {name + end: value for end, value in zip(SUMMARIES, found, strict=True)}
        if law_of_s := self._laws.get("s"):
            columns["p_positive"] = 1 - float(np.interp(0, law_of_s.values, law_of_s.below))
        return columns

    def draws(self) -> tuple[Draw, ...]:
        """A few models and origins that stand for the whole law."""
        key = self._climb.parameters.key
        places, shares = _evenly(self._shares, _FOR_PATHS)
        if self._origins is None:
            return tuple(
                Draw(key(self._chosen[k]), None, share)
                for k, share in zip(places, shares, strict=True)
            )
        places, draws = np.repeat(places, np.round(shares * _FOR_PATHS).astype(int)), []
        levels = (np.arange(_FOR_PATHS) * 29 % _FOR_PATHS + 0.5) / _FOR_PATHS  # a lattice rule
        for k, level in zip(places.tolist(), levels.tolist(), strict=True):
            law = _Law.of_density(self._ages, self._given[k])
            origin = float(np.interp(level, law.below, law.values))
            draws.append(Draw(key(self._chosen[k]), origin, 1 / _FOR_PATHS))
        return tuple(draws)

    def picture(self) -> Joint | None:
        """For one gamma: its law at evenly spaced quantiles, and the age's at each of them."""
        if "s" not in self._laws:
            return None
        law, gammas = self._laws["s"], np.array(self._chosen)[:, 0]
        if self._origins is None:
            return Joint(law.values, law.below, gammas, self._shares, np.zeros(0), np.zeros((0, 0)))
        return Joint(
            law.values,
            law.below,
            gammas,
            self._shares,
            self._ages[::_AGE_PARTS],
            self._given[:, ::_AGE_PARTS].astype(np.float32),
        )

    def grid(self) -> Search[Grid]:
        """The log likelihoods that the quadrature rests on, with their prior masses."""
        points, floor = self._points, self._maximum.value - _NEGLIGIBLE
        log_priors = self._log_priors
        if self._axes:
            axes = [split(axis, 2 // len(self._axes)) for axis in self._lattice.axes]
            points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
            masses = math.prod(np.ix_(*map(_widths, axes))) / np.prod(self._high - self._low)
            log_priors = np.log(masses).ravel()
        listed = list(map(tuple, points.tolist()))
        values = np.array((yield from self._climb.heights(listed, floor)))[:, None]
        log_priors = log_priors[:, None]
        if self._origins is not None:
            values, densities = self._by_origin(listed).swapaxes(0, 1)
            log_priors = log_priors + densities + np.log(_widths(self._origins))
        return Grid(points, self._origins, np.where(values < floor, -math.inf, values), log_priors)
