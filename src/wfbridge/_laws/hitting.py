"""The scale function S, with S' = x^-a (1-x)^-b exp(-2 A), and hitting probabilities.

Everything is an integral of S' taken relative to its value at the starting frequency, and in
logarithms, so no difference of nearby values is formed and no strength of selection overflows.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from .. import _arrays
from .._checks import Floats
from .._core import scale
from .._model import Selection
from .forces import Forces

_STRONGEST = 1e150  # its square is still a double
_STRONGEST_CURVED = 1e12  # with a higher degree or mutation: doubles must resolve 1 / sigma
_EFOLDS = 40.0  # an integrand is dropped once it has fallen by at least this, and at most twice it
_NODES, _WEIGHTS = legendre.leggauss(40)  # exact to rounding over twice that fall


def check(forces: Forces) -> None:
    """Refuse selection that is past its limit."""
    if not forces.selection.strength <= (_STRONGEST if forces.linear else _STRONGEST_CURVED):
        raise ValueError(f"the selection is too strong: size * sigma is {forces.selection}")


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


def _log_linear_span(selection: Selection, x: Floats | float, y: Floats | float) -> Floats:
    """log(|S(y) - S(x)| / S'(x)), broadcast."""
    s0, s1 = selection.padded(2)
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


def _log_odds(
    forces: Forces, x: Floats | float, y: Floats | float, other: Floats | float
) -> Floats:
    """Against reaching y before `other`."""
    if forces.linear:
        selection = forces.selection
        return np.asarray(_log_linear_span(selection, x, y) - _log_linear_span(selection, x, other))
    shape, (start, *ends) = _arrays.flatten(x, y, other)
    odds, inside = np.full(start.size, math.inf), (start != ends[0]) & (start != ends[1])
    ahead, behind = (scale.log_spans(forces.row, start[inside], end[inside]) for end in ends)
    odds[inside] = ahead - behind
    return odds.reshape(shape)


def log_exit_probability(
    forces: Forces, x: Floats | float, y: Floats | float, other: Floats | float
) -> Floats:
    """The log probability of reaching y before `other`, from an x between them."""
    check(forces)
    with np.errstate(invalid="ignore", under="ignore"):
        return np.where(np.equal(x, y), 0.0, -np.logaddexp(0.0, _log_odds(forces, x, y, other)))


def log_hitting_probability(forces: Forces, x: Floats | float, y: Floats | float) -> Floats:
    """The log probability of ever reaching y from x."""
    behind = np.where(np.greater(y, x), 0.0, 1.0)
    if not forces.mutation:
        return log_exit_probability(forces, x, y, behind)
    shape, (start, level, end) = _arrays.flatten(x, y, behind)
    a, b = forces.mutation.thetas
    never = (start != level) & (((level == 0) & (a >= 1)) | ((level == 1) & (b >= 1)))
    logs = np.where(never, -math.inf, 0.0)  # if the end behind does not absorb, there is no escape
    if (risky := ~never & (np.where(end, b, a) == 0)).any():
        logs[risky] = log_exit_probability(forces, start[risky], level[risky], end[risky])
    return logs.reshape(shape)
