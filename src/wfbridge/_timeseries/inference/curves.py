"""The maximum of a log likelihood in one parameter, and where it has fallen by a given depth.

SciPy's optimisers would ask for other points at every locus. These searches ask only for short
binary fractions and interpolate between them, so thousands of loci need a few hundred models in
all. They are generators, which lets the caller gather the requests for each model.
"""

import bisect
import functools
import math
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._checks import Floats
from ..._core import curves
from . import interpolation

T = TypeVar("T")
Search = Generator[Any, Any, T]  # yields what it needs, and is sent the answer
# Of a parameter and a floor. A value that is surely below the floor may be rough, or -inf.
Function = Callable[[float, float], Search[float]]

# A search looks no further once the likelihood is this far below the depth that matters.
MARGIN = 10.0
_MOST_POINTS = 400  # a curve that needs more is too rough to interpolate
TIE = 2e-3  # a maximum no higher than this above a bound's value is on the bound


class Accuracy(NamedTuple):
    """The error allowed in interpolating; the roughness of the function's own values; and the
    narrowest interval that is split, as a part of the parameter's size."""

    tolerance: float
    noise: float = 0.0
    finest: float = 2.0**-30


@functools.lru_cache(2**14)
def binary_digits(x: float) -> int:
    """How many significant binary digits x has: the fewer, the more loci ask for it."""
    numerator = abs(x.as_integer_ratio()[0])
    return (numerator // (numerator & -numerator)).bit_length() if numerator else 0


def priority(x: float) -> tuple[float, ...]:
    """Coarse points go first, so that few searches come to a point after it has been computed."""
    return binary_digits(x), abs(x), x


def middle(low: float, high: float) -> float:
    """A short binary fraction in the middle half of an interval."""
    unit: float = 2.0 ** (math.frexp(high - low)[1] - 2)
    return round((low + high) / 2 / unit) * unit


class Profile:
    """A log likelihood in one parameter: its values `ys` at `xs`, the maximum `best` at `argmax`,
    and the outermost `limits` within some depth of that, which are infinite at an open end."""

    def __init__(self) -> None:
        self.xs: list[float] = []
        self.ys: list[float] = []
        self.best, self.argmax, self.limits = -math.inf, math.nan, (-math.inf, math.inf)

    @classmethod
    def of(cls, xs: Floats, ys: Floats, depth: float) -> "Profile":
        """From points so close that straight lines can join them."""
        profile = cls()
        profile.xs, profile.ys = xs.tolist(), ys.tolist()
        profile.best, profile.argmax = interpolation.peak(xs, ys)
        roots, level = np.sqrt(profile.best - np.minimum(ys, profile.best)), math.sqrt(depth)
        low, high = np.flatnonzero(roots <= max(level, roots.min()))[[0, -1]].tolist()
        # The root of the fall is nearly linear.
        lower, upper = ([k, k + side] for k, side in ((low, -1), (high, 1)))
        profile.limits = (
            float(np.interp(level, roots[lower], xs[lower])) if low else -math.inf,
            float(np.interp(level, roots[upper], xs[upper])) if high + 1 < len(xs) else math.inf,
        )
        return profile

    @property
    def on_bound(self) -> bool:
        # A walk that stops short of a bound ends far below the maximum.
        return max(self.ys[0], self.ys[-1]) > self.best - TIE

    def verdict(self) -> tuple[str, float | None]:
        """The status of the parameter, and its estimate if that means something."""
        open_ends = sum(map(math.isinf, self.limits))
        if open_ends == 2:
            return "uninformative", None
        if self.on_bound:
            return "on-bound", None
        return "one-sided" if open_ends else "ok", self.argmax


class Curve(Profile):
    """A profile of `function` to the fall of `depth`, which `refine` makes accurate.

    A maximum that is below `floor` may be rough.
    """

    def __init__(
        self, function: Function, depth: float, accuracy: Accuracy, floor: float = -math.inf
    ) -> None:
        super().__init__()
        self._function, self._depth, self._accuracy, self._floor = function, depth, accuracy, floor

    def walk(self, ladder: list[float], guess: float, margin: float = MARGIN) -> Search[None]:
        """Go along `ladder` from the rung nearest `guess`, each way to its end or until the curve
        has fallen `margin` past its depth."""
        start = bisect.bisect_left(ladder, guess, 0, len(ladder) - 1)
        start -= start > 0 and guess - ladder[start - 1] < ladder[start] - guess
        first, fall = (yield from self._add(ladder[start], -math.inf)), self._depth + MARGIN
        sides = ladder[:start][::-1], ladder[start + 1 :]
        for side in sides if guess >= 0 else sides[::-1]:  # the costly strong selection comes last
            best = first
            for x in side:
                y = yield from self._add(x, best - fall)
                if y < best - self._depth - margin:
                    break
                best = max(best, y)

    def add(self, xs: Iterable[float]) -> Search[None]:
        for x in sorted(set(xs).difference(self.xs), key=priority):
            yield from self._add(x, max(self.ys, default=-math.inf) - self._depth - MARGIN)

    def refine(self) -> Search[None]:
        tolerance, noise, finest = self._accuracy
        while True:
            coarse, self.best, self.argmax, self.limits = curves.examine(
                self.xs,
                self.ys,
                self._depth,
                MARGIN,
                max(tolerance, min((self._floor - max(self.ys)) / 4, 1e6)),
                noise,
                finest if len(self.xs) < _MOST_POINTS else math.inf,
            )
            if not coarse:
                return
            yield from self.add([middle(self.xs[i], self.xs[i + 1]) for i in coarse])

    def _add(self, x: float, floor: float) -> Search[float]:
        y = yield from self._function(x, max(floor, self._floor))
        at = bisect.bisect(self.xs, x)
        self.xs.insert(at, x)
        self.ys.insert(at, y)
        return y


def answered(search: Search[T], answer: Callable[[Any], Any]) -> T:
    """The result of a search whose requests are answered one by one."""
    try:
        request = next(search)
        while True:
            request = search.send(answer(request))
    except StopIteration as stop:
        result: T = stop.value
        return result
