"""Likelihoods from matrices with no negative entry, which lose nothing on unlikely data.

On Gauss-Lobatto nodes the matrix of a step is the transition density times the quadrature weights,
once the step is long enough for the nodes to resolve it. Its far entries drown in rounding error,
but lie under a Gaussian envelope. So one degree takes each entry at its least and the next at its
greatest, and where the two agree neither rounding nor truncation matters.

It serves for whole counts and a polynomial initial density, at moderate strengths of selection.
Mutation moves the nodes to Gauss's for its own eigenfunctions, so the size must then be constant.
"""

import bisect
import math

import numpy as np
from scipy import linalg, special

from ..._checks import Floats
from ..._model import Mutation, Period
from . import jacobi
from .panel import (
    AGREEMENT,
    DEGREES,
    LEAST_LOG,
    MARGIN,
    MOST_TRIES,
    Course,
    Rows,
    backwards,
    rungs,
    too_dear,
    with_ends,
)

# A step lasts at least this over the squared degree, which leaves the top mode e^-35 of its size.
_STEP = 70.0
_ROUNDING = 4e-15  # of an entry in the symmetric form: several times the most that was seen
_PER_ROOT, _SPARE = 3.6, 8  # a peak of precision p first gets degree _PER_ROOT sqrt(p) + _SPARE
# Selection shrinks a step's entries towards the rounding error, unless the degree grows with it.
_PER_STRENGTH, _STRONGEST = 0.6, 600.0
_MOST_STEPS = 1e6
_GREATEST_THETA = 3.0  # past this the nodes keep too far from the ends to integrate over them
_LEAST_VALUE = math.exp(LEAST_LOG + 30)  # below this, the weights that were raised could matter


class _Grid:
    """The inner nodes are the zeros of a neutral eigenfunction, from its three-term recurrence.

    An end that does not absorb is never entered, and its value counts for nothing.
    """

    def __init__(self, degree: int, mutation: Mutation) -> None:
        absorbs = np.array([mutation.absorbs(0), mutation.absorbs(1)])
        a, b = np.array(mutation.thetas) + 2 * absorbs
        inner, modes = linalg.eigh_tridiagonal(*jacobi.recurrence(degree - 1, a, b))
        modes *= np.sign(modes[0])
        rest, weights = inner[::-1], modes[0] ** 2
        if mutation:
            inner, rest, weights = jacobi.gauss(degree - 1, a, b)
        self.degree, self.mutation, self.x = degree, mutation, np.r_[0, inner, 1]
        self.logs = with_ends(np.log(inner), np.log(rest))
        # This turns values at the inner nodes into orthonormal coordinates.
        self.scale = (
            np.sqrt(weights * special.beta(a, b)) / inner ** absorbs[0] / rest ** absorbs[1]
        )
        i = np.arange(degree - 1.0) + absorbs.sum()
        rates = i * (i - 1 + sum(mutation.thetas)) / 2
        self.neutral = (modes.T * rates) @ modes  # minus the generator, in those
        # How the values at 0 and 1 feed them, given that chances of absorption stay as they are.
        chances = np.array([rest, inner]) if absorbs.all() else absorbs[:, None]
        self.sources = chances * self.scale @ self.neutral
        angle = 2 * np.arctan2(np.sqrt(self.x), np.sqrt(np.r_[1, rest, 0]))
        self.half_squares = (angle[:, None] - angle[1:-1]) ** 2 / 2  # from each node to the inner
        end = 1 / (degree * (degree + 1))
        self.quadrature = np.r_[end, self.scale**2 * inner * rest, end]
        if mutation:  # the rule that integrates the polynomial through the nodes
            used = np.r_[absorbs[0], [True] * len(inner), absorbs[1]]
            orders = np.arange(used.sum())
            means = np.divide(1, 1.0 - orders**2, out=np.zeros(len(orders)), where=orders % 2 == 0)
            self.quadrature = np.zeros(len(used))
            self.quadrature[used] = np.linalg.solve(np.cos(np.outer(orders, angle[used])), means)


class _Semigroup:
    """exp(t L) for one epoch, rounded up if `side` is 1 and down if it is -1."""

    def __init__(self, epoch: Period, grid: _Grid, side: int) -> None:
        self._grid = grid
        self._size, self._shortest, self._side = epoch.size, _STEP / grid.degree**2, side
        # With A' = size sigma, exp(A) turns selection into killing at a rate W.
        selection = epoch.scaled
        killing = selection.potential_of_frequency(grid.x)
        if grid.mutation:
            killing = killing + selection(grid.x) * grid.mutation.drift(grid.x)
        self._growth = max(-float(killing.min()), 0) + 1 / 8
        self._rates, self._modes = np.linalg.eigh(grid.neutral + np.diag(killing[1:-1]))
        self._sources = grid.sources @ self._modes
        gauge = np.exp(selection.fitness(grid.x))
        gauge[1:-1] *= grid.scale
        self._gauge = gauge[:, None] / gauge[1:-1]

    def apply(self, functions: Floats, time: float) -> Floats:
        steps = max(int(time / self._size / self._shortest), 1)
        matrix = self._step(time / self._size / steps)
        # Squaring pays once the rows times the steps outnumber the matrix's own rows.
        while steps * len(functions) > 2 * len(matrix) and steps > 1:
            if steps % 2:
                functions = functions @ matrix
            matrix, steps = matrix @ matrix, steps // 2
        for _ in range(steps):
            functions = functions.dot(matrix)
        return functions

    def _step(self, time: float) -> Floats:
        grid, exponents = self._grid, -time * self._rates
        left = np.empty_like(grid.half_squares)
        np.multiply(self._modes, np.exp(np.maximum(exponents, -100.0)), out=left[1:-1])
        left[:: len(left) - 1] = self._sources * (time * special.exprel(exponents))
        entries = left @ self._modes.T
        entries += self._side * _ROUNDING * math.exp(self._growth * time)
        # The rows of 0 and 1 hold chances of absorption, in the units of `scale`.
        envelope = np.exp(np.maximum(self._growth * time - grid.half_squares / time, -200.0))
        envelope[:: len(left) - 1] *= 2 * grid.scale
        matrix = np.zeros((len(left), len(left)))
        matrix[0, 0] = matrix[-1, -1] = 1
        if self._side < 0:
            envelope[envelope < _ROUNDING] = 0
        np.multiply(np.minimum(np.maximum(entries, 0), envelope), self._gauge, out=matrix[:, 1:-1])
        if grid.mutation:
            matrix[[-end for end in (0, 1) if not grid.mutation.absorbs(end)]] = 0
        return matrix


def _least_degree(course: Course) -> float:
    """The degree that the shortest step and the strongest selection ask for; inf if none does."""
    if not isinstance(course.panel.start.initial, tuple):
        return math.inf
    if mutation := course.model.mutation:
        size, *others = {period.size for period, _ in course.pieces}
        if others or size * max(mutation.thetas) > _GREATEST_THETA:
            return math.inf
    shortest = min(span / period.size for period, span in course.pieces)
    strongest = max(period.selection.greatest * period.size for period, _ in course.pieces)
    if not shortest or strongest > _STRONGEST:
        return math.inf
    return max(math.sqrt(_STEP / shortest), _PER_STRENGTH * strongest)


def log_likelihoods(course: Course, rows: Rows, floors: Floats, top: float) -> Floats:
    """A value for each row: -inf if it is surely below its floor, and NaN if this route cannot
    tell with degrees up to `top`."""
    result, previous = np.full(len(rows), math.nan), np.full(len(rows), math.nan)
    panel, least = course.panel, _least_degree(course)
    if least > min(top, DEGREES[-1]) or sum(course.drifts) * least**2 / _STEP > _MOST_STEPS:
        return result
    shapes = panel.shapes[rows]
    precision = np.maximum(course.precisions()[0][rows], shapes.sum(axis=1))
    lowest = rungs(np.maximum(_PER_ROOT * np.sqrt(precision) + _SPARE, least))
    usable, pieces = bisect.bisect(DEGREES, top), len({period for period, _ in course.pieces})
    waiting = panel.whole[rows] & (shapes % 1 == 0).all(axis=1) & (lowest < usable - 1)
    for rung in range(int(lowest.min()), usable):
        waiting &= rung < lowest + MOST_TRIES
        if not waiting.any() or (course.crosses_epochs and too_dear(pieces, DEGREES[rung], top)):
            break
        at = np.flatnonzero(waiting & (lowest <= rung))
        if at.size:
            value = _solve(course, rows[at], DEGREES[rung], 1 if rung % 2 else -1)
            change, constant = np.abs(value - previous[at]), panel.constant[rows[at]]
            good = (change < AGREEMENT * value) & (value > _LEAST_VALUE)
            low = np.log(value + MARGIN * change + _LEAST_VALUE) + constant < floors[at]
            result[at] = np.where(good, np.log(value) + constant, np.where(low, -np.inf, np.nan))
            waiting[at], previous[at] = ~(good | low), value
    return result


def _solve(course: Course, rows: Rows, degree: int, side: int) -> Floats:
    panel, mutation = course.panel, course.model.mutation * course.pieces[0].period.size
    grid = (course.tables.recent if mutation else course.tables.get)(_Grid, degree, mutation)
    first = panel.first[rows]
    starts = set(first.tolist())
    state, answer = np.ones((len(rows), degree + 1)), np.empty((len(rows), degree + 1))
    samples, current = backwards(panel.powers[rows], grid.logs), None
    for k in range(len(panel.gaps), min(starts), -1):
        state *= next(samples)
        for period, span in course.gaps[k - 1]:
            if period is not current:
                current, semigroup = period, _Semigroup(period, grid, side)
            state = semigroup.apply(state, span)
        if k - 1 in starts:
            np.copyto(answer, state, where=(first == k - 1)[:, None])
    shapes = panel.shapes[rows]
    density = np.exp((shapes - 1) @ grid.logs[:2] - special.betaln(*shapes.T)[:, None])
    result: Floats = (answer * density) @ grid.quadrature
    return result
