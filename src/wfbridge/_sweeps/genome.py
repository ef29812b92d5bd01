"""The stretch of genome that a genealogy is for: its length, its selected site and its rates."""

import functools
import math
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats

_LONGEST = 2.0**50  # bases: doubles must tell each from the next, with room for rounding
# The work grows as rho squared, to days at this; each unit of theta takes about a kilobyte.
_GREATEST = {
    "recombination_rate": ("rho", 1e6),
    "gene_conversion_rate": ("rho", 1e6),
    "mutation_rate": ("theta", 1e7),
}


def whole(name: str, value: Any, low: float, high: float) -> float:
    number = _checks.real(name, value)
    if not (low <= number <= high and number.is_integer()):
        raise ValueError(
            f"{name} must be a whole number from {low:.0f} to {high:.0f}, not {number:.15g}"
        )
    return number


def _is_map(rate: object) -> bool:
    """Whether it is an msprime.RateMap."""
    return hasattr(rate, "missing_intervals")


def _length(given: float | None, rates: dict[str, Any]) -> float:
    maps = {name: rate.sequence_length for name, rate in rates.items() if _is_map(rate)}
    if given is None and not maps:
        raise ValueError("sequence_length is needed, unless a rate is an msprime.RateMap")
    length = whole("sequence_length", max(maps.values()) if given is None else given, 1, _LONGEST)
    for name, span in maps.items():
        if span != length:
            raise ValueError(f"{name} is a map of {span:.15g} bases, not of {length:.15g}")
    return length


def _steps(name: str, rate: Any) -> Floats:
    """A row of the positions at which rates begin, and a row of the rates: NaN where unknown."""
    if not _is_map(rate):
        return np.array([[0.0], [_checks.real(name, 0.0 if rate is None else rate, 0, 1)]])
    _checks.reals(name, rate.rate[~rate.missing], 0, 1)
    return np.array([rate.left, rate.rate])


class Genome:
    """The arguments of `Histories.genealogies` that describe the region, checked.

    `rate_to_site` is that of recombination between the region and a selected site outside it. By
    default it is the region's mean.

    Attributes
    ----------
    left, right
        The bases that get trees, which are all but the unknown ends of a map.
    recombination
        A row of starts and a row of rates, which reach to the selected site.
    conversion
        The rate of gene conversion, and the mean length of a tract.
    """

    def __init__(
        self,
        sequence_length: float | None,
        recombination_rate: Any,
        mutation_rate: Any,
        position: float | None,
        gene_conversion_rate: float | None = None,
        gene_conversion_tract_length: float | None = None,
        rate_to_site: float | None = None,
    ) -> None:
        self._given = {"recombination_rate": recombination_rate, "mutation_rate": mutation_rate}
        self.length = _length(sequence_length, self._given)
        self._steps = {name: _steps(name, rate) for name, rate in self._given.items()}
        self._totals = {
            name: float(np.fmax(rates, 0) @ (np.append(starts[1:], self.length) - starts))
            for name, (starts, rates) in self._steps.items()
        }
        self.mutates = self._totals["mutation_rate"] > 0
        gaps = (
            recombination_rate.missing_intervals().tolist() if _is_map(recombination_rate) else []
        )
        self.left = float(max((math.ceil(end) for start, end in gaps if start == 0), default=0))
        self.right = min(
            (start // 1 for start, end in gaps if end == self.length), default=self.length
        )
        middle = (self.left + self.right) // 2
        self.position = whole(
            "position", middle if position is None else position, -_LONGEST, _LONGEST
        )
        self._check_gaps(gaps)
        self._rate_to_site = rate_to_site
        self.recombination = self._out_to_the_site()
        self.conversion = self._checked_conversion(
            gene_conversion_rate, gene_conversion_tract_length
        )

    def _check_gaps(self, gaps: list[list[float]]) -> None:
        """As in msprime, a map may be unknown only at its ends."""
        for start, end in gaps:
            if start < self.position + 1 and self.position < end:
                raise ValueError(
                    f"position {self.position:.0f} lies where recombination_rate is unknown, from"
                    f" {start:.15g} to {end:.15g}"
                )
            if start > 0 and end < self.length:
                raise ValueError(
                    "recombination_rate may be unknown only in its first and last intervals, not"
                    f" from {start:.15g} to {end:.15g}"
                )
        if self.left >= self.right:
            raise ValueError("recombination_rate is known for no whole base")

    def _out_to_the_site(self) -> Floats:
        starts, rates = self._steps["recombination_rate"]
        if len(starts) == 1 and self._rate_to_site is None:
            mean, steps = rates[0], np.array([[min(self.position, 0)], rates])
        else:
            mean = self._totals["recombination_rate"] / (self.right - self.left)
            mean = mean if self._rate_to_site is None else self._rate_to_site
            steps = np.array([[min(self.position, -1), *starts, self.length], [mean, *rates, mean]])
        outside = max(self.left - self.position, self.position + 1 - self.right, 0)
        self._totals["recombination_rate"] += mean * outside
        return np.where(np.isnan(steps), mean, steps)

    def _checked_conversion(self, rate: float | None, tract: float | None) -> tuple[float, float]:
        if _is_map(rate):
            raise TypeError("gene_conversion_rate must be one number, not a map")
        if rate is None and tract is not None:
            raise ValueError("gene_conversion_tract_length needs gene_conversion_rate")
        rate = 0.0 if rate is None else _checks.real("gene_conversion_rate", rate, 0, 1)
        if rate and tract is None:
            raise ValueError("gene_conversion_rate needs gene_conversion_tract_length")
        tract = (
            1.0
            if tract is None
            else _checks.real("gene_conversion_tract_length", tract, 1, _LONGEST)
        )
        span = max(self.right, self.position) - min(self.left, self.position)
        self._totals["gene_conversion_rate"] = rate * (span + tract)
        return rate, tract

    def check_size(self, pair_time: float, *names: str) -> None:
        """Refuse rates that could never be simulated, such as a whole locus's given per base.

        `pair_time` is the generations to two chromosomes' ancestor. By default all rates are
        checked.
        """
        for name in names or _GREATEST:
            symbol, greatest = _GREATEST[name]
            if self._totals[name] and (scaled := 2 * pair_time * self._totals[name]) > greatest:
                raise ValueError(
                    f"{name} gives the region {symbol} = {scaled:.3g}, past the limit of"
                    f" {greatest:g}; rates are per base and generation"
                )

    @functools.cached_property
    def mutation(self) -> Floats:
        """A row of starts and a row of the rates of neutral mutation."""
        return np.fmax(self._steps["mutation_rate"], 0)

    @functools.cached_property
    def mutation_around_the_site(self) -> Floats:
        """The same, but for none at the selected site."""
        starts, rates = self.mutation
        if not 0 <= self.position < self.length:
            return self.mutation
        edges = np.unique([*starts, self.position, self.position + 1])
        rates = rates[np.searchsorted(starts, edges, "right") - 1]
        rates[(edges >= self.position) & (edges < self.position + 1)] = 0
        return np.array([edges, rates])

    @functools.cached_property
    def arguments(self) -> dict[str, Any]:
        """For the provenance."""
        found: dict[str, Any] = {"sequence_length": self.length, "position": self.position}
        for name, rate in self._given.items():
            if _is_map(rate):
                known = [None if math.isnan(value) else value for value in rate.rate.tolist()]
                found[name] = {"position": rate.position.tolist(), "rate": known}
            else:
                found[name] = float(self._steps[name][1, 0])
        if self._rate_to_site is not None:
            found["rate_to_site"] = self._rate_to_site
        if self.conversion[0]:
            found["gene_conversion_rate"], found["gene_conversion_tract_length"] = self.conversion
        return found
