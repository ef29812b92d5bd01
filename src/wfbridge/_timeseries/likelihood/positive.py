"""Likelihoods from matrices with no negative entry, which lose nothing on unlikely data.

On Gauss-Lobatto nodes the matrix of a step is the transition density times the quadrature weights,
once the step is long enough for the nodes to resolve it. Its far entries drown in rounding error,
but lie under a Gaussian envelope. So one degree takes each entry at its least and the next at its
greatest, and where the two agree neither rounding nor truncation matters.

It serves for whole counts and a polynomial initial density, at moderate strengths of selection.
"""

import bisect
import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..._checks import Floats
from ..._model import Model, Period
from .panel import AGREEMENT, DEGREES, LEAST_LOG, Panel, Rows, backwards, logarithms, rungs

# A step lasts at least this over the squared degree, which leaves the top mode e^-35 of its size.
_STEP = 70.0
_ROUNDING = 4e-15  # of an entry in the symmetric form: several times the most that was seen
_PER_ROOT, _SPARE = 3.6, 8  # a peak of precision p first gets degree _PER_ROOT sqrt(p) + _SPARE
# Selection shrinks a step's entries towards the rounding error, unless the degree grows with it.
_PER_STRENGTH, _STRONGEST = 0.6, 600.0
_MOST_TRIES, _MOST_STEPS = 7, 1e6
_LEAST_VALUE = math.exp(LEAST_LOG + 30)  # below this, the weights that were raised could matter


class _Grid(NamedTuple):
    x: Floats  # with 0 and 1
    logs: Floats
    quadrature: Floats
    scale: Floats  # turns values at the inner nodes into orthonormal coordinates
    neutral: Floats  # minus the neutral generator, in those coordinates
    sources: Floats  # how the values at 0 and 1 feed them
    half_squares: Floats  # of the distances in Fisher's angle, from each node to each inner one


@functools.lru_cache(maxsize=8)
def _grid(degree: int) -> _Grid:
    """The inner nodes are the zeros of a neutral eigenfunction, from its three-term recurrence."""
    i = np.arange(1.0, degree)
    links = np.sqrt(i * (i + 2) / ((2 * i + 1) * (2 * i + 3)))[:-1] / 2
    inner, modes = linalg.eigh_tridiagonal(np.full(degree - 1, 0.5), links)
    modes *= np.sign(modes[0])
    spread = inner * inner[::-1]
    scale = modes[0] / math.sqrt(6) / spread
    neutral = (modes.T * (i * (i + 1) / 2)) @ modes
    x, end = np.r_[0, inner, 1], 1 / (degree * (degree + 1))
    angle = 2 * np.arctan2(np.sqrt(x), np.sqrt(x[::-1]))
    sources = np.array([inner[::-1], inner]) * scale @ neutral  # linear functions stay as they are
    quadrature = np.r_[end, scale**2 * spread, end]
    half_squares = (angle[:, None] - angle[1:-1]) ** 2 / 2
    return _Grid(x, logarithms(x), quadrature, scale, neutral, sources, half_squares)


class _Semigroup:
    """exp(t L) for one epoch, rounded up if `side` is 1 and down if it is -1."""

    def __init__(self, epoch: Period, degree: int, side: int) -> None:
        self._grid = grid = _grid(degree)
        self._size, self._shortest, self._side = epoch.size, _STEP / degree**2, side
        # With A' = size sigma, exp(A) turns selection into killing at a rate W.
        selection = epoch.scaled
        killing = selection.potential_of_frequency(grid.x)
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
        return matrix


def _least_degree(panel: Panel, model: Model) -> float:
    """The degree that the shortest step and the strongest selection ask for; inf if none does."""
    pieces = [piece for k in range(1, len(panel.times)) for piece in panel.pieces(model, k)]
    shortest = min(span / epoch.size for epoch, span in pieces)
    strongest = max(epoch.selection.greatest * epoch.size for epoch, _ in pieces)
    if not isinstance(panel.start.initial, tuple) or not shortest or strongest > _STRONGEST:
        return math.inf
    return max(math.sqrt(_STEP / shortest), _PER_STRENGTH * strongest)


def log_likelihoods(panel: Panel, model: Model, rows: Rows, floors: Floats, top: int) -> Floats:
    """A value for each row: -inf if it is surely below its floor, and NaN if this route cannot
    tell with degrees up to `top`. The model's clock starts at the panel's first time."""
    result, previous = np.full(len(rows), math.nan), np.full(len(rows), math.nan)
    least = _least_degree(panel, model)
    spans = list(model.spans(panel.duration))
    if least > top or sum(t / e.size for e, t in spans) * least**2 / _STEP > _MOST_STEPS:
        return result
    shapes = panel.shapes[rows]
    precision = panel.precisions(max(e.size for e, _ in spans))[0][rows]
    precision = np.maximum(precision, shapes.sum(axis=1))
    lowest = rungs(np.maximum(_PER_ROOT * np.sqrt(precision) + _SPARE, least))
    usable = bisect.bisect(DEGREES, top)
    waiting = panel.whole[rows] & (shapes % 1 == 0).all(axis=1) & (lowest < usable - 1)
    for rung in range(int(lowest.min()), usable):
        waiting &= rung < lowest + _MOST_TRIES
        if not waiting.any():
            break
        at = np.flatnonzero(waiting & (lowest <= rung))
        if at.size:
            value = _solve(panel, model, rows[at], DEGREES[rung], 1 if rung % 2 else -1)
            change, constant = np.abs(value - previous[at]), panel.constant[rows[at]]
            good = (change < AGREEMENT * value) & (value > _LEAST_VALUE)
            low = np.log(value + 100 * change + _LEAST_VALUE) + constant < floors[at]
            result[at] = np.where(good, np.log(value) + constant, np.where(low, -np.inf, np.nan))
            waiting[at], previous[at] = ~(good | low), value
    return result


def _solve(panel: Panel, model: Model, rows: Rows, degree: int, side: int) -> Floats:
    grid, first = _grid(degree), panel.first[rows]
    starts = set(first.tolist())
    state, answer = np.ones((len(rows), degree + 1)), np.empty((len(rows), degree + 1))
    samples, current = backwards(panel.powers[rows], grid.logs), None
    for k in range(len(panel.gaps), min(starts), -1):
        state *= next(samples)
        for epoch, span in panel.pieces(model, k):
            if current != (epoch.size, epoch.selection):
                current = epoch.size, epoch.selection
                semigroup = _Semigroup(epoch, degree, side)
            state = semigroup.apply(state, span)
        if k - 1 in starts:
            np.copyto(answer, state, where=(first == k - 1)[:, None])
    shapes = panel.shapes[rows]
    density = np.exp((shapes - 1) @ grid.logs[:2] - special.betaln(*shapes.T)[:, None])
    result: Floats = (answer * density) @ grid.quadrature
    return result
