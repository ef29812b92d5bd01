"""Broadcasting at the edge of the package: arrays in give arrays out, scalars give floats."""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks
from ._checks import Floats

_WORKING_COPIES = 10  # of a result's size: the broadcast arguments and the temporaries


def whole_numbers(name: str, value: ArrayLike, low: int, high: int) -> Floats:
    """`value` as doubles that are whole numbers from `low` to `high`."""
    array = _checks.reals(name, value, low, high)
    for bad in array[array != np.floor(array)][:1]:
        raise ValueError(f"{name} must be a whole number, not {float(bad)!r}")
    return array


def up_to_infinity(name: str, value: ArrayLike, *, above: bool = False) -> Floats:
    """`value` as doubles from 0 (left out if `above`), among which infinity is allowed."""
    try:
        return _checks.reals(name, value, 0, above=above)
    except ValueError:
        array = np.asarray(value, np.float64)
    for bad in array[~(array > 0 if above else array >= 0)][:1]:
        raise ValueError(f"{name} must be {'above' if above else 'at least'} 0, not {float(bad)!r}")
    return array


def flatten(*arrays: Floats | float) -> tuple[tuple[int, ...], list[Floats]]:
    """The common shape, and each array broadcast to it as one contiguous row."""
    shape = np.broadcast(*arrays).shape
    return shape, [np.full(shape, array, np.float64).ravel() for array in arrays]


def check_shapes(**arguments: Floats) -> None:
    """Refuse a user's arguments if they do not broadcast, or their result would not fit."""
    try:
        shape = np.broadcast(*arguments.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arguments.items())
        raise ValueError(f"the shapes must broadcast together, but they are {shapes}") from None
    _checks.fits_in_memory(math.prod(shape) * _WORKING_COPIES, f"a result of shape {shape}")


def rows(**arguments: Floats) -> tuple[tuple[int, ...], list[Floats]]:
    """`flatten`, after `check_shapes`."""
    check_shapes(**arguments)
    return flatten(*arguments.values())


def density_arguments(x: ArrayLike, y: ArrayLike, t: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Two frequencies and a positive time that broadcast together."""
    a, b, c = cast("tuple[Any, ...]", (x, y, t))
    if type(a) is type(b) is type(c) is float and 0 <= a <= 1 and 0 <= b <= 1 and 0 < c < math.inf:
        return np.array(a), np.array(b), np.array(c)  # far quicker than the checks of arrays
    starts, ends = _checks.frequencies("x", x), _checks.frequencies("y", y)
    times = _checks.reals("t", t, 0, above=True)
    check_shapes(x=starts, y=ends, t=times)
    return starts, ends, times


def groups(*keys: Floats) -> Iterator[tuple[tuple[float, ...], np.ndarray]]:
    """Each distinct combination of values in the rows `keys`, with the places where it occurs."""
    order = np.lexsort(keys)
    changes = np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)) + 1
    for places in np.split(order, changes) if order.size else ():
        yield tuple(float(row[places[0]]) for row in keys), places


def sums(places: np.ndarray, values: np.ndarray, length: int = 0) -> Floats:
    """For each of at least `length` places, the sum of the values that go there."""
    return np.asarray(np.bincount(places.ravel(), values.ravel(), length), np.float64)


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


def log_variance(x: Floats) -> Floats:
    """log(x (1 - x)), which turns a reduced density into a density."""
    return log(x * (1 - x))


def split(points: Floats, parts: int | NDArray[np.int64]) -> Floats:
    """With each gap in so many equal parts: one number for all, or one for each."""
    ends = np.zeros(len(points), np.int64)
    ends[1:] = parts
    ends = ends.cumsum()
    return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, points))
