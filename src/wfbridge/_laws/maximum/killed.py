"""The density of a bridge's maximum at one level, from the diffusion killed at that level.

Split a path at its maximum: it reaches the level for the first time, and leaves it for the last.
So the density is that of two copies of the killed diffusion, the second fed by what the first
loses at the level (Hadamard's formula for the derivative of the killed kernel).

Before the first slab that reaches a level, and after the last, the level makes no difference. The
densities there are found once, from either end, and shared among the levels. Paths may also
peak long before their higher end, fall back and return. Levels that they can reach on returning are
then close together beside the spread of the earlier peak, whose effect is interpolated among them.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from . import slabs
from .slabs import Density, Effort, Frame, Mesh, Slab, Source, TooMuchWork

_POINTS = chebyshev.chebpts1(6)  # the levels between which an earlier peak's effect is interpolated
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _POINTS.size - 1))
_SMOOTH = (1e-9, 1e-4)  # the relative error allowed in the paths that stay below, and that peak
_NEGLIGIBLE_PEAKS = 1e-8  # as in a panel, an error in the probability of those that peak


@dataclass
class Budget:
    """The work that is left, as `Mesh.work` counts it."""

    left: float

    def spend(self, work: float) -> None:
        """Before it is done."""
        self.left -= work
        if self.left < 0:
            raise TooMuchWork

    def carry(self, mesh: Mesh, source: Source) -> Density:
        self.spend(mesh.work)
        return mesh.carry(source)


@dataclass
class _Free:
    """The solution without a wall, as far from each end as it has been needed."""

    ahead: list[Source]
    behind: list[Source]
    meshes: dict[int, Mesh] = field(default_factory=dict)


@dataclass
class Chain:
    """Slabs in order, each with the effort that it needs, and the densities from either end."""

    frame: Frame
    start: Source
    end: Source
    links: list[tuple[Slab, Effort]]
    budget: Budget
    _free: dict[Effort, _Free] = field(default_factory=dict)
    _before_return: dict[Effort, list[Density]] = field(default_factory=dict)

    def _solution(self, effort: Effort) -> _Free:
        return self._free.setdefault(effort, _Free([self.start], [self.end]))

    def _mesh(self, i: int, effort: Effort, level: float = math.inf) -> Mesh:
        slab, own = self.links[i]
        if level <= slab.ceiling:
            return Mesh(slab, effort.scaled(*own), level)
        meshes = self._solution(effort).meshes
        if i not in meshes:
            meshes[i] = Mesh(slab, effort.scaled(*own))
        return meshes[i]

    def _ahead(self, i: int, effort: Effort) -> Source:
        """At the start of slab i."""
        known = self._solution(effort).ahead
        while len(known) <= i:
            known.append(self.budget.carry(self._mesh(len(known) - 1, effort), known[-1]))
        return known[i]

    def _behind(self, i: int, effort: Effort) -> Source:
        """At the end of slab i."""
        known, last = self._solution(effort).behind, len(self.links) - 1
        while len(known) <= last - i:
            slab, own = self.links[-len(known)]
            known.append(self.budget.carry(Mesh(slab, effort.scaled(*own), way=-1), known[-1]))
        return known[last - i]

    def log_total(self, effort: Effort) -> float:
        """The log of the reduced density of all the paths in the slabs."""
        ahead = self._ahead(len(self.links), effort)
        assert isinstance(ahead, Density)
        return slabs.log_overlap(self.frame, ahead, self.end)

    def _reach(self, level: float) -> range:
        """The slabs from the first that reaches the level to the last, if paths can peak there."""
        walled = [i for i, (slab, _) in enumerate(self.links) if level <= slab.ceiling]
        if not walled or any(level <= slab.low for slab, _ in self.links):
            return range(0)
        return range(walled[0], walled[-1] + 1)

    @cached_property
    def _return(self) -> tuple[int, float]:
        """The first slab of the paths' last climb, and the highest level that the climb reaches.

        The slab before it reaches no level. It is 0 unless there was an earlier, higher peak.
        """
        ceilings = np.array([slab.ceiling for slab, _ in self.links])
        first = 1 + int(np.flatnonzero(ceilings <= 0).max(initial=-1))
        top = float(ceilings[first:].max(initial=0))
        return (first, top) if 0 < top < ceilings[:first].max(initial=0) else (0, 0.0)

    def _cross(self, source: Source, part: range, level: float, effort: Effort) -> Density:
        for i in part:
            source = self.budget.carry(self._mesh(i, effort, level), source)
        assert isinstance(source, Density)
        return source

    def _tabulate_return(self, effort: Effort) -> list[Density]:
        """The densities at the start of the last climb at `_POINTS`, if they are smooth enough."""
        first, top = self._return
        levels = (top * (1 + _POINTS) / 2).tolist()
        if not all(reaches := [self._reach(level) for level in levels]):
            return []
        parts = [
            self._cross(self._ahead(reach[0], effort), range(reach[0], first), level, effort)
            for level, reach in zip(levels, reaches, strict=True)
        ]
        behind, whole = self._behind(first - 1, effort), self.log_total(effort)
        copies = [[part._replace(chi=part.chi[k : k + 1]) for part in parts] for k in (0, 1)]
        logs = [[slabs.log_overlap(self.frame, part, behind) for part in copy] for copy in copies]
        staying, peaking = np.abs(np.exp(np.array(logs) - whole) @ _TO_SERIES.T)
        chance = 2 * top * peaking[-2:].max() / self.frame.weight(top)
        smooth = staying[-2:].max() < _SMOOTH[0] and peaking[-2:].max() < _SMOOTH[1] * peaking[0]
        return parts if smooth and chance < _NEGLIGIBLE_PEAKS else []

    def _resume(self, level: float, first: int, effort: Effort) -> tuple[int, Source]:
        """The latest slab at whose start the density is known, given the `first` with a wall."""
        later, top = self._return
        if first < later and level <= top:
            if effort not in self._before_return:
                self._before_return[effort] = self._tabulate_return(effort)
            if parts := self._before_return[effort]:
                basis = chebyshev.chebvander(2 * level / top - 1, _POINTS.size - 1)
                return later, Density.mixed(basis[0] @ _TO_SERIES, parts)
        return first, self._ahead(first, effort)

    def least_work(self, level: float) -> float:
        later, top = self._return
        crossed = [i for i in self._reach(level) if i >= later or level > top]
        return sum(self._mesh(i, Effort(), level).work for i in crossed)

    def log_density(self, level: float, effort: Effort) -> float:
        """The log of the reduced density of the paths whose maximum is at `level`.

        If the effort is too small the result may be anything. It is NaN where the density comes out
        negative or a system is singular.
        """
        if not (walled := self._reach(level)):
            return -math.inf
        try:
            first, source = self._resume(level, walled[0], effort)
            ahead = self._cross(source, range(first, walled.stop), level, effort)
            overlap = slabs.log_overlap(self.frame, ahead, self._behind(walled[-1], effort))
        except ArithmeticError:
            return math.nan
        return float(overlap + np.log(2 / self.frame.weight(level)))
