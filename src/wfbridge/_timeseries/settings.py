"""The options of a study's fit in natural units, and the problem they pose in diffusion units."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from .._diffusion import Diffusion
from .._model import Selection
from .._model.epochs import GENIC, polynomial
from .._model.population import Population
from . import parameters
from .initial import Initial, Known
from .parameters import Problem
from .readers.count_tables import diffusion_time
from .readers.dataset import Dataset, forward

FREE = "free"
_MOST_PERIODS = 8
_Value = TypeVar("_Value", float, Floats)


@dataclass(frozen=True)
class Settings:
    """The options of `Study.fit`."""

    h: float | tuple[float, float] | None = GENIC
    initial: Initial | None = None
    origin: float | str | None = None
    bounds: tuple[float, float] | None = None
    level: float = 0.95
    u: float = 0.0
    v: float = 0.0
    selection: ArrayLike | None = None
    periods: ArrayLike | None = None
    discrete: bool = False
    posterior: bool = False
    modes: bool = False
    surface: bool = False

    @property
    def free(self) -> bool:
        return isinstance(self.origin, str) and self.origin == FREE

    def check(self) -> None:
        """Refuse what a given selection leaves nothing for."""
        asked = {
            "`periods`": self.periods is not None,
            "a free `h`": self.h is None or np.ndim(self.h) > 0,
            "`bounds`": self.bounds is not None,
            "`discrete=True`": self.discrete,
            "`modes=True`": self.modes,
            "a posterior or a surface without a free age": (self.posterior or self.surface)
            and not self.free,
        }
        for name in "discrete", "posterior", "modes":
            if getattr(self, name) not in (True, False):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r:.60}")
        for name in (
            name for name, wanted in asked.items() if wanted and self.selection is not None
        ):
            raise ValueError(f"give `selection`, which is sigma itself, or {name}, not both")


class Units:
    """Diffusion time is `unit` times the forward time of `data` since `zero`. That comes before
    every sample, any origin and every change of size that can matter."""

    def __init__(self, data: Dataset, population: Population, settings: Settings) -> None:
        if data.unit.startswith("year") and population.generation_time is None:
            raise ValueError(f"the times of {data.name} are in years, so give `generation_time`")
        if len(population.history) > 1 and not data.ends_today:
            raise ValueError("a size history counts back from today, so the file's times must too")
        self._data, self.population = data, population
        self.unit = float(diffusion_time(np.array(1.0), data.unit, population))
        self.zero, self.origin = float(data.design[0]), None
        if settings.free:
            oldest, _ = population._sizes_ago()[-1]
            self.zero = min(self.zero, -1.001 * oldest / self.unit) if oldest else self.zero
            self.origin = 0.0  # until a locus has its own
        elif settings.origin is not None:
            when = float(forward(_checks.real("`origin`", settings.origin), data.unit))
            self.zero = min(self.zero, when)
            self.origin = self.clock(when)

    def clock(self, when: float) -> float:
        return (when - self.zero) * self.unit

    def in_file_unit(self, times: Floats | float) -> Floats:
        return forward(self.zero + times / self.unit, self._data.unit)

    def age(self, lead: _Value) -> _Value:
        """Of an origin at the time `-lead`: back from today, or else from the last sample."""
        today = self.clock(0.0 if self._data.ends_today else float(self._data.design[-1]))
        return (today + lead) / self.unit

    def problem(self, settings: Settings, notes: list[str]) -> Problem:
        """Any choice that the user should know of is added to `notes`."""
        settings.check()
        population, bounds, initial = self.population, None, settings.initial
        mutation = population._mutation(settings.u, settings.v)
        epochs = population._epochs({}, max(self.clock(0.0), 0.0))
        if settings.bounds is not None:
            low, high = parameters.pair(
                "`bounds`", _checks.reals("`bounds`", settings.bounds, -1), math.inf
            )
            if not low <= 0 <= high:
                raise ValueError(
                    f"`bounds` must hold 0, for the test of neutrality, not {low},{high}"
                )
            bounds = population.gamma(low), population.gamma(high)
        if initial is None and settings.free and mutation.toward:
            initial = min(0.5 / population.N, 0.25)
            notes.append(
                f"the allele starts from one copy, a frequency of {initial:.3g}, and may arise"
                " again after that; `initial` gives another frequency"
            )
        elif initial is None:
            initial = "new" if settings.free else "uniform"
        demography = Diffusion.piecewise(epochs, mutation=mutation.thetas)
        found = parameters.problem(
            settings.h, initial, self.origin, demography, bounds, settings.level
        )
        if settings.free and not (isinstance(found.start, Known) and found.start.frequency < 0.5):
            raise ValueError("`origin='free'` is for `initial='new'` or a small first frequency")
        given = None
        if settings.selection is not None:
            given = Selection(polynomial(settings.selection, h=settings.h))  # type: ignore[arg-type]
        found = replace(
            found,
            strongest=population.gamma(1.0),  # fitness cannot be negative
            N=population.N,
            discrete=bool(settings.discrete),
            breaks=self._breaks(settings),
            free_origin=settings.free,
            given=given,
            modes=bool(settings.modes),
            posterior=bool(settings.posterior),
            surface=settings.surface,
        )
        found.check_gammas(np.array(bounds or ()))
        return found

    def _breaks(self, settings: Settings) -> tuple[float, ...]:
        if settings.periods is None:
            return ()
        times = np.unique(forward(_checks.reals("`periods`", settings.periods), self._data.unit))
        breaks = tuple(self.clock(when) for when in times.tolist())
        begin = (
            self.clock(self._data.design[0])
            if self.origin is None or settings.free
            else self.origin
        )
        span = begin, self.clock(self._data.design[-1])
        if not 0 < len(breaks) < _MOST_PERIODS or not span[0] < breaks[0] <= breaks[-1] < span[1]:
            first, last = self.in_file_unit(np.array(span))
            raise ValueError(
                f"`periods` takes from 1 to {_MOST_PERIODS - 1} times between {first:g} and"
                f" {last:g}, the ends of the series"
            )
        return breaks
