"""The chain's states, and its matrix for one brief step. All is on the clock of drift.

In Fisher's angle a step's density is a normal one, times a Bessel factor for each end and
Girsanov's factor for selection. The states are Gauss's nodes for the powers that this density has
at the ends, so a few for each standard deviation sum it almost exactly.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from .... import _arrays
from ...._checks import Floats
from ...._model import Mutation, Selection
from ...mixtures import LOG_ZERO
from .. import jacobi

LOG_FLOOR = -345.0  # nothing is smaller, so that no product is a slow denormal number
FLOOR = math.exp(LOG_FLOOR)
_REACH = math.sqrt(-2 * LOG_FLOOR)  # standard deviations to which a step's density is kept
# A matrix is one block up to the first number of states, and has blocks of the second beyond. Up
# to the third it is also put together, which is quicker for fewer rows than the fourth.
_DENSE, _BLOCK, _JOINED, _FEW_ROWS = 170, 48, 340, 6
_ASYMPTOTIC = 40.0  # from here the Bessel factor's expansion is good to 1e-5
_NEAREST = 1e-30  # an end is taken from this far inside
_STENCIL = 8  # nodes to an interpolating polynomial
_KEPT_CELLS = 2**20


class States:
    """The frequencies `x`: 0, `count` nodes, 1, and last a known first frequency if there is one.

    An end that mutation leaves is never entered.
    """

    def __init__(self, count: int, mutation: Mutation, start: float | None) -> None:
        self.mutation, self.count = mutation, count
        self._neutral: dict[tuple[float, ...], tuple[Floats, Floats]] = {}
        self.absorbs = np.array([mutation.absorbs(0), mutation.absorbs(1)])
        thetas = np.array(mutation.thetas)
        shapes = thetas + 2 * self.absorbs
        x, rest, weights = jacobi.gauss(count, *shapes)
        first = [] if start is None else [start]
        both = np.array([np.r_[0, x, 1, first], np.r_[1, rest, 0, 1 - np.array(first)]])
        self.x, self.logs = both[0], special.xlogy(1, both).clip(LOG_ZERO)
        roots = np.sqrt(np.maximum(both, _NEAREST))
        self.angles = 2 * np.arctan2(roots, roots[::-1])  # from 0 and from 1
        self.orders = shapes - 1  # of the Bessel functions
        # The rule for a density with the powers of `Mutation.shapes` has an end that absorbs among
        # its nodes. Its weight is what the others leave of the integral of 1 - x, or of x.
        a, b = mutation.shapes
        weights = weights * special.beta(*shapes) / x ** self.absorbs[0] / rest ** self.absorbs[1]
        ends = special.beta([a, a + 1], [b + 1, b]) - np.array([rest, x]) @ weights
        ends = np.where(self.absorbs, ends, FLOOR)
        self._log_weights = np.log(np.r_[ends[0], weights, ends[1]])
        # Each node's width in the angle, times its part of the density's symmetric form.
        powers = thetas + 1 / 2 - 2 * np.array([a, b])
        self.log_targets = self._log_weights + powers @ np.log(roots[:, : count + 2])

    def neutral(self, drift: float, sources: slice, targets: slice) -> tuple[Floats, Floats]:
        """The part of a step's log density that selection leaves alone, and the frequency at the
        mean of its angles. They are kept for the next model."""
        key = drift, sources.start, targets.start, targets.stop
        if key in self._neutral:
            return self._neutral[key]
        before, after = self.angles[:, sources, None], self.angles[:, None, targets]
        logs = (after[0] - before[0]) ** 2 / (-2 * drift)
        for end in (0, 1):
            logs += _log_bessel(self.orders[end], before[end] / drift * after[end])
        roots = np.sin(before / 2), np.sin(after / 2)
        found = logs, (1 + roots[0][0] * roots[1][0] - roots[0][1] * roots[1][1]) / 2
        if len(self._neutral) * logs.size > _KEPT_CELLS:
            self._neutral.clear()
        self._neutral[key] = found
        return found

    def known(self) -> Floats:
        """The masses of the known first frequency."""
        return np.asarray(np.arange(len(self.x)) == self.count + 2, np.float64)

    def wright(self, selection: Selection) -> Floats:
        """The masses of the stationary law."""
        masses = special.softmax((self._log_weights + 2 * selection.fitness(self.x))[1:-1])
        return np.pad(np.maximum(masses, FLOOR), 1)

    def beta(self, shapes: Floats) -> Floats:
        """Weights that give a smooth function's mean under a Beta law."""
        if self.absorbs.all() and not (shapes % 1).any():  # Lobatto's rule
            logs = self._log_weights + (shapes - 1) @ self.logs - special.betaln(*shapes)
            return np.asarray(np.exp(np.maximum(logs, LOG_FLOOR)))
        rule = jacobi.Rule(4 * self.count)
        masses = np.exp(np.maximum(rule.log_masses(shapes) - special.betaln(*shapes), LOG_FLOOR))
        low, high = int(not self.absorbs[0]), self.count + 1 + int(self.absorbs[1])
        first = np.asarray(np.searchsorted(self.x, rule.x) - _STENCIL // 2).clip(
            low, high - _STENCIL
        )
        places = first[:, None] + np.arange(_STENCIL)
        nodes, itself = self.x[places], np.eye(_STENCIL, dtype=bool)
        ratios = (rule.x[:, None] - nodes)[:, None] / (nodes[:, :, None] - nodes[:, None] + itself)
        lagrange = np.where(itself, 1, ratios).prod(axis=2)
        return _arrays.sums(places, masses[:, None] * lagrange, len(self.x))


def _log_bessel(order: float, z: Floats) -> Floats:
    """log(sqrt(2 pi z) exp(-z) I(z)), which tends to 0."""
    square, inverse = 4 * order**2, 1 / z
    logs: Floats = (1 - square) / 8 * inverse * (1 + inverse * (0.5 + (25 - square) / 48 * inverse))
    near = z < _ASYMPTOTIC
    logs[near] = np.log(np.sqrt(2 * math.pi * z[near]) * special.ive(order, z[near]))
    return logs


class Step:
    """The chances of going from each state to each other, in `drift` time."""

    def __init__(self, states: States, drift: float, selection: Selection) -> None:
        self._states, self._drift, self._selection = states, drift, selection
        self._at_ends, self._midway = self._girsanov()
        self._blocks = list(self._in_blocks())
        self._whole: Floats | None = None
        if states.count <= _JOINED:
            self._whole, ends = np.zeros((len(states.x),) * 2), [0, states.count + 1]
            self._whole[ends, ends] = 1
            for sources, targets, chances in self._blocks:
                self._whole[targets, sources] = chances.T

    def backward(self, functions: Floats) -> Floats:
        """x -> E[function(X after the step) | X = x], for each row."""
        if self._whole is not None and (len(self._blocks) < 3 or len(functions) < _FEW_ROWS):
            return functions @ self._whole
        result = functions.copy()  # the ends stay as they are
        for sources, targets, chances in self._blocks:
            result[:, sources] = functions[:, targets] @ chances.T
        return result

    def forward(self, masses: Floats) -> Floats:
        """The law after the step."""
        result, ends = np.zeros_like(masses), [0, self._states.count + 1]
        result[ends] = masses[ends]
        for sources, targets, chances in self._blocks:
            result[targets] += masses[sources] @ chances
        return result

    def repeated(self, functions: Floats, times: int) -> Floats:
        """`backward` so many times."""
        if times == 1:
            return self.backward(functions)
        matrix = self._whole
        while matrix is not None and times > 1 and times * len(functions) > 2 * len(matrix):
            if times % 2:
                functions = functions @ matrix + FLOOR
            matrix, times = matrix @ matrix, times // 2
            matrix[matrix < FLOOR] = 0
        for done in range(times):
            if done:
                functions += FLOOR
            functions = self.backward(functions) if matrix is None else functions @ matrix
        return functions

    def _girsanov(self) -> tuple[Floats, Floats]:
        """The log of the mean of exp(A - integral of W) over a Brownian bridge, to third order in
        the step: its part at the target, and the coefficients of its part at the mean angle."""
        t, sigma, mutation = self._drift, self._selection, self._states.mutation
        pushed = np.convolve(sigma.coefficients or [0.0], [mutation.toward, -sum(mutation.thetas)])
        w = _sum(np.array(sigma.potential_coefficients), pushed / 2)
        slope, spread = w[1:] * np.arange(1, len(w)), [0.0, 1.0, -1.0]
        squared = np.convolve(spread, np.convolve(slope, slope))  # of the slope in the angle
        bend = _sum(
            np.convolve(spread, slope[1:] * np.arange(1, len(slope))), np.convolve([0.5, -1], slope)
        )
        x = self._states.x[: self._states.count + 2]
        at_ends = sigma.fitness(x) - t / 6 * polynomial.polyval(x, w) + self._states.log_targets
        return np.asarray(at_ends), _sum(t**3 / 24 * squared, -2 * t / 3 * w, -(t**2) / 12 * bend)

    def _in_blocks(self) -> Iterator[tuple[slice, slice, Floats]]:
        """Runs of sources, the run of targets that each can reach, and the chances."""
        states, count = self._states, self._states.count
        size, angle = count if count <= _DENSE else _BLOCK, states.angles[0]
        runs = [slice(k, min(k + size, count + 1)) for k in range(1, count + 1, size)]
        shift = self._drift * self._selection(states.x) * np.sin(angle) / 2
        reach = _REACH * math.sqrt(self._drift) + np.abs(shift) / 2
        for sources in runs + [slice(count + 2, count + 3)] * (len(angle) > count + 2):
            bounds = (angle + shift - reach)[sources].min(), (angle + shift + reach)[sources].max()
            # Whole blocks of targets, so that models share the neutral part.
            low, high = np.searchsorted(angle[: count + 2], bounds).tolist()
            unit = count + 2 if count <= _DENSE else _BLOCK // 3
            targets = slice(low - low % unit, min(high + -high % unit, count + 2))
            yield sources, targets, self._chances(sources, targets)

    def _chances(self, sources: slice, targets: slice) -> Floats:
        states = self._states
        neutral, middles = states.neutral(self._drift, sources, targets)
        logs = np.zeros_like(middles)
        for coefficient in self._midway[:0:-1].tolist():
            logs += coefficient
            logs *= middles
        logs += neutral
        logs += self._at_ends[targets]
        logs -= logs.max(axis=1, keepdims=True)
        chances: Floats = np.exp(logs.clip(LOG_FLOOR, 0, out=logs), out=logs)
        exponents = self._escapes(sources)
        staying = -np.expm1(-exponents.min(axis=0)) - np.exp(-exponents.max(axis=0))
        chances *= (staying / chances.sum(axis=1))[:, None]
        for end, reached in enumerate((targets.start == 0, targets.stop == states.count + 2)):
            if reached:
                chances[:, -end] += np.exp(-exponents[end])
                chances[:, -end] *= states.absorbs[end]
        chances[chances < FLOOR] = 0
        return chances

    def _escapes(self, sources: slice) -> Floats:
        """Minus the log of the chance of absorption at each end. Near one, the copies of the rare
        allele are a branching process."""
        states, t = self._states, self._drift
        at_0, at_1 = self._selection(np.array([0.0, 1.0]))
        growth = np.array([at_0 - states.mutation.away / 2, -at_1 - states.mutation.toward / 2])
        rates = np.where(states.absorbs, 2 / (t * special.exprel(-growth * t)) + 1 / 3, np.inf)
        return np.asarray(rates[:, None] * states.angles[:, sources] ** 2 / 4)


def _sum(*polynomials: Floats) -> Floats:
    total = np.zeros(max(map(len, polynomials)))
    for coefficients in polynomials:
        total[: len(coefficients)] += coefficients
    return total
