"""A bridge as a weighted Brownian bridge in Fisher's angle ``y = arccos(1 - 2x)``.

On the clock ``t / size`` the weight of a path is ``exp(-integral V)``, with

    V = 3 / (8 sin^2 y) - 1/8 + W,    W = x (1 - x) (s^2 + s') / 2,    s = size * sigma,

times ``exp(A_before - A_after)`` wherever s changes, A being the integral of s.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from .._model import Epoch, Model

# Squares and fourth powers of the scaled selection and time must stay well inside a double's range.
_LARGEST_SCALE = 1e30


def angle(frequency: ArrayLike) -> Floats:
    x = np.asarray(frequency, dtype=np.float64)
    return np.asarray(2 * np.arctan2(np.sqrt(x), np.sqrt(1 - x)))


def frequency(y: ArrayLike) -> Floats:
    return np.asarray(np.sin(np.asarray(y) / 2) ** 2)


@dataclass(frozen=True)
class Stage:
    """A stretch of scaled time over which ``s = a + b (x - 1/2)``."""

    span: float
    a: float
    b: float

    @classmethod
    def of(cls, epoch: Epoch, length: float) -> "Stage":
        strength = epoch.size * epoch.gamma
        return cls(length / epoch.size, strength, 2 * strength * (1 - 2 * epoch.h))

    @property
    def rate(self) -> float:
        """The reciprocal of the time in which selection bends a path; |gamma| if genic."""
        return abs(self.a) + abs(self.b) / 2 + math.sqrt(abs(self.b))

    def selection(self, y: Floats) -> Floats:
        """W."""
        s = self.a - self.b * np.cos(y) / 2
        return np.asarray(np.sin(y) ** 2 * (s * s + self.b) / 8)

    def selection_derivatives(self, y: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of W in the angle."""
        c, half_sine = -np.cos(y) / 2, np.sin(y) / 2
        m, s = half_sine**2, self.a + self.b * c
        first = m * s * self.b - c * (s * s + self.b)
        second = m * self.b**2 - 4 * c * s * self.b - (s * s + self.b)
        return first * half_sine, second * m - c * first

    def least_selection(self) -> float:
        """The minimum of W, which only overdominance takes below 0."""
        if self.b >= 0:
            return 0.0
        quartic = np.convolve([-1, 0, 0.25], [self.b**2, 2 * self.a * self.b, self.a**2 + self.b])
        slope = np.polyder(quartic)
        slope[np.abs(slope) < 1e-30 * np.abs(slope).max()] = 0  # such a root is far outside
        turns = np.clip(np.roots(slope).real, -0.5, 0.5)
        return float(self.selection(np.arccos(-2 * turns)).min(initial=0.0))

    def fitness(self, y: ArrayLike) -> Floats:
        """A, taken as 0 at x = 1/2."""
        c = -np.cos(y) / 2
        return np.asarray(c * (self.a + self.b * c / 2))

    def minus(self, other: "Stage") -> "Stage":
        """The stage whose `fitness` is the log weight of passing from this one to `other`."""
        return Stage(0.0, self.a - other.a, self.b - other.b)


def stages(model: Model, duration: float) -> tuple[Stage, ...]:
    """The model until `duration`, with neighbours merged where only the clock's speed differs."""
    merged: list[Stage] = []
    for epoch, length in model.spans(duration):
        stage = Stage.of(epoch, length)
        if not (stage.rate < _LARGEST_SCALE and stage.span < _LARGEST_SCALE):
            raise ValueError(
                f"size * gamma, size * gamma * h and duration / size must be below"
                f" {_LARGEST_SCALE:g}, but {epoch} lasts {length!r}"
            )
        if merged and (merged[-1].a, merged[-1].b) == (stage.a, stage.b):
            merged[-1] = replace(stage, span=merged[-1].span + stage.span)
        elif stage.span > 0:
            merged.append(stage)
    if sum(stage.span for stage in merged) < 1 / _LARGEST_SCALE:
        raise ValueError(
            f"duration / size must be at least {1 / _LARGEST_SCALE:g}; duration is {duration!r}"
        )
    return tuple(merged)
