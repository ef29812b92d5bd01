"""Functions of the frequency held by their values at Chebyshev nodes, and operators on them.

Functions are rows, so every matrix here multiplies from the right.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ...._checks import Floats
from ...._model import Mutation, Selection
from .. import jacobi
from .panel import logarithms, with_ends


class Basis:
    """The degree + 1 nodes `x` from 0 to 1. Reversed, they are 1 - x without rounding error."""

    def __init__(self, degree: int) -> None:
        angle = np.linspace(0, math.pi / 2, degree + 1)
        self.degree, self.x = degree, np.sin(angle) ** 2
        self.spread, self.logs = self.x * self.x[::-1], logarithms(self.x)
        self._barycentric = weights = np.ones(degree + 1)
        weights[1::2] = -1
        weights[[0, -1]] /= 2
        # A difference of nodes as a product of sines, which keeps its digits near 1.
        half = np.sin(np.append(angle, angle[-2::-1]))
        sines, index = np.append(half, -half[:0:-1]), np.arange(degree + 1)
        distance = sines[index + index[:, None]] * sines[index - index[:, None]]
        np.fill_diagonal(distance, math.inf)
        first: Floats = weights[:, None] / weights / distance
        np.fill_diagonal(first, -first.sum(axis=0))
        second = 2 * first * (np.diag(first) - 1 / distance)
        np.fill_diagonal(second, 0)
        np.fill_diagonal(second, -second.sum(axis=0))
        self.derivative = first
        self.drift = self.spread / 2 * second  # the neutral generator at size 1

    def selection(self, sigma: Selection) -> Floats:
        """The generator of selection alone."""
        return np.asarray(self.spread * sigma(self.x) * self.derivative)

    def mutation(self, mutation: Mutation) -> Floats:
        """The generator of mutation alone."""
        return np.asarray(mutation.drift(self.x) * self.derivative)

    def truncated_selection(self, sigma: Selection) -> Floats:
        """As `selection`, but what passes the top mode is dropped, and cannot return in slow ones.

        That matters where a large size leaves the top modes undamped, and a small one follows.
        """
        (to_modes, to_nodes), matrix, count = self.modes, self.selection(sigma), len(self.x)
        top = slice(max(count - len(sigma.coefficients), 0), count)
        exact = selection_of_modes(sigma, count + len(sigma.coefficients))[top, :count] @ to_nodes
        return np.asarray(matrix + to_modes[:, top] @ (exact - to_nodes[top] @ matrix))

    def interpolation(self, points: Floats) -> Floats:
        """The matrix from values at the nodes to values at `points`."""
        distance = points - self.x[:, None]
        # Relative to the nearest node, so that nothing overflows; on a node, it takes all weight.
        nearest = np.abs(distance).min(axis=0)
        terms = np.divide(nearest, distance, out=np.ones_like(distance), where=distance != 0)
        terms *= self._barycentric[:, None]
        return np.asarray(terms / terms.sum(axis=0))

    @cached_property
    def _coefficients(self) -> Floats:
        """The matrix from values at the nodes to the coefficients of T_k(1 - 2x)."""
        degree, index, ends = self.degree, np.arange(self.degree + 1), np.abs(self._barycentric)
        cosines = np.cos(np.arange(2 * degree) * (math.pi / degree))
        cosines = cosines[np.outer(index, index) % (2 * degree)]
        return np.asarray(2 / degree * ends[:, None] * cosines * ends)

    def beta_means(self, shapes: Floats) -> Floats:
        """For each row (alpha, beta), the weights that give a function's mean under that law."""
        # Plain floats are quicker than arrays of one.
        alpha, beta = shapes[0].tolist() if len(shapes) == 1 else shapes.T
        total, tilt = alpha + beta, 2 * (beta - alpha)
        moments = [total / total, (beta - alpha) / total]  # of T_k(1 - 2x); the rest come by parts
        for k in range(1, self.degree):
            moments.append((tilt * moments[k] + (k - total) * moments[k - 1]) / (k + total))
        return np.asarray(np.array(moments).reshape(len(self.x), -1).T @ self._coefficients.T)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """The matrices to and from the neutral eigenfunctions 1 - x, x and x(1-x) G_k(x)."""
        inner = self.spread * _gegenbauer(self.degree - 1, self.x)
        values = np.vstack([self.x[::-1], self.x, inner])
        return np.asarray(np.linalg.inv(values), np.float64), values


class Projection:
    """The matrix `out` to fine points, and the matrix `back` to the nodes.

    The way back keeps the values at 0 and 1 and the first neutral eigenfunctions in between. It
    drops only what drift soon erases, so it serves for a product with something that the nodes
    cannot resolve: a peak of degree `extra`, a fractional power or a jump at an end.
    """

    def __init__(self, basis: Basis, extra: int) -> None:
        # Gauss-Legendre needs pi/4 points for each degree of a polynomial in the cosine.
        roots, weights = special.roots_legendre(int(0.8 * (2 * basis.degree + extra)) + 16)
        angle = math.pi / 4 * (roots + 1)
        x = np.r_[0, np.sin(angle) ** 2, 1]
        weights = np.r_[0, weights * math.pi / 4 * np.sin(2 * angle), 0]
        # Selection raises the degree, and what passes the top would come back in the slow modes.
        kept = basis.degree - 4 - basis.degree // 8
        back = (weights[:, None] * _gegenbauer(kept, x).T) @ _gegenbauer(kept, basis.x)
        back *= basis.spread
        back[0], back[-1] = basis.x[::-1] - x[::-1] @ back, basis.x - x @ back
        self.logs, self.out, self.back = logarithms(x), basis.interpolation(x), back


class MutationProjection:
    """A `Projection` where `mutation`, on the clock of drift, shapes the eigenfunctions.

    It is orthogonal for their weight x^(theta0 - 1) (1 - x)^(theta1 - 1), less any whole powers,
    which would make it unstable and change only the top modes.
    """

    def __init__(self, basis: Basis, extra: int, mutation: Mutation) -> None:
        a, b = (theta - max(round(theta) - 1, 0) for theta in mutation.thetas)
        rule, kept = jacobi.Rule(2 * basis.degree + extra), basis.degree - 4 - basis.degree // 8
        x, lines = rule.x, np.array([rule.x[::-1], rule.x])
        unit = math.exp(-special.betaln(a + 2, b + 2) / 2)
        fine, coarse = (
            unit * np.array([*jacobi.polynomials(kept, a + 2, b + 2, at)]) for at in (x, basis.x)
        )
        # First on the functions x(1-x) P_k, which vanish at both ends.
        parts = np.exp(rule.log_masses(np.array([a + 1, b + 1])))[:, None] * fine.T
        back, shadows = parts @ coarse * basis.spread, lines @ parts
        # What these leave of 1 - x and of x is orthogonal to them, and moves the ends' values.
        left = np.array([basis.x[::-1], basis.x]) - shadows @ coarse * basis.spread
        free = [end for end in (0, 1) if not mutation.absorbs(end)]
        powers = np.array([[a, b + 1], [a + 1, b]])[free]
        products = np.exp(rule.log_masses(powers)).T - parts @ shadows[free].T
        gram = special.beta(a + np.add.outer(free, free), b + 2 - np.add.outer(free, free))
        gram -= shadows[free] @ shadows[free].T
        back += products @ np.linalg.solve(gram, left[free])
        ends = np.array([basis.x[::-1], basis.x]) - lines @ back
        self.logs, self.out = with_ends(*rule.logs), basis.interpolation(np.r_[0, x, 1])
        self.back = np.vstack([ends[0], back, ends[1]])


def mutation_of_modes(mutation: Mutation, count: int) -> Floats:
    """The generator of mutation on the first `count` modes. It raises no degree."""
    basis = Basis(count - 1)
    to_modes, to_nodes = basis.modes
    matrix = np.tril(to_nodes @ basis.mutation(mutation) @ to_modes)
    matrix[0, 1] = mutation.away / 2
    return matrix


def links(count: int) -> Floats:
    """The a_1 ... a_(count - 1) of (x - 1/2) G_k = a_k G_(k-1) + a_(k+1) G_(k+1)."""
    k = np.arange(1.0, count)
    return np.asarray(np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3))) / 2)


def selection_of_modes(sigma: Selection, count: int) -> Floats:
    """The generator of selection on the first `count` of 1 - x, x and x(1-x) G_k.

    It is each one's slope as a sum of the G_k, times sigma.
    """
    link, k = links(count - 2), np.arange(count - 3)
    slopes = np.zeros((count, count - 2))
    slopes[:2, 0] = -1 / math.sqrt(6), 1 / math.sqrt(6)
    slopes[k + 2, k + 1], slopes[k + 3, k] = -(k + 2) * link, (k + 2) * link
    times_x = np.eye(count - 2) / 2
    times_x[k, k + 1] = times_x[k + 1, k] = link
    matrix = np.zeros((count, count))
    for coefficient in sigma.coefficients[::-1]:
        matrix[:, 2:] = matrix[:, 2:] @ times_x + coefficient * slopes
    return matrix


def _gegenbauer(count: int, x: Floats) -> Floats:
    """The first `count` polynomials G_k, which are orthonormal for the weight x(1-x)."""
    rows, previous = [np.zeros_like(x), np.full_like(x, math.sqrt(6))], 0.0
    for link in links(count).tolist():
        rows.append(((x - 0.5) * rows[-1] - previous * rows[-2]) / link)
        previous = link
    return np.array(rows[1:])
