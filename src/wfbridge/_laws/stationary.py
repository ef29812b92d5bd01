"""Wright's stationary law, with the density x^(a-1) (1-x)^(b-1) exp(2 A(x)) at size 1.

Under strong selection A is large and only its differences count. So it is expanded, in exact
arithmetic, about the ends and about each of its turns, and a point takes the nearest expansion.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Floats
from .._model import Mutation, Selection
from .distribution import Distribution

_STRONGEST = 1e150  # of sigma: the mass then lies well within the doubles
_NARROWEST = 1e-11  # of a peak, over its distance from an end: doubles place it to 1e-5 of that
_TOLERANCE = 1e-11
_UNSEEN = 1e5  # e-folds below the highest, at which no power of x can give a peak any mass


def _expansion(selection: Selection, point: Fraction) -> list[Fraction]:
    """The coefficients of 2 A in powers of x - point."""
    twice = [Fraction(0), *(2 * Fraction(c) / k for k, c in enumerate(selection.coefficients, 1))]
    return [
        sum(
            (math.comb(k, j) * c * point ** (k - j) for k, c in enumerate(twice) if k >= j),
            twice[0],
        )
        for j in range(len(twice))
    ]


@dataclass(frozen=True)
class _Exponent:
    """2 A less its greatest value, by expansions about increasing points."""

    points: Floats
    coefficients: Floats  # a column for each point

    def __call__(self, x: Floats) -> Floats:
        nearest = np.searchsorted((self.points[1:] + self.points[:-1]) / 2, x)
        with np.errstate(under="ignore"):
            step = x - self.points[nearest]
            return np.asarray(polynomial.polyval(step, self.coefficients[:, nearest], tensor=False))

    def mirrored(self) -> "_Exponent":
        """As a function of 1 - x, which is exact for the points from 1/2 on."""
        signs = (-1.0) ** np.arange(len(self.coefficients))
        return _Exponent(1 - self.points[::-1], signs[:, None] * self.coefficients[:, ::-1])


def _exponent(selection: Selection) -> _Exponent:
    points = np.unique([0.0, *selection.turns(), 0.5, 1.0])
    columns = [_expansion(selection, Fraction(point)) for point in points.tolist()]
    greatest = max(column[0] for column in columns)
    return _Exponent(points, np.array([[c[0] - greatest, *c[1:]] for c in columns], float).T)


def wright(selection: Selection, mutation: Mutation) -> Distribution:
    """For the selection and mutation on the clock of drift."""
    for end in (0, 1):
        if mutation.absorbs(end):
            raise ValueError(
                f"a stationary distribution needs both thetas to be positive, but theta{end} is 0,"
                f" so the frequency is absorbed at {end}; give mutation=(theta0, theta1)"
            )
    if not selection.strength <= _STRONGEST:
        raise ValueError(f"the selection is too strong: size * sigma is {selection}")
    exponent = _exponent(selection)
    peaks = exponent.points[1:-1][exponent.coefficients[0, 1:-1] > -_UNSEEN]
    if (-selection.slope(peaks) * (_NARROWEST * peaks) ** 2 > 1).any():
        raise ValueError(
            "the selection is too strong: its stationary distribution is narrower than doubles"
            f" can resolve, as size * sigma is {selection}"
        )
    return Distribution(
        exponent,
        0.0,
        1.0,
        tuple(exponent.points.tolist()),
        _TOLERANCE,
        True,
        _shapes=mutation.thetas,
        _mirrored=exponent.mirrored(),
    )
