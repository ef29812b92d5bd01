"""The maximum of a log likelihood in one parameter, and where it has fallen by a given depth.

SciPy's optimisers would ask for other points at every locus. These searches ask only for short
binary fractions and interpolate between them, so thousands of loci need a few hundred models in
all. They are generators, which lets the caller gather the requests for each model.
"""

import bisect
import math
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from scipy import optimize

T = TypeVar("T")
# Yields (gamma, h, floor) and is sent the log likelihood, or perhaps -inf if it is below the floor.
Search = Generator[tuple[float, float, float], float, T]
Function = Callable[[float, float], Search[float]]  # of the parameter and a floor

_STENCIL, _LEAST_STENCIL = 8, 5  # points to an interpolating polynomial
_FINEST = 2.0**-30  # of a parameter's size: an interval this narrow is not split
# A search looks no further once the likelihood is this far below the depth that matters.
_MARGIN = 10.0
_PLAIN = 0.01  # a fall is plain if the error is below this part of it


def binary_digits(x: float) -> int:
    """How many significant binary digits x has: the fewer, the more loci ask for it."""
    numerator = abs(x.as_integer_ratio()[0])
    return (numerator // (numerator & -numerator)).bit_length() if numerator else 0


def _middle(low: float, high: float) -> float:
    """A short binary fraction in the middle half of an interval."""
    unit: float = 2.0 ** (math.frexp(high - low)[1] - 2)
    return round((low + high) / 2 / unit) * unit


class _Polynomial:
    """Newton's polynomial through the points, which come in order of importance."""

    def __init__(self, xs: list[float], ys: list[float]) -> None:
        for k in range(1, len(xs)):
            for i in range(len(xs) - 1, k - 1, -1):
                ys[i] = (ys[i] - ys[i - 1]) / (xs[i] - xs[i - k])
        self._terms = list(zip(xs, ys, strict=True))[::-1]

    def value(self, x: float) -> float:
        value = 0.0
        for node, coefficient in self._terms:
            value = value * (x - node) + coefficient
        return value

    def slope(self, x: float) -> float:
        value = slope = 0.0
        for node, coefficient in self._terms:
            value, slope = value * (x - node) + coefficient, slope * (x - node) + value
        return slope

    def error(self, x: float) -> float:
        """What the last two points add at x."""
        (_, last), (node, other), *rest = self._terms
        return (abs(last * (x - node)) + abs(other)) * abs(math.prod(x - n for n, _ in rest))


class Curve:
    """What is known of `function`, to be refined until interpolation is good to `tolerance`.

    After `refine`, `best` is the maximum, `argmax` its place, and `limits` the outermost places
    within `depth` of it: infinite where that holds to the end of the range.
    """

    def __init__(self, function: Function, depth: float, tolerance: float) -> None:
        self._function, self._depth, self._tolerance = function, depth, tolerance
        self.xs: list[float] = []
        self.ys: list[float] = []
        self.best, self.argmax, self.limits = -math.inf, math.nan, (-math.inf, math.inf)

    def walk(self, ladder: list[float], guess: float) -> Search[None]:
        """Go along `ladder` from the rung nearest `guess`, each way to its end or a deep fall."""
        start = min(range(len(ladder)), key=lambda i: abs(ladder[i] - guess))
        first = yield from self._add(ladder[start], -math.inf)
        sides = ladder[:start][::-1], ladder[start + 1 :]
        for side in sides if guess >= 0 else sides[::-1]:  # the costly strong selection comes last
            best = first
            for x in side:
                y = yield from self._add(x, self._floor(best))
                if y < self._floor(best):
                    break
                best = max(best, y)

    def scan(self, low: float, high: float) -> Search[None]:
        """Cover a range with nine points."""
        xs = [low, high]
        for _ in range(3):
            xs = sorted([*xs, *map(_middle, xs, xs[1:])])
        yield from self._add_all(xs)

    def refine(self) -> Search[None]:
        while coarse := self._examine():
            yield from self._add_all([_middle(self.xs[i], self.xs[i + 1]) for i in coarse])

    def _floor(self, best: float) -> float:
        return best - self._depth - _MARGIN

    def _add(self, x: float, floor: float) -> Search[float]:
        y = yield from self._function(x, floor)
        at = bisect.bisect(self.xs, x)
        self.xs.insert(at, x)
        self.ys.insert(at, y)
        return y

    def _add_all(self, xs: Iterable[float]) -> Search[None]:
        for x in sorted(xs, key=lambda x: (binary_digits(x), abs(x), x)):
            yield from self._add(x, self._floor(max(self.ys, default=-math.inf)))

    def _examine(self) -> set[int]:
        """Set the results, or return the intervals that are too coarse for them."""
        xs, ys, coarse = self.xs, self.ys, set()
        self.best, self.argmax = max(zip(ys, xs, strict=True))
        floor, peaks = self._floor(self.best), []
        for i, y in enumerate(ys):
            around = ys[max(i - 1, 0) : i + 2]
            if y < floor or y < max(around) or y - min(around) < self._tolerance / 10:
                continue
            for side in range(max(i - 1, 0), min(i + 1, len(xs) - 1)):
                piece, error = self._piece(side)
                # Where the curve plainly falls away from the point, it need not be known well.
                fall = piece.slope(xs[i]) * (xs[i] - xs[2 * side + 1 - i])
                if error < _PLAIN * min(fall, abs(ys[side] - ys[side + 1])):
                    continue
                if error > self._tolerance:
                    coarse.add(side)
                elif piece.slope(xs[side]) > 0 > piece.slope(xs[side + 1]):
                    x = _root(piece.slope, xs[side], xs[side + 1])
                    peaks.append((piece.value(x), x))
        self.best, self.argmax = max([(self.best, self.argmax), *peaks])
        if not self._depth:
            return coarse
        level = self.best - self._depth
        inside = [x for y, x in (*zip(ys, xs, strict=True), *peaks) if y > level]
        limits = [-math.inf, math.inf]
        for end, x in enumerate((min(inside), max(inside))):
            side = (bisect.bisect_right(xs, x) if end else bisect.bisect_left(xs, x)) - 1
            if 0 <= side < len(xs) - 1:
                piece, error = self._piece(side)
                if error > self._tolerance:
                    coarse.add(side)
                else:
                    limits[end] = _crossing(piece, level, x, xs[side + end])
        self.limits = limits[0], limits[1]
        return coarse

    def _piece(self, i: int) -> tuple[_Polynomial, float]:
        """The polynomial between points i and i + 1, and an estimate of its error."""
        xs, ys = self.xs, self.ys
        middle, left, right, order = (xs[i] + xs[i + 1]) / 2, i - 1, i + 2, [i, i + 1]
        line = _Polynomial(xs[i : i + 2], [max(y, -1e200) for y in ys[i : i + 2]])
        if xs[i + 1] - xs[i] < _FINEST * max(abs(middle), 1):  # at a corner of a profile
            return line, 0.0
        if min(ys[i], ys[i + 1]) == -math.inf:
            return line, math.inf
        while len(order) < _STENCIL:
            below = middle - xs[left] if left >= 0 and ys[left] > -math.inf else math.inf
            above = xs[right] - middle if right < len(xs) and ys[right] > -math.inf else math.inf
            if below == above == math.inf:
                break
            order.append(left if below < above else right)
            left, right = (left - 1, right) if below < above else (left, right + 1)
        if len(order) < _LEAST_STENCIL:
            return line, math.inf
        piece = _Polynomial([xs[j] for j in order], [ys[j] for j in order])
        return piece, piece.error(middle)


def _root(function: Callable[[float], float], a: float, b: float) -> float:
    return float(optimize.brentq(function, a, b, xtol=1e-9 * abs(b - a)))


def _crossing(piece: _Polynomial, level: float, inside: float, outside: float) -> float:
    if not piece.value(inside) > level > piece.value(outside):  # an end is on it, to rounding
        return min(inside, outside, key=lambda x: abs(piece.value(x) - level))
    return _root(lambda x: piece.value(x) - level, inside, outside)
