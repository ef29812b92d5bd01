"""Sweeps: the law of an allele's whole history, given what is known of it."""

import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .. import _checks, _seeds
from .._core import history as _core
from .._kept import Kept
from .._model import Selection
from .._model.demography import Demography
from .._model.epochs import GENIC, NO_GAMMA, polynomial
from .._model.population import Population
from .._model.selection import Coefficients
from . import in_demes, in_population
from .batch import Batch, DemeBatch
from .conditions import Condition, Count, Fitness, Frequency, checked_parts, deme_name
from .description import Description
from .histories import Histories
from .in_demes import InDemes
from .in_population import InPopulation

FIXED = "fixed"
# In units of N generations. Beside an older fixation, doubles could not resolve a fast sweep.
_OLDEST_FIXATION = 1e6

Span = float | tuple[float, float]


def checked_points(points: int | None) -> int | None:
    return None if points is None else _checks.count("points", points, _core.FEWEST_POINTS, 2**31)


def _pair(name: str, given: Any) -> tuple[Any, Any]:
    try:
        low, high = given
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or a range of two, not {given!r:.60}") from None
    return low, high


def _checked_end(end: Any) -> Span | str | None:
    if end is None or isinstance(end, str):
        if end not in (None, FIXED):
            raise TypeError(f'end must be a frequency, a range of two or "fixed", not {end!r:.60}')
        return end
    if _checks.is_scalar(end):
        low = high = _checks.frequency("end", end)
    else:
        low, high = (_checks.frequency("end", value) for value in _pair("end", end))
    if high == 0:
        raise ValueError("end must be above 0: a lost allele has no history to sample from")
    if low > high:
        raise ValueError(f"the range of end must rise, not go from {low:g} to {high:g}")
    return low if _checks.is_scalar(end) else (low, high)


def _checked_time(name: str, given: Any) -> Span | None:
    """One time, or a range whose upper limit may be infinite. A file has None for that."""
    if _checks.is_scalar(given):
        return None if given is None else _checks.positive(name, given)
    young, old = _pair(name, given)
    young = _checks.real(name, young, 0)
    old = math.inf if old is None or old == math.inf else _checks.positive(name, old)
    if young > old:
        raise ValueError(
            f"the range of {name} must have the younger time first, not {young:g} and then {old:g}"
        )
    return young, old


@dataclass(frozen=True)
class Sweep:
    """The history of a selected allele, from its origin until today, given what is known of it.

    The allele is always present somewhere today. Without `u` it arose once, as one copy. All times
    are in generations before today.

    Parameters
    ----------
    population : Population or Demography
        In a `Population` the history is a diffusion, and a rare condition costs no more than a
        common one. In a `Demography` it has discrete generations, to which times are rounded, and
        is drawn by rejection.
    end : float, (low, high) or "fixed", optional
        Today's frequency in `deme`, or its range. ``"fixed"`` means that the allele has fixed by
        today, and 1 that it fixed just today.
    s, h : float
        The fitnesses are ``1, 1 + hs, 1 + s``, wherever no `fitness` holds. `s` may be negative or
        0.
    age : float or (youngest, oldest), optional
        Of a new mutation. Within a range each history draws it from its exact law, with mutations
        arising in proportion to the size. By default any age is possible, which needs a condition
        that rules out fixation at some time or, in a `Demography`, a `deme` that has a beginning.
    fixed_ago : float
        If `end` is 1, when the allele fixed. If it is ``"fixed"``, by when.
    standing : float, optional
        The frequency at which selection began, in (0, 1), in a `Population`. Before that the allele
        was neutral, back to an origin of unknown age.
    onset : float or (youngest, oldest), optional
        When selection began, with `standing` or `u`. Unless it is one time, each history draws it,
        with every time equally likely before the frequencies are taken into account.
    u, v : float
        The rates of recurrent mutation to and from the allele, per generation and in every deme.
        With `u` the allele is absent until the onset, where its history ends. With `v`, give the
        onset or the age.
    selection : sequence of floats, optional
        For a `Population`, the coefficients of any polynomial sigma(x), in diffusion units as for
        `Diffusion`, in place of `s` and `h`. Those attributes are then None.
    deme : str, optional
        Where in a `Demography` the allele arises. `end` and conditions without a deme hold there.
    fitness : list of Fitness
        Selection in some demes and periods. A later one overrides an earlier.
    conditions : list of Frequency and Count
        What else is known, in any deme and at any time.

    Examples
    --------
    >>> sweep = Sweep(Population(10_000), end=0.8, s=0.01)
    >>> sweep.sample(3, rng=1).frequencies[:, [0, -1]].tolist()
    [[0.8, 0.0], [0.8, 0.0], [0.8, 0.0]]
    >>> rare_then = Frequency(0, 0.1, ago=500)
    >>> sweep = Sweep(Population(10_000), end=(0.5, 1), s=0.02, conditions=[rare_then])
    >>> bool((sweep.sample(100, rng=1).at(500) <= 0.1).all())
    True
    """

    population: Population | Demography
    _: KW_ONLY
    end: Span | str | None = None
    s: float | None = NO_GAMMA
    h: float | None = GENIC
    age: Span | None = None
    fixed_ago: float = 0.0
    standing: float | None = None
    onset: Span | None = None
    u: float = 0.0
    v: float = 0.0
    selection: Coefficients | None = None
    deme: str | None = None
    fitness: Sequence[Fitness] = ()
    conditions: Sequence[Condition] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.population, Population | Demography):
            raise TypeError(
                "population must be a Population, such as Population(10_000), or a Demography, not"
                f" {self.population!r:.60}"
            )
        checked: dict[str, Any] = {
            "end": _checked_end(self.end),
            "age": _checked_time("age", self.age),
            "onset": _checked_time("onset", self.onset),
            "fixed_ago": _checks.real("fixed_ago", self.fixed_ago, 0),
            "u": _checks.real("u", self.u, 0, 1),
            "v": _checks.real("v", self.v, 0, 1),
            "deme": deme_name("deme", self.deme),
            "fitness": checked_parts("fitness", self.fitness, Fitness),
            "conditions": checked_parts("conditions", self.conditions, Frequency, Count),
        }
        if self.selection is None:
            checked |= {"s": _checks.real("s", self.s, -1), "h": _checks.real("h", self.h)}
        else:
            given = polynomial(self.selection, s=self.s, h=self.h)
            checked |= {"s": None, "h": None, "selection": given}
        if self.standing is not None:
            checked["standing"] = _checks.frequency("standing", self.standing)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.u or self.v:
            self._check_mutation()
        self._check_together()
        self._check_setting()

    def _check_mutation(self) -> None:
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
        if not isinstance(self.population, Population):
            return
        sizes = (size for _, size in self.population._sizes_ago())
        self.population._mutation(self.u, self.v).check(sizes)
        if self.v and self._description.oldest == math.inf:
            raise ValueError(
                f"with v, give the {'onset' if self.u else 'age'}: the allele never fixes, so"
                " today's frequency hardly bounds it"
            )

    def _check_together(self) -> None:
        if self.fixed_ago > 0 and self.end not in (1, FIXED):
            raise ValueError(f"fixed_ago is for a fixed allele, with end 1, not {self.end!r}")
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

    def _check_setting(self) -> None:
        population, sweep = self.population, self._description
        unit = population.generations(1.0) if isinstance(population, Population) else 1.0
        if sweep.oldest / unit <= self.fixed_ago / unit:
            raise ValueError(
                f"{'age' if self.age else 'onset'} must be more than fixed_ago, which is"
                f" {self.fixed_ago!r}, not {self.age or self.onset!r}"
            )
        if isinstance(population, Demography):
            if self.selection is not None:
                raise ValueError(
                    "selection is for a Population; in a Demography, give s and h or fitness"
                )
            in_demes.resolve(population, sweep)
            return
        in_population.check(population, sweep)
        if self.fixed_ago > _OLDEST_FIXATION * population.N:
            raise ValueError(
                f"fixed_ago must be at most {_OLDEST_FIXATION:g} N generations, not"
                f" {self.fixed_ago!r}"
            )

    @functools.cached_property
    def _description(self) -> Description:
        """With `s`, `h` and a range for `end` spelt out as a fitness and a condition."""
        began = self.age or self.onset or (0.0, math.inf)
        conditions, labels = list(self.conditions), list(map(repr, self.conditions))
        if isinstance(self.end, tuple | str):
            span = self.end if isinstance(self.end, tuple) else (1, 1)
            conditions.append(Frequency(*span, ago=self.fixed_ago))
            labels.append(f"end={self.end!r}")
        youngest, oldest = began if isinstance(began, tuple) else (began, began)
        everywhere = [Fitness(self.s, self.h)] if self.s and self.h is not None else []
        exact = self.end if isinstance(self.end, float) else 0.0
        return Description(
            self.deme,
            youngest,
            oldest,
            self.standing or 0.0,
            self.u,
            self.v,
            (*everywhere, *self.fitness),
            exact,
            self.fixed_ago if exact else 0.0,
            tuple(conditions),
            tuple(labels),
        )

    def _parameters(self) -> dict[str, Any]:
        """The arguments that make this sweep again, as JSON can hold them."""
        unused = ["population", *(["selection"] if self.selection is None else ["s", "h"])]
        unused += [] if self.u or self.v else ["u", "v"]
        unused += [name for name in ("deme", "fitness", "conditions") if not getattr(self, name)]
        found = {n: getattr(self, n) for n in self.__dataclass_fields__ if n not in unused}
        for name in found.keys() & {"fitness", "conditions"}:
            found[name] = [part._record() for part in found[name]]
        for name in "age", "onset":
            if isinstance(found[name], tuple) and found[name][1] == math.inf:
                found[name] = found[name][0], None
        return found

    @functools.cached_property
    def _kept(self) -> Kept[InPopulation | InDemes]:
        return Kept()

    def _law(self) -> InPopulation | InDemes:
        return self._kept.get(self._set_up)

    def _set_up(self) -> InPopulation | InDemes:
        if isinstance(self.population, Demography):
            return InDemes(self.population, self._description)
        given = None if self.selection is None else Selection(self.selection)
        return InPopulation(self.population, self._description, given)

    def _ages(self, n: int, seed: int, first: int) -> tuple[Any, Any]:
        """In a Population, the ages and onsets of the histories that `sample` would draw."""
        law = self._law()
        assert isinstance(law, InPopulation)
        return law.ages(n, seed, first)

    def sample(
        self,
        n: int,
        *,
        points: int | None = None,
        rng: _seeds.Rng = None,
        threads: int | None = None,
        first: int = 0,
    ) -> Histories:
        """Draw `n` independent histories.

        Parameters
        ----------
        points : int, optional
            In a `Population`, the number of times in each history: at least 4, and one more for
            each time of a condition. They lie closest together where the allele is rare or changes
            fast. The default, usually 1,001 or with standing variation 1,501, is enough not to bias
            coalescence times. The law does not depend on it. In a `Demography` every generation is
            kept.
        rng : None, int, sequence of ints, SeedSequence, BitGenerator or Generator
        threads : int, optional
            By default, one for each processor. The result does not depend on it.
        first : int
            The number of the first history, for drawing in chunks with one seed.

        Raises
        ------
        ValueError
            If a condition is impossible or, in a `Demography`, too rare; the message names it. Or
            if the allele may be too old to simulate, as under strong overdominance.
        """
        n, first = _checks.count("n", n), _checks.count("first", first)
        points, threads = checked_points(points), _checks.threads(threads)
        seed = _seeds.resolve(rng)
        arrays = self._law().draw(n, points, seed, first, threads)
        kind = DemeBatch if isinstance(self.population, Demography) else Batch
        record = self.population, (self.u, self.v), seed, first, self._parameters()
        return Histories._of([kind(arrays, *record)])

    def probability(self, *, log: bool = False, rng: _seeds.Rng = None) -> float:
        """The chance that the allele meets `end` and the conditions, and is present today.

        It is the chance for one new mutation, at its age or averaged over its range of ages; with
        `u` or `standing` it is that from the onset. In a `Population` it is computed for the
        diffusion, and needs a range for `end`, if that is given, and an upper limit to the age. In
        a `Demography` it is estimated from tries, with a standard error of 2% of itself unless
        several seconds bring too few successes. A warning says if that is above 10%.

        Parameters
        ----------
        log : bool
            Give its natural logarithm.
        rng : None, int, sequence of ints, SeedSequence, BitGenerator or Generator
            For the tries in a `Demography`.

        Examples
        --------
        >>> round(Sweep(Population(10_000), s=0.01, age=5000, end="fixed").probability(), 4)
        0.01
        """
        value = min(self._law().log_probability(_seeds.resolve(rng)), 0.0)
        return value if log else math.exp(value)
