"""The scale function S, with S' = exp(-2 integral of sigma), and hitting probabilities.

Everything is an integral of S' taken relative to its value at the starting frequency, and in
logarithms, so no difference of nearby values is formed and no strength of selection overflows.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from .. import _arrays
from .._checks import Floats
from .._model import Selection

_STRONGEST = 1e150  # its square is still a double
_EFOLDS = 40.0  # an integrand is dropped once it has fallen by at least this, and at most twice it
_NODES, _WEIGHTS = legendre.leggauss(40)  # exact to rounding over twice that fall


def coefficients(selection: Selection) -> tuple[float, float]:
    """s0 and s1 in sigma(x) = s0 + s1 x."""
    if not selection.strength <= _STRONGEST:
        raise ValueError(f"the selection is too strong: size * sigma is {selection}")
    s0, s1 = selection.padded(2)
    return s0, s1


def _log_monotone(p: Floats, c: float, first: Floats, last: Floats) -> Floats:
    """The log of the integral of exp(-(p s + c s^2)) over a range where it is monotone."""
    top = np.where(p + c * (first + last) > 0, first, last)
    slope = np.abs(p + 2 * c * top)
    length = np.minimum(last - first, 2 * _EFOLDS / np.maximum(slope, 1.0))
    if c > _EFOLDS:
        length = np.minimum(length, math.sqrt(_EFOLDS / c))
    total = np.zeros(length.shape)
    for node, weight in zip((1 + _NODES) / 2, _WEIGHTS / 2, strict=True):
        total += weight * np.exp(-length * node * (slope + c * length * node))
    return np.asarray(_arrays.log(length) + np.log(total) - top * (p + c * top))


def log_span(selection: Selection, x: Floats | float, y: Floats | float) -> Floats:
    """log(|S(y) - S(x)| / S'(x)), broadcast."""
    s0, s1 = coefficients(selection)
    distance = np.abs(np.subtract(y, x))
    with np.errstate(under="ignore", over="ignore"):
        p = 2 * (s0 + s1 * x) * np.sign(np.subtract(y, x))
        if s1 == 0:
            fall = np.maximum(np.abs(p) * distance, 1e-300)
            mean = np.log(-np.expm1(-fall) / fall)
            return np.asarray(_arrays.log(distance) + mean + np.where(p < 0, fall, 0.0))
        vertex = np.clip(-p / (2 * s1), 0.0, distance)
        before = _log_monotone(p, s1, np.zeros_like(vertex), vertex)
        return np.asarray(np.logaddexp(before, _log_monotone(p, s1, vertex, distance)))


def log_exit_probability(
    selection: Selection, x: Floats | float, y: Floats | float, other: Floats | float
) -> Floats:
    """The log probability of reaching y before `other`, from an x between them."""
    with np.errstate(invalid="ignore", under="ignore"):
        odds = log_span(selection, x, y) - log_span(selection, x, other)
        return np.where(np.equal(x, y), 0.0, -np.logaddexp(0.0, odds))


def log_hitting_probability(selection: Selection, x: Floats | float, y: Floats | float) -> Floats:
    """The log probability of ever reaching y from x."""
    return log_exit_probability(selection, x, y, np.where(np.greater(y, x), 0.0, 1.0))
