"""The modal (Onsager-Machlup) path: the global minimum of the action, integral y'^2 / 2 + V.

Its Euler-Lagrange equation is the paper's `mpp`, which under strong selection has many solutions
and cannot be shot at. So the action itself is minimised, over broken lines: dynamic programming
on a coarse grid finds the basins, and Newton's method on ever finer meshes finds their minima.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import integrate, interpolate, linalg, optimize

from .._checks import Floats
from .._model import Stage, angles

Curve = Callable[[Floats], Floats]  # frequency against scaled time

_TOLERANCE = 1e-7  # between two extrapolations of the angle
_MAX_POINTS = 600_000  # of a mesh
_MAX_NEWTON_STEPS = 200
_NEWTON_WORK = 4_000_000  # steps times points on one mesh: a second or two
_MAX_SELECTED_TIME = 1e7  # rate * time, past which a double cannot place the sweep within the time
_MAX_BASINS = 4
# In units of 1 / rate. Steps are equal for this long, or their errors would push a sweep about.
_SWEEP_TIME = 60
# The coarse grid's action is off by a few percent, so basins this near the best are all polished.
_BASIN_MARGIN = 0.1
_GRID_SPACING = 0.07  # in log tan(y / 2); a sweep passes seven nodes in a coarse step
# The action from 0 or 1 is infinite but its minimiser has a limit, y^2 = sqrt(3) t at first.
# Starting this fraction of the path's smallest length inside shifts time by its square.
_INSET = 3e-5
_LEAST_INSET = 1e-12  # pi - y has few digits below this
# Gauss's rule along a step. With fewer points a long step could jump a hill of V without seeing it.
_SHARES = 0.5 + math.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


@dataclass(frozen=True)
class _Mesh:
    """Steps of scaled time, an array for each stage."""

    stages: tuple[Stage, ...]
    steps: tuple[Floats, ...]

    @property
    def times(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(np.concatenate(self.steps))])

    @property
    def edges(self) -> list[int]:
        """The index of the point at which each stage starts, and of the last point."""
        return [0, *itertools.accumulate(len(steps) for steps in self.steps)]

    def halved(self) -> "_Mesh":
        return replace(self, steps=tuple(np.repeat(steps / 2, 2) for steps in self.steps))


def _mesh(
    stages: tuple[Stage, ...], first: float, last: float, fineness: float, steady: float
) -> _Mesh:
    """Steps that grow from about `first` and `last` at the ends, and from each change of stage.

    A minimiser moves fast only near those times: in between it waits at a minimum of V.
    Steps stay at `fineness` / rate until `steady` / rate from those times, and then grow again.
    """
    total = sum(stage.span for stage in stages)
    inner = 1 / max(1 / total, *(stage.selection.strength for stage in stages))
    least = [first, *[inner] * (len(stages) - 1), last]
    steps = []
    for stage, ends in zip(stages, itertools.pairwise(least), strict=True):
        halves = []
        for small in ends:
            half, half_steps, done = stage.span / 2, [], 0.0
            while done < half:
                bending = max(1 / max(stage.selection.strength, 1 / total), done / steady)
                half_steps.append(fineness * min(done + small, bending, total / 8))
                done += half_steps[-1]
            halves.append(np.array(half_steps) * (half / done))
        steps.append(np.concatenate([halves[0], halves[1][::-1]]))
    return _Mesh(stages, tuple(steps))


def _barrier(a: Floats, b: Floats) -> Floats:
    """The mean from a to b of the poles of V; what is left of its neutral part is smooth."""
    return np.asarray(0.375 / (a * b) + 0.375 / ((np.pi - a) * (np.pi - b)))


def _remainder(y: Floats) -> tuple[Floats, Floats]:
    """The neutral V less its poles, and the derivative."""
    near = np.minimum(y, np.pi - y)
    e = np.maximum(near, 0.01)  # below this, two terms of the series are the more accurate
    value = np.where(near < e, 1 / 3 + near**2 / 15, np.sin(e) ** -2 - e**-2)
    slope = np.where(near < e, 2 * near / 15, 2 * e**-3 - 2 * np.cos(e) / np.sin(e) ** 3)
    far = np.pi - near
    return 0.375 * (value - far**-2) - 0.125, 0.375 * (slope - 2 * far**-3) * np.sign(np.pi / 2 - y)


def _action(mesh: _Mesh, y: Floats) -> tuple[float, float]:
    """The action of the broken line through `y`, and the size of its terms."""
    terms, edges = [], mesh.edges
    for i, (stage, dt) in enumerate(zip(mesh.stages, mesh.steps, strict=True)):
        a, b = y[edges[i] : edges[i + 1]], y[edges[i] + 1 : edges[i + 1] + 1]
        mean = _barrier(a, b) + _remainder((a + b) / 2)[0]
        mean += _WEIGHTS @ stage.selection.potential(a + _SHARES[:, None] * (b - a))
        terms.append((b - a) ** 2 / (2 * dt) + dt * mean)
        if i:
            terms.append(
                (stage.selection - mesh.stages[i - 1].selection).fitness(angles.frequency(a[:1]))
            )
    flat = np.concatenate(terms)
    return float(flat.sum()), float(np.abs(flat).sum())


def _derivatives(mesh: _Mesh, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The action's gradient, and its Hessian's diagonal and off-diagonal, at the inner points."""
    dt, edges = np.concatenate(mesh.steps), mesh.edges
    a, b = y[:-1], y[1:]
    points = a + _SHARES[:, None] * (b - a)
    slopes, curvatures = np.empty_like(points), np.empty_like(points)
    gradient, diagonal = np.zeros_like(y), np.zeros_like(y)
    for i, stage in enumerate(mesh.stages):
        part = slice(edges[i], edges[i + 1])
        slopes[:, part], curvatures[:, part] = stage.selection.potential_derivatives(
            points[:, part]
        )
        if i:
            kick, x = mesh.stages[i - 1].selection - stage.selection, angles.frequency(y[edges[i]])
            half_sine = math.sin(y[edges[i]]) / 2
            gradient[edges[i]] -= kick(x) * half_sine
            diagonal[edges[i]] -= kick.slope(x) * half_sine**2 + kick(x) * (0.5 - x)
    low, high = 0.375 * dt / (a * b), 0.375 * dt / ((np.pi - a) * (np.pi - b))
    neutral = _remainder((a + b) / 2)[1] / 2  # its curvature is too slight to help Newton
    for first, (own, other, share) in enumerate(((a, b, 1 - _SHARES), (b, a, _SHARES))):
        part = slice(first, first + dt.size)
        gradient[part] += (own - other) / dt + dt * (neutral + _WEIGHTS * share @ slopes)
        gradient[part] += high / (np.pi - own) - low / own
        diagonal[part] += 1 / dt + dt * (_WEIGHTS * share**2 @ curvatures)
        diagonal[part] += 2 * low / own**2 + 2 * high / (np.pi - own) ** 2
    off = dt * (_WEIGHTS * _SHARES * (1 - _SHARES) @ curvatures) - 1 / dt
    off += low / (a * b) + high / ((np.pi - a) * (np.pi - b))
    return gradient[1:-1], diagonal[1:-1], off[1:-1]


def _descend(mesh: _Mesh, y: Floats) -> tuple[Floats, float]:
    """The minimum below `y` and its action, by Newton's method damped where it must be."""
    dt = np.concatenate(mesh.steps)
    mass = (dt[1:] + dt[:-1]) / 2
    (action, size), damping = _action(mesh, y), 0.0
    for _ in range(min(_MAX_NEWTON_STEPS, 1 + _NEWTON_WORK // y.size)):
        gradient, diagonal, off = _derivatives(mesh, y)
        while True:
            *_, step, failed = linalg.lapack.dptsv(diagonal + damping * mass, off, -gradient)
            if not failed:
                break
            damping = max(4 * damping, dt.sum() ** -2)
        # Move straight in log tan(y / 2), in which a sweep shifts in time without changing shape.
        tangent, change = np.tan(y[1:-1] / 2), step / np.sin(y[1:-1])
        length, trial = 1 / max(1.0, float(np.abs(change).max())), y.copy()
        while True:
            trial[1:-1] = 2 * np.arctan(tangent * np.exp(length * change))
            lower, size = _action(mesh, trial)
            if lower <= action + 1e-12 * size or length < 1e-9:
                break
            length /= 2
        y, action = trial, lower
        if np.abs(step).max() < 1e-3 * _TOLERANCE:
            break
        damping /= 16
    return y, action


def _with_wells(grid: Floats, stages: tuple[Stage, ...]) -> Floats:
    """The grid with a node moved to the bottom of each well of V, which may be much narrower."""
    wells = []
    for stage in dict.fromkeys(stage._replace(span=0.0) for stage in stages):

        def slope(y: Any, stage: Stage = stage) -> Any:
            neutral = 0.75 * np.cos(y) / np.sin(y) ** 3
            return stage.selection.potential_derivatives(y)[0] - neutral

        rising = slope(grid) > 0
        for i in np.flatnonzero(~rising[:-1] & rising[1:]):
            wells.append(optimize.brentq(slope, grid[i], grid[i + 1]))
    bottoms = np.unique(np.round(wells, 9))[:: 1 + len(wells) // grid.size]
    displaced = [np.abs(grid - bottom).argmin() for bottom in bottoms]
    return np.union1d(np.delete(grid, displaced), bottoms)


def _routes(stages: tuple[Stage, ...], start: float, end: float) -> list[list[Floats]]:
    """The best paths on a coarse grid, by stage, in each basin that might be the lowest."""
    total = sum(stage.span for stage in stages)
    rate = max(1 / total, *(stage.selection.strength for stage in stages))
    reach = math.log(10 * math.sqrt(rate + 1))  # the wells of V are about rate^-1/2 from the ends
    grid = 2 * np.arctan(np.exp(np.linspace(-reach, reach, 2 * int(reach / _GRID_SPACING))))
    grid = _with_wells(grid, stages)
    mesh = _mesh(stages, 1 / rate, 1 / rate, 1.0, _SWEEP_TIME / 6)
    squares, barrier = (grid[:, None] - grid) ** 2 / 2, _barrier(grid[:, None], grid)
    means = []
    for stage in stages:
        smooth = _remainder(grid)[0] + stage.selection.potential(grid)
        area = integrate.cumulative_trapezoid(smooth, grid, initial=0)
        chords = (area[:, None] - area) / (grid[:, None] - grid + np.eye(grid.size))
        means.append(barrier + chords + np.diag(smooth))
    steps = [(i, dt) for i, lengths in enumerate(mesh.steps) for dt in lengths]
    kicks = np.zeros((len(steps) + 1, grid.size))
    for edge, (before, after) in zip(mesh.edges[1:-1], itertools.pairwise(stages), strict=True):
        kicks[edge] = (after.selection - before.selection).fitness(angles.frequency(grid))

    def sweep(anchor: float, way: int) -> tuple[Floats, list[np.ndarray]]:
        """The least action from `anchor` to each point, and the point before it on that path."""
        costs = [np.where(np.arange(grid.size) == np.abs(grid - anchor).argmin(), 0, np.inf)]
        links = []
        for (i, dt), kick in zip(steps[::way], kicks[::way][:-1], strict=True):
            table = squares / dt + dt * means[i] + (costs[-1] + kick)
            links.append(table.argmin(axis=1))
            costs.append(table[np.arange(grid.size), links[-1]])
        return np.array(costs[::way]), links[::way]

    (ahead, earlier), (behind, later) = sweep(start, 1), sweep(end, -1)
    through = ahead + behind + kicks
    best = through.min()
    margin = 1 + _BASIN_MARGIN * (abs(best) + np.abs(kicks).max(axis=1).sum())
    padded = np.pad(through, ((0, 0), (1, 1)), constant_values=np.inf)
    valleys = (through <= padded[:, :-2]) & (through < padded[:, 2:]) & (through < best + margin)
    found: list[Floats] = []
    while valleys.any() and len(found) < _MAX_BASINS:
        k, node = np.unravel_index(np.where(valleys, through, np.inf).argmin(), through.shape)
        nodes = np.full(len(through), node)
        for j in range(int(k) - 1, -1, -1):
            nodes[j] = earlier[j][nodes[j + 1]]
        for j in range(int(k), len(steps)):
            nodes[j + 1] = later[j][nodes[j]]
        found.append(grid[nodes])
        valleys &= np.abs(grid - found[-1][:, None]) > 0.3  # nearer ones share this path's basin
    for y in found:
        y[[0, -1]] = start, end
    return [[y[low : high + 1] for low, high in itertools.pairwise(mesh.edges)] for y in found]


def _lateness(log_gap: float, lengths: Floats, height: Floats, span: float) -> float:
    return float(np.sum(lengths / np.sqrt(2 * (height + math.exp(log_gap)))) - span)


def _timed(route: list[Floats], mesh: _Mesh) -> Floats:
    """The angles on `mesh` along a route, at the speed that keeps the energy V - y'^2 / 2 fixed.

    The coarse grid times a sweep badly, and Newton's method is slow to shift one.
    """
    result = [route[0][:1]]
    for stage, corners, dt in zip(mesh.stages, route, mesh.steps, strict=True):
        u = np.log(np.tan(corners / 2))
        counts = np.append(0, np.cumsum(1 + np.abs(np.diff(u)) // (_GRID_SPACING / 10)))
        u = np.interp(np.arange(counts[-1] + 1), counts, u)
        y = 2 * np.arctan(np.exp(u))
        middle = (y[1:] + y[:-1]) / 2
        height = 0.375 / np.sin(middle) ** 2 + stage.selection.potential(middle)
        height -= height.min()
        lengths = np.abs(np.diff(y)) + 1e-15  # so that a wait can take up any time

        gap = optimize.brentq(_lateness, -700, 700, args=(lengths, height, stage.span))
        arrivals = np.append(0, np.cumsum(lengths / np.sqrt(2 * (height + math.exp(gap)))))
        result.append(2 * np.arctan(np.exp(np.interp(np.cumsum(dt), arrivals, u))))
    return np.concatenate(result)


def _bisect(y: Floats) -> Floats:
    return np.asarray(np.interp(np.arange(2 * y.size - 1) / 2, np.arange(y.size), y))


def _spline(mesh: _Mesh, y: Floats) -> Curve:
    """Interpolate the frequency, which unlike the angle is smooth at 0 and 1, within each stage."""
    times, edges, x = mesh.times, mesh.edges, angles.frequency(y)
    pieces = []
    for low, high in itertools.pairwise(edges):
        # The smallest steps are lost in the rounding of the times.
        _, kept = np.unique(np.round(times[low : high + 1] / times[-1], 12), return_index=True)
        kept += low
        degree = min(3, kept.size - 1)
        pieces.append(interpolate.make_interp_spline(times[kept], x[kept], k=degree))

    def curve(at: Floats) -> Floats:
        which = np.searchsorted(times[edges[1:-1]], at)
        result = np.empty_like(at)
        for i in np.unique(which):
            result[which == i] = pieces[i](at[which == i])
        return np.clip(result, 0, 1)

    return curve


def _minimise(stages: tuple[Stage, ...], start: float, end: float) -> Curve:
    total = sum(stage.span for stage in stages)
    first, last = float(angles.angle(start)), float(angles.angle(end))
    rate = max(1 / total, *(stage.selection.strength for stage in stages))
    speed = max(math.sqrt(rate), abs(last - first) / total)
    inset = max(_INSET / speed, _LEAST_INSET)
    first, last = (min(max(y, inset), math.pi - inset) for y in (first, last))
    gaps = [min(y, math.pi - y) for y in (first, last)]
    early, late = (min(gap * gap, gap / speed, 1 / rate) for gap in gaps)
    mesh = _mesh(stages, early, late, 0.2, _SWEEP_TIME)
    times = mesh.times

    guesses = []
    if rate * total > 1:  # otherwise the action is convex
        guesses = [_timed(route, mesh) for route in _routes(stages, first, last)]
    if rate * total < _SWEEP_TIME:
        # A straight line, bent away from 0 and pi as a Bessel bridge's mode is.
        share = times / times[-1]
        line, bulge = first + (last - first) * share, math.sqrt(3) * times * np.abs(1 - share)
        bulge = np.minimum(bulge, 1 / max(1, rate))
        low, high = np.sqrt(line**2 + bulge), np.sqrt((np.pi - line) ** 2 + bulge)
        guesses.append(np.pi * low / (low + high))
    candidates = []
    for guess in guesses:
        guess[[0, -1]] = first, last
        coarse, rough = _descend(mesh, guess)
        fine, action = _descend(mesh.halved(), _bisect(coarse))
        candidates.append(((4 * action - rough) / 3, fine))
    mesh, y = mesh.halved(), min(candidates, key=lambda candidate: candidate[0])[1]

    previous = None
    while 2 * y.size < _MAX_POINTS:
        finer, _ = _descend(mesh.halved(), _bisect(y))
        estimate = (4 * finer[::2] - y) / 3
        if previous is not None and np.abs(estimate[::2] - previous).max() < _TOLERANCE:
            return _spline(mesh, estimate)
        mesh, y, previous = mesh.halved(), finer, estimate
    raise ValueError(
        f"the modal path from {start!r} to {end!r} did not settle to {_TOLERANCE:g} on"
        f" {y.size:,} points; paths far apart may be all but equally probable"
    )


def _mirrored(stage: Stage, near: float, far: float) -> Curve:
    """The path from `near` to ``1 - far``, near <= far, as two copies of its climb to 1/2."""
    lag = 0.0
    for _ in range(50):
        half = (stage.span + lag) / 2
        climb = _minimise((stage._replace(span=half),), near, 0.5)

        def excess(t: float, climb: Curve = climb) -> float:
            return float(climb(np.array([t]))[0]) - far

        old, lag = lag, optimize.brentq(excess, 0, half, xtol=1e-14) if excess(0) < 0 else 0.0
        if abs(lag - old) * stage.selection.strength < _TOLERANCE:
            break
    return lambda t: np.where(
        t < half, climb(np.minimum(t, half)), 1 - climb(np.minimum(2 * half - t, half))
    )


def modal_path(stages: tuple[Stage, ...], start: float, end: float) -> Curve:
    """The frequency along the most probable path, as a function of scaled time."""
    total = sum(stage.span for stage in stages)
    strength = max(stage.selection.strength for stage in stages) * total
    if strength > _MAX_SELECTED_TIME:
        raise ValueError(
            f"the modal path needs |gamma| * duration below {_MAX_SELECTED_TIME:g},"
            f" not {strength:g}"
        )
    stage = stages[0]
    if (
        len(stages) == 1
        and stage.selection.symmetric
        and strength > 10
        and stage.selection.strength > 10
    ):
        # V is symmetric. A path that passes through both its wells may wait in either at all but
        # equal cost, so no minimiser can time the crossing; conservation of energy does.
        low, high = sorted((start, end))
        near, far = sorted((low, 1 - high))
        y = angles.angle(far)
        if far < 0.25 and stage.selection.potential_derivatives(y)[0] * np.sin(
            y
        ) ** 3 <= 0.75 * np.cos(y):
            curve = _mirrored(stage, near, far)
            rising = curve if low == near else lambda t: 1 - curve(total - t)
            return rising if start < end else lambda t: rising(total - t)
    return _minimise(stages, start, end)
