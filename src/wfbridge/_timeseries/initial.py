"""The first law: what is known of the frequency where its path begins."""

from dataclasses import dataclass
from typing import ClassVar

from .. import _checks
from .._engine import forward
from .._model import Mutation
from .observations import LARGEST_SIZE, LATEST, Locus

Initial = str | float | tuple[float, float]


@dataclass(frozen=True)
class FirstLaw:
    """It holds at the time `origin`, or for None at each path's first time. Before that the allele
    is absent. If it is `segregating`, paths are conditioned to hold both alleles at their end."""

    origin: float | None
    segregating: ClassVar[bool] = False

    @property
    def for_engine(self) -> forward.Initial:
        raise NotImplementedError

    def check(self, mutation: Mutation) -> None:
        """Refuse a model's mutation if this law makes no sense with it."""

    def time(self, locus: Locus) -> float:
        return float(locus.times[0]) if self.origin is None else self.origin


@dataclass(frozen=True)
class Known(FirstLaw):
    """One frequency."""

    frequency: float = 0.0

    @property
    def for_engine(self) -> forward.Initial:
        return self.frequency


@dataclass(frozen=True)
class NewMutation(Known):
    """The limit of a small frequency, given that the allele is neither lost nor fixed."""

    segregating: ClassVar[bool] = True

    def check(self, mutation: Mutation) -> None:
        if mutation.toward:
            raise ValueError(
                "a new mutation has one origin, so the rate toward the allele must be 0; for an"
                " allele that is absent at the origin and arises again and again, give `initial=0`"
            )


@dataclass(frozen=True)
class Beta(FirstLaw):
    """A Beta law, by default the uniform one."""

    shapes: tuple[float, float] = (1.0, 1.0)

    @property
    def for_engine(self) -> forward.Initial:
        return self.shapes


@dataclass(frozen=True)
class Stationary(FirstLaw):
    """Wright's law, under the size, selection and mutation in force at the origin."""

    @property
    def for_engine(self) -> forward.Initial:
        return "stationary"

    def check(self, mutation: Mutation) -> None:
        if not all(mutation.thetas):
            raise ValueError(
                "a stationary initial frequency needs mutation both ways, but theta0 = 4Nu and"
                f" theta1 = 4Nv are {mutation.toward:g} and {mutation.away:g}"
            )


def first_law(initial: Initial, origin: float | None) -> FirstLaw:
    """From a user's `initial` and `origin`."""
    if origin is not None:
        origin = _checks.real("origin", origin, -LATEST, LATEST)
    if isinstance(initial, str):
        named: dict[str, type[FirstLaw]] = {
            "uniform": Beta,
            "stationary": Stationary,
            "new": NewMutation,
        }
        if initial not in named:
            raise ValueError(
                'initial must be "uniform", "new", "stationary", a frequency or the (alpha, beta)'
                f" of a Beta distribution, not {initial!r:.60}"
            )
        if initial == "new" and origin is None:
            raise ValueError("a new mutation needs an origin: the time at which it arose")
        return named[initial](origin)
    if _checks.reals("initial", initial).ndim == 0:
        return Known(origin, _checks.frequency("initial", initial))
    shapes = _checks.reals("initial, as (alpha, beta),", initial, 1e-12, LARGEST_SIZE)
    if shapes.shape != (2,):
        raise ValueError(f"initial must be one frequency or (alpha, beta), not {initial!r:.60}")
    return Beta(origin, (float(shapes[0]), float(shapes[1])))
