"""Maximum-likelihood fits of selection, for many loci at once."""

import functools
import heapq
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._model import Model, Period, Selection, discrete
from . import blas
from .data import FAULTS, Start
from .likelihood.choice import Source
from .samples import Samples
from .search import Curve, Search, binary_digits, both_ways

# The default range of gamma is the first power of two past both of these: strong selection, and
# enough for a sweep (gamma t about 10) within a small part of the series.
_LEAST_RANGE, _LEAST_RANGE_BY_SPAN = 128, 64
_STRONGEST = 1e5  # the engine's limit on size x |gamma|
_STRONGEST_APPROXIMATE = 1e12
# Errors allowed in the interpolated log likelihood and in a profile of it: where each value is
# checked, and where it is approximate.
_TOLERANCES, _LOOSE_TOLERANCES = (3e-5, 3e-4), (3e-3, 1e-2)
_HEADROOM = 1.6  # times its estimate, up to which an approximate likelihood must be smooth
_VAGUE = 1.3  # unless its interval is wider than this times the estimate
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
    gamma
        The estimate of ``gamma = N s``.
    interval
        Its profile-likelihood interval. A limit that does not lie within the bounds is infinite.
    h
        The dominance, as given or estimated.
    h_interval
        Its interval, if it was estimated.
    h_status
        As `status`, for dominance. If that was given, it is ``"fixed"``.
    log_likelihood
        The greatest within the bounds, whether or not that gives an estimate.
    argmax
        The (gamma, h) at which it is reached.
    likelihood_ratio
        Twice its excess over the log likelihood of neutrality.
    p_value
        The chi-squared tail of that, with a degree of freedom for each free parameter.
    message
        Why the fit failed, if it did.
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
    discrete: float | None = None  # N, if gamma / N is the s of discrete generations

    @property
    def hs(self) -> tuple[float, ...]:
        return self.h if isinstance(self.h, tuple) else (self.h,)

    @functools.cached_property
    def depth(self) -> float:
        """The fall of the log likelihood at the limits of an interval."""
        return float(special.chdtri(1, 1 - self.level)) / 2

    def selection(self, gamma: float, h: float) -> Selection:
        if self.discrete is None:
            return Selection.diploid(gamma, h)
        return discrete.selection(gamma / self.discrete, h, self.discrete)

    def under(self, selection: Selection) -> Model:
        periods = tuple(Period(p.start, p.size, selection) for p in self.demography.periods)
        return Model(periods, self.demography.mutation)

    def model(self, gamma: float, h: float) -> Model:
        return self.under(self.selection(gamma, h))

    @functools.cached_property
    def _engines_limit(self) -> float:
        size = float(self.demography.clock.sizes.max())
        return _STRONGEST / (size * (1 + max(abs(1 - 2 * h) for h in self.hs)))

    def range(self, span: float, capped: bool) -> tuple[float, float]:
        """The bounds of gamma for a series that lasts `span`, `capped` by the engine's limit."""
        if self.bounds is not None:
            return self.bounds
        most = self._engines_limit if capped else _STRONGEST_APPROXIMATE
        wanted = min(max(_LEAST_RANGE, _LEAST_RANGE_BY_SPAN / span), most)
        bound = min(
            2.0 ** min(math.ceil(math.log2(wanted)), math.floor(math.log2(most))), self.strongest
        )
        if self.discrete is None:
            return -bound, bound
        low, high = discrete.limits(self.hs)
        return max(-bound, low * self.discrete), min(bound, high * self.discrete)


@blas.one_thread()
def fits(
    samples: Samples, problem: Problem, report: Callable[[int], object] = lambda _: None
) -> list[Fit]:
    """The fit of each locus. `report` is told each amount of work, in loci."""
    if isinstance(problem.h, tuple) and len(samples) > _FREE_CHUNK:
        parts = np.array_split(np.arange(len(samples)), math.ceil(len(samples) / _FREE_CHUNK))
        return [fit for part in parts for fit in fits(samples.take(part), problem, report)]
    source = Source(samples, problem.start)
    results = _together(source, problem, report, capped=False)
    # Past the engine's limit an approximation has no last resort, so a failure there is not final.
    # And its steps were chosen from a guess, which the estimate may have left behind.
    lost, far = dict[int, float](), dict[int, float]()
    for number in np.flatnonzero(source.approximate & (source.spans > 0)).tolist():
        fit, span = results[number], float(source.spans[number])
        low, high = fit.interval or (0, 0)
        if fit.status == "failed" and problem.range(span, True) != problem.range(span, False):
            lost[number] = source.guesses[number]
        elif fit.gamma and fit.argmax and high - low < _VAGUE * abs(fit.gamma):
            strength = Selection.diploid(*fit.argmax).strength
            if not source.is_smooth(number, _HEADROOM * strength):
                far[number] = math.copysign(strength, fit.gamma)
    for guesses, capped in (lost, True), (far, False):
        if guesses:
            again = Source(
                samples.take(list(guesses)), problem.start, guesses=np.array([*guesses.values()])
            )
            for number, fit in zip(
                guesses, _together(again, problem, lambda _: None, capped=capped), strict=True
            ):
                results[number] = results[number] if fit.status == "failed" else fit
    if cut := sum(results[number].status not in ("ok", "failed") for number in lost):
        warnings.warn(
            f"at {cut} of the loci the likelihood is out of reach under the strongest selection,"
            " so they"
            f" were searched only as far as size * |gamma| = {_STRONGEST:g}",
            stacklevel=1,
        )
    return results


def _together(
    source: Source, problem: Problem, report: Callable[[int], object], *, capped: bool
) -> list[Fit]:
    """Run a search for each locus, and compute each model once for all that ask for it."""
    loci, known = range(len(source.samples)), without_search(source, problem)
    searches = {n: _search(source, n, problem, capped) for n in loci if n not in known}
    results = dict(known)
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

    for number in searches:
        advance(number, None)
    # The searches end together, so progress is judged by the likelihoods computed so far.
    usual = _USUAL_FREE_POINTS if isinstance(problem.h, tuple) else _USUAL_POINTS
    computed = reported = 0
    while queue:
        _, _, gamma, _, _, h = heapq.heappop(queue)
        numbers, floors = zip(*asked.pop((gamma, h)), strict=True)
        model = problem.model(gamma, h)
        values, failures = source.some(model, np.array(numbers), np.array(floors))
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
    return [results[number] for number in loci]


def failed(problem: Problem, message: str) -> Fit:
    return _bare("failed", problem, message)


def _bare(status: str, problem: Problem, message: str = "") -> Fit:
    if isinstance(problem.h, tuple):
        return Fit(status, h_status=status, message=message)
    return Fit(status, h=problem.h, message=message)


def without_search(source: Source, problem: Problem) -> dict[int, Fit]:
    """The fits of the loci that need none."""
    results, (sizes, counts) = {}, source.samples.totals()
    # With the first frequency unknown, the likelihood of such counts only reflects its prior.
    if isinstance(problem.start.initial, tuple):
        for number in np.flatnonzero((counts == 0) | (counts == sizes)).tolist():
            results[number] = _bare("invariant", problem)
    flat = replace(
        _bare("uninformative", problem),
        interval=(-math.inf, math.inf),
        likelihood_ratio=0.0,
        p_value=1.0,
    )
    for number in np.flatnonzero(~np.isnan(source.constants) | (source.spans <= 0)).tolist():
        value = float(source.constants[number])
        results[number] = replace(flat, log_likelihood=None if math.isnan(value) else value)
        if value == -math.inf:
            results[number] = failed(problem, IMPOSSIBLE)
    return results | {
        number: failed(problem, str(fault)) for number, fault in source.faults.items()
    }


def _search(source: Source, number: int, problem: Problem, capped: bool) -> Search[Fit]:
    span, guess, loose = (
        float(source.spans[number]),
        float(source.guesses[number]),
        source.approximate[number],
    )
    rungs = ladder(span, *problem.range(span, capped or not loose))
    tolerances = _LOOSE_TOLERANCES if loose else _TOLERANCES
    known: dict[tuple[float, float], float] = {}

    def point(gamma: float, h: float, floor: float) -> Search[float]:
        key = (gamma, h) if gamma else (0.0, 0.5)
        if known.get(key, -math.inf) == -math.inf:
            known[key] = yield (*key, floor)
        return known[key]

    def first(h: float | None) -> float:
        """Starting at the guess spares the engine the unlikely values."""
        return guess if (loose if h is None else 0 <= h <= 1) else 0.0

    neutral = yield from point(0.0, 0.5, -math.inf)  # first, so that all loci ask at once
    if not isinstance(problem.h, tuple):
        fixed = problem.h
        gammas = Curve(
            lambda gamma, floor: point(gamma, fixed, floor), problem.depth, tolerances[0]
        )
        yield from gammas.walk(rungs, first(fixed))
        yield from gammas.refine()
        return from_curve(gammas, neutral, fixed)
    gammas, hs = yield from both_ways(point, rungs, first, problem.h, problem.depth, tolerances)
    fit, (h_status, h) = from_curve(gammas, neutral, hs.argmax, freedom=2), verdict(hs)
    # With the maximum at gamma 0 the profile of h is flat, and h is on no bound.
    bounded = _on_bound(hs) and hs.best - min(hs.ys) > _TIE and fit.gamma is not None
    status = "h-on-bound" if bounded else fit.status
    return replace(fit, status=status, h=h, h_interval=hs.limits, h_status=h_status)


def from_curve(gammas: Curve, neutral: float, h: float, freedom: int = 1) -> Fit:
    """The fit that a refined curve of gamma gives."""
    (status, gamma), ratio = verdict(gammas), max(2 * (gammas.best - neutral), 0.0)
    return Fit(
        status,
        gamma,
        gammas.limits,
        h,
        log_likelihood=gammas.best,
        argmax=(gammas.argmax, h),
        likelihood_ratio=ratio,
        p_value=float(special.chdtrc(freedom, ratio)),
        profile=tuple((x, y) for x, y in zip(gammas.xs, gammas.ys, strict=True) if y > -math.inf),
    )


def ladder(span: float, low: float, high: float) -> list[float]:
    """0, the bounds, and between them the powers of two that can move a frequency in `span`."""
    step = min(max(1 / span, 1), max(-low, high) / 4)
    return _rungs(2.0 ** math.floor(math.log2(step)), low, high)


@functools.lru_cache(64)
def _rungs(step: float, low: float, high: float) -> list[float]:
    rungs = {0.0, low, high}
    while step < max(-low, high):
        rungs |= {x for x in (-step, step) if low < x < high}
        step *= 2
    return sorted(rungs)


def _on_bound(curve: Curve) -> bool:
    # A walk that stops short of a bound ends far below the maximum.
    return max(curve.ys[0], curve.ys[-1]) > curve.best - _TIE


def verdict(curve: Curve) -> tuple[str, float | None]:
    """The status of a parameter, and its estimate if that means something."""
    open_ends = sum(map(math.isinf, curve.limits))
    if open_ends == 2:
        return "uninformative", None
    if _on_bound(curve):
        return "on-bound", None
    return "one-sided" if open_ends else "ok", curve.argmax
