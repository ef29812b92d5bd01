"""The posterior law of the frequency through time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._checks import Floats
from ..observations import Observations
from ..parameters import Problem
from ..results import Draw
from ..solvers import blas
from ..solvers.base import TRAJECTORY_TIMES, Trajectory
from ..solvers.likelihood import Likelihood

_FEW_SAMPLES = 40  # whose times are shown as well
_LEAST_LEVEL = 1e-4  # quantiles of 0 and 1 are those of this and its complement


@blas.one_thread()
def posterior(
    data: Observations, row: int, problem: Problem, draws: Sequence[Draw], levels: Floats, seed: int
) -> Trajectory | None:
    """Of one row, from its origin to its last time; None if those are the same.

    `seed` serves only for the engine's paths.
    """
    dates, (draw,) = data.locus(row).times, draws
    path = replace(data, edges=np.arange(len(data.sizes) + 1), precise=False).take([row])
    start = problem.start if draw.origin is None else replace(problem.start, origin=draw.origin)
    likelihood = Likelihood(path, start, problem.demography, problem.breaks, seed=seed)
    if likelihood.spans[0] <= 0:
        return None
    found = likelihood.trajectory(
        problem.model(draw.key), 0, levels.clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL)
    )
    wanted = np.linspace(found.times[0], found.times[-1], TRAJECTORY_TIMES)
    wanted = np.append(wanted, dates if len(dates) <= _FEW_SAMPLES else [])
    kept = np.unique(
        np.interp(wanted, found.times, np.arange(len(found.times))).round().astype(int)
    )
    return Trajectory(found.times[kept], found.means[kept], found.quantiles[:, kept])
