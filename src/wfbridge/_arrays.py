"""Broadcasting at the edge of the package: arrays in give arrays out, scalars give floats."""

from typing import Any

import numpy as np

from . import _checks
from ._checks import Floats


def common_shape(**arrays: Floats) -> tuple[int, ...]:
    """The shape that the named arguments broadcast to, if it fits in memory."""
    try:
        shape = np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the shapes must broadcast together, but they are {shapes}") from None
    points = int(np.prod(shape, dtype=float))
    _checks.fits_in_memory(points * (len(arrays) + 2), f"a result of shape {shape}")
    return shape


def flatten(*arrays: Floats | float) -> tuple[tuple[int, ...], list[Floats]]:
    """The common shape, and each array broadcast to it as one contiguous row."""
    shape = np.broadcast(*arrays).shape
    return shape, [np.broadcast_to(np.asarray(a, np.float64), shape).ravel() for a in arrays]


def result(values: Floats) -> Any:
    """A float for a scalar, and otherwise the array."""
    return float(values) if np.ndim(values) == 0 else values


def from_log(logs: Floats, log: bool = False) -> Any:
    """The result whose logarithms are `logs`, or those themselves if `log`."""
    if log:
        return result(logs)
    with np.errstate(over="ignore", under="ignore"):
        return result(np.exp(logs))


def log(values: Floats | float) -> Floats:
    """The logarithm, which is -inf at 0 without a warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))
