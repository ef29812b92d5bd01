"""The paper's numerical method for neutral first passage and for the maximum of a 0 to 0 bridge.

The passage density g satisfies ``g * f(y, y; .) / 2 = f(x, y; .) y / 2x``, a convolution of
probability densities. The paper rounds all three times to multiples of epsilon, which gives
``a = b * c``, and solves for the masses c_k.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _checks
from .._checks import Floats
from .._core import deconvolution, gegenbauer
from . import neutral_density

# The paper's epsilon, K and number of terms.
EPSILON, POINTS, TERMS = 0.001, 5000, 3000
_MOST_POINTS = 200_000  # the recursion's cost is their square
_MOST_TERMS = 1_000_000
_SERIES_EFOLDS = 30.0  # by which the series' terms must fall at the first time, epsilon / 2
_FEWEST_STEPS = 20  # of epsilon in a bridge; with fewer, the maximum's law is off by over 0.02
_LONGEST = 20.0  # a longer bridge is so unlikely that the rounding in c_k would show
_NEGATIVE_MASS = 0.01  # the recursion rings a little on any grid; more shows that it is too coarse


@dataclass(frozen=True)
class Grid:
    """The method's settings, checked."""

    epsilon: float = EPSILON
    points: int = POINTS
    terms: int = TERMS

    def __post_init__(self) -> None:
        epsilon = _checks.real("epsilon", self.epsilon, 1e-9, 1)
        object.__setattr__(self, "epsilon", epsilon)
        object.__setattr__(self, "points", _checks.count("points", self.points, 2, _MOST_POINTS))
        object.__setattr__(self, "terms", _checks.count("terms", self.terms, 1, _MOST_TERMS))
        needed = math.ceil(2 * math.sqrt(_SERIES_EFOLDS / epsilon))
        if self.terms < needed:
            raise ValueError(
                f"terms must be at least {needed} for epsilon = {epsilon!r}, not {self.terms}"
            )

    @property
    def durations(self) -> tuple[float, float]:
        """The shortest and longest bridges that the grid can follow."""
        return _FEWEST_STEPS * self.epsilon, min(self.points * self.epsilon, _LONGEST)

    @cached_property
    def edges(self) -> Floats:
        """(k + 1/2) epsilon for k < K: where the cell of each mass ends."""
        return (np.arange(self.points) + 0.5) * self.epsilon

    def polynomials(self, x: float) -> Floats:
        """P_(i-1)(1 - 2x) for each term i."""
        return gegenbauer.polynomials(np.arange(float(self.terms)), np.full(self.terms, 1 - 2 * x))

    def _rounded(self, x: float, y: float) -> Floats:
        """The masses of f(x, y; .) y / 2x for x <= y, from its integral beyond each edge."""
        weights = (2 * np.arange(1, self.terms + 1) + 1) * self.polynomials(x) * self.polynomials(y)
        beyond = deconvolution.decaying_sums(y * (1 - x) * weights, self.edges)
        return -np.diff(beyond, prepend=1.0)

    def masses(self, x: float, y: float) -> Floats:
        """c_0 to c_(K-1), for the passage from x to another y."""
        low, high = (x, y) if x < y else (1 - x, 1 - y)
        masses = deconvolution.deconvolve(self._rounded(low, high), self._rounded(high, high))
        if not masses[masses < 0].sum() > -_NEGATIVE_MASS:
            raise ValueError(
                f"epsilon = {self.epsilon!r} is too coarse for the passage from {x!r} to {y!r}:"
                " the deconvolution gives negative masses"
            )
        # A negative mass is taken from those after it, which keeps the total.
        below = np.clip(np.maximum.accumulate(np.cumsum(masses)), 0.0, 1.0)
        return np.diff(below, prepend=0.0)


def maximum_cdf(level: float, durations: Floats, grid: Grid) -> Floats:
    """P(maximum < level) for 0 to 0 bridges, by the paper's series with the masses c_k."""
    if level in (0, 1):
        return np.full(durations.size, level)
    masses = grid.masses(0.0, level)
    i = np.arange(1.0, grid.terms + 1)
    weights = (1 - level) * (2 * i + 1) * i * (i + 1) * grid.polynomials(level)
    reached = np.empty(durations.size)
    for place, duration in enumerate(durations):
        used = int(np.searchsorted(grid.edges, duration, side="right"))
        remaining = duration - grid.epsilon * np.arange(used)
        reached[place] = masses[:used] @ deconvolution.decaying_sums(weights, remaining)
    free = np.exp(neutral_density.log_reduced_density(0, 0, durations))
    return np.asarray(np.clip(1 - reached / free, 0.0, 1.0))
