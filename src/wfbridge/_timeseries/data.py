"""Samples and their starting condition, as the time-series numerics take them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._checks import Floats
from .._model import Mutation

# What the numbers of one locus can cause. Among many loci, it must not cost the others' results.
FAULTS = ValueError, ArithmeticError, MemoryError

STATIONARY = "stationary"
LATE_ORIGIN = "origin must be at or before the first time"
# Log likelihoods are differences of terms of about this size, and must keep six decimals.
LARGEST_SIZE = 1e8


class Locus(NamedTuple):
    """Samples at distinct increasing times, and the log of their binomial coefficients."""

    times: Floats
    sizes: Floats
    counts: Floats
    log_coefficients: float = 0.0


@dataclass(frozen=True)
class Start:
    """The frequency, its Beta parameters or STATIONARY, at `origin` (None: a locus's first time).

    A `new` mutation starts from 0, and is conditioned to segregate at the locus's last time.
    `absorbing` lists the ends that mutation does not leave.
    """

    initial: Any
    origin: float | None = None
    new: bool = False
    absorbing: tuple[float, ...] = (0.0, 1.0)

    def under(self, mutation: Mutation) -> "Start":
        """This start for models with `mutation`, if it makes sense there."""
        if not mutation and self.initial != STATIONARY:
            return self
        absorbing = tuple(end for end in (0.0, 1.0) if mutation.absorbs(end))
        if self.initial == STATIONARY and absorbing:
            raise ValueError(
                "a stationary initial frequency needs mutation both ways, but theta0 = 4Nu and"
                f" theta1 = 4Nv are {mutation.toward:g} and {mutation.away:g}"
            )
        if self.new and mutation.toward:
            raise ValueError(
                "a new mutation has one origin, so the rate toward the allele must be 0; for an"
                " allele that is absent at the origin and arises again and again, give initial 0"
            )
        return replace(self, absorbing=absorbing)

    @property
    def known(self) -> bool:
        """Whether the frequency is."""
        return not isinstance(self.initial, tuple | str)

    def time(self, locus: Locus) -> float:
        return float(locus.times[0]) if self.origin is None else self.origin

    def fault(self, locus: Locus) -> ValueError | None:
        """Why this cannot be the start of the locus, if so."""
        if self.origin is None or self.new or self.origin <= locus.times[0]:
            return None
        return ValueError(f"{LATE_ORIGIN}, {locus.times[0]:g}, not {self.origin:g}")


def log_binomial(sizes: Floats, counts: Floats) -> Floats:
    """Log binomial coefficients, continued to fractional counts by the gamma function."""
    return np.asarray(-np.log1p(sizes) - special.betaln(counts + 1, sizes - counts + 1), np.float64)


def log_power(x: Floats | float, sizes: Floats, counts: Floats) -> Floats:
    """log(x^count (1 - x)^(size - count))."""
    return np.asarray(special.xlogy(counts, x) + special.xlog1py(sizes - counts, -x), np.float64)


def observations(locus: Locus, origin: float) -> Floats:
    """Rows of (time since `origin`, count, size), for the engine."""
    used = (locus.times >= origin) & (locus.sizes > 0)
    # Subtraction can round distinct times to one.
    times, index = np.unique(locus.times[used] - origin, return_inverse=True)
    pooled = (np.bincount(index, column[used]) for column in (locus.counts, locus.sizes))
    return np.column_stack([times, *pooled]).astype(np.float64)


def without_dynamics(locus: Locus, start: Start) -> float | None:
    """The log likelihood where it does not depend on the model, and None elsewhere."""
    origin = start.time(locus)
    if start.new:
        if locus.counts[locus.times <= origin].any():
            return -math.inf
        return None if locus.sizes[locus.times > origin].any() else locus.log_coefficients
    if isinstance(start.initial, str):
        return None if locus.sizes.any() else locus.log_coefficients
    if start.initial not in start.absorbing and locus.sizes[locus.times > origin].any():
        if isinstance(start.initial, tuple) or 0 < start.initial < 1:
            return None
        first = locus.times <= origin
        at_origin = log_power(start.initial, locus.sizes[first], locus.counts[first]).sum()
        return -math.inf if at_origin == -math.inf else None
    if isinstance(start.initial, tuple):
        (alpha, beta), count, size = start.initial, locus.counts.sum(), locus.sizes.sum()
        value = special.betaln(alpha + count, beta + size - count) - special.betaln(alpha, beta)
    else:
        value = log_power(start.initial, locus.sizes, locus.counts).sum()
    return float(value) + locus.log_coefficients


def groups(loci: Sequence[Locus], start: Start) -> list[list[int]]:
    """The numbers of the loci, in groups that can share one list of times at little cost."""
    by_end: dict[float, list[int]] = {}
    for number, locus in enumerate(loci):
        by_end.setdefault(float(locus.times[-1]) if start.new else 0.0, []).append(number)
    result = []
    for numbers in by_end.values():
        union = np.unique(np.concatenate([loci[number].times for number in numbers]))
        if len(union) * len(numbers) <= 4 * sum(len(loci[number].times) for number in numbers):
            result.append(numbers)
            continue
        by_times: dict[bytes, list[int]] = {}
        for number in numbers:
            by_times.setdefault(loci[number].times.tobytes(), []).append(number)
        result.extend(by_times.values())
    return result
