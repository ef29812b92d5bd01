"""The probabilities of loss and fixation, by a given time and in the end, as logarithms."""

import math

import numpy as np
from numpy.polynomial import polynomial

from .. import _arrays
from .._checks import Floats, LimitError
from .._core import passage
from .._model import Model
from .._paper import neutral_density
from . import hitting, transition
from .forces import NO_FORCES, Forces
from .passage import laplace
from .table import Table

_MIXTURE_FROM = 1e-3  # at shorter times the neutral mixture has too many terms to be quicker
_MIXTURE_FLOOR = 1e-280  # a smaller mixture may have lost terms to underflow
# After this many lifetimes of the last epoch's slowest mode, under 1e-10 of the alleles that are
# bound for either end have yet to reach it. The time that a sweep takes is at most 45 of them.
_LIFETIMES = 200.0
_OVERLAP = 0.1  # of the time in which the last epoch's selection acts
_TOLERANCE, _DEPTH = 1e-6, 25.0  # of the transition density, and the e-folds that then matter
_AS_GOOD_AS_LOST = 1e-30  # a frequency, in units of the time on the clock of drift


def _log_by_fixed(forces: Forces, end: float, x: Floats, clock: Floats) -> Floats:
    """For x that are free to move, and forces that do not change, at positive times."""
    logs = np.full(x.size, math.nan)
    if forces == NO_FORCES:  # the allele is fixed if all the lineages that are left carry it
        for (time,), places in _arrays.groups(clock):
            if time >= _MIXTURE_FROM:
                with np.errstate(under="ignore"):
                    weights = np.exp(neutral_density.log_lineage_table(time))
                    share = x[places] if end else 1 - x[places]
                    sums = share * polynomial.polyval(share, weights)
                logs[places] = np.log(np.where(sums > _MIXTURE_FLOOR, sums, math.nan))
    left = np.flatnonzero(np.isnan(logs))
    for (start,), places in _arrays.groups(x[left]):
        times = clock[left[places]]
        if end == 0 and not forces.theta(0) and times.min() > 1e20 * laplace.NEAREST:
            start = max(start, laplace.NEAREST)  # either is lost by then, to rounding
        logs[left[places]] = laplace.Passage(forces, start, end).log_probability(times)
    return logs


def _slowest_rate(forces: Forces) -> float:
    """For forces under which 0 absorbs."""
    hitting.check(forces)
    if forces.mutation:
        return passage.slowest_rate(forces.row, forces.beyond(1), 0.0)
    return passage.slowest_rate(forces.row, 0.0, 1.0)


def _moving(model: Model, x: Floats) -> np.ndarray:
    """Which frequencies are not absorbed."""
    absorbs = model.mutation.absorbs
    return np.asarray(((x > 0) | (not absorbs(0))) & ((x < 1) | (not absorbs(1))))


def _log_lost(model: Model, x: Floats, rest: Floats, t: float) -> Floats:
    """By one pass back from t, which may be infinite. `rest` is 1 - x."""
    from .._engine import densities

    last, kind = model.period_at(t), {}
    forces = Forces.of(model, last)
    if t == math.inf or (t - last.start) / last.size * _slowest_rate(forces) > _LIFETIMES:
        if model.mutation:  # every allele is then lost
            return np.zeros(x.size)
        # From the last epoch on, the scale function has the answer. The pass begins a little way
        # into that epoch, so that its nodes allow for that selection.
        before = float(model.clock.reading(last.start))
        t = last.start + last.size * min(before, _OVERLAP / max(last.scaled.strength, 10.0))

        def survival(values: Floats) -> None:
            y = np.asarray(values)
            y[:] = hitting.log_hitting_probability(forces, y, 0.0)

        kind["survival"] = survival
    x = np.maximum(x, min(_AS_GOOD_AS_LOST * float(model.clock.reading(t)), _AS_GOOD_AS_LOST))
    reduced = densities.FromAnchor(model, 0.0, t, False, absorbing=True, **kind)(x)
    return np.asarray(reduced + np.log(x) + (0.0 if model.mutation else np.log(rest)))


def _log_by_changing(model: Model, end: float, x: Floats, t: float) -> Floats:
    """For x that are free to move, an end that absorbs, and a time after a change."""
    logs = _log_lost(model.mirrored(), 1 - x, x, t) if end else _log_lost(model, x, 1 - x, t)
    return np.minimum(logs, 0.0)


def _log_ever_in_two(model: Model, end: float, x: float) -> float:
    """Absorbed by the start of the last epoch, or from wherever the allele then is.

    No pass enters that epoch, nor a neutral one before it, so neither is held to a pass's limits.
    """
    last = model.periods[-1]
    ahead = transition.from_anchor(model, x, last.start, True)

    def integrand(y: Floats) -> Floats:
        return np.asarray(ahead(y) + hitting.log_hitting_probability(Forces(last.scaled), y, end))

    later = Table(integrand, 0.0, 1.0, (), _TOLERANCE, _DEPTH).log_mass + math.log(x * (1 - x))
    before = log_by(model, end, np.array([x]), np.array([last.start]))[0]
    return min(float(np.logaddexp(before, later)), 0.0)


def _log_ever_at_an_end(model: Model, end: float, x: Floats) -> Floats:
    """With mutation and a change, for x that are free to move and are not at `end`."""
    within_reach = [Forces.of(model, period).theta(end) < 1 for period in model.periods]
    if within_reach[-1] and not model.mutation.absorbs(1 - end):
        return np.zeros(x.size)
    if not any(within_reach):
        return np.full(x.size, -math.inf)
    if not any(within_reach[int(model.clock.epoch_at(model.first_change)) :]):
        clock = np.full(x.size, model.clock.reading(model.first_change))
        return _log_by_fixed(Forces.of(model, model.periods[0]), end, x, clock)
    raise ValueError(
        f"the probability of hitting {end:g}, where theta{end:g} > 0 and so the allele is not"
        " absorbed, needs the size and the selection to be the same in every epoch"
    )


def _log_ever_with_mutation(model: Model, x: Floats, y: Floats) -> Floats:
    """With a change. A level between 0 and 1 has no end behind it that absorbs."""
    logs, moving = np.where(x == y, 0.0, -math.inf), _moving(model, x) & (x != y)
    logs[moving & (y > 0) & (y < 1)] = 0.0
    for end in (0.0, 1.0):
        if (at := moving & (y == end)).any():
            logs[at] = _log_ever_at_an_end(model, end, x[at])
    return logs


def needs_fixed_forces(model: Model, x: Floats, y: Floats) -> bool:
    """Whether some y lies between 0 and 1, with an end behind its x that absorbs."""
    at_risk = np.where(y > x, model.mutation.absorbs(0), model.mutation.absorbs(1))
    return bool((at_risk & (y > 0) & (y < 1)).any())


def log_ever(model: Model, x: Floats, y: Floats) -> Floats:
    """Of ever reaching y. The model does not change if `needs_fixed_forces`."""
    if (fixed := model.fixed()) is not None:
        return hitting.log_hitting_probability(Forces(*fixed), x, y)
    if model.mutation:
        return _log_ever_with_mutation(model, x, y)
    logs = np.where(x == y, 0.0, -math.inf)
    inside = np.flatnonzero((x > 0) & (x < 1))
    for (end,), places in _arrays.groups(y[inside]):
        at = inside[places]
        try:
            logs[at] = _log_by_changing(model, end, x[at], math.inf)
        except LimitError:
            logs[at] = [_log_ever_in_two(model, end, start) for start in x[at].tolist()]
    return logs


def log_by(model: Model, end: float, x: Floats, t: Floats) -> Floats:
    """Of reaching `end`, which absorbs, by time t, which may be 0 or infinite."""
    logs, change = np.where(x == end, 0.0, -math.inf), model.first_change
    inside, clock = _moving(model, x), model.clock.reading(t)
    ever = inside & (t == math.inf)
    early, late = inside & ~ever & (clock > 0) & (t <= change), inside & ~ever & (t > change)
    logs[ever] = log_ever(model, x[ever], np.full(np.count_nonzero(ever), end))
    if early.any():
        logs[early] = _log_by_fixed(Forces.of(model, model.periods[0]), end, x[early], clock[early])
    for (time,), places in _arrays.groups(t[late]):
        at = np.flatnonzero(late)[places]
        logs[at] = _log_by_changing(model, end, x[at], time)
    return np.minimum(logs, 0.0)
