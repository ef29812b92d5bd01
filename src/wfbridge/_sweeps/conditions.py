"""What a `Sweep` is told besides its origin: selection by deme and period, and conditions."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar

from .. import _checks

_LARGEST_SAMPLE = 1e12
_Part = TypeVar("_Part", bound="Part")


def deme_name(name: str, value: object) -> str | None:
    if value is not None and not isinstance(value, str):
        raise TypeError(f"{name} must be the name of a deme, not {value!r:.60}")
    return value


@dataclass(frozen=True)
class Part:
    """The base of the three classes here, which gives each a short text and a record for files."""

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _record(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        pairs = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in pairs if value != field.default}

    def __repr__(self) -> str:
        record, words = self._record(), []
        for field in dataclasses.fields(self):
            if (value := record.get(field.name)) is not None:
                text = repr(value).removesuffix(".0") if isinstance(value, float) else repr(value)
                words.append(f"{field.name}={text}" if field.kw_only else text)
        return f"{type(self).__name__}({', '.join(words)})"


@dataclass(frozen=True, repr=False)
class Fitness(Part):
    """The fitnesses ``1, 1 + hs, 1 + s`` in some demes, from `start` to `end` generations ago.

    In the list that a `Sweep` takes, a later one overrides an earlier. Where none holds, the
    sweep's own `s` does, which by default makes the allele neutral.

    Parameters
    ----------
    s, h : float
        The selection coefficient of the homozygote, and the dominance.
    demes : list of names, optional
        By default all. Leave it out for a `Population`.
    start, end : float
        `start` is the older. By default it holds at all times.

    Examples
    --------
    >>> Fitness(0.01, demes=["CEU"], start=700)
    Fitness(0.01, demes=('CEU',), start=700)
    """

    s: float
    h: float = 0.5
    _: KW_ONLY
    demes: tuple[str, ...] | None = None
    start: float = math.inf
    end: float = 0.0

    def __post_init__(self) -> None:
        given: Any = self.demes
        if given is not None:
            several = isinstance(given, Iterable) and not isinstance(given, str)
            names = tuple(given) if several else (given,)
            if not names or not all(isinstance(name, str) for name in names):
                raise TypeError(f"demes must be the names of one or more demes, not {given!r:.60}")
            self._set(demes=names)
        self._set(
            s=_checks.real("s", self.s, -1),
            h=_checks.real("h", self.h),
            start=math.inf if self.start == math.inf else _checks.real("start", self.start, 0),
            end=_checks.real("end", self.end, 0),
        )
        if self.start <= self.end:
            raise ValueError(
                "a fitness holds from start to end generations ago, so start must be more than"
                f" end, not {self.start:g} and {self.end:g}"
            )


@dataclass(frozen=True, repr=False)
class Frequency(Part):
    """The condition that the allele's frequency lay from `low` to `high`, the ends included.

    Before the allele arose its frequency was 0. ``Frequency(1, 1)`` means that it had fixed by
    then.

    Parameters
    ----------
    low, high : float
    deme : str, optional
        By default the sweep's own `deme`. Leave it out for a `Population`.
    ago : float
        Generations before today.

    Examples
    --------
    >>> Frequency(0.3, 0.8, deme="CEU", ago=100)
    Frequency(0.3, 0.8, deme='CEU', ago=100)
    """

    low: float
    high: float
    _: KW_ONLY
    deme: str | None = None
    ago: float = 0.0

    def __post_init__(self) -> None:
        self._set(
            low=_checks.frequency("low", self.low),
            high=_checks.frequency("high", self.high),
            deme=deme_name("deme", self.deme),
            ago=_checks.real("ago", self.ago, 0),
        )
        if self.low > self.high:
            raise ValueError(
                f"a range of frequencies must have low at most high, not {self.low:g} and"
                f" {self.high:g}"
            )

    @property
    def _numbers(self) -> tuple[float, float, float, float]:
        """The range and the sample, as the engine takes them."""
        return self.low, self.high, 0.0, 0.0


@dataclass(frozen=True, repr=False)
class Count(Part):
    """The condition that a binomial sample of `chromosomes` held so many `copies` of the allele.

    Parameters
    ----------
    copies, chromosomes : float
    deme : str, optional
        By default the sweep's own `deme`. Leave it out for a `Population`.
    ago : float
        Generations before today.

    Examples
    --------
    >>> Count(2, 20, ago=300)
    Count(2, 20, ago=300)
    """

    copies: float
    chromosomes: float
    _: KW_ONLY
    deme: str | None = None
    ago: float = 0.0

    def __post_init__(self) -> None:
        self._set(
            copies=_checks.real("copies", self.copies, 0),
            chromosomes=_checks.real("chromosomes", self.chromosomes, 0, _LARGEST_SAMPLE),
            deme=deme_name("deme", self.deme),
            ago=_checks.real("ago", self.ago, 0),
        )
        if self.copies > self.chromosomes:
            raise ValueError(
                f"a count must have copies at most chromosomes, not {self.copies:g} of"
                f" {self.chromosomes:g}"
            )

    @property
    def _numbers(self) -> tuple[float, float, float, float]:
        return 0.0, 1.0, self.copies, self.chromosomes


Condition = Frequency | Count


def checked_parts(name: str, given: Any, *kinds: type[_Part]) -> tuple[_Part, ...]:
    """One object of these kinds or a list of them. Each may also be its record from a file."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return ()

    def part(one: Any) -> _Part:
        for kind in kinds:
            if isinstance(one, kind):
                return one
            if isinstance(one, Mapping) and dataclasses.fields(kind)[0].name in one:
                return kind(**one)
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be a list of {names}, not of {one!r:.60}")

    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return tuple(map(part, given if several else [given]))
