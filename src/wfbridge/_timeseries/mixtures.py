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

_Rows = NDArray[np.intp]
_Mask = NDArray[np.bool_]

LOG_ZERO = -1e30  # finite, so that a count or a share of 0 cancels it
_TINY = 1e-300
_LEAST_SIZE = 1e-3  # of a sample that says anything, so that it does not count as missing
LARGEST_POOL = 20_000  # chromosomes; the work grows with it
_SINGLE_PLOIDY = 4  # up to which single precision holds the chance of every genotype
_CELLS = 2**20  # rows times a pool's chromosomes at a time


def log_binomial(sizes: Floats, counts: Floats) -> Floats:
    """Log binomial coefficients, continued to fractional counts by the gamma function."""
    return np.asarray(-np.log1p(sizes) - special.betaln(counts + 1, sizes - counts + 1), np.float64)


def log_power(x: Floats | float, sizes: Floats, counts: Floats) -> Floats:
    """log(x^count (1 - x)^(size - count))."""
    return np.asarray(special.xlogy(counts, x) + special.xlog1py(sizes - counts, -x), np.float64)


def binomial_chances(n: int, x: Floats) -> Floats:
    """Of each count from 0 to n, a row each; and so for each row of `x`, if it has rows."""
    counts, sizes = np.arange(n + 1.0)[:, None], np.array(float(n))
    logs = log_binomial(sizes, counts) + log_power(x[..., None, :], sizes, counts)
    return np.asarray(np.exp(logs) * (logs > -340))  # products of smaller ones would be denormal


def _logs(weights: NDArray[Any], x: Floats) -> Floats:
    """Only at 0 and 1 can a weight be 0. Elsewhere it has been rounded to that."""
    weights += (max(_TINY, float(np.finfo(weights.dtype).tiny)) * (x * (1 - x) > 0)).astype(
        weights.dtype
    )
    with np.errstate(divide="ignore"):
        return np.asarray(np.maximum(np.log(weights, out=weights), LOG_ZERO, out=weights))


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


@dataclass(frozen=True)
class Genotypes:
    """L_j for each row, column and j, scaled so that no sample's is above 1."""

    likelihoods: NDArray[Any]

    def take(self, rows: _Rows) -> "Genotypes":
        return Genotypes(self.likelihoods[rows])

    def log_weights(self, rows: _Rows, columns: _Rows, x: Floats) -> Floats:
        """As `Observations.log_weights`."""
        ploidy = self.likelihoods.shape[-1] - 1
        chances = binomial_chances(ploidy, x)
        if ploidy <= _SINGLE_PLOIDY:
            chances = (chances * (chances > 1e-20)).astype(np.float32)
        by_column = self.likelihoods[np.ix_(rows, columns)].swapaxes(0, 1)
        return _logs((by_column @ chances).swapaxes(0, 1), x)


@dataclass(frozen=True)
class Pools:
    """Reads, and those of them with the allele, from so many `chromosomes` in each column."""

    reads: NDArray[Any]
    counts: NDArray[Any]
    chromosomes: int

    def take(self, rows: _Rows) -> "Pools":
        return Pools(self.reads[rows], self.counts[rows], self.chromosomes)

    def log_weights(self, rows: _Rows, columns: _Rows, x: Floats) -> Floats:
        """As `Observations.log_weights`, without the binomial coefficients of the reads."""
        logs = special.xlogy(1, np.arange(self.chromosomes + 1) / self.chromosomes).clip(LOG_ZERO)
        result, step = np.empty((len(rows), len(columns), x.shape[-1])), _CELLS // len(logs)
        for k, column in enumerate(columns.tolist()):
            if not k or x.ndim > 1:
                own = x if x.ndim == 1 else x[k]
                chances = binomial_chances(self.chromosomes, own)
            for part in (slice(done, done + step) for done in range(0, len(rows), step)):
                reads, counts = (
                    a[rows[part], column, None] * 1.0 for a in (self.reads, self.counts)
                )
                powers = counts * logs + (reads - counts) * logs[::-1]
                peaks = powers.max(axis=1, keepdims=True)
                weights = np.exp((powers - peaks).clip(-340)) * (powers > LOG_ZERO / 1e10)
                result[part, k] = _logs(weights @ chances, own) + peaks
        return result

    def like_counts(self) -> tuple[Floats, Floats]:
        """The sizes and counts of one binomial draw with the variance of the two."""
        share = self.chromosomes / (np.maximum(self.reads, 1.0) + self.chromosomes - 1)
        return self.reads * share, self.counts * share


Mixture = Genotypes | Pools
