"""The chain's passes for rows that share their knots, at each length of step."""

import math

import numpy as np

from ...._checks import Floats
from ...._core import chain
from ...._model import Model
from ...initial import Beta, FirstLaw, Known
from ...observations import Observations, Rows
from .. import jacobi
from ..base import Trajectory
from ..tables import Tables
from . import nodes
from .grid import Grid, Weights
from .layout import Layout, places

# Each try keeps steps of so many standard deviations, and values down to e to the minus so much of
# the greatest. It is trusted if the likelihood is no further than the third below the best that any
# path could have, or if it agrees with the try before.
_TRIES, _AGREEMENT = ((12, 345, 55), (26, 345, 320), (20, 250, 0)), 1e-3
_NEW = 1e-14  # the frequency from which a new mutation starts
LEAST_LOG_CHANCE = -250.0  # to segregate, per unit of that; dropped values could matter below it
_MOST_KNOTS = 2**15
_LEAD_STEPS = 1500  # before the first sample, where all the way back would be too much work
_BLOCK_CELLS, _KEPT_CELLS = 2**16, 2**23  # rows times states at a time; and of all rows' weights
_PATH_PRECISION = 16  # over a step's drift: more states give smoother quantiles


class Store:
    """What the passes of one chain keep: the states, and as many rows' weights as there is room
    for."""

    def __init__(self) -> None:
        self.tables, self._room = Tables(), _KEPT_CELLS
        self._kept: dict[Grid, tuple[Floats, Rows]] = {}

    def weights(self, grid: Grid, data: Observations, rows: Rows) -> Floats:
        width = 2 * chain.TERMS * grid.sampled + grid.width
        if grid not in self._kept:  # the memory of a row is not touched until it is stored
            room = min(len(data.sizes), max(self._room, 0) // width)
            self._kept[grid] = np.empty((room + 1, width)), np.full(len(data.sizes), -1)
        kept, place = self._kept[grid]
        found = kept[np.maximum(place[rows], 0)]
        if (new := np.flatnonzero(place[rows] < 0)).size:
            found[new], used = grid.weights(data, rows[new]), place.max() + 1
            new = new[: max(min(len(kept) - used, self._room // width), 0)]
            place[rows[new]] = used + np.arange(len(new))
            kept[used : used + len(new)], self._room = found[new], self._room - len(new) * width
        return found


class Passes:
    """On the knots of `layout` after so many `halvings`. Each level halves the longest step.

    `depths` are the most chromosomes that each row has at a knot. Any `origins` are all tried.
    `constants` are added to the log likelihood of each row and origin.
    """

    def __init__(
        self,
        data: Observations,
        start: FirstLaw,
        demography: Model,
        layout: Layout,
        halvings: int,
        depths: Floats,
        store: Store,
        origins: Floats | None,
        constants: Floats,
    ) -> None:
        self._data, self._start, self._demography = data, start, demography
        self._layout, self._depths, self._store, self._origins = layout, depths, store, origins
        self._constants = constants
        self._frequency = start.frequency if isinstance(start, Known) else None
        self._point = nodes.point(_NEW if start.segregating else self._frequency or 0.0)
        self._base = knots, steps = layout.steps(
            halvings, self._frequency is not None and origins is None
        )
        self.lengths = np.diff(knots) / steps
        self.longest, self.shared = (
            float(self.lengths.max(initial=0)),
            bool(layout.shared(knots).any()),
        )
        self._drift = float((layout.drifts(knots) / steps).max(initial=0)) or 1.0
        self._samples = np.count_nonzero(data.sizes, axis=1)
        self._firsts: dict[Grid, tuple[Rows, Floats]] = {}  # where in its knots each row starts
        self._grids: dict[tuple[int, int, float], Grid | None] = {}

    def _grid(self, level: int, finest: int, depth: float) -> Grid | None:
        """Near the origin its steps are those of the level `finest`, if that is higher."""
        key, layout = (level, max(finest * self.shared, level), depth), self._layout
        if key not in self._grids:
            self._grids[key], longest = None, self.longest / 2**level or 1.0
            if np.diff(self._base[0]) @ layout.shared(self._base[0]) > _MOST_KNOTS * longest:
                return None
            steps = layout.graded(
                *layout.refined(*self._base, longest), longest * 2.0 ** (level - key[1])
            )
            grid = Grid(layout, *steps, depth, self._demography, self._store.tables)
            if not grid.usable and self._origins is not None:  # the oldest origins must go
                knots, repeats, cuts = steps
                far = np.cumsum((repeats * (knots[:-1] < self._data.design[0]))[::-1]) > _LEAD_STEPS
                steps = knots[far.sum() :], repeats[far.sum() :], cuts[far.sum() :]
                grid = Grid(layout, *steps, depth, self._demography, self._store.tables)
            if grid.usable:
                grid.make_room(self._data.counted, self._frequency, self._origins_in(grid))
                self._grids[key] = grid
        return self._grids[key]

    def _origins_in(self, grid: Grid) -> Rows:
        """The knot of each origin. Any that are older than the grid get its first."""
        return places(grid.knots[:1] if self._origins is None else self._origins, grid.knots)[0]

    def _depths_of(self, model: Model, rows: Rows) -> Floats:
        """The precision that samples and the first law add, rounded up; 0 where it is slight."""
        depths = self._depths[rows]
        if isinstance(self._start, Beta):
            depths = depths + sum(self._start.shapes)
        elif self._frequency is None:
            depths = depths + jacobi.wright_precision(model, self._layout.knots[0])
        return np.where(depths * self._drift > 0.5, 2 ** np.ceil(np.log2(depths + 1)), 0)

    def values(self, model: Model, level: int, finest: int, rows: Rows, floors: Floats) -> Floats:
        """For each row and origin: the log likelihood, and the log of
        the chance to segregate, per unit of a first frequency of 0. NaN if it is out of reach."""
        result = np.full((len(rows), 2, self._constants.shape[1]), math.nan)
        depths = self._depths_of(model, rows)
        for depth in set(depths.tolist()):
            if grid := self._grid(level, finest, depth):
                at, forces = np.flatnonzero(depths == depth), grid.forces(model)
                step = max(_BLOCK_CELLS // grid.widest, 96)
                for block in (at[done : done + step] for done in range(0, len(at), step)):
                    result[block] = self._trusted(grid, model, forces, rows[block], floors[block])
        return result

    def _trusted(
        self, grid: Grid, model: Model, forces: Floats, rows: Rows, floors: Floats
    ) -> Floats:
        """From the first try that can be trusted, or that shows a row to be below its floor."""
        at, before = np.arange(len(rows)), np.full(len(rows), math.nan)
        # Even the likeliest path falls short of the samples' own peaks by about a half at each.
        allowance = np.minimum(self._samples[rows], grid.sampled) / 2
        result = np.empty((len(rows), 2, self._constants.shape[1]))
        for reach, least, trusted in _TRIES:
            found, ceilings = self._run(grid, model, forces, rows[at], reach, least)
            found[:, 0] += self._constants[rows[at]]
            ceilings += self._data.constants[rows[at]]
            result[at], values = found, np.fmax.reduce(found[:, 0], axis=1)
            bounds = ceilings - allowance[at] - trusted
            done = (
                (values > bounds) | (bounds < floors[at]) | (np.abs(values - before) < _AGREEMENT)
            )
            at, before = at[~done], values[~done]
            if not at.size:
                break
        result[at] = math.nan
        return result

    def _pass(
        self, grid: Grid, forces: Floats, rows: Rows, lasts: Rows, reach: float, least: float
    ) -> chain.Pass:
        """For the rows, and after them for rows without samples that must segregate at `lasts`."""
        found = self._store.weights(grid, self._data, rows)
        own = self._lasts(grid, rows) if self._start.segregating else np.full(len(rows), -1)
        if len(lasts):
            found = np.vstack([found, np.zeros((len(lasts), found.shape[1]))])
        terms = found[:, : found.shape[1] - grid.width].reshape(len(found), -1, 2 * chain.TERMS)
        tables = found[:, found.shape[1] - grid.width :]
        terms, tables = np.ascontiguousarray(terms), np.ascontiguousarray(tables)
        weights = Weights(terms, tables, self._data.counted, np.append(own, lasts))
        return chain.Pass(grid, forces, weights, reach, math.exp(-least))

    def _lasts(self, grid: Grid, rows: Rows) -> Rows:
        """The knot nearest to each row's last time."""
        before, part = places(self._data.ends[rows], grid.knots)
        return np.asarray((before + (part > 0.5)).clip(1))

    def _masses(self, grid: Grid, model: Model, knot: int) -> Floats:
        if isinstance(self._start, Beta):
            return grid.states[knot].beta(self._start.shapes)
        return grid.states[knot].wright(model.period_at(grid.knots[knot]).scaled)

    def _run(
        self, grid: Grid, model: Model, forces: Floats, rows: Rows, reach: float, least: float
    ) -> tuple[Floats, Floats]:
        """As `values`, and the sum of the logs of each row's greatest weights."""
        count, none = len(rows), np.zeros(0, np.int64)
        if self._frequency is None:
            if grid not in self._firsts:
                self._firsts[grid] = places(self._data.origins, grid.knots)
            first, late = (array[rows] for array in self._firsts[grid])
            knots = sorted({*first.tolist(), *(first + (late > 0)).tolist()})
            starts = {knot: self._masses(grid, model, knot) for knot in knots}
            found, ceilings = self._pass(grid, forces, rows, none, reach, least).run(starts)
            # A row that starts inside a gap gains that part of what starting after it would.
            here, own = np.searchsorted(knots, first), np.arange(count)
            gains = found[here + (late > 0), 0, own] - found[here, 1, own]
            values = found[here, 0, own] + np.where(np.isfinite(gains), late * gains, 0)
            return np.column_stack([values, np.zeros(count)])[..., None], ceilings
        lasts, index = none, none
        if self._start.segregating or self._origins is not None:
            lasts, index = np.unique(self._lasts(grid, rows), return_inverse=True)
        at, index_of_origin = np.unique(self._origins_in(grid), return_inverse=True)
        found, ceilings = self._pass(grid, forces, rows, lasts, reach, least).run(
            dict.fromkeys(at.tolist(), self._point)
        )
        values = found[:, 0, :count].T
        chances = found[:, 0, count + index].T if len(lasts) else np.zeros_like(values)
        if self._start.segregating:
            values, chances = values - chances, chances - math.log(_NEW)
            values[chances < LEAST_LOG_CHANCE] = math.nan
        if len(lasts):  # an allele that arises after a row's end is not there to segregate
            chances[at >= lasts[index, None]] = -math.inf
        values, chances = values[:, index_of_origin], chances[:, index_of_origin]
        if self._origins is not None and (older := (grid.knots[0] - self._origins).clip(0)).any():
            # By then an allele's age only scales its chance to segregate, at a steady rate.
            rates = np.diff(chances[:, np.count_nonzero(older) :][:, :2]) / np.diff(
                grid.knots[at[:2]]
            )
            changes = np.where(older > 0, -np.nan_to_num(rates).clip(0) * older, 0)
            values, chances = values + changes * (not self._start.segregating), chances + changes
        return np.stack([values, chances], axis=1), ceilings[:count]

    def trajectory(self, model: Model, level: int, row: int, levels: Floats) -> Trajectory | None:
        """For a row that starts at the first knot. Its law at each step comes from that before, by
        the chances of the step times the ratio of the pass's functions."""
        rows, (reach, least, _) = np.array([row]), _TRIES[1]
        depth = max(
            float(self._depths_of(model, rows)[0]), _PATH_PRECISION / self._drift / 2**-level
        )
        grid = self._grid(level, 0, depth) or self._grid(
            level, 0, float(self._depths_of(model, rows)[0])
        )
        if grid is None:
            return None
        forces, kept, known = grid.forces(model), list[Floats](), self._frequency is not None
        start = self._point if known else self._masses(grid, model, 0)
        self._pass(grid, forces, rows, rows[:0], reach, least).run({0: start}, kept)
        law, sources = kept.pop(), self._point if known else grid.nodes[0]
        if known:
            law, summaries = np.eye(chain.LANES + 2)[0], [np.full(len(levels) + 1, self._frequency)]
        else:
            law = law * np.r_[np.maximum(self._masses(grid, model, 0), 0), 0, 0]
            summaries = [grid.states[0].summary(law / law.sum(), levels)]
        for gap, repeats in enumerate(grid.repeats.tolist()):
            for step in range(repeats, 0, -1):
                states = grid.inner_states[gap] if step > 1 else grid.states[gap + 1]
                assert states
                before, after = kept.pop(), kept.pop()
                if sources is not self._point:
                    law = np.divide(law, before, out=np.zeros_like(law), where=before > 0)
                law = chain.push(sources, states.nodes, forces[gap], reach, law) * after
                law, sources = law / law.sum(), states.nodes
            summaries.append(grid.states[gap + 1].summary(law, levels))
        means, *quantiles = np.transpose(summaries)
        return (
            Trajectory(grid.knots, means, np.array(quantiles)) if np.isfinite(means).all() else None
        )
