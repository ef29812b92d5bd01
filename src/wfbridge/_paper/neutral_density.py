"""The forms of the neutral transition density, and the choice among them.

Each gives the reduced density log(f(x, y; t) / (x (1 - x))), which is symmetric in x and y and
finite at 0 and 1, for rows of checked arguments. A form gives NaN where it is not accurate.
"""

import math
from typing import Any

import numpy as np

from .. import _arrays
from .._checks import Floats
from .._core import gegenbauer, lineages, mixture, short_time

_SHORTEST = 1e-300  # 1 / t must stay within the doubles
_SHORT_TIME_UP_TO = 0.5  # the integral holds up to here; from here the series cancels under 200
_SERIES_FROM = 0.008  # for shorter times the integral's four-node rule is quicker than either sum
_MIXTURE_POINTS = 500  # with fewer at one time, the table of h_l costs more than it saves
_MIXTURE_UP_TO = 600.0  # soon after, the weights underflow
_LAST_WEIGHT = 1e-15  # of the mixture, whose largest is above 2 and whose terms fall faster
_DEFAULT_LOSS = 1e3  # the cancellation that the default accepts in a series: it leaves 1e-12
_GREATEST_LOSS = 3e4  # and that a form asked for by name accepts: it leaves 1e-10
_TAIL_EFOLDS = 7.0  # further into the Gaussian tail, the series is sure to lose more than 1e3
# Below these times a sum would take over 100,000 terms (the first two) or is sure to cancel.
_GEGENBAUER_FROM, _MIXTURE_FROM, _Q_FROM = 1e-8, 2e-5, 0.02
_UNDERFLOW = 1e-275  # a smaller mixture may have lost terms to underflow
_Q_DECAY = 80.0  # e-folds of e^(-n(n-1)t/2) after which the Q_n form's terms are rounding


def _check_times(t: Floats) -> None:
    if (least := float(t.min(initial=1.0))) < _SHORTEST:
        raise ValueError(f"a density needs t / size of at least {_SHORTEST:g}, not {least!r}")


def _unless_cancelled(sums: Floats, sizes: Floats, loss: float) -> Floats:
    return np.log(np.where(sums * loss >= sizes, sums, math.nan))


def by_gegenbauer(x: Floats, y: Floats, t: Floats, loss: float = _GREATEST_LOSS) -> Floats:
    """The expansion in Gegenbauer polynomials."""
    sums, sizes = gegenbauer.density_series(x, y, np.where(t < _GEGENBAUER_FROM, 1.0, t))
    # Each polynomial gathers about sqrt(n) roundings, so a long series may cancel less.
    sizes *= np.sqrt(np.sqrt(_SERIES_FROM / np.clip(t, _GEGENBAUER_FROM, _SERIES_FROM)))
    sums[t < _GEGENBAUER_FROM] = math.nan
    return _unless_cancelled(sums, sizes, loss) - t


def _most_lineages(t: float) -> float:
    """Ten standard deviations past the mean, and a few more for the skew at long times."""
    return 2 / t + 10 * math.sqrt(2 / (3 * t)) + 6


def log_lineage_table(t: float) -> Floats:
    """log q_l(t) for l = 1, 2, ... as far as it matters."""
    counts = np.arange(1.0, _most_lineages(t))
    return lineages.log_probabilities(counts, np.full(counts.size, t))


def _mixture(x: Floats, y: Floats, t: float) -> tuple[Floats, float]:
    """The reduced density at one time, broadcast, as an array times e to a power."""
    logs = log_lineage_table(t)[1:]
    counts, peak = np.arange(2.0, logs.size + 2), float(logs.max())
    with np.errstate(under="ignore"):
        weights = counts * (counts - 1) * np.exp(logs - peak)
    weights = weights[: np.flatnonzero(weights > _LAST_WEIGHT)[-1] + 1]
    if t >= _SERIES_FROM and (x.ndim == 0 or y.ndim == 0):
        one, many = (x, y) if x.ndim == 0 else (y, x)
        sums = mixture.lineage_sums_from(float(one), many.ravel(), weights)
        return sums.reshape(many.shape), peak
    shape, (starts, ends) = _arrays.flatten(x, y)
    return mixture.lineage_sums(starts, ends, weights).reshape(shape), peak


def _share_a_table(x: Floats, y: Floats, t: Floats) -> bool:
    """Whether the mixture is the quickest form: it cannot underflow, and serves many points."""
    many = np.broadcast(x, y).size >= _MIXTURE_POINTS
    return many and t.ndim == 0 and _SERIES_FROM <= float(t) < _MIXTURE_UP_TO


def by_lineages(x: Floats, y: Floats, t: Floats) -> Floats:
    """The mixture over the number of lineages."""
    logs = np.full(t.size, math.nan)
    for (time,), places in _arrays.groups(t):
        if time >= _MIXTURE_FROM:
            sums, peak = _mixture(x[places], y[places], time)
            logs[places] = np.log(np.where(sums < _UNDERFLOW, math.nan, sums)) + peak
    return logs


def by_q(x: Floats, y: Floats, t: Floats) -> Floats:
    """The expansion in the paper's Q_n, each an alternating sum of the xi_m."""
    time = np.maximum(t, _Q_FROM)
    terms = int(math.sqrt(2 * _Q_DECAY / time.min(initial=1.0))) + 2
    # Row m - 2 is xi_m / (x (1-x) y (1-y)), which is m (m - 1) times a Narayana polynomial.
    units = np.eye(terms - 1)
    xi = np.array(
        [m * (m - 1) * mixture.lineage_sums(x, y, units[m - 2]) for m in range(2, terms + 1)]
    )
    sums, sizes = np.zeros(t.size), np.zeros(t.size)
    for n in range(2, terms + 1):
        coefficients = np.array(
            [
                (-1) ** (n - m) * math.comb(n + m - 2, n - 1) * math.comb(n, m) / n
                for m in range(2, n + 1)
            ]
        )
        with np.errstate(under="ignore", over="ignore"):
            weight = (2 * n - 1) * np.exp(-(n - 2) * (n + 1) / 2 * time)
            sums += weight * (coefficients @ xi[: n - 1])
            sizes += weight * (np.abs(coefficients) @ xi[: n - 1])
    sums[t < _Q_FROM] = math.nan
    return _unless_cancelled(sums, sizes, _GREATEST_LOSS) - t


def by_best_form(x: Floats, y: Floats, t: Floats) -> Floats:
    """The quickest form that is accurate, point by point."""
    if not t.size:
        return np.empty(0)
    _check_times(t)
    first, last = float(t.min()), float(t.max())
    if first >= _SHORT_TIME_UP_TO:
        return np.log(gegenbauer.density_series(x, y, t)[0]) - t
    if last < _SERIES_FROM:
        return short_time.log_densities(x, y, t)
    if first == last and _share_a_table(x, y, np.array(first)):
        return log_reduced_density(x, y, first)
    distance = 2 * (np.arcsin(np.sqrt(x)) - np.arcsin(np.sqrt(y)))
    near = (t >= _SERIES_FROM) & (distance**2 / (2 * _TAIL_EFOLDS) < t)
    series = near | (t >= _SHORT_TIME_UP_TO)
    logs = np.full(t.size, math.nan)
    logs[series] = by_gegenbauer(x[series], y[series], t[series], _DEFAULT_LOSS)
    left = np.isnan(logs)
    logs[left] = short_time.log_densities(x[left], y[left], t[left])
    return logs


def lineage_means(y: Floats, t: Floats) -> Floats:
    """The mean of l - 1 under the weights (1-y)^l h_l(t), which sets the drift towards a loss."""
    _check_times(t)
    means, short = np.empty(t.size), t < _SHORT_TIME_UP_TO
    means[short] = short_time.lineage_means(y[short], t[short])
    counts = np.arange(2.0, _most_lineages(_SHORT_TIME_UP_TO))[:, None]
    shape, rows = _arrays.flatten(counts, t[~short])
    logs = lineages.log_probabilities(*rows).reshape(shape)
    with np.errstate(under="ignore"):
        weights = counts * (counts - 1) * np.exp(logs - logs[0]) * (1 - y[~short]) ** (counts - 2)
    means[~short] = ((counts - 1) * weights).sum(axis=0) / weights.sum(axis=0)
    return means


def log_reduced_density(x: Floats | float, y: Floats | float, t: Floats | float) -> Floats:
    """The default form, broadcast."""
    x, y, t = np.asarray(x, float), np.asarray(y, float), np.asarray(t, float)
    if _share_a_table(x, y, t):
        sums, peak = _mixture(x, y, float(t))
        return np.asarray(np.log(sums) + peak)
    shape, rows = _arrays.flatten(x, y, t)
    return by_best_form(*rows).reshape(shape)


def density(x: Floats, y: Floats, t: Floats, log: bool) -> Any:
    """f(x, y; t) or its logarithm by the default form, broadcast."""
    if not log and _share_a_table(x, y, t):  # a logarithm and its inverse would double the cost
        sums, peak = _mixture(x, y, float(t))
        with np.errstate(under="ignore"):
            sums *= x * (1 - x) * math.exp(peak)
        return sums
    return _arrays.from_log(log_reduced_density(x, y, t) + _arrays.log_variance(x), log)
