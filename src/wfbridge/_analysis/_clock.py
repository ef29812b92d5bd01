"""Models that are one fixed diffusion running on another clock.

A population of relative size `size` is one of size 1 with selection ``size * gamma``, whose clock
runs at the rate ``1 / size``. Epochs that agree in ``size * gamma`` and in h differ only in that
rate, as all neutral epochs do.
"""

import math

import numpy as np

from .._checks import Floats
from .._model import Model

Selection = tuple[float, float]  # size * gamma and h
NEUTRAL: Selection = (0.0, 0.5)


def fixed_selection(model: Model, duration: float = math.inf) -> Selection | None:
    """The scaled selection, if it does not change before `duration`."""
    found = {
        (epoch.size * epoch.gamma, epoch.h) if epoch.gamma else NEUTRAL
        for epoch in model.epochs
        if epoch.start < duration or epoch.start == 0
    }
    return found.pop() if len(found) == 1 else None


def _knots(model: Model) -> tuple[Floats, Floats, Floats]:
    """Each epoch's start, its size, and the clock's reading at its start."""
    starts = np.array([epoch.start for epoch in model.epochs])
    sizes = np.array([epoch.size for epoch in model.epochs])
    with np.errstate(over="ignore"):
        return starts, sizes, np.append(0.0, np.cumsum(np.diff(starts) / sizes[:-1]))


def size_at(model: Model, t: Floats) -> Floats:
    """The size at each time t >= 0."""
    starts, sizes, _ = _knots(model)
    return np.asarray(sizes[np.searchsorted(starts, t, side="right") - 1])


def reading(model: Model, t: Floats | float) -> Floats:
    """The integral of 1 / size from 0 to each t >= 0, kept finite."""
    starts, sizes, readings = _knots(model)
    k = np.searchsorted(starts, t, side="right") - 1 if starts.size > 1 else 0
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.minimum(readings[k] + (t - starts[k]) / sizes[k], np.finfo(float).max))


def time_of(model: Model, clock: Floats | float) -> Floats:
    """The inverse of `reading`."""
    starts, sizes, readings = _knots(model)
    k = np.searchsorted(readings, clock, side="right") - 1
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(starts[k] + (clock - readings[k]) * sizes[k])
