"""Transition densities for any model, from the engine's pass, checked by shortening its step."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._checks import Floats
from .._core import binding
from .._model import Model, angles
from .drawing import period_rows

# The error falls at least as the cube of the step. So once two refinements in a row agree to the
# tolerance, the error of the second is at most 0.53 of it.
_REFINEMENTS = (0.7, 1.0, 1.5, 2.25, 3.4, 5.1, 7.7, 11.5, 17.3)
# Past each of these strengths times time a pass is costly, and the logarithms that it gives are
# larger, so it starts one refinement earlier.
_LONG = (300.0, 8000.0)
_TOLERANCE = 1e-6
_RELATIVE_TOLERANCE = 1e-10  # which takes over for logarithms beyond 1e4
# Far points share a pass if their angles lie within this many standard deviations of the noise.
_CLUSTER_WIDTH = 2000
_MOST_KEPT = 4  # clusters
_FEW = 32  # far points; more are probably those of a table


def converged(compute: Callable[[float], Floats], what: str, selected_time: float) -> Floats:
    """The logarithms `compute(refinement)`, once a shorter step no longer moves them."""
    # The larger of the first two passes goes first: if it is past a limit, no work has been lost.
    first, second, *others = _REFINEMENTS[sum(selected_time <= long for long in _LONG) :]
    current, previous = compute(second), compute(first)
    while not np.allclose(current, previous, rtol=_RELATIVE_TOLERANCE, atol=_TOLERANCE):
        if not others:
            raise ValueError(f"{what} cannot be computed to {_TOLERANCE:g} for these arguments")
        previous, current = current, compute(others.pop(0))
    return current


class FromAnchor:
    """Reduced log densities at far frequencies `t` away. It keeps its passes for the next call.

    The anchor is at time 0 if `forward`, and otherwise at `t`. `kind` goes to `binding.Pass`.
    """

    def __init__(self, model: Model, anchor: float, t: float, forward: bool, **kind: Any) -> None:
        model = model.until(t) if model.mutation else model
        rows = period_rows(model if forward else model.reversed(t))
        self._make = partial(
            binding.Pass, rows, anchor, t, forward=forward, densities_only=True, **kind
        )
        self._what = "the chance of absorption" if kind else "the transition density"
        self._selected_time = model.selected_time(t)
        self._width = _CLUSTER_WIDTH * math.sqrt(model.clock.reading(t) + 1e-300)
        self._clusters: dict[float, tuple[float, float, Callable[..., binding.Pass]]] = {}

    def _in_cluster(self, cluster: float, far: Floats) -> Floats:
        low, high, passes = self._clusters.get(cluster, (1.0, 0.0, None))
        if passes is None or far.min() < low or far.max() > high:
            low, high = min(low, far.min()), max(high, far.max())
            if far.size > _FEW and self._selected_time > _LONG[0] and self._width > math.pi:
                low, high = 0.0, 1.0  # it costs no more, and a table will ask for further points
            passes = cache(partial(self._make, low, high))
            self._clusters[cluster] = low, high, passes

        def compute(refinement: float) -> Floats:
            out = np.empty_like(far)
            passes(refinement=refinement).log_density(far, out)
            return out

        return converged(compute, self._what, self._selected_time)

    def __call__(self, far: Floats) -> Floats:
        row, out = np.ravel(far), np.empty(np.size(far))
        for (cluster,), at in _arrays.groups(np.floor(angles.angle(row) / self._width)):
            out[at] = self._in_cluster(cluster, row[at])
            if len(self._clusters) > _MOST_KEPT:
                self._clusters.clear()
        return out.reshape(np.shape(far))


def log_reduced_density(model: Model, early: ArrayLike, late: ArrayLike, t: ArrayLike) -> Floats:
    """log(f(early, late; t) / (early (1 - early))), which is finite at 0 and 1.

    Under mutation the divisor is instead that of `Mutation.log_departure` and `log_arrival`.
    It takes one pass for each time and each value of the end that has fewer distinct values.
    """
    arrays = np.broadcast_arrays(*(np.asarray(a, dtype=np.float64) for a in (early, late, t)))
    starts, ends, times = (array.ravel() for array in arrays)
    out = np.empty(times.size)
    if out.size:
        forward = np.unique(starts).size <= np.unique(ends).size
        anchors, far = (starts, ends) if forward else (ends, starts)
        for (anchor, time), at in _arrays.groups(anchors, times):
            out[at] = FromAnchor(model, anchor, time, forward)(far[at])
    return out.reshape(arrays[0].shape)
