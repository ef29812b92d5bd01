"""Loci laid out on one list of times, so that matrices can carry them all at once."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._checks import Floats
from ...._kept import Kept
from ...._model import Model, Period
from ...initial import Beta, FirstLaw
from ...mixtures import LOG_ZERO, log_power
from ...observations import Locus, Rows
from ..tables import Tables

# The sizes of matrix that are tried. Each step up shrinks a truncation error many times over.
DEGREES = (20, 27, 34, 41, 48, 55, 63, 73, 85, 101, 121, 145, 175, 211, 255, 305, 367, 441, 529,
           635, 763)  # fmt: skip
MOST_TRIES = 7  # degrees for one likelihood
AGREEMENT = 4e-7  # between two degrees, for a likelihood to count
# Two degrees that have not converged show only the order of the error, so a value is surely below
# a floor only by this many times their difference.
MARGIN = 100
_FEW = 6  # matrices of the highest degree take about a second
BLOCK = 256  # rows at a time, so that the work stays in the cache
LEAST_LOG = -300.0  # smaller weights are raised to this, since denormal numbers are slow
_DRIFT_ALONE = Period()  # with drift alone, any epochs are this one on the clock of drift


class Panel:
    """A row for each locus. The first time is the origin, but a row may start at a later one.

    A row's likelihood is exp(`constant`) times the mean of the product of its samples' weights.
    """

    def __init__(self, loci: Sequence[Locus], start: FirstLaw) -> None:
        self.start = start
        origins = np.array([start.time(locus) for locus in loci])
        times = np.concatenate([locus.times for locus in loci])
        kept = times >= origins.min()
        self.times = np.unique(np.r_[origins, times[kept]])
        self.gaps: list[float] = np.diff(self.times).tolist()
        row = np.repeat(np.arange(len(loci)), [len(locus.times) for locus in loci])
        cells = row[kept], np.searchsorted(self.times, times[kept])
        # A new mutation has a last row without samples, which gives the chance that it segregates.
        sizes, counts = np.zeros((2, len(loci) + start.segregating, len(self.times)))
        sizes[cells] = np.concatenate([locus.sizes for locus in loci])[kept]
        counts[cells] = np.concatenate([locus.counts for locus in loci])[kept]
        self.first = np.r_[np.searchsorted(self.times, origins), [0] * start.segregating].astype(
            np.intp
        )
        self.constant = np.r_[[locus.log_coefficients for locus in loci], [0] * start.segregating]

        # A sample at the origin is folded into the initial law, where it is exact at any size.
        cells = np.arange(len(sizes)), self.first
        self.shapes = np.column_stack([counts[cells], (sizes - counts)[cells]])
        if isinstance(start, Beta):  # for Wright's law, the model's thetas are added later
            self.shapes += start.shapes
            self.constant += special.betaln(*self.shapes.T) - special.betaln(*start.shapes)
        sizes[cells] = counts[cells] = 0

        peaks = log_power(counts / np.maximum(sizes, 1e-300), sizes, counts)
        self.constant += peaks.sum(axis=1)
        self.sizes = sizes
        self.powers = np.stack([counts, sizes - counts, -peaks], axis=-1)
        self.whole = (self.powers[..., :2] % 1 == 0).all(axis=(1, 2))
        self.kept_precisions: Kept[tuple[Floats, Floats]] = Kept()


class Piece(NamedTuple):
    """The part of an epoch that lies between two of a panel's times."""

    period: Period
    span: float


class Course:
    """A model laid over a panel: the pieces of each gap, latest first, and its time of drift."""

    def __init__(self, panel: Panel, model: Model, tables: Tables) -> None:
        self.panel, self.tables, self.model = panel, tables, model
        times, numbers = panel.times.tolist(), model.clock.epoch_at(panel.times).tolist()
        self.gaps: list[list[Piece]] = []
        drifts = []
        for k, end in enumerate(times[1:]):
            pieces = []
            for period in model.periods[numbers[k + 1] : numbers[k] : -1]:
                if period.start < end:
                    pieces.append(Piece(period, end - period.start))
                end = period.start
            pieces.append(Piece(model.periods[numbers[k]], end - times[k]))
            drifts.append(sum(span / period.size for period, span in pieces))
            selected = model.mutation or any(period.selection for period, _ in pieces)
            self.gaps.append(pieces if selected else [Piece(_DRIFT_ALONE, drifts[-1])])
        self.drifts = tuple(drifts)
        self.pieces = [piece for gap in self.gaps for piece in gap]
        self.crosses_epochs = len(self.pieces) > len(self.gaps)

    def precisions(self) -> tuple[Floats, Floats]:
        """The most that samples sharpen each row's backward function, before and after drift.

        The measure is one over the variance, in Fisher's angle, of a peak.
        """

        def compute() -> tuple[Floats, Floats]:
            precision, sharp, smoothed = np.zeros((3, len(self.panel.sizes)))
            for sizes, drift in zip(self.panel.sizes.T[:0:-1], self.drifts[::-1], strict=True):
                precision = precision + sizes
                sharp = np.maximum(sharp, precision)
                precision = precision / (1 + precision * drift)
                smoothed = np.maximum(smoothed, precision)
            return sharp, smoothed

        return self.panel.kept_precisions.get(compute, self.drifts)

    def sharpened(self, precision: Floats) -> Floats:
        """The most that selection makes of a precision p: dp/dt = p (|sigma| - p / size)."""
        growth = sum(period.selection.greatest * span for period, span in self.pieces)
        balance = max((p.selection.greatest * p.size for p, _ in self.pieces), default=0.0)
        bound = np.minimum((precision + 1) * np.exp(growth), precision + balance)
        return np.asarray(np.minimum(bound, self._peak()) if self.crosses_epochs else bound)

    def _peak(self) -> float:
        """That equation's greatest value for the largest samples. Brief epochs reach no balance."""
        precision = peak = 1.0
        sizes = self.panel.sizes.max(axis=0).tolist()
        for size, gap in zip(sizes[:0:-1], self.gaps[::-1], strict=True):
            peak = max(peak, precision := precision + size)
            for period, span in gap:
                growth = period.selection.greatest * span
                drift = span / period.size * (-math.expm1(-growth) / growth if growth else 1)
                precision /= max(math.exp(-growth) + precision * drift, 1e-30)
                peak = max(peak, precision := max(precision, 1))
        return peak


def logarithms(x: Floats) -> Floats:
    """What `backwards` needs of points that run from 0 to 1, symmetrically."""
    logs = np.log(x[1:-1])
    return with_ends(logs, logs[::-1])


def with_ends(logs: Floats, others: Floats) -> Floats:
    """The same for 0, the points with these log x and log(1 - x), and 1."""
    return np.array([np.r_[LOG_ZERO, logs, 0], np.r_[0, others, LOG_ZERO], np.ones(len(logs) + 2)])


def backwards(powers: Floats, logs: Floats) -> Iterator[Floats]:
    """x^count (1 - x)^(size - count) over its peak, for rows of `Panel.powers`, last time first."""
    powers, times = powers.swapaxes(0, 1)[:0:-1], max(BLOCK // len(powers), 1)
    for done in range(0, len(powers), times):
        part = powers[done : done + times]
        weights = part @ logs
        np.exp(np.maximum(weights, LEAST_LOG, out=weights), out=weights)
        weights[..., :: logs.shape[1] - 1] = part[..., :2] == 0
        yield from weights


def too_dear(matrices: int, degree: int, top: float) -> bool:
    """Whether so many matrices cost more than a few of the highest degree that is worth trying."""
    return matrices * degree**3 > _FEW * top**3


def rungs(degrees: Floats) -> Rows:
    """The first place in DEGREES that is high enough; past its end for none."""
    return np.searchsorted(_DEGREES, degrees)


_DEGREES = np.array([*DEGREES, math.inf])
