"""The time at which an allele arose, together with gamma."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

from .. import fitting
from ..fitting import Fit, Problem
from ..likelihood.choice import Source
from ..likelihood.tables import Tables
from ..samples import Samples
from ..search import Curve, Search, alone, both_ways, direct
from .periods import Parameter

# The origin is sought before the first sample with the allele by 2^u times the span of the study,
# for u in this range, and by LONGEST_LEAD at the most: 8N generations.
_LEADS, LONGEST_LEAD = (-8.0, 6.0), 4.0
# Past this strength of selection times the lead, the chance to segregate is too small to compute.
# An older origin is then no likelier, so this one stands for it.
_FARTHEST = 150.0
_TOLERANCES, _FINEST = (3e-3, 0.02), 2.0**-7


class Age(NamedTuple):
    """The fit of gamma with the origin profiled out; the origin; and its likeliest value."""

    fit: Fit
    origin: Parameter
    likeliest: float


def from_origin(samples: Samples, problem: Problem, origin: float) -> tuple[Samples, Problem]:
    """The allele is absent before the origin, so a sample from then says nothing."""
    start = replace(problem.start, origin=origin)
    return samples if start.new else samples.since(origin)[0], replace(problem, start=start)


def fit(samples: Samples, problem: Problem, h: float) -> Age | None:
    """For one locus; None if no sample holds the allele."""
    first, span = (
        float(samples.first_carriers().min()),
        float(samples.design[-1] - samples.design[0]),
    )
    if first == math.inf:
        return None
    samples, tables = replace(samples, precise=False), Tables()
    unit = span or LONGEST_LEAD / 2 ** _LEADS[1]
    high = min(_LEADS[1], math.log2(LONGEST_LEAD / unit))
    bounds = high - (_LEADS[1] - _LEADS[0]), high
    known: dict[tuple[float, float], float] = {}

    def origin(u: float) -> float:
        return first - unit * 2**u

    @functools.lru_cache(64)
    def source(u: float) -> Source:
        kept, task = from_origin(samples, problem, origin(u))
        return Source(kept, task.start, tables)

    def value(gamma: float, u: float, floor: float) -> float:
        model = problem.model(gamma, h)
        if gamma:
            u = min(u, math.log2(_FARTHEST / (unit * model.periods[0].selection.strength)))
        if known.get((gamma, u), -math.inf) == -math.inf:
            known[gamma, u] = source(u)(model, floor=floor)
        return known[gamma, u]

    def point(gamma: float, u: float, floor: float) -> Search[float]:
        return direct(functools.partial(value, gamma))(u, floor)

    seen = max(float(samples.ends.max()) - first, unit / 8)
    rungs, guess = (
        fitting.ladder(seen, *problem.range(seen, capped=True)),
        float(samples.slopes()[0]),
    )
    gammas, leads = alone(
        both_ways(point, rungs, lambda _: guess, bounds, problem.depth, _TOLERANCES, _FINEST)
    )
    neutral = Curve(functools.partial(point, 0.0), 0, _TOLERANCES[0], _FINEST)
    alone(neutral.scan(*bounds))
    alone(neutral.refine())
    u, (least, most) = fitting.verdict(leads)[1], leads.limits
    found = Parameter(None if u is None else origin(u), origin(most), origin(least))
    return Age(fitting.from_curve(gammas, neutral.best, h), found, origin(leads.argmax))
