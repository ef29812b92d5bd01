"""Radau's implicit method for v = tau w, with steps that follow its error.

SciPy's Radau has order five and no banded Jacobian, and its tolerance cannot follow the slope of v.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage
from scipy.linalg import lapack

from .grid import REACH
from .stages import quickest_time

STAGES = 5  # of Radau IIA, whose order is then nine
MOST_ITERATIONS = 10  # of Newton's method, past which a shorter step is cheaper
NEWTON_SHARE = 0.03  # of a step's tolerance, since the step's own estimate is pessimistic
LONGEST_STEP = 1.0  # times tau: the Jacobian goes as 1 / tau, and one serves the whole step
MOST_STEPS = 6000  # tried in one solution, so that a hopeless model is declined
ROUNDING = 1e-14  # of v, relative: some dozens of units in the last place

# Where two families of paths meet, v has a corner too sharp for any grid. Upwind differences round
# it, and since both families run into the corner, the error stays there.
UPWIND = 2 / 1260  # of the tenth difference: twice what turns the central slope into the upwind one
CORNER = 0.02  # times the tenth difference, about the upwind scheme's viscosity at a corner
RINGING = 2  # a corner's ripples fall by at least this factor a node
# Paths that are reflected at a pole make such a corner too, until diffusion has rounded it.
POLE_VISCOSITY = 1.5  # times the spacing and the slope, enough to keep that corner from ringing
LAYER = 6  # nodes from the pole, over which that viscosity dies away


class Declined(Exception):
    """The route cannot vouch for this marginal."""


class Radau:
    """The constants of collocation at Radau's points of [0, 1]."""

    points = (legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real + 1) / 2
    powers = np.arange(1, STAGES + 1)
    to_series = np.linalg.inv(points[:, None] ** powers)
    to_slopes = (powers * points[:, None] ** (powers - 1)) @ to_series
    # Newton's equations part along the eigenvectors. Of a conjugate pair, one does for both.
    _values, _vectors = np.linalg.eig(to_slopes)
    _kept = np.argsort(_values.imag)[STAGES // 2 :]
    shifts = _values[_kept]  # the first is real
    to_modes = np.linalg.inv(_vectors)[_kept]
    from_modes = _vectors[:, _kept] * np.where(shifts.imag > 0, 2, 1)


def envelope(values):
    """The least bound on |values| that changes by no more than a factor RINGING a node."""
    ramp = np.arange(values.size) * math.log(RINGING)
    logs = np.log(np.abs(values) + 1e-300)
    rightward = np.maximum.accumulate(logs + ramp) - ramp
    leftward = np.maximum.accumulate((logs - ramp)[::-1])[::-1] + ramp
    return np.exp(np.maximum(rightward, leftward))


def pole_viscosity(grid, slope, tau):
    """What widens the corner at a pole to a few nodes. It is 0 once diffusion has done so."""
    bump = np.exp(-((np.arange(slope.size) / LAYER) ** 2))
    low = max(POLE_VISCOSITY * grid.h[0] * slope[2 * LAYER] - tau / 2, 0)
    high = max(-POLE_VISCOSITY * grid.h[-1] * slope[-1 - 2 * LAYER] - tau / 2, 0)
    return low * bump + high * bump[::-1]


class Step:
    """One step of the equation for v, with its viscosities and its Jacobian held fixed."""

    def __init__(self, grid, drift, source, v, tau, length):
        self.grid, self.drift, self.source = grid, drift[:, None], source[:, None]
        self.v, self.rises, self.tau, self.length = v[:, None], np.diff(v)[:, None], tau, length
        slope, _, tenth = grid.derivatives(self.rises)[:, :, 0]
        self.roughness = envelope(tenth)
        speed = ndimage.maximum_filter1d(np.abs(slope + tau * drift), 2 * REACH + 1)
        self.upwind = (UPWIND * speed / grid.h)[:, None]
        self.viscosity = pole_viscosity(grid, slope, tau)[:, None]

    def rates(self, changes, shares):
        """dv/dtau at these shares of the step, where v has changed by `changes`."""
        tau = self.tau + self.length * shares
        slope, curvature, tenth = self.grid.derivatives(self.rises + changes[1:] - changes[:-1])
        fast = self.v + changes + slope**2 / 2 + self.upwind * tenth + self.viscosity * curvature
        return fast / tau + curvature / 2 + self.drift * slope + tau * self.source

    def factorise(self, change, share):
        tau, (first, second, tenth) = self.tau + self.length * share, self.grid.bands
        slope = self.grid.derivatives(self.rises + np.diff(change)[:, None])[0]
        band = (slope / tau + self.drift) * first + (0.5 + self.viscosity / tau) * second
        matrix = self.grid.packed(-self.length * (band + self.upwind / tau * tenth))
        self.factors = []
        for shift in Radau.shifts:
            shifted = matrix.copy(order="F")
            shifted[2 * REACH] += shift - self.length / tau
            self.factors.append(lapack.zgbtrf(shifted, REACH, REACH, overwrite_ab=True)[:2])

    def solve(self, mode, right):
        factors, pivots = self.factors[mode]
        return lapack.zgbtrs(factors, REACH, REACH, right, pivots)[0]

    def collocate(self, changes, allowed):
        """The changes of v at Radau's points from a guess, or None if Newton's method fails."""
        self.factorise(changes[:, STAGES // 2], Radau.points[STAGES // 2])
        last = math.inf
        for count in range(1, MOST_ITERATIONS + 1):
            defect = self.length * self.rates(changes, Radau.points) - changes @ Radau.to_slopes.T
            modes = [self.solve(*mode) for mode in enumerate(Radau.to_modes @ defect.T)]
            update = (Radau.from_modes @ modes).real
            changes = changes + update.T
            size = np.abs(np.diff(update) / allowed).max()
            if size < NEWTON_SHARE:
                self.room = max(0.7 * MOST_ITERATIONS / count, 0.9)
                return changes
            if not size < 2 * last:
                return None
            last = size
        return None

    def error(self, changes, after_jolt):
        """From the defect at the step's start, less what stiffness damps (Hairer and Wanner)."""
        rate = self.rates(np.zeros_like(self.v), np.zeros(1))[:, 0]
        error = self.solve(0, self.length * rate - changes @ Radau.to_series[0])
        return (self.solve(0, Radau.shifts[0] * error) if after_jolt else error).real


class Solution:
    """v on its way from one end of the bridge."""

    def __init__(self, grid, end, stages, resolution):
        self.grid, self.tolerance, self.steps = grid, resolution.tolerance, 0
        quickest = quickest_time(stages)
        self.width = math.sqrt(quickest)
        self.tau = self.lead = min(resolution.head_start * quickest, stages[0].length / 2)
        self.length = self.tau / 4
        self.v = -((grid.y - end) ** 2 + self.tau * stages[0].log_fitness(grid.y)) / 2
        # Even about a pole, that parabola has a corner there. Round it as the viscosity would.
        for y, far, h in (grid.y, end, grid.h[0]), (math.pi - grid.y, math.pi - end, grid.h[-1]):
            layer = 2 * POLE_VISCOSITY * h
            self.v += far * layer * np.log1p(np.exp(-2 * y / layer))

    @property
    def w(self):
        return self.v / self.tau

    def multiply(self, log_factor):
        self.v = self.v + self.tau * log_factor

    def allowed_error(self, step):
        """In each rise of v. A slope moves the paths by itself at first, and later tilts them."""
        slope = self.tolerance * (self.width + self.tau / self.width)
        # Nothing is gained by following in time what the nodes do not follow in space.
        unresolved = CORNER * step.roughness + step.viscosity[:, 0]
        rounding = ROUNDING * np.abs(self.v) / NEWTON_SHARE
        return (slope * self.grid.h + unresolved + rounding)[1:]

    def cross(self, stage):
        """Go to the stage's end. A jolt is a change of epoch or a failed step."""
        drift, source = stage.drift(self.grid.y), stage.source(self.grid.y)
        left, self.lead = stage.length - self.lead, 0
        pace, jolted = np.zeros_like(self.v), True
        while left > 0:
            self.steps += 1
            if self.steps > MOST_STEPS:
                raise Declined("too many steps")
            length = left / math.ceil(left / min(self.length, LONGEST_STEP * self.tau))
            step = Step(self.grid, drift, source, self.v, self.tau, length)
            allowed = self.allowed_error(step)
            changes = step.collocate(np.outer(pace, length * Radau.points), allowed)
            if changes is None:
                self.length, pace, jolted = length / 2, np.zeros_like(pace), True
                continue
            error = np.abs(np.diff(step.error(changes, jolted)) / allowed).max()
            growth = np.clip(0.85 * (error + 1e-30) ** (-1 / (STAGES + 1)), 0.2, step.room)
            cut_short = growth >= 1 and length >= left  # by the stage's end, and not by its error
            self.length = max(length * growth, self.length if cut_short else 0)
            jolted = error > 1
            if not jolted:
                self.tau, left = self.tau + length, left - length
                top = (self.v + changes[:, -1]).max()
                self.v = self.v + changes[:, -1] - top
                last_gap = length * (1 - Radau.points[-2])
                pace = (changes[:, -1] - changes[:, -2]) / last_gap - top / self.tau
