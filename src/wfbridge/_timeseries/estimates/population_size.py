"""N from many loci that are taken to be neutral and independent."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._model import Model
from .. import blas
from ..data import Start
from ..likelihood.choice import Source
from ..samples import Samples
from ..search import Curve, alone, direct

# Past so many loci, the bias of the estimate is far above its standard error.
_MOST_LOCI, _MOST_CELLS = 8000, 2**24
_LEAST_N, _DRIFTS = 4.0, (2.0**-12, 4.0)  # the range of the drift over the study's span
_TOLERANCE, _FINEST = 0.05, 2.0**-11


class Size(NamedTuple):
    """An estimate of N, the limits of its interval, and the number of loci that gave it."""

    N: float
    low: float
    high: float
    loci: int


def spread(chunks: Iterable[tuple[float, Samples]]) -> tuple[float, Samples]:
    """The variable loci, or evenly spaced ones among them if they are too many.

    Each chunk comes with its chromosome's share of N. Only loci with the greatest share are kept,
    which are the autosomes if there are any, and that share is returned with them.
    """
    held, stride, seen, share = None, 1, 0, 0.0
    for own, samples in chunks:
        if own < share:
            continue
        sizes, counts = samples.totals()
        timed = samples.by_locus(samples.ends > samples.origins, np.logical_or)
        variable = np.flatnonzero((counts > 0) & (counts < sizes) & timed)
        if own > share and variable.size:
            held, stride, seen, share = None, 1, 0, own
        chosen, seen = variable[-seen % stride :: stride], seen + len(variable)
        if chosen.size:
            held = samples.take(chosen) if held is None else held.joined(samples.take(chosen))
        while held and len(held) > 1 and (len(held) > _MOST_LOCI or held.sizes.size > _MOST_CELLS):
            held, stride = held.take(range(0, len(held), 2)), 2 * stride
    if held is None:
        raise ValueError("N cannot be estimated: no locus has both alleles and two times")
    return share, replace(held, precise=False)


@blas.one_thread()
def estimate(samples: Samples, start: Start, model: Callable[[float], Model], depth: float) -> Size:
    """`samples` count generations from 0, and `model` gives the neutral one for each N.

    Only variable loci are in a data set, so each likelihood is given that both alleles are seen.
    """
    span, loci = float(samples.design[-1]), np.arange(len(samples))
    blank = replace(samples, constants=np.zeros(len(samples.constants)), mixture=None)
    invariant = (
        replace(blank, counts=np.zeros_like(blank.sizes)),
        replace(blank, counts=blank.sizes),
    )

    def values(which: Samples, N: float, floor: float) -> np.ndarray:
        source = Source(which.on_clock(0.0, 1 / (2 * N)), start)
        found, failures = source.some(model(N), loci, np.full(len(loci), floor))
        for error in failures.values():
            raise ValueError(f"N cannot be estimated: at {N:g} a locus has no likelihood: {error}")
        return found

    def total(log_size: float, _: float) -> float:
        unseen = sum(np.exp(values(which, 2**log_size, -20)) for which in invariant)
        return float((values(samples, 2**log_size, -math.inf) - np.log1p(-unseen)).sum())

    high, low = (math.ceil(math.log2(max(span / (2 * drift), _LEAST_N))) for drift in _DRIFTS)
    curve = Curve(direct(total), depth, _TOLERANCE, _FINEST)
    alone(curve.walk([float(k) for k in range(low, max(high, low + 4) + 1)], math.log2(8 * span)))
    alone(curve.refine())
    if curve.argmax in (curve.xs[0], curve.xs[-1]):
        amount, side = ("little", "above") if curve.argmax == curve.xs[-1] else ("much", "below")
        raise ValueError(
            f"N cannot be estimated: the data show so {amount} drift that it may be {side}"
            f" {2**curve.argmax:,.0f}; give a number"
        )
    return Size(2**curve.argmax, 2 ** curve.limits[0], 2 ** curve.limits[1], len(samples))
