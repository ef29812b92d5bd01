"""Maps from a law's support to the whole line, on which its ends become smooth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Floats

LogDensity = Callable[[Floats], Floats]

EPSILON = float(np.finfo(float).eps)
_FARTHEST = 700.0  # exp of this is still a double
GREATEST = math.exp(_FARTHEST)
_FIRST_EDGES = (-36.0, -18.0, -9.0, -3.0, 0.0, 3.0, 9.0, 18.0, 36.0)  # logits: 2e-16 to 1 - 2e-16
_FAR_EDGES = (72.0, 200.0, _FARTHEST)  # where little is left but a power


@dataclass(frozen=True)
class Stretch:
    """The map from (low, high) to the line: a logit, or a logarithm if `high` is infinite."""

    low: float
    high: float

    @property
    def shapes(self) -> tuple[float, float] | None:
        """The rates at which the density of u falls past the two limits, if it has mass there."""
        return None

    def to_line(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            u = np.log(x - self.low)
            return np.asarray(u if self.high == math.inf else u - np.log(self.high - x))

    def from_line(self, u: Floats) -> Floats:
        if self.high == math.inf:
            return np.asarray(self.low + np.exp(u))
        gap = (self.high - self.low) / (1 + np.exp(np.abs(u)))
        return np.asarray(np.where(u < 0, self.low + gap, self.high - gap))

    def log_slope(self, u: Floats) -> Floats:
        """log(dx/du)."""
        if self.high == math.inf:
            return u
        size = np.abs(u)
        return np.asarray(math.log(self.high - self.low) - size - 2 * np.log1p(np.exp(-size)))

    def resolution(self, u: Floats) -> Floats:
        """How far u must move to be sure of changing x."""
        spacing = np.spacing(np.abs(self.from_line(u)))
        return np.asarray(np.exp(np.log(spacing) - self.log_slope(u)) + EPSILON * (1 + np.abs(u)))

    def limits(self) -> tuple[float, float]:
        """The range of u in which x differs from both ends."""
        bottom = self.low + max(2 * math.ulp(self.low), 1e-300)
        top = self.high - 2 * math.ulp(self.high) if self.high < math.inf else GREATEST
        first, last = np.clip(self.to_line(np.array([bottom, top])), -_FARTHEST, _FARTHEST)
        return float(first), float(last)

    def first_edges(self, breaks: Floats) -> Floats:
        """Of the panels from which the search for the mass begins, in no order."""
        edges = self.to_line(breaks)
        if self.high < math.inf:
            return np.append(edges, _FIRST_EDGES)
        edges = edges if edges.size else np.zeros(1)
        return np.append(edges, [edges.min() - 1, edges.max() + 1])

    def evaluate(self, log_density: LogDensity, u: Floats) -> Floats:
        """At a row of u."""
        return log_density(self.from_line(u))

    def log_powers(self, u: Floats) -> Floats | float:
        """The part of the log density that is known exactly in u."""
        return 0.0


@dataclass(frozen=True)
class ShapedStretch(Stretch):
    """The logit, for a density ``x^(a-1) (1-x)^(b-1) g(x)`` whose function gives only log g.

    Past the limits g is constant, so the density in u is an exponential, at the rate a or b.
    """

    a: float
    b: float
    mirrored: LogDensity | None = None  # log g(1 - r), for r up to 1/2

    @property
    def shapes(self) -> tuple[float, float]:
        return self.a, self.b

    def from_line(self, u: Floats) -> Floats:
        with np.errstate(under="ignore"):
            odds = np.exp(-np.abs(u))
        return np.asarray(np.where(u < 0, odds / (1 + odds), 1 - odds / (1 + odds)))

    def resolution(self, u: Floats) -> Floats:
        return super().resolution(-np.abs(u) if self.mirrored else u)

    def limits(self) -> tuple[float, float]:
        first, last = super().limits()
        return first, -first if self.mirrored else last

    def first_edges(self, breaks: Floats) -> Floats:
        """Out to the limits, since an end may hold mass however deep the valley before it."""
        return np.concatenate([super().first_edges(breaks), _FAR_EDGES, np.negative(_FAR_EDGES)])

    def evaluate(self, log_density: LogDensity, u: Floats) -> Floats:
        if self.mirrored is None:
            return super().evaluate(log_density, u)
        logs, gaps = np.empty(u.size), self.from_line(-np.abs(u))
        for function, half in (log_density, u < 0), (self.mirrored, u >= 0):
            if half.any():
                logs[half] = function(gaps[half])
        return logs

    def log_powers(self, u: Floats) -> Floats:
        a, b = self.shapes
        return np.asarray((1 - a) * np.logaddexp(0.0, -u) + (1 - b) * np.logaddexp(0.0, u))


def of(
    low: float, high: float, shapes: tuple[float, float] | None, mirrored: LogDensity | None
) -> Stretch:
    return ShapedStretch(low, high, *shapes, mirrored) if shapes else Stretch(low, high)
