"""Decide where and when the killed diffusion must be solved to find a bridge's maximum.

Some paths of the default sampler show where the bridge goes. Outside the windows of time in which
it can peak, the level is out of reach, and the ordinary transition density does the work. Nothing
here is trusted: the density that comes out must converge, and must integrate to 1.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev
from scipy import interpolate

from ..._checks import Floats
from ..._model import Model, Stage, angles
from .. import bridge_laws, transition
from ..bridge_laws import Ends
from .killed import Gap, Problem, Slab, Terminal

_SCOUTS = 256
_MARGIN = 5.0  # deviations beyond the farthest scout, which is itself about three out
_FEWEST_IN_A_ROUTE = 8  # fewer scouts do not show its spread
_WORTH_A_WINDOW = 100.0  # e-folds of the density across the bridge's range
_NEGLIGIBLE = 1e-9  # the chance of being above the lowest likely maximum outside the windows
_STRETCH = 0.001  # of a stage, by which it is shortened to find its energy; a rough one will do
_GAP_POINTS = chebyshev.chebpts1(14)  # each costs a pass


def _unit_ends(stages: tuple[Stage, ...], start: float, end: float) -> Ends:
    """The bridge on the scaled clock, which has the same maximum."""
    return Ends.of(Model.from_stages(stages), start, end, sum(stage.span for stage in stages))


class Survey:
    """Where a bridge goes, as angles above its higher end."""

    def __init__(self, ends: Ends) -> None:
        self.stages = ends.model.stages(ends.duration)
        self.ends = _unit_ends(self.stages, ends.start, ends.end)
        self.edges = np.array([0.0, *itertools.accumulate(stage.span for stage in self.stages)])
        self.base = float(angles.angle(max(ends.start, ends.end)))
        self.headroom = float(angles.angle(1 - max(ends.start, ends.end)))
        # A path that must hurry stays within reach of its end only for a very short time.
        total = self.ends.duration
        outer = total * 2.0 ** -np.arange(2, 40, 0.25)
        inner = np.outer(np.diff(self.edges), 2.0 ** -np.arange(1, 14)).ravel()
        beside = [np.repeat(self.edges[:-1], 13) + inner, np.repeat(self.edges[1:], 13) - inner]
        parts = [np.linspace(0, total, 257), outer, total - outer, self.edges, *beside]
        self.times = np.unique(np.concatenate(parts))
        self.paths = self.scout(_SCOUTS)
        self.energies = [self._energy(i) for i in range(len(self.stages))]
        speed = max(
            stage.selection.strength / 2 + math.sqrt(2 * abs(energy))
            for stage, energy in zip(self.stages, self.energies, strict=True)
        )
        self.steep = speed * np.ptp(self.paths) > _WORTH_A_WINDOW

    def scout(self, count: int) -> Floats:
        return self.ends.scout(self.times, count) - self.base

    def _energy(self, i: int) -> float:
        stages, change = list(self.stages), _STRETCH * self.stages[i].span
        stages[i] = stages[i]._replace(span=stages[i].span - change)
        shorter = _unit_ends(tuple(stages), self.ends.start, self.ends.end)
        return (shorter.log_total - self.ends.log_total) / change

    def _routes(self, paths: Floats) -> list[Floats]:
        """The paths in one group, or in two if they peak far apart, as from 1/2 to 1/2."""
        peaks = np.sort(paths.max(axis=1))
        widest = int(np.diff(peaks).argmax())
        if not self.steep or peaks[widest + 1] - peaks[widest] < np.ptp(peaks) / 2:
            return [paths]
        low = paths.max(axis=1) <= peaks[widest]
        return [
            part[:_SCOUTS] for part in (paths[low], paths[~low]) if len(part) >= _FEWEST_IN_A_ROUTE
        ]

    def attempts(self) -> Iterator[list[tuple[Problem, Floats]]]:
        """Ever safer and dearer ways to pose the problem: one for each route, with its peaks."""
        for count, margin in ((_SCOUTS, _MARGIN), (32 * _SCOUTS, 2 * _MARGIN)):
            routes = self._routes(self.paths if count == _SCOUTS else self.scout(count))
            yield [
                (_Route(self, paths, margin).problem(len(routes) == 1), paths.max(axis=1))
                for paths in routes
            ]
        # A second route, too rare for any scout, may lead anywhere.
        yield [(_Route(self, self.paths, math.inf).problem(True), self.paths.max(axis=1))]


class _Route:
    """The band in which some paths and all like them keep."""

    def __init__(self, survey: Survey, paths: Floats, margin: float) -> None:
        self.survey, self.count, self.trusted = survey, len(paths), margin < math.inf
        self.mean, self.spread = paths.mean(axis=0), paths.std(axis=0)
        self.spread[[0, -1]] = 0
        reach = margin * (1 + 8 / len(paths)) * self.spread if self.trusted else math.pi
        self.lower = np.maximum(paths.min(axis=0) - reach, -survey.base)
        self.upper = np.minimum(paths.max(axis=0) + reach, survey.headroom)

    def _windows(self, alone: bool) -> list[tuple[int, int]]:
        """The indices of the times between which the maximum falls."""
        survey, lower, upper = self.survey, self.lower, self.upper
        final, floor = lower.size - 1, max(float(lower.max()), 0.0)
        if not (survey.steep and self.trusted):
            return [(0, final)]
        near = upper >= floor
        if floor == 0:  # the higher end is near, though rounding may hide it
            near[0] |= survey.ends.start >= survey.ends.end
            near[-1] |= survey.ends.start <= survey.ends.end
        near = np.convolve(near, np.ones(3), "same") > 0
        # A gap is worth its passes only if it spares the mesh much of the bridge's range.
        deepest = lower[near].min() - (upper.max() - lower[near].min()) / 10
        level = angles.frequency([survey.base + floor])
        bounds = np.flatnonzero(np.diff(near, prepend=True, append=True)).reshape(-1, 2)
        for first, stop in bounds:
            early, late = survey.times[[max(first - 1, 0), min(stop, final)]]
            if lower[first:stop].min() > deepest or (alone and self._reached(level, early, late)):
                near[first:stop] = True
        bounds = np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2)
        return [(int(first), int(stop) - 1) for first, stop in bounds]

    def _reached(self, level: Floats, early: float, late: float) -> bool:
        """Whether a route too rare for the scouts passes the level in a gap.

        Such a route shows as missing probability, unless it is back below the level by the next
        window, which takes a change of selection.
        """
        changes = self.survey.edges[1:-1]
        changes = changes[(changes >= early) & (changes <= late)]
        times = changes[:: 1 + changes.size // 4].tolist()
        times += [(early + late) / 2] if times else []
        laws = (bridge_laws.marginal(self.survey.ends, t) for t in times)
        return any(law._table.tail(level, True)[0] > _NEGLIGIBLE for law in laws)

    def _terminal(self, k: int, early: bool) -> Terminal:
        ends, base, t = self.survey.ends, self.survey.base, float(self.survey.times[k])
        if k in (0, self.mean.size - 1):
            position = float(angles.angle(ends.start if early else ends.end)) - base
            return Terminal(position, position)
        points = np.linspace(self.lower[k], self.upper[k], 400)
        x = angles.frequency(base + points)
        if early:
            logs = transition.log_reduced_density(ends.model, ends.start, x, t)
        else:
            logs = ends.log_behind(x, t)
        return Terminal(points[0], points[-1], interpolate.make_interp_spline(points, logs, k=7))

    def _gap(self, i: int, j: int) -> Gap:
        survey = self.survey
        ranges = [(float(self.lower[k]), float(self.upper[k])) for k in (i, j)]
        x, y = (
            angles.frequency(survey.base + low + (high - low) * (1 + _GAP_POINTS) / 2)
            for low, high in ranges
        )
        early, late = survey.times[[i, j]].tolist()
        logs = transition.log_reduced_density(
            survey.ends.model.after(early), x[:, None], y, late - early
        )
        inverse = np.linalg.inv(chebyshev.chebvander(_GAP_POINTS, _GAP_POINTS.size - 1))
        return Gap(ranges[0], ranges[1], inverse @ logs @ inverse.T)

    def _slab(self, stage: Stage, energy: float, i: int, j: int) -> Slab:
        part = slice(i, j + 1)
        low, high = float(self.lower[part].min()), float(self.upper[part].max())
        mean, spread = self.mean[part], self.spread[part]
        bottom, top = sorted((i, j), key=lambda k: self.mean[k])
        # Beyond an end of the slab's crossing, paths may go out and come back.
        slack = 2 * spread.max() / math.sqrt(self.count)
        dips, soars = mean.min() < self.mean[bottom] - slack, mean.max() > self.mean[top] + slack
        one_way = (
            self.upper[bottom] if dips or not self.spread[bottom] else low,
            self.lower[top] if soars or not self.spread[top] else high,
        )
        crosses = self.trusted and self.mean[top] - self.mean[bottom] > 4 * slack
        order = np.argsort(mean)
        return Slab(
            stage._replace(span=float(self.survey.times[j] - self.survey.times[i])),
            low,
            # A long bridge peaks far above where it is at any given time.
            self.survey.headroom if high == self.upper.max() else high,
            energy,
            1 if top == j else -1,
            one_way if crosses else (0.0, 0.0),
            mean[order],
            spread[order],
        )

    def problem(self, alone: bool) -> Problem:
        survey, windows = self.survey, self._windows(alone)
        parts: list[Slab | Gap] = []
        for number, (first, last) in enumerate(windows):
            if number:
                parts.append(self._gap(windows[number - 1][1], first))
            cuts = np.clip(np.searchsorted(survey.times, survey.edges), first, last).tolist()
            for k, (i, j) in enumerate(itertools.pairwise(cuts)):
                if i < j:
                    parts.append(self._slab(survey.stages[k], survey.energies[k], i, j))
        terminals = self._terminal(windows[0][0], True), self._terminal(windows[-1][1], False)
        return Problem(survey.base, survey.headroom, terminals[0], tuple(parts), terminals[1])
