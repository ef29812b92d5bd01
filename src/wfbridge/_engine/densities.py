"""Transition densities for any model, from the engine's pass, checked by shortening its step."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._checks import Floats
from .._core import binding
from .._model import Model, angles
from .drawing import epoch_rows

# The error falls at least as the cube of the step. So once two refinements in a row agree to the
# tolerance, the error of the second is at most 0.42 of it.
_REFINEMENTS = (1.5, 2.25, 3.4, 5.1, 7.7, 11.5, 17.3)
_TOLERANCE = 1e-6
_RELATIVE_TOLERANCE = 1e-10  # which takes over for logarithms beyond 1e4
# Far points share a pass if their angles lie within this many standard deviations of the noise.
_CLUSTER_WIDTH = 2000


def converged(compute: Callable[[float], Floats], what: str) -> Floats:
    """The logarithms `compute(refinement)`, once a shorter step no longer moves them."""
    previous = compute(_REFINEMENTS[0])
    for refinement in _REFINEMENTS[1:]:
        current = compute(refinement)
        if np.allclose(current, previous, rtol=_RELATIVE_TOLERANCE, atol=_TOLERANCE):
            return current
        previous = current
    raise ValueError(f"{what} cannot be computed to {_TOLERANCE:g} for these arguments")


def _from_anchor(model: Model, anchor: float, far: Floats, t: float, forward: bool) -> Floats:
    rows = epoch_rows(model if forward else model.reversed(t))
    low, high = far.min(), far.max()

    def compute(refinement: float) -> Floats:
        out = np.empty_like(far)
        binding.Pass(
            rows, anchor, t, low, high, forward=forward, refinement=refinement, densities_only=True
        ).log_density(far, out)
        return out

    return converged(compute, "the transition density")


def log_reduced_density(model: Model, early: ArrayLike, late: ArrayLike, t: ArrayLike) -> Floats:
    """log(f(early, late; t) / (early (1 - early))), which is finite at 0 and 1.

    It takes one pass for each time and each value of the end that has fewer distinct values.
    """
    arrays = np.broadcast_arrays(*(np.asarray(a, dtype=np.float64) for a in (early, late, t)))
    starts, ends, times = (array.ravel() for array in arrays)
    out = np.empty(times.size)
    if out.size:
        forward = np.unique(starts).size <= np.unique(ends).size
        anchors, far = (starts, ends) if forward else (ends, starts)
        scaled = times / model.clock.sizes.max()
        clusters = np.floor(angles.angle(far) / np.sqrt(scaled + 1e-300) / _CLUSTER_WIDTH)
        for (_, anchor, time), at in _arrays.groups(clusters, anchors, times):
            out[at] = _from_anchor(model, anchor, far[at], time, forward)
    return out.reshape(arrays[0].shape)
