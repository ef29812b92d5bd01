"""The probabilities of loss and fixation, by a given time and in the end, as logarithms."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from .. import _arrays
from .._checks import Floats
from .._core import passage
from .._model import NEUTRAL, Model, Selection
from .._paper import neutral_density
from . import hitting, transition
from .passage import laplace
from .table import Table

_MIXTURE_FROM = 1e-3  # at shorter times the neutral mixture has too many terms to be quicker
_MIXTURE_FLOOR = 1e-280  # a smaller mixture may have lost terms to underflow
_TOLERANCE = 1e-6  # relative, once the selection has changed: that of the transition density
_NODES, _WEIGHTS = legendre.leggauss(12)
_LEGENDRE = legendre.legvander(_NODES, _NODES.size - 1)
_MOST_PANELS = 200  # of time in an epoch; each costs a density for each node
_LIFETIMES = 10.0  # of an epoch's slowest mode, after which the flux only decays
_DEPTH = 25.0  # e-folds of an integrand that matter at that tolerance


def _log_by_fixed(selection: Selection, end: float, x: Floats, clock: Floats) -> Floats:
    """For x strictly between 0 and 1 and one selection, at positive readings of its clock."""
    logs = np.full(x.size, math.nan)
    if selection == NEUTRAL:  # the allele is fixed if all the lineages that are left carry it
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
        if end == 0 and times.min() > 1e20 * laplace.NEAREST:
            start = max(start, laplace.NEAREST)  # either is lost by then, to rounding
        logs[left[places]] = laplace.Passage(selection, start, end).log_probability(times)
    return logs


class _Panel(NamedTuple):
    """The absorption between two times, for each starting frequency."""

    first: float
    last: float
    log_mass: Floats
    error: Floats  # relative
    log_final_flux: Floats


def _panel(model: Model, end: float, x: Floats, first: float, last: float) -> _Panel:
    """One Gauss rule over the flux into `end`, which is f(x, end; t) / (2 size)."""
    half = (last - first) / 2
    times = first + half * (1 + _NODES)
    logs = transition.log_reduced_density(model, x[:, None], end, times)
    logs += _arrays.log_variance(x)[:, None] - np.log(2 * model.clock.size_at(times))
    peak = logs.max(axis=1)
    with np.errstate(under="ignore"):
        series = (np.exp(logs - peak[:, None]) * _WEIGHTS) @ _LEGENDRE
        # The rule is exact to twice the degree of these coefficients, which would square them.
        error = (np.abs(series[:, -2:]).sum(axis=1) * _NODES.size / series[:, 0]) ** 1.5
    return _Panel(first, last, peak + np.log(half * series[:, 0]), error, logs[:, -1])


def _add_flux(
    model: Model, end: float, x: Floats, logs: Floats, first: float, last: float
) -> Floats:
    """`logs` with the absorption between two times of one epoch added."""
    epoch = model.period_at(first)
    s0, s1 = hitting.coefficients(epoch.scaled)
    # The flux can change as fast as selection acts, so the panels start that short and then grow.
    quickest = min(epoch.size / (1 + abs(s0) + abs(s1)), first)
    lifetime = epoch.size / passage.slowest_rate(s0, s1, 0.0, 1.0)
    panels: list[_Panel] = []

    def total() -> Floats:
        return np.asarray(np.logaddexp.reduce([logs, *(panel.log_mass for panel in panels)]))

    while first < last:
        step = 2 * (first - epoch.start) + max(quickest, 1e-9 * first)
        panels.append(_panel(model, end, x, first, min(first + step, last)))
        first = panels[-1].last
        to_come = panels[-1].log_final_flux + math.log(lifetime)
        if first - epoch.start > _LIFETIMES * lifetime and (to_come < total() - _DEPTH).all():
            break
    while len(panels) < _MOST_PANELS:
        result = total()
        with np.errstate(under="ignore"):
            errors = [(each.error * np.exp(each.log_mass - result)).max() for each in panels]
        if max(errors) < _TOLERANCE / 3:
            return result
        worst = panels.pop(int(np.argmax(errors)))
        middle = (worst.first + worst.last) / 2
        panels += [_panel(model, end, x, *p) for p in ((worst.first, middle), (middle, worst.last))]
    raise ValueError(f"the probability of absorption by t = {last!r} cannot be computed to 1e-6")


def _log_by_changing(model: Model, end: float, x: Floats, t: Floats, change: float) -> Floats:
    """For times after the `change` of selection, by integrating the flux into the end from then."""
    starts, which = np.unique(x, return_inverse=True)
    running = log_by(model, end, starts, np.full(starts.size, change))
    changes = [epoch.start for epoch in model.periods if change <= epoch.start < t.max()]
    logs = np.empty(t.size)
    for first, last in itertools.pairwise(np.union1d(changes, t).tolist()):
        running = _add_flux(model, end, starts, running, first, last)
        logs[t == last] = running[which[t == last]]
    return logs


def _log_ever_changing(model: Model, end: float, x: float) -> float:
    """Absorbed by the start of the last epoch, or from wherever the allele then is."""
    time = model.periods[-1].start
    selection = model.periods[-1].scaled

    def integrand(y: Floats) -> Floats:
        ahead = hitting.log_hitting_probability(selection, y, end)
        return np.asarray(transition.log_reduced_density(model, x, y, time) + ahead)

    later = Table(integrand, 0.0, 1.0, (), _TOLERANCE, _DEPTH).log_mass + math.log(x * (1 - x))
    return float(np.logaddexp(log_by(model, end, np.array([x]), np.array([time]))[0], later))


def log_ever(model: Model, x: Floats, y: Floats) -> Floats:
    """Of ever reaching y, which is 0 or 1 if the selection changes."""
    if (selection := model.fixed_selection()) is not None:
        return hitting.log_hitting_probability(selection, x, y)
    logs = np.where(x == y, 0.0, -math.inf)
    for (start, end), places in _arrays.groups(x, y):
        if 0 < start < 1:
            logs[places] = min(_log_ever_changing(model, end, start), 0.0)
    return logs


def log_by(model: Model, end: float, x: Floats, t: Floats) -> Floats:
    """Of reaching `end`, 0 or 1, by time t, which may be 0 or infinite."""
    logs, change = np.where(x == end, 0.0, -math.inf), model.first_change
    inside, clock = (x > 0) & (x < 1), model.clock.reading(t)
    ever = inside & (t == math.inf)
    early, late = inside & ~ever & (clock > 0) & (t <= change), inside & ~ever & (t > change)
    logs[ever] = log_ever(model, x[ever], np.full(np.count_nonzero(ever), end))
    selection = model.periods[0].scaled
    logs[early] = _log_by_fixed(selection, end, x[early], clock[early])
    if late.any():
        logs[late] = _log_by_changing(model, end, x[late], t[late], change)
    return np.minimum(logs, 0.0)
