"""Recurrent mutation, which adds ``theta0 (1 - x) / 2 - theta1 x / 2`` to the drift."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arrays, _checks
from .._checks import Floats

LEAST, GREATEST = 1e-8, 1e3  # of size * theta, where it is not 0
_ROUNDING = 1e-12  # relative: 4 N u may miss a limit by so much


def _log_power(power: float, base: Floats | float) -> Floats:
    return power * _arrays.log(base) if power else np.zeros(np.shape(base))


@dataclass(frozen=True)
class Mutation:
    """theta0 = 4Nu toward the allele and theta1 = 4Nv away. A boundary whose theta is 0 absorbs."""

    toward: float = 0.0
    away: float = 0.0

    @classmethod
    def of(cls, value: Any) -> "Mutation":
        """From a user's `mutation`: both thetas, or one for both."""
        thetas = _checks.reals("mutation", value, 0)
        if thetas.shape not in ((), (2,)):
            raise ValueError(
                f"mutation must be one number or the pair (theta0, theta1), not {value!r:.60}"
            )
        return cls(*(np.broadcast_to(thetas, 2) + 0.0).tolist())

    def check(self, sizes: Iterable[float]) -> None:
        """Refuse a theta that one of the relative `sizes` takes past a limit."""
        for size in sizes if self else ():
            for name, theta in ("theta0 = 4Nu", self.toward), ("theta1 = 4Nv", self.away):
                if theta and not LEAST * (1 - _ROUNDING) <= size * theta <= GREATEST + _ROUNDING:
                    raise ValueError(
                        f"size * theta must be 0 or from {LEAST:g} to {GREATEST:g}, but the"
                        f" mutation rate {name} is {theta:g} at the relative size {size:g}"
                    )

    def __bool__(self) -> bool:
        return bool(self.toward or self.away)

    def __mul__(self, factor: float) -> "Mutation":
        return Mutation(factor * self.toward, factor * self.away)

    @property
    def thetas(self) -> tuple[float, float]:
        return self.toward, self.away

    @property
    def strength(self) -> float:
        """What it adds to `Selection.strength`."""
        return 3 * max(self.thetas)

    def mirrored(self) -> "Mutation":
        """As the other allele feels it."""
        return Mutation(self.away, self.toward)

    def drift(self, x: Floats | float) -> Floats:
        return np.asarray((self.toward * (1 - x) - self.away * x) / 2)

    def absorbs(self, end: float) -> bool:
        """Whether the boundary `end`, 0 or 1, does."""
        return not (self.away if end else self.toward)

    @property
    def shapes(self) -> tuple[float, float]:
        """At size 1, a transition density goes as a Beta density with these at 0 and at 1."""
        return self.toward or 1.0, self.away or 1.0

    @property
    def bridge_shapes(self) -> tuple[float, float]:
        """The same for a bridge's marginal, which has no paths that are about to be absorbed."""
        return self.toward or 2.0, self.away or 2.0

    def log_departure(self, x: Floats | float) -> Floats:
        """The factor by which a transition density vanishes as its start nears absorption."""
        if not self:
            return np.array(_arrays.log_variance(np.asarray(x)))
        return _log_power(self.absorbs(0), x) + _log_power(self.absorbs(1), 1 - x)

    def log_arrival(self, y: Floats | float) -> Floats:
        """At size 1, the power of a transition density at its end: that of `shapes`."""
        alpha, beta = self.shapes
        return _log_power(alpha - 1, y) + _log_power(beta - 1, 1 - y)


NO_MUTATION = Mutation()
