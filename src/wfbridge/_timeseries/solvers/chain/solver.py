"""The chain's pass back through the samples of many rows, and a row's posterior laws."""

import math
from collections.abc import Iterator

import numpy as np

from ...._checks import Floats
from ...._model import Model, Selection, angles
from ...initial import Beta, FirstLaw, Known
from ...observations import Observations, Rows
from .. import jacobi
from ..base import Solver, Trajectory
from ..tables import Tables
from . import knots
from .knots import Layout, Run, Shares
from .states import FLOOR, LOG_FLOOR, States, Step

OUT_OF_REACH = "the likelihood is out of reach: the drift is too slight, or mutation too strong"
# Selection's strength times a step: at a row's expected strength, and at the most. So one tier
# serves a row well past its estimate, and its likelihood is smooth there.
_USUAL_TURN, _GREATEST_TURN = 0.45, 1.0
# Sharing errs most where a path runs into an end, past these log odds. Then tier 0 has this limit.
_NEAR_END, _TURN_NEAR_END = 4.8, 0.23
_LEAST_GAPS = 12  # between a row's first and last time, where samples are shared among knots
# The chromosomes in such a gap times its drift. Sharing takes a sixth of that off the drift.
_MOST_CROWDING = 0.03
_MOST_TIERS, _MOST_STATES, _MOST_WORK = 12, 2200, 4e6  # the last in states times steps
_PER_ROOT = 2.1  # states, per root of the greatest precision in the angle
_GREATEST_THETA = 5.0
_LEAST_VALUE = FLOOR * 1e10  # below this, what was raised to the floor could matter
_NEW = 1e-14  # the frequency from which a new mutation starts
_CELLS = 2**14  # rows times states at a time, so that the work stays in the cache
_KEPT_CELLS, _KEPT_STATES = 2**23, 2**16  # of mixtures' weights; and of all steps' matrices
_POSTERIOR_STEPS, _POSTERIOR_STATES = 48, 3  # at least; and times those of a likelihood


class Chain(Solver):
    """Rows prepared once for many models. `speeds` are the strengths of selection to expect."""

    def __init__(self, samples: Observations, start: FirstLaw, speeds: Floats) -> None:
        self.tables = Tables()
        self.samples, self.start, self.layout = samples, start, Layout.of(samples.design, start)
        self._shares: dict[int, Shares] = {}
        self._states: dict[tuple[object, ...], tuple[States, Floats | None]] = {}
        self._mixed: dict[tuple[Shares, States, int], Floats] = {}
        self._room = _KEPT_CELLS
        wanted = speeds * self.layout.step / _USUAL_TURN
        if self.layout.shared:
            sizes, counts = (
                a.sum(axis=1, dtype=np.float64) + 1 for a in (samples.sizes, samples.counts)
            )
            odds = (
                np.abs(np.log(counts / (sizes - counts + 1)))
                + speeds * (samples.ends - samples.origins) / 2
            )
            wanted = np.maximum(
                wanted, 2.0 * (odds > _NEAR_END) * (wanted > _TURN_NEAR_END / _USUAL_TURN)
            )
        if self.layout.shared and start.origin is None:
            spans = samples.ends - samples.origins
            wanted = np.maximum(
                wanted, _LEAST_GAPS * self.layout.step / np.where(spans, spans, np.inf)
            )
        sampled = np.maximum(samples.ends - samples.origins, self.layout.step or 1.0)
        self._per_gap = samples.sizes.sum(axis=1, dtype=np.float64) * self.layout.step / sampled
        self._tiers = np.ceil(np.log2(np.maximum(wanted, 1)))

    def log_likelihoods(self, model: Model, rows: Rows, floors: Floats) -> Floats:
        result = np.full(len(rows), math.nan)
        for at, walk in self._walks(model, rows):
            step = max(_CELLS // len(walk.states.x), 32)
            for block in (at[done : done + step] for done in range(0, len(at), step)):
                logs, bounds = walk.log_likelihoods(rows[block])
                result[block] = np.where(np.isnan(logs) & (bounds < floors[block]), -np.inf, logs)
        return result

    def trajectory(self, model: Model, row: int, levels: Floats) -> Trajectory | None:
        span = self.layout.times[-1] - self.layout.times[0]
        tier = math.ceil(math.log2(max(_POSTERIOR_STEPS * self.layout.step / span, 1)))
        for _, walk in self._walks(model, np.array([row]), tier, _POSTERIOR_STATES):
            return walk.posterior(row, levels)
        return None

    def _walks(
        self, model: Model, rows: Rows, least_tier: int = 0, finer: int = 1
    ) -> Iterator[tuple[Rows, "_Walk"]]:
        """The places of the rows that are within reach, in groups that share steps and states."""
        layout = self.layout
        periods = [p for p, _ in model.after(layout.times[0]).spans(np.ptp(layout.times) or 1e-300)]
        mutation = model.mutation * periods[0].size
        if mutation and (
            len({p.size for p in periods}) > 1 or max(mutation.thetas) > _GREATEST_THETA
        ):
            return
        turns = max(p.selection.strength for p in periods) * layout.step / _GREATEST_TURN
        wanted = np.full(len(rows), max(turns, 2.0**least_tier))
        if layout.shared:
            drift = layout.step / sorted(p.size for p in periods)[len(periods) // 2]
            crowding = np.sqrt(self._per_gap[rows] * drift / _MOST_CROWDING)
            wanted = np.maximum(wanted, np.maximum(crowding, drift / knots.MOST_DRIFT))
        tiers = np.maximum(self._tiers[rows], np.ceil(np.log2(wanted)))
        for tier in np.unique(tiers[tiers <= _MOST_TIERS]).astype(int).tolist():
            times, longest = layout.knots(tier), layout.step / 2**tier or 1.0
            gaps = knots.runs(times, longest, model)
            if gaps is None:
                continue
            drift = min((run.drift for gap in gaps for run in gap), default=knots.MOST_DRIFT)
            if _PER_ROOT * math.sqrt(2 / drift) > _MOST_STATES:
                continue
            if tier not in self._shares:
                self._shares[tier] = Shares(self.samples, self.start, times)
            shares, at = self._shares[tier], np.flatnonzero(tiers == tier)
            shares.prepare(rows[at])
            # A step and the function after it each have at most the precision 1 / drift.
            depths = shares.depths[rows[at]] + self._initial_precision(model)
            doublings = np.ceil(np.log2((2 + depths * drift) / 2.5)).clip(0)
            counts = np.ceil(_PER_ROOT * np.sqrt(2 ** (doublings + 1) / drift)).astype(int)
            steps = sum(run.steps for gap in gaps for run in gap)
            for count in np.unique(counts).tolist():
                if count <= _MOST_STATES and count * steps <= _MOST_WORK:
                    states = self._states_of(
                        min(count * finer, _MOST_STATES), model, periods[0].size
                    )
                    yield at[counts == count], _Walk(self, shares, *states, model, gaps, longest)

    def _initial_precision(self, model: Model) -> float:
        if isinstance(self.start, Beta | Known):
            return sum(self.start.shapes) if isinstance(self.start, Beta) else 0.0
        return jacobi.wright_precision(model, self.layout.times[0])

    def _states_of(self, count: int, model: Model, size: float) -> tuple[States, Floats]:
        """With the masses of the first frequency."""
        start, key = self.start, (count, model.mutation * size)
        if key not in self._states:
            point = start.frequency + _NEW * start.segregating if isinstance(start, Known) else None
            states = (self.tables.recent if model.mutation else self.tables.get)(
                States, *key, point
            )
            masses = states.known() if point is not None else None
            if isinstance(start, Beta):
                masses = states.beta(np.array(start.shapes))
            self._states[key] = states, masses
        states, masses = self._states[key]
        if masses is None:
            masses = states.wright(model.period_at(self.layout.times[0]).scaled)
        return states, masses

    def mixed(self, shares: Shares, states: States, rows: Rows) -> Floats:
        """The log weights of a mixture for each knot, row and state."""
        found = []
        for row in rows.tolist():
            logs = self._mixed.get((shares, states, row))
            if logs is None:
                logs = shares.mixed(row, states.x)
                if self._room > 0:
                    self._mixed[shares, states, row], self._room = logs, self._room - logs.size
            found.append(logs)
        return np.stack(found, axis=1)


class _Walk:
    """One model on one set of knots and states."""

    def __init__(
        self,
        chain: Chain,
        shares: Shares,
        states: States,
        masses: Floats,
        model: Model,
        gaps: list[list[Run]],
        longest: float,
    ) -> None:
        self._chain, self._shares, self.states, self._masses = chain, shares, states, masses
        self._gaps, self._steps = gaps, dict[tuple[float, Selection], Step]()
        self._logs = np.empty((len(shares.knots), knots.TERMS, len(states.x)))
        self._logs[:, :2], self._logs[:, 2] = states.logs, 1
        self._logs[:, 3:] = (
            shares.corrections(model, states.x, longest) if chain.layout.shared else 0
        )
        self._unsettled = np.ones(len(states.x))  # 0 where a new mutation has ceased to segregate
        self._unsettled[[0, states.count + 1]] = ~states.absorbs

    def _step(self, run: Run) -> Step:
        if (step := self._steps.get(run[:2])) is None:
            if len(self._steps) * self.states.count > _KEPT_STATES:
                self._steps.clear()
            step = self._steps[run[:2]] = self._chain.tables.recent(Step, self.states, *run[:2])
        return step

    def _weights(self, rows: Rows) -> tuple[Iterator[Floats], Floats]:
        """At each knot from the last, over their peaks; and the log of all that was taken out."""
        powers, logs, mixed = self._shares.powers[:, rows], self._logs, None
        peaks = -powers[..., 2]
        if not self._chain.samples.counted:
            mixed = self._chain.mixed(self._shares, self.states, rows)
            peaks = mixed.max(axis=2)
            powers, logs = np.dstack([-peaks, powers[..., 3:]]), logs[:, 2:]

        def backwards() -> Iterator[Floats]:
            for k in range(len(powers) - 1, -1, -1):
                weights = powers[k] @ logs[k]
                if mixed is not None:
                    weights += mixed[k]
                yield np.exp(weights.clip(LOG_FLOOR, math.inf, out=weights), out=weights)

        return backwards(), peaks.sum(axis=0) + self._shares.constants[rows]

    def log_likelihoods(self, rows: Rows) -> tuple[Floats, Floats]:
        """The values, with NaN where one is too small to tell; and bounds on those."""
        weights, constants = self._weights(rows)
        values = self._pass(rows, weights)
        if self._chain.start.segregating:  # given that it segregates at the row's last time
            _, some, index = np.unique(self._shares.last[rows], True, True)
            nothing = (np.ones((len(some), len(self.states.x))) for _ in self._shares.knots)
            chances = self._pass(rows[some], nothing)[index]
            constants -= np.log(np.where(chances > _LEAST_VALUE, chances, math.nan))
        logs = np.log(np.where(values > _LEAST_VALUE, values, math.nan)) + constants
        return logs, np.where(
            np.abs(values) <= _LEAST_VALUE, math.log(_LEAST_VALUE), np.inf
        ) + constants

    def _pass(self, rows: Rows, weights: Iterator[Floats]) -> Floats:
        shares, new = self._shares, self._chain.start.segregating
        first, late, result = shares.first[rows], shares.late[rows], np.empty(len(rows))
        starts, state = set(first.tolist()), np.ones((len(rows), len(self.states.x)))
        for k in range(len(self._gaps), min(starts) - 1, -1):
            later, here = state, next(weights)
            for run in self._gaps[k][::-1] if k < len(self._gaps) else ():
                state = self._step(run).repeated(state, run.steps)
            if new:
                here[shares.last[rows] == k] *= self._unsettled
            if k in starts:  # between two knots, a row's value is between those of starting at each
                at = first == k
                early, after = ((f[at] * here[at]) @ self._masses for f in (state, later))
                result[at] = (
                    np.abs(early) ** (1 - late[at]) * np.abs(after) ** late[at] * np.sign(early)
                )
            here *= state
            here += FLOOR
            state = here
        return result

    def posterior(self, row: int, levels: Floats) -> Trajectory | None:
        """For a row that starts at the first knot."""
        weights = [w[0] for w in self._weights(np.array([row]))[0]][::-1]
        if self._chain.start.segregating:
            weights[self._shares.last[row]] *= self._unsettled
        times, steps, factors = [self._shares.knots[0]], [], [weights[0]]
        for k, gap in enumerate(self._gaps):
            within = [self._step(run) for run in gap for _ in range(run.steps)]
            times += np.linspace(times[-1], self._shares.knots[k + 1], len(within) + 1)[1:].tolist()
            steps += within
            factors += [np.ones(1)] * (len(within) - 1) + [weights[k + 1]]
        laws = np.ones((len(times), len(self.states.x)))
        for k in range(len(steps), 0, -1):
            laws[k - 1] = steps[k - 1].backward(np.maximum(laws[k : k + 1] * factors[k], FLOOR))
        masses = np.maximum(self._masses, 0)
        for k, factor in enumerate(factors):
            masses = (steps[k - 1].forward(masses) if k else masses) * factor
            laws[k] *= masses
        totals = laws.sum(axis=1, keepdims=True)
        if not totals.min() > _LEAST_VALUE:
            return None
        # A node's chance is spread over the angles nearer to it than to any other.
        laws, nodes = laws / totals, self.states.angles[0, : self.states.count + 2]
        edges = np.r_[0, 0, (nodes[2:-1] + nodes[1:-2]) / 2, np.pi, np.pi]
        below = np.pad(laws[:, : len(nodes)].cumsum(axis=1), ((0, 0), (1, 0)))
        quantiles = angles.frequency([np.interp(levels, row, edges) for row in below])
        quantiles[below[:, -1] < 0.5] = round(self.states.x[-1], 12)  # the known first frequency
        return Trajectory(np.array(times), (laws @ self.states.x).round(12), quantiles.T)
