"""Maximum-likelihood fits of selection, for many loci at once."""

import functools
import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._model import Model, Period, Selection
from .data import FAULTS, Locus, Start, without_dynamics
from .likelihood.routes import Likelihoods
from .search import Curve, Search, binary_digits

# The default range of gamma is the first power of two past both of these: strong selection, and
# enough for a sweep (gamma t about 10) within a small part of the series.
_LEAST_RANGE, _LEAST_RANGE_BY_SPAN = 128, 64
_STRONGEST = 1e5  # the engine's limit on size x |gamma|
# Errors allowed in the interpolated log likelihood. A profile is made of inner maxima, so it must
# tolerate their errors.
_TOLERANCE, _PROFILE_TOLERANCE = 3e-5, 3e-4
_TIE = 1e-4  # a maximum no higher than this above a bound's value is on the bound
# Loci at a time: enough to share the cost of the matrices, and few enough to bound the memory.
CHUNK, _FREE_CHUNK = 5000, 250
_USUAL_POINTS, _USUAL_FREE_POINTS = 15, 600  # likelihoods to a fit, roughly

IMPOSSIBLE = "the counts are impossible: a sample holds an allele that cannot be there at its time"


@dataclass(frozen=True)
class Fit:
    """A fit of selection to one locus. What the data do not give is None.

    Attributes
    ----------
    status
        With an estimate: ``"ok"``, ``"one-sided"`` (the interval has only one limit within the
        bounds) or ``"h-on-bound"`` (it holds for h at that bound). With none: ``"on-bound"``,
        ``"uninformative"`` (no limit either way), ``"invariant"`` (only one allele was seen) or
        ``"failed"`` (see `message`).
    gamma, interval
        The estimate of ``gamma = N s`` and its profile-likelihood interval. A limit that does not
        lie within the bounds is infinite.
    h, h_interval, h_status
        The same for dominance. If it was given, `h_status` is ``"fixed"``.
    log_likelihood, argmax
        The greatest within the bounds, and its (gamma, h), whether or not they are estimates.
    likelihood_ratio, p_value
        Twice its excess over that of neutrality, and the chi-squared tail of that, with a degree of
        freedom for each free parameter.
    profile
        The pairs (gamma, log likelihood) that the search computed.
    """

    status: str
    gamma: float | None = None
    interval: tuple[float, float] | None = None
    h: float | None = None
    h_interval: tuple[float, float] | None = None
    h_status: str = "fixed"
    log_likelihood: float | None = None
    argmax: tuple[float, float] | None = field(default=None, repr=False)
    likelihood_ratio: float | None = None
    p_value: float | None = None
    message: str = ""
    profile: tuple[tuple[float, float], ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Problem:
    """What to fit. `h` is a value or its bounds, and `demography` gives sizes and mutation."""

    start: Start
    demography: Model
    h: float | tuple[float, float]
    bounds: tuple[float, float] | None
    level: float
    strongest: float = math.inf  # the most that the default bounds may be

    def model(self, gamma: float, h: float) -> Model:
        selection = Selection.diploid(gamma, h)
        periods = tuple(Period(p.start, p.size, selection) for p in self.demography.periods)
        return Model(periods, self.demography.mutation)

    def range(self, span: float) -> tuple[float, float]:
        """The bounds of gamma for a series that lasts `span`."""
        if self.bounds is not None:
            return self.bounds
        hs = self.h if isinstance(self.h, tuple) else (self.h,)
        size = float(self.demography.clock.sizes.max())
        most = _STRONGEST / (size * (1 + max(abs(1 - 2 * h) for h in hs)))
        wanted = min(max(_LEAST_RANGE, _LEAST_RANGE_BY_SPAN / span), most)
        bound = 2.0 ** min(math.ceil(math.log2(wanted)), math.floor(math.log2(most)))
        return max(-bound, -self.strongest), min(bound, self.strongest)


def fits(
    loci: Iterable[Locus], problem: Problem, report: Callable[[int], object] = lambda _: None
) -> Iterator[Fit]:
    """The fit of each locus, a chunk at a time. `report` is told each amount of work, in loci."""
    rest, size = iter(loci), _FREE_CHUNK if isinstance(problem.h, tuple) else CHUNK
    while chunk := list(itertools.islice(rest, size)):
        yield from _together(chunk, problem, report)


def _together(
    loci: Sequence[Locus], problem: Problem, report: Callable[[int], object]
) -> list[Fit]:
    """Run a search for each locus, and compute each model once for all that ask for it."""
    likelihoods = Likelihoods(loci, problem.start)
    searches = [_search(locus, problem) for locus in loci]
    results: dict[int, Fit] = {}
    asked: dict[tuple[float, float], list[tuple[int, float]]] = {}
    # Coarse points go first, so that few searches come to a point after it has been computed.
    queue: list[tuple[int, float, float, int, float, float]] = []

    def advance(number: int, value: float | None) -> None:
        try:
            search = searches[number]
            gamma, h, floor = next(search) if value is None else search.send(value)
        except StopIteration as stop:
            results[number] = stop.value
            return
        except FAULTS as error:
            results[number] = failed(problem, f"the search broke down: {error}")
            return
        if (gamma, h) not in asked:
            asked[gamma, h] = []
            place = binary_digits(gamma), abs(gamma), gamma, binary_digits(h), abs(h), h
            heapq.heappush(queue, place)
        asked[gamma, h].append((number, floor))

    for number in range(len(loci)):
        advance(number, None)
    # The searches end together, so progress is judged by the likelihoods computed so far.
    usual = _USUAL_FREE_POINTS if isinstance(problem.h, tuple) else _USUAL_POINTS
    computed = reported = 0
    while queue:
        _, _, gamma, _, _, h = heapq.heappop(queue)
        numbers, floors = zip(*asked.pop((gamma, h)), strict=True)
        model = problem.model(gamma, h)
        values, failures = likelihoods.some(model, np.array(numbers), np.array(floors))
        for number, value in zip(numbers, values.tolist(), strict=True):
            if number in failures:
                message = f"no likelihood at gamma {gamma:g} and h {h:g}: {failures[number]}"
                results[number] = failed(problem, message)
            else:
                advance(number, value)
        computed += len(numbers)
        done = int(len(loci) * math.tanh(computed / (usual * len(loci))))
        report(done - reported)
        reported = done
    report(len(loci) - reported)
    return [results[number] for number in range(len(loci))]


def failed(problem: Problem, message: str) -> Fit:
    return _without_search("failed", problem, message)


def _without_search(status: str, problem: Problem, message: str = "") -> Fit:
    if isinstance(problem.h, tuple):
        return Fit(status, h_status=status, message=message)
    return Fit(status, h=problem.h, message=message)


def _search(locus: Locus, problem: Problem) -> Search[Fit]:
    if fault := problem.start.fault(locus):
        return failed(problem, str(fault))
    constant = without_dynamics(locus, problem.start)
    if constant == -math.inf:
        return failed(problem, IMPOSSIBLE)
    if constant is not None:
        flat = _without_search("uninformative", problem)
        everything = -math.inf, math.inf
        return replace(
            flat, interval=everything, log_likelihood=constant, likelihood_ratio=0.0, p_value=1.0
        )
    # With the first frequency unknown, the likelihood of such counts only reflects its prior.
    if isinstance(problem.start.initial, tuple) and locus.counts.sum() in (0, locus.sizes.sum()):
        return _without_search("invariant", problem)
    span = float(locus.times[-1]) - problem.start.time(locus)
    ladder, guess = _ladder(span, *problem.range(span)), _guess(locus)
    depth = float(special.chdtri(1, 1 - problem.level)) / 2
    known: dict[tuple[float, float], float] = {}

    def point(gamma: float, h: float, floor: float) -> Search[float]:
        key = (gamma, h) if gamma else (0.0, 0.5)
        if known.get(key, -math.inf) == -math.inf:
            known[key] = yield (*key, floor)
        return known[key]

    def over_gamma(h: float, depth: float) -> Search[Curve]:
        curve = Curve(lambda gamma, floor: point(gamma, h, floor), depth, _TOLERANCE)
        yield from curve.walk(ladder, guess if 0 <= h <= 1 else 0)
        yield from curve.refine()
        return curve

    neutral = yield from point(0.0, 0.5, -math.inf)  # first, so that all loci ask at once
    if isinstance(problem.h, tuple):
        h_bounds = problem.h

        def best_over_h(gamma: float, _: float) -> Search[float]:
            curve = Curve(functools.partial(point, gamma), 0, _TOLERANCE)
            yield from curve.scan(*h_bounds)
            yield from curve.refine()
            return curve.best

        def best_over_gamma(h: float, _: float) -> Search[float]:
            return (yield from over_gamma(h, 0)).best

        gammas = Curve(best_over_h, depth, _PROFILE_TOLERANCE)
        yield from gammas.walk(ladder, 0)
        yield from gammas.refine()
        hs = Curve(best_over_gamma, depth, _PROFILE_TOLERANCE)
        yield from hs.scan(*h_bounds)
        yield from hs.refine()
        h_status, h = _verdict(hs)
        result = Fit("", h=h, h_interval=hs.limits, h_status=h_status)
        # With the maximum at gamma 0 the profile of h is flat, and h is on no bound.
        bounded = _on_bound(hs) and hs.best - min(hs.ys) > _TIE
        argmax = gammas.argmax, hs.argmax
    else:
        gammas = yield from over_gamma(problem.h, depth)
        result, bounded, argmax = Fit("", h=problem.h), False, (gammas.argmax, problem.h)
    status, gamma = _verdict(gammas)
    ratio = max(2 * (gammas.best - neutral), 0.0)
    return replace(
        result,
        status="h-on-bound" if bounded and gamma is not None else status,
        argmax=argmax,
        gamma=gamma,
        interval=gammas.limits,
        log_likelihood=gammas.best,
        likelihood_ratio=ratio,
        p_value=float(special.chdtrc(1 + isinstance(problem.h, tuple), ratio)),
        profile=tuple((x, y) for x, y in zip(gammas.xs, gammas.ys, strict=True) if y > -math.inf),
    )


def _ladder(span: float, low: float, high: float) -> list[float]:
    """0, the bounds, and between them the powers of two that can move a frequency in `span`."""
    widest, rungs = max(-low, high), {0.0, low, high}
    step = 2.0 ** math.floor(math.log2(min(max(1 / span, 1), widest / 4)))
    while step < widest:
        rungs |= {x for x in (-step, step) if low < x < high}
        step *= 2
    return sorted(rungs)


def _guess(locus: Locus) -> float:
    """The slope of the log odds. Starting there spares the engine the unlikely values."""
    if np.count_nonzero(locus.sizes) < 2:
        return 0.0
    carriers, others = locus.counts + 0.5, locus.sizes - locus.counts + 0.5
    weights = carriers * others * locus.sizes / (locus.sizes + 1) ** 2
    times = locus.times - weights @ locus.times / weights.sum()
    spread = float(weights @ times**2)
    return float(weights * times @ np.log(carriers / others)) / spread if spread else 0.0


def _on_bound(curve: Curve) -> bool:
    # A walk that stops short of a bound ends far below the maximum.
    return max(curve.ys[0], curve.ys[-1]) > curve.best - _TIE


def _verdict(curve: Curve) -> tuple[str, float | None]:
    """The status of a parameter, and its estimate if that means something."""
    open_ends = sum(map(math.isinf, curve.limits))
    if open_ends == 2:
        return "uninformative", None
    if _on_bound(curve):
        return "on-bound", None
    return "one-sided" if open_ends else "ok", curve.argmax
