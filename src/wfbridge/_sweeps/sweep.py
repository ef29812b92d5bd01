"""Sweeps: the law of an allele's whole history, given its frequency today."""

import functools
import threading
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from .. import _checks, _seeds
from .._checks import Floats
from .._core import history as _core
from .._engine import drawing
from .._kept import Kept
from .._model import Epoch, Model, Period
from .._model.epochs import GENIC, NO_GAMMA, polynomial
from .._model.population import Population
from .._model.selection import Coefficients
from .batch import Batch
from .histories import Histories, checked_population

# In units of N generations. Beside an older fixation, doubles could not resolve a fast sweep.
_OLDEST_FIXATION = 1e6


def checked_points(points: int | None) -> int | None:
    return None if points is None else _checks.count("points", points, _core.FEWEST_POINTS, 2**31)


@dataclass(frozen=True)
class Sweep:
    """The history of an allele that has frequency `end` today. Without `u` it arose once.

    All times are in generations before today.

    Parameters
    ----------
    population : Population
        Its size history applies throughout.
    end : float
        Today's frequency, in (0, 1].
    s, h : float
        The fitnesses are ``1, 1 + hs, 1 + s``. `s` may be negative or 0.
    age : float, optional
        Of a new mutation. By default each history draws it from its exact law, with mutations
        arising in proportion to the population's size.
    fixed_ago : float
        When the allele fixed, if `end` is 1.
    standing : float, optional
        The frequency at which selection began, in (0, 1). Before that the allele was neutral, back
        to an origin of unknown age.
    onset : float, optional
        When selection began, with `standing` or `u`. By default each history draws it, with every
        time equally likely before the frequencies then and today are taken into account.
    u, v : float
        The rates of recurrent mutation to and from the allele, per generation. With `u` the allele
        is absent until the onset, where its history ends. With `v`, give the onset or the age.
    selection : sequence of floats, optional
        The coefficients of any polynomial sigma(x), in diffusion units as for `Diffusion`, in place
        of `s` and `h`. Those attributes are then None.

    Examples
    --------
    >>> sweep = Sweep(Population(10_000), end=0.8, s=0.01)
    >>> sweep.sample(3, rng=1).frequencies[:, [0, -1]].tolist()
    [[0.8, 0.0], [0.8, 0.0], [0.8, 0.0]]
    """

    population: Population
    _: KW_ONLY
    end: float
    s: float | None = NO_GAMMA
    h: float | None = GENIC
    age: float | None = None
    fixed_ago: float = 0.0
    standing: float | None = None
    onset: float | None = None
    u: float = 0.0
    v: float = 0.0
    selection: Coefficients | None = None

    def __post_init__(self) -> None:
        checked_population(self.population)
        checked: dict[str, Any] = {
            "end": _checks.frequency("end", self.end),
            "fixed_ago": _checks.real("fixed_ago", self.fixed_ago, 0),
            "u": _checks.real("u", self.u, 0, 1),
            "v": _checks.real("v", self.v, 0, 1),
        }
        if self.selection is None:
            checked |= {"s": _checks.real("s", self.s, -1), "h": _checks.real("h", self.h)}
        else:
            given = polynomial(self.selection, s=self.s, h=self.h)
            checked |= {"s": None, "h": None, "selection": given}
        if self.standing is not None:
            checked["standing"] = _checks.frequency("standing", self.standing)
        for name in "age", "onset":
            if getattr(self, name) is not None:
                checked[name] = _checks.positive(name, getattr(self, name))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.u or self.v:
            self._check_mutation()
        self._check_together()

    def _check_mutation(self) -> None:
        sizes = (size for _, size in self.population._sizes_ago())
        self.population._mutation(self.u, self.v).check(sizes)
        if self.standing is not None:
            raise ValueError(
                "standing does not go with u or v: under recurrent mutation the allele is absent"
                " until selection begins"
            )
        if self.u and self.age is not None:
            raise ValueError("age is for an allele that arose once; with u, give the onset instead")
        if self.v and self.fixed_ago:
            raise ValueError(
                "fixed_ago does not go with v: an allele that mutates away never fixes"
            )
        if self.v and self.age is None and self.onset is None:
            raise ValueError(
                f"with v, give the {'onset' if self.u else 'age'}: the allele never fixes, so"
                " today's frequency hardly bounds it"
            )

    def _check_together(self) -> None:
        if self.end == 0:
            raise ValueError("end must be above 0: a lost allele has no history to sample from")
        if self.fixed_ago > 0 and self.end < 1:
            raise ValueError(f"fixed_ago is for a fixed allele, with end 1, not {self.end!r}")
        if self.fixed_ago > _OLDEST_FIXATION * self.population.N:
            raise ValueError(
                f"fixed_ago must be at most {_OLDEST_FIXATION:g} N generations, not"
                f" {self.fixed_ago!r}"
            )
        if self.standing in (0, 1):
            raise ValueError(
                f"standing must be in (0, 1), not {self.standing!r}; a new mutation has none"
            )
        if self.standing is None and not self.u and self.onset is not None:
            raise ValueError(
                "onset needs standing, the frequency then, or u; a new mutation has an age"
            )
        if self.standing is not None and self.age is not None:
            raise ValueError("age is for a new mutation; with standing, give the onset instead")
        began = self.age or self.onset
        time = self.population.time
        if began is not None and time(generations=began) <= time(generations=self.fixed_ago):
            raise ValueError(
                f"{'age' if self.age else 'onset'} must be more than fixed_ago, which is"
                f" {self.fixed_ago!r}, not {began!r}"
            )

    def _parameters(self) -> dict[str, Any]:
        unused = ["selection"] if self.selection is None else ["s", "h"]
        unused += [] if self.u or self.v else ["u", "v"]
        return {f.name: getattr(self, f.name) for f in fields(self)[1:] if f.name not in unused}

    @functools.cached_property
    def _kept(self) -> Kept[_core.History]:
        return Kept()

    def _law(self) -> _core.History:
        return self._kept.get(self._set_up)

    def _set_up(self) -> _core.History:
        population = self.population
        selection = Epoch(**population._selection(self.s, self.h, self.selection))._sigma
        periods = (Period(start, size, selection) for start, size in population._sizes_ago())
        return _core.History(
            drawing.period_rows(Model.distinct(periods, population._mutation(self.u, self.v))),
            self.end,
            population.time(generations=self.fixed_ago),
            self.standing or 0.0,
            population.time(generations=self.age or self.onset or 0.0),
            population.generations(1.0),
        )

    def _ages(self, n: int, seed: int, first: int) -> tuple[Floats, Floats]:
        """The ages and onsets of the histories that `sample` would draw, at far less cost."""
        ages, onsets = np.empty(n), np.empty(n)
        self._law().sample(_seeds.key(seed), first, onsets, ages)
        return ages, onsets

    def sample(
        self,
        n: int,
        *,
        points: int | None = None,
        rng: _seeds.Rng = None,
        threads: int | None = None,
        first: int = 0,
    ) -> Histories:
        """Draw `n` histories.

        Parameters
        ----------
        points : int, optional
            The number of times in each history, at least 4. They lie closest together where the
            allele is rare or changes fast. The default, usually 1,001 or with standing variation
            1,501, is enough not to bias coalescence times. The law does not depend on it.
        rng : None, int, sequence of ints, SeedSequence, BitGenerator or Generator
        threads : int, optional
            By default, one for each processor. The result does not depend on it.
        first : int
            The number of the first history, for drawing in chunks with one seed.

        Raises
        ------
        ValueError
            If the allele may be too old to simulate, as under strong overdominance.
        """
        n, first = _checks.count("n", n), _checks.count("first", first)
        points, threads = checked_points(points), _checks.threads(threads)
        seed, law = _seeds.resolve(rng), self._law()
        points = points or law.points
        _checks.fits_in_memory(2 * n * points, f"{n:,} histories of {points:,} points")
        times, frequencies, onsets = np.empty((n, points)), np.empty((n, points)), np.empty(n)
        key = _seeds.key(seed)

        def work(begin: int, end: int, cancel: threading.Event) -> None:
            rows = slice(begin, end)
            law.sample(
                key, first + begin, onsets[rows], None, times[rows], frequencies[rows], cancel
            )

        drawing.in_threads(work, n, points, threads)
        began = self.age or self.onset
        if n and self.fixed_ago:
            _restore(times, 1, self.fixed_ago)
        if n and began:
            column = int(np.searchsorted(times[0], onsets[0]))
            onsets[:] = _restore(times, column, began)
        record = self.population, (self.u, self.v), seed, first, self._parameters()
        return Histories._of([Batch((times, frequencies, onsets), *record)])


def _restore(times: Floats, column: int, given: float) -> Floats:
    """Undo the rounding of a given time on its way through diffusion units, keeping the order."""
    after = times[:, column + 1] if column + 1 < times.shape[1] else given
    times[:, column] = np.clip(given, times[:, column - 1], after)
    return times[:, column]
