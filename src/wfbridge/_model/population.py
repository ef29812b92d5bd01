"""A population in natural units, and its conversions to and from diffusion units."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from .epochs import GENIC, NO_GAMMA, Epoch, polynomial
from .mutation import Mutation

if TYPE_CHECKING:
    from .. import _files
    from .._bridge import Bridge
    from .._diffusion import Diffusion

Steps = tuple[tuple[float, float], ...]
_Value = TypeVar("_Value", float, Floats)


def coalescent_time(time: _Value) -> _Value:
    """Diffusion time in the 4N generations of ms and its relatives."""
    return time / 2


def _scaled(
    name: str, values: Any, times: float = 1.0, over: float = 1.0, low: float = -math.inf
) -> Any:
    if type(values) is float and values > low and math.isfinite(one := values * times / over):
        return one  # a table of parameters converts a dozen numbers for each replicate
    with np.errstate(over="ignore", invalid="ignore"):
        result = _checks.reals(name, values, low) * times / over
    if not np.isfinite(result).all():
        raise ValueError(f"{name} is too large to convert")
    return result if result.ndim else float(result)


def _steps(history: Any, size: float) -> Steps:
    """The checked history in order, beginning today."""
    rows = history.items() if isinstance(history, Mapping) else history
    try:
        pairs = [(ago, value) for ago, value in rows]
    except (TypeError, ValueError):
        raise TypeError(
            f"history must be pairs of (generations ago, size), not {history!r:.60}"
        ) from None
    steps = sorted(
        (_checks.real("a time in history", ago, 0), _checks.positive("a size in history", value))
        for ago, value in pairs
    )
    for (before, _), (after, _) in itertools.pairwise(steps):
        if before == after:
            raise ValueError(f"history gives two sizes for {after:g} generations ago")
    return tuple(steps if steps and steps[0][0] == 0 else [(0.0, size), *steps])


@dataclass(frozen=True, init=False)
class Population:
    """A diploid population, which converts between natural and diffusion units.

    For the fitnesses ``1, 1 + hs, 1 + s``, ``gamma = N s``; a unit of time is 2N generations.

    Parameters
    ----------
    N : float
        The reference number of diploids, and today's size unless `history` gives one at 0.
    generation_time : float, optional
        Years in a generation. Needed only for times in years.
    history : pairs of (generations ago, size), optional
        Each size, in diploids, holds from that time back to the next older one. The attribute
        is sorted and always begins with ``(0, today's size)``.

    Examples
    --------
    >>> humans = Population(10_000, generation_time=25)
    >>> humans.gamma(0.01), humans.time(years=50_000)
    (100.0, 0.1)
    """

    N: float
    generation_time: float | None
    history: Steps

    def __init__(
        self,
        N: float,
        *,
        generation_time: float | None = None,
        history: Iterable[tuple[float, float]] | Mapping[float, float] = (),
    ) -> None:
        size = _checks.real("N", N, 1, 1e300)
        if generation_time is not None:
            generation_time = _checks.positive("generation_time", generation_time)
        object.__setattr__(self, "N", size)
        object.__setattr__(self, "generation_time", generation_time)
        object.__setattr__(self, "history", _steps(history, size))

    @classmethod
    def from_demes(
        cls,
        model: Any,
        deme: str | None = None,
        *,
        N: float | None = None,
        generation_time: float | None = None,
        ancestor: str | Iterable[str] = (),
    ) -> Self:
        """The sizes of one deme, and before it of its ancestors, in a Demes file or graph.

        Growth is cut into steps of at most 5%. Migration is ignored, with a warning. `deme` may
        be left out if only one lives today. `N` defaults to today's size, and `generation_time`
        to that of a model in years. Where a deme has several ancestors, `ancestor` names the one to
        follow; give a list if that happens more than once.
        """
        from . import demes

        today, years, steps = demes.read(model, deme, ancestor)
        if generation_time is None:
            generation_time = years
        elif years is not None and generation_time != years:
            raise ValueError(
                f"generation_time is {generation_time!r:.60}, but the Demes model has {years:g}"
            )
        return cls(today if N is None else N, generation_time=generation_time, history=steps)

    @classmethod
    def read(
        cls,
        path: "_files.FileName",
        deme: str | None = None,
        *,
        N: float | None = None,
        generation_time: float | None = None,
        sizes_unit: str | None = None,
    ) -> Self:
        """The size history in a ``.coal`` file of Relate, or a ``.pop`` file of Schraiber's sr.

        Parameters
        ----------
        deme : str, optional
            Which of Relate's groups to take, if it has several.
        N : float, optional
            The reference size. By default it is today's.
        sizes_unit : "generations", "years" or "diffusion", optional
            What sr's times count, which its files do not say. In ``"diffusion"`` its sizes are
            relative to `N`, its times are in 2N generations, and its rates are per such time.
        """
        from . import size_files

        checked = cls(1 if N is None else N, generation_time=generation_time)
        steps = size_files.read(path, deme, sizes_unit, N and checked.N, checked.generation_time)
        return cls(N or steps[0][1], generation_time=generation_time, history=steps)

    def _years_each(self) -> float:
        if self.generation_time is None:
            raise ValueError("a time in years needs the population's generation_time")
        return self.generation_time

    @overload
    def gamma(self, s: float) -> float: ...
    @overload
    def gamma(self, s: ArrayLike) -> Floats: ...
    def gamma(self, s: ArrayLike) -> Any:
        """``N s``, for the selection coefficient `s` of the homozygote."""
        return _scaled("s", s, self.N, low=-1)

    @overload
    def s(self, gamma: float) -> float: ...
    @overload
    def s(self, gamma: ArrayLike) -> Floats: ...
    def s(self, gamma: ArrayLike) -> Any:
        """The selection coefficient of the homozygote, ``gamma / N``."""
        return _scaled("gamma", gamma, over=self.N)

    @overload
    def time(self, *, generations: float | None = None, years: float | None = None) -> float: ...
    @overload
    def time(
        self, *, generations: ArrayLike | None = None, years: ArrayLike | None = None
    ) -> Floats: ...
    def time(self, *, generations: ArrayLike | None = None, years: ArrayLike | None = None) -> Any:
        """Either `generations` or `years` as diffusion time, in units of 2N generations."""
        if years is not None and generations is None:
            generations = _scaled("years", years, over=self._years_each())
        elif years is not None or generations is None:
            raise TypeError("give either generations or years")
        return _scaled("generations", generations, over=2 * self.N)

    @overload
    def generations(self, time: float) -> float: ...
    @overload
    def generations(self, time: ArrayLike) -> Floats: ...
    def generations(self, time: ArrayLike) -> Any:
        """Diffusion time in generations."""
        return _scaled("time", time, 2 * self.N)

    @overload
    def years(self, time: float) -> float: ...
    @overload
    def years(self, time: ArrayLike) -> Floats: ...
    def years(self, time: ArrayLike) -> Any:
        """Diffusion time in years."""
        return _scaled("time", np.asarray(self.generations(time)), self._years_each())

    def _sizes_ago(self) -> Steps:
        """`history` in diffusion units: (time ago, size relative to N), beginning at 0."""
        ago, sizes = np.array(self.history).T
        with np.errstate(under="ignore"):
            times, sizes = np.asarray(self.time(generations=ago)), sizes / self.N
        return tuple(zip(times.tolist(), sizes.tolist(), strict=True))

    def _span(self, generations: float | None, years: float | None) -> float:
        if generations is not None:
            generations = _checks.positive("generations", generations)
        if years is not None:
            years = _checks.positive("years", years)
        return self.time(generations=generations, years=years)

    def _mutation(self, u: float, v: float) -> Mutation:
        """theta0 = 4Nu and theta1 = 4Nv, for rates per generation."""
        return Mutation(_checks.real("u", u, 0, 1), _checks.real("v", v, 0, 1)) * (4 * self.N)

    def _rates(self, mutation: Mutation) -> tuple[float, float]:
        """The inverse of `_mutation`."""
        return mutation.toward / (4 * self.N), mutation.away / (4 * self.N)

    def _selection(self, s: float | None, h: float | None, selection: Any) -> dict[str, Any]:
        """The arguments of an `Epoch` that give its selection."""
        if selection is None:
            return {"gamma": self.gamma(_checks.real("s", s)), "h": h}
        return {"selection": polynomial(selection, s=s, h=h)}

    def _epochs(self, selection: dict[str, Any], duration: float) -> list[Epoch]:
        """Epochs running forward over the `duration` (in diffusion time) that ends today."""
        steps = [step for step in self._sizes_ago() if step[0] < duration or step[0] == 0][::-1]
        starts = [0.0, *(duration - ago for ago, _ in steps[:-1])]
        sizes = {start: size for start, (_, size) in zip(starts, steps, strict=True)}
        return [Epoch(start, size, **selection) for start, size in sizes.items()]

    def diffusion(
        self,
        *,
        s: float = NO_GAMMA,
        h: float = GENIC,
        generations: float | None = None,
        years: float | None = None,
        u: float = 0.0,
        v: float = 0.0,
        selection: Any = None,
    ) -> "Diffusion":
        """The diffusion with fitnesses ``1, 1 + hs, 1 + s`` in this population.

        With a size history, say how many `generations` or `years` before today its time 0 is.
        `u` and `v` are the rates of mutation to and from the allele, per generation. `selection`
        replaces `s` and `h`, and is in diffusion units, as for `Diffusion`.
        """
        from .._diffusion import Diffusion

        if generations is not None or years is not None:
            duration = self._span(generations, years)
        elif len(self.history) == 1:
            duration = 0.0
        else:
            raise ValueError(
                "this population changes size, so give the generations or years from time 0 to"
                " today"
            )
        epochs = self._epochs(self._selection(s, h, selection), duration)
        return Diffusion.piecewise(epochs, mutation=self._mutation(u, v).thetas)

    def bridge(
        self,
        start: float,
        end: float,
        *,
        s: float = NO_GAMMA,
        h: float = GENIC,
        generations: float | None = None,
        years: float | None = None,
        u: float = 0.0,
        v: float = 0.0,
        selection: Any = None,
    ) -> "Bridge":
        """The bridge from `start`, `generations` or `years` ago, to `end` today.

        Its times are diffusion times, which `generations` and `years` convert back.
        """
        duration = self._span(generations, years)
        diffusion = self.diffusion(
            s=s, h=h, generations=generations, years=years, u=u, v=v, selection=selection
        )
        return diffusion.bridge(start, end, duration)
