"""The knots: the times at which the chain meets the samples.

A study's dates are knots themselves if they are few, far from the others, or hold many samples.
The remaining stretches get evenly spaced knots, between which their samples are shared.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...._arrays import split
from ...._checks import Floats
from ...._model.clock import Clock

Wholes = NDArray[np.int64]

MOST_DRIFT, LEAST_DRIFT = 0.005, 5e-7  # in one step; the states grow as the root of its inverse
ROUNDING = 1e-7  # of a gap
_SHARED_GAPS, _MOST_EMPTY = 24, 32  # to all the crowded stretches; and gaps that hold no date
_CLOSEST = 1 / 400  # of the study's span, between two dates that are both knots
_LEAST_STEPS = 6  # to that span
_FINE_SHARED, _FINE_EMPTY = 4, 256  # parts to a shared gap and to the span, for ages and paths
_GRADING = 2  # gaps of each length, where they are graded
_ABRUPT = 1.5  # a ratio of sizes at which a change gets a knot
_GRADUAL = 0.1  # the most that the log of the size may change over steps that are taken as alike
# An origin is sought up to so many spans, or so much drift, before the first date. The gaps there
# double in length after so many.
_LEAD_SPANS, _LEAD_DRIFT, _PER_DOUBLING = 64, 4.0, 12


def places(times: Floats, knots: Floats) -> tuple[Wholes, Floats]:
    """The knot at or before each time, and the part of the way to the next."""
    place = np.interp(times, knots, np.arange(len(knots)))
    place = np.where(np.abs(place - np.round(place)) < ROUNDING, np.round(place), place)
    return place.astype(np.int64), place % 1


def _ceil(values: Floats) -> Wholes:
    return np.asarray(np.ceil(np.minimum(values, 2.0**40) * (1 - ROUNDING)).clip(1), np.int64)


def _power_of_two(values: Floats) -> Wholes:
    return np.asarray(2 ** np.ceil(np.log2(_ceil(values))), np.int64)


class Layout:
    """The knots that serve without selection, from `origin` to the last date of `design`.

    With `fine` they are close enough to show a path or an age. For an origin of None they reach far
    back, and `origins` are those at which the allele may have arisen.
    """

    def __init__(
        self,
        design: Floats,
        origin: float | None,
        clock: Clock,
        breaks: Sequence[float] = (),
        fine: bool = False,
    ) -> None:
        self._clock, begin = clock, float(design[0] if origin is None else origin)
        self._dates, columns = np.unique(np.r_[begin, design[design > begin]], return_counts=True)
        span = float(self._dates[-1] - begin)
        # However old the origin, the knots suit the span of the samples.
        self._span = min(float(design[-1] - design[0]), span) or span or _LEAD_DRIFT / _LEAD_SPANS
        knots = self._of_dates(columns)
        if fine:
            by_span = _ceil(np.diff(knots) / self._span * _FINE_EMPTY)
            knots = self._split(knots, np.where(self.shared(knots), _FINE_SHARED, by_span))
        self.origins = knots = knots if origin is not None else np.r_[self._lead(begin), knots]
        ratios = np.abs(np.diff(np.log(clock.sizes)))
        self._variation = np.r_[0, np.cumsum(ratios)]
        self.knots = self._with(knots, np.r_[breaks, clock.starts[1:][ratios > math.log(_ABRUPT)]])

    def drifts(self, knots: Floats) -> Floats:
        return np.diff(self._clock.reading(knots))

    def shared(self, knots: Floats) -> NDArray[np.bool_]:
        """Whether each gap has a date inside it."""
        gaps, parts = places(self._dates, knots)
        return np.bincount(gaps[parts > 0], minlength=len(knots))[:-1] > 0

    def sampled(self, knots: Floats) -> NDArray[np.bool_]:
        """Whether each knot has a share of some date."""
        gaps, parts = places(self._dates, knots)
        return np.bincount(np.r_[gaps, gaps + (parts > 0)], minlength=len(knots)) > 0

    def _split(self, knots: Floats, parts: Wholes) -> Floats:
        """As far as the drift of each part allows."""
        return split(knots, np.minimum(parts, _ceil(self.drifts(knots) / (4 * LEAST_DRIFT))))

    def _of_dates(self, columns: Wholes) -> Floats:
        dates, step = self._dates, math.inf
        gaps, kept = np.diff(dates), np.ones(len(dates), bool)
        if len(gaps) > _MOST_EMPTY:
            longest = np.argsort(-gaps, kind="stable")[:_MOST_EMPTY]
            steps = (gaps.sum() - np.r_[0, np.cumsum(gaps[longest])]) / _SHARED_GAPS
            count = np.flatnonzero(np.r_[True, gaps[longest] >= 2 * steps[1:]])[-1]
            kept, step = columns * _SHARED_GAPS >= columns.sum(), steps[count]
            kept[np.r_[0, -1, longest[:count], longest[:count] + 1].astype(int)] = True
        knots = [dates[-1]]
        for date in dates[kept][-2::-1].tolist():
            pair = np.array([date, knots[-1]])
            if pair[1] - date >= _CLOSEST * self._span and self.drifts(pair)[0] >= LEAST_DRIFT:
                knots.append(date)
            elif date == dates[0]:
                knots[max(len(knots) - 1, 1) :] = [date]
        found = np.array(knots[::-1])
        return self._split(found, np.where(self.shared(found), _ceil(np.diff(found) / step), 1))

    def _lead(self, first: float) -> Floats:
        """The knots before the first date."""
        oldest = float(self._clock.time_of(self._clock.reading(first) - _LEAD_DRIFT))
        reach = min(first - oldest, _LEAD_SPANS * self._span)
        least = 4 * LEAST_DRIFT * float(self._clock.sizes[: self._clock.epoch_at(first) + 1].max())
        unit = max(min(self._span, reach) / _FINE_EMPTY, least)
        leads = np.cumsum(
            unit * 2.0 ** (np.arange(40 * _PER_DOUBLING) // _PER_DOUBLING - 1).clip(0)
        )
        return np.asarray(first - leads[np.searchsorted(leads, reach) :: -1])

    def _with(self, knots: Floats, changes: Floats) -> Floats:
        """With a knot at each of the model's `changes` that is not too near another."""
        for time in changes[(changes > knots[0]) & (changes < knots[-1])].tolist():
            at = int(np.searchsorted(knots, time))
            three = np.array([knots[at - 1], time, knots[at]])
            lengths = np.diff(three)
            if self.drifts(three).min() >= 2 * LEAST_DRIFT and lengths.min() > lengths.sum() / 50:
                knots = np.insert(knots, at, time)
        return knots

    def steps(self, halvings: int, graded: bool) -> tuple[Floats, Wholes]:
        """The knots with the shared gaps halved so often, and the steps that each gap needs
        without selection. If `graded`, a shared first gap is cut finer towards the origin."""
        knots = self._split(self.knots, np.where(self.shared(self.knots), 2**halvings, 1))
        if graded and self.shared(knots)[:1].any():
            knots = self._with(knots, knots[0] + (knots[1] - knots[0]) * np.array([0.5, 0.25]))
        by_drift, by_span = self.drifts(knots) / MOST_DRIFT, np.diff(knots) / self._span
        counts = _ceil(
            np.maximum(by_drift, by_span * _LEAST_STEPS * (knots[:-1] >= self._dates[0]))
        )
        # Before the first date, steps of one length can then serve for gaps of all lengths.
        return knots, np.where(knots[:-1] < self._dates[0], _power_of_two(by_drift), counts)

    def refined(self, knots: Floats, steps: Wholes, longest: float) -> tuple[Floats, Wholes]:
        """With no step above `longest`. A gap keeps several steps only if they are alike, and it
        has no date inside."""
        steps = steps * _power_of_two(np.diff(knots) / steps / longest)
        varying = np.diff(self._variation[self._clock.epoch_at(knots)]) / _GRADUAL
        parts = np.where(self.shared(knots), steps, np.minimum(steps, _ceil(varying)))
        return split(knots, parts), np.repeat(-(-steps // parts), parts)

    def graded(
        self, knots: Floats, steps: Wholes, shortest: float
    ) -> tuple[Floats, Wholes, Wholes]:
        """With the first shared gaps halved, down to `shortest`, until each is short beside its
        distance from the origin. Under strong selection that is where a path moves fastest.

        The last array has the number of parts into which each gap's parent was cut.
        """
        cuts = np.ones(len(steps), np.int64)
        while True:
            lengths = np.diff(knots) * (1 - 1e-4)
            wanted = np.maximum((knots[:-1] - knots[0]) / _GRADING, shortest)
            parts = 1 + ((lengths > wanted) & (self.shared(knots) | (cuts > 1)))
            if (parts == 1).all():
                return knots, steps, cuts
            knots, steps, cuts = (
                split(knots, parts),
                steps.repeat(parts),
                (cuts * parts).repeat(parts),
            )
