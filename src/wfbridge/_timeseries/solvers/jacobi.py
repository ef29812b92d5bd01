"""Integrals against powers of x and 1 - x, and the polynomials that are orthogonal for them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from ..._checks import Floats
from ..._model import Model

PEAK_DEGREE = 9  # resolves a peak in the angle, times the root of its precision
_EDGE = 4.0  # over the degree: the angle from an end within which a polynomial hardly turns
_TAIL_STEP = 0.2
_TAIL = np.arange(-3.6, 23, _TAIL_STEP)  # reaches the mass of x^(1e-8 - 1), at log x = -1e10


class Rule:
    """Points `x` for integrals over the log odds, of x^a (1 - x)^b times a polynomial of `degree`.

    Any a and b from 1e-8 will do. For small ones most of the mass lies below the least double, so
    `logs` holds log x and log(1 - x). Between the ends it is Gauss's rule in the angle.
    """

    def __init__(self, degree: int) -> None:
        edge = _EDGE / max(degree, 16)
        roots, weights = special.roots_legendre(int(0.8 * degree) + 40)
        angle = math.pi / 2 + (math.pi / 2 - edge) * roots
        weights = weights * (math.pi - 2 * edge) / np.sin(angle)
        depth = np.exp(_TAIL - np.exp(-_TAIL))
        near = 2 * math.log(math.sin(edge / 2)) - depth
        far = np.log1p(-np.exp(near))
        tail = _TAIL_STEP * depth * (1 + np.exp(-_TAIL)) * np.exp(-far)
        logs = np.r_[near[::-1], 2 * np.log(np.sin(angle / 2)), far]
        self.logs, self.x = np.array([logs, logs[::-1]]), np.exp(logs)
        self.log_weights = np.log(np.r_[tail[::-1], weights, tail])

    def log_masses(self, shapes: Floats) -> Floats:
        """Of x^(a - 1) (1 - x)^(b - 1) dx at each point, for (a, b) or for rows of them."""
        return np.asarray(shapes @ self.logs + self.log_weights)

    def log_wright(self, model: Model, time: float) -> Floats:
        """The log masses of the stationary law of the period in force at `time`."""
        period = model.period_at(time)
        logs = self.log_masses(np.array((model.mutation * period.size).thetas))
        logs += 2 * period.scaled.fitness(self.x)
        return np.asarray(logs - special.logsumexp(logs))


def wright_precision(model: Model, time: float) -> float:
    """The most that the precision of that law can be."""
    period = model.period_at(time)
    return period.size * (sum(model.mutation.thetas) + 2 * period.selection.strength)


def recurrence(count: int, a: float, b: float) -> tuple[Floats, Floats]:
    """The diagonal and the off-diagonal of x, on the first `count` polynomials that are
    orthonormal for the Beta(a, b) law."""
    n, s = np.arange(1.0, count), a + b
    even = 2 * (n - 1) + s
    diagonal = np.r_[a / s, 0.5 + (a - b) * (s - 2) / (2 * even * (even + 2))]
    n, even = n[1:], even[1:]
    squares = n * (n - 1 + a) * (n - 1 + b) * (n - 2 + s) / (even**2 * (even**2 - 1))
    return diagonal, np.sqrt(np.r_[a * b / (s * s * (s + 1)), squares])


def polynomials(count: int, a: float, b: float, x: Floats) -> Iterator[Floats]:
    """Each of those polynomials at `x`."""
    diagonal, links = recurrence(count, a, b)
    before, values, previous = np.zeros_like(x), np.ones_like(x), 0.0
    yield values
    for middle, link in zip(diagonal.tolist(), links.tolist(), strict=False):
        before, values, previous = values, ((x - middle) * values - previous * before) / link, link
        yield values


def gauss(count: int, a: float, b: float) -> tuple[Floats, Floats, Floats]:
    """Gauss's nodes x for the Beta(a, b) law, then 1 - x, and the weights, which sum to 1."""
    x = _nodes(count, a, b)
    rest = (x if a == b else _nodes(count, b, a))[::-1]
    weights = 1 / np.asarray(sum(values**2 for values in polynomials(count, a, b, x)))
    # A small shape puts a node closer to its end than rounding can tell, and most mass on it.
    if a < 1e-3:
        x = np.r_[_nearest_node(count, a, b, x), x[1:]]
    if b < 1e-3:
        rest = np.r_[rest[:-1], _nearest_node(count, b, a, rest[::-1])]
    return x, rest, weights


def _nodes(count: int, a: float, b: float) -> Floats:
    return np.asarray(linalg.eigvalsh_tridiagonal(*recurrence(count, a, b)), np.float64)


def _nearest_node(count: int, a: float, b: float, x: Floats) -> float:
    """From the sum of the nodes' reciprocals, which is the polynomial's relative slope at 0."""
    return 1 / float(count * (count + a + b - 1) / a - (1 / x[1:]).sum())
