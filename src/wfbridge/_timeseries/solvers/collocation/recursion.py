"""Likelihoods by Chebyshev collocation of the backward equation, for any samples and model.

Its terms have both signs, so it loses unlikely data to cancellation. A value counts only if two
degrees agree on it and a bound on the rounding error, carried along beside it, stays small.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...._checks import Floats
from ...._core import binding
from ...initial import Beta, Known, NewMutation
from ...observations import Rows
from .. import jacobi
from .chebyshev import Basis, MutationProjection, Projection
from .panel import (
    AGREEMENT,
    BLOCK,
    DEGREES,
    LEAST_LOG,
    MARGIN,
    MOST_TRIES,
    Course,
    backwards,
    rungs,
    too_dear,
)
from .transitions import Transitions

_PER_ROOT, _SPARE = 4.2, 8  # a peak of precision p first gets degree _PER_ROOT sqrt(p) + _SPARE
# The projection costs several times as much a degree, so it must save half of them: it must divide
# the precision by this factor, and take off this much more.
_SAVED_FACTOR, _SAVED_PRECISION = 4, 400
_PROJECTED_THETA = 30.0  # each unit of theta costs it a degree
_HEEDED = 0.25  # the power of selection's sharpening that the first degree allows for
_LONG_SHOT = 0.6  # of the top degree, for rows that should need more: a fifth of the cost
_ACCURACY = 1e-6  # which the bound on the rounding error must meet
# The rounding error of a step, per degree and relative to the function's largest value, without
# and with the projection: a little above the most seen in the scatter among converged degrees.
_ROUNDING = (2e-18, 2e-17)
_LEAK = 30.0  # the same at an end that mutation leaves, in those units, for each unit of theta to 1
# A function that one step shrinks by more than this may have lost what the matrices drop.
_LEAST_SCALE = 1e-100
# Past these the quadrature grows too large, or the squarings too many.
_LARGEST_SAMPLE, _LONGEST = 2.0**17, 1e5


class _Estimate(NamedTuple):
    """Likelihoods and bounds on their rounding errors, both in units of exp(`scale`)."""

    value: Floats
    noise: Floats
    scale: Floats


def log_likelihoods(course: Course, rows: Rows, floors: Floats, top: float) -> Floats:
    """A value for each row: -inf if it is surely below its floor, and NaN if this route cannot
    tell with degrees up to `top`."""
    result = np.full(len(rows), math.nan)
    if sum(course.drifts) > _LONGEST:
        return result
    lowest, expected, projected = _plan(course, rows)
    usable = bisect.bisect(DEGREES, top)
    # A row that should need too high a degree often does not, and gets a try at a bounded cost.
    # But past the engine's limit, failure is a refusal, and that must come before the work.
    promising = expected < usable - 1
    waiting = promising.copy()
    if top < math.inf and not waiting.all() and _within_limit(course):
        waiting = lowest < usable - 1
    waiting &= course.panel.sizes[rows].max(axis=1) <= _LARGEST_SAMPLE
    last_value, last_scale = np.full((2, len(rows)), math.nan)
    for rung in range(int(lowest.min()), usable):
        waiting &= rung < expected + MOST_TRIES
        if not waiting.any():
            break
        basis, active = course.tables.get(Basis, DEGREES[rung]), waiting & (lowest <= rung)
        tries = (rung - lowest) * course.crosses_epochs  # without merging, all share the matrices
        for fineness in set(tries[active].tolist()):
            chosen = active & (tries == fineness)
            transitions = Transitions(basis, course, fineness, int(chosen.sum()))
            worth = top if promising[chosen].any() else top * _LONG_SHOT
            if course.crosses_epochs and too_dear(transitions.exponentials, basis.degree, worth):
                waiting[chosen] = False
                continue
            for project, at in _blocks(chosen, projected):
                bounded = bool((lowest[at] < rung).any())  # a first try is only to compare with
                found = _Recursion(course, rows[at], basis, project, bounded).run(transitions)
                before = last_value[at] * np.exp(last_scale[at] - found.scale)
                last_value[at], last_scale[at] = found.value, found.scale
                if bounded:
                    result[at], settled = _judge(found, before, floors[at])
                    waiting[at] = ~settled
    return result


def _within_limit(course: Course) -> bool:
    return all(p.size * p.selection.strength <= binding.MAX_STRENGTH for p, _ in course.pieces)


def _plan(course: Course, rows: Rows) -> tuple[Rows, Rows, NDArray[np.bool_]]:
    """For each row the place in DEGREES to begin at, the one that should suffice, and whether its
    samples need the projection."""
    panel = course.panel
    sharp, smoothed = (precision[rows] for precision in course.precisions())
    saves = sharp > _SAVED_FACTOR * smoothed + _SAVED_PRECISION
    if thetas := course.model.mutation:
        saves &= all(p.size * max(thetas.thetas) < _PROJECTED_THETA for p, _ in course.pieces)
    projected = panel.start.segregating | ~panel.whole[rows] | saves
    plain = np.where(projected, smoothed, sharp) + 1
    selected = course.sharpened(plain - 1)
    # In growth, selection sharpens a function mostly where it counts for nothing.
    least = plain * (selected / plain) ** _HEEDED if course.crosses_epochs else selected
    lowest, expected = (rungs(_PER_ROOT * np.sqrt(p) + _SPARE) for p in (least, selected))
    return lowest, expected, projected


def _blocks(chosen: NDArray[np.bool_], projected: NDArray[np.bool_]) -> list[tuple[bool, Rows]]:
    """The places of the chosen rows, in blocks that are alike in needing the projection."""
    kinds = ((kind, (chosen & (projected == kind)).nonzero()[0]) for kind in (False, True))
    return [(kind, at[i : i + BLOCK]) for kind, at in kinds for i in range(0, len(at), BLOCK)]


class _Recursion:
    """For some rows, the chance of the later samples given the frequency, taken back in time.

    `_state[0]` holds these functions, each divided by its `_scales` so far. If `bounded`,
    `_state[1]` holds bounds on their errors, in units of one step's rounding.
    """

    def __init__(
        self, course: Course, rows: Rows, basis: Basis, project: bool, bounded: bool
    ) -> None:
        self._panel = panel = course.panel
        self._rows = rows = (
            np.append(rows, len(panel.sizes) - 1) if panel.start.segregating else rows
        )
        self._course, self._basis, self._bounded, self._extra = course, basis, bounded, 0
        if project:  # rounded up to half an octave, so that few tables serve all sizes
            root = 2 ** (math.ceil(math.log2(panel.sizes[rows].max() + 1)) / 2)
            self._extra = int(jacobi.PEAK_DEGREE * root)
        self._state = np.zeros((1 + bounded, len(rows), basis.degree + 1))
        self._state[0] = 1
        self._scales = np.ones((len(panel.times), len(rows)))

    def run(self, transitions: Transitions) -> _Estimate:
        panel, rows = self._panel, self._rows
        first, found = panel.first[rows], np.zeros((len(_Estimate._fields), len(rows)))
        starts = set(first.tolist())
        last = len(panel.gaps)
        samples = backwards(panel.powers[rows], (self._projection(last) or self._basis).logs)
        for k in range(last, min(starts) - 1, -1):
            if k < last:
                self._observe(next(samples), k + 1)
                self._go_back(transitions, k)
            if k in starts:
                done = first == k
                found[:, done] = self._at_origin(done, k)
        return _given_segregation(found) if panel.start.segregating else _Estimate(*found)

    def _projection(self, k: int) -> Projection | MutationProjection | None:
        """For the samples at time k. All of a recursion's have the same points."""
        course, mutation = self._course, self._course.model.mutation
        if not self._extra or not k:
            return None
        if not mutation:
            return course.tables.get(Projection, self._basis, self._extra)
        scaled = mutation * course.gaps[k - 1][0].period.size
        return course.tables.recent(MutationProjection, self._basis, self._extra, scaled)

    def _observe(self, weights: Floats, k: int) -> None:
        if self._panel.start.segregating and k == len(self._panel.gaps):  # it still segregates
            weights[:, [-end for end in (0, 1) if self._course.model.mutation.absorbs(end)]] = 0
        if projection := self._projection(k):
            self._state = (self._state @ projection.out * weights) @ projection.back
        else:
            self._state *= weights
        np.abs(self._state[0]).max(axis=1, out=self._scales[k])
        self._state /= self._scales[k, :, None]
        if self._bounded:
            self._state[1, :, 1:-1] += 1

    def _go_back(self, transitions: Transitions, gap: int) -> None:
        flat = self._state.reshape(-1, self._basis.degree + 1)
        self._state = state = transitions.apply(flat, gap).reshape(self._state.shape)
        if self._bounded:  # rounding spares both ends, and adds up over steps like a random walk
            largest = np.abs(state[0]).max(axis=1, keepdims=True)
            hump = 4 * math.sqrt(transitions.count(gap)) * self._basis.spread
            if mutation := self._course.model.mutation:  # it does not spare an end that is left
                size = max(period.size for period, _ in self._course.gaps[gap])
                at_0, at_1 = (_LEAK * size * theta for theta in mutation.thetas)
                hump = (
                    hump + min(at_0, _LEAK) * self._basis.x[::-1] + min(at_1, _LEAK) * self._basis.x
                )
            state[1] = np.abs(state[1]) + largest * hump

    def _at_origin(self, done: NDArray[np.bool_], k: int) -> _Estimate:
        """The likelihoods of the rows that start at time k."""
        rows, ends, scales = self._rows[done], self._state[:, done], self._scales[:, done]
        weights, log_mass = self._initial_weights(rows, k)
        sums = (ends * weights).sum(axis=2)
        largest = np.abs(ends[0]).max(axis=1)
        # The weights of a Beta law are themselves rounded.
        noise = np.abs(sums[-1]) + largest * (not isinstance(self._panel.start, Known))
        noise *= _ROUNDING[bool(self._extra)] * self._basis.degree
        scale = np.log(scales).sum(axis=0) + self._panel.constant[rows] + log_mass
        scale[np.minimum(scales.min(axis=0), largest) < _LEAST_SCALE] = math.nan
        return _Estimate(sums[0], noise, scale)

    def _initial_weights(self, rows: Rows, k: int) -> tuple[Floats, Floats | float]:
        """What turns each row's function at the origin into a likelihood, and its log scale."""
        match self._panel.start:
            case Beta():
                return self._basis.beta_means(self._panel.shapes[rows]), 0.0
            case NewMutation():  # near 0, both it and the chance to segregate are x times a slope
                return self._basis.derivative[:, 0], 0.0
            case Known(frequency=frequency):
                return self._basis.interpolation(np.array([frequency]))[:, 0], 0.0
        return self._stationary_means(self._panel.shapes[rows], k)

    def _stationary_means(self, samples: Floats, k: int) -> tuple[Floats, Floats]:
        """Under Wright's law, given the (count, others) at the origin; and their log chance."""
        model, time = self._course.model, float(self._panel.times[k])
        precision = samples.sum(axis=1).max() + jacobi.wright_precision(model, time)
        if precision > 4 * _LARGEST_SAMPLE:
            return np.full(len(self._basis.x), math.nan), np.zeros(len(samples))
        degree = self._basis.degree + jacobi.PEAK_DEGREE * math.sqrt(precision)
        rule = self._course.tables.get(jacobi.Rule, 2 ** math.ceil(math.log2(degree)))
        logs = samples @ rule.logs + rule.log_wright(model, time)
        totals = special.logsumexp(logs, axis=1)
        masses = np.exp(np.maximum(logs - totals[:, None], LEAST_LOG))
        return masses @ self._basis.interpolation(rule.x).T, totals


def _given_segregation(found: Floats) -> _Estimate:
    """Each row over the last, which is the chance that a new mutation still segregates."""
    (value, noise, scale), (chance, doubt, unit) = found[:, :-1], found[:, -1]
    if not doubt < _ACCURACY * chance:
        chance = math.nan
    return _Estimate(value / chance, (noise + abs(value) * doubt / chance) / chance, scale - unit)


def _judge(found: _Estimate, before: Floats, floors: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The log likelihoods that two degrees establish, and where a higher one would not help."""
    value, noise, scale = found
    change = np.abs(value - before)
    good = (change < AGREEMENT * value) & (noise < _ACCURACY * value) & (value > _LEAST_SCALE)
    low = np.log(np.abs(value) + MARGIN * (change + noise)) + scale < floors
    result = np.where(good, np.log(value) + scale, np.where(low, -math.inf, math.nan))
    hopeless = (change < noise) & (noise > _ACCURACY * value)
    return result, np.isfinite(scale + change) & (good | low | hopeless)
