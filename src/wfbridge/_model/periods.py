"""The model as every solver takes it: periods of one size and one polynomial selection."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .clock import Clock
from .epochs import Epoch
from .selection import NEUTRAL, Selection

# Squares and fourth powers of the scaled selection and time must stay well inside a double's range.
_LARGEST_SCALE = 1e30


class Period(NamedTuple):
    """An `Epoch` with its selection as a polynomial."""

    start: float = 0.0
    size: float = 1.0
    selection: Selection = NEUTRAL

    @property
    def scaled(self) -> Selection:
        """Selection on the clock of drift."""
        return self.selection * self.size


class Stage(NamedTuple):
    """A stretch of the clock of drift, and the selection on that clock."""

    span: float
    selection: Selection


@dataclass(frozen=True)
class Model:
    """Periods in order, the first starting at 0 and the last lasting for ever."""

    periods: tuple[Period, ...] = (Period(),)

    @classmethod
    def of(cls, epochs: Iterable[Epoch]) -> "Model":
        return cls(tuple(Period(e.start, e.size, Selection.diploid(e.gamma, e.h)) for e in epochs))

    @classmethod
    def from_stages(cls, stages: Iterable[Stage]) -> "Model":
        """The model of size 1 that goes through `stages`."""
        periods, start = [], 0.0
        for stage in stages:
            periods.append(Period(start, 1.0, stage.selection))
            start += stage.span
        return cls.distinct(periods)

    @classmethod
    def distinct(cls, periods: Iterable[Period]) -> "Model":
        """Of periods whose starts have been rounded to one, the last is kept."""
        return cls(tuple({period.start: period for period in periods}.values()))

    @cached_property
    def clock(self) -> Clock:
        starts, sizes, _ = zip(*self.periods, strict=True)
        return Clock(np.array(starts), np.array(sizes))

    def period_at(self, time: float) -> Period:
        return self.periods[int(self.clock.epoch_at(time))]

    def spans(self, duration: float) -> Iterator[tuple[Period, float]]:
        """Each period that begins before `duration`, with how long it lasts until then."""
        ends = [*(period.start for period in self.periods[1:]), duration]
        for period, end in zip(self.periods, ends, strict=True):
            if period.start < duration:
                yield period, min(end, duration) - period.start

    def after(self, time: float) -> "Model":
        """The model with its clock restarted at `time`, which may lie before 0."""
        if len(self.periods) == 1:
            return self
        first, *later = self.periods[int(self.clock.epoch_at(time)) :]
        moved = (Period(start - time, size, selection) for start, size, selection in later)
        return self.distinct([first._replace(start=0.0), *moved])

    def reversed(self, duration: float) -> "Model":
        """The periods before `duration`, with their starts counted back from it."""
        periods = [period for period, _ in self.spans(duration)][::-1]
        starts = [0.0, *(duration - period.start for period in periods[:-1])]
        return self.distinct(Period(t, *p[1:]) for t, p in zip(starts, periods, strict=True))

    def mirrored(self) -> "Model":
        """The model of the other allele."""
        return Model(tuple(p._replace(selection=p.selection.mirrored()) for p in self.periods))

    @cached_property
    def first_change(self) -> float:
        """When the scaled selection first changes. Until then only the clock's rate does."""
        first = self.periods[0].scaled
        return next((p.start for p in self.periods[1:] if p.scaled != first), math.inf)

    def fixed_selection(self, duration: float = math.inf) -> Selection | None:
        """The scaled selection, if it does not change before `duration`."""
        return self.periods[0].scaled if duration <= self.first_change else None

    def strength(self, duration: float) -> float:
        """The greatest `Selection.strength` on the clock of drift, before `duration`."""
        return max(period.size * period.selection.strength for period, _ in self.spans(duration))

    def selected_time(self, duration: float) -> float:
        """The integral of `Selection.strength` until `duration`, to which a solver's work grows."""
        return sum(period.selection.strength * span for period, span in self.spans(duration))

    def stages(self, duration: float) -> tuple[Stage, ...]:
        """The model until `duration`, merging neighbours that differ only in the clock's rate."""
        merged: list[Stage] = []
        for period, length in self.spans(duration):
            span, selection = length / period.size, period.scaled
            if not (selection.strength < _LARGEST_SCALE and span < _LARGEST_SCALE):
                raise ValueError(
                    f"size * gamma, size * gamma * h and duration / size must be below"
                    f" {_LARGEST_SCALE:g}, but the epoch from {period.start!r} lasts {length!r} at"
                    f" size {period.size!r}, with sigma = {period.selection}"
                )
            if merged and merged[-1].selection == selection:
                merged[-1] = Stage(merged[-1].span + span, selection)
            elif span > 0:
                merged.append(Stage(span, selection))
        if sum(stage.span for stage in merged) < 1 / _LARGEST_SCALE:
            raise ValueError(
                f"duration / size must be at least {1 / _LARGEST_SCALE:g}; duration is {duration!r}"
            )
        return tuple(merged)
