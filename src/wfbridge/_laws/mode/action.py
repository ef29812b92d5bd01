"""The action of a broken line, the integral of y'^2 / 2 + V, and its minimum by Newton's method.

Between two points the true path sags from the line, which lowers the action by dt^3 W'^2 / 24.
Without that term the error would grow with selection, and where selection changes it would push
the minimum far from its place.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._checks import Floats
from ..._model import Selection, Stage, angles

POLE = 0.375  # the neutral V is POLE / sin^2 y - 1/8
# Gauss's rule along a step. With fewer points a long step could jump a hill of V without seeing it.
_SHARES = 0.5 + math.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
_SERIES_REACH = 0.01  # nearer a pole, two terms of the remainder's series are the more accurate
_NUDGE = 1e-6  # of the angle, for the third derivative of W
_LONGEST_STEP = 1 / 8  # of the whole time, at a fineness of 1
_SHORT_STEP = 0.3  # in units of 1 / strength
_MOST_NEWTON_STEPS = 200
_ARRIVED = 1e-8  # a Newton step in the angle after which there is no need of another
_ROUNDING = 1e-12  # of the action, relative to the size of its terms
_SHORTEST_MOVE = 1e-9  # of a Newton step
_MORE_DAMPING, _LESS_DAMPING = 4.0, 1 / 16


@dataclass(frozen=True)
class Mesh:
    """Steps of scaled time, an array for each stage."""

    stages: tuple[Stage, ...]
    steps: tuple[Floats, ...]
    halvings: int = 0

    @classmethod
    def graded(
        cls, stages: tuple[Stage, ...], first: float, last: float, fineness: float, steady: float
    ) -> "Mesh":
        """Steps that grow from about `first` and `last` at the ends, and from each change of stage.

        A minimiser moves fast only near those times: in between it waits at a minimum of V.
        Steps stay at `fineness` / rate until `steady` / rate from those times, and then grow again.
        """
        total = sum(stage.span for stage in stages)

        def half(stage: Stage, least: float) -> Floats:
            steps, done = [], 0.0
            while done < stage.span / 2:
                bending = max(1 / max(stage.selection.strength, 1 / total), done / steady)
                steps.append(fineness * min(done + least, bending, total * _LONGEST_STEP))
                done += steps[-1]
            return np.asarray(np.array(steps) * (stage.span / 2 / done))

        least = [first, *[1 / rate(stages)] * (len(stages) - 1), last]
        pairs = zip(stages, itertools.pairwise(least), strict=True)
        return cls(stages, tuple(np.append(half(s, a), half(s, b)[::-1]) for s, (a, b) in pairs))

    @cached_property
    def dt(self) -> Floats:
        return np.concatenate(self.steps)

    @property
    def times(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.dt)])

    @cached_property
    def edges(self) -> list[int]:
        """The index of the point at which each stage starts, and of the last point."""
        return [0, *itertools.accumulate(len(steps) for steps in self.steps)]

    @cached_property
    def parts(self) -> list[tuple[slice, Selection]]:
        """The steps of each stage, and its selection."""
        pairs = zip(itertools.pairwise(self.edges), self.stages, strict=True)
        return [(slice(*ends), stage.selection) for ends, stage in pairs]

    @cached_property
    def changes(self) -> list[tuple[int, Selection]]:
        """The points at which selection changes, and each change, whose A adds to the action."""
        pairs = zip(self.edges[1:-1], itertools.pairwise(self.stages), strict=True)
        return [(edge, after.selection - before.selection) for edge, (before, after) in pairs]

    @cached_property
    def sag(self) -> Floats:
        """dt^3 / 24, but 0 on the long steps of a wait, where the expansion does not hold.

        Those stay the same as the mesh is halved, so that errors still fall as the step's square.
        """
        strengths = np.repeat([s.selection.strength for s in self.stages], np.diff(self.edges))
        return np.where(self.dt * 2**self.halvings * strengths < _SHORT_STEP, self.dt**3 / 24, 0.0)

    def halved(self) -> "Mesh":
        steps = tuple(np.repeat(steps / 2, 2) for steps in self.steps)
        return Mesh(self.stages, steps, self.halvings + 1)


def rate(stages: tuple[Stage, ...]) -> float:
    """The inverse of the shortest time in which a minimiser can bend, away from its ends."""
    return max(1 / sum(s.span for s in stages), *(s.selection.strength for s in stages))


def barrier(a: Floats, b: Floats) -> Floats:
    """The mean from a to b of the poles of V; what is left of its neutral part is smooth."""
    return np.asarray(POLE / (a * b) + POLE / ((np.pi - a) * (np.pi - b)))


def remainder(y: Floats) -> tuple[Floats, Floats]:
    """The neutral V less its poles, and the derivative."""
    near = np.minimum(y, np.pi - y)
    e = np.maximum(near, _SERIES_REACH)
    cotangent, inverse, far = 1 / np.tan(e), 1 / e, 1 / (np.pi - near)
    square = 1 + cotangent**2
    value = np.where(near < e, 1 / 3 + near**2 / 15, square - inverse**2) - far**2
    slope = np.where(near < e, near / 15, inverse**2 * inverse - cotangent * square) - far**2 * far
    return POLE * value - 1 / 8, 2 * POLE * slope * np.sign(np.pi / 2 - y)


class _Line:
    """A broken line on a mesh, with its action."""

    def __init__(self, mesh: Mesh, y: Floats) -> None:
        self.mesh, self.y = mesh, y
        a, b, dt = y[:-1], y[1:], mesh.dt
        self._points = points = a + _SHARES[:, None] * (b - a)
        self._slopes, self._curvatures = np.empty_like(points), np.empty_like(points)
        mean, self._neutral_slope = remainder(points[1])
        for part, selection in mesh.parts:
            mean[part] += _WEIGHTS @ selection.potential(points[:, part])
            derivatives = selection.potential_derivatives(points[:, part])
            self._slopes[:, part], self._curvatures[:, part] = derivatives
        self._force = _WEIGHTS @ self._slopes
        steps = (b - a) ** 2 / (2 * dt) + dt * (mean + barrier(a, b)) - mesh.sag * self._force**2
        kicks = [change.fitness(angles.frequency(y[edge])) for edge, change in mesh.changes]
        terms = np.append(steps, kicks)
        self.action, self.rounding = float(terms.sum()), _ROUNDING * float(np.abs(terms).sum())

    def _third_derivatives(self) -> Floats:
        """Of W, in the middle of each step."""
        nudged = [
            s.potential_derivatives(self._points[1, p] + _NUDGE)[1] for p, s in self.mesh.parts
        ]
        return np.asarray((np.concatenate(nudged) - self._curvatures[1]) / _NUDGE)

    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The action's gradient, and its Hessian's diagonal and off-diagonal, at inner points."""
        y, dt, sag, curvatures = self.y, self.mesh.dt, 2 * self.mesh.sag, self._curvatures
        a, b, gradient, diagonal = y[:-1], y[1:], np.zeros_like(y), np.zeros_like(y)
        for edge, change in self.mesh.changes:
            x, half_sine = angles.frequency(y[edge]), math.sin(y[edge]) / 2
            gradient[edge] = change(x) * half_sine
            diagonal[edge] = change.slope(x) * half_sine**2 + change(x) * (0.5 - x)
        low, high = POLE * dt / (a * b), POLE * dt / ((np.pi - a) * (np.pi - b))
        twist, pulls = self._force * self._third_derivatives(), []
        for first, (own, other, share) in enumerate(((a, b, 1 - _SHARES), (b, a, _SHARES))):
            part = slice(first, first + dt.size)
            pulls.append(_WEIGHTS * share @ curvatures)  # the change of the force with this end
            # The neutral remainder's curvature is too slight to help Newton.
            smooth = self._neutral_slope / 2 + _WEIGHTS * share @ self._slopes
            gradient[part] += (own - other) / dt + dt * smooth - sag * self._force * pulls[-1]
            gradient[part] += high / (np.pi - own) - low / own
            diagonal[part] += 1 / dt + dt * (_WEIGHTS * share**2 @ curvatures)
            diagonal[part] += 2 * low / own**2 + 2 * high / (np.pi - own) ** 2
            diagonal[part] -= sag * (pulls[-1] ** 2 + twist / 3)
        off = dt * (_WEIGHTS * _SHARES * (1 - _SHARES) @ curvatures) - 1 / dt
        off += low / (a * b) + high / ((np.pi - a) * (np.pi - b))
        off -= sag * (pulls[0] * pulls[1] + twist / 6)
        return gradient[1:-1], diagonal[1:-1], off[1:-1]

    def newton_step(self, damping: float) -> tuple[Floats, float]:
        """The step, and the damping, at least this, that made the Hessian positive."""
        dt, (gradient, diagonal, off) = self.mesh.dt, self.derivatives()
        while damping < math.inf:
            damped = diagonal + damping * (dt[1:] + dt[:-1]) / 2
            *_, step, info = linalg.lapack.dptsv(damped, off, -gradient)
            if info == 0:
                return step, damping
            damping = max(_MORE_DAMPING * damping, float(dt.sum()) ** -2)
        return np.full(gradient.size, math.nan), damping

    def moved(self, step: Floats) -> "_Line | None":
        """As far along the step as lowers the action, if any part of it does."""
        # Move straight in log tan(y / 2), in which a sweep shifts in time without changing shape.
        tangent, change = np.tan(self.y[1:-1] / 2), step / np.sin(self.y[1:-1])
        length = 1 / max(1.0, float(np.abs(change).max()))
        while length > _SHORTEST_MOVE and np.isfinite(change).all():
            y = self.y.copy()
            y[1:-1] = 2 * np.arctan(tangent * np.exp(length * change))
            if (line := _Line(self.mesh, y)).action <= self.action + line.rounding:
                return line
            length /= 2
        return None


def of_line(mesh: Mesh, y: Floats) -> float:
    return _Line(mesh, y).action


class Descent(NamedTuple):
    """Where Newton's method stopped, which need not be a minimum."""

    y: Floats
    action: float
    last_step: float  # the greatest change in an angle that it asked for; infinite if stuck
    last_fall: float  # in the action, beyond rounding
    work: int  # steps times points


def descend(mesh: Mesh, y: Floats, most_work: float) -> Descent:
    """Towards the minimum below `y`, by Newton's method damped where it must be."""
    line, damping, size, fall, count = _Line(mesh, y), 0.0, math.inf, math.inf, 0
    while size > _ARRIVED and count < min(_MOST_NEWTON_STEPS, most_work // y.size):
        step, damping = line.newton_step(damping * _LESS_DAMPING)
        count += 1
        if (lower := line.moved(step)) is None:
            size = fall = math.inf
            break
        before, size = size, float(np.abs(step).max())
        line, fall = lower, max(line.action - lower.action - lower.rounding, 0.0)
        if not fall and before <= size < 10 * _ARRIVED:  # only rounding is left
            break
    return Descent(line.y, line.action, size, fall, (count + 1) * y.size)
