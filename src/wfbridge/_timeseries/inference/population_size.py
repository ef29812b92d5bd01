"""N from many loci that are taken to be neutral and independent."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._model import Model, Period
from ..._model.population import Population
from ..initial import Beta, Known, first_law
from ..observations import Observations, Rows
from ..parameters import problem
from ..readers.dataset import Dataset, Tally
from ..settings import Settings, Units
from ..solvers import blas
from ..solvers.likelihood import Likelihood
from .curves import Accuracy, Curve, Search, answered

FEW_LOCI = 100
# Past so many loci, the bias of the estimate is far above its standard error.
_MOST_LOCI, _MOST_CELLS = 8000, 2**24
_RUN = 32  # loci that are kept or dropped together, so that they still share the cost of a model
_LEAST_N, _DRIFTS = 4.0, (2.0**-12, 4.0)  # the range of the drift over the study's span
_ACCURACY = Accuracy(0.05, finest=2.0**-11)


class Size(NamedTuple):
    """An estimate of N, the limits of its interval, and the number of loci that gave it."""

    N: float
    low: float
    high: float
    loci: int


def _spread(chunks: Iterable[tuple[float, Observations]]) -> tuple[float, list[Observations]]:
    """The variable loci, or evenly spaced runs of them if they are too many.

    Each chunk comes with its chromosome's share of N. Only loci with the greatest share are kept,
    which are the autosomes if there are any, and that share is returned with them.
    """
    held, stride, seen, share = list[tuple[Rows, Observations]](), 1, 0, 0.0
    for own, samples in chunks:
        sizes, counts = samples.totals()
        timed = samples.by_locus(samples.ends > samples.origins, np.logical_or)
        variable = np.flatnonzero((counts > 0) & (counts < sizes) & timed & (own >= share))
        if own > share and variable.size:
            held, stride, seen, share = [], 1, 0, own
        numbers, seen = seen + np.arange(len(variable)), seen + len(variable)
        held.append((numbers // _RUN, samples.take(variable)))
        while True:
            held = [
                (runs[at], part.take(at))
                for runs, part in held
                if (at := np.flatnonzero(runs % stride == 0)).size
            ]
            loci, cells = (
                sum(len(part) for _, part in held),
                sum(part.sizes.size for _, part in held),
            )
            if loci <= _RUN or (loci <= _MOST_LOCI and cells <= _MOST_CELLS):
                break
            stride *= 2
    if not held:
        raise ValueError("N cannot be estimated: no locus has both alleles and two times")
    return share, [replace(part, precise=False) for _, part in held]


@blas.one_thread()
def estimate(data: Dataset, generation_time: float | None, settings: Settings) -> Size:
    """Each locus starts at its first sample, from a law with a density.

    Only variable loci are in a data set, so each likelihood is given that both alleles are seen.
    """
    if data.unit == "diffusion":
        raise ValueError("N cannot be estimated from times that are already in units of 2N")
    one = Population(1, generation_time=generation_time)
    mutation, unit = one._mutation(settings.u, settings.v), Units(data, one, Settings()).unit
    start = first_law(settings.initial or "uniform", None) if settings.origin is None else None
    start = Beta(None) if start is None or isinstance(start, Known) else start
    start.check(mutation)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the fit gives them
        share, parts = _spread((c.share, c.samples) for c in data.chunks(Tally()))
    span = 2 * unit * float(np.ptp(data.design))  # in generations

    def total(samples: Observations, N: float) -> float:
        model = Model((Period(0.0, share),), mutation * N)
        samples = samples.on_clock(data.design[0], unit / N)
        blank = replace(samples, constants=np.zeros(len(samples.constants)), mixture=None)
        invariant = (replace(blank, counts=k * blank.sizes) for k in (0, 1))
        unseen = sum(np.exp(Likelihood(one, start, model).all(model, -20)) for one in invariant)
        return float((Likelihood(samples, start, model).all(model) - np.log1p(-unseen)).sum())

    def ask(log_size: float, _: float) -> Search[float]:
        return float((yield 2**log_size))

    high, low = (math.ceil(math.log2(max(span / (2 * drift), _LEAST_N))) for drift in _DRIFTS)
    curve = Curve(ask, problem(0.5, "uniform", None, None, None, settings.level).depth, _ACCURACY)
    rungs = [float(k) for k in range(low, max(high, low + 4) + 1)]
    try:
        for search in curve.walk(rungs, math.log2(8 * span)), curve.refine():
            answered(search, lambda N: sum(total(part, N) for part in parts))
    except ValueError as error:
        raise ValueError(f"N cannot be estimated: {error}") from None
    if curve.argmax in (curve.xs[0], curve.xs[-1]):
        amount, side = ("little", "above") if curve.argmax == curve.xs[-1] else ("much", "below")
        raise ValueError(
            f"N cannot be estimated: the data show so {amount} drift that it may be {side}"
            f" {2**curve.argmax:,.0f}; give a number"
        )
    return Size(2**curve.argmax, 2 ** curve.limits[0], 2 ** curve.limits[1], sum(map(len, parts)))
