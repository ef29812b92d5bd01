"""The model as every solver takes it: periods of one size and one polynomial selection."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .clock import Clock
from .epochs import Epoch
from .mutation import NO_MUTATION, Mutation
from .selection import NEUTRAL, Selection

# Squares and fourth powers of the scaled selection and time must stay well inside a double's range.
_LARGEST_SCALE = 1e30
_ROUNDING = 1e-12  # of a time, relative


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
    """Periods in order, the first starting at 0 and the last lasting for ever.

    The thetas of `mutation` never change, but on the clock of drift the size multiplies them.
    """

    periods: tuple[Period, ...] = (Period(),)
    mutation: Mutation = NO_MUTATION

    @classmethod
    def of(cls, epochs: Iterable[Epoch], mutation: Mutation = NO_MUTATION) -> "Model":
        return cls(tuple(Period(e.start, e.size, e._sigma) for e in epochs), mutation)

    @classmethod
    def from_stages(cls, stages: Iterable[Stage]) -> "Model":
        """The model of size 1 that goes through `stages`."""
        periods, start = [], 0.0
        for stage in stages:
            periods.append(Period(start, 1.0, stage.selection))
            start += stage.span
        return cls.distinct(periods)

    @classmethod
    def distinct(cls, periods: Iterable[Period], mutation: Mutation = NO_MUTATION) -> "Model":
        """Of periods whose starts have been rounded to one, the last is kept."""
        return cls(tuple({period.start: period for period in periods}.values()), mutation)

    @cached_property
    def clock(self) -> Clock:
        starts, sizes, _ = zip(*self.periods, strict=True)
        return Clock(np.array(starts), np.array(sizes))

    @cached_property
    def selections(self) -> tuple[list[float], list[Selection]]:
        """The times from which each selection holds, whatever the size does, and the selections."""
        starts, found = list[float](), list[Selection]()
        for start, _, selection in self.periods:
            if not found or (selection is not found[-1] and selection != found[-1]):
                starts.append(start)
                found.append(selection)
        return starts, found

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
        return self.distinct([first._replace(start=0.0), *moved], self.mutation)

    def until(self, time: float) -> "Model":
        """Without the periods that begin after `time`, or within a rounding error of it."""
        readings = self.clock.reading(self.clock.starts[1:])
        count = 1 + np.count_nonzero(readings < self.clock.reading(time) * (1 - _ROUNDING))
        return self if count == len(self.periods) else Model(self.periods[:count], self.mutation)

    def arriving(self, time: float) -> Mutation:
        """The scaled mutation just before `time`, which sets a density's powers at 0 and 1."""
        return self.mutation and self.mutation * self.until(time).periods[-1].size

    def reversed(self, duration: float) -> "Model":
        """The periods before `duration`, with their starts counted back from it."""
        periods = [period for period, _ in self.spans(duration)][::-1]
        starts = [0.0, *(duration - period.start for period in periods[:-1])]
        moved = (Period(t, *p[1:]) for t, p in zip(starts, periods, strict=True))
        return self.distinct(moved, self.mutation)

    def mirrored(self) -> "Model":
        """The model of the other allele."""
        periods = tuple(p._replace(selection=p.selection.mirrored()) for p in self.periods)
        return Model(periods, self.mutation.mirrored())

    @cached_property
    def first_change(self) -> float:
        """When the scaled selection or mutation first changes. Until then only the clock does."""
        first, *later = self.periods
        scaled = first.scaled
        changes = (
            p for p in later if p.scaled != scaled or (self.mutation and p.size != first.size)
        )
        return next((p.start for p in changes), math.inf)

    def fixed(self, duration: float = math.inf) -> tuple[Selection, Mutation] | None:
        """The scaled selection and mutation, if they do not change before `duration`."""
        first = self.periods[0]
        return (first.scaled, self.mutation * first.size) if duration <= self.first_change else None

    def fixed_selection(self, duration: float = math.inf) -> Selection | None:
        """The scaled selection, if there is no mutation and no change before `duration`."""
        return None if self.mutation or duration > self.first_change else self.periods[0].scaled

    def without_mutation(self, what: str, why: str) -> None:
        """Refuse `what` if there is any."""
        if self.mutation:
            raise ValueError(f"{what} is not available with mutation: {why}")

    def strength(self, duration: float) -> float:
        """The greatest strength, with mutation's, on the clock of drift and before `duration`."""
        return max(period.size * self._strength_in(period) for period, _ in self.spans(duration))

    def _strength_in(self, period: Period) -> float:
        return period.selection.strength + self.mutation.strength

    def selected_time(self, duration: float) -> float:
        """The integral of the strength until `duration`, to which a solver's work grows."""
        return sum(self._strength_in(period) * span for period, span in self.spans(duration))

    def stages(self, duration: float) -> tuple[Stage, ...]:
        """The model until `duration`, merging neighbours that differ only in the clock's rate."""
        self.without_mutation("this result", "its method needs both boundaries to absorb")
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
