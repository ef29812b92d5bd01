"""Paths forward in time with loss and fixation, alone or given binomial samples.

`initial` is a frequency, the pair (alpha, beta) of a Beta law, or "stationary" for Wright's law in
the first period. `observations` has rows of (time, count, size) at increasing times. `segregating`
conditions on no absorption until the end if it is True, or until that time if it is a number; an
initial 0 that absorbs is then a new mutation.
"""

import math
from typing import Literal

import numpy as np

from .._checks import Floats
from .._core import binding
from .._kept import Kept
from .._model import Model
from . import densities, drawing

Initial = float | tuple[float, float] | Literal["stationary"]
_Rows = tuple[tuple[float, ...], ...]
_BRIEF = 0.005  # of the time in which selection or drift acts


def _rows(observations: Floats | None) -> _Rows:
    return () if observations is None else tuple(map(tuple, np.asarray(observations).tolist()))


def _until(segregating: bool | float, duration: float) -> float:
    return duration if segregating is True else float(segregating)


def _stationary_shapes(model: Model) -> tuple[float, float]:
    if not all(model.mutation.thetas):
        raise ValueError("a stationary law needs mutation in both directions")
    return (model.mutation * model.periods[0].size).thetas


def _absorbed(model: Model, initial: Initial) -> bool:
    return (
        not isinstance(initial, tuple | str)
        and initial in (0, 1)
        and model.mutation.absorbs(initial)
    )


def _forward(
    model: Model,
    initial: Initial,
    duration: float,
    rows: _Rows,
    until: float,
    refinement: float | None,
) -> binding.Forward:
    """For densities at a `refinement`, and without one for draws."""
    law = _stationary_shapes(model) if isinstance(initial, str) else initial
    anchor, alpha, beta = (0.5, *law) if isinstance(law, tuple) else (law, 0.0, 0.0)
    samples = np.array(rows, dtype=np.float64).reshape(-1, 3)
    periods = drawing.period_rows(model)
    return binding.Forward(
        periods,
        anchor,
        alpha,
        beta,
        duration,
        samples,
        until,
        stationary=isinstance(initial, str),
        refinement=refinement or 1,
        densities_only=refinement is not None,
    )


def _sampler(
    model: Model, initial: Initial, duration: float, rows: _Rows, until: float
) -> binding.Forward:
    drawing.check_limits(model, duration)
    return _forward(model, initial, duration, rows, until, None)


def _log_likelihood_at(x: float, rows: _Rows) -> float:
    """For an allele that stays at `x`."""
    total = 0.0
    for _, count, size in rows:
        for power, base in ((count, x), (size - count, 1 - x)):
            if power:
                total += power * math.log(base) if base else -math.inf
    return total


def sample(
    kept: Kept[binding.Forward],
    model: Model,
    initial: Initial,
    duration: float,
    times: Floats,
    n: int,
    *,
    seed: int,
    first: int,
    threads: int | None,
    observations: Floats | None = None,
    segregating: bool | float = False,
) -> Floats:
    """`n` rows of frequencies at `times`, from the tables in `kept` if they are for these paths."""
    rows, until = _rows(observations), _until(segregating, duration)
    if not isinstance(initial, tuple | str) and initial in (0, 1):
        stays = until == 0 and _absorbed(model, initial)
        bound = rows if stays else tuple(row for row in rows if row[0] == 0)
        if _log_likelihood_at(initial, bound) == -math.inf:
            raise ValueError(f"the counts are impossible from an initial frequency of {initial:g}")
        if stays:
            out = drawing.room_for(n, times.size)
            out.fill(initial)
            return out
    law = model, initial, duration, rows, until
    return drawing.draw(
        lambda: kept.get(lambda: _sampler(*law), law), times, n, seed, first, threads
    )


def log_evidence(
    model: Model, initial: Initial, observations: Floats, *, segregating: bool | float = False
) -> float:
    """The log probability of the observations, without binomial coefficients, to 1e-6.

    With `segregating`, that event's probability is included. For a new mutation it is then per
    unit of initial frequency.
    """
    rows = _rows(observations)
    duration = rows[-1][0]
    until = _until(segregating, duration)
    if isinstance(initial, str):
        # Mass is conserved, so one brief step gives the law's total.
        first = Model(model.periods[:1], model.mutation)
        brief = _BRIEF * first.periods[0].size / (1 + first.strength(math.inf))
        offset = -_log_mass(first, initial, brief, (), 0.0)
        if duration == 0:
            return offset + _log_mass(first, initial, brief, rows, 0.0)
    elif isinstance(initial, tuple):
        offset = -_log_beta(*initial)
        if duration == 0:
            _, count, size = rows[0]
            return offset + _log_beta(initial[0] + count, initial[1] + size - count)
    elif duration == 0 or (until == 0 and _absorbed(model, initial)):
        return _log_likelihood_at(initial, rows)
    elif _log_likelihood_at(initial, tuple(row for row in rows if row[0] == 0)) == -math.inf:
        return -math.inf
    else:
        offset = 0.0 if _absorbed(model, initial) else float(model.mutation.log_departure(initial))
    return offset + _log_mass(model, initial, duration, rows, until)


def _log_mass(model: Model, initial: Initial, duration: float, rows: _Rows, until: float) -> float:
    def compute(refinement: float) -> Floats:
        return np.array(_forward(model, initial, duration, rows, until, refinement).log_mass)

    return float(densities.converged(compute, "the likelihood", model.selected_time(duration)))


def _log_beta(alpha: float, beta: float) -> float:
    return math.lgamma(alpha) + math.lgamma(beta) - math.lgamma(alpha + beta)
