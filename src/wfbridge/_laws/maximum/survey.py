"""Cut a bridge into the slabs on which its maximum is found.

Some paths of the default sampler show where the bridge goes. The density from the start is then
carried along their band, in slabs that are shortened until a finer mesh and finer steps agree.
Nothing here is trusted: the maximum's density must converge, and must integrate to 1.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._model import Model, Selection, Stage, angles
from .. import transition
from ..bridge_laws import Ends
from . import slabs
from .killed import Budget, Chain
from .scouts import Scouts
from .slabs import FINER, Density, Effort, Flow, Frame, Mesh, Slab, Source, TooMuchWork

_SCOUTS = 256
_FEWEST_IN_A_ROUTE = 8  # fewer scouts do not show its spread
_STEEP = 100.0  # e-folds of the density across a band, from which it is worth narrowing
_TRACK_POINTS = 200  # enough to keep a packet's steps below its spread
_STENCIL = 0.02  # of the spread, for the derivatives of a log density
_MOST_FOLDS = 400.0  # in a slab that could be shorter
_LONG_JOURNEY = 400.0  # deviations, over which the transition density is cheaper than slabs
_TRANSITION_ELEMENTS = 16
_SHORTER = 1 / 3  # the part that is tried next of a slab that does not settle
_USUAL_EFFORT, _GREATEST_EFFORT = Effort(FINER**2, FINER**6), Effort(FINER**6, FINER**10)
# Of the log density at the scouts, between meshes and between steps. The first may be the larger,
# as a Galerkin solution's errors cancel in any smooth integral. At the bridge's end there is none.
_MESH_TOLERANCE, _TOLERANCE = 1e-5, 3e-8


class _Caution(NamedTuple):
    scouts: int
    margin: float  # deviations beyond the farthest scout, which is itself about three out
    stragglers: bool = False  # whether a path may be anywhere in a stage's band at any time in it


_CAUTIONS = (
    _Caution(_SCOUTS, 5.0),
    _Caution(32 * _SCOUTS, 10.0),
    _Caution(32 * _SCOUTS, 10.0, stragglers=True),  # a wait at a boundary has an exponential tail
    _Caution(32 * _SCOUTS, math.inf),  # a second route, too rare for any scout, may lead anywhere
)


def _scouting_times(stages: tuple[Stage, ...], edges: Floats) -> Floats:
    """Close together wherever paths can move fast: at the ends and at each change of stage."""
    total = edges[-1]
    outer = total * 2.0 ** -np.arange(2, 40, 0.25)
    parts = [np.linspace(0, total, 257), outer, total - outer, edges]
    for stage, (early, late) in zip(stages, itertools.pairwise(edges), strict=True):
        crossings = stage.span * stage.selection.strength
        inner = stage.span * 2.0 ** -np.arange(1, 4 + math.log2(1 + crossings), 0.5)
        parts += [
            early + inner,
            late - inner,
            np.linspace(early, late, 3 + min(int(crossings), 30)),
        ]
    times = np.unique(np.concatenate(parts))
    # A time that differs from an edge only by rounding would make a slab of no length.
    apart = np.abs(times[:, None] - edges).min(axis=1) > 1e-13 * total
    return np.union1d(times[apart], edges)


def _drift(selection: Selection, y: Floats) -> Floats:
    """In the angle, from selection alone."""
    return np.asarray(selection(angles.frequency(y)) * np.sin(y) / 2)


def _local_energy(selection: Selection, y: Floats, slope: Floats, curvature: Floats) -> Floats:
    """-d/dt log r by the forward equation, from the derivatives of log r in the angle."""
    x = angles.frequency(y)
    neutral = 1 - (curvature + slope * (slope + 3 / np.tan(y))) / 2
    spreading = selection.slope(x) * x * (1 - x) + selection(x) * (1 - 2 * x)
    return np.asarray(neutral + _drift(selection, y) * slope + spreading)


class Route(NamedTuple):
    chain: Chain
    peaks: Floats  # of its scouts


class Survey:
    """Where a bridge goes, on the clock of drift and as angles above its higher end."""

    def __init__(self, ends: Ends, budget: Budget) -> None:
        self.stages, self.budget = ends.model.stages(ends.duration), budget
        self.edges = np.array([0.0, *itertools.accumulate(stage.span for stage in self.stages)])
        model, higher = Model.from_stages(self.stages), max(ends.start, ends.end)
        self.ends = Ends.of(model, ends.start, ends.end, float(self.edges[-1]))
        self.frame = Frame(float(angles.angle(higher)), float(angles.angle(1 - higher)))
        self.times = _scouting_times(self.stages, self.edges)
        self.scouts = Scouts.of(self.stages, self.ends)

    def _scout(self, count: int) -> Floats:
        paths = self.scouts.draw(self.times, count, _SCOUTS)
        paths[:, [0, -1]] = angles.angle([self.ends.start, self.ends.end])
        return paths - self.frame.base

    def _groups(self, paths: Floats) -> list[Floats]:
        """The paths in one group, or in two if they peak far apart, as from 1/2 to 1/2."""
        peaks = np.sort(paths.max(axis=1))
        widest = int(np.diff(peaks).argmax())
        steep = self.ends.model.strength(self.ends.duration) / 2 * np.ptp(paths) > _STEEP
        if not steep or peaks[widest + 1] - peaks[widest] < np.ptp(peaks) / 2:
            return [paths]
        low = paths.max(axis=1) <= peaks[widest]
        return [part for part in (paths[low], paths[~low]) if len(part) >= _FEWEST_IN_A_ROUTE]

    def attempts(self) -> Iterator[list[Route]]:
        """Ever safer and dearer ways to pose the problem, but for those that prove too dear."""
        scout = functools.cache(self._scout)
        for caution in _CAUTIONS:
            paths = scout(caution.scouts)
            groups = self._groups(paths) if caution.margin < math.inf else [paths]
            try:
                yield [_Band(self, group, caution).route() for group in groups]
            except TooMuchWork:
                if self.budget.left < 0:
                    raise


class _Band:
    """Where some paths and all like them keep, at each of the survey's times."""

    def __init__(self, survey: Survey, paths: Floats, caution: _Caution) -> None:
        margin, self.first_try = caution.margin, caution == _CAUTIONS[0]
        self.survey, self.frame, self.times = survey, survey.frame, survey.times
        self.paths, self.peaks = np.asfortranarray(paths[:_SCOUTS]), paths.max(axis=1)
        self.mean, self.spread = paths.mean(axis=0), paths.std(axis=0)
        self.spread[[0, -1]] = 0
        reach = margin * (1 + 8 / len(paths)) * self.spread if margin < math.inf else math.pi
        self.lower = np.maximum(paths.min(axis=0) - reach, -self.frame.base)
        self.upper = np.minimum(paths.max(axis=0) + reach, self.frame.headroom)
        if caution.stragglers:
            lower, upper = self.lower.copy(), self.upper.copy()
            for i, j in itertools.pairwise(np.searchsorted(self.times, survey.edges)):
                part = slice(i, j + 1)
                self.lower[part] = np.minimum(self.lower[part], lower[part].min())
                self.upper[part] = np.maximum(self.upper[part], upper[part].max())
        self.near = self.upper >= max(self.lower.max(), 0.0)  # the times when paths may peak

    def _stops(self, stage: Stage, first: int, last: int) -> list[int]:
        """Where a stage's slabs must end, to keep short those that hold the maximum."""
        part = slice(first, last + 1)
        near = first + np.flatnonzero(self.near[part])
        speed = stage.selection.strength / 2 + np.ptp(self.mean[part]) / stage.span
        waits = np.searchsorted(self.times, self.survey.scouts.waits.ravel()).tolist()
        stops = {last, *(stop for stop in waits if first < stop < last)}
        if near.size:
            early, late = max(int(near[0]) - 1, first), min(int(near[-1]) + 1, last)
            floor = self.lower[early : late + 1].min()
            for stop, outside in ((early, slice(first, early + 1)), (late, slice(late, last + 1))):
                if speed * (floor - self.lower[outside].min()) > _STEEP:
                    stops.add(stop)
        return sorted(stops - {first})

    def _shape(self, source: Density, i: int) -> tuple[Floats, Floats, Floats]:
        """The scouts' positions at time i, and two derivatives of the log density at each."""
        step = _STENCIL * self.spread[i]
        at = np.clip(np.sort(self.paths[:, i]), source.edges[0] + step, source.edges[-1] - step)
        below, here, above = (source.log(at + k * step) for k in (-1, 0, 1))
        if not np.isfinite(below + here + above).all():
            raise TooMuchWork
        return at, (above - below) / (2 * step), (above - 2 * here + below) / step**2

    def _flow(self, stage: Stage, source: Source, i: int, j: int) -> Flow:
        part, selection, base = slice(i, j + 1), stage.selection, self.frame.base
        mean, spread = self.mean[part], self.spread[part]
        travelled = np.append(0, np.cumsum(np.abs(np.diff(mean)) + np.abs(np.diff(spread))))
        marks = np.linspace(0, travelled[-1], _TRACK_POINTS)
        track = np.interp(marks, travelled, mean), np.interp(marks, travelled, spread)
        if not isinstance(source, Density):  # no gauge would hold so near the start
            speed = (mean[-1] - mean[0]) / stage.span
            energy = 1 + float(selection.potential(base + mean[0])) - speed**2 / 2
            return Flow(energy, mean[:1], np.zeros(1), np.zeros(1), *track)
        at, slope, curvature = self._shape(source, i)
        energy = float(_local_energy(selection, base + at, slope, curvature).mean())
        places = np.union1d(at, np.linspace(self.lower[i], self.upper[i], _TRACK_POINTS))
        velocity = _drift(selection, base + places) - np.interp(places, at, slope)
        gauge = np.sqrt(2 * np.maximum(1 + selection.potential(base + places) - energy, 0))
        bend = 2 * np.sqrt(np.abs(np.interp(places, at, curvature)))
        details, directions = np.maximum(np.abs(np.abs(velocity) - gauge), bend), np.sign(velocity)
        # Beyond the band at the start there is nothing but what moves outwards.
        if self.paths[:, part].min() < self.lower[i]:
            directions[0] = -1
        if self.paths[:, part].max() > self.upper[i]:
            directions[-1] = 1
        return Flow(energy, places, directions, details, *track)

    def _slab(self, stage: Stage, source: Source, i: int, j: int) -> Slab:
        part, stage = slice(i, j + 1), stage._replace(span=float(self.times[j] - self.times[i]))
        low, high = float(self.lower[part].min()), float(self.upper[part].max())
        # A long bridge peaks far above where it is at any given time.
        topmost = (self.upper[part] + 2 * self.spread[part]).max() >= self.upper.max()
        ceiling = self.frame.headroom if topmost else high
        return Slab(self.frame, stage, low, high, ceiling, self._flow(stage, source, i, j))

    def _settle(self, slab: Slab, source: Source, j: int, most: Effort) -> tuple[Effort, Density]:
        """The effort that a slab needs, up to `most`, and the density at its end, time j."""
        known: dict[Effort, tuple[Density, Floats]] = {}

        def logs(effort: Effort) -> Floats:
            if effort not in known:
                mesh = Mesh(slab, effort)
                if mesh.folds > _MOST_FOLDS and most == _USUAL_EFFORT and not known:
                    raise TooMuchWork
                density = self.survey.budget.carry(mesh, source)
                known[effort] = density, density.log(self.paths[:, j])
            return known[effort][1]

        effort, tolerances = (
            Effort(),
            (_MESH_TOLERANCE if self.spread[j] else _TOLERANCE, _TOLERANCE),
        )
        while True:
            here = logs(effort)
            rounding = 1e-14 * float(np.abs(here).max())
            errors = [
                float(np.abs(logs(finer) - here).mean()) / (tolerance + rounding)
                for finer, tolerance in zip(effort.refinements(), tolerances, strict=True)
            ]
            if all(error <= 1 for error in errors):
                return effort, known[effort][0]
            before, effort = effort, Effort(*map(min, effort.raised(*errors), most))
            if effort == before:
                raise TooMuchWork

    def _advance(
        self, stage: Stage, source: Source, i: int, j: int
    ) -> tuple[int, Slab, Effort, Density]:
        """The longest slab from time i towards j that settles at the usual effort."""
        while True:
            slab = self._slab(stage, source, i, j)
            most = _USUAL_EFFORT if j > i + 1 else _GREATEST_EFFORT
            # A gauge does harm where paths cross both ways, as between two wells of the potential.
            plain = replace(slab, flow=slab.flow._replace(directions=0 * slab.flow.directions))
            for candidate in (slab, plain) if slab.flow.directions.any() else (slab,):
                with contextlib.suppress(TooMuchWork, ArithmeticError):
                    return j, candidate, *self._settle(candidate, source, j, most)
            if j == i + 1 or self.survey.budget.left < 0:
                raise TooMuchWork
            sooner = int(np.searchsorted(self.times, self.times[i] + _SHORTER * slab.stage.span))
            j = max(min(sooner, j - 1), i + 1)

    def _leaps(self, i: int, j: int) -> bool:
        """Whether the transition density should stand in for the slabs between times i and j.

        It hides a rare route that passes the maximum and returns. That takes a change of selection,
        and time for selection to act.
        """
        survey, early, late = self.survey, self.times[i], self.times[j]
        changes = ((survey.edges > early) & (survey.edges < late)).any()
        if i == j or (changes and survey.ends.model.strength(late) * (late - early) > 1):
            return False
        spreads = self.spread[i:j] + self.spread[i + 1 : j + 1]
        travelled = 2 * np.sum(np.abs(np.diff(self.mean[i : j + 1])) / spreads)
        # Across the wells of a polynomial a band is wide and no gauge holds, so slabs are dear.
        lines = all(len(stage.selection.coefficients) <= 2 for stage in survey.stages)
        return bool(travelled > (_LONG_JOURNEY if self.first_try and lines else 0))

    def _transition(self, k: int, from_start: bool) -> Density:
        """The reduced density at time k, from the start or to the end."""
        ends, t = self.survey.ends, float(self.times[k])
        edges = np.linspace(self.lower[k], self.upper[k], _TRANSITION_ELEMENTS + 1)
        x = angles.frequency(self.frame.base + slabs.nodes(edges))
        if from_start:
            return Density.of(edges, transition.log_reduced_density(ends.model, ends.start, x, t))
        return Density.of(edges, ends.log_behind(x, t))

    def route(self) -> Route:
        survey, final, near = self.survey, self.times.size - 1, np.flatnonzero(self.near)
        first, last = max(int(near[0]) - 1, 0), min(int(near[-1]) + 1, final)
        first = first if self._leaps(0, first) else 0
        last = last if self._leaps(last, final) else final
        start = self._transition(first, True) if first else float(self.paths[0, 0])
        end = self._transition(last, False) if last < final else float(self.paths[0, -1])
        source, links = start, []
        cuts = np.clip(np.searchsorted(self.times, survey.edges), first, last).tolist()
        for stage, (i, stage_end) in zip(survey.stages, itertools.pairwise(cuts), strict=True):
            for stop in self._stops(stage, i, stage_end):
                while i < stop:
                    i, slab, effort, source = self._advance(stage, source, i, stop)
                    links.append((slab, effort))
        return Route(Chain(self.frame, start, end, links, survey.budget), self.peaks)
