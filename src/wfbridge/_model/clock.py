"""The clock of genetic drift, and the lookup of the epoch in force."""

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats


def _place(edges: Floats, value: Floats | float) -> NDArray[np.intp]:
    """The last of the increasing `edges` at or below each value; the first if there is none."""
    return np.asarray(np.searchsorted(edges[1:], value, side="right"))


class Clock:
    """The integral of dt / size. On it a population has size 1 and selection ``size * sigma``."""

    def __init__(self, starts: Floats, sizes: Floats) -> None:
        self.starts, self.sizes = starts, sizes
        with np.errstate(over="ignore", under="ignore"):
            self._readings = np.append(0.0, np.cumsum(np.diff(starts) / sizes[:-1]))

    def epoch_at(self, t: Floats | float) -> NDArray[np.intp]:
        """The number of the epoch in force at each time. The first also holds before 0."""
        return _place(self.starts, t)

    def size_at(self, t: Floats | float) -> Floats:
        return np.asarray(self.sizes[self.epoch_at(t)])

    def reading(self, t: Floats | float) -> Floats:
        """At each t >= 0, kept finite."""
        k = self.epoch_at(t) if self.starts.size > 1 else 0
        with np.errstate(over="ignore", under="ignore"):
            reading = self._readings[k] + (t - self.starts[k]) / self.sizes[k]
        return np.asarray(np.minimum(reading, np.finfo(float).max))

    def time_of(self, reading: Floats | float) -> Floats:
        """The inverse of `reading`."""
        k = _place(self._readings, reading)
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(self.starts[k] + (reading - self._readings[k]) * self.sizes[k])
