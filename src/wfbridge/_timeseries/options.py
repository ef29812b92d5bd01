"""The options that likelihoods and fits share, checked."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .. import _checks
from .._model import Model, Mutation
from .data import LARGEST_SIZE, STATIONARY, Start
from .fitting import Problem

if TYPE_CHECKING:
    from .._diffusion import Diffusion

Initial = str | float | tuple[float, float]

H_BOUNDS = (-2.0, 3.0)  # of a free h: over- and underdominance, alike for the two alleles
LATEST = 1e100  # differences of times must not overflow
_MOST_NAMED = 5  # of the loci that a warning is about


def model_of(name: str, diffusion: object) -> Model:
    model = getattr(diffusion, "_model", None)
    if not isinstance(model, Model) or hasattr(diffusion, "duration"):
        raise TypeError(f"{name} must be a Diffusion, not {diffusion!r:.60}")
    return model


def start_of(initial: Initial, origin: float | None) -> Start:
    if origin is not None:
        origin = _checks.real("origin", origin, -LATEST, LATEST)
    if isinstance(initial, str):
        if initial == "uniform":
            return Start((1.0, 1.0), origin)
        if initial == STATIONARY:
            return Start(STATIONARY, origin)
        if initial != "new":
            raise ValueError(
                'initial must be "uniform", "new", "stationary", a frequency or the (alpha, beta)'
                f" of a Beta distribution, not {initial!r:.60}"
            )
        if origin is None:
            raise ValueError("a new mutation needs an origin: the time at which it arose")
        return Start(0.0, origin, new=True)
    if _checks.reals("initial", initial).ndim == 0:
        return Start(_checks.frequency("initial", initial), origin)
    shapes = _checks.reals("initial, as (alpha, beta),", initial, 1e-12, LARGEST_SIZE)
    if shapes.shape != (2,):
        raise ValueError(f"initial must be one frequency or (alpha, beta), not {initial!r:.60}")
    return Start((float(shapes[0]), float(shapes[1])), origin)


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
    """The checked options of a fit."""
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
    level = _checks.real("level", level, 0.5, 1 - 1e-12)
    return Problem(start_of(initial, origin).under(model.mutation), model, h, bounds, level)


def replicate_names(replicates: Iterable[object], count: int) -> list[str]:
    listed = isinstance(replicates, Iterable) and not isinstance(replicates, str)
    if not listed or len(names := [str(name) for name in replicates]) != count:
        raise ValueError(f"replicates must name one for each of the {count} times")
    return names


def warn_of(faults: list[str], total: int, kind: str) -> None:
    if faults:
        named = "; ".join(faults[:_MOST_NAMED]) + "; ..." * (len(faults) > _MOST_NAMED)
        message = f"{len(faults)} of {total} {kind} could not be fitted: {named}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
