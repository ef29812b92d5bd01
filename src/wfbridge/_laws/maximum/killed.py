"""The density of a bridge's maximum at one level, from the diffusion killed at that level.

Split a path at its maximum: it reaches the level for the first time, and leaves it for the last.
So the density is that of two copies of the killed diffusion, the second fed by what the first
loses at the level (Hadamard's formula for the derivative of the killed kernel).

Both are solved by spectral elements in the angle and Pade steps in time. Eigenfunctions would
spread rounding errors over the whole interval, where they swamp the tails that a bridge under
selection lives in. Here all is local, so a value far below the largest keeps its own digits.

Positions are angles above the bridge's higher end, `base`, which keeps the digits of a small rise.
The unknown is ``chi = r exp(S - A)``: r is the reduced density, A is `Selection.fitness`, and the
gauge S takes out the exponential slope of r where all paths run one way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import lapack

from ..._checks import Floats
from ..._model import Stage, angles

_ORDER = 12
_FOLDS = 7.0  # of an exponential, that a polynomial of this order follows to 1e-7
_DEVIATIONS = 4.0  # of a Gaussian, likewise
_GROWTH = 0.7  # an element's length over its distance from a singularity or a boundary layer
_MOST_ELEMENTS = 400
_RANGE_EDGES = 5  # of the Gauss rules over the range of the paths at one time

# Gauss-Lobatto nodes on [-1, 1], and the matrices that take values there to other things.
_NODES = np.concatenate([[-1.0], legendre.Legendre.basis(_ORDER).deriv().roots(), [1.0]])
_WEIGHTS = 2 / (_ORDER * (_ORDER + 1) * legendre.Legendre.basis(_ORDER)(_NODES) ** 2)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER))
_DERIVATIVE = legendre.legval(_NODES, legendre.legder(_TO_SERIES)).T
_INTEGRAL = legendre.legval(_NODES, legendre.legint(_TO_SERIES, lbnd=-1)).T
_GAUSS = legendre.leggauss(2 * _ORDER)
_ROW, _COLUMN = np.indices((_ORDER + 1, _ORDER + 1))


def _pade_factors(top: int = 6, bottom: int = 8) -> list[tuple[complex, complex, float]]:
    """The Pade approximant of exp(-z) as a product of ``constant + Re(residue / (z - pole))``.

    This one is good to 4e-8 for |z| < 3.5, and falls as z^-2. Its last factor has no constant.
    """

    def roots(degree: int, sign: int) -> list[complex]:
        terms = [
            math.comb(degree, j) / math.perm(top + bottom, j) * sign**j for j in range(degree + 1)
        ]
        return sorted((complex(z) for z in np.roots(terms[::-1]) if z.imag > 0), key=np.imag)[::-1]

    factors, zeros = [], roots(top, -1)
    for j, pole in enumerate(roots(bottom, 1)):
        constant, numerator = 0.0, complex(abs(pole) ** 2)
        if j < len(zeros):
            constant = abs(pole / zeros[j]) ** 2
            numerator = constant * (pole - zeros[j]) * (pole - zeros[j].conjugate())
        factors.append((pole, numerator / (1j * pole.imag), constant))
    return factors


_FACTORS = _pade_factors()


class TooMuchWork(Exception):
    """The mesh or the steps that the accuracy needs are beyond the budget."""


@dataclass(frozen=True)
class Slab:
    """A stage, or the part of it in which the maximum may fall, and how paths cross it."""

    stage: Stage
    low: float  # paths keep between these
    high: float
    energy: float  # -d/dt of the log of the bridge's total weight, were the stage to last longer
    direction: int  # in which all paths cross `one_way`
    one_way: tuple[float, float]
    track: Floats  # increasing positions, and the spread of the paths as they pass each
    spread: Floats


@dataclass(frozen=True)
class Terminal:
    """An end of the bridge, or the log of the reduced density from it between `low` and `high`."""

    low: float
    high: float
    log_density: Callable[[Floats], Floats] | None = None


@dataclass(frozen=True)
class Gap:
    """A time between two slabs in which paths keep far below the level."""

    before: tuple[float, float]  # where they are at its start, and at its end
    after: tuple[float, float]
    series: Floats  # in Chebyshev polynomials on those ranges, of the log reduced density across it

    def log_density(self, before: Floats, after: Floats) -> Floats:
        rows, columns = (
            chebyshev.chebvander((2 * points - low - high) / (high - low), len(self.series) - 1)
            for points, (low, high) in ((before, self.before), (after, self.after))
        )
        return np.asarray(rows @ self.series @ columns.T)


@dataclass(frozen=True)
class Problem:
    base: float
    headroom: float  # pi - base
    first: Terminal
    parts: tuple[Slab | Gap, ...]
    last: Terminal

    def weight(self, position: Floats | float) -> Floats:
        """x (1 - x) dx / dy."""
        nearest = np.minimum(self.base + position, self.headroom - position)
        return np.asarray(np.sin(np.maximum(nearest, 0)) ** 3 / 8)


class _Elements:
    """One slab's mesh, up to the level if paths reach it."""

    def __init__(self, problem: Problem, slab: Slab, level: float, refinement: float) -> None:
        self.problem, self.slab, self.walled = problem, slab, level <= slab.high
        self.edges, gauged, self.folds = self._mesh(min(level, slab.high), refinement)
        self.half = np.diff(self.edges)[:, None] / 2
        self.nodes = self.edges[:-1, None] + self.half * (1 + _NODES)
        self.height = 1 + slab.stage.selection.potential(problem.base + self.nodes) - slab.energy
        self.slope = slab.direction * gauged[:, None] * np.sqrt(2 * np.maximum(self.height, 0))
        gauge = self.half * (self.slope @ _INTEGRAL.T)
        self.gauge = gauge - np.cumsum(gauge[::-1, -1])[::-1, None]
        self.index = _ORDER * np.arange(len(self.half))[:, None] + np.arange(_ORDER + 1)
        self.size = int(self.index[-1, -1]) + 1

    def _mesh(self, top: float, refinement: float) -> tuple[Floats, np.ndarray, float]:
        """The elements' edges, which of them are gauged, and the e-folds left to the others."""
        slab, length = self.slab, top - self.slab.low
        finest = max(min(1e-7 * length, (self.problem.headroom - top) / 3), 1e-17 * length)
        graded = np.geomspace(finest, 0.02 * length, 60)
        at = np.concatenate([np.linspace(slab.low, top, 200), slab.low + graded, top - graded])
        at = np.unique(at)
        y = self.problem.base + at
        height = 1 + slab.stage.selection.potential(y) - slab.energy
        force, curvature = np.abs(slab.stage.selection.potential_derivatives(y))
        rate = np.sqrt(2 * np.abs(height)) + np.cbrt(force) + curvature**0.25 + 1 / length
        # A gauge fails where paths turn round, so its elements keep their distance from there.
        smooth = (at > slab.one_way[0]) & (at < slab.one_way[1]) & (height > 0)
        smooth[[0, -1]] = False
        below = np.maximum.accumulate(np.where(smooth, -np.inf, at))
        above = np.minimum.accumulate(np.where(smooth, np.inf, at)[::-1])[::-1]
        distance = np.minimum(at - below, above - at)
        wide = np.minimum(_GROWTH * distance, _DEVIATIONS * np.interp(at, slab.track, slab.spread))
        wide = np.minimum(wide, _GROWTH * np.abs(height) / np.maximum(force, 1e-300))
        sizes = np.minimum(np.maximum(_FOLDS / rate, wide), length / 3)
        sizes = np.minimum(sizes, 1.5 * _GROWTH * (self.problem.headroom - at))
        if self.walled and len(self.problem.parts) > 1:  # a change of stage leaves a layer there
            sizes = np.minimum(sizes, sizes[-1] / 20 + 2 * _GROWTH * (top - at))
        counts = np.append(0, np.cumsum(np.diff(at) * refinement * 2 / (sizes[1:] + sizes[:-1])))
        if not counts[-1] < _MOST_ELEMENTS:
            raise TooMuchWork
        edges = np.interp(np.linspace(0, counts[-1], math.ceil(counts[-1]) + 1), counts, at)
        clear = np.interp(edges, at, wide * rate) > _FOLDS / 4
        broken = np.interp(edges, at, np.cumsum(~smooth))
        gauged = clear[1:] & clear[:-1] & (broken[1:] == broken[:-1])
        folds = np.diff(edges) * np.interp(edges[1:] / 2 + edges[:-1] / 2, at, rate)
        return edges, gauged, float(folds[~gauged].sum() + 2 * gauged.sum())

    def basis(self, points: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """For each point: its element's unknowns, their basis functions, and log(r / chi)."""
        element = np.clip(np.searchsorted(self.edges, points) - 1, 0, len(self.half) - 1)
        # Barycentric, and measured from the upper edge, to keep the digits of a point just below.
        offsets = ((points - self.edges[element + 1]) / self.half[element, 0])[:, None]
        offsets = offsets + (1 - _NODES)
        offsets[offsets == 0] = 1e-200
        values = np.sqrt(_WEIGHTS) * (-1.0) ** np.arange(_ORDER + 1) / offsets
        values /= values.sum(axis=1, keepdims=True)
        gauge = (values * self.gauge[element]).sum(axis=1)
        fitness = self.slab.stage.selection.fitness(angles.frequency(self.problem.base + points))
        return self.index[element], values, fitness - gauge

    def evolve(self, loads: Floats, steps: int) -> tuple[Floats, float]:
        """From both copies' integrals against the basis, their chi at the end and its log scale."""
        dt = self.slab.stage.span / steps
        weights = self.half * _WEIGHTS * self.problem.weight(self.nodes)
        slopes, tilts = (
            _DERIVATIVE / self.half[:, :, None],
            self.slope[:, :, None] * np.eye(_ORDER + 1),
        )
        blocks = (slopes + tilts).transpose(0, 2, 1) @ (weights[:, :, None] * (slopes - tilts))
        blocks *= dt / 2
        band = np.zeros((3 * _ORDER + 1, self.size), complex, order="F")
        band[2 * _ORDER + _ROW - _COLUMN, self.index[:, None, :]] = blocks
        diagonal = np.einsum("eii->ei", blocks) + dt * weights * self.height
        band[2 * _ORDER] = np.bincount(self.index.ravel(), diagonal.ravel())
        # The weight vanishes at 0, which needs no condition. Any other edge absorbs.
        inner = slice(int(self.slab.low > -self.problem.base), -1)
        mass = np.bincount(self.index.ravel(), weights.ravel())[inner, None]
        out, feed = -blocks[-1, -1, :-1] / dt, np.zeros(len(mass))
        feed[-_ORDER:] = -blocks[-1, :-1, -1] * self.walled
        state = np.asfortranarray(loads[inner])
        state[:, 1] += feed * (loads[-1, 0] / dt)
        solvers = []
        for pole, residue, constant in _FACTORS:
            shifted = band[:, inner].copy(order="F")
            shifted[2 * _ORDER] -= pole * mass[:, 0]
            lu, pivots, _ = lapack.zgbtrf(shifted, _ORDER, _ORDER, overwrite_ab=True)
            fed = lapack.zgbtrs(lu, _ORDER, _ORDER, feed, pivots)[0]
            solvers.append((lu, pivots, fed, residue, constant))
        log_scale = -self.slab.energy * self.slab.stage.span
        for _ in range(steps):
            largest = float(np.abs(state).max()) or 1.0
            state, log_scale = state / largest, log_scale + math.log(largest)
            for lu, pivots, fed, residue, constant in solvers:
                solution = lapack.zgbtrs(lu, _ORDER, _ORDER, state, pivots)[0]
                solution[:, 1] += fed * (out @ solution[-_ORDER:, 0])
                values = (residue * solution).real
                state = constant * state + mass * values
        chi = np.zeros_like(loads)
        chi[inner] = values
        chi[-1, 1] = self.walled * (out @ values[-_ORDER:, 0])
        return chi, log_scale


def _quadrature(problem: Problem, *meshes: Floats) -> tuple[Floats, Floats]:
    """Points and log weights that integrate over what the meshes share."""
    low, high = max(edges[0] for edges in meshes), min(edges[-1] for edges in meshes)
    edges = np.unique(np.clip(np.concatenate(meshes), low, max(low, high)))
    half = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + half * (1 + _GAUSS[0])).ravel()
    return points, np.log((half * _GAUSS[1]).ravel() * problem.weight(points))


def _terminal(problem: Problem, end: Terminal, mesh: _Elements) -> tuple[Floats, Floats]:
    """The points at which an end meets a mesh, and their log weights."""
    if end.log_density is None:
        return np.array([end.low]), np.zeros(1)
    points, logs = _quadrature(problem, mesh.edges, np.linspace(end.low, end.high, _RANGE_EDGES))
    return points, logs + end.log_density(points)


def _read(mesh: _Elements, chi: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Both copies' reduced densities at the points, as values and a log scale for each."""
    index, basis, logs = mesh.basis(points)
    values = np.einsum("pj,pjc->pc", basis, chi[index])
    sizes = np.maximum(np.abs(values).max(axis=1), 1e-300)
    return values / sizes[:, None], logs + np.log(sizes)


def log_density(
    problem: Problem, level: float, refinement: float, haste: float, budget: float
) -> tuple[float, float]:
    """The log of the reduced density of the paths whose maximum is at `level`, and the work done.

    The mesh is divided by `refinement`, and the steps multiplied by `haste`. If those are too
    coarse the result may be anything, and is NaN where the density comes out negative.
    """
    slabs = {i: part for i, part in enumerate(problem.parts) if isinstance(part, Slab)}
    if any(level <= slab.low for slab in slabs.values()):
        return -math.inf, 0.0
    with np.errstate(all="ignore"):
        meshes = {i: _Elements(problem, slab, level, refinement) for i, slab in slabs.items()}
        steps = {i: math.ceil((3 + mesh.folds / 12) / haste) for i, mesh in meshes.items()}
        work = sum(mesh.size * (steps[i] + 4) for i, mesh in meshes.items())
        if work > budget * math.sqrt(len(meshes)):
            raise TooMuchWork
        # Between parts, each copy is a set of weighted points: a value times exp(log) at each.
        points, logs = _terminal(problem, problem.first, meshes[0])
        values = np.tile([1.0, 0.0], (points.size, 1))
        for i, part in enumerate(problem.parts):
            if not points.size:
                return -math.inf, work
            if isinstance(part, Gap):
                edges = np.linspace(*part.after, _RANGE_EDGES)
                onward, weights = _quadrature(problem, meshes[i + 1].edges, edges)
                across = logs[:, None] + part.log_density(points, onward)
                logs = across.max(axis=0)
                points, values, logs = onward, np.exp(across - logs).T @ values, logs + weights
                continue
            index, basis, shift = meshes[i].basis(points)
            top = float((logs - shift).max())
            loads = np.zeros((meshes[i].size, 2))
            scaled = values * np.exp(logs - shift - top)[:, None]
            np.add.at(loads, index, basis[:, :, None] * scaled[:, None, :])
            chi, log_scale = meshes[i].evolve(loads, steps[i])
            if i + 1 == len(problem.parts):
                points, weights = _terminal(problem, problem.last, meshes[i])
            elif isinstance(gap := problem.parts[i + 1], Gap):
                edges = np.linspace(*gap.before, _RANGE_EDGES)
                points, weights = _quadrature(problem, meshes[i].edges, edges)
            else:
                points, weights = _quadrature(problem, meshes[i].edges, meshes[i + 1].edges)
            values, logs = _read(meshes[i], chi, points)
            logs += weights + top + log_scale
        top = float(logs.max(initial=-math.inf))
        total = values[:, 1] @ np.exp(logs - top)
        return float(top + np.log(2 * total / problem.weight(level))), work
