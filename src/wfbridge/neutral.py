"""The neutral Wright-Fisher diffusion in a population of size 1: the paper's formulas by name.

:math:`f(x, y; t)` is the density of the frequency y at time t, from x at time 0. Arguments
broadcast, and scalars give floats. With ``log=True`` a function returns the logarithm, which stays
accurate where the value underflows. For selection and changes of size, see `wfbridge.Diffusion`.

Reference: Schraiber, Griffiths and Evans, "Analysis and rejection sampling of Wright-Fisher
diffusion bridges" (2013, arXiv:1306.3522), section 3 and the appendix.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _checks
from ._checks import Floats
from ._core import gegenbauer as _gegenbauer
from ._core import lineages, passage
from ._laws.forces import NO_FORCES
from ._laws.passage import laplace
from ._paper import deconvolution, neutral_density
from ._paper.neutral_density import log_reduced_density as _log_reduced

__all__ = [
    "conditioned_density",
    "deconvolved_maximum_cdf",
    "deconvolved_passage_masses",
    "density",
    "density_from_zero",
    "density_transform",
    "gegenbauer",
    "green_function",
    "loss_bridge_density",
    "loss_bridge_drift",
    "passage_transform",
    "stationary_density",
]

_FORMS = {
    "gegenbauer": neutral_density.by_gegenbauer,
    "lineages": neutral_density.by_lineages,
    "q": neutral_density.by_q,
}
_HIGHEST_DEGREE = 10**7  # a polynomial takes one step for each degree
_GREATEST_TRANSFORM_RATE = 1e10  # logarithms of size sqrt(lam) cancel, which leaves 1e-9 here
_GREATEST_CANCELLING_LOG = 1e7  # a difference of such logarithms is good to 1e-8
_SETTLED = 25.0  # from this time on, only the first term of the density is left: e^(-2t) is 2e-22


def _times(name: str, t: ArrayLike) -> Floats:
    return _checks.reals(name, t, 0, above=True)


def _pair(x: ArrayLike, y: ArrayLike, **last: Floats) -> tuple[tuple[int, ...], list[Floats]]:
    return _arrays.rows(x=_checks.frequencies("x", x), y=_checks.frequencies("y", y), **last)


def _log_undecayed(x: Floats | float, y: Floats | float, t: Floats) -> Floats:
    """log(e^t f(x, y; t) / (x (1-x))), which settles at log 6; t may be infinite."""
    time = np.minimum(t, _SETTLED)
    return _log_reduced(x, y, time) + time


def gegenbauer(n: ArrayLike, w: ArrayLike) -> Any:
    """The scaled Gegenbauer polynomial, for `w` in [-1, 1].

    .. math:: P_n(w) = C_n^{(3/2)}(w) / C_n^{(3/2)}(1)

    Examples
    --------
    >>> gegenbauer([0, 1, 2], 0.5)
    array([1.    , 0.5   , 0.0625])
    """
    degrees = _arrays.whole_numbers("n", n, 0, _HIGHEST_DEGREE)
    shape, (degrees, points) = _arrays.rows(n=degrees, w=_checks.reals("w", w, -1, 1))
    order, values = np.lexsort((degrees, points)), np.empty(points.size)
    values[order] = _gegenbauer.polynomials(degrees[order], points[order])
    return _arrays.result(values.reshape(shape))


def density(
    x: ArrayLike,
    y: ArrayLike,
    t: ArrayLike,
    *,
    form: str = "auto",
    log: bool = False,
    digits: int | None = None,
) -> Any:
    """The transition density :math:`f(x, y; t)`, to 1e-10 in its logarithm.

    Parameters
    ----------
    x, y : float or array
        Frequencies in [0, 1]. The density is 0 if `x` is 0 or 1.
    t : float or array
        Above 0.
    form : {"auto", "gegenbauer", "lineages", "q"}
        The expansion in Gegenbauer polynomials, the mixture over the number of lineages, or the
        expansion in the paper's :math:`Q_n`. Each raises ValueError where it would lose that
        accuracy. "auto" is accurate everywhere.
    digits : int, optional
        Return a `decimal.Decimal` with this many correct digits.

    Examples
    --------
    >>> round(density(0.2, 0.7, 0.005, log=True), 8)
    -108.8652136
    """
    checked = _arrays.density_arguments(x, y, t)
    if not isinstance(form, str) or form not in ("auto", *_FORMS):
        raise ValueError(f"form must be one of {('auto', *_FORMS)}, not {form!r:.60}")
    if digits is not None:
        if form not in ("auto", "gegenbauer"):
            raise ValueError(f"digits= uses the Gegenbauer form, so form cannot be {form!r}")
        from ._paper import precise

        return precise.evaluate(precise.neutral_density, digits, log, x, y, t)
    if form == "auto":
        return neutral_density.density(*checked, log)
    shape, (starts, ends, times) = _arrays.flatten(*checked)
    logs = _FORMS[form](starts, ends, times)
    for lost in np.flatnonzero(np.isnan(logs))[:1]:
        raise ValueError(
            f"the {form!r} form is not accurate in double precision at x = {starts[lost]:g},"
            f" y = {ends[lost]:g} and t = {times[lost]:g}; form='auto' is"
        )
    return _arrays.from_log(logs.reshape(shape) + _arrays.log_variance(checked[0]), log)


def density_from_zero(y: ArrayLike, t: ArrayLike, *, log: bool = False) -> Any:
    r"""The density from a vanishing frequency, in proportion to that frequency.

    .. math:: \lim_{x \to 0} f(x, y; t) / x = 2 \sum_{l \ge 2} (1 - y)^{l-2} h_l(t)
    """
    shape, rows = _pair(0, y, t=_times("t", t))
    return _arrays.from_log(neutral_density.by_best_form(*rows).reshape(shape), log)


def _log_rising(end: float, x: float, lam: Floats) -> Floats:
    """log(u(x) / |x - end|), where u solves the backward equation and ~ |x - end| there."""
    x = 0.0 if x < 1e-30 else x  # no lam in range tells them apart
    if x == end:
        return np.zeros(lam.size)
    ratios = passage.log_ratios(NO_FORCES.row, lam.astype(complex), end, end, x)
    return ratios.real - math.log(abs(x - end))


def _log_green(x: Floats, y: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(x < y, np.log(x) - np.log(y), np.log1p(-x) - np.log1p(-y)) + math.log(2)
    return np.where((x == 0) | (x == 1), -math.inf, logs)


def green_function(x: ArrayLike, y: ArrayLike) -> Any:
    r"""The integral of :math:`f(x, y; t)` over all time.

    It is :math:`2x / y` for :math:`x \le y`, and :math:`2(1-x) / (1-y)` for :math:`x \ge y`.
    """
    shape, rows = _pair(x, y)
    return _arrays.from_log(_log_green(*rows).reshape(shape))


def density_transform(x: ArrayLike, y: ArrayLike, lam: ArrayLike, *, log: bool = False) -> Any:
    r"""The Laplace transform :math:`f^*(x, y; \lambda)` of the density, for `lam` in [0, 1e10]."""
    rates = _checks.reals("lam", lam, 0, _GREATEST_TRANSFORM_RATE)
    shape, (starts, ends, rates) = _pair(x, y, lam=rates)
    # The product of the solutions that vanish at 0 and at 1, over their Wronskian 1 / phi_2.
    logs = lineages.log_transforms(np.full(rates.size, 2.0), rates)
    for end, nearer in ((0.0, np.minimum(starts, ends)), (1.0, np.maximum(starts, ends))):
        for (point,), places in _arrays.groups(nearer):
            logs[places] += _log_rising(end, point, rates[places])
    logs = _log_green(starts, ends) + np.minimum(logs, 0.0)
    return _arrays.from_log(logs.reshape(shape), log)


def passage_transform(x: ArrayLike, y: ArrayLike, lam: ArrayLike, *, log: bool = False) -> Any:
    r"""The Laplace transform of the first-passage time.

    .. math:: g^*(\lambda; x, y) = f^*(x, y; \lambda) / f^*(y, y; \lambda)

    Paths that never reach y count as 0, so at ``lam = 0`` this is the hitting probability. For the
    law given that y is reached, and its limit from 0, see `wfbridge.Diffusion.first_passage`.
    """
    rates = _checks.reals("lam", lam, 0, laplace.GREATEST_RATE)
    shape, (starts, ends, rates) = _pair(x, y, lam=rates)
    logs = np.where(starts == ends, 0.0, _log_green(starts, ends) - math.log(2))
    for (start, end), places in _arrays.groups(starts, ends):
        if start != end and 0 < start < 1:
            logs[places] += laplace.neutral(start, end).log_transform(rates[places])
    return _arrays.from_log(logs.reshape(shape), log)


def conditioned_density(x: ArrayLike, y: ArrayLike, t: ArrayLike, *, log: bool = False) -> Any:
    r"""The transition density given that the allele is never lost or fixed.

    .. math:: e^t f(x, y; t) \frac{y(1-y)}{x(1-x)}

    If `x` is 0 or 1, it is the limit. That process has the drift :math:`1 - 2y`. It is also the
    limit of every neutral bridge as its duration grows.
    """
    shape, (starts, ends, times) = _pair(x, y, t=_times("t", t))
    logs = _log_undecayed(starts, ends, times) + _arrays.log_variance(ends)
    return _arrays.from_log(logs.reshape(shape), log)


def stationary_density(y: ArrayLike) -> Any:
    """:math:`6y(1-y)`, the conditioned process's equilibrium and the middle of a long bridge."""
    points = _checks.frequencies("y", y)
    return _arrays.result(6 * points * (1 - points))


def _remaining(t: Floats, duration: ArrayLike) -> Floats:
    """duration - t, which must be positive; the duration may be infinite."""
    durations = _arrays.up_to_infinity("duration", duration, above=True)
    _, (times, ends) = _arrays.rows(t=t, duration=durations)
    for late in np.flatnonzero(times >= ends)[:1]:
        raise ValueError(f"t must be below the duration, {ends[late]:g}, not {times[late]:g}")
    return durations - t


def loss_bridge_density(
    x: ArrayLike, y: ArrayLike, t: ArrayLike, duration: ArrayLike, *, log: bool = False
) -> Any:
    """The density of the frequency `y` at time `t` in the bridge from `x` to 0.

    With ``x = 0`` this is the paper's 0 to 0 bridge. The transition density of either bridge from
    u at time s is this function of ``(u, y, t - s, duration - s)``. An infinite `duration` gives
    the long-time limit, which is `conditioned_density`.
    """
    times = _times("t", t)
    left = _remaining(times, duration)
    shape, (starts, ends, times, left) = _pair(x, y, t=times, duration=left)
    whole = np.broadcast_to(np.asarray(duration, np.float64), shape).ravel()
    logs = _log_undecayed(starts, ends, times) + _log_undecayed(0, ends, left)
    total = _log_undecayed(0, starts, whole)
    logs += _arrays.log_variance(ends) - total
    for short in np.flatnonzero(total < -_GREATEST_CANCELLING_LOG)[:1]:
        raise ValueError(
            f"a duration of {whole[short]:g} is too short for a bridge from {starts[short]:g} to 0"
            " to be computed accurately"
        )
    return _arrays.from_log(logs.reshape(shape), log)


def loss_bridge_drift(y: ArrayLike, t: ArrayLike, duration: ArrayLike) -> Any:
    r"""The drift, at frequency `y` and time `t` >= 0, of any bridge that ends at 0.

    For the duration :math:`T` it is :math:`y(1-y) \partial_y \log f(y, 0; T - t)`. An infinite
    `duration` gives :math:`1 - 2y`.
    """
    left = _remaining(_checks.reals("t", t, 0), duration)
    shape, (points, left) = _arrays.rows(y=_checks.frequencies("y", y), duration=left)
    means = neutral_density.lineage_means(points, np.minimum(left, _SETTLED))
    return _arrays.result((1 - points - points * means).reshape(shape))


def deconvolved_passage_masses(
    x: float,
    y: float,
    *,
    epsilon: float = deconvolution.EPSILON,
    points: int = deconvolution.POINTS,
    terms: int = deconvolution.TERMS,
) -> Floats:
    """The paper's masses for the passage time from `x` to `y`, given that it ends.

    :math:`c_k` approximates the probability that the time rounds to ``k * epsilon``, and the last,
    :math:`c_K`, is all that is left. :math:`K` is `points`, and each series has up to `terms`
    terms. The defaults are the paper's.
    """
    start, end = _checks.frequency("x", x), _checks.frequency("y", y)
    grid = deconvolution.Grid(epsilon, points, terms)
    masses = grid.masses(start, end) if start != end else np.eye(1, grid.points)[0]
    return np.append(masses, max(1 - masses.sum(), 0.0))


def deconvolved_maximum_cdf(
    level: ArrayLike,
    duration: ArrayLike,
    *,
    epsilon: float = deconvolution.EPSILON,
    points: int = deconvolution.POINTS,
    terms: int = deconvolution.TERMS,
) -> Any:
    """P(maximum < level) in the bridge from 0 to 0, as the paper computes its tables.

    This is an approximation, whose error falls with ``epsilon / duration``;
    `wfbridge.Bridge.maximum` is accurate. `duration` runs from ``20 epsilon`` to
    ``points * epsilon``, and is at most 20.
    """
    grid = deconvolution.Grid(epsilon, points, terms)
    durations = _checks.reals("duration", duration, *grid.durations)
    shape, (levels, durations) = _arrays.rows(
        level=_checks.frequencies("level", level), duration=durations
    )
    values = np.empty(levels.size)
    for (height,), places in _arrays.groups(levels):
        values[places] = deconvolution.maximum_cdf(height, durations[places], grid)
    return _arrays.result(values.reshape(shape))
