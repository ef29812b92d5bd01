"""Selection and mutation that do not change, on the clock of a population of size 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from .. import _arrays
from .._checks import Floats
from .._model import NEUTRAL, NO_MUTATION, Model, Mutation, Period, Selection


@dataclass(frozen=True)
class Forces:
    """An end absorbs if its theta is 0, reflects if that is below 1, and is else out of reach."""

    selection: Selection = NEUTRAL
    mutation: Mutation = NO_MUTATION

    @classmethod
    def of(cls, model: Model, period: Period) -> "Forces":
        return cls(period.scaled, model.mutation * period.size)

    def theta(self, end: float) -> float:
        return self.mutation.away if end else self.mutation.toward

    def beyond(self, end: float) -> float:
        """The origin, in the sense of `_core.passage`, of the paths that may go to `end`."""
        return 3 * end - 1 if self.theta(end) else end

    @property
    def linear(self) -> bool:
        """Whether sigma is a line, and there is no mutation."""
        return not self.mutation and len(self.selection.coefficients) <= 2

    @property
    def may_hold(self) -> bool:
        """False if there can be no stable equilibrium."""
        return not self.linear or self.selection.padded(2)[1] < 0

    @cached_property
    def row(self) -> tuple[float, ...]:
        """For the compiled modules: the thetas, a bound on minus the potential, and sigma."""
        (a, b), selection = self.mutation.thetas, self.selection
        depth = 1 + selection.greatest_slope + selection.greatest * max(a, b) / 2 + (a + b) ** 2 / 8
        return a, b, depth, *selection.coefficients

    def log_scale_density(self, x: Floats) -> Floats:
        """log S', up to a constant."""
        logs = -2 * self.selection.fitness(x)
        for theta, gap in zip(self.mutation.thetas, (x, 1 - x), strict=True):
            logs = logs - theta * _arrays.log(gap) if theta else logs
        return logs

    @cached_property
    def _pull(self) -> Selection:
        """A polynomial with the drift's sign."""
        if not self.mutation:
            return self.selection
        a, b = self.mutation.thetas
        selected = np.convolve([0, 2, -2], self.selection.coefficients or (0.0,))
        return Selection(tuple(polynomial.polyadd(selected, [a, -a - b]).tolist()))

    @cached_property
    def turns(self) -> Floats:
        """Increasing points from 0 to 1, between which the drift keeps its sign."""
        return np.unique(self._pull.turns())

    @cached_property
    def wells(self) -> Floats:
        """The stable equilibria strictly between 0 and 1."""
        rising = self._pull((self.turns[1:] + self.turns[:-1]) / 2) > 0
        return np.asarray(self.turns[1:-1][rising[:-1] & ~rising[1:]])


NO_FORCES = Forces()
