"""What genealogies should be, by routes that share nothing with their simulator.

They are the backward equation of two lineages along given histories, and a discrete Wright-Fisher
population that is run forward with a label on each origin.
"""

import numpy as np
from scipy import integrate

from sweep_theory import after_selection
from wfbridge import Histories

EDGE = 1e-12  # keeps the rates finite where a class is empty
LONGEST_STEP = 5  # generations: a step that is longer in every history is cut, as a fixed phase is


def sizes_at(population, generations):
    starts, sizes = np.array(population.history).T
    return sizes[np.searchsorted(starts, generations, "right") - 1]


def neutral_pair_times(population, since):
    """The mean further time to the ancestor of two lineages that are apart at each of `since`."""
    total, apart = np.zeros_like(since), np.ones_like(since)
    ends = [*(start for start, _ in population.history[1:]), np.inf]
    for (start, size), end in zip(population.history, ends, strict=True):
        survival = np.exp(-(end - np.maximum(start, since)).clip(0) / (2 * size))
        total += apart * 2 * size * (1 - survival)
        apart = apart * survival
    return total


def _implicit_step(times, span, x, size, distances, u, v):
    """Solve (1 - span Q) new = times + span, for two, one and none of the lineages on carriers."""
    leave = span * (distances * (1 - x) + u * (1 - x) / x)
    join = span * (distances * x + v * x / (1 - x))
    top = 1 + span / (2 * size * x) + 2 * leave
    bottom = 1 + span / (2 * size * (1 - x)) + 2 * join
    both, one, none = (value + span for value in times)
    one = (one + join * both / top + leave * none / bottom) / (
        1 + join * (1 - 2 * leave / top) + leave * (1 - 2 * join / bottom)
    )
    return (both + 2 * leave * one) / top, one, (none + 2 * join * one) / bottom


def pair_times(histories, distances, u=0.0, v=0.0):
    """The mean generations to the ancestor of two random chromosomes.

    There is a row for each history, and a column for each distance from the allele, in Morgans.
    """
    ago, frequencies = histories.generations_ago.T[..., None], histories.frequencies.T[..., None]
    population = histories.population
    neutral = neutral_pair_times(population, ago[-1]) + 0 * distances
    theta = 4 * sizes_at(population, ago[-1]) * u
    times = neutral * theta / (1 + theta), neutral, neutral
    for j in range(len(ago) - 2, -1, -1):
        span = ago[j + 1] - ago[j]
        parts = max(2, int(span.min() / LONGEST_STEP))
        for share in (np.arange(parts)[::-1] + 0.5) / parts:
            x = frequencies[j] + share * (frequencies[j + 1] - frequencies[j])
            size = sizes_at(population, ago[j] + share * span)
            x = x.clip(EDGE, 1 - EDGE)
            times = _implicit_step(times, span / parts, x, size, distances, u, v)
    x = frequencies[0]
    return x * x * times[0] + 2 * x * (1 - x) * times[1] + (1 - x) ** 2 * times[2]


def mean_pair_times(histories, morgans, **rates):
    """For each history, the mean of `pair_times` over a region with the allele in its middle."""
    shares = np.linspace(0, 1, 17)
    times = pair_times(histories, shares**2 * morgans / 2, **rates)
    return integrate.simpson(times * 2 * shares, x=shares)


def forward(population, generations, count, rng, *, s, u, v=0.0, sample=2):
    """Histories of an allele that was absent at first, and the origins in a sample from each."""
    copies = (2 * sizes_at(population, np.arange(generations + 1))).astype(int)
    frequencies, origins = np.zeros((count, generations + 1)), np.zeros(count, int)
    for row in range(count):
        families = np.zeros(0, int)
        for ago in range(generations - 1, -1, -1):
            x = frequencies[row, ago + 1]
            selected = after_selection(x, s, 0.5)
            shares = families / max(families.sum(), 1) * selected * (1 - v)
            drawn = rng.multinomial(copies[ago], [*shares, (1 - selected) * u, 0])
            families = np.append(drawn[:-2][drawn[:-2] > 0], np.ones(drawn[-2], int))
            frequencies[row, ago] = families.sum() / copies[ago]
        chosen = rng.multinomial(sample, [*families / copies[0], 0])
        origins[row] = np.count_nonzero(chosen[:-1])
    return Histories(np.arange(generations + 1), frequencies, population, u=u, v=v), origins


def unlabelled(population, generations, count, rng, *, s, u, v=0.0):
    """For each generation from the onset to today, the frequency in each of `count` populations."""
    x = np.zeros(count)
    for copies in (2 * sizes_at(population, np.arange(generations)[::-1])).astype(int):
        selected = after_selection(x, s, 0.5)
        x = rng.binomial(copies, selected * (1 - v) + (1 - selected) * u) / copies
        yield x


def ewens(theta, sample):
    """The chances of 1, 2, ... alleles in a sample."""
    chances = np.ones(1)
    for before in range(1, sample):
        chances = np.convolve(chances, [before, theta]) / (before + theta)
    return chances
