"""Exponentials of generators, applied to rows, by Taylor's series and squaring.

Unlike SciPy's `expm`, these share squares among times, and stop squaring where products with a
few rows are cheaper.
"""

import functools
import math

import numpy as np
from scipy import special

from ...._checks import Floats

# A Taylor series of these orders is exact in doubles for a matrix of this norm.
_ORDERS, _TAYLOR_NORM = np.arange(13.0), 0.3
_FACTORIALS = special.factorial(_ORDERS)
# Likewise, with the orders up to 19 in groups of four (Paterson and Stockmeyer's scheme).
_GROUPS, _GROUPED_NORM = 1 / special.factorial(np.arange(20.0)).reshape(5, 4), 1.25
_SPARED = 2  # the last squarings cost more than the products with vectors that they would save
_LEAST_ROWS = 6  # a product with fewer rows takes as long as with this many
# Entries this small count for nothing, and their products would be slow denormal numbers.
_NEGLIGIBLE = 1e-150


def _norm(matrix: Floats) -> float:
    return float(np.abs(matrix).sum(axis=0).max())


def _squared(matrix: Floats) -> Floats:
    square: Floats = matrix.dot(matrix)
    if abs(square[len(square) // 2, len(square) // 2]) < math.sqrt(_NEGLIGIBLE):
        square[np.abs(square) < _NEGLIGIBLE] = 0
    return square


def _powers(matrix: Floats, count: int) -> Floats:
    powers = np.empty((count, *matrix.shape))
    powers[0], powers[1] = np.eye(len(matrix)), matrix
    for k in range(2, count):
        powers[k - 1].dot(matrix, out=powers[k])
    return powers


def advance(functions: Floats, exponent: Floats) -> Floats:
    """The rows times exp(exponent), for a matrix that is needed once."""
    squarings = max(math.frexp(_norm(exponent) / _GROUPED_NORM)[1], 0)
    powers = _powers(exponent * 0.5**squarings, _GROUPS.shape[1] + 1)
    groups = _GROUPS.dot(powers[:-1].reshape(len(powers) - 1, -1)).reshape(-1, *exponent.shape)
    matrix = groups[-1]
    for group in groups[-2::-1]:
        matrix = matrix.dot(powers[-1])
        matrix += group
    while squarings and max(len(functions), _LEAST_ROWS) << (squarings - 1) > len(matrix):
        matrix, squarings = _squared(matrix), squarings - 1
    for _ in range(1 << squarings):
        functions = functions.dot(matrix)
    return functions


class Semigroup:
    """exp(t L) for the generator L of one epoch. All times up to `longest` share their squares."""

    def __init__(self, generator: Floats, longest: float) -> None:
        self._step = _TAYLOR_NORM / _norm(generator)
        self._powers = _powers(generator * self._step, len(_ORDERS))
        self._squares = [self._fraction(1.0)]
        for _ in range(int(longest / self._step).bit_length() - _SPARED - 1):
            self._squares.append(_squared(self._squares[-1]))
        self._latest = "", generator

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
