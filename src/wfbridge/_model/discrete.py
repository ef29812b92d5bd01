"""The diffusion that follows discrete generations, however strong selection is."""

import numpy as np
from numpy.polynomial import polynomial

from .selection import Selection

LEAST_FITNESS = 0.1  # below this no polynomial follows the logarithm well
_DEGREE = 5
_X = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2
_TO_COEFFICIENTS = np.linalg.inv(polynomial.polyvander(_X, _DEGREE))


def selection(hs: float, s: float, N: float) -> Selection:
    """The sigma whose flow over a generation is that of the fitnesses ``1, 1 + hs, 1 + s``.

    A generation adds g = log(the allele's mean fitness over the other's) to the log odds. The flow
    that does so has the speed g - g g'/2 + g g'^2 / 3 + g^2 g'' / 12 + ..., with derivatives in the
    log odds.
    """
    if not (s or hs):
        return Selection()
    own, other, spread = hs + (s - hs) * _X, hs * _X, _X * (1 - _X)
    rise, fall = (s - hs) / (1 + own), hs / (1 + other)
    g, slope = np.log1p(own) - np.log1p(other), spread * (rise - fall)
    bend = (1 - 2 * _X) * slope + spread**2 * (fall**2 - rise**2)
    speed = g * (1 - slope / 2 + slope**2 / 3 + g * bend / 12)
    return Selection(tuple((2 * N * _TO_COEFFICIENTS @ speed).tolist()))


def limits(hs: tuple[float, ...]) -> tuple[float, float]:
    """The least and the greatest s that keep every fitness at LEAST_FITNESS or more."""
    room = 1 - LEAST_FITNESS
    return -room / max(1, *hs), room / -min(hs) if min(hs) < 0 else np.inf
