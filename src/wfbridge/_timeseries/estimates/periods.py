"""A gamma for each period between given times."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import optimize, special

from ..._checks import Floats
from ..._model import Model, Period
from ..fitting import Fit, Problem
from ..likelihood.choice import Source

# In units of a period's rough standard error: the step of a difference, and the accuracy wanted.
_STEP, _ACCURACY = 0.03, 0.003
_DEEPEST = 200.0  # below the best with one gamma, past which no value is needed
_TIE = 1e-3  # a maximum no higher than this above a bound's value is on the bound


class Parameter(NamedTuple):
    """An estimate, if there is one, and the limits of its interval, which may be infinite."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class Periods(NamedTuple):
    """From the oldest on; the best model; and the test against one gamma."""

    gammas: list[Parameter]
    model: Model
    likelihood_ratio: float
    p_value: float


def model_of(problem: Problem, breaks: Sequence[float], gammas: Sequence[float], h: float) -> Model:
    demography, selections = problem.demography, [problem.selection(g, h) for g in gammas]
    starts = np.union1d(demography.clock.starts, breaks)
    sizes, numbers = demography.clock.size_at(starts), np.searchsorted(breaks, starts, "right")
    periods = map(Period, starts.tolist(), sizes.tolist(), (selections[k] for k in numbers))
    return Model(tuple(periods), demography.mutation)


def fit(source: Source, problem: Problem, breaks: Sequence[float], single: Fit) -> Periods:
    """For the one locus of `source`, whose fit with one gamma is `single`."""
    assert single.argmax and single.interval
    (gamma, h), count, span = single.argmax, len(breaks) + 1, float(source.spans[0])
    scale = count * min((single.interval[1] - single.interval[0]) / 4, 4 / span)
    low, high = (bound / scale for bound in problem.range(span, capped=False))
    base = source(model_of(problem, breaks, [gamma] * count, h))

    def loss(point: Floats) -> float:
        model = model_of(problem, breaks, (point * scale).tolist(), h)
        return min(base - source(model, floor=base - _DEEPEST), _DEEPEST)

    first = (gamma if single.gamma is not None else 0.0) / scale
    best, least = _minimum(loss, np.full(count, first), list(range(count)), (low, high))
    if least > 0:
        best, least = np.full(count, gamma / scale), 0.0
    found = []
    for k in range(count):
        (lower, at_low), (upper, at_high) = (
            _limit(loss, best, k, side, (low, high), least + problem.depth) for side in (-1, 1)
        )
        inside = min(at_low, at_high) > least + _TIE and math.isfinite(min(-lower, upper))
        found.append(Parameter(best[k] * scale if inside else None, lower * scale, upper * scale))
    model = model_of(problem, breaks, (best * scale).tolist(), h)
    return Periods(found, model, -2 * least, float(special.chdtrc(count - 1, -2 * least)))


def _minimum(
    loss: Callable[[Floats], float], point: Floats, free: list[int], bounds: tuple[float, float]
) -> tuple[Floats, float]:
    """Over the `free` coordinates, from `point`. Differences are wide, since the loss is rough on
    the smallest scales."""

    def at(values: Floats) -> Floats:
        moved = point.copy()
        moved[free] = values
        return moved

    def slope(values: Floats) -> Floats:
        ends = (np.clip(values + sign * _STEP * np.eye(len(free)), *bounds) for sign in (1, -1))
        return np.array(
            [(loss(at(a)) - loss(at(b))) / (a - b).sum() for a, b in zip(*ends, strict=True)]
        )

    settings: Any = {"gtol": _ACCURACY, "ftol": 1e-6, "maxiter": 50, "maxls": 8}
    found = optimize.minimize(
        cast(Any, lambda values: loss(at(values))),
        point[free],
        jac=cast(Any, slope),
        method="L-BFGS-B",
        bounds=[bounds] * len(free),
        options=settings,
    )
    return at(found.x), float(found.fun)


def _limit(
    loss: Callable[[Floats], float],
    best: Floats,
    k: int,
    side: int,
    bounds: tuple[float, float],
    level: float,
) -> tuple[float, float]:
    """Where the profile of coordinate k rises to `level` on one side, and its farthest value."""
    others, points = [j for j in range(len(best)) if j != k], {best[k]: (best, loss(best))}

    def profile(value: float) -> float:
        if value not in points:
            start = points[min(points, key=lambda known: abs(known - value))][0].copy()
            start[k] = value
            points[value] = _minimum(loss, start, others, bounds)
        return points[value][1]

    inner, step, bound = best[k], 1.5, bounds[side > 0]
    while profile(outer := float(np.clip(inner + side * step, *bounds))) < level:
        if outer == bound:
            return side * math.inf, profile(outer)
        inner, step = outer, 2 * step
    # The root of the rise is nearly linear.
    least = profile(best[k])
    root = optimize.brentq(
        lambda value: math.sqrt(max(profile(value) - least, 0)) - math.sqrt(level - least),
        inner,
        outer,
        xtol=_ACCURACY,
    )
    return float(root), profile(outer)
