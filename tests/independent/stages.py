"""The equation's coefficients in each epoch, and what a change of epoch does to w."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special


class Stage(NamedTuple):
    """A stretch of one epoch, on the clock tau."""

    length: float
    sigma: Polynomial  # times the size
    thetas: np.ndarray  # times the size

    @property
    def powers(self):
        return np.where(self.thetas > 0, self.thetas, 2.0)

    @property
    def rate(self):
        """About the fastest that selection and mutation change the law."""
        x = np.linspace(0, 1, 33)
        return 1 + np.abs(self.sigma(x)).max() + self.thetas.max()

    def drift(self, y):
        a0, a1 = self.powers
        poles = (a0 - 0.5) / np.tan(y / 2) - (a1 - 0.5) / np.tan((math.pi - y) / 2)
        return (self.sigma(frequency(y)) * np.sin(y) + poles) / 2

    def source(self, y):
        x, (k0, k1) = frequency(y), self.thetas == 0
        return self.sigma(x) * (k0 * (1 - x) - k1 * x)

    def log_fitness(self, y):
        return 2 * self.sigma.integ()(frequency(y))

    def wells(self):
        """The angles at which the drift vanishes, and the widths of the law there."""
        x = Polynomial([0, 1])
        drift = x * (1 - x) * self.sigma + (self.thetas[0] * (1 - x) - self.thetas[1] * x) / 2
        roots = [z.real for z in drift.trim().roots() if abs(z.imag) < 0.05 and 0 < z.real < 1]
        return [(angle(z), (1 + abs(drift.deriv()(z))) ** -0.5) for z in roots]


def angle(x):
    return 2 * np.arctan2(np.sqrt(x), np.sqrt(1 - x))


def frequency(y):
    return np.sin(y / 2) ** 2


def stages_between(epochs, mutation, first, last):
    stages = []
    for (start, size, sigma), (stop, *_) in pairwise([*epochs, (math.inf,)]):
        length = (min(stop, last) - max(start, first)) / size
        if length > 0:
            stages.append(Stage(length, size * Polynomial(sigma), size * np.array(mutation, float)))
    return stages


def quickest_time(stages):
    return min(sum(stage.length for stage in stages), 1 / max(stage.rate for stage in stages))


def log_power_change(z, old, new):
    """log z^(old - new), smoothed below z = 1 so that z^(new - 1) times it keeps its mass.

    That is the mean of Gamma(old + k) / Gamma(new + k) over a Poisson k of mean z.
    """
    change = old - new
    if min(old, new) > 4:  # then the mass below z = 1 is as nothing
        return change * np.log1p(z)
    near = z < 50 + abs(change) * (old + 1)  # beyond which the asymptotic series falls quickly
    far, n = z[~near, None], np.arange(20)
    terms = np.cumprod((n - change) * (n + 1 - old) / (n + 1) / far, axis=1)
    k = np.arange(2 * z[near].max() + 50)
    poisson = k * np.log(z[near, None]) - z[near, None] - special.gammaln(k + 1)
    summed = special.logsumexp(poisson + special.gammaln(old + k) - special.gammaln(new + k), 1)
    result = np.empty_like(z)
    result[near], result[~near] = summed, change * np.log(far[:, 0]) + np.log1p(terms.sum(axis=1))
    return result


def log_weight_ratio(y, old, new, least):
    """The density is continuous at a change of epoch, so exp(w) takes up the change of weight."""
    ratio = old.log_fitness(y) - new.log_fitness(y)
    for distance, a, b in zip((y, math.pi - y), old.powers, new.powers, strict=True):
        if a != b:
            ratio += log_power_change(frequency(distance) / least, a, b)
    return ratio
