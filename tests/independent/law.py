"""A CDF from a log density that is known on the nodes."""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from .grid import barycentric_weights, stencils
from .stages import angle, frequency

NEGLIGIBLE = 40  # a log density this far below the greatest holds no mass that a double can see
GAUSS = legendre.leggauss(8)  # exact to rounding where the log density changes by about 1


class Half:
    """The marginal's mass within a right angle of the pole at y = 0."""

    def __init__(self, y, smooth, powers):
        self.y, self.powers = y, powers
        index, self.offsets = stencils(y)
        self.values = smooth[index]
        self.weights = barycentric_weights(self.offsets / np.ptp(self.offsets, axis=1)[:, None])
        # Below the least edge, the density is a plain power to 1e-12.
        inner = y[0] * np.geomspace(1e-6, 1, 40, endpoint=False)
        self.edges = np.r_[inner, y[y < math.pi / 2], math.pi / 2]

    def log_density(self, y):
        node = np.searchsorted(self.y, y).clip(max=self.y.size - 1)
        gaps = (y - self.y[node])[..., None] - self.offsets[node]
        terms = self.weights[node] / np.where(gaps == 0, 1e-100, gaps)
        smooth = (terms * self.values[node]).sum(axis=-1) / terms.sum(axis=-1)
        a0, a1 = self.powers
        return smooth + (2 * a0 - 1) * np.log(np.sin(y / 2)) + (2 * a1 - 1) * np.log(np.cos(y / 2))

    def refine(self):
        """Halve the panels that may hold mass until the density is gentle in each. Give its top."""
        for _ in range(50):
            logs = self.log_density(self.edges)
            change = ndimage.maximum_filter1d(np.abs(np.diff(logs)), 3)
            may_matter = np.maximum(logs[:-1], logs[1:]) + change > logs.max() - NEGLIGIBLE
            middles = (self.edges[:-1] + self.edges[1:])[may_matter & (change > 1)] / 2
            if not middles.size or self.edges.size > 20_000:
                break
            self.edges = np.union1d(self.edges, middles)
        return logs.max()

    def accumulate(self, top):
        self.top, least = top, self.edges[:1]
        first = np.exp(self.log_density(least) - top) * least / (2 * self.powers[0])
        self.masses = np.r_[first, self.integral(self.edges[:-1], self.edges[1:])].cumsum()
        return self.masses[-1]

    def integral(self, low, high):
        half = (high - low) / 2
        y = low[:, None] + half[:, None] * (1 + GAUSS[0])
        return np.exp(self.log_density(y) - self.top) @ GAUSS[1] * half

    def mass_below(self, y):
        inside = np.maximum(y, self.edges[0])
        panel = np.searchsorted(self.edges, inside, "right") - 1
        mass = self.masses[panel] + self.integral(self.edges[panel], inside)
        return mass * (y / inside) ** (2 * self.powers[0])


class Marginal:
    """The law at one time. `error` bounds that of its CDF."""

    error = math.inf

    def __init__(self, y, smooth, powers):
        self.low = Half(y, smooth, powers)
        self.high = Half(math.pi - y[::-1], smooth[::-1], powers[::-1])
        top = max(self.low.refine(), self.high.refine())
        self.mass = self.low.accumulate(top) + self.high.accumulate(top)

    def cdf(self, x):
        x = np.asarray(x, float)
        low, result = x <= 0.5, np.empty(x.shape)
        result[low] = self.low.mass_below(angle(x[low])) / self.mass
        result[~low] = 1 - self.high.mass_below(angle(1 - x[~low])) / self.mass
        return result

    def levels(self):
        """Frequencies that cover the law, some dozens to a mode."""
        x = np.union1d(frequency(self.low.edges), 1 - frequency(self.high.edges))
        cdf = self.cdf(x)
        return x[(cdf > 1e-9) & (cdf < 1 - 1e-9)]

    def gap(self, other):
        gaps = []
        for mine, theirs in (self.low, other.low), (self.high, other.high):
            y = np.union1d(mine.edges, theirs.edges)
            gaps.append(mine.mass_below(y) / self.mass - theirs.mass_below(y) / other.mass)
        return np.abs(np.concatenate(gaps)).max()
