"""One description for every kind of sweep, from which its law is made."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._core.history import ALL_DEMES, ConditionError
from .._model.demography import Demography
from .conditions import Condition, Fitness


class Description(NamedTuple):
    """An origin, selection by deme and period, and conditions. Times are generations ago.

    Attributes
    ----------
    deme
        Where the allele arises, and where a condition without a deme holds.
    youngest, oldest
        The range of the age or, with `standing` or `u`, of the onset.
    end, fixed_ago
        If `end` is not 0, the frequency is exactly that today. If it is 1, the allele fixed just at
        `fixed_ago`.
    conditions, labels
        The others, and what a message calls each.
    """

    deme: str | None
    youngest: float
    oldest: float
    standing: float
    u: float
    v: float
    fitness: tuple[Fitness, ...]
    end: float
    fixed_ago: float
    conditions: tuple[Condition, ...]
    labels: tuple[str, ...]

    @property
    def origin_words(self) -> str:
        name = "onset" if self.standing or self.u else "age"
        if self.youngest == self.oldest:
            return f"the {name} {self.oldest:g}"
        if self.youngest == 0 and self.oldest == math.inf:
            return f"any {name}"
        return f"an {name} from {self.youngest:g} to {self.oldest:g}"

    @property
    def fixation_words(self) -> str:
        return f"{self.fixed_ago:g} generations ago" if self.fixed_ago else "today"


@contextlib.contextmanager
def naming_conditions(labels: Sequence[str], origin: str) -> Iterator[None]:
    """Put the name of the condition at fault into the engine's error."""
    try:
        yield
    except ConditionError as error:
        number, reason = error.args
        others = " and the other conditions" * (len(labels) > 1)
        raise ValueError(
            f"{labels[number]}: {reason}"
            if reason
            else f"{labels[number]} is impossible, given {origin}{others}"
        ) from None


def fitness_rows(fitness: Sequence[Fitness], demography: Demography) -> list[tuple[float, ...]]:
    """As the engine's wfb_fitness, with a row for each deme that a fitness names."""
    return [
        (ALL_DEMES if name is None else demography._number(name), f.start, f.end, f.s, f.h)
        for f in fitness
        for name in f.demes or [None]
    ]
