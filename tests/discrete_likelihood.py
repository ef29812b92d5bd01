"""The likelihood of a time series in a plain discrete Wright-Fisher population.

It shares no code with the package. Times are whole generations ago.
"""

import functools

import numpy as np
from scipy import stats


@functools.lru_cache(64)
def _matrix(before, after, hs, s, u, v):
    x = np.arange(2 * before + 1) / (2 * before)
    own, other = x * (1 + s * x + hs * (1 - x)), (1 - x) * (1 + hs * x)
    x = own / (own + other)
    return stats.binom.pmf(
        np.arange(2 * after + 1), 2 * after, (x * (1 - v) + (1 - x) * u)[:, None]
    )


def log_likelihood(samples, size, fitness, u=0.0, v=0.0, first="uniform", age=None):
    """`samples` are pairs of a time and the weight that it puts on an array of frequencies.

    `size` gives the diploids at a time, and `fitness` the (hs, s) of the generation before it.
    `first` is "uniform", "new" or a frequency, at the time `age` or else at the oldest sample.
    """
    last = min(ago for ago, _ in samples)
    age = max(ago for ago, _ in samples) if age is None else age
    x = np.linspace(0, 1, 2 * size(age) + 1)
    law = np.r_[0.5, np.ones(len(x) - 2), 0.5] / (len(x) - 1)
    if first != "uniform":
        law = np.maximum(1 - np.abs(x - (x[1] if first == "new" else first)) / x[1], 0)
    laws = np.array([law, law])  # with the samples, and without
    total = sum(np.log(weight(np.zeros(1))[0]) for ago, weight in samples if ago > age)
    for now in range(age, last - 1, -1):
        if now < age:
            laws = laws @ _matrix(size(now + 1), size(now), *fitness(now), u, v)
        for weight in (weight for ago, weight in samples if ago == now):
            laws[0] *= weight(np.linspace(0, 1, laws.shape[1]))
        total += np.log(scale := laws[0].sum())
        laws[0] /= scale
    return total + (np.log(laws[0, 1:-1].sum() / laws[1, 1:-1].sum()) if first == "new" else 0)
