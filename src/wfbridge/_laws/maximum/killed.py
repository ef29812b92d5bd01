"""The density of a bridge's maximum at one level, from the diffusion killed at that level.

Split a path at its maximum: it reaches the level for the first time, and leaves it for the last.
So the density is that of two copies of the killed diffusion, the second fed by what the first
loses at the level (Hadamard's formula for the derivative of the killed kernel).

Before the first slab that reaches a level, and after the last, the level makes no difference. The
densities there are found once, from either end, and shared among the levels.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from . import slabs
from .slabs import Density, Effort, Frame, Mesh, Slab, Source, TooMuchWork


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

    def least_work(self, level: float) -> float:
        return sum(self._mesh(i, Effort(), level).work for i in self._reach(level))

    def log_density(self, level: float, effort: Effort) -> float:
        """The log of the reduced density of the paths whose maximum is at `level`.

        If the effort is too small the result may be anything. It is NaN where the density comes out
        negative or a system is singular.
        """
        if not (walled := self._reach(level)):
            return -math.inf
        try:
            source = self._ahead(walled[0], effort)
            for i in walled:
                source = ahead = self.budget.carry(self._mesh(i, effort, level), source)
            overlap = slabs.log_overlap(self.frame, ahead, self._behind(walled[-1], effort))
        except ArithmeticError:
            return math.nan
        return float(overlap + np.log(2 / self.frame.weight(level)))
