"""Carry a density across a slab: a stretch of one stage, and the band that paths keep to in it.

The solver is spectral elements in the angle with Pade steps in time. Eigenfunctions would spread
rounding errors over the whole interval, where they swamp the tails that a bridge under selection
lives in. Here all is local, so a value far below the largest keeps its own digits.

Positions are angles above the bridge's higher end, `base`, which keeps the digits of a small rise.
The unknown is ``chi = r exp(S - A + E t)``: r is the reduced density and A is `Selection.fitness`.
The energy E takes out the decay in time, and the gauge S, with ``S'^2 / 2 = 1 + W - E``, the slope
where all paths run one way. Any E and S give the same r; good ones give it on a coarse mesh.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._core import elements, meshes
from ..._model import Stage, angles

FINER = 1.5  # the ratio between the meshes, or the time steps, that are compared
_DEVIATIONS = 4.0  # of a Gaussian, that an element follows to 1e-7
_FEWEST_STEPS, _FOLDS_IN_A_STEP = 3, 12.0
_GRADED = np.geomspace(1e-9, 0.02, 48)  # shares of a band, from its edge, at which sizes are set
_EVEN = np.linspace(0, 1, 300)
# The cost of a slab, in steps of one element, which take about a microsecond.
_ELEMENT_WORK, _SLAB_WORK = 18, 250


class TooMuchWork(Exception):
    """The mesh or the steps that the accuracy needs are beyond the budget."""


class Frame(NamedTuple):
    """The angles of the bridge's higher end from 0 and from pi."""

    base: float
    headroom: float

    def weight(self, position: Floats | float) -> Floats:
        """x (1 - x) dx / dy."""
        sine = np.sin(np.maximum(np.minimum(self.base + position, self.headroom - position), 0))
        return np.asarray(sine * sine * sine / 8)


class Effort(NamedTuple):
    """Factors on the numbers of elements and of time steps."""

    space: float = 1.0
    time: float = 1.0

    def scaled(self, space: float = 1.0, time: float = 1.0) -> "Effort":
        return Effort(self.space * space, self.time * time)

    def refinements(self) -> tuple["Effort", "Effort"]:
        """With a finer mesh, and with finer steps."""
        return self.scaled(space=FINER), self.scaled(time=FINER)

    def raised(self, in_space: float, in_time: float) -> "Effort":
        """Where the errors are. A gross one, or NaN, disturbs the measure of the other."""
        return self.scaled(
            1 if in_space < in_time / 3 else FINER, 1 if in_time < in_space / 3 else FINER
        )


class Flow(NamedTuple):
    """How paths cross a slab."""

    energy: float
    places: Floats  # increasing
    directions: Floats  # -1 or 1 as paths pass each place; 0 for no gauge
    details: Floats  # the rate at which chi first rises or turns there
    track: Floats  # their mean position as time goes on, and their spread
    spread: Floats


@dataclass(frozen=True)
class Slab:
    frame: Frame
    stage: Stage
    low: float  # paths keep between these
    high: float
    ceiling: float  # the highest level at which their maximum is looked for
    flow: Flow

    def height(self, position: Floats) -> Floats:
        """1 + W - E, which is half the square of a path's speed."""
        return 1 - self.flow.energy + self.stage.selection.potential(self.frame.base + position)

    @cached_property
    def profile(self) -> Floats:
        """What sets the size of an element, in a row for each of some increasing positions.

        The columns are the position; the rate at which the solution rises or turns without a
        gauge; the size of an element with one, or 0 where there can be none; the largest size;
        how many changes of direction lie below; and the direction.
        """
        flow, length = self.flow, self.high - self.low
        beyond = self.high + (self.ceiling - self.high) * _EVEN[::5] ** 2
        shares = np.concatenate([_EVEN, _GRADED, 1 - _GRADED])
        at = np.unique(np.concatenate([self.low + length * shares, beyond, flow.track]))
        height = self.height(at)
        force, curvature = np.abs(self.stage.selection.potential_derivatives(self.frame.base + at))
        rate = np.sqrt(2 * np.abs(height)) + np.cbrt(force) + curvature**0.25
        packet = np.maximum(
            _DEVIATIONS * flow.spread, meshes.GROWTH * np.abs(at[:, None] - flow.track)
        )
        packet = packet.min(axis=1)
        direction = np.rint(np.interp(at, flow.places, flow.directions)) * (height > 0)
        # A gauge fails where paths turn round, so its elements keep their distance from there.
        turning = (direction == 0) | (np.diff(direction, prepend=0) != 0)
        below = np.maximum.accumulate(np.where(turning, at, -np.inf))
        above = np.minimum.accumulate(np.where(turning, at, np.inf)[::-1])[::-1]
        distance = np.minimum(np.minimum(at - below, above - at), np.abs(height) / (force + 1e-300))
        detail = np.interp(at, flow.places, flow.details) + 1 / length
        smoothed = _DEVIATIONS * math.sqrt(self.stage.span)
        largest = np.maximum(np.minimum(packet, 1.5 * meshes.FOLDS / detail), smoothed)
        gauged = np.minimum(meshes.GROWTH * distance, packet)
        return np.column_stack([at, rate, gauged, largest, np.cumsum(turning), direction])


def nodes(edges: Floats) -> Floats:
    """A row for each element."""
    return edges[:-1, None] + (edges[1:, None] - edges[:-1, None]) / 2 * (1 + elements.NODES)


class Density(NamedTuple):
    """One or two copies of a reduced density, ``chi exp(shift + log_scale)``, on a mesh."""

    edges: Floats
    shift: Floats
    chi: Floats
    log_scale: float

    @classmethod
    def of(cls, edges: Floats, logs: Floats) -> "Density":
        """From its logarithm at the nodes."""
        top, size = float(logs.max()), logs[:, 1:].size + 1
        return cls(edges, logs - top, np.ones((1, size)), top)

    @classmethod
    def mixed(cls, weights: Floats, parts: list["Density"]) -> "Density":
        """The weighted sum of densities that have one mesh and one shift."""
        scales = np.array([part.log_scale for part in parts])
        chi = np.tensordot(weights * np.exp(scales - scales[0]), [part.chi for part in parts], 1)
        return parts[0]._replace(chi=chi)

    def read(self, points: Floats) -> tuple[Floats, Floats]:
        """A row of values for each copy, and a log scale for each point."""
        values, logs = elements.read(self.edges, self.shift, self.chi, points)
        return values, logs + self.log_scale

    def log(self, points: Floats) -> Floats:
        """Of the first copy, which a coarse mesh can make negative: it is then NaN."""
        values, logs = self.read(points)
        return np.asarray(logs + np.log(values[0]))


Source = Density | float  # or the position of an end of the bridge


def _weighted_points(frame: Frame, source: Source, edges: Floats) -> tuple[Floats, Floats, Floats]:
    """Points, values and log scales that integrate the source against functions on `edges`."""
    if not isinstance(source, Density):
        return np.array([source]), np.ones((1, 1)), np.zeros(1)
    points, weights = elements.quadrature(edges, source.edges)
    values, logs = source.read(points)
    return points, values * (weights * frame.weight(points)), logs


def log_overlap(frame: Frame, ahead: Density, behind: Source) -> float:
    """The log of the integral of the last copy `ahead` times `behind`; NaN if it is negative."""
    points, weights, logs = _weighted_points(frame, behind, ahead.edges)
    values, more_logs = ahead.read(points)
    top = (logs + more_logs).max(initial=-1e300)
    return float(top + np.log((weights[0] * values[-1]) @ np.exp(logs + more_logs - top)))


class Mesh:
    """A slab's elements and time steps, up to a wall at `level` if there is one.

    It carries densities forwards in time, or backwards if `way` is -1.
    """

    def __init__(
        self, slab: Slab, effort: Effort, level: float | None = None, way: int = 1
    ) -> None:
        self.slab, self.walled, self.way = slab, level is not None, way
        top = slab.high if level is None else level
        self.capped = top < slab.frame.headroom
        self.edges, self._directions, self.folds = self._divide(top, effort.space)
        self.steps = math.ceil((_FEWEST_STEPS + self.folds / _FOLDS_IN_A_STEP) * effort.time)
        self.work = _SLAB_WORK + self._directions.size * (self.steps + _ELEMENT_WORK)

    def _divide(self, top: float, effort: float) -> tuple[Floats, Floats, float]:
        """The elements' edges, the direction of each one's gauge, and the e-folds that remain."""
        profile, length = self.slab.profile, top - self.slab.low
        room = self.slab.frame.headroom - top if self.capped else math.inf
        below = profile[: profile[:, 0].searchsorted(top), 0]
        at = np.concatenate([below, top - length * _GRADED, [top]])
        at.sort(kind="stable")
        if (division := meshes.divide(profile, at, room, self.walled, effort)) is None:
            raise TooMuchWork
        return division

    @cached_property
    def _system(self) -> tuple[elements.Stepper, Floats]:
        """A time step, and log(r / chi) at the nodes. Going backwards transposes the problem."""
        slab, edges, frame = self.slab, self.edges, self.slab.frame
        half, at = (edges[1:, None] - edges[:-1, None]) / 2, nodes(edges)
        mass, height = half * elements.WEIGHTS * frame.weight(at), slab.height(at)
        shift = slab.stage.selection.fitness(angles.frequency(frame.base + at))
        slope = self._directions[:, None] * np.sqrt(2 * np.maximum(height, 0))
        if self._directions.any():
            gauge = half * (slope @ elements.INTEGRAL.T)
            shift -= gauge - np.cumsum(gauge[::-1, -1])[::-1, None]
        floored = slab.low > -frame.base  # the weight vanishes at 0, which needs no condition
        dt = slab.stage.span / self.steps
        stepper = elements.Stepper(edges, mass, self.way * slope, height, dt, floored, self.capped)
        return stepper, self.way * shift

    def carry(self, source: Source) -> Density:
        """Across the slab. At a wall a second copy gains what the first loses."""
        slab, (stepper, shift) = self.slab, self._system
        points = _weighted_points(slab.frame, source, self.edges)
        loads, scale = elements.load(self.edges, shift, *points)
        if self.walled and len(loads) == 1:
            loads = np.concatenate([loads, np.zeros_like(loads)])
        chi, growth = stepper.evolve(loads, self.steps, self.walled)
        return Density(self.edges, shift, chi, scale + growth - slab.flow.energy * slab.stage.span)
