"""Fisher's angle ``y = arccos(1 - 2x)``, in which drift is a Brownian motion."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats


def angle(frequency: ArrayLike) -> Floats:
    x = np.asarray(frequency, dtype=np.float64)
    return np.asarray(2 * np.arctan2(np.sqrt(x), np.sqrt(1 - x)))


def frequency(y: ArrayLike) -> Floats:
    return np.asarray(np.sin(np.asarray(y) / 2) ** 2)
