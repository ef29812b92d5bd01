"""Functions of the frequency held by their values at Chebyshev nodes, and operators on them.

Functions are rows, so every matrix here multiplies from the right.
"""

import functools
import math

import numpy as np
from scipy import special

from ..._checks import Floats
from ..._model import Selection

# A Taylor series of these orders is exact in doubles for a matrix of this norm.
_ORDERS, _TAYLOR_NORM = np.arange(13.0), 0.3
_FACTORIALS = special.factorial(_ORDERS)
_SPARED = 2  # the last squarings cost more than the products with vectors that they would save
# Entries this small count for nothing, and their products would be slow denormal numbers.
_NEGLIGIBLE = 1e-150


@functools.lru_cache(maxsize=32)
def nodes(degree: int) -> Floats:
    """The degree + 1 nodes from 0 to 1. Reversed, they are 1 - x without rounding error."""
    return np.sin(np.linspace(0, math.pi / 2, degree + 1)) ** 2


def _barycentric(degree: int) -> Floats:
    weights = np.ones(degree + 1)
    weights[1::2] = -1
    weights[[0, -1]] /= 2
    return weights


def interpolation(degree: int, points: Floats) -> Floats:
    """The matrix from values at the nodes to values at `points`."""
    distance = points - nodes(degree)[:, None]
    # Relative to the nearest node, so that nothing overflows; on a node, it takes all the weight.
    nearest = np.abs(distance).min(axis=0)
    terms = np.divide(nearest, distance, out=np.ones_like(distance), where=distance != 0)
    terms *= _barycentric(degree)[:, None]
    matrix: Floats = terms / terms.sum(axis=0)
    return matrix


@functools.lru_cache(maxsize=8)
def derivatives(degree: int) -> tuple[Floats, Floats]:
    """The matrices of d/dx and d2/dx2."""
    angle = np.linspace(0, math.pi / 2, degree + 1)
    # A difference of nodes as a product of sines, which keeps its digits near 1.
    distance = np.sin(angle + angle[:, None]) * np.sin(angle - angle[:, None])
    np.fill_diagonal(distance, math.inf)
    weights = _barycentric(degree)
    first = weights[:, None] / weights / distance
    np.fill_diagonal(first, -first.sum(axis=0))
    second = 2 * first * (np.diag(first) - 1 / distance)
    np.fill_diagonal(second, 0)
    np.fill_diagonal(second, -second.sum(axis=0))
    return first, second


@functools.lru_cache(maxsize=8)
def _coefficients(degree: int) -> Floats:
    """The matrix from values at the nodes to the coefficients of T_k(1 - 2x)."""
    index = np.arange(degree + 1)
    ends = np.abs(_barycentric(degree))
    cosines = np.cos(np.outer(index, index) % (2 * degree) * (math.pi / degree))
    matrix: Floats = 2 / degree * ends[:, None] * cosines * ends
    return matrix


def beta_means(degree: int, shapes: Floats) -> Floats:
    """For each row (alpha, beta), the weights that give a function's mean under that Beta law."""
    # Plain floats are quicker than arrays of one.
    alpha, beta = shapes[0].tolist() if len(shapes) == 1 else shapes.T
    total, tilt = alpha + beta, 2 * (beta - alpha)
    moments = [total / total, (beta - alpha) / total]  # of T_k(1 - 2x); the rest come by parts
    for k in range(1, degree):
        moments.append((tilt * moments[k] + (k - total) * moments[k - 1]) / (k + total))
    result: Floats = np.array(moments).reshape(degree + 1, -1).T @ _coefficients(degree).T
    return result


@functools.lru_cache(maxsize=8)
def projection(degree: int, extra: int) -> tuple[Floats, Floats, Floats]:
    """Fine points, the matrix to them, and the matrix back to the nodes.

    The way back keeps the values at 0 and 1 and the first neutral eigenfunctions in between. It
    drops only what drift soon erases, so it serves for a product with something that the nodes
    cannot resolve: a peak of degree `extra`, a fractional power or a jump at an end.
    """
    # Gauss-Legendre needs pi/4 points for each degree of a polynomial in the cosine.
    roots, weights = special.roots_legendre(int(0.8 * (2 * degree + extra)) + 16)
    angle = math.pi / 4 * (roots + 1)
    x = np.r_[0, np.sin(angle) ** 2, 1]
    weights = np.r_[0, weights * math.pi / 4 * np.sin(2 * angle), 0]
    coarse = nodes(degree)
    # Selection raises the degree, and what passes the top would come back in the slow modes.
    kept = degree - 4 - degree // 8
    back = (weights[:, None] * _eigenfunctions(kept, x).T) @ _eigenfunctions(kept, coarse)
    back *= coarse * coarse[::-1]
    back[0], back[-1] = coarse[::-1] - x[::-1] @ back, coarse - x @ back
    return x, interpolation(degree, x), back


def _eigenfunctions(count: int, x: Floats) -> Floats:
    """The first `count` polynomials that are orthonormal for the weight x(1-x)."""
    rows, previous = [np.zeros_like(x), np.full_like(x, math.sqrt(6))], 0.0
    for i in range(1, count):
        link = math.sqrt(i * (i + 2) / ((2 * i + 1) * (2 * i + 3))) / 2
        rows.append(((x - 0.5) * rows[-1] - previous * rows[-2]) / link)
        previous = link
    return np.array(rows[1:])


class Semigroup:
    """exp(t L) for the generator L of one epoch. All times up to `longest` share their squares."""

    def __init__(self, size: float, selection: Selection, degree: int, longest: float) -> None:
        x = nodes(degree)
        first, second = derivatives(degree)
        spread = x * x[::-1]
        generator = spread * selection(x) * first + spread / (2 * size) * second
        norm = float(np.abs(generator).sum(axis=0).max())
        self._step = _TAYLOR_NORM / norm
        self._powers = powers = np.empty((len(_ORDERS), degree + 1, degree + 1))
        powers[0], powers[1] = np.eye(degree + 1), generator * self._step
        for k in range(2, len(powers)):
            powers[k - 1].dot(powers[1], out=powers[k])
        self._squares = [square := self._fraction(1.0)]
        for _ in range(int(longest / self._step).bit_length() - _SPARED - 1):
            square = square.dot(square)
            if abs(square[degree // 2, degree // 2]) < math.sqrt(_NEGLIGIBLE):
                square[np.abs(square) < _NEGLIGIBLE] = 0
            self._squares.append(square)
        self._latest = "", square

    def apply(self, functions: Floats, time: float) -> Floats:
        """x -> E[function(X_time) | X_0 = x], for each row."""
        if 4 * len(functions) <= functions.shape[1]:
            return functools.reduce(np.ndarray.dot, self._factors(time), functions)
        key, product = self._latest
        if key != f"{time:.13g}":  # evenly spaced samples have gaps that differ by rounding
            product = functools.reduce(np.ndarray.dot, self._factors(time))
            self._latest = f"{time:.13g}", product
        return functions @ product

    def _fraction(self, part: float) -> Floats:
        """The matrix for a part of one step."""
        flat: Floats = (part**_ORDERS / _FACTORIALS).dot(self._powers.reshape(len(_ORDERS), -1))
        return flat.reshape(self._powers.shape[1:])

    def _factors(self, time: float) -> list[Floats]:
        whole, part = divmod(time / self._step, 1)
        *lower, top = self._squares
        chosen = [square for bit, square in enumerate(lower) if int(whole) >> bit & 1]
        return [self._fraction(part), *chosen, *[top] * (int(whole) >> len(lower))]
