"""What every solver offers."""

import abc
from typing import NamedTuple

from ..._checks import Floats
from ..._model import Model
from ..observations import Rows

TRAJECTORY_TIMES = 101  # about


class Trajectory(NamedTuple):
    """A path's posterior law: at each of `times` the mean, and a row for each level's quantiles."""

    times: Floats
    means: Floats
    quantiles: Floats


class Solver(abc.ABC):
    """Rows of observations and their first law, prepared once for many models.

    No row that it is asked about has a sample before the origin, or at the origin if the frequency
    is known there.
    """

    @abc.abstractmethod
    def log_likelihoods(self, model: Model, rows: Rows, floors: Floats) -> Floats:
        """A value for each row, or NaN where this solver cannot vouch for one.

        A value that is surely below its floor may be rough, or -inf.
        """

    def trajectory(self, model: Model, row: int, levels: Floats) -> Trajectory | None:
        """From the row's origin to its last time, if this solver can give that."""
        return None
