"""Argument checks. Each error names the argument, its value and what is allowed."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _system

Floats = NDArray[np.float64]

_ROUNDING = 1e-12  # relative: what a running sum of thousands of steps can gather


class LimitError(ValueError):
    """A model is past a limit of the engine, which another route may not have."""


def _range(low: float, high: float, above: bool) -> str:
    if high < math.inf:
        return f"in {'(' if above else '['}{low:g}, {high:g}]"
    if low > -math.inf:
        return f"finite and {'above' if above else 'at least'} {low:g}"
    return "finite"


def reals(
    name: str,
    value: ArrayLike,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: bool = False,
    hint: str = "",
) -> Floats:
    """`value` as finite doubles from `low` (left out if `above`) to `high`."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(v, numbers.Number) for v in array.flat):
            array = array.astype(np.float64)  # Decimal, Fraction and very large integers
    except (TypeError, ValueError, OverflowError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}")
    array = array.astype(np.float64, copy=False)
    good = np.isfinite(array) & (array > low if above else array >= low) & (array <= high)
    if not good.all():
        bad = float(array[~good][0])
        advice = hint if high < bad < math.inf else ""
        raise ValueError(f"{name} must be {_range(low, high, above)}, not {bad!r}{advice}")
    return array


def _single(name: str, array: Floats) -> float:
    if array.ndim:
        raise TypeError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """`value` as one finite double from `low` (left out if `above`) to `high`."""
    if (
        isinstance(value, float)
        and (low < value <= high or (low == value and not above))
        and math.isfinite(value)
    ):  # far quicker than the checks of arrays, and a model has hundreds of numbers
        return float(value)
    return _single(name, reals(name, value, low, high, above=above))


def positive(name: str, value: Any) -> float:
    return real(name, value, 0, above=True)


def frequencies(name: str, value: ArrayLike) -> Floats:
    return reals(name, value, 0, 1, hint=" (a frequency is a fraction, not a percentage)")


def frequency(name: str, value: Any) -> float:
    quick = type(value) is float and 0 <= value <= 1
    return float(value) if quick else _single(name, frequencies(name, value))


def count(name: str, value: Any, low: int = 0, high: int = 2**62) -> int:
    """`value` as a whole number from `low` to `high`."""
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r:.60}")
    if not low <= int(value) <= high:
        bound = f"at least {low}" if int(value) < low else f"at most {high}"
        raise ValueError(f"{name} must be {bound}, not {value}")
    return int(value)


def threads(value: Any) -> int | None:
    """A number of threads, or None for one on each processor."""
    return None if value is None else count("threads", value, 1)


def is_scalar(value: object) -> bool:
    """Whether `value` is one thing, as a 0-d array is, and not a list of them."""
    return (
        value is None
        or type(value) in (float, int)
        or np.isscalar(value)
        or getattr(value, "ndim", None) == 0
    )


def times_within(name: str, value: ArrayLike, begin: float, end: float, hint: str = "") -> Floats:
    """Times in [begin, end]. One that has passed an end by a rounding error becomes that end."""
    slack = _ROUNDING * max(abs(begin), abs(end))
    times = reals(name, value)
    for edge in (begin, end):
        astray = ((times < begin) | (times > end)) & (np.abs(times - edge) <= slack)
        times = np.where(astray, edge, times)
    return reals(name, times, begin, end, hint=hint)


def time_within(name: str, value: Any, begin: float, end: float) -> float:
    return _single(name, times_within(name, value, begin, end))


def time_grid(times: int | ArrayLike, duration: float) -> Floats:
    """A count of evenly spaced times, ends included, or an increasing array in [0, duration]."""
    if is_scalar(times):
        points = count("times, as a number of points,", times, 2)
        fits_in_memory(points, f"a grid of {points:,} times")
        return np.linspace(0.0, duration, points)
    grid = times_within("times", times, 0, duration)
    if grid.ndim != 1 or grid.size == 0:
        raise ValueError(f"times must be a list of one or more times, not of shape {grid.shape}")
    unsorted = np.flatnonzero(np.diff(grid) <= 0)
    if unsorted.size:
        before, after = grid[unsorted[0] : unsorted[0] + 2].tolist()
        raise ValueError(f"times must increase, but {after!r} follows {before!r}")
    return grid


def fits_in_memory(doubles: int, what: str) -> None:
    """Refuse what the system would grant now and kill the process for later."""
    needed = 8 * doubles
    if needed > 2**27 and needed > 0.9 * (memory := _system.memory()):
        raise ValueError(
            f"{what} would take {needed / 1e9:,.1f} GB, too large for the {memory / 1e9:,.1f} GB"
            " of memory here; ask for less, or draw in chunks with `first`"
        )
