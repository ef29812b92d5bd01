"""What follows from the transition density: a bridge's marginals, transitions, drift and weight."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _arrays
from .._checks import Floats
from .._engine import drawing
from .._engine.bridges import Sampler
from .._kept import Kept
from .._model import NEUTRAL, Model, angles
from . import transition
from .distribution import Distribution
from .stretch import LogDensity
from .table import Table

_NEUTRAL_TOLERANCE, _SELECTED_TOLERANCE = 1e-9, 1e-6  # of the transition density's logarithm
_MASS_TOLERANCE = 3e-6  # a marginal's total, before it is normalised, must be this near 1
_MILD = 1000.0  # up to this size * |gamma| and 1 / time, passes over all of [0, 1] are quick
# Past this strength times time, tables for drawing cost more than densities over all of [0, 1],
# unless those are over so brief a time on the clock of drift.
_TOO_LONG_TO_SCOUT, _BRIEF = 2000.0, 1e-6
_DEPTH = 45.0  # below the peak of its logarithm, a marginal that is not mild is cut off
_CLEAR_OF_LACK = 100.0  # times what its table may lack, from which a tail is taken from that table
_DRIFT_TOLERANCE = 1e-5  # relative to the larger of the drift and its natural scale
_BLOCK = 2**14  # points of paths at a time, so that the work stays in the cache
_UNRESOLVED = 1e-8  # a density that turns so near to 1 is taken from the other allele
_NEAR_ONE = 0.999
_DRIFT_STEPS = 0.4 * 0.25 ** np.arange(7)  # in widths of the transition density


class Ends:
    """A bridge, as the numerical modules take it."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self.model, self.duration = sampler.model, sampler.duration
        self.start, self.end = sampler.start, sampler.end
        if self.model.mutation:  # so that all its densities agree on the last size
            self.model = self.model.until(self.duration)

    @classmethod
    def of(cls, model: Model, start: float, end: float, duration: float) -> "Ends":
        return cls(Sampler(model, start, end, duration))

    @property
    def neutral(self) -> bool:
        return self.model.fixed_selection(self.duration) == NEUTRAL

    @cached_property
    def log_total(self) -> float:
        """The reduced density from end to end, by which every law of the bridge is divided."""
        return float(
            transition.log_reduced_density(self.model, self.start, self.end, self.duration)
        )

    def log_behind(self, x: Floats, t: float) -> Floats:
        """The reduced density from x at time t to the end."""
        return transition.log_reduced_density(self.model.after(t), x, self.end, self.duration - t)

    def scout(self, times: Floats, count: int) -> Floats:
        """Angles of some paths, to show where the mass lies. No result's accuracy rests on them."""
        return angles.angle(self._sampler.sample(times, count, seed=0, first=0, threads=1))


_Sides = tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]


@dataclass(frozen=True)
class _LogMarginal:
    """The log density at time t, without its powers of x and 1 - x.

    A table asks for it again and again, so it keeps its passes.
    """

    ends: Ends
    t: float
    _kept: Kept[_Sides] = field(default_factory=Kept)

    def _sides(self) -> _Sides:
        ends, t = self.ends, self.t
        return (
            transition.from_anchor(ends.model, ends.start, t, True),
            transition.from_anchor(ends.model.after(t), ends.end, ends.duration - t, False),
        )

    def __call__(self, x: Floats) -> Floats:
        ahead, behind = self._kept.get(self._sides)
        return np.asarray(ahead(x) + behind(x) - self.ends.log_total)


def _within(log_density: LogDensity, low: float, high: float, x: Floats) -> Floats:
    logs, inside = np.full(x.shape, -math.inf), (x >= low) & (x <= high)
    if inside.any():
        logs[inside] = log_density(x[inside])
    return logs


@dataclass(frozen=True, eq=False, repr=False)
class _Marginal(Distribution):
    """For bridges whose far tails take long passes: `cdf` and `sf` see only where it has mass."""

    _window: tuple[float, float] = (0.0, 1.0)

    def _between(self, low: float, high: float) -> Table:
        density = partial(_within, self._log_density, low, high)
        mirrored = self._mirrored and partial(_within, self._mirrored, 1 - high, 1 - low)
        return Table(
            density, 0.0, 1.0, (low, high), self._tolerance, _DEPTH, self._shapes, mirrored
        )

    @cached_property
    def _table(self) -> Table:
        # Mass that is missing from the window is in a second mode, too rare to have been drawn.
        for low, high in dict.fromkeys([self._window, (0.0, 1.0)]):
            table = self._between(low, high)
            if abs(table.log_mass) < _MASS_TOLERANCE:
                return table
        raise ValueError(
            "the marginal cannot be computed to 1e-5: the logarithm of its total probability comes"
            f" to {table.log_mass:.3g}"
        )

    @property
    def _least_in_body(self) -> float:
        """All that the total lacks may lie outside the window."""
        lacking = 0.0 if self._window == (0.0, 1.0) else abs(self._table.log_mass)
        return max(super()._least_in_body, _CLEAR_OF_LACK * lacking)

    def _far_tail(self, x: Floats, upper: bool) -> Floats:
        return self._table.tail(x, upper)

    def _lesser_tail(self, x: Floats, upper: bool) -> Floats:
        values = self._table.tail(x, upper)
        if (far := values < self._least_in_body).any():
            values[far] = np.exp(self._log_far_tail(x[far], upper))
        return values

    @cached_property
    def _deviation(self) -> float:
        return self._tabulate(self._depth_for_variance).deviation()


def _poles(ends: Ends, t: float, nearest: float) -> dict[str, Any]:
    """What a table must know of 0 and 1, with an end of the bridge `nearest` away in drift."""
    shapes = ends.model.arriving(t).bridge_shapes
    mirrored = _LogMarginal(_mirrored(ends), t) if shapes[1] * nearest < _UNRESOLVED else None
    return {"_shapes": shapes, "_mirrored": mirrored}


def marginal(ends: Ends, t: float) -> Distribution:
    if t in (0, ends.duration):
        return Distribution._point(ends.end if t else ends.start)
    log_density = _LogMarginal(ends, t)
    before, whole = ends.model.clock.reading(np.array([t, ends.duration]))
    poles = _poles(ends, t, min(before, whole - before))
    if ends.neutral:
        # Rounding in a large logarithm takes over when the ends are far apart and the time short.
        tolerance = max(_NEUTRAL_TOLERANCE, 1e-14 * abs(ends.log_total))
        return Distribution(log_density, 0.0, 1.0, (), tolerance, **poles)
    drawing.check_limits(ends.model, ends.duration)
    rate = ends.model.strength(ends.duration)
    law = log_density, 0.0, 1.0, (), _SELECTED_TOLERANCE
    if rate < _MILD and min(before, whole - before) * _MILD > 1:
        return Distribution(*law, **poles)
    long = ends.model.selected_time(ends.duration) > _TOO_LONG_TO_SCOUT
    if long and min(before, whole - before) > _BRIEF:
        return _Marginal(*law, **poles)
    scouts = ends.scout(np.array([t]), 1024)
    reach = 10 * float(scouts.std()) + 1e-7
    if ends.model.mutation:  # all the scouts may be sitting on a pole
        reach = max(reach, 10 * math.sqrt(min(before, whole - before)))
    window = angles.frequency(np.clip([scouts.min() - reach, scouts.max() + reach], 0, np.pi))
    return _Marginal(*law, _window=(window[0].item(), window[1].item()), **poles)


def log_transition(ends: Ends, x: Floats, y: Floats, s: Floats, t: Floats) -> Floats:
    """The paper's `bridge`, in reduced densities so that x and the end may be 0 or 1."""
    logs = ends.model.mutation.log_departure(y)
    for (early,), at in _arrays.groups(s):
        model = ends.model.after(early)
        logs[at] += transition.log_reduced_density(model, x[at], y[at], t[at] - early)
        logs[at] -= ends.log_behind(x[at], early)
        for (late,), among in _arrays.groups(t[at]) if model.mutation else ():
            logs[np.arange(y.size)[at][among]] += model.arriving(late - early).log_arrival(
                y[at][among]
            )
    for (late,), at in _arrays.groups(t):
        logs[at] += ends.log_behind(y[at], late)
    return logs


def _mirrored(ends: Ends) -> Ends:
    """The bridge of the other allele."""
    return Ends.of(ends.model.mirrored(), 1 - ends.start, 1 - ends.end, ends.duration)


def _drift_at(ends: Ends, x: Floats, t: float) -> Floats:
    model = ends.model.after(t)
    epoch, y = model.periods[0], angles.angle(x)
    left, rate = float(model.clock.reading(ends.duration - t)), model.strength(ends.duration - t)
    width = 1 / math.sqrt(max(1 / left, rate, 1))
    scale = (1 + np.sin(y) / width) / epoch.size
    # The reduced density is smooth and even in the angle about 0 and pi, so differences may cross.
    # But its slope turns within 1 / speed of them, and sharply where the bridge picks a route.
    speed = np.abs(y - angles.angle(ends.end)) / left + 1 / width
    # A small theta brings that turn nearer.
    turn = math.sqrt(min(*(model.mutation * epoch.size).bridge_shapes, 1.0)) / speed
    steps = np.minimum(width, np.maximum(np.sin(y) / 2, turn))[:, None] * _DRIFT_STEPS
    points = y[:, None, None] + steps[:, :, None] * np.array([-2.0, -1.0, 1.0, 2.0])
    logs = ends.log_behind(angles.frequency(points), t)
    slopes = (8 * (logs[..., 2] - logs[..., 1]) - (logs[..., 3] - logs[..., 0])) / (12 * steps)
    drifts = slopes * (np.sqrt(x * (1 - x)) / epoch.size)[:, None]
    kept_clear = (model.mutation.absorbs(0) * (1 - x) - model.mutation.absorbs(1) * x) / epoch.size
    drifts += (kept_clear + epoch.selection(x) * x * (1 - x) + model.mutation.drift(x))[:, None]
    changes = np.abs(np.diff(drifts))
    rows, best = np.arange(x.size), changes.argmin(axis=1)
    result = drifts[rows, best + 1]
    if np.any(changes[rows, best] > _DRIFT_TOLERANCE * np.maximum(np.abs(result), scale)):
        raise ValueError(f"the drift at time {t!r} cannot be computed to {_DRIFT_TOLERANCE:g}")
    return np.asarray(result)


def drift(ends: Ends, x: Floats, t: Floats) -> Floats:
    """The first-order coefficient of the paper's `bridgegen`."""
    result = np.empty(x.size)
    # Doubles are too sparse near 1 for differences to be taken there.
    for (time, high), at in _arrays.groups(t, (x > _NEAR_ONE).astype(np.float64)):
        result[at] = (
            -_drift_at(_mirrored(ends), 1 - x[at], time) if high else _drift_at(ends, x[at], time)
        )
    return result


def log_likelihood_ratio(ends: Ends, times: Floats, paths: Floats) -> Floats:
    """The paper's `gamma` with its constant, for rows of frequencies from end to end."""
    if ends.neutral:
        return np.zeros(len(paths))
    periods = [period for period, _ in ends.model.spans(ends.duration)]
    starts = ends.model.clock.starts[: len(periods)]
    missing = np.setdiff1d(starts, times)
    if missing.size:
        after = np.searchsorted(times, missing)
        share = (missing - times[after - 1]) / (times[after] - times[after - 1])
        between = paths[:, after - 1] * (1 - share) + paths[:, after] * share
        times, paths = np.insert(times, after, missing), np.insert(paths, after, between, axis=1)
    clock, logs = ends.model.clock.reading(ends.duration), np.zeros(len(paths))
    edges = np.searchsorted(times, [*starts, ends.duration]).tolist()
    for period, (first, last) in zip(periods, itertools.pairwise(edges), strict=True):
        # Girsanov's Ito integral, done by parts: the change in A less the integral of W.
        selection, part = period.scaled, slice(first, last + 1)
        logs += selection.fitness(paths[:, last]) - selection.fitness(paths[:, first])
        halves = np.diff(times[part]) / (2 * period.size)
        weights = np.append(halves, 0) + np.append(0, halves)
        rows = max(_BLOCK // weights.size, 1)
        for block in (slice(i, i + rows) for i in range(0, len(paths), rows)):
            logs[block] -= selection.potential_of_frequency(paths[block, part]) @ weights
    neutral = transition.log_reduced_density(Model(), ends.start, ends.end, clock)
    return np.asarray(logs + neutral - ends.log_total)
