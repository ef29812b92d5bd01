"""The modal (Onsager-Machlup) path: the global minimum of the action, integral y'^2 / 2 + V.

Its Euler-Lagrange equation is the paper's `mpp`, which under strong selection has many solutions
and cannot be shot at. So the action itself is minimised, over broken lines: dynamic programming
on a coarse grid finds the basins, and Newton's method on ever finer meshes finds their minima.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import interpolate, optimize

from ..._checks import Floats
from ..._model import Stage, angles
from ..._model.clock import Clock
from . import action, routes
from .action import Descent, Mesh

Curve = Callable[[Floats], Floats]  # frequency against scaled time

_TOLERANCE = 1e-7  # between two extrapolations of the angle
_ACTION_TOLERANCE = 1e-6  # of Newton's last step in a basin, before basins are compared
_BUDGET = 2.7e6  # Newton's steps times points: about 7 seconds
_ROUND = 30  # of Newton's steps in a basin, after which it is compared with the others
# In the angle. A finer mesh may let a path slip so far, and its fall must not be extrapolated.
_ANOTHER_BASIN = 0.3
_DETOURS = 3  # that are polished, of those with the least action
_MAX_SELECTED_TIME = 1e7  # rate * time, past which a double cannot place the sweep within the time
_FINENESS = 0.2  # of the first mesh, in units of 1 / rate
# In units of 1 / rate. Steps are equal for this long, or their errors would push a sweep about.
_SWEEP_TIME = 60
# The action from 0 or 1 is infinite but its minimiser has a limit, y^2 = sqrt(3) t at first.
# Starting this fraction of the path's smallest length inside shifts time by its square.
_INSET = 3e-5
_LEAST_INSET = 1e-12  # pi - y has few digits below this
_TWO_WELLS = 10.0  # the strength, and its product with time, from which a path waits in wells
_MIDDLE = 1e-6  # in the angle: a well so near pi / 2 is its own mirror image
_MOST_ROUNDS = 50  # of timing a crossing between them, which usually takes two


class _Unsettled(Exception):
    """An iteration has not converged within the budget."""


def _bisect(y: Floats) -> Floats:
    return np.asarray(np.interp(np.arange(2 * y.size - 1) / 2, np.arange(y.size), y))


def _spline(mesh: Mesh, y: Floats) -> Curve:
    """Interpolate the frequency, which unlike the angle is smooth at 0 and 1, within each stage."""
    times, edges, x = mesh.times, mesh.edges, angles.frequency(y)
    clock, pieces = Clock(times[edges[:-1]], np.ones(len(mesh.stages))), []
    for low, high in itertools.pairwise(edges):
        # The smallest steps are lost in the rounding of the times.
        _, kept = np.unique(np.round(times[low : high + 1] / times[-1], 12), return_index=True)
        kept += low
        degree = min(3, kept.size - 1)
        pieces.append(interpolate.make_interp_spline(times[kept], x[kept], k=degree))

    def curve(at: Floats) -> Floats:
        which = clock.epoch_at(at)
        result = np.empty_like(at)
        for i in np.unique(which):
            result[which == i] = pieces[i](at[which == i])
        return np.clip(result, 0, 1)

    return curve


def _first_mesh(stages: tuple[Stage, ...], start: float, end: float) -> tuple[Mesh, float, float]:
    """A mesh for the path between two frequencies, and their angles, kept inside 0 and pi."""
    total, rate = sum(stage.span for stage in stages), action.rate(stages)
    first, last = float(angles.angle(start)), float(angles.angle(end))
    speed = max(math.sqrt(rate), abs(last - first) / total)
    inset = max(_INSET / speed, _LEAST_INSET)
    first, last = (min(max(y, inset), math.pi - inset) for y in (first, last))
    gaps = [min(y, math.pi - y) for y in (first, last)]
    early, late = (min(gap * gap, gap / speed, 1 / rate) for gap in gaps)
    return Mesh.graded(stages, early, late, _FINENESS, _SWEEP_TIME), first, last


def _guesses(mesh: Mesh, first: float, last: float) -> list[Floats]:
    bends, guesses = action.rate(mesh.stages) * sum(stage.span for stage in mesh.stages), []
    if bends > 1:  # otherwise the action is convex
        best, detours = routes.routes(mesh.stages, first, last)
        others = sorted((routes.timed(r, mesh) for r in detours), key=partial(action.of_line, mesh))
        guesses = [routes.timed(route, mesh) for route in best] + others[:_DETOURS]
    if bends < _SWEEP_TIME:
        guesses.append(routes.bent_line(mesh, first, last))
    for guess in guesses:
        guess[[0, -1]] = first, last
    return guesses


class _Search:
    """Minimisations that share a budget."""

    def __init__(self) -> None:
        self.left = _BUDGET

    def _descend(self, mesh: Mesh, y: Floats, steps: float = math.inf) -> Descent:
        if self.left < 2 * y.size:
            raise _Unsettled
        descent = action.descend(mesh, y, min(self.left, steps * y.size))
        self.left -= descent.work
        return descent

    def _bottom(self, mesh: Mesh, descent: Descent, rival: float = math.inf) -> Descent:
        """Of its basin. Short of that, the action would not show which basin is best.

        A sweep can slide through time for ever. It is left where it is once, at its pace, all the
        budget would not bring it down to the action of a `rival`.
        """
        while descent.last_fall > _ACTION_TOLERANCE:
            before, descent = descent, self._descend(mesh, descent.y, _ROUND)
            if descent.action - rival > (before.action - descent.action) * self.left / descent.work:
                break
            if descent.last_fall == math.inf:
                raise _Unsettled
        return descent

    def _best_basin(self, mesh: Mesh, guesses: list[Floats]) -> Descent:
        """The least minimum, on the halved mesh."""
        seen: list[Floats] = []
        candidates, halved, rival = [], mesh.halved(), math.inf
        starts = [self._descend(mesh, guess, _ROUND) for guess in guesses]
        for start in sorted(starts, key=lambda descent: descent.action):
            coarse = self._bottom(mesh, start, rival)
            rival, new = min(rival, coarse.action), coarse.last_fall <= _ACTION_TOLERANCE
            if new and all(np.abs(coarse.y - y).max() > _TOLERANCE for y in seen):
                seen.append(coarse.y)
                fine = self._bottom(halved, self._descend(halved, _bisect(coarse.y), _ROUND))
                if np.abs(fine.y[::2] - coarse.y).max() > _ANOTHER_BASIN:
                    again = self._descend(mesh, fine.y[::2], _ROUND)
                    coarse = min(coarse, again, key=lambda descent: descent.action)
                candidates.append(((4 * fine.action - coarse.action) / 3, fine))
        best = min(candidates, key=lambda candidate: candidate[0])[1]
        return best if best.last_step < _TOLERANCE else self._descend(halved, best.y)

    def minimise(self, stages: tuple[Stage, ...], start: float, end: float) -> Curve:
        """Halve the steps until two extrapolations agree, each from minima that were reached."""
        mesh, first, last = _first_mesh(stages, start, end)
        coarse = self._best_basin(mesh, _guesses(mesh, first, last))
        mesh, previous = mesh.halved(), None
        while True:
            halved = mesh.halved()
            fine, estimate = self._descend(halved, _bisect(coarse.y)), None
            if max(coarse.last_step, fine.last_step) < _TOLERANCE:
                estimate = (4 * fine.y[::2] - coarse.y) / 3
                if previous is not None and np.abs(estimate[::2] - previous).max() < _TOLERANCE:
                    return _spline(mesh, estimate)
            mesh, coarse, previous = halved, fine, estimate

    def mirrored(self, stage: Stage, near: float, far: float) -> Curve:
        """The path from `near` to ``1 - far``, near <= far, as two copies of its climb to 1/2."""
        lag = 0.0
        for _ in range(_MOST_ROUNDS):
            half = (stage.span + lag) / 2
            climb = self.minimise((stage._replace(span=half),), near, 0.5)

            def excess(t: float, climb: Curve = climb) -> float:
                return float(climb(np.array([t]))[0]) - far

            old, lag = lag, optimize.brentq(excess, 0, half, xtol=1e-14) if excess(0) < 0 else 0.0
            if abs(lag - old) * stage.selection.strength < _TOLERANCE:
                break
        else:
            raise _Unsettled
        return lambda t: np.where(
            t < half, climb(np.minimum(t, half)), 1 - climb(np.minimum(2 * half - t, half))
        )

    def crosses_twin_wells(self, stages: tuple[Stage, ...], near: float, far: float) -> bool:
        """Whether V is symmetric, and the path from `near` to ``1 - far`` waits in twin wells.

        Such a path may wait in either well at all but equal cost, so no minimiser can time the
        crossing; conservation of energy does.
        """
        span, selection = stages[0]
        deep = min(selection.strength, selection.strength * span) > _TWO_WELLS
        if not (len(stages) == 1 and deep and far < 0.5 and selection.symmetric):
            return False
        first, second, grid = *angles.angle([near, far]), routes.grid_of(stages)
        y = np.union1d(grid[grid < np.pi / 2 - _MIDDLE], [first, second, np.pi / 2])
        y = y[y > _LEAST_INSET]
        heights = action.POLE / np.sin(y) ** 2 + selection.potential(y)
        lowest = y[np.where(y >= first, heights, math.inf).argmin()]
        if not second < lowest < np.pi / 2:
            return False
        if lowest == y[heights.argmin()]:
            return True
        # A lower well lies outside the ends, and may or may not be worth the detour.
        mesh, start, end = _first_mesh(stages, near, 1 - far)
        best = self._best_basin(mesh, _guesses(mesh, start, end)).y
        return bool(start <= best.min() and best.max() <= end)


def modal_path(stages: tuple[Stage, ...], start: float, end: float) -> Curve:
    """The frequency along the most probable path, as a function of scaled time."""
    total = sum(stage.span for stage in stages)
    strength = max(stage.selection.greatest for stage in stages) * total
    if strength > _MAX_SELECTED_TIME:
        raise ValueError(
            f"the modal path needs |gamma| * duration below {_MAX_SELECTED_TIME:g},"
            f" not {strength:g}"
        )
    low, high = sorted((start, end))
    near, far = sorted((low, 1 - high))
    search = _Search()
    try:
        if not search.crosses_twin_wells(stages, near, far):
            return search.minimise(stages, start, end)
        curve = search.mirrored(stages[0], near, far)
    except _Unsettled:
        raise ValueError(
            f"the modal path from {start!r} to {end!r} did not settle to {_TOLERANCE:g}; paths far"
            " apart may be all but equally probable"
        ) from None
    rising = curve if low == near else lambda t: 1 - curve(total - t)
    return rising if start < end else lambda t: rising(total - t)
