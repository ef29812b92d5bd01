"""Decide where and when the killed diffusion must be solved to find a bridge's maximum.

Some paths of the default sampler show where the bridge goes. Before and after the times at which
it can peak, the level is out of reach, and the ordinary transition density does the work. Nothing
here is trusted: the density that comes out must converge, and must integrate to 1.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import interpolate

from . import _bridge_laws, _density, _potential
from ._bridge_laws import Ends
from ._checks import Floats
from ._killed import Problem, Slab, Terminal
from ._model import Epoch, Model
from ._potential import Stage

_SCOUTS = 256
_MARGIN = 5.0  # deviations beyond the farthest scout, which is itself about three out
_WORTH_A_WINDOW = 40.0  # e-folds of the density across the bridge's range
_NEGLIGIBLE = 1e-9  # the chance of being above the lowest likely maximum outside the window
_STRETCH = 0.005  # of a stage, to find its energy


def _unit_ends(stages: tuple[Stage, ...], start: float, end: float) -> Ends:
    """The bridge on the scaled clock, which has the same maximum."""
    edges = [0.0, *itertools.accumulate(stage.span for stage in stages)]
    epochs = {
        time: Epoch(time, 1.0, s.a, 0.5 - s.b / (4 * s.a) if s.a else 0.5)
        for time, s in zip(edges, stages, strict=False)
    }
    return Ends(Model(tuple(epochs.values())), start, end, edges[-1])


class Survey:
    """Where a bridge goes, as angles above its higher end."""

    def __init__(self, ends: Ends) -> None:
        stages = _potential.stages(ends.model, ends.duration)
        self.ends = ends = _unit_ends(stages, ends.start, ends.end)
        self.stages = _potential.stages(ends.model, ends.duration)
        self.edges = np.array([0.0, *itertools.accumulate(stage.span for stage in self.stages)])
        self.edges[-1] = total = ends.duration
        self.base = float(_potential.angle(max(ends.start, ends.end)))
        self.headroom = float(_potential.angle(1 - max(ends.start, ends.end)))
        # A path that must hurry stays within reach of its end only for a very short time.
        outer = total * 2.0 ** -np.arange(2, 40, 0.5)
        inner = np.outer(np.diff(self.edges), 2.0 ** -np.arange(1, 14)).ravel()
        beside = [np.repeat(self.edges[:-1], 13) + inner, np.repeat(self.edges[1:], 13) - inner]
        parts = [np.linspace(0, total, 257), outer, total - outer, self.edges, *beside]
        self.times = np.unique(np.concatenate(parts))
        paths = ends.scout(self.times, _SCOUTS) - self.base
        self.peaks = paths.max(axis=1)
        self.mean, self.spread = paths.mean(axis=0), paths.std(axis=0)
        self.least, self.most = paths.min(axis=0), paths.max(axis=0)
        self.energies = [self._energy(i) for i in range(len(self.stages))]

    def _energy(self, i: int) -> float:
        change, logs = _STRETCH * self.stages[i].span, []
        for shorter in (change, 2 * change):  # not longer, which might pass the engine's limits
            stages = list(self.stages)
            stages[i] = replace(stages[i], span=stages[i].span - shorter)
            logs.append(_unit_ends(tuple(stages), self.ends.start, self.ends.end).log_total)
        return (4 * logs[0] - logs[1] - 3 * self.ends.log_total) / (2 * change)

    def problems(self) -> Iterator[Problem]:
        """Ever safer and dearer ways to pose the problem."""
        whole = 0, self.times.size - 1
        for margin in (_MARGIN, 3 * _MARGIN):
            lower = np.maximum(self.least - margin * self.spread, -self.base)
            upper = np.minimum(self.most + margin * self.spread, self.headroom)
            yield self._problem(lower, upper, *self._window(lower, upper), gauged=True)
        # A second route, too rare for any scout, may lead anywhere.
        lower, upper = (np.full(self.times.size, edge) for edge in (-self.base, self.headroom))
        yield self._problem(lower, upper, *whole, gauged=False)

    def _window(self, lower: Floats, upper: Floats) -> tuple[int, int]:
        """The indices of the times between which the maximum falls."""
        final = self.times.size - 1
        speed = max(
            stage.rate / 2 + math.sqrt(2 * abs(energy))
            for stage, energy in zip(self.stages, self.energies, strict=True)
        )
        if speed * (upper.max() - lower.min()) < _WORTH_A_WINDOW:
            return 0, final
        floor = max(float(lower.max()), 0.0)
        near = np.flatnonzero(upper >= floor)
        # An end that is the higher one is near, though rounding may hide it.
        first = max(int(near.min(initial=final)) - 1, 0)
        last = min(int(near.max(initial=0)) + 1, final)
        if self.ends.start >= self.ends.end and floor == 0:
            first = 0
        if self.ends.start <= self.ends.end and floor == 0:
            last = final
        level = _potential.frequency(self.base + floor)

        def clear(early: float, late: float) -> bool:
            changes = self.edges[1:-1][(self.edges[1:-1] > early) & (self.edges[1:-1] < late)]
            times = [*np.linspace(early, late, 5)[1:-1], *changes[:: 1 + changes.size // 4]]
            return all(_bridge_laws.marginal(self.ends, t).sf(level) < _NEGLIGIBLE for t in times)

        # A gap that leaves paths as far to climb as they had saves nothing.
        depth = 0.9 * (upper.max() - lower.min())
        if upper.max() - lower[first : last + 1].min() > depth:
            return 0, final
        if first and not clear(0, self.times[first]):
            first = 0
        if last < final and not clear(self.times[last], self.times[-1]):
            last = final
        return first, last

    def _terminal(self, k: int, lower: Floats, upper: Floats, early: bool) -> Terminal:
        ends, t = self.ends, float(self.times[k])
        if k in (0, self.times.size - 1):
            position = float(_potential.angle(ends.start if early else ends.end)) - self.base
            return Terminal(position, position)
        points = np.linspace(lower[k], upper[k], 400)
        x = _potential.frequency(self.base + points)
        if early:
            logs = _density.log_reduced_density(ends.model, ends.start, x, t)
        else:
            logs = ends.log_behind(x, t)
        return Terminal(lower[k], upper[k], interpolate.make_interp_spline(points, logs, k=7))

    def _problem(
        self, lower: Floats, upper: Floats, first: int, last: int, gauged: bool
    ) -> Problem:
        slabs = []
        cuts = np.clip(np.searchsorted(self.times, self.edges), first, last)
        summit = upper[first : last + 1].max()
        for stage, energy, (i, j) in zip(
            self.stages, self.energies, itertools.pairwise(cuts), strict=True
        ):
            if i == j:
                continue
            part = slice(i, j + 1)
            low, high = float(lower[part].min()), float(upper[part].max())
            mean, spread = self.mean[part], self.spread[part]
            bottom, top = sorted((i, j), key=lambda k: self.mean[k])
            # Beyond an end of the slab's crossing, paths may go out and come back.
            slack = 2 * spread.max() / math.sqrt(_SCOUTS)
            dips, soars = (
                mean.min() < self.mean[bottom] - slack,
                mean.max() > self.mean[top] + slack,
            )
            one_way = (
                upper[bottom] if dips or not self.spread[bottom] else low,
                lower[top] if soars or not self.spread[top] else high,
            )
            crosses = gauged and self.mean[top] - self.mean[bottom] > 4 * slack
            order = np.argsort(mean)
            slabs.append(
                Slab(
                    replace(stage, span=float(self.times[j] - self.times[i])),
                    low,
                    self.headroom if high == summit else high,
                    energy,
                    1 if top == j else -1,
                    one_way if crosses else (0.0, 0.0),
                    mean[order],
                    spread[order],
                )
            )
        terminals = (
            self._terminal(first, lower, upper, True),
            self._terminal(last, lower, upper, False),
        )
        return Problem(self.base, self.headroom, terminals[0], tuple(slabs), terminals[1])
