"""Likelihoods by Chebyshev collocation of the backward equation, for any samples and model.

Its terms have both signs, so it loses unlikely data to cancellation. A value counts only if two
degrees agree on it and a bound on the rounding error, carried along beside it, stays small.
"""

import bisect
import functools
import math

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ..._model import Model
from . import chebyshev
from .panel import AGREEMENT, BLOCK, DEGREES, Panel, Rows, backwards, logarithms, rungs

_PER_ROOT, _SPARE = 4.2, 8  # a peak of precision p first gets degree _PER_ROOT sqrt(p) + _SPARE
_MOST_TRIES = 7
_ACCURACY = 1e-6  # which the bound on the rounding error must meet
# The rounding error of a step, per degree and relative to the function's largest value, without
# and with the projection: a little above the most seen in the scatter among converged degrees.
_ROUNDING = (2e-18, 2e-17)
# A function that one step shrinks by more than this may have lost what the matrices drop.
_LEAST_SCALE = 1e-100
# Past these the quadrature grows too large, or the squarings too many.
_LARGEST_SAMPLE, _LONGEST = 2.0**17, 1e5

# Small matrices are kept between calls, for a loop that tries each model on several series.
_KEPT_DEGREE, _kept = 121, functools.lru_cache(maxsize=4)(chebyshev.Semigroup)
_Semigroups = dict[tuple[object, ...], chebyshev.Semigroup]


def log_likelihoods(panel: Panel, model: Model, rows: Rows, floors: Floats, top: int) -> Floats:
    """A value for each row: -inf if it is surely below its floor, and NaN if this route cannot
    tell with degrees up to `top`. The model's clock starts at the panel's first time."""
    result = np.full(len(rows), math.nan)
    if sum(t / e.size for e, t in model.spans(panel.duration)) > _LONGEST:
        return result
    lowest, projected = _plan(panel, model, rows)
    usable = bisect.bisect(DEGREES, top)
    waiting = (panel.sizes[rows].max(axis=1) <= _LARGEST_SAMPLE) & (lowest < usable - 1)
    kinds = sorted(set(projected.tolist()))
    previous = np.full((2, len(rows)), math.nan)
    for rung in range(int(lowest.min()), usable):
        waiting &= rung < lowest + _MOST_TRIES
        if not waiting.any():
            break
        semigroups: _Semigroups = {}
        active = waiting & (lowest <= rung)
        for project in kinds:
            (chosen,) = (active & (projected == project)).nonzero()
            for block in range(0, len(chosen), BLOCK):
                at = chosen[block : block + BLOCK]
                bounded = bool((lowest[at] < rung).any())
                value, noise, scale = _solve(
                    panel, model, rows[at], DEGREES[rung], project, bounded, semigroups
                )
                before = previous[0, at] * np.exp(previous[1, at] - scale)
                previous[:, at] = value, scale
                if bounded:
                    result[at], settled = _judge(value, before, noise, scale, floors[at])
                    waiting[at] = ~settled
    return result


def _plan(panel: Panel, model: Model, rows: Rows) -> tuple[Rows, NDArray[np.bool_]]:
    """Each row's first place in DEGREES, and whether its samples need the projection."""
    spans = list(model.spans(panel.duration))
    sharp, smoothed = (p[rows] for p in panel.precisions(max(epoch.size for epoch, _ in spans)))
    # The projection costs several times as much a degree, so it must save half of them.
    projected = panel.start.new | ~panel.whole[rows] | (sharp > 4 * smoothed + 400)
    precision = np.where(projected, smoothed, sharp)
    # Selection sharpens a function at this rate, until drift balances it.
    growth = sum(epoch.selection.greatest * span for epoch, span in spans)
    balance = max(epoch.selection.greatest * epoch.size for epoch, _ in spans)
    precision = np.minimum((precision + 1) * np.exp(growth), precision + balance)
    return rungs(_PER_ROOT * np.sqrt(precision) + _SPARE), projected


def _solve(
    panel: Panel,
    model: Model,
    rows: Rows,
    degree: int,
    project: bool,
    bounded: bool,
    semigroups: _Semigroups,
) -> Floats:
    """Likelihoods, their rounding errors (if `bounded`), and the log of the unit of both."""
    new = panel.start.new
    if new:
        rows = np.r_[rows, len(panel.sizes) - 1]
    extra = 0
    if project:
        extra = int(9 * 2 ** (math.ceil(math.log2(panel.sizes[rows].max() + 1)) / 2))
        _, out, back = chebyshev.projection(degree, extra)
    (logs, hump), first = _grid(degree, extra), panel.first[rows]
    starts, longest = set(first.tolist()), max(panel.gaps)
    samples = backwards(panel.powers[rows], logs)
    # The functions, then the bounds on their errors in units of one step's rounding.
    state = np.zeros((1 + bounded, len(rows), degree + 1))
    state[0] = 1
    answer, scales = np.zeros((3, len(rows))), np.ones((len(panel.times), len(rows)))
    for k in range(len(panel.gaps), min(starts), -1):
        sample = next(samples)
        if new and k == len(panel.gaps):
            sample[:, 0] = sample[:, -1] = 0
        state = (state @ out * sample) @ back if project else state * sample
        np.abs(state[0]).max(axis=1, out=scales[k])
        state /= scales[k, :, None]
        if bounded:
            state[1, :, 1:-1] += 1
        flat = state.reshape(-1, degree + 1)
        for epoch, span in panel.pieces(model, k):
            key = epoch.size, epoch.selection, degree, longest
            if key not in semigroups:
                if len(semigroups) > 2:  # a long history must not fill the memory
                    semigroups.clear()
                semigroups[key] = (_kept if degree <= _KEPT_DEGREE else chebyshev.Semigroup)(*key)
            flat = semigroups[key].apply(flat, span)
        state = flat.reshape(state.shape)
        if bounded:
            after = np.abs(state[0]).max(axis=1, keepdims=True)
            state[1] = np.abs(state[1]) + after * hump
        if k - 1 in starts:
            done = first == k - 1
            ends = state[:, done]
            sums = (ends * _initial_weights(panel, rows[done], degree)).sum(axis=2)
            answer[0, done], largest = sums[0], np.abs(ends[0]).max(axis=1)
            # The weights of a Beta law are themselves rounded.
            answer[1, done] = np.abs(sums[-1]) + largest * isinstance(panel.start.initial, tuple)
            lost = np.minimum(scales[:, done].min(axis=0), largest) < _LEAST_SCALE
            answer[2, done] = np.where(lost, math.nan, np.log(scales[:, done]).sum(axis=0))
    answer[2] += panel.constant[rows]
    answer[1] *= _ROUNDING[project] * degree
    if not new:
        return answer
    (value, noise, scale), (chance, doubt, unit) = answer[:, :-1], answer[:, -1]
    if not doubt < _ACCURACY * chance:
        chance = math.nan
    return np.array(
        [value / chance, (noise + np.abs(value) * doubt / chance) / chance, scale - unit]
    )


@functools.lru_cache(maxsize=32)
def _grid(degree: int, extra: int) -> tuple[Floats, Floats]:
    """The logarithms for `backwards`, and the shape of a rounding error that spares both ends."""
    x = chebyshev.nodes(degree)
    return logarithms(chebyshev.projection(degree, extra)[0] if extra else x), 4 * x * x[::-1]


def _initial_weights(panel: Panel, rows: Rows, degree: int) -> Floats:
    """What turns each row's function at the origin into a likelihood."""
    initial = panel.start.initial
    if isinstance(initial, tuple):
        return chebyshev.beta_means(degree, panel.shapes[rows])
    if panel.start.new:  # from x near 0, both it and the chance to segregate are x times a slope
        return chebyshev.derivatives(degree)[0][:, 0]
    return chebyshev.interpolation(degree, np.array([initial]))[:, 0]


def _judge(
    value: Floats, before: Floats, noise: Floats, scale: Floats, floors: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """The log likelihoods that two degrees establish, and where a higher one would not help."""
    change = np.abs(value - before)
    good = (change < AGREEMENT * value) & (noise < _ACCURACY * value) & (value > _LEAST_SCALE)
    # A wide margin, since two degrees that have not converged show only the order of the error.
    low = np.log(np.abs(value) + 100 * (change + noise)) + scale < floors
    result = np.where(good, np.log(value) + scale, np.where(low, -math.inf, math.nan))
    hopeless = (change < noise) & (noise > _ACCURACY * value)
    return result, np.isfinite(scale + change) & (good | low | hopeless)
