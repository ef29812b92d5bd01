"""The law of a sweep in one population: a diffusion on the engine's pass, with no rejection."""

import itertools
import math
import threading
import warnings

import numpy as np

from .. import _checks, _seeds
from .._checks import Floats
from .._core import history as _core
from .._engine import drawing
from .._model import NEUTRAL, Model, Period, Selection
from .._model.population import Population
from .batch import Arrays
from .conditions import Frequency
from .description import Description, naming_conditions

# A fixation is called late if it comes this many times as long after the origin as the slowest of
# so many sweeps of unknown age. That is looked into only past this value of gamma times that span.
_LATE, _SWEEPS, _LONG_SELECTION = 2.0, 100, 10.0
_WEAK = 0.1  # a change in a generation, beyond which the diffusion is a rough guide
# The diffusion has no end of very young mutations. From this age on it has about as many as
# discrete generations have from the age 0.
_YOUNGEST = 2.0


def check(population: Population, sweep: Description) -> None:
    """Refuse a deme's name, and a boundary at which mutation never lets the diffusion stay."""
    demes = [sweep.deme, *(c.deme for c in sweep.conditions), *(f.demes for f in sweep.fitness)]
    for deme in filter(None, demes):
        raise ValueError(f"a Population has no demes, but {deme!r} is named; use a Demography")
    for condition, label in zip(sweep.conditions, sweep.labels, strict=True):
        low, high = condition._numbers[:2]
        if (sweep.u and high == 0 and condition.ago < sweep.oldest) or (sweep.v and low == 1):
            raise ValueError(
                f"{label}: under {'v' if low else 'u'} the frequency in a Population is never"
                f" exactly {low:g}; give a narrow range or a Count, or use a Demography"
            )


class InPopulation:
    """`polynomial` is the selection that holds where no fitness does, if there is any."""

    def __init__(
        self, population: Population, sweep: Description, polynomial: Selection | None
    ) -> None:
        self._population, self._sweep = population, sweep
        self._unit = population.generations(1.0)
        self._periods = drawing.period_rows(self._model(polynomial or NEUTRAL))
        self._law = self._set_up(sweep)
        if sweep.end == 1 and sweep.youngest and not (sweep.u or sweep.v):
            self._check_lateness()

    def _model(self, elsewhere: Selection) -> Model:
        population, fitness = self._population, self._sweep.fitness
        sizes = dict(population.history)
        changes = {t for f in fitness for t in (f.start, f.end) if t < math.inf}
        own = [(f, Selection.diploid(population.gamma(f.s), f.h)) for f in reversed(fitness)]
        size, selection, periods = 0.0, elsewhere, []
        for ago in sorted(sizes.keys() | changes):
            size = sizes.get(ago, size)
            if ago in changes:
                selection = next((s for f, s in own if f.end <= ago < f.start), elsewhere)
            periods.append(Period(ago / self._unit, size / population.N, selection))
        return Model.distinct(periods, population._mutation(self._sweep.u, self._sweep.v))

    def _set_up(self, sweep: Description) -> _core.History:
        conditions, labels, youngest = list(sweep.conditions), list(sweep.labels), sweep.youngest
        if not sweep.end and sweep.u:  # a diffusion under mutation never quite reaches 0
            conditions.append(Frequency(min(0.5 / self._population.history[0][1], 0.5), 1))
            labels.append("that a copy exists today")
        elif not sweep.end and not sweep.standing:
            youngest = max(youngest, min(_YOUNGEST, sweep.oldest / 2))
        with naming_conditions(labels, sweep.origin_words):
            return _core.History(
                self._periods,
                sweep.end,
                sweep.fixed_ago / self._unit,
                sweep.standing,
                youngest / self._unit,
                sweep.oldest / self._unit,
                [(0, c.ago / self._unit, *c._numbers) for c in conditions],
                self._unit,
            )

    def _check_lateness(self) -> None:
        """Warn if the allele must dawdle, since it is to fix at a time and not by that time."""
        sweep = self._sweep
        span = sweep.youngest - sweep.fixed_ago
        if (
            sweep.conditions
            or len(sweep.fitness) != 1
            or sweep.fitness[0].s * span / 2 < _LONG_SELECTION
        ):
            return
        try:
            free, onsets = (
                self._set_up(sweep._replace(youngest=0, oldest=math.inf)),
                np.empty(_SWEEPS),
            )
        except _checks.LimitError:  # as when the allele is held at an equilibrium
            return
        free.sample(_seeds.key(0), 0, onsets)
        if span > _LATE * (onsets.max() - sweep.fixed_ago):
            usual = np.median(onsets) - sweep.fixed_ago
            warnings.warn(
                f"end=1 means that the allele fixed just {sweep.fixation_words}, so it must take"
                f" {span:g} generations over a sweep that needs about {usual:.0f}; for an allele"
                ' that had fixed by then, give end="fixed"',
                stacklevel=1,
            )

    def ages(self, n: int, seed: int, first: int) -> tuple[Floats, Floats]:
        """The ages and onsets of the histories that `draw` would give, at far less cost."""
        ages, onsets = np.empty(n), np.empty(n)
        self._law.sample(_seeds.key(seed), first, onsets, ages)
        return ages, onsets

    def size(self, points: int) -> int:
        """The numbers that a history of so many points holds."""
        return 2 * points

    def draw(
        self, n: int, points: int | None, seed: int, first: int, threads: int | None
    ) -> Arrays:
        law, sweep, key = self._law, self._sweep, _seeds.key(seed)
        points = _checks.count("points", points or law.points, law.fewest_points)
        _checks.fits_in_memory(2 * n * points, f"{n:,} histories of {points:,} points")
        times, frequencies, onsets = np.empty((n, points)), np.empty((n, points)), np.empty(n)

        def work(begin: int, end: int, cancel: threading.Event) -> None:
            rows = slice(begin, end)
            law.sample(
                key, first + begin, onsets[rows], None, times[rows], frequencies[rows], cancel
            )

        drawing.in_threads(work, n, points, threads)
        if n and sweep.fixed_ago:
            _restore(times, 1, sweep.fixed_ago)
        if n and sweep.youngest == sweep.oldest:
            column = int(np.searchsorted(times[0], onsets[0]))
            onsets[:] = _restore(times, column, sweep.oldest)
        return times, frequencies, onsets

    def log_probability(self, seed: int) -> float:
        sweep, value = self._sweep, self._law.log_chance()
        if math.isnan(value) or sweep.oldest == math.inf:
            raise ValueError(
                "the conditions have a probability only if today's frequency has a range or is"
                " fixed, and the age or onset has an upper limit; with standing, give one onset"
            )
        known, per_unit = sweep.youngest == sweep.oldest, math.log(self._unit)
        if sweep.u or sweep.standing:  # every onset is equally likely
            return value if known else value + per_unit - math.log(sweep.oldest - sweep.youngest)
        strongest = max((abs(2 * f.s * f.h) for f in sweep.fitness), default=0)
        if strongest > _WEAK or np.mean(1 / self.ages(_SWEEPS, 0, 0)[0]) > _WEAK:
            warnings.warn(
                "the diffusion gives a new mutation's probability with a relative error of about s,"
                " or 2 / age; a Demography of one deme has discrete generations",
                stacklevel=3,
            )
        # The first copy has the frequency 1 / (2 size), and ages are weighted by the size.
        steps = [*self._population.history, (math.inf, 0.0)]
        if known:
            return value - math.log(2 * [size for ago, size in steps if ago <= sweep.oldest][-1])
        copies = sum(
            2 * size * max(min(until, sweep.oldest) - max(ago, sweep.youngest), 0)
            for (ago, size), (until, _) in itertools.pairwise(steps)
        )
        return value + per_unit - math.log(copies)


def _restore(times: Floats, column: int, given: float) -> Floats:
    """Undo the rounding of a given time on its way through diffusion units, keeping the order."""
    after = times[:, column + 1] if column + 1 < times.shape[1] else given
    times[:, column] = np.clip(given, times[:, column - 1], after)
    return times[:, column]
