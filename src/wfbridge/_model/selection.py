"""Selection as a polynomial sigma(x), and what follows from it at size 1.

The drift is x(1-x) sigma(x). In Fisher's angle y a bridge is then a Brownian bridge weighted by
``exp(-integral V)``, with

    V = 3 / (8 sin^2 y) - 1/8 + W,      W = x (1 - x) (sigma^2 + sigma') / 2,

times ``exp(A_before - A_after)`` wherever sigma changes, A being the integral of sigma.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Floats

Coefficients = tuple[float, ...]  # of a polynomial in x, lowest power first

MOST_TERMS = 9  # as many as the engine holds
# Beside the largest coefficient a smaller one only puts a root far outside [0, 1].
_LOST_IN_ROUNDING = 1e-30
_SAME = 1e-9  # relative: with several wells, coefficients are up to 1e6 times the values


def _horner(p: Coefficients, x: Floats | float) -> Floats | float:
    """A constant stays a number, which spares its products a pass over an array."""
    total: Floats | float = float(p[-1]) if p else 0.0
    for coefficient in p[-2::-1]:
        total = total * x + coefficient
    return total


def _value(p: Coefficients, x: Floats | float) -> Floats:
    return np.asarray(_horner(p, x)) if len(p) > 1 else np.full(np.shape(x), _horner(p, x))


def _frequency_and_half_sine(y: Floats) -> tuple[Floats, Floats]:
    """From one tangent, which keeps the digits of the sine near 0 and pi."""
    tangent = np.tan(y / 2)
    half_sine = tangent / (1 + tangent * tangent)
    return tangent * half_sine, half_sine


def _derivative(p: Coefficients) -> Coefficients:
    return tuple(k * c for k, c in enumerate(p))[1:]


def _turns(p: Coefficients) -> Floats:
    """Points of [0, 1] among which are all those where `p` is least or greatest."""
    slope = np.array([*_derivative(p), 0.0])
    slope[np.abs(slope) < _LOST_IN_ROUNDING * np.abs(slope).max()] = 0
    return np.append([0.0, 1.0], np.clip(np.roots(slope[::-1]).real, 0, 1))


def _greatest_size(p: Coefficients) -> float:
    if not all(map(math.isfinite, p)):
        return math.inf
    if len(p) <= 2:  # a line, for which plain floats are far quicker
        return max(abs(sum(p[:1])), abs(sum(p)))
    return float(np.abs(_value(p, _turns(p))).max())


@dataclass(frozen=True)
class Selection:
    """sigma(x), by its coefficients. The last is never 0, so neutrality has none."""

    coefficients: Coefficients = ()

    def __post_init__(self) -> None:
        while self.coefficients and self.coefficients[-1] == 0:
            object.__setattr__(self, "coefficients", self.coefficients[:-1])

    @classmethod
    def diploid(cls, gamma: float, h: float) -> "Selection":
        """For the fitnesses ``1, 1 + hs, 1 + s``, with ``gamma = N s``."""
        return cls((gamma * (2 * h), gamma * (2 * (1 - 2 * h))) if gamma else ())

    def __bool__(self) -> bool:
        return bool(self.coefficients)

    def __str__(self) -> str:
        powers = ["", " x", *(f" x^{k}" for k in range(2, len(self.coefficients)))]
        terms = [f"{c:g}{power}" for c, power in zip(self.coefficients, powers, strict=False) if c]
        return " + ".join(terms).replace("+ -", "- ") or "0"

    def __mul__(self, factor: float) -> "Selection":
        return Selection(tuple(factor * c for c in self.coefficients))

    def __sub__(self, other: "Selection") -> "Selection":
        pairs = itertools.zip_longest(self.coefficients, other.coefficients, fillvalue=0.0)
        return Selection(tuple(a - b for a, b in pairs))

    def __call__(self, x: Floats | float) -> Floats:
        return _value(self.coefficients, x)

    def slope(self, x: Floats | float) -> Floats:
        return _value(_derivative(self.coefficients), x)

    @property
    def symmetric(self) -> bool:
        """Whether W is the same at x and 1 - x, to the rounding of the coefficients."""
        return self.genic or (self.mirrored() - self).greatest <= _SAME * self.greatest

    @property
    def genic(self) -> bool:
        """Whether sigma is a constant, which may be 0."""
        return len(self.coefficients) <= 1

    def padded(self, terms: int) -> Coefficients:
        """Exactly `terms` coefficients, for a solver that takes a fixed number."""
        if len(self.coefficients) > terms:
            raise ValueError(f"selection may be of degree {terms - 1} at most here, not {self}")
        return self.coefficients + (0.0,) * (terms - len(self.coefficients))

    def mirrored(self) -> "Selection":
        """As the other allele feels it: -sigma(1 - x)."""
        p = self.coefficients
        return Selection(
            tuple(
                (-1) ** (j + 1) * sum(math.comb(k, j) * p[k] for k in range(j, len(p)))
                for j in range(len(p))
            )
        )

    @property
    def gamma(self) -> float:
        """The mean of sigma, which is the difference between the homozygotes."""
        return sum(c / (k + 1) for k, c in enumerate(self.coefficients))

    @cached_property
    def greatest(self) -> float:
        """The greatest |sigma| on [0, 1]."""
        return _greatest_size(self.coefficients)

    @property
    def greatest_slope(self) -> float:
        """The greatest |sigma'| on [0, 1]."""
        return _greatest_size(_derivative(self.coefficients))

    @cached_property
    def strength(self) -> float:
        """A bound on how fast selection bends a path: ``|gamma| (1 + 1.5 |1 - 2h|)``.

        A slope in sigma doubles the potential's frequencies in the angle, hence the second term.
        """
        return self.greatest + self.greatest_slope / 4

    @cached_property
    def fitness_coefficients(self) -> Coefficients:
        """Of A, which is 0 at x = 0."""
        return (0.0, *(c / (k + 1) for k, c in enumerate(self.coefficients)))

    def fitness(self, x: Floats | float) -> Floats:
        """A."""
        return _value(self.fitness_coefficients, x)

    def turns(self) -> Floats:
        """Points of [0, 1], the ends included, among which are all those where sigma is 0."""
        return _turns(self.fitness_coefficients)

    def greatest_fitness(self) -> float:
        return float(self.fitness(self.turns()).max())

    @cached_property
    def potential_coefficients(self) -> Coefficients:
        """Of W."""
        p = self.coefficients or (0.0,)
        inner = polynomial.polyadd(np.convolve(p, p), [*_derivative(p), 0.0])
        return tuple(np.convolve([0, 0.5, -0.5], inner).tolist())

    def _potential(self, x: Floats, variance: Floats) -> Floats:
        """Its factors are kept apart, so that it keeps its digits near 0 and 1."""
        sigma, slope = _horner(self.coefficients, x), _horner(_derivative(self.coefficients), x)
        return np.asarray(variance * (sigma * sigma + slope) / 2)

    def potential_of_frequency(self, x: Floats) -> Floats:
        """W at the frequency x."""
        return self._potential(x, x * (1 - x))

    def potential(self, y: Floats) -> Floats:
        """W at the angle y."""
        x, half_sine = _frequency_and_half_sine(y)
        return self._potential(x, half_sine * half_sine)

    def potential_derivatives(self, y: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of W in the angle."""
        x, half_sine = _frequency_and_half_sine(y)
        half_cosine, slope = 0.5 - x, _derivative(self.coefficients)
        bend = _derivative(slope)
        s, s1, s2, s3 = (_horner(p, x) for p in (self.coefficients, slope, bend, _derivative(bend)))
        # W = m g / 2, with m = x (1 - x), whose slope in x is twice half_cosine.
        m, g, g1, g2 = half_sine**2, s * s + s1, 2 * s * s1 + s2, 2 * (s1 * s1 + s * s2) + s3
        in_x = half_cosine * g + m * g1 / 2
        twice_in_x = 2 * half_cosine * g1 + m * g2 / 2 - g
        return in_x * half_sine, twice_in_x * m + in_x * half_cosine

    def least_potential(self) -> float:
        """The minimum of W, which only a falling sigma takes below 0."""
        turns = _turns(self.potential_coefficients)
        return min(float(self.potential_of_frequency(turns).min()), 0.0)


NEUTRAL = Selection()
