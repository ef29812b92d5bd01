"""The model: epochs of population size and selection, as the numerical layers take it."""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from . import _checks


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


@dataclass(frozen=True)
class Model:
    """Epochs in order, the first starting at 0 and the last lasting for ever."""

    epochs: tuple[Epoch, ...]

    def __post_init__(self) -> None:
        if not self.epochs:
            raise ValueError("epochs must hold at least one Epoch")
        for epoch in self.epochs:
            if not isinstance(epoch, Epoch):
                raise TypeError(f"epochs must hold Epoch objects, not {epoch!r:.60}")
        if self.epochs[0].start != 0:
            raise ValueError(f"the first epoch must start at 0, not {self.epochs[0].start!r}")
        for before, after in itertools.pairwise(self.epochs):
            if after.start <= before.start:
                raise ValueError(
                    f"epoch starts must increase, but {after.start!r} follows {before.start!r}"
                )

    def rows(self) -> list[list[float]]:
        """[start, size, gamma, h] for each epoch, as the engine takes them and files keep them."""
        return [[e.start, e.size, e.gamma, e.h] for e in self.epochs]

    def spans(self, duration: float) -> Iterator[tuple[Epoch, float]]:
        """Each epoch that begins before `duration`, with how long it lasts until then."""
        ends = [*(epoch.start for epoch in self.epochs[1:]), duration]
        for epoch, end in zip(self.epochs, ends, strict=True):
            if epoch.start < duration:
                yield epoch, min(end, duration) - epoch.start

    def after(self, time: float) -> "Model":
        """The model with its clock restarted at `time`."""
        first = bisect.bisect_right(self.epochs, time, key=lambda epoch: epoch.start) - 1
        restarted = {max(e.start - time, 0.0): e for e in self.epochs[first:]}
        return Model(tuple(replace(epoch, start=start) for start, epoch in restarted.items()))

    def reversed(self, duration: float) -> "Model":
        """The epochs before `duration`, with their starts counted back from it."""
        epochs = [epoch for epoch, _ in self.spans(duration)][::-1]
        starts = [0.0, *(duration - epoch.start for epoch in epochs[:-1])]
        distinct = dict(zip(starts, epochs, strict=True))
        return Model(tuple(replace(epoch, start=start) for start, epoch in distinct.items()))
