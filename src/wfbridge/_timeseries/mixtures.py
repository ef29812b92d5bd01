"""Samples whose count is not seen: genotype likelihoods, and reads from a pool.

Either weights the frequency x by the sum over j of L_j Binomial(j; n, x), where L_j is the chance
of what was seen if j of n chromosomes carry the allele.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._checks import Floats
from .data import log_binomial, log_power

_Rows = NDArray[np.intp]
_Mask = NDArray[np.bool_]

_TINY = 1e-300
_SURE = (
    1e-3  # a sample holds the allele if its likelihood without it is below this part of the best
)
_LEAST_SIZE = 1e-3  # of a sample that says anything, so that it does not count as missing
LARGEST_POOL = 20_000  # chromosomes; the work grows with it


def binomial_chances(n: int, x: Floats) -> Floats:
    """Of each count from 0 to n, a row each."""
    counts, sizes = np.arange(n + 1.0)[:, None], np.array(float(n))
    logs = log_binomial(sizes, counts) + log_power(x, sizes, counts)
    return np.asarray(np.exp(logs) * (logs > -340))  # products of smaller ones would be denormal


def raised(likelihoods: NDArray[Any], ploidy: int) -> NDArray[Any]:
    """The likelihoods for a greater ploidy that give the same weights."""
    while (n := likelihoods.shape[-1]) <= ploidy:
        shares = np.arange(n + 1) / n
        padded = np.pad(likelihoods, [(0, 0)] * (likelihoods.ndim - 1) + [(1, 1)])
        likelihoods = shares * padded[..., :-1] + (1 - shares) * padded[..., 1:]
    return likelihoods


def raised_logs(logs: Floats, ploidy: int) -> Floats:
    """`raised`, for log likelihoods."""
    if logs.shape[-1] > ploidy:
        return logs
    peaks = logs.max(axis=-1, keepdims=True)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(raised(np.exp(logs - peaks), ploidy)) + peaks)


def with_calls(logs: Floats, sizes: NDArray[Any], counts: NDArray[Any], called: _Mask) -> Floats:
    """Samples' log likelihoods, in which the `called` samples are sure to have their counts."""
    if not (called := called & (sizes > 0)).any():
        return logs
    ploidy = max(int(sizes[called].max()), logs.shape[-1] - 1)
    logs = raised_logs(logs, ploidy).copy()
    for size in np.unique(sizes[called]).tolist():
        at = called & (sizes == size)
        logs[at] = raised_logs(
            np.where(counts[at, None] == np.arange(size + 1), 0, -np.inf), ploidy
        )
    return logs


def like_counts(likelihoods: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """For rows of L_j, the sizes and counts whose weights have the same mean and variance in x."""
    n = likelihoods.shape[-1]
    j = np.arange(1.0, n + 1)
    total, first, second = [
        np.ones(n),
        j / (n + 1),
        j * (j + 1) / ((n + 1) * (n + 2)),
    ] @ likelihoods.T
    mean = first / total
    shapes = mean * (1 - mean) / (second / total - mean**2) - 1
    sizes = np.where(total == n, 0, np.maximum(shapes - 2, _LEAST_SIZE)).astype(np.float32)
    return sizes, np.clip(np.round(mean * shapes - 1, 6).astype(np.float32), 0, sizes)


def stacked(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """The rows of both, with zeros where one has fewer columns."""
    width = max(first.shape[1], second.shape[1])
    return np.concatenate([np.pad(a, ((0, 0), (0, width - a.shape[1]))) for a in (first, second)])


@dataclass(frozen=True)
class Genotypes:
    """L_j for each row, column and j, scaled so that no sample's is above 1."""

    likelihoods: NDArray[Any]

    def take(self, rows: _Rows) -> "Genotypes":
        return Genotypes(self.likelihoods[rows])

    def carriers(self) -> _Mask:
        return np.asarray(self.likelihoods[..., 0] < _SURE * self.likelihoods.max(axis=-1))

    def basis(self, x: Floats) -> Floats:
        return binomial_chances(self.likelihoods.shape[-1] - 1, x)

    def log_weights(self, row: int, columns: _Mask, basis: Floats) -> Floats:
        """A row for each of `columns`, at the frequencies of `basis`."""
        weights = self.likelihoods[row, columns].astype(np.float64) @ basis
        return np.asarray(np.log(weights + _TINY, out=weights))

    def joined(self, other: "Genotypes") -> "Genotypes":
        ploidy = max(self.likelihoods.shape[-1], other.likelihoods.shape[-1]) - 1
        return Genotypes(np.concatenate([raised(one.likelihoods, ploidy) for one in (self, other)]))


@dataclass(frozen=True)
class Pools:
    """Reads, and those of them with the allele, from so many `chromosomes` in each column."""

    reads: NDArray[Any]
    counts: NDArray[Any]
    chromosomes: int

    def take(self, rows: _Rows) -> "Pools":
        return Pools(self.reads[rows], self.counts[rows], self.chromosomes)

    def carriers(self) -> _Mask:
        return np.asarray(self.counts > 0)

    def basis(self, x: Floats) -> Floats:
        return binomial_chances(self.chromosomes, x)

    def log_weights(self, row: int, columns: _Mask, basis: Floats) -> Floats:
        """As `Genotypes.log_weights`, without the binomial coefficients of the reads."""
        reads, counts = (
            a[row, columns, None].astype(np.float64) for a in (self.reads, self.counts)
        )
        shares = np.arange(self.chromosomes + 1) / self.chromosomes
        logs = special.xlogy(1, shares).clip(-1e200)
        powers = counts * logs + (reads - counts) * logs[::-1]
        peaks = powers.max(axis=1, keepdims=True)
        return np.asarray(np.log(np.exp((powers - peaks).clip(-340)) @ basis + _TINY) + peaks)

    def joined(self, other: "Pools") -> "Pools":
        reads, counts = stacked(self.reads, other.reads), stacked(self.counts, other.counts)
        return Pools(reads, counts, self.chromosomes)

    def like_counts(self) -> tuple[Floats, Floats]:
        """The sizes and counts of one binomial draw with the variance of the two."""
        share = self.chromosomes / (np.maximum(self.reads, 1.0) + self.chromosomes - 1)
        return self.reads * share, self.counts * share


Mixture = Genotypes | Pools
