"""The transition density of any model, by whichever route is accurate for it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _arrays
from .._checks import Floats
from .._model import NEUTRAL, Model
from .._paper import neutral_density


def _is_neutral(model: Model, t: Floats | float) -> bool:
    return model.fixed_selection(float(np.max(t, initial=0.0))) == NEUTRAL


def log_reduced_density(
    model: Model, early: Floats | float, late: Floats | float, t: Floats | float
) -> Floats:
    """log(f(early, late; t) / (early (1 - early))), broadcast, and finite at 0 and 1.

    While the model is neutral this is good to 1e-10, and costs about a microsecond a point at any
    mixture of times. Otherwise it is `densities.log_reduced_density`, which also
    says what is divided out under mutation.
    """
    if _is_neutral(model, t):
        return neutral_density.log_reduced_density(early, late, model.clock.reading(t))
    from .._engine import densities

    return densities.log_reduced_density(model, early, late, t)


def from_anchor(model: Model, anchor: float, t: float, forward: bool) -> Callable[[Floats], Floats]:
    """`log_reduced_density` for many calls, with `anchor` early if `forward` and otherwise late."""
    if _is_neutral(model, t):  # the neutral reduced density is symmetric
        return lambda far: log_reduced_density(model, anchor, far, t)
    from .._engine import densities

    return densities.FromAnchor(model, anchor, t, forward)


def density(model: Model, x: Floats, y: Floats, t: Floats, log: bool) -> Any:
    """f(x, y; t) or its logarithm, broadcast."""
    if _is_neutral(model, t):
        return neutral_density.density(x, y, model.clock.reading(t), log)
    logs = log_reduced_density(model, x, y, t)
    if not model.mutation:
        return _arrays.from_log(logs + _arrays.log_variance(x), log)
    _, (early, late, times) = _arrays.flatten(x, y, t)
    powers = model.mutation.log_departure(early)
    for (time,), at in _arrays.groups(np.where(powers > -np.inf, times, 0.0)):
        if time:  # an allele that has been absorbed has no density, even where others' is infinite
            powers[at] += model.arriving(time).log_arrival(late[at])
    return _arrays.from_log(logs + powers.reshape(logs.shape), log)
