"""Loci laid out on one list of times, so that matrices can carry them all at once."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._checks import Floats
from ..._model import Model, Period
from ..data import Locus, Start, log_power

Rows = NDArray[np.intp]

# The sizes of matrix that are tried. Each step up shrinks a truncation error many times over.
DEGREES = (
    20,
    27,
    34,
    41,
    48,
    55,
    63,
    73,
    85,
    101,
    121,
    145,
    175,
    211,
    255,
    305,
    367,
    441,
    529,
    635,
    763,
)
AGREEMENT = 4e-7  # between two degrees, for a likelihood to count
BLOCK = 256  # rows at a time, so that the work stays in the cache
LEAST_LOG = -300.0  # smaller weights are raised to this, since denormal numbers are slow


class Panel:
    """A row for each locus. The first time is the origin, but a row may start at a later one.

    A row's likelihood is exp(`constant`) times the mean of the product of its samples' weights.
    """

    def __init__(self, loci: Sequence[Locus], start: Start) -> None:
        self.start = start
        origins = np.array([start.time(locus) for locus in loci])
        times = np.concatenate([locus.times for locus in loci])
        kept = times >= origins.min()
        self.times = np.unique(np.r_[origins, times[kept]])
        self.gaps: list[float] = np.diff(self.times).tolist()
        self.duration = float(self.times[-1] - self.times[0])
        row = np.repeat(np.arange(len(loci)), [len(locus.times) for locus in loci])
        cells = row[kept], np.searchsorted(self.times, times[kept])
        # A new mutation has a last row without samples, which gives the chance that it segregates.
        sizes, counts = np.zeros((2, len(loci) + start.new, len(self.times)))
        sizes[cells] = np.concatenate([locus.sizes for locus in loci])[kept]
        counts[cells] = np.concatenate([locus.counts for locus in loci])[kept]
        self.first = np.r_[np.searchsorted(self.times, origins), [0] * start.new].astype(np.intp)
        self.constant = np.r_[[locus.log_coefficients for locus in loci], [0] * start.new]

        # A sample at the origin is folded into the initial law, where it is exact at any size.
        cells = np.arange(len(sizes)), self.first
        if isinstance(start.initial, tuple):
            self.shapes = np.column_stack([counts[cells], (sizes - counts)[cells]]) + start.initial
            self.constant += special.betaln(*self.shapes.T) - special.betaln(*start.initial)
        else:
            self.constant += log_power(start.initial, sizes[cells], counts[cells])
        sizes[cells] = counts[cells] = 0

        peaks = log_power(counts / np.maximum(sizes, 1e-300), sizes, counts)
        self.constant += peaks.sum(axis=1)
        self.sizes = sizes
        self.powers = np.stack([counts, sizes - counts, -peaks], axis=-1)
        self.whole = (self.powers[..., :2] % 1 == 0).all(axis=(1, 2))
        self._precisions: dict[float, tuple[Floats, Floats]] = {}

    def pieces(self, model: Model, k: int) -> list[tuple[Period, float]]:
        """The epochs between times k - 1 and k and how long each lasts, latest first."""
        if len(model.periods) == 1:
            return [(model.periods[0], self.gaps[k - 1])]
        later = model.after(float(self.times[k - 1] - self.times[0]))
        return list(later.spans(self.gaps[k - 1]))[::-1]

    def precisions(self, size: float) -> tuple[Floats, Floats]:
        """The most that samples sharpen each row's backward function, before and after drift.

        The measure is one over the variance, in Fisher's angle, of a peak.
        """
        if size not in self._precisions:
            precision, sharp, smoothed = np.zeros((3, len(self.sizes)))
            for k in range(len(self.gaps), 0, -1):
                precision = precision + self.sizes[:, k]
                sharp = np.maximum(sharp, precision)
                precision = precision / (1 + precision * self.gaps[k - 1] / size)
                smoothed = np.maximum(smoothed, precision)
            self._precisions[size] = sharp, smoothed
        return self._precisions[size]


def logarithms(x: Floats) -> Floats:
    """What `backwards` needs of points that run from 0 to 1, symmetrically."""
    logs = np.r_[-1e200, np.log(x[1:])]  # finite, so that a count of 0 cancels it
    return np.array([logs, logs[::-1], np.ones_like(x)])


def backwards(powers: Floats, logs: Floats) -> Iterator[Floats]:
    """x^count (1 - x)^(size - count) over its peak, for rows of `Panel.powers`, last time first."""
    powers, times = powers.swapaxes(0, 1)[:0:-1], max(BLOCK // len(powers), 1)
    for done in range(0, len(powers), times):
        part = powers[done : done + times]
        weights = part @ logs
        np.exp(np.maximum(weights, LEAST_LOG, out=weights), out=weights)
        weights[..., :: logs.shape[1] - 1] = part[..., :2] == 0
        yield from weights


def rungs(degrees: Floats) -> Rows:
    """The first place in DEGREES that is high enough; past its end for none."""
    return np.searchsorted(_DEGREES, degrees)


_DEGREES = np.array([*DEGREES, math.inf])
