"""Likelihoods and posterior paths from the engine's pass, for counts and one row at a time."""

import math

import numpy as np

from ..._checks import Floats
from ..._engine import forward
from ..._kept import Kept
from ..._model import Model
from ..errors import FAULTS, Failures
from ..initial import FirstLaw
from ..observations import Locus, Observations, Rows
from .base import TRAJECTORY_TIMES, Solver, Trajectory

_PATHS = 4000  # for a trajectory


class Engine(Solver):
    """Its terms are positive, and it checks itself. `errors` says why it last declined a row."""

    def __init__(self, data: Observations, start: FirstLaw, seed: int) -> None:
        self._data, self._start, self._seed = data, start, seed
        self.errors: Failures = {}

    def log_likelihoods(self, model: Model, rows: Rows, floors: Floats) -> Floats:
        values = np.full(len(rows), math.nan)
        for i, row in enumerate(rows.tolist()):
            try:
                values[i] = log_likelihood(model, self._data.locus(row), self._start)
            except FAULTS as error:
                self.errors[row] = error.with_traceback(None)  # which would hold tables
        return values

    def trajectory(self, model: Model, row: int, levels: Floats) -> Trajectory:
        locus, start = self._data.locus(row), self._start
        origin = start.time(locus)
        times = np.linspace(0, locus.times[-1] - origin, TRAJECTORY_TIMES)
        paths = forward.sample(
            Kept(),
            model.after(origin),
            start.for_engine,
            times[-1],
            times,
            _PATHS,
            seed=self._seed,
            first=0,
            threads=None,
            observations=locus.since(origin),
            segregating=start.segregating,
        )
        return Trajectory(times + origin, paths.mean(axis=0), np.quantile(paths, levels, axis=0))


def log_likelihood(model: Model, locus: Locus, start: FirstLaw) -> float:
    origin = start.time(locus)
    model, samples = model.after(origin), locus.since(origin)
    if not start.segregating:
        return forward.log_evidence(model, start.for_engine, samples) + locus.log_coefficients
    nothing = np.array([[locus.times[-1] - origin, 0.0, 0.0]])
    if samples[-1, 0] < nothing[0, 0]:
        samples = np.vstack([samples, nothing])
    joint, chance = (
        forward.log_evidence(model, 0.0, rows, segregating=True) for rows in (samples, nothing)
    )
    return joint - chance + locus.log_coefficients
