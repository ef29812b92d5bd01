"""The times at which the chain meets the samples, and the steps between them.

Few times are knots themselves. Otherwise the knots are evenly spaced, and each sample's log weight
is shared between the two around it. That is a linear interpolation in time, whose leading error,
from the bend of a selected path and from drift, is put back.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .... import _arrays
from ...._checks import Floats
from ...._model import Model, Selection
from ...initial import FirstLaw, Known
from ...mixtures import log_power
from ...observations import Observations, Rows

_SHARED_GAPS, _OWN_STEPS = 24, 4  # to a study's span, at the coarsest
_MOST_OWN, _CLOSEST_OWN = 32, 1 / 200  # times, and their least distance as a part of the span
TERMS = 7  # of `Shares.powers`
MOST_DRIFT = 0.005  # in one step
_MOST_STEPS = 2**17
_NEAR_END = 0.01  # a known first frequency this close to an end soon changes many times over


@dataclass(frozen=True)
class Layout:
    """A study's times, from the origin on. Each tier halves the steps."""

    times: Floats
    shared: bool
    step: float  # at tier 0

    @classmethod
    def of(cls, design: Floats, start: FirstLaw) -> "Layout":
        origin = design[0] if start.origin is None else start.origin
        times = np.unique(np.r_[origin, design[design > origin]])
        span, gaps = float(times[-1] - origin), np.diff(times)
        # However old the origin, the knots suit the span of the samples.
        sampled = min(float(design[-1] - design[0]), span) or span
        if len(times) <= _MOST_OWN and (gaps >= _CLOSEST_OWN * sampled).all():
            return cls(times, False, sampled / _OWN_STEPS)
        return cls(times, True, max(sampled, span * _CLOSEST_OWN) / _SHARED_GAPS)

    def knots(self, tier: int) -> Floats:
        if not self.shared:
            return self.times
        step, (origin, first), last = self.step / 2**tier, self.times[:2], self.times[-1]
        gaps = min(math.ceil((last - first) / step), math.floor((last - origin) / step - 0.75))
        return np.append(origin, last - step * np.arange(gaps, -1, -1))


class Run(NamedTuple):
    """Steps that are alike: the drift of each, its selection on that clock, and their number."""

    drift: float
    selection: Selection
    steps: int


def runs(knots: Floats, longest: float, model: Model) -> list[list[Run]] | None:
    """The steps of each gap, in order; None if they are too many. A step has its mean selection."""
    gaps, drifts = np.diff(knots), np.diff(_readings(model, knots))
    counts = np.maximum(np.round(gaps / longest), np.ceil(drifts / MOST_DRIFT - 1e-9)).clip(1)
    if not counts.sum() <= _MOST_STEPS:
        return None
    epochs, result = model.clock.epoch_at(knots).tolist(), []
    scaled = {number: model.periods[number].scaled for number in set(epochs)}
    for k, (count, drift) in enumerate(
        zip(counts.astype(int).tolist(), (drifts / counts).tolist(), strict=True)
    ):
        if epochs[k] == epochs[k + 1]:
            result.append([Run(_rounded(drift), scaled[epochs[k]], count)])
        else:
            steps = _across_epochs(np.linspace(knots[k], knots[k + 1], count + 1), model)
            result.append([Run(*step, len(list(same))) for step, same in itertools.groupby(steps)])
    return result


def _rounded(value: float) -> float:
    """So that steps which differ by rounding share a matrix."""
    return float(f"{value:.9g}")


def _readings(model: Model, times: Floats) -> Floats:
    """The clock of drift, which also runs before 0."""
    return model.clock.reading(np.maximum(times, 0)) + np.minimum(times, 0) / model.periods[0].size


def _across_epochs(times: Floats, model: Model) -> list[tuple[float, Selection]]:
    first, last = model.clock.epoch_at(times[[0, -1]]).tolist()
    periods = model.periods[first : last + 1]
    terms = max(len(period.selection.coefficients) for period in periods)
    sigmas = np.array([period.selection.padded(terms) for period in periods])
    edges = np.r_[times[0], [period.start for period in periods[1:]], times[-1]]
    spans = np.diff(np.clip(edges, times[:-1, None], times[1:, None]))
    drifts = np.diff(_readings(model, times))
    return [
        (_rounded(drift), Selection(tuple(map(_rounded, row))))
        for drift, row in zip(drifts.tolist(), spans @ sigmas / drifts[:, None], strict=True)
    ]


class Shares:
    """What the samples of each row put on each knot. A row is worked out when first asked for.

    Attributes
    ----------
    powers
        For each knot and row: the powers of x and of 1 - x, and minus the log of their peak. Then
        come sums of e, the error in interpolating half a time's square: its shares times size and
        times count, and all of it times size in the gap after the knot and in the gap before.
    """

    def __init__(self, samples: Observations, start: FirstLaw, knots: Floats) -> None:
        self._samples, self.knots = samples, knots
        self._first = start.frequency if isinstance(start, Known) else 0.5
        rows = len(samples.sizes)
        self.powers, self._ready = np.zeros((len(knots), rows, TERMS)), np.zeros(rows, bool)
        self.constants, self.depths = np.zeros((2, rows))
        self.first, self.late = self._places(samples.origins)
        before, part = self._places(samples.ends)
        self.last = np.minimum(before + (part > 0.5), len(knots) - 1).clip(min(len(knots) - 1, 1))

    def _places(self, times: Floats) -> tuple[Rows, Floats]:
        """The knot at or before each time, and the part of the way to the next."""
        place = np.interp(times, self.knots, np.arange(len(self.knots)))
        place = np.where(np.abs(place - np.round(place)) < 1e-9, np.round(place), place)
        return place.astype(np.intp), place % 1

    def _of_samples(self, times: Floats) -> tuple[Rows, Floats, Floats]:
        """The same, and the log of what a copy of the rare allele owes for being moved.

        From a start near an end, its frequency first grows in proportion to time.
        """
        before, part = self._places(times)
        if _NEAR_END < self._first < 1 - _NEAR_END:
            return before, part, np.zeros(times.shape)
        moved = (before == 0) & (part > 0)
        rare = min(self._first, 1 - self._first)
        reached = rare + (self.knots[1:2].sum() - self.knots[0]) / 2
        owed = np.log(np.where(moved, part + (1 - part) * rare / max(reached, 1e-300), 1))
        return before + moved, part * ~moved, owed

    def prepare(self, rows: Rows) -> None:
        samples = self._samples
        for block in samples.blocks(rows[~self._ready[rows]]):
            times = samples.times if len(samples.times) == 1 else samples.times[block]
            before, part, owed = self._of_samples(times)
            error = part * (1 - part) / 2 * np.append(np.diff(self.knots), 0)[before] ** 2
            sizes, counts = (a[block].astype(np.float64) for a in (samples.sizes, samples.counts))
            sums = self._shared(before, part, [sizes, counts, sizes * error, counts * error])
            (after,) = self._shared(before, 0 * part, [sizes * error])
            sums += [after, np.roll(after, 1, axis=0)]
            size, count = sums[0], np.minimum(sums[1], sums[0])
            peaks = log_power(count / np.maximum(size, 1e-300), size, count)
            self.powers[:, block] = np.stack([count, size - count, -peaks, *sums[2:]], axis=-1)
            rare = sizes - counts if self._first > 0.5 else counts
            self.constants[block] = samples.constants[block] + (rare * owed).sum(axis=1)
            self.depths[block] = size.max(axis=0)
        self._ready[rows] = True

    def _shared(self, before: Rows, part: Floats, amounts: list[Floats]) -> list[Floats]:
        """Each of `amounts`, from rows by samples to knots by rows."""
        if len(before) == 1:
            shares = self._matrix(before[0], part[0])
            return [shares @ amount.T for amount in amounts]
        rows, knots = len(before), len(self.knots)
        cells = rows * before + np.arange(rows)[:, None]
        cells = np.array([cells, cells + rows])
        shared = (_arrays.sums(cells, a * [1 - part, part], rows * (knots + 1)) for a in amounts)
        return [sums.reshape(-1, rows)[:-1] for sums in shared]

    def _matrix(self, before: Rows, part: Floats) -> Floats:
        """Each sample's share, for each knot."""
        shares, columns = np.zeros((len(self.knots) + 1, len(part))), np.arange(len(part))
        shares[before, columns], shares[before + 1, columns] = 1 - part, part
        return shares[:-1]

    def mixed(self, row: int, x: Floats) -> Floats:
        """A row's log weights at each knot, where a mixture gives them."""
        samples = self._samples
        used = np.flatnonzero(samples.sizes[row])
        before, part, _ = self._of_samples(samples.times_of(row)[used])
        return np.asarray(
            self._matrix(before, part) @ samples.log_weights(np.array([row]), used, x)[0]
        )

    def corrections(self, model: Model, x: Floats, step: float) -> Floats:
        """For each knot, the functions of x that the sums of e in `powers` multiply.

        A log weight bends by x(1 - x) for each chromosome, times the square of the move in log
        odds. About the move that selection expects, that square is linear in the move, and this
        part is a difference of A between the gap's ends.
        """
        spread, numbers = x * (1 - x), model.clock.epoch_at(self.knots)
        result = np.empty((len(self.knots), 4, len(x)))
        for number in np.unique(numbers).tolist():
            _, size, sigma = model.periods[number]
            bend = spread * sigma(x) * sigma.slope(x)  # of the log odds in time
            # Drift adds a sample's squared score in the angle, whose mean is 1. A mixture's score
            # has no pole at an end, so it gets that mean.
            other = carrier = (spread > 0) * 1.0
            if self._samples.counted:
                other, carrier = x / (1 - x + step / size / 4), (1 - x) / (x + step / size / 4)
            per_size = (
                x * bend - spread * (sigma(x) ** 2 + sigma.slope(x) / size) + other / (size * step)
            )
            per_count, rise = (carrier - other) / (size * step) - bend, 2 / step * sigma.fitness(x)
            result[numbers == number, :3] = per_size, per_count, -rise
        result[:, 3] = -np.roll(result[:, 2], 1, axis=0)
        return result
