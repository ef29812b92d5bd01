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
_ATOMS = (np.arange(200) + 0.5) / 200  # the levels whose quantiles stand for a law in a mixture


@blas.one_thread()
def posterior(
    data: Observations, row: int, problem: Problem, draws: Sequence[Draw], levels: Floats, seed: int
) -> Trajectory | None:
    """Of one row, averaged over the `draws`; None if it spans no time.

    `seed` serves only for the engine's paths.
    """
    dates, levels = data.locus(row).times, levels.clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL)
    dates = dates if len(dates) <= _FEW_SAMPLES else dates[:0]
    path = replace(data, edges=np.arange(len(data.sizes) + 1), precise=False).take([row])
    found: list[tuple[Trajectory, float]] = []
    for key, origin, weight in draws:
        start = problem.start if origin is None else replace(problem.start, origin=origin)
        likelihood = Likelihood(path, start, problem.demography, problem.breaks, seed=seed)
        if likelihood.spans[0] > 0:
            own = levels if len(draws) == 1 else _ATOMS
            found.append((likelihood.trajectory(problem.model(key), 0, own), weight))
    if not found or len(draws) > 1:
        return _mixed(found, dates, levels) if found else None
    (times, means, quantiles), _ = found[0]
    wanted = np.append(np.linspace(times[0], times[-1], TRAJECTORY_TIMES), dates)
    kept = np.unique(np.interp(wanted, times, np.arange(len(times))).round().astype(int))
    return Trajectory(times[kept], means[kept], quantiles[:, kept])


def _mixed(parts: list[tuple[Trajectory, float]], dates: Floats, levels: Floats) -> Trajectory:
    """Before its own origin a part has the frequency 0. Most times lie after the median origin."""
    origins, end = np.array([part.times[0] for part, _ in parts]), parts[0][0].times[-1]
    early = np.linspace(origins.min(), np.median(origins), TRAJECTORY_TIMES // 4)
    times = np.r_[early, np.linspace(early[-1], end, TRAJECTORY_TIMES), dates[dates > early[0]]]
    times, weights = np.unique(times), np.array([weight for _, weight in parts])
    rows = np.array(
        [
            [np.interp(times, p.times, row, left=0) for row in (p.means, *p.quantiles)]
            for p, _ in parts
        ]
    )
    atoms, masses = rows[:, 1:].reshape(-1, len(times)).T, np.repeat(weights, len(_ATOMS))
    quantiles = []
    for values, order in zip(atoms, np.argsort(atoms), strict=True):
        below = (np.cumsum(masses[order]) - masses[order] / 2) / masses.sum()
        quantiles.append(np.interp(levels, below, values[order]))
    return Trajectory(times, weights @ rows[:, 0] / weights.sum(), np.transpose(quantiles))
