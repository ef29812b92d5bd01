"""The law of each of the engine's continuous draws, by quadrature over its random variates.

The engine is compiled with stand-ins that return given variates (tests/engine/given_*). A draw is a
smooth function of a few of them, so a product of Gauss rules gives its first moments to about 1e-7.
"""

import ctypes
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from wfbridge import capi
from wfbridge._engine import drawing

VARIATES = ("turn", "touch", "gamma", "along", "across", "rest", "index")
# The squared angle is nearly quadratic in the normals, and linear in the other variates. So these
# many nodes give its first four moments.
NORMAL_NODES, OTHER_NODES = 5, 4
FALL = 36  # e-folds of a density, beyond which its tails are left out


class Notes(NamedTuple):
    """The laws that the engine asked its variates to have. NaN for those that it did not draw."""

    concentration: float
    turn_index: float
    gamma_shape: float
    reach: float
    clock: float
    first_shape: float
    second_shape: float
    other_shape: float
    first_pull: float
    second_pull: float


def build(folder):
    """Compile the library, and return its path."""
    here, library = Path(__file__).with_name("engine"), Path(folder, "given.so")
    sources = [s for s in capi.sources() if not Path(s).name.startswith(("lanes", "sample"))]
    command = [os.environ.get("CC", "cc"), "-O1", "-shared", "-fPIC", "-o", library, f"-I{here}"]
    command += [f"-I{capi.get_include()}", *here.glob("given_*.c"), *sources, *capi.link_flags()]
    subprocess.run(command, check=True)
    return str(library)


def jacobi_matrix_rule(diagonal, beside):
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
    return nodes, vectors[0] ** 2


def _gamma_rule(shape, count=OTHER_NODES):
    if shape == 0:
        return np.zeros(1), np.ones(1)
    k = np.arange(count)
    nodes, weights = jacobi_matrix_rule(2 * k + shape, np.sqrt(k * (k - 1 + shape))[1:])
    return np.maximum(nodes, 0), weights


def _reduced(nodes, log_weights, count=OTHER_NODES):
    """The Gauss rule of a fine discrete law, by Lanczos's method."""
    weights = np.exp(log_weights - log_weights.max())
    basis, diagonal, beside = [np.sqrt(weights / weights.sum())], [], []
    for _ in range(count):
        vector = nodes * basis[-1]
        diagonal.append(vector @ basis[-1])
        for earlier in basis * 2:
            vector = vector - (vector @ earlier) * earlier
        beside.append(np.linalg.norm(vector))
        if beside[-1] <= 1e-12 * abs(diagonal[-1]):
            break
        basis.append(vector / beside[-1])
    return jacobi_matrix_rule(diagonal, beside[:-1])


def _turn_rule(concentration, index):
    """For w = 1 - cos theta, of density exp(-concentration w) (w (2 - w))^(index - 1/2)."""
    power = index + 0.5
    centre = np.log(power / (concentration + np.hypot(concentration, power)))
    logit = centre + np.linspace(-1, 1, 801) * (FALL / power + 9 / np.sqrt(power))
    w = 2 * special.expit(logit)
    return _reduced(w, -concentration * w - power * (np.logaddexp(0, logit) * 2 - logit))


_NORMAL = special.roots_hermitenorm(NORMAL_NODES)
NORMAL = _NORMAL[0], _NORMAL[1] / _NORMAL[1].sum()
CHI_SQUARE = 2 * _gamma_rule(1)[0], _gamma_rule(1)[1]


def _product(share=1.0, **rules):
    """Rows of variates and their weights, which add up to `share`."""
    nodes = np.meshgrid(*(rule[0] for rule in rules.values()), indexing="ij")
    rows = np.zeros((nodes[0].size, len(VARIATES)))
    for name, values in zip(rules, nodes, strict=True):
        rows[:, VARIATES.index(name)] = values.ravel()
    weights = np.prod(np.meshgrid(*(rule[1] for rule in rules.values()), indexing="ij"), axis=0)
    return rows, share * weights.ravel()


def _only(value):
    return np.array([value]), np.ones(1)


def _panels(low, high, width):
    """Gauss-Legendre nodes and weights, on panels of about that width."""
    edges = np.linspace(low, high, int((high - low) / width) + 2)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def _held_rule(limit):
    """For a chi-square with two degrees of freedom, when only values below `limit` matter."""
    rest, weights = _panels(0, min(limit, 2 * FALL), 4)
    nodes, weights = _reduced(rest, np.log(weights) - rest / 2, 3)
    return np.r_[nodes, 2 * limit + 1], np.r_[-np.expm1(-limit / 2) * weights, np.exp(-limit / 2)]


def _touching(a, b, shape, notes):
    """The chance of a touch of the pole, and the rules for the paths that have one."""
    a, reach, clock, index = max(a, 1e-100), notes.reach, notes.clock, 1 - shape
    u = max(a * b / reach, 1e-100)
    chance = 1 - special.ive(index, u) / special.ive(-index, u)
    if u > FALL or chance < 1e-9:
        return 0, []
    # The last touch t has the density t^-shape exp(-(b^2 / t + a^2 t) / 2J). It is taken in log t,
    # and touches far from the point's own clock all come to the same.
    high = np.log(2 * reach * FALL / a**2)
    low = max(np.log(max(b, 1e-100) ** 2 / (2 * reach * FALL)), high - 3 - FALL / index)
    middle, rules = np.clip(np.log(clock), low, high), []
    sides = [_panels(*ends, 1.0) for ends in ((low, middle), (middle, high))]
    logs = [
        np.log(w + 1e-300) + index * s - (b * b * np.exp(-s) + a * a * np.exp(s)) / (2 * reach)
        for s, w in sides
    ]
    shares = chance * special.softmax([special.logsumexp(values) for values in logs])
    if shares[0] > 1e-10:
        touch = _reduced(np.exp(sides[0][0]), logs[0])
        gamma = _gamma_rule(index, 3)
        rules.append(_product(shares[0], touch=touch, gamma=gamma, along=NORMAL, across=NORMAL))
    if shares[1] > 1e-10:
        for inverse, weight in zip(*_reduced(clock * np.exp(-sides[1][0]), logs[1]), strict=True):
            inverse = np.clip(inverse, 1e-250, 1 - 1e-12)
            rules.append(
                _product(
                    shares[1] * weight,
                    touch=_only(clock / inverse),
                    rest=_held_rule(b * b * (1 - inverse) / (reach * clock) + 1e-300),
                    gamma=_gamma_rule(shape, 3),
                    along=NORMAL,
                    across=NORMAL,
                )
            )
    return chance, rules


def _index_rule(notes):
    """The sum of the indices of two Bessel series, weighted by the integral of its term."""
    n = np.arange(400)
    terms = [
        special.xlogy(n, pull) - special.gammaln(n + 1) - special.gammaln(n + shape)
        for shape, pull in zip(notes[5:7], notes[8:], strict=True)
    ]
    below = n[:, None] - n
    logs = special.logsumexp(np.where(below >= 0, terms[0] + terms[1][below], -np.inf), axis=1)
    weights = special.softmax(logs + special.gammaln(n + notes.gamma_shape))
    return [(k, weight) for k, weight in enumerate(weights) if weight > 1e-12]


class Plan:
    """A bridge's knots, and the laws of the draws between them. Times are scaled."""

    def __init__(self, library, bridge, refinement=1.0):
        self._c, rows = ctypes.CDLL(library), drawing.period_rows(bridge._model)
        self._c.plan.restype, self._c.count_knots.restype = ctypes.c_void_p, ctypes.c_size_t
        numbers = map(ctypes.c_double, (bridge.start, bridge.end, bridge.duration, refinement))
        self._pass = ctypes.c_void_p(
            self._c.plan(rows.ctypes, ctypes.c_size_t(len(rows)), *numbers)
        )
        if not self._pass:
            raise ValueError("the engine refuses this bridge")
        knots = np.empty((self._c.count_knots(self._pass), 3))
        self._c.list_knots(self._pass, knots.ctypes)
        self.times = np.append(knots[:, 0], bridge._model.clock.reading(bridge.duration))
        self.rests, self.opens = knots[:, 1], knots[:, 2] > 0

    def __del__(self):
        self._c.wfb_pass_free(self._pass)

    def _run(self, function, knot, numbers, rows=None):
        rows = np.zeros((1, len(VARIATES))) if rows is None else rows
        angles, notes = np.empty(len(rows)), np.empty(len(Notes._fields))
        arrays = rows.ctypes, angles.ctypes, notes.ctypes
        knot, numbers = ctypes.c_size_t(knot), map(ctypes.c_double, numbers)
        function(self._pass, knot, *numbers, len(rows), *arrays)
        return angles, Notes(*notes)

    def _law(self, function, knot, numbers, rules):
        rows, weights = map(np.concatenate, zip(*rules, strict=True))
        return self._run(function, knot, numbers, rows)[0], weights

    def fill(self, knot, a, b, span, r, shapes):
        """Distances from the nearer pole at the share r of a span from a to b, and weights."""
        numbers, upper = (a, b, span, r), int(a + b > np.pi)
        _, notes = self._run(self._c.fill, knot, numbers)
        ends = (np.pi - a, np.pi - b) if upper else (a, b)
        chance, rules = _touching(*ends, shapes[upper], notes) if shapes[upper] < 1 else (0, [])
        across = {"rest": CHI_SQUARE}
        if not np.isnan(notes.gamma_shape):
            across = {"gamma": _gamma_rule(notes.gamma_shape)}
        turn = _turn_rule(notes.concentration, notes.turn_index)
        rules.append(_product(1 - chance, turn=turn, along=NORMAL, across=NORMAL, **across))
        angles, weights = self._law(self._c.fill, knot, numbers, rules)
        return np.abs(angles), weights

    def change(self, knot, a, b, early, late, node):
        """The same where a stage opens, or None if the engine draws there by quadrature itself."""
        numbers = a, b, early, late, node
        _, notes = self._run(self._c.change, knot, numbers)
        if not np.isnan(notes.concentration):
            turn = _turn_rule(notes.concentration, 1)
            rules = [_product(turn=turn, along=NORMAL, across=NORMAL, rest=CHI_SQUARE)]
        elif not np.isnan(notes.gamma_shape):
            rules = [
                _product(weight, index=_only(n), gamma=_gamma_rule(notes.gamma_shape + n))
                for n, weight in _index_rule(notes)
            ]
        else:
            return None
        angles, weights = self._law(self._c.change, knot, numbers, rules)
        return np.pi - angles if a + b > np.pi else angles, weights
