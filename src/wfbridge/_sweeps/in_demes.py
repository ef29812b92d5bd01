"""The law of a sweep in several demes: generations run forward, with rejection."""

import math
import threading
import warnings
from typing import NamedTuple

import numpy as np

from .. import _checks, _seeds
from .._checks import Floats
from .._core import history as _core
from .._engine import drawing
from .._model.demography import Demography
from .batch import Arrays
from .conditions import Frequency
from .description import Description, fitness_rows, naming_conditions

_SUCCESSES, _FEW_SUCCESSES = 2500, 100  # for a probability: standard errors of 2% and of 10%
_BELOW_ONE = 1 - 1e-14  # less than a copy below it, and more than a rounding error
_POINTS_A_DRAW = 10  # a deme's generation costs as much as so many of a bridge's points


class Allele(NamedTuple):
    """A description in the demes' numbers and in whole generations, as the engine takes it."""

    deme: int
    youngest: int
    oldest: int
    u: float
    v: float
    fitness: list[tuple[float, ...]]
    conditions: list[tuple[float, ...]]


def _home(demography: Demography, sweep: Description) -> int | None:
    """The sweep's deme. It may be left out where only one is possible, or none is needed."""
    if sweep.deme is not None:
        return demography._number(sweep.deme)
    possible = [
        deme
        for deme, (end, start) in enumerate(demography._lifetimes)
        if end <= sweep.oldest and sweep.youngest < start
    ]
    unplaced = sweep.end or any(condition.deme is None for condition in sweep.conditions)
    if len(possible) == 1:
        return possible[0]
    if sweep.u and not unplaced:
        return None
    purpose = "the conditions that name none" if sweep.u else "the allele's origin"
    raise ValueError(f"give deme, for {purpose}; the demography has {demography._listing()}")


def _generations(demography: Demography, sweep: Description, home: int | None) -> tuple[int, int]:
    """The youngest and the oldest generation in which the allele may arise."""
    if home is not None and not sweep.u and sweep.youngest == sweep.oldest:
        youngest = oldest = demography._generation(home, sweep.oldest, sweep.origin_words)
    else:
        end, start = (0.0, math.inf) if sweep.u or home is None else demography._lifetimes[home]
        if min(sweep.oldest, start) == math.inf:
            raise ValueError(
                f"in a Demography, give the {'onset' if sweep.u else 'age'}, or a range with an"
                " upper limit"
            )
        if sweep.youngest == sweep.oldest:
            youngest = oldest = math.floor(sweep.oldest + 0.5)
        else:
            youngest = math.ceil(max(sweep.youngest, end))
            oldest = math.ceil(start) - 1 if start <= sweep.oldest else math.floor(sweep.oldest)
        if youngest > oldest:
            where = "" if home is None else f" of its deme: {demography._lifetime_words(home)}"
            raise ValueError(f"{sweep.origin_words} holds no generation{where}")
    if oldest > _core.MOST_GENERATIONS:
        raise ValueError(
            f"in a Demography the allele can be at most {_core.MOST_GENERATIONS:,} generations old,"
            f" not {oldest:,}"
        )
    return youngest, oldest


def resolve(demography: Demography, sweep: Description) -> tuple[Allele, list[str]]:
    """Check a description against the demography. Also returns what to call each condition."""
    if sweep.standing:
        raise ValueError(
            "standing is for a Population; in a Demography, give a Fitness that starts at the"
            " onset, and the frequency then as a condition"
        )
    for fitness in sweep.fitness:
        if fitness.h * fitness.s < -1:
            raise ValueError(f"{fitness!r} gives the heterozygote a negative fitness")
    home = _home(demography, sweep)
    youngest, oldest = _generations(demography, sweep, home)
    labelled = list(zip(sweep.conditions, sweep.labels, strict=True))
    if sweep.end:
        labelled.append((Frequency(sweep.end, sweep.end), f"end={sweep.end:g}"))
    if sweep.end == 1:
        label = f"end=1 (fixed just {sweep.fixation_words}, and not before)"
        labelled.append((Frequency(1, 1, ago=sweep.fixed_ago), label))
        labelled.append((Frequency(0, _BELOW_ONE, ago=sweep.fixed_ago + 1), label))
    conditions: list[tuple[float, ...]] = []
    for condition, label in labelled:
        deme = demography._number(home if condition.deme is None else condition.deme)
        ago = demography._generation(deme, condition.ago, label)
        conditions.append((deme, ago, *condition._numbers))
    rows = fitness_rows(sweep.fitness, demography)
    allele = Allele(home or 0, youngest, oldest, sweep.u, sweep.v, rows, conditions)
    return allele, [label for _, label in labelled]


def _check_periods(demography: Demography, sweep: Description) -> None:
    """Warn of a fitness that would leave the allele neutral, since none of its demes exists."""
    for fitness in (f for f in sweep.fitness if f.demes):
        demes = list(map(demography._number, fitness.demes or ()))
        lifetimes = (demography._lifetimes[deme] for deme in demes)
        if not any(end <= fitness.start and fitness.end < start for end, start in lifetimes):
            words = demography._lifetime_words(demes[0])
            warnings.warn(f"{fitness!r} never holds: {words}", stacklevel=1)


class InDemes:
    def __init__(self, demography: Demography, sweep: Description) -> None:
        allele, self._labels = resolve(demography, sweep)
        _check_periods(demography, sweep)
        self._shape = allele.oldest + 1, len(demography.demes)
        with naming_conditions(self._labels, sweep.origin_words):
            self._law = _core.DemeHistory(demography._engine, *allele)
        self._search(0, 1)

    def _search(self, seed: int, wanted: int) -> tuple[int, float]:
        """Run the allele until so many runs have met the conditions, or for several seconds.
        Returns the number that have, and the log of the probability that this implies."""
        runs, successes, culprit, failures, log_gain = self._law.search(_seeds.key(seed), wanted)
        if successes:
            return successes, math.log(successes / runs) - log_gain
        if culprit is None:
            cause = f"the allele was lost in all of {runs:,} tries"
        else:
            cause = (
                f"{self._labels[culprit]} is impossible or too rare: of {runs:,} tries,"
                f" {failures:,} came as far as it, and none met it and lasted until today"
            )
        raise _checks.LimitError(
            f"{cause}. Histories in a Demography are drawn by rejection; in a Population, rare"
            " conditions cost nothing"
        )

    def size(self, points: int) -> int:
        """The most numbers that a history holds."""
        return math.prod(self._shape)

    def draw(
        self, n: int, points: int | None, seed: int, first: int, threads: int | None
    ) -> Arrays:
        """The ages, all the histories' rows one after another, and the ages again as the onsets."""
        if points is not None:
            raise ValueError("points is for a Population; in a Demography every generation is kept")
        key, histories = _seeds.key(seed), dict[int, Floats]()
        _checks.fits_in_memory(n + math.prod(self._shape), f"{n:,} histories")

        def work(begin: int, end: int, cancel: threading.Event) -> None:
            rows, held = np.empty(self._shape), 0
            for done, row in enumerate(range(begin, end), 1):
                histories[row] = rows[: self._law.draw(key, first + row, rows, cancel) + 1].copy()
                held += histories[row].size
                _checks.fits_in_memory(
                    2 * n * held // done, f"{n:,} histories of so many generations"
                )
                if cancel.is_set():
                    return

        drawing.in_threads(work, n, _POINTS_A_DRAW * math.prod(self._shape), threads)
        blocks = [histories[row] for row in range(n)]
        ages = np.array([len(block) - 1.0 for block in blocks])
        return ages, np.concatenate([np.empty((0, self._shape[1])), *blocks]), ages

    def log_probability(self, seed: int) -> float:
        successes, value = self._search(seed, _SUCCESSES)
        if successes < _FEW_SUCCESSES:
            warnings.warn(
                f"only {successes} tries met the conditions, so their probability has a standard"
                f" error of {successes**-0.5:.0%} of itself",
                stacklevel=3,
            )
        return value
