"""The maximum of a surface over any parameters, and the profile of each of them."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Floats
from ..parameters import Parameters, Point
from .curves import MARGIN, Accuracy, Curve, Search, answered, middle
from .surfaces import Surface

# For values that are each checked; for approximate ones; and for a profile, which is made of inner
# maxima and must tolerate their errors.
CHECKED, APPROXIMATE, OUTER = Accuracy(3e-5), Accuracy(3e-3, 0.015), Accuracy(1e-2, 0.05)
_ORIGIN_STRIDE, _OF_AGE = (
    8,
    OUTER._replace(finest=2.0**-12),
)  # among the places in the list of origins
# In units of a parameter's rough standard error: the step of a difference, and the accuracy wanted.
_STEP, _ACCURACY = 0.03, 0.003
_DEEPEST = 200.0  # below the best, past which a climb needs no value


@functools.lru_cache(64)
def _rungs(step: float, low: float, high: float) -> list[float]:
    rungs = {0.0, low, high}
    while step < max(-low, high):
        rungs |= {x for x in (-step, step) if low < x < high}
        step *= 2
    return sorted(rungs)


def ladder(span: float, low: float, high: float) -> list[float]:
    """0, the bounds, and between them the powers of two that can move a frequency in `span`."""
    step = min(max(1 / span, 1), max(-low, high) / 4)
    return _rungs(2.0 ** math.floor(math.log2(step)), low, high)


@functools.lru_cache(8)
def _nine_points(low: float, high: float) -> list[float]:
    xs = [low, high]
    for _ in range(3):
        xs = sorted([*xs, *map(middle, xs, xs[1:])])
    return xs


def _with(point: Point, k: int, value: float) -> Point:
    return (*point[:k], value, *point[k + 1 :])


class Maximum(NamedTuple):
    """The greatest log likelihood, the point that has it, and the profile of each parameter.

    The profile of the age is over places in `origins`.
    """

    value: float
    point: Point
    profiles: dict[str, Curve]
    origins: Floats | None

    def columns(self, *names: str, prefix: str = "") -> dict[str, Any]:
        """The estimate and the limits of each of `names` that is free."""
        columns: dict[str, Any] = {}
        for name in self.profiles.keys() & names:
            curve = self.profiles[name]
            value, (low, high) = curve.verdict()[1], curve.limits
            if name == "age" and self.origins is not None:  # its young end is never open
                ages = np.interp([value or 0, high, low], range(len(self.origins)), -self.origins)
                value = None if value is None else float(ages[0])
                low, high = float(ages[1]), math.inf if math.isinf(low) else float(ages[2])
            columns |= {
                prefix + name: value,
                f"{prefix}{name}_low": low,
                f"{prefix}{name}_high": high,
            }
        return columns


class Climb:
    """The search of a `surface` over some `parameters`. `scale` is a rough error of gamma.

    `rungs` has the first values to try of each parameter, from its least to its greatest.
    """

    def __init__(self, surface: Surface, parameters: Parameters, scale: float = math.inf) -> None:
        self.surface, self.parameters, problem = surface, parameters, surface.problem
        gammas = ladder(surface.span, *problem.range(surface.span, surface.capped))
        self.rungs = [gammas] * parameters.periods
        if parameters.h is None:
            self.rungs.append(_nine_points(*problem.hs))
        self._depth, self._accuracy = problem.depth, CHECKED if surface.checked else APPROXIMATE
        self._scales = [min(scale, 4 / surface.span)] * parameters.periods + [0.5]
        self._seen: dict[Point, float] = {}
        self._hint: Point = ()  # a point that every search must try

    def height(
        self, point: Point, floor: float = -math.inf, origin: float | None = None
    ) -> Search[float]:
        value = yield from self.surface.at(self.parameters.key(point), floor, origin)
        if origin is None:
            self._seen[point] = value
        return value

    def _top(self) -> Point:
        return max(self._seen, key=self._seen.__getitem__)

    def _along(self, k: int, curve: Curve, point: Point) -> Search[Curve]:
        """Fill in the curve of parameter k, starting from `point`."""
        if k == self.parameters.periods:
            yield from curve.add(self.rungs[k])
        else:  # under over- or underdominance, the trend of the frequency says little of gamma
            h = point[-1] if self.parameters.h is None else self.parameters.h
            yield from curve.walk(self.rungs[k], point[k] * (0 <= h <= 1))
        yield from curve.add(self._hint[k : k + 1])
        yield from curve.refine()
        return curve

    def _best(
        self, free: list[int], point: Point, floor: float, origin: float | None = None
    ) -> Search[float]:
        """The greatest value over the `free` parameters, with the others as in `point`."""
        if len(free) > 1:
            return self._by_slopes(free, point, origin)
        if not free:
            return (yield from self.height(point, floor, origin))

        def function(x: float, least: float) -> Search[float]:
            return self.height(_with(point, free[0], x), least, origin)

        curve = Curve(function, 0, self._accuracy, floor)
        return (yield from self._along(free[0], curve, point)).best

    def _by_slopes(self, free: list[int], point: Point, origin: float | None) -> float:
        """`_best` by a quasi-Newton method, from the best point so far or the best one nearby.

        Differences are wide, since the surface is rough on the smallest scales.
        """
        from scipy import optimize  # slow to import

        scales, top = np.array(self._scales)[free], max(self._seen.values())
        low, high = np.transpose([(self.rungs[k][0], self.rungs[k][-1]) for k in free]) / scales
        steps, fixed = _STEP * np.eye(len(free)), [k for k in range(len(point)) if k not in free]

        def loss(values: Any) -> float:
            moved = np.array(point)
            moved[free] = values * scales
            search = self.height(tuple(moved.tolist()), top - _DEEPEST, origin)
            return min(top - answered(search, self.surface.answer), _DEEPEST)

        def slope(values: Any) -> Any:
            ends = zip(
                np.minimum(values + steps, high), np.maximum(values - steps, low), strict=True
            )
            return np.array([(loss(a) - loss(b)) / (a - b).sum() for a, b in ends])

        def nearness(seen: Point) -> tuple[float, float]:
            if origin is None or self.surface.origins is None:
                return -sum(abs(seen[k] - point[k]) for k in fixed), self._seen[seen]
            place = np.searchsorted(self.surface.origins[:-1], origin)
            return 0.0, self.surface.by_origin[self.parameters.key(seen)][0, place]

        starts = np.array([max(self._seen, key=nearness), self._top()])[:, free] / scales
        settings: Any = {"gtol": _ACCURACY, "ftol": 1e-4, "maxiter": 50, "maxls": 8}
        start, bounds = min(starts, key=loss), optimize.Bounds(low, high)
        found = optimize.minimize(loss, start, jac=slope, bounds=bounds, options=settings)
        return top - float(found.fun)

    def profile(self, k: int, point: Point) -> Search[Curve]:
        others = [j for j in range(len(point)) if j != k]

        def function(x: float, floor: float) -> Search[float]:
            if others:
                return self._best(others, _with(point, k, x), floor)
            return self.height((x,), floor)

        yield None
        curve = Curve(function, self._depth, OUTER if others else self._accuracy)
        return (yield from self._along(k, curve, point))

    def _of_age(self, origins: Floats, point: Point, top: float) -> Search[Curve]:
        places, free = range(len(origins)), list(range(len(point)))

        def function(place: float, floor: float) -> Search[float]:
            origin = float(np.interp(place, places, origins))
            return self._best(free, point, max(floor, top - self._depth - MARGIN), origin)

        keys = map(self.parameters.key, self._seen)
        likeliest = np.max([self.surface.by_origin[key][0] for key in keys], axis=0)
        within = np.flatnonzero(likeliest >= min(top - self._depth, likeliest.max())).tolist()
        curve, best = Curve(function, self._depth, _OF_AGE), int(likeliest.argmax())
        yield from curve.walk(sorted({*places[::_ORIGIN_STRIDE], places[-1]}), best)
        yield from curve.add([within[0], best, within[-1]])
        yield from curve.refine()
        return curve

    def maximum(self, start: Point = (), nested: Iterable[Point] = ()) -> Search[Maximum]:
        """It is at least as likely as the `nested` points."""
        names, origins, curves = self.parameters.names, self.surface.origins, []
        point = start or (self.surface.guess,) * len(names)
        for known in nested if names else [point]:
            yield from self.height(known)
        if len(names) > 2:
            self._by_slopes(list(range(len(names))), point, None)
            point = self._top()
        for k in range(len(names)):
            curves.append((yield from self.profile(k, point)))
        top = self._top()
        for k, curve in enumerate(curves):  # one may have passed by a peak that another found
            if curve.best < self._seen[top] - OUTER.noise:
                self._hint = top
                curves[k] = yield from self.profile(k, top)
        value, point = (
            max([self._seen[top], *(c.best for c in curves)]),
            tuple(c.argmax for c in curves),
        )
        if len(names) > 1 or origins is not None:  # on a ridge, the profiles' peaks need not meet
            point = (
                top if (yield from self.height(point)) < self._seen[top] - OUTER.noise else point
            )
        profiles = dict(zip(names, curves, strict=True))
        if origins is not None:
            profiles["age"] = yield from self._of_age(origins, point, value)
        return Maximum(value, point, profiles, origins)
