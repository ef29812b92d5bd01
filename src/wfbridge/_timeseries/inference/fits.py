"""All that is asked of each locus, for many loci at once."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..._checks import Floats
from ..errors import FAULTS, Failures
from ..initial import Beta
from ..observations import Observations
from ..parameters import NEUTRALITY, STRONGEST, Problem
from ..results import Draw, Estimate, Fit
from ..solvers import blas
from . import modes
from .curves import TIE, Search
from .posterior import Posterior
from .profiles import Climb, Maximum
from .surfaces import Report, Surface, Surfaces

# Loci at a time: enough to share the cost of the matrices, and few enough to bound the memory.
CHUNK, _FREE_H_CHUNK, _FREE_ORIGIN_CHUNK, _SLOW_CHUNK = 5000, 1000, 64, 4
_USUAL_POINTS, _USUAL_FREE_POINTS = 15, 400  # likelihoods to a fit, roughly
_PRESENT = 7.0  # a gain in log likelihood that shows the allele in some samples, at p = 1e-4
_CAPPED = (
    "the likelihood is out of reach under the strongest selection, so it was searched only as far"
    f" as size * |gamma| = {STRONGEST:g}"
)
_TOO_LATE = (
    "the samples from before `origin` seem to hold the allele: taking it as absent there costs"
    " {:.0f} in log likelihood, so the origin is too late and the test means little"
)


def piece(problem: Problem, counted: bool) -> int:
    """The most loci to fit in one go."""
    if problem.breaks or (problem.free_h and (problem.free_origin or problem.surface)):
        return _SLOW_CHUNK
    if problem.free_origin or (problem.free_h and not counted):
        return _FREE_ORIGIN_CHUNK
    return _FREE_H_CHUNK if problem.free_h or problem.posterior or problem.surface else CHUNK


@blas.one_thread()
def estimates(
    data: Observations, problem: Problem, report: Report = bool, nulls: modes.Nulls | None = None
) -> list[Estimate]:
    """The estimate of each locus. `report` is told each amount of work, in loci.

    The chunks of a scan share their `nulls`.
    """
    surfaces, computed, reported = Surfaces(data, problem), 0, 0
    usual = len(data) * (_USUAL_FREE_POINTS if problem.free_h else _USUAL_POINTS)

    def progress(likelihoods: int) -> None:
        """The searches end together, so this is judged by the likelihoods computed so far."""
        nonlocal computed, reported
        computed += likelihoods
        done = int(len(data) * math.tanh(computed / usual))
        report(done - reported)
        reported = done

    found = {number: Estimate(fit) for number, fit in _without_search(surfaces).items()}
    searches = {
        number: _estimate(Surface(surfaces, number, checked, checked or problem.free_origin))
        for number, checked in enumerate(surfaces.likelihood.checked.tolist())
        if number not in found
    }
    found |= surfaces.together(searches, progress)
    if tested := {number: one for number, one in found.items() if "mode" in one.values}:
        found |= (nulls or modes.Nulls()).test(surfaces, tested)
    if problem.start.origin is not None and not problem.free_origin and not data.counted:
        early, frequencies = (
            data.times < problem.start.origin,
            (0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.7),
        )
        absent, *present = (data.fixed_at(x, early).constants for x in frequencies)
        gains = data.by_locus(np.max(present, axis=0) - absent)
        for number in np.flatnonzero((gains > _PRESENT) & (gains < math.inf)).tolist():
            found[number] = found[number]._replace(caution=_TOO_LATE.format(gains[number]))
    report(len(data) - reported)
    return [found[number] for number in range(len(data))]


@blas.one_thread()
def log_likelihoods(
    data: Observations, problem: Problem, gammas: Floats
) -> tuple[Floats, Failures]:
    """For each locus and each row of `gammas`, which has one for all periods or one for each.

    A value that is out of reach is NaN, and its locus has a failure.
    """
    surfaces, values = Surfaces(data, problem), np.full((len(data), len(gammas)), math.nan)
    parameters, likelihood = problem.constant._replace(periods=gammas.shape[1]), surfaces.likelihood
    failures = dict(likelihood.faults)

    def search(number: int, checked: bool) -> Search[None]:
        for column, point in enumerate(gammas.tolist()):
            yield None
            try:
                surface = Surface(surfaces, number, checked and not problem.free_h, True)
                values[number, column] = yield from Climb(surface, parameters).at(tuple(point))
            except FAULTS as error:
                failures[number] = error

    loci = enumerate(likelihood.checked.tolist())
    surfaces.together({n: search(n, checked) for n, checked in loci if n not in failures}, bool)
    return values, failures


def _bare(status: str, problem: Problem, fault: object = "") -> Fit:
    if problem.free_h:
        return Fit(status, h_status=status, message=str(fault))
    return Fit(status, h=problem.hs[0] if problem.given is None else None, message=str(fault))


def _without_search(surfaces: Surfaces) -> dict[int, Fit]:
    likelihood, problem = surfaces.likelihood, surfaces.problem
    sizes, counts = likelihood.data.totals()
    # With the first frequency or the age unknown, such counts only reflect its prior.
    unseen = (counts == 0) & problem.free_origin
    if isinstance(problem.start, Beta) and problem.given is None:
        unseen = (counts == 0) | (counts == sizes)
    found = dict.fromkeys(np.flatnonzero(unseen).tolist(), _bare("invariant", problem))
    flat = replace(_bare("uninformative", problem), interval=(-math.inf, math.inf))
    static = ~np.isnan(likelihood.constants) | (likelihood.spans <= 0)
    for number in np.flatnonzero(static & (problem.given is None)).tolist():
        value = None if np.isnan(likelihood.constants[number]) else likelihood.constants[number]
        found[number] = replace(
            flat, log_likelihood=value and float(value), likelihood_ratio=0.0, p_value=1.0
        )
    faults = likelihood.impossible | likelihood.faults
    return found | {number: _bare("failed", problem, fault) for number, fault in faults.items()}


def _estimate(surface: Surface) -> Search[Estimate]:
    """A locus that cannot have some further part keeps the rest."""
    problem, quick = surface.problem, surface.quick()
    try:
        (neutral,) = yield from surface.at([NEUTRALITY])  # first, so that all loci ask at once
        found = yield from _constant(surface, quick)
    except FAULTS as error:
        if problem.range(surface.span, surface.capped) == problem.range(surface.span, True):
            return Estimate(_bare("failed", problem, error))
        surface.capped = True  # within its limit, the engine can be the last resort
        again = yield from _estimate(surface)
        return again._replace(caution=_CAPPED * (again.fit.status not in ("ok", "failed")))
    fit, key = _fit(problem, found, neutral), problem.constant.key(found.point)
    model, key = ("neutral", NEUTRALITY) if fit.gamma is None and key else ("fitted", key)
    draw = Draw(key, surface.best_origin(key))
    estimate = Estimate(fit, found.columns("age"), (draw,), model)
    parts = (
        (problem.posterior or (problem.surface and not problem.breaks), "posterior", _posterior),
        (problem.modes, "mode", _mode),
        (problem.breaks, "s by period", _by_period),
    )
    for _, name, part in (part for part in parts if part[0]):
        try:
            estimate = yield from part(quick, found, estimate)
        except FAULTS as error:
            estimate = estimate._replace(trouble=f"no {name}: {error}")
    return estimate


def _constant(surface: Surface, quick: Surface) -> Search[Maximum]:
    """A free h starts from the fit with h nearest to a half, and so is at least as likely."""
    free, hs = surface.problem.constant, surface.problem.hs
    h = min(max(0.5, hs[0]), hs[-1])
    nested = yield from Climb(surface, free._replace(h=h)).maximum()
    if free.h is not None:
        return nested
    start = max(zip(nested.profiles["s"].ys, nested.profiles["s"].xs, strict=True))[1], h
    found = yield from Climb(quick, free).maximum(start, [start])
    value = (yield from surface.at([free.key(found.point)]))[0] if surface.checked else found.value
    return found._replace(value=max(value, nested.value))


def _fit(problem: Problem, found: Maximum, neutral: float) -> Fit:
    ratio = 2 * (found.value - neutral)
    if problem.given is not None:  # the ratio may be negative, and has no chi-squared law
        return Fit("given", log_likelihood=found.value, likelihood_ratio=ratio)
    gammas, ratio, h = found.profiles["s"], max(ratio, 0.0), (*found.point, *problem.hs)[1]
    fit = Fit(
        *gammas.verdict(),
        gammas.limits,
        h,
        log_likelihood=found.value,
        argmax=(found.point[0], h),
        likelihood_ratio=ratio,
        p_value=float(special.chdtrc(len(found.point), ratio)),
        profile=tuple((x, y) for x, y in zip(gammas.xs, gammas.ys, strict=True) if y > -math.inf),
    )
    if not (hs := found.profiles.get("h")):
        return fit
    fit = replace(fit, h=hs.verdict()[1], h_interval=hs.limits, h_status=hs.verdict()[0])
    # With the maximum at gamma 0 the profile of h is flat, and h is on no bound.
    if hs.on_bound and hs.best - min(hs.ys) > TIE and fit.gamma is not None:
        return replace(fit, status="h-on-bound", h=hs.xs[0 if hs.ys[0] > hs.ys[-1] else -1])
    return fit


def _by_period(surface: Surface, single: Maximum, estimate: Estimate) -> Search[Estimate]:
    parameters, (low, high) = surface.problem.by_period, single.profiles["s"].limits
    count, others = parameters.periods, single.point[1:]
    nested, start = (
        (gamma,) * count + others for gamma in (single.point[0], estimate.fit.gamma or 0.0)
    )
    climb = Climb(surface, parameters, scale=count * (high - low) / 4)
    found = yield from climb.maximum(start, [nested, start])
    ratio = max(2 * (found.value - (yield from climb.height(nested))), 0.0)
    values = {"change_ratio": ratio, "change_p_value": float(special.chdtrc(count - 1, ratio))}
    values |= found.columns(*parameters.names[:count]) | found.columns(
        "h", "age", prefix="periods_"
    )
    draw = Draw(key := parameters.key(found.point), surface.best_origin(key))
    estimate = estimate._replace(values=estimate.values | values, draws=(draw,), model="fitted")
    try:
        if surface.problem.posterior or surface.problem.surface:
            return (yield from _posterior(surface, found, estimate, climb))
    except FAULTS as error:
        return estimate._replace(trouble=f"no posterior by period: {error}")
    return estimate


def _posterior(
    surface: Surface, found: Maximum, estimate: Estimate, by_period: Climb | None = None
) -> Search[Estimate]:
    """With periods, the surface and the trajectory are those of the model that has them."""
    problem = surface.problem
    posterior = Posterior(by_period or Climb(surface, problem.constant), found)
    yield from posterior.compute()
    if problem.surface and (by_period or not problem.breaks):
        estimate = estimate._replace(grid=(yield from posterior.grid()))
    if not problem.posterior:
        return estimate
    values = estimate.values | posterior.columns(problem.level, "periods_" * bool(by_period))
    joint = posterior.picture() or estimate.joint
    return estimate._replace(values=values, draws=posterior.draws(), model="posterior", joint=joint)


def _mode(surface: Surface, found: Maximum, estimate: Estimate) -> Search[Estimate]:
    """Its test needs other loci, and comes later."""
    mode = yield from modes.best(surface)
    if surface.problem.h in (0, 0.5, 1):  # the fit is one of the modes, and more accurate
        mode = mode._replace(ratio=max(mode.ratio, estimate.fit.likelihood_ratio or 0.0))
    values = dict(zip(modes.COLUMNS, (*mode, None), strict=True))
    return estimate._replace(
        values=estimate.values | values, neutral_origin=surface.best_origin(NEUTRALITY)
    )
