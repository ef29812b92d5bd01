"""What is to be estimated, and the way from named values to a model."""

import functools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import _checks
from .._checks import Floats
from .._model import Model, Mutation, Period, Selection, discrete
from .initial import FirstLaw, Initial, first_law

if TYPE_CHECKING:
    from .._diffusion import Diffusion

Point = tuple[float, ...]  # a value for each of some `Parameters`
# Which selection a model has: for each period, or for all, N times the advantage of the
# heterozygote and of the homozygote; empty for a given sigma. Nested models share their keys.
Key = tuple[tuple[float, float], ...]
NEUTRALITY: Key = ((0.0, 0.0),)

H_BOUNDS = (-2.0, 3.0)  # of a free h: over- and underdominance, alike for the two alleles
# The default range of gamma is the first power of two past both of these: strong selection, and
# enough for a sweep (gamma t about 10) within a small part of the series.
_LEAST_RANGE, _LEAST_RANGE_BY_SPAN = 128, 64
STRONGEST = 1e5  # the engine's limit on size x |gamma|
_STRONGEST_APPROXIMATE = 1e12
_FOR_AGES = 10  # times the engine's limit: only the chain gives ages, and it reaches so far


class Parameters(NamedTuple):
    """A gamma for each of `periods`, and then h if that is None. Without any, sigma is given.

    If only the `heterozygote` is selected, the fitnesses are 1, 1 + s and 1.
    """

    periods: int = 1
    h: float | None = 0.5
    heterozygote: bool = False

    @property
    def names(self) -> list[str]:
        numbered = [f"s_{k + 1}" for k in range(self.periods)]
        return (["s"] if self.periods == 1 else numbered) + ["h"] * (self.h is None)

    def key(self, point: Point) -> Key:
        if self.heterozygote:
            return ((point[0], 0.0),)
        h = point[-1] if self.h is None else self.h
        if self.periods == 1 or len(set(point[: self.periods])) == 1:
            return ((point[0] * h + 0.0, point[0]),)
        return tuple((gamma * h + 0.0, gamma) for gamma in point[: self.periods])


@dataclass(frozen=True)
class Problem:
    """A model with the sizes and mutation of `demography`, and what is asked about it.

    Attributes
    ----------
    h
        A value or its bounds.
    bounds, strongest
        The range of gamma; and the most that the default range may reach.
    N
        The number of diploids that a size of 1 stands for, where that is known.
    discrete
        Whether gamma / N is the s of discrete generations.
    breaks
        The times at which selection may change.
    given
        The selection, if it is not to be estimated.
    modes, posterior, surface
        Whether these are wanted besides the fit.
    """

    start: FirstLaw
    demography: Model
    h: float | tuple[float, float] = 0.5
    bounds: tuple[float, float] | None = None
    level: float = 0.95
    strongest: float = math.inf
    N: float = math.inf
    discrete: bool = False
    breaks: tuple[float, ...] = ()
    free_origin: bool = False
    given: Selection | None = None
    modes: bool = False
    posterior: bool = False
    surface: bool = False

    @property
    def hs(self) -> tuple[float, ...]:
        return self.h if isinstance(self.h, tuple) else (self.h,)

    @property
    def free_h(self) -> bool:
        return isinstance(self.h, tuple)

    @property
    def constant(self) -> Parameters:
        """The parameters of selection that never changes."""
        return Parameters(int(self.given is None), None if isinstance(self.h, tuple) else self.h)

    @property
    def by_period(self) -> Parameters:
        return self.constant._replace(periods=len(self.breaks) + 1)

    @functools.cached_property
    def depth(self) -> float:
        """The fall of the log likelihood at the limits of an interval."""
        return float(special.chdtri(1, 1 - self.level)) / 2

    def scaled(self, share: float) -> "Problem":
        """For a chromosome that has `share` times the copies of an autosome. Gamma stays N s."""
        periods = tuple(p._replace(size=share * p.size) for p in self.demography.periods)
        return replace(self, demography=Model(periods, self.demography.mutation))

    def _selection(self, heterozygote: float, homozygote: float) -> Selection:
        if self.discrete:
            return discrete.selection(heterozygote / self.N, homozygote / self.N, self.N)
        return Selection.diploid(heterozygote, 1) - Selection.diploid(heterozygote - homozygote, 0)

    def model(self, key: Key) -> Model:
        selections = [self._selection(*pair) for pair in key] or [self.given or Selection()]
        clock = self.demography.clock
        starts, sizes, numbers = clock.starts, clock.sizes, np.zeros(len(clock.starts), int)
        if len(key) > 1:
            starts = np.union1d(starts, self.breaks)
            sizes, numbers = clock.size_at(starts), np.searchsorted(self.breaks, starts, "right")
        own = map(selections.__getitem__, numbers.tolist())
        return Model(
            tuple(map(Period, starts.tolist(), sizes.tolist(), own)), self.demography.mutation
        )

    def check_gammas(self, gammas: Floats) -> None:
        """Refuse those that discrete generations cannot have."""
        low, high = discrete.limits(self.hs)
        if self.discrete and not ((low <= gammas / self.N) & (gammas / self.N <= high)).all():
            raise ValueError(
                f"with `discrete=True`, s and `bounds` must keep every fitness above"
                f" {discrete.LEAST_FITNESS}: from {low:g} to {high:g}"
            )

    def range(self, span: float, capped: bool) -> tuple[float, float]:
        """The bounds of gamma for a series that lasts `span`, `capped` by the engine's limit."""
        if self.bounds is not None:
            return self.bounds
        hs, most = self.hs, _STRONGEST_APPROXIMATE
        if capped:
            most = STRONGEST * (_FOR_AGES if self.free_origin else 1)
            most /= float(self.demography.clock.sizes.max()) * (1 + max(abs(1 - 2 * h) for h in hs))
        wanted = min(max(_LEAST_RANGE, _LEAST_RANGE_BY_SPAN / span), most)
        power = min(math.ceil(math.log2(wanted)), math.floor(math.log2(most)))
        bound = min(2.0**power, self.strongest)
        if not self.discrete:
            return -bound, bound
        low, high = discrete.limits(hs)
        return max(-bound, low * self.N), min(bound, high * self.N)


def model_of(name: str, diffusion: object) -> Model:
    model = getattr(diffusion, "_model", None)
    if not isinstance(model, Model) or hasattr(diffusion, "duration"):
        raise TypeError(f"{name} must be a Diffusion, not {diffusion!r:.60}")
    return model


def pair(name: str, value: ArrayLike, largest: float) -> tuple[float, float]:
    pair = _checks.reals(name, value, -largest, largest)
    if pair.shape != (2,) or not pair[1] - pair[0] > 1e-6:
        raise ValueError(f"{name} must be (low, high) with low below high, not {value!r:.60}")
    return float(pair[0]), float(pair[1])


def problem(
    h: float | tuple[float, float] | None,
    initial: Initial,
    origin: float | None,
    demography: "Diffusion | None",
    bounds: tuple[float, float] | None,
    level: float,
    mutation: ArrayLike | None = None,
) -> Problem:
    """From the options of `TimeSeries.fit`, which it checks."""
    h = H_BOUNDS if h is None else h
    single = _checks.reals("h", h, -1e3, 1e3).ndim == 0
    h = _checks.real("h", h) if single else pair("h, as bounds,", h, 1e3)
    if bounds is not None:
        bounds = pair("bounds", bounds, 1e9)
        if not bounds[0] <= 0 <= bounds[1]:
            raise ValueError(f"bounds must hold 0, for the test of neutrality, not {bounds}")
    model = Model() if demography is None else model_of("demography", demography)
    if mutation is not None:
        if model.mutation:
            raise ValueError("give mutation or a demography that has it, not both")
        model = replace(model, mutation=Mutation.of(mutation))
        model.mutation.check(period.size for period in model.periods)
    level, start = _checks.real("level", level, 0.5, 1 - 1e-12), first_law(initial, origin)
    start.check(model.mutation)
    return Problem(start, model, h, bounds, level)
