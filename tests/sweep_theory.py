"""What histories should be, by routes that share nothing with the sampler.

They are the diffusion's Green function, the discrete Wright-Fisher chain, and the structured
coalescent's backward equation.
"""

import functools
import itertools

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve
from scipy.special import exprel, logsumexp

NODES = 30_001


def _cumulative(log_values, step):
    """The logarithm of the running integral, exact where `log_values` is linear."""
    pieces = np.maximum(log_values[:-1], log_values[1:])
    pieces += np.log(step * exprel(-np.abs(np.diff(log_values))))
    return np.concatenate([[-np.inf], np.logaddexp.accumulate(pieces)])


def mean_onset(gamma, h, start, end):
    """The mean of t under the density f(start, end; t), in units of 2N generations.

    That is the integral of G(start, x) G(x, end) over G(start, end). With start 0 it is the mean
    age, and with end 1 too the mean time to fixation.
    """
    low, high = sorted((start, end))
    # Nodes crowd toward both ends of each piece, where selection makes boundary layers.
    ramp = np.sin(np.linspace(0, np.pi / 2, NODES)) ** 2
    edges = [0, low, high, 1]
    pieces = [edges[i] + (edges[i + 1] - edges[i]) * ramp for i in range(3)]
    x = np.unique(np.concatenate([*pieces, edges]).clip(0, 1))
    potential = 4 * gamma * x * (h + (0.5 - h) * x)
    below = _cumulative(-potential, np.diff(x))
    above = _cumulative(-potential[::-1], np.diff(x)[::-1])[::-1]
    i, j = np.searchsorted(x, [low, high])
    terms = below + above - above[0] + potential
    terms[1:i] += below[1:i] - below[i] + above[i] - above[1:i]
    terms[j + 1 : -1] += above[j + 1 : -1] - above[j] + below[j] - below[j + 1 : -1]
    weights = (x[2:] - x[:-2]) / 2 / (x * (1 - x))[1:-1]
    return 2 * np.exp(logsumexp(terms[1:-1] + np.log(weights)))


def mean_pair_time(gamma, end, rho=0.0):
    """The mean time to the ancestor of two carriers of a genic allele, in 2N generations.

    Back in time the frequency is the diffusion conditioned on loss. The three unknowns are the
    mean times with two, one and none of the lineages on carriers.
    """
    grid = np.sin(np.linspace(0, np.pi / 2, 4001)) ** 2
    x, left, right = grid[1:-1], np.diff(grid)[:-1], np.diff(grid)[1:]
    drift = -x * (1 - x) * (gamma / np.tanh(gamma * (1 - x)) if gamma else 1 / (1 - x))
    down = (x * (1 - x) - drift * right) / (left * (left + right))
    up = (x * (1 - x) + drift * left) / (right * (left + right))
    middle = -down - up
    middle[-1] += up[-1]  # 1 is never reached
    motion = sparse.diags([down[1:], middle, up[:-1]], [-1, 0, 1])
    leave, join = sparse.diags(rho / 2 * (1 - x)), sparse.diags(rho / 2 * x)
    system = sparse.bmat(
        [
            [motion - sparse.diags(1 / x) - 2 * leave, 2 * leave, None],
            [join, motion - join - leave, leave],
            [None, 2 * join, motion - sparse.diags(1 / (1 - x)) - 2 * join],
        ]
    )
    source = -np.ones((3, x.size))
    source[1:, 0] -= down[0]  # two lineages that outlast the allele take a mean time of 1
    return float(np.interp(end, x, spsolve(system.tocsc(), source.ravel())[: x.size]))


def pair_times(starts, frequencies, sizes=1.0, pairs=1):
    """For each row of steps, the mean time to the first merger among `pairs` pairs of carriers."""
    rates = pairs / (frequencies[:, :-1] * sizes)
    hazards = np.diff(starts) * rates
    before = np.cumsum(hazards, axis=1) - hazards
    return (np.exp(-before) * -np.expm1(-hazards) / rates).sum(axis=1)


def after_selection(x, s, h):
    return x * (1 + s * (x + h * (1 - x))) / (1 + s * x * (x + 2 * h * (1 - x)))


@functools.lru_cache(maxsize=8)
def _generation(parents, children, s, h):
    chance = after_selection(np.arange(parents + 1) / parents, s, h)
    return stats.binom.pmf(np.arange(children + 1), children, chance[:, np.newaxis])


def chromosomes(population, generations):
    """How many there are in each generation, from today back."""
    starts, sizes = np.array(population.history).T
    return (2 * sizes[np.searchsorted(starts, np.arange(generations), "right") - 1]).astype(int)


def chances_of(frequency, copies, s, h):
    """For each generation and count, the chance of `frequency` in generation 0 (1: newly so)."""
    chances = [np.arange(copies[0] + 1) == round(frequency * copies[0])]
    for children, parents in itertools.pairwise(copies):
        chances.append(_generation(parents, children, s, h) @ chances[-1])
        chances[-1][-1] = 0
    return chances


def spectra(copies, s, h):
    """For each generation and count, the alleles expected if each chromosome makes a new one."""
    oldest = copies[-1]
    step = _generation(oldest, oldest, s, h)[1:-1, 1:-1]
    new = oldest * (np.arange(1, oldest) == 1)
    result = [np.pad(np.linalg.solve(np.eye(oldest - 1) - step.T, new), 1)]
    for parents, children in zip(copies[::-1], copies[-2::-1], strict=False):
        spectrum = result[-1] @ _generation(parents, children, s, h)
        spectrum[[0, 1, -1]] = 0, spectrum[1] + children, 0
        result.append(spectrum)
    return result[::-1]


def simulate(copies, s, h, rate, rng):
    """The ages and frequencies of today's alleles, if a chromosome makes `rate` a generation."""
    counts = born = np.empty(0, dtype=int)
    for ago in range(len(copies) - 2, -1, -1):
        counts = rng.binomial(copies[ago], after_selection(counts / copies[ago + 1], s, h))
        alive, new = (counts > 0) & (counts < copies[ago]), rng.poisson(rate * copies[ago])
        counts = np.append(counts[alive], np.ones(new, dtype=int))
        born = np.append(born[alive], np.full(new, ago))
    return born, counts / copies[0]
