"""Likelihoods where deep samples and a large population leave the path little room.

There the grids of the other routes grow too fine, but the path's posterior is nearly normal in
Fisher's angle. So Laplace's method serves: Newton's method finds the likeliest path, and the
determinant of a tridiagonal matrix gives the width around it. The error is of the order of the
variance of the log odds.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import special
from scipy.linalg import lapack

from ... import _arrays
from ..._checks import Floats
from ..._model import Model, angles
from ..initial import Beta, FirstLaw, Known
from ..mixtures import log_power
from ..observations import Locus, Observations, Rows
from .base import Solver, Trajectory

_TURN = 0.02  # selection's strength times a step; the midpoint rule errs by its square over 24
_LEAST_STEPS, _MOST_STEPS = 64, 2**14
_CLOSEST = 1e-7  # of two times, as a part of the span
_PER_VARIANCE = 0.2  # the error, for each unit of the variance of the log odds
CLOSE, ROUGH = 0.005, 0.3  # errors that are as good as the chain's, and better than nothing
_MOST_ROUNDS, _LONGEST_MOVE, _SETTLED = 60, 1.5, 1e-7  # Newton's, and his moves in the log odds
_TRUSTED = 0.025  # an error at which nothing else is tried
_MARGIN = 10.0  # times its error, by which a rough peak must fall short of a floor
_FARTHEST = 200.0  # log odds
# Once an allele is no longer seen its path may run into an end, where no law is normal. Then drift
# is stilled by this factor from there, and its part in the log likelihood is added to first order.
_STILL = 1e-4


class Peak(NamedTuple):
    """The likeliest path, the variance of its log odds, the log likelihood and its likely error."""

    times: Floats
    log_odds: Floats
    variances: Floats
    log_likelihood: float
    error: float


class Laplace(Solver):
    """It answers where its likely error is below `error`. `speeds` are the strengths of selection
    to expect of the rows. A mixture follows the path of the counts that stand for it."""

    def __init__(self, data: Observations, start: FirstLaw, speeds: Floats, error: float) -> None:
        self._data, self._start, self._speeds, self._error = data, start, speeds, error

    def _peak(self, model: Model, row: int) -> Peak | None:
        return peak(model, self._data.locus(row), self._start, self._speeds[row])

    def log_likelihoods(self, model: Model, rows: Rows, floors: Floats) -> Floats:
        values = np.full(len(rows), math.nan)
        for i, row in enumerate(rows.tolist()):
            if found := self._peak(model, row):
                value = found.log_likelihood + self._unlike_counts(row, found)
                if found.error < self._error:
                    values[i] = value
                elif value + _MARGIN * (1 + found.error) < floors[i]:
                    values[i] = -math.inf
        return values

    def _unlike_counts(self, row: int, found: Peak) -> float:
        """Along a path, the samples' log weights less those of their sizes and counts."""
        data, used = self._data, np.flatnonzero(self._data.sizes[row])
        if data.counted:
            return 0.0
        x = special.expit(np.interp(data.times_of(row)[used], found.times, found.log_odds))
        plain = log_power(x, data.sizes[row, used], data.counts[row, used])
        return float(data.log_weights(np.array([row]), used, x[:, None]).sum() - plain.sum())

    def trajectory(self, model: Model, row: int, levels: Floats) -> Trajectory | None:
        """The angle is normal about the likeliest path."""
        if not (found := self._peak(model, row)) or found.error >= self._error:
            return None
        x = special.expit(found.log_odds)
        variances = np.minimum(found.variances, 1) * x * (1 - x)
        y = angles.angle(x) + np.outer(special.ndtri(levels), np.sqrt(variances))
        means = x + (1 - 2 * x) * variances / 4
        return Trajectory(found.times, means, angles.frequency(y.clip(0, np.pi)))


def peak(model: Model, locus: Locus, start: FirstLaw, speed: float) -> Peak | None:
    """`speed` is the strength of selection to expect. It sets the steps."""
    initial: float | tuple[float, float]
    match start:
        case Beta(shapes=shapes):
            initial = shapes
        case Known(frequency=frequency) if 0 < frequency < 1:
            initial = frequency
        case _:
            return None
    if not 0 < locus.counts.sum() < locus.sizes.sum():
        return None
    origin = start.time(locus)
    model, times = model.after(origin), locus.times - origin
    strength = max(period.selection.strength for period, _ in model.spans(times[-1]))
    steps = times[-1] * 2.0 ** math.ceil(math.log2(max(2 * speed, strength, 1))) / _TURN
    if steps > _MOST_STEPS:
        return None
    counts = locus.counts
    mirrored = counts[locus.sizes > 0][-1] > locus.sizes[locus.sizes > 0][-1] / 2
    if mirrored:  # angles keep their digits near 0
        model, counts = model.mirrored(), locus.sizes - counts
        initial = initial[::-1] if isinstance(initial, tuple) else 1 - initial
    samples, last = Locus(times, locus.sizes, counts), times[counts > 0][-1]
    found = _Path(model, samples, initial, max(steps, _LEAST_STEPS), math.inf).peak()
    if not (found and found.error < _TRUSTED) and last < times[-1]:
        stilled = _Path(model, samples, initial, max(steps, _LEAST_STEPS), last).peak()
        found = min(filter(None, (found, stilled)), key=lambda one: one.error, default=None)
    return found and found._replace(
        times=found.times + origin,
        log_odds=-found.log_odds if mirrored else found.log_odds,
        log_likelihood=found.log_likelihood + locus.log_coefficients,
    )


class _Path:
    """The angle at the ends of brief steps. Drift is stilled after the time `until`."""

    def __init__(
        self,
        model: Model,
        locus: Locus,
        initial: float | tuple[float, float],
        steps: float,
        until: float,
    ) -> None:
        span = locus.times[-1]
        marks = np.r_[0, locus.times, model.clock.starts[model.clock.starts < span]]
        marks, index = np.unique(np.round(marks / span / _CLOSEST), return_inverse=True)
        places = np.r_[0, np.cumsum(np.ceil(np.diff(marks) * _CLOSEST * steps))].astype(int)
        self._times = np.interp(np.arange(places[-1] + 1), places, marks * _CLOSEST * span)
        at = places[index[1 : len(locus.times) + 1]]
        self._counts, self._others = (
            _arrays.sums(at, values, len(self._times))
            for values in (locus.counts, locus.sizes - locus.counts)
        )
        self._constant, self._known = 0.0, None
        if isinstance(initial, tuple):  # its density in the angle
            self._counts[0] += initial[0] - 0.5
            self._others[0] += initial[1] - 0.5
            self._constant = -float(special.betaln(*initial))
        else:
            self._known = float(special.logit(initial))
        self._gaps, middles = np.diff(self._times), (self._times[1:] + self._times[:-1]) / 2
        sizes, self._still = model.clock.size_at(middles), middles > until
        self._noise = self._gaps / sizes * np.where(self._still, _STILL, 1)
        terms = max(len(period.selection.coefficients) for period in model.periods) + 2
        sigmas = np.array([period.selection.padded(terms) for period in model.periods])
        sigma = sigmas[model.clock.epoch_at(middles)].T
        self._sigmas = [polynomial.polyder(sigma, order) for order in range(3)]
        toward, away = model.mutation.thetas
        self._tilt, self._pull = (toward - away) / 2, (toward + away - ~self._still / sizes) / 2

    def _velocity(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The angle's drift, and its first two derivatives."""
        x, sine, cosine = np.sin(y / 2) ** 2, np.sin(y), np.cos(y)
        sigma, slope, bend = (polynomial.polyval(x, p, tensor=False) for p in self._sigmas)
        turn = (self._tilt * cosine + self._pull) / sine**2
        return (
            sigma * sine / 2 + (self._tilt + self._pull * cosine) / sine,
            slope * sine**2 / 4 + sigma * cosine / 2 - turn,
            (bend * sine**2 / 8 + 3 / 4 * slope * cosine - sigma / 2) * sine
            + (self._tilt + 2 * cosine * turn) / sine,
        )

    def _first_guess(self) -> Floats:
        """Log odds through those of a few pools of the samples."""
        sizes = self._counts + self._others
        pools = np.minimum(np.cumsum(sizes) / sizes.sum() * 8, 7).astype(int)
        size, count, time = (
            np.bincount(pools, v) for v in (sizes, self._counts, sizes * self._times)
        )
        used = size > 0
        odds = np.log(np.maximum(count, 0.5) / np.maximum(size - count, 0.5))
        guess = np.interp(self._times, time[used] / size[used], odds[used])
        if self._known is not None:
            guess += (self._known - guess[0]) * (1 - self._times / self._times[-1])
        return np.asarray(guess)

    def peak(self) -> Peak | None:
        odds, free = self._first_guess(), slice(int(self._known is not None), None)
        for _ in range(_MOST_ROUNDS):
            x, rest, y = special.expit(odds), special.expit(-odds), 2 * np.arctan(np.exp(odds / 2))
            velocity, slope, bend = self._velocity((y[1:] + y[:-1]) / 2)
            misses = np.diff(y) - self._gaps * velocity
            forces, early, late = (
                misses / self._noise,
                -1 - self._gaps * slope / 2,
                1 - self._gaps * slope / 2,
            )
            gradient = (self._others * x - self._counts * rest) / np.sqrt(x * rest)
            gradient += np.r_[forces * early, 0] + np.r_[0, forces * late]
            diagonal = self._counts / (2 * x) + self._others / (2 * rest)
            diagonal += np.r_[early**2 / self._noise, 0] + np.r_[0, late**2 / self._noise]
            links, curved = early * late / self._noise, -forces * self._gaps * bend / 4
            exact = (diagonal + np.r_[curved, 0] + np.r_[0, curved])[free], (links + curved)[free]
            pivots, factors, indefinite = lapack.dpttrf(*exact)
            if indefinite:  # Gauss's step instead
                pivots, factors, _ = lapack.dpttrf(diagonal[free], links[free])
            move = lapack.dpttrs(pivots, factors, -gradient[free])[0] / np.sqrt(x * rest)[free]
            if not np.isfinite(move).all():
                return None
            felt = np.where(np.r_[False, self._still], np.sqrt(x), 1)[free]
            if np.abs(move * felt).max() < _SETTLED and not indefinite:
                break
            odds[free] += move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
            if (special.expit(-np.abs(odds[1:])) < self._noise / 4)[~self._still].any():
                return None  # it is running into an end
            np.clip(odds, -_FARTHEST, -math.log(1e-15), out=odds)
        else:
            return None
        # Stilled steps magnify what is left of their misses, so these take the last move too.
        shift = np.append(np.zeros(free.start), move) * np.sqrt(x * rest)
        misses += early * shift[:-1] + late * shift[1:]
        forces = misses / self._noise
        backward = lapack.dpttrf(exact[0][::-1], exact[1][::-1])[0][::-1]
        variances = np.zeros(len(odds))
        variances[free] = 1 / ((pivots + backward - exact[0]) * (x * rest)[free])
        value = log_power(x, self._counts + self._others, self._counts).sum() + self._constant
        value += (
            np.log(late / np.sqrt(self._noise)).sum() - (misses @ forces + np.log(pivots).sum()) / 2
        )
        value += math.log(2 * math.pi) / 2 * (self._known is None)
        unfelt = (misses * forces)[self._still].sum() / (2 * _STILL)
        error = unfelt / 4 + _PER_VARIANCE * variances[np.r_[True, ~self._still]].max()
        return Peak(self._times, odds, variances, float(value + unfelt), float(error))
