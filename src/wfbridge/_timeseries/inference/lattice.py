"""A log likelihood in one or two parameters, on lines of points that are added until it can be
interpolated. As with a `Curve`, the points are short binary fractions, which many loci share.

Each line runs along the last parameter, and has only the points that it needs.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._arrays import split
from ..._checks import Floats
from ..._core import curves
from ..parameters import Point
from .curves import MARGIN, Search, middle, priority

Heights = Callable[[list[Point], float], Search[list[float]]]  # of points and a floor

_MOST_POINTS, _SHORT, _FIRST_RUNGS = 120, 9, 5  # on a line; in a ladder; and to begin with
_LENIENCE = 4.0  # the tolerance grows by so many times the square of a value's fall past the depth
# Values are interpolated as -K log(1 + fall / K), so that a deep fall does not disturb the others.
_SOFT, _DEEPEST = 40.0, 1e4
_MOST_PARTS = 6  # gaps between lines to the width of the peak, or to twice their distance from 0
_NEAR = 2.0  # below the depth
_ROUGHNESS = 0.1  # of values under strong selection: where they differ by less, more do not help


def _around(rungs: list[float], x: float) -> list[float]:
    """All of a short ladder, and the rungs of a long one that are nearest to x."""
    first = int(np.abs(np.subtract(rungs, x)).argmin()) - _FIRST_RUNGS // 2
    first = max(min(first, len(rungs) - _FIRST_RUNGS), 0)
    return rungs if len(rungs) <= _SHORT else rungs[first : first + _FIRST_RUNGS]


@functools.lru_cache(1024)
def _middles(xs: tuple[float, ...]) -> Floats:
    return np.array(list(map(middle, xs, xs[1:])))


class Lattice:
    """`heights` within the `rungs` of each parameter, from around `start`.

    Values within `depth` of the greatest are good to `tolerance`. The lattice grows along the rungs
    until its edges lie `MARGIN` deeper than that. `best` is a value that the greatest reaches.
    """

    def __init__(
        self,
        heights: Heights,
        rungs: list[list[float]],
        depth: float,
        tolerance: float,
        best: float,
    ) -> None:
        self._heights, self._rungs, self._depth = heights, rungs, depth
        self._tolerance, self._best = tolerance, best
        self._lines: dict[Point, Floats] = {}  # a row of points and a row of values

    def _soft(self, line: Point) -> tuple[Floats, Floats]:
        xs, values = self._lines[line]
        return xs, -_SOFT * np.log1p(np.minimum(self._best - values, _DEEPEST) / _SOFT)

    def _wanted(self, rungs: list[float], xs: Floats, rows: Floats) -> list[float]:
        """The points that `rows` of soft values at `xs` need next."""
        listed, ends = xs.tolist(), rows[:, [0, 1, -1, -2]].max(axis=0).tolist()
        edge = -_SOFT * math.log1p((self._depth + MARGIN) / _SOFT)
        beyond: list[float] = [x for x in rungs if x < listed[0]][-1:] * (
            ends[0] > min(edge, ends[1])
        )
        beyond += [x for x in rungs if x > listed[-1]][:1] * (ends[2] > min(edge, ends[3]))
        if beyond or len(xs) > _MOST_POINTS:
            return beyond
        points = _middles(tuple(listed))
        values, errors = curves.between(xs, rows, points)
        if errors.max() <= self._tolerance:
            return []
        highest = np.maximum(values + errors, np.maximum(rows[:, 1:], rows[:, :-1]))
        below = np.maximum(-highest - self._depth, 0)
        steps = np.abs(rows[:, 1:] - rows[:, :-1])
        steps[:, 1:-1] += steps[:, :-2] + steps[:, 2:]
        wanted = (errors > self._tolerance * (1 + _LENIENCE * below * (1 + below))) & (
            steps > _ROUGHNESS
        )
        # Far below the depth, a peak can hide only beside a point that is above its neighbours.
        tops = np.concatenate([[-math.inf], rows.max(axis=0), [-math.inf]])
        near = tops[1:-1] > np.minimum(np.maximum(tops[:-2], tops[2:]), -self._depth - _NEAR)
        gaps = wanted.any(axis=0) & (near[1:] | near[:-1])
        if len(rows) > 1:  # between lines, whose own errors would ask for ever more
            within = xs[tops[1:-1] > tops.max() - self._depth]
            scales = np.minimum(
                within[-1] - within[0], 2 * np.maximum(np.abs(points), min(np.diff(rungs)))
            )
            gaps &= np.diff(xs) * _MOST_PARTS > scales
        return [x for x in points[gaps].tolist() if x not in listed]

    def _on(self, ys: Floats) -> Floats:
        """The soft values of each line at `ys`. Past a line's ends they stay as they are there."""
        lines = map(self._soft, sorted(self._lines))
        return np.array(
            [curves.between(xs, row[None], ys.clip(*xs[[0, -1]]))[0, 0] for xs, row in lines]
        )

    @property
    def axes(self) -> list[Floats]:
        """For each parameter, all the values that it has on some line."""
        last = np.unique(np.concatenate([xs for xs, _ in self._lines.values()]))
        return [np.array(sorted(self._lines))[:, 0], last] if len(self._rungs) > 1 else [last]

    def fill(self, start: Point) -> Search[None]:
        *outer, inner = self._rungs
        new = [(x,) for x in _around(outer[0], start[0])] if outer else [()]
        first = _around(inner, start[-1])
        yield None
        while new:
            for line in sorted(new, key=lambda line: [*map(priority, line)]):
                known, wanted = dict[float, float](), first
                while wanted:
                    floor = self._best - self._depth - MARGIN
                    values = yield from self._heights([(*line, y) for y in wanted], floor)
                    known.update(zip(wanted, values, strict=True))
                    self._lines[line] = np.array(sorted(known.items())).T.copy()
                    self._best = max(self._best, *values)
                    xs, row = self._soft(line)
                    wanted = self._wanted(inner, xs, row[None])
            xs, ys = self.axes[0], split(self.axes[-1], 2)
            new = [(x,) for x in self._wanted(outer[0], xs, self._on(ys).T)] if outer else []

    def finer(self, parts: int) -> tuple[list[Floats], Floats]:
        """The `axes` with each gap in so many parts, and the values there."""
        axes = [split(axis, parts) for axis in self.axes]
        soft = self._on(axes[-1])
        soft = curves.between(self.axes[0], soft.T, axes[0])[0].T if axes[1:] else soft[0]
        return axes, self._best - _SOFT * np.expm1(np.minimum(soft / -_SOFT, 10))
