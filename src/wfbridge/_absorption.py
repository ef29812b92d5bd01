"""The probabilities of loss and fixation, by a given time and in the end, as logarithms."""

import itertools
import math

import numpy as np
from numpy.polynomial import legendre, polynomial

from . import _arrays, _clock, _density, _neutral_density, _passage, _scale
from ._checks import Floats
from ._model import Model
from ._table import Table

_MIXTURE_FROM = 1e-3  # at shorter times the neutral mixture has too many terms to be quicker
_MIXTURE_FLOOR = 1e-280  # a smaller mixture may have lost terms to underflow
_TOLERANCE = 1e-6  # relative, once the selection has changed: that of the transition density
_NODES, _WEIGHTS = legendre.leggauss(8)
_MOST_PANELS = 400  # of time in an epoch; each costs eight densities
_DEPTH = 25.0  # e-folds of an integrand over frequencies that matter at that tolerance


def _first_change(model: Model) -> float:
    """When the scaled selection first changes."""
    for count, epoch in enumerate(model.epochs, 1):
        if _clock.fixed_selection(Model(model.epochs[:count])) is None:
            return epoch.start
    return math.inf


def _log_by_fixed(selection: _clock.Selection, end: float, x: Floats, clock: Floats) -> Floats:
    """For x strictly between 0 and 1 and one selection, at positive readings of its clock."""
    logs = np.full(x.size, math.nan)
    if (
        selection == _clock.NEUTRAL
    ):  # the allele is fixed if all the lineages that are left carry it
        for (time,), places in _arrays.groups(clock):
            if time >= _MIXTURE_FROM:
                with np.errstate(under="ignore"):
                    weights = np.exp(_neutral_density.log_lineage_table(time))
                    share = x[places] if end else 1 - x[places]
                    sums = share * polynomial.polyval(share, weights)
                logs[places] = np.log(np.where(sums > _MIXTURE_FLOOR, sums, math.nan))
    left = np.flatnonzero(np.isnan(logs))
    for (start,), places in _arrays.groups(x[left]):
        times = clock[left[places]]
        if end == 0 and times.min() > 1e20 * _passage.NEAREST:
            start = max(start, _passage.NEAREST)  # either is lost by then, to rounding
        ever = _scale.log_hitting_probability(selection, start, end)
        logs[left[places]] = ever + _passage.Passage(selection, start, end).log_cdf(times)
    return logs


def _log_flux(model: Model, end: float, x: Floats, first: float, last: float) -> Floats:
    """The log probability of absorption between two times of one epoch, by one Gauss rule."""
    half = (last - first) / 2
    times = first + half * (1 + _NODES)
    logs = _density.log_reduced_density(model, x[:, None], end, times) + np.log(_WEIGHTS * half)
    size = _clock.size_at(model, times[0])
    return np.asarray(
        np.logaddexp.reduce(logs, axis=1) + _arrays.log_variance(x) - np.log(2 * size)
    )


def _add_flux(
    model: Model, end: float, x: Floats, logs: Floats, first: float, last: float
) -> Floats:
    """`logs` with the absorption between two times of one epoch added."""
    epoch = [each for each in model.epochs if each.start <= first][-1]
    # The flux can change as fast as selection acts, so the panels start that short and then grow.
    quickest = min(1 / (1 / epoch.size + abs(epoch.gamma) * (1 + abs(1 - 2 * epoch.h))), first)
    edges = [first]
    while edges[-1] < last:
        edges.append(min(edges[-1] + 3 * (edges[-1] - epoch.start) + quickest, last))
    panels = [(a, b, _log_flux(model, end, x, a, b)) for a, b in itertools.pairwise(edges)]
    for _ in range(_MOST_PANELS):
        if not panels:
            return logs
        a, b, whole = panels.pop()
        middle = (a + b) / 2
        halves = [(p, q, _log_flux(model, end, x, p, q)) for p, q in ((a, middle), (middle, b))]
        both = np.logaddexp(halves[0][2], halves[1][2])
        total = np.logaddexp(logs, both)
        with np.errstate(under="ignore", over="ignore"):
            change = np.abs(np.exp(whole - total) - np.exp(both - total))
        if (change < 3 * _TOLERANCE + 1e-9 * np.abs(total)).all():
            logs = total
        else:
            panels += halves
    raise ValueError(f"the probability of absorption by t = {last!r} cannot be computed to 1e-6")


def _log_by_changing(model: Model, end: float, x: Floats, t: Floats, change: float) -> Floats:
    """For times after the `change` of selection, by integrating the flux into the end from then."""
    starts, which = np.unique(x, return_inverse=True)
    running = log_by(model, end, starts, np.full(starts.size, change))
    changes = [epoch.start for epoch in model.epochs if change <= epoch.start < t.max()]
    logs = np.empty(t.size)
    for first, last in itertools.pairwise(np.union1d(changes, t).tolist()):
        running = _add_flux(model, end, starts, running, first, last)
        logs[t == last] = running[which[t == last]]
    return logs


def _log_ever_changing(model: Model, end: float, x: float) -> float:
    """Absorbed by the start of the last epoch, or from wherever the allele then is."""
    time = model.epochs[-1].start
    selection = _clock.fixed_selection(model.after(time))
    assert selection is not None

    def integrand(y: Floats) -> Floats:
        ahead = _scale.log_hitting_probability(selection, y, end)
        return np.asarray(_density.log_reduced_density(model, x, y, time) + ahead)

    later = Table(integrand, 0.0, 1.0, (), _TOLERANCE, _DEPTH).log_mass + math.log(x * (1 - x))
    return float(np.logaddexp(log_by(model, end, np.array([x]), np.array([time]))[0], later))


def log_ever(model: Model, x: Floats, y: Floats) -> Floats:
    """Of ever reaching y, which is 0 or 1 if the selection changes."""
    if (selection := _clock.fixed_selection(model)) is not None:
        return _scale.log_hitting_probability(selection, x, y)
    logs = np.where(x == y, 0.0, -math.inf)
    for (start, end), places in _arrays.groups(x, y):
        if 0 < start < 1:
            logs[places] = min(_log_ever_changing(model, end, start), 0.0)
    return logs


def log_by(model: Model, end: float, x: Floats, t: Floats) -> Floats:
    """Of reaching `end`, 0 or 1, by time t, which may be 0 or infinite."""
    logs, change = np.where(x == end, 0.0, -math.inf), _first_change(model)
    inside, clock = (x > 0) & (x < 1), _clock.reading(model, t)
    ever = inside & (t == math.inf)
    early, late = inside & ~ever & (clock > 0) & (t <= change), inside & ~ever & (t > change)
    logs[ever] = log_ever(model, x[ever], np.full(np.count_nonzero(ever), end))
    selection = _clock.fixed_selection(model, 0.0)
    assert selection is not None
    logs[early] = _log_by_fixed(selection, end, x[early], clock[early])
    if late.any():
        logs[late] = _log_by_changing(model, end, x[late], t[late], change)
    return np.minimum(logs, 0.0)
