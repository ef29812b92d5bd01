"""The maximum of a surface over any parameters, and the profile of each of them."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Floats
from ..parameters import Parameters, Point
from . import interpolation
from .curves import MARGIN, Accuracy, Curve, Profile, Search, answered, middle
from .lattice import Lattice
from .surfaces import Surface

# For values that are each checked; for approximate ones; and for a profile, which is made of inner
# maxima and must tolerate their errors.
CHECKED, APPROXIMATE, OUTER = Accuracy(3e-5), Accuracy(3e-3, 0.015), Accuracy(1e-2, 0.05)
# A lattice's tolerance, and the parts of a gap in which its profiles are read: for most data, and
# for those whose values can be checked.
_ON_LATTICE = (0.01, 4), (0.002, 12)
_OF_MODE = Accuracy(0.015, 0.1)  # its search meets strong selection, where values are rougher
_MODE_MARGIN = 4.0  # the fall at which that search turns back
_ORIGIN_STRIDE = 8  # among the places in the list of origins
_OF_AGE = OUTER._replace(finest=2.0**-12)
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
    profiles: dict[str, Profile]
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

    def heights(self, points: list[Point], floor: float) -> Search[list[float]]:
        values = yield from self.surface.at(list(map(self.parameters.key, points)), floor)
        self._seen.update(zip(points, values, strict=True))
        return values

    def height(
        self, point: Point, floor: float = -math.inf, origin: float | None = None
    ) -> Search[float]:
        """At the best origin, unless one is given."""
        key, origins = self.parameters.key(point), self.surface.origins
        (self._seen[point],) = yield from self.surface.at([key], floor)
        if origin is None or origins is None:
            return self._seen[point]
        return float(interpolation.at(origins, self.surface.by_origin[key][0], np.array(origin)))

    def _top(self) -> Point:
        return max(self._seen, key=self._seen.__getitem__)

    def _along(self, k: int, curve: Curve, point: Point, margin: float = MARGIN) -> Search[Curve]:
        """Fill in the curve of parameter k, starting from `point`."""
        if k == self.parameters.periods:
            yield from curve.add(self.rungs[k])
        else:  # under over- or underdominance, the trend of the frequency says little of gamma
            h = point[-1] if self.parameters.h is None else self.parameters.h
            plain = 0 <= h <= 1 and not self.parameters.heterozygote
            yield from curve.walk(self.rungs[k], point[k] * plain, margin)
        yield from curve.refine()
        return curve

    def _best(self, point: Point, floor: float, origin: float) -> Search[float]:
        """The greatest value at one origin, from a search that starts at `point`."""
        if len(point) > 1:
            return self._by_slopes(list(range(len(point))), point, origin)
        if not point:
            return (yield from self.height(point, floor, origin))
        curve = Curve(lambda x, least: self.height((x,), least, origin), 0, self._accuracy, floor)
        return (yield from self._along(0, curve, point)).best

    def _by_slopes(self, free: list[int], point: Point, origin: float | None) -> float:
        """The greatest value over the `free` parameters, with the others as in `point`.

        A quasi-Newton method starts from the best point so far, or the best one nearby. Its
        differences are wide, since the surface is rough on the smallest scales.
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

    def peak(self) -> Search[Curve]:
        """The maximum over one gamma, without its interval."""
        yield None
        curve = Curve(lambda x, floor: self.height((x,), floor), 0, _OF_MODE)
        return (yield from self._along(0, curve, (self.surface.guess,), _MODE_MARGIN))

    def _of_one(self, point: Point) -> Search[list[Profile]]:
        yield None
        curve = Curve(lambda x, floor: self.height((x,), floor), self._depth, self._accuracy)
        return [(yield from self._along(0, curve, point))]

    def _of_two(self, point: Point) -> Search[list[Profile]]:
        tolerance, parts = _ON_LATTICE[self.surface.precise]
        lattice = Lattice(self.heights, self.rungs, self._depth, tolerance, self._seen[self._top()])
        yield from lattice.fill(point)
        (xs, ys), values = lattice.finer(parts)
        first, second = interpolation.greatest(ys, values), interpolation.greatest(xs, values.T)
        return [Profile.of(xs, first, self._depth), Profile.of(ys, second, self._depth)]

    def _of_many(self, point: Point) -> Search[list[Profile]]:
        everything, profiles = list(range(len(point))), list[Profile]()
        self._by_slopes(everything, point, None)
        for k in everything:

            def function(x: float, _: float, k: int = k) -> Search[float]:
                yield from ()
                return self._by_slopes(
                    everything[:k] + everything[k + 1 :], _with(point, k, x), None
                )

            profiles.append(
                (yield from self._along(k, Curve(function, self._depth, OUTER), self._top()))
            )
        return profiles

    def _of_age(self, origins: Floats, point: Point, top: float) -> Search[Curve]:
        places = range(len(origins))

        def function(place: float, floor: float) -> Search[float]:
            origin = float(np.interp(place, places, origins))
            return self._best(point, max(floor, top - self._depth - MARGIN), origin)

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
        names, origins = self.parameters.names, self.surface.origins
        point = start or (self.surface.guess,) * len(names)
        for known in nested if names else [point]:
            yield from self.height(known)
        search = (self._of_one, self._of_two, self._of_many)[min(len(names), 3) - 1]
        profiles = dict(zip(names, (yield from search(point)) if names else (), strict=True))
        top, point = self._top(), tuple(profile.argmax for profile in profiles.values())
        if len(names) == 1 and origins is None:
            return Maximum(profiles["s"].best, point, profiles, None)
        if (yield from self.height(point)) < self._seen[top] - OUTER.noise:
            point = top  # on a ridge, the profiles' peaks need not meet
        value = max(self._seen.values())
        if origins is not None:
            profiles["age"] = yield from self._of_age(origins, point, value)
        return Maximum(value, point, profiles, origins)

    def at(self, gammas: Point) -> Search[float]:
        """The greatest value with these gammas, over h and the origin where those are free."""
        if self.parameters.h is not None:
            return (yield from self.height(gammas))
        curve = Curve(lambda h, floor: self.height((*gammas, h), floor), 0, self._accuracy)
        return (yield from self._along(len(gammas), curve, gammas)).best
