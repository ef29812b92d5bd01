"""The Epoch class: size and selection as users give them."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

from .. import _checks


@dataclass(frozen=True)
class Epoch:
    """Population size and selection from time `start` until the next epoch.

    The generator is ``x(1-x) sigma(x) d/dx + x(1-x)/(2 size) d2/dx2`` with
    ``sigma(x) = 2 gamma (h + (1 - 2h) x)``. Time is in units of 2N generations, `size` is relative
    to N, and ``gamma = N s`` for the fitnesses ``1, 1 + hs, 1 + s``.
    """

    start: float = 0.0
    size: float = 1.0
    gamma: float = 0.0
    h: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", _checks.real("an epoch's start", self.start, 0))
        object.__setattr__(self, "size", _checks.positive("size", self.size))
        object.__setattr__(self, "gamma", _checks.real("gamma", self.gamma))
        object.__setattr__(self, "h", _checks.real("h", self.h))


def in_order(epochs: Iterable[Epoch]) -> tuple[Epoch, ...]:
    """A user's epochs, checked to run in order from 0."""
    if not isinstance(epochs, Iterable):
        raise TypeError(f"epochs must be a list of Epoch objects, not {epochs!r:.60}")
    epochs = tuple(epochs)
    if not epochs:
        raise ValueError("epochs must hold at least one Epoch")
    for epoch in epochs:
        if not isinstance(epoch, Epoch):
            raise TypeError(f"epochs must hold Epoch objects, not {epoch!r:.60}")
    if epochs[0].start != 0:
        raise ValueError(f"the first epoch must start at 0, not {epochs[0].start!r}")
    for before, after in itertools.pairwise(epochs):
        if after.start <= before.start:
            raise ValueError(
                f"epoch starts must increase, but {after.start!r} follows {before.start!r}"
            )
    return epochs


def recorded(epochs: Iterable[Epoch]) -> list[list[float]]:
    """[start, size, gamma, h] for each epoch, as results and their files keep them."""
    return [[e.start, e.size, e.gamma, e.h] for e in epochs]
