"""The chain's states at one time: frequencies that serve as the nodes of a quadrature rule.

They are Gauss's nodes for the powers that a step's density has at 0 and 1, so about one for each
standard deviation of the step sums it almost exactly.
"""

import functools
import math

import numpy as np
from scipy import special

from .... import _arrays
from ...._checks import Floats
from ...._core import chain
from ...._model import Mutation, Selection, angles
from ...mixtures import LOG_ZERO
from .. import jacobi

_NEAREST = 1e-30  # an end is taken from this far inside
_STENCIL = 8  # nodes to an interpolating polynomial


def _table(both: Floats, log_widths: Floats) -> Floats:
    """What `chain.Nodes` takes, from the rows x and 1 - x, padded to whole blocks of lanes."""
    roots = np.sqrt(np.maximum(both, _NEAREST))
    logs, turns = special.xlogy(1, both).clip(LOG_ZERO), 2 * np.arctan2(roots, roots[::-1])
    table = np.vstack([both, logs, turns, log_widths])
    return np.pad(table, ((0, 0), (0, -both.shape[1] % chain.LANES)), "edge")


def point(frequency: float) -> chain.Nodes:
    """A known frequency, from which a first step can be taken."""
    return chain.Nodes(_table(np.array([[frequency], [1 - frequency]]), np.zeros(1)), 1, (0, 0))


class States:
    """`count` frequencies `x` from 0 to 1, for steps with this `mutation` on the clock of drift.

    The count is a whole number of blocks of lanes. An end that mutation leaves is never entered.
    """

    def __init__(self, count: int, mutation: Mutation) -> None:
        self._absorbs = absorbs = np.array([mutation.absorbs(0), mutation.absorbs(1)])
        thetas, (a, b) = np.array(mutation.thetas), mutation.shapes
        x, rest, weights = jacobi.gauss(count - 2, *mutation.bridge_shapes)
        # The rule for a density with the powers of `Mutation.shapes` has an end that absorbs among
        # its nodes. Its weight is what the others leave of the integral of 1 - x, or of x.
        weights *= special.beta(*mutation.bridge_shapes) / x ** absorbs[0] / rest ** absorbs[1]
        ends = special.beta([a, a + 1], [b + 1, b]) - np.array([rest, x]) @ weights
        ends = np.where(absorbs, ends, 0).clip(0)
        self._log_weights = _arrays.log(np.r_[ends[0], weights, ends[1]]).clip(LOG_ZERO)
        both = np.array([np.r_[0, x, 1], np.r_[1, rest, 0]])
        powers = (thetas + 1 / 2 - 2 * np.array([a, b])) / 2
        table = _table(both, self._log_weights + powers @ np.log(np.maximum(both, _NEAREST)))
        self.x, self._logs, self.nodes = (
            both[0],
            table[2:4],
            chain.Nodes(table, count, mutation.thetas),
        )
        self.beta = functools.cache(self._beta)

    def wright(self, selection: Selection) -> Floats:
        """The masses of the stationary law."""
        return np.asarray(special.softmax(self._log_weights + 2 * selection.fitness(self.x)))

    def _beta(self, shapes: tuple[float, float]) -> Floats:
        """Weights that give a smooth function's mean under a Beta law."""
        powers, log_total = np.array(shapes), special.betaln(*shapes)
        if self._absorbs.all() and not (powers % 1).any():  # Lobatto's rule
            return np.asarray(np.exp(self._log_weights + (powers - 1) @ self._logs - log_total))
        rule = jacobi.Rule(4 * len(self.x))
        masses = np.exp(rule.log_masses(powers) - log_total)
        low, high = int(not self._absorbs[0]), len(self.x) - int(not self._absorbs[1])
        first = np.asarray(np.searchsorted(self.x, rule.x) - _STENCIL // 2)
        places = first.clip(low, high - _STENCIL)[:, None] + np.arange(_STENCIL)
        nodes, itself = self.x[places], np.eye(_STENCIL, dtype=bool)
        ratios = (rule.x[:, None] - nodes)[:, None] / (nodes[:, :, None] - nodes[:, None] + itself)
        lagrange = np.where(itself, 1, ratios).prod(axis=2)
        return _arrays.sums(places, masses[:, None] * lagrange, len(self.x))

    def summary(self, law: Floats, levels: Floats) -> Floats:
        """The mean and the quantiles of a law over the nodes, loss and fixation.

        A node's chance is spread over the angles nearer to it than to any other.
        """
        inner, (lost, fixed), turns = law[:-2], law[-2:], angles.angle(self.x)
        edges = np.r_[0, 0, (turns[1:] + turns[:-1]) / 2, math.pi, math.pi]
        below = np.cumsum(np.r_[0, lost, inner, fixed])
        return np.append(inner @ self.x + fixed, angles.frequency(np.interp(levels, below, edges)))
