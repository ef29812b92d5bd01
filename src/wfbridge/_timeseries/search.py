"""The maximum of a log likelihood in one parameter, and where it has fallen by a given depth.

SciPy's optimisers would ask for other points at every locus. These searches ask only for short
binary fractions and interpolate between them, so thousands of loci need a few hundred models in
all. They are generators, which lets the caller gather the requests for each model.
"""

import bisect
import functools
import math
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from .._core import curves

T = TypeVar("T")
# Yields (gamma, h, floor) and is sent the log likelihood, or perhaps -inf if it is below the floor.
Search = Generator[tuple[float, float, float], float, T]
Function = Callable[[float, float], Search[float]]  # of the parameter and a floor

_FINEST = 2.0**-30  # of a parameter's size: an interval this narrow is not split
# A search looks no further once the likelihood is this far below the depth that matters.
_MARGIN = 10.0
_MOST_POINTS = 400  # a curve that needs more is too rough to interpolate


@functools.lru_cache(4096)
def binary_digits(x: float) -> int:
    """How many significant binary digits x has: the fewer, the more loci ask for it."""
    numerator = abs(x.as_integer_ratio()[0])
    return (numerator // (numerator & -numerator)).bit_length() if numerator else 0


def _middle(low: float, high: float) -> float:
    """A short binary fraction in the middle half of an interval."""
    unit: float = 2.0 ** (math.frexp(high - low)[1] - 2)
    return round((low + high) / 2 / unit) * unit


class Curve:
    """What is known of `function`, to be refined until interpolation is good to `tolerance`.

    After `refine`, `best` is the maximum, `argmax` its place, and `limits` the outermost places
    within `depth` of it: infinite where that holds to the end of the range.
    """

    def __init__(
        self, function: Function, depth: float, tolerance: float, finest: float = _FINEST
    ) -> None:
        self._finest = finest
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
        while True:
            finest = self._finest if len(self.xs) < _MOST_POINTS else math.inf
            coarse, self.best, self.argmax, self.limits = curves.examine(
                self.xs, self.ys, self._depth, _MARGIN, self._tolerance, finest
            )
            if not coarse:
                return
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


def both_ways(
    point: Callable[[float, float, float], Search[float]],
    ladder: list[float],
    guess: Callable[[float | None], float],
    bounds: tuple[float, float],
    depth: float,
    tolerances: tuple[float, float],
    finest: float = _FINEST,
) -> Search[tuple[Curve, Curve]]:
    """The profiles of `point(x, y, floor)` in x, which walks `ladder`, and in y within `bounds`.

    `guess` gives x for each y, and for None that of the profile. A profile is made of inner maxima,
    so it must tolerate their errors: `tolerances` are those of the inner curves and its own.
    """
    inner, outer = tolerances

    def best_over_y(x: float, _: float) -> Search[float]:
        curve = Curve(functools.partial(point, x), 0, inner, finest)
        yield from curve.scan(*bounds)
        yield from curve.refine()
        return curve.best

    def best_over_x(y: float, _: float) -> Search[float]:
        curve = Curve(lambda x, floor: point(x, y, floor), 0, inner, finest)
        yield from curve.walk(ladder, guess(y))
        yield from curve.refine()
        return curve.best

    xs, ys = Curve(best_over_y, depth, outer, finest), Curve(best_over_x, depth, outer, finest)
    yield from xs.walk(ladder, guess(None))
    yield from xs.refine()
    yield from ys.scan(*bounds)
    yield from ys.refine()
    return xs, ys


def alone(search: Search[T]) -> T:
    """The result of a search whose function computes its own values."""
    try:
        next(search)
    except StopIteration as stop:
        result: T = stop.value
        return result
    raise TypeError("the search asked for a value")


def direct(function: Callable[[float, float], float]) -> Function:
    """Such a function."""

    def search(x: float, floor: float) -> Search[float]:
        yield from ()
        return function(x, floor)

    return search
