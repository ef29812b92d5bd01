"""A set of knots with the states at each, and what the samples of each row put on them."""

import math
from typing import NamedTuple

import numpy as np

from ...._checks import Floats
from ...._core import chain
from ...._model import Model, Mutation
from ...observations import Observations, Rows
from ..tables import Tables
from .layout import LEAST_DRIFT, Layout, Wholes, places
from .nodes import States

_PER_ROOT = 2.1  # states, per root of the greatest precision in the angle
_RESOLVED = 0.4  # of the drift that the states were chosen for: the narrowest step that they sum
# Narrower steps are widened. That may add this part of all the drift, or of a sample's variance.
_MOST_ADDED = 0.01
_MOST_STATES, _MOST_WORK = 5120, 3e7  # the last in states times steps
_STEPS_TO_SETTLE = 2000  # a long run of steps that are alike seldom needs more
GREATEST_THETA = 60.0  # past this, the weights of the nodes underflow
_BLOCK_CELLS = 2**21  # rows times samples times states at a time


def _counts(precisions: Floats) -> Wholes:
    """Whole blocks of lanes, and at most four numbers of them to a doubling."""
    blocks = (_PER_ROOT * np.sqrt(precisions) + 2) / chain.LANES
    unit = 2 ** np.floor(np.log2(blocks) - 2).clip(0)
    return np.asarray(np.minimum(np.ceil(blocks / unit) * unit, 1e6), np.int64) * chain.LANES


def terms(data: Observations, rows: Rows, knots: Floats, slots: Wholes) -> Floats:
    """For each row and each knot that has a slot, the terms that `chain.share` adds up."""
    found = np.zeros((len(rows), slots.max() + 1, 2 * chain.TERMS))
    gaps, parts = places(data.times if len(data.times) == 1 else data.times[rows], knots)
    sizes, counts = (np.ascontiguousarray(a[rows], np.float64) for a in (data.sizes, data.counts))
    chain.share(sizes, counts, gaps, parts, slots, found)
    return found


class Weights(NamedTuple):
    """For each row: its terms; its tables of log weights; and the knot at which it must still
    segregate, or -1."""

    terms: Floats
    tables: Floats
    counted: bool
    last: Wholes


class Grid:
    """`repeats` steps between each two `knots`, for samples and a first law of precision `depth`.

    The states suit steps that are `cuts` times as long.

    Attributes
    ----------
    usable
        Whether the states are few enough. If not, there is nothing else.
    sampled
        How many knots have samples.
    states, nodes, inner
        At each knot, and between the steps of each gap.
    slots, cells, openings
        Where a row has each knot's terms, each knot's log weights, and the log weights of each gap
        that is the first from a known frequency; -1 for none.
    """

    def __init__(
        self,
        layout: Layout,
        knots: Floats,
        repeats: Wholes,
        cuts: Wholes,
        depth: float,
        demography: Model,
        tables: Tables,
    ) -> None:
        self.knots, self.repeats, self._shared = knots, repeats, layout.shared(knots)
        drifts, sampled = layout.drifts(knots), layout.sampled(knots)
        self.slots = np.where(sampled, np.cumsum(sampled) - 1, -1)
        self.sampled = int(sampled.sum())
        self._sizes = np.diff(knots) / drifts  # harmonic means
        late = demography.clock.reading(knots[1:]) - demography.clock.reading(
            knots[1:] - np.diff(knots) / 2
        )
        tilts = np.where(repeats == 1, 4 * late / drifts - 2, 0).clip(-1, 1).round(6)
        resolved = np.maximum(drifts / repeats * cuts, LEAST_DRIFT)
        added = np.maximum(_RESOLVED * LEAST_DRIFT * repeats - drifts, 0)
        felt = min(float(drifts @ np.maximum.accumulate(sampled)[:-1]), 1 / (depth + 1))
        slight = added.sum() <= _MOST_ADDED * felt
        self._drifts = np.column_stack([drifts / repeats, tilts, _RESOLVED * resolved])
        # A single knot has no step, and takes the size at its time.
        sizes = self._sizes if len(drifts) else demography.clock.size_at(knots)
        thetas = np.outer(sizes, demography.mutation.thetas)
        # A step and the function after it each have at most the precision 1 / drift. Mutation keeps
        # the nodes away from the ends, which takes more of them.
        sharp = (1 + thetas.max(axis=1) / 8) / (resolved if len(drifts) else 0.005)
        padded = np.r_[sharp[0], sharp[: len(drifts)], sharp[-1]]
        sampled[0] = True
        counts, inner = _counts(padded[1:] + padded[:-1] + depth * sampled), _counts(2 * sharp)
        work = counts.sum() + inner[: len(drifts)] @ np.minimum(repeats - 1, _STEPS_TO_SETTLE)
        self.widest = int(max(counts.max(), inner.max()))
        self.usable = (
            slight
            and self.widest <= _MOST_STATES
            and work <= _MOST_WORK
            and thetas.max() <= GREATEST_THETA
        )
        if not self.usable:
            return
        mutations = [Mutation(float(f"{a:.6g}"), float(f"{b:.6g}")) for a, b in thetas.tolist()]
        arriving = zip(counts.tolist(), [mutations[0], *mutations], strict=False)
        self.states = [tables.get(States, *key) for key in arriving]
        self.nodes = [states.nodes for states in self.states]
        self.inner_states = [
            tables.get(States, count, mutation) if steps > 1 else None
            for count, mutation, steps in zip(
                inner.tolist(), mutations, repeats.tolist(), strict=False
            )
        ]
        self.inner = [states and states.nodes for states in self.inner_states]
        self._counts = counts

    def make_room(self, counted: bool, frequency: float | None, origins: Wholes) -> None:
        """Lay out a row's table: for mixtures, and for the gaps after the knots `origins` from a
        known `frequency`."""
        opens = np.isin(np.arange(len(self.knots)), origins) & np.r_[self._shared, False]
        wanted = np.r_[(self.slots >= 0) & (not counted), opens & (frequency is not None)]
        widths = np.r_[self._counts, self._counts[1:], 0] * wanted
        self.cells, self.openings = np.where(wanted, np.cumsum(widths) - widths, -1).reshape(2, -1)
        self.width, self._frequency = int(widths.sum()), frequency or 0.0

    def forces(self, model: Model) -> Floats:
        """For each gap: a step's `wfb_forces`, with its mean selection on the clock of drift."""
        starts, selections = model.selections
        sigmas = np.array([selection.padded(chain.SELECTION_TERMS) for selection in selections])
        if len(selections) > 1:
            edges = np.r_[-math.inf, starts[1:], math.inf]
            spans = np.diff(np.clip(edges, self.knots[:-1, None], self.knots[1:, None]))
            sigmas = spans / spans.sum(axis=1, keepdims=True) @ sigmas
        return np.hstack([self._drifts, sigmas * self._sizes[:, None]])

    def weights(self, data: Observations, rows: Rows) -> Floats:
        """For each row, its terms and then its tables."""
        found, tables = terms(data, rows, self.knots, self.slots), np.zeros((len(rows), self.width))
        if not data.counted:
            found.reshape(-1, chain.TERMS)[:, :2] = 0
        if self.width:
            most = _BLOCK_CELLS * self.sampled // (data.sizes.shape[1] * self.widest)
            for at, times in data.by_times(rows, max(int(most), 1)):
                self._tabulate(data, rows[at], times, tables[at])
        return np.hstack([found.reshape(len(rows), -1), tables])

    def _tabulate(self, data: Observations, rows: Rows, times: Floats, tables: Floats) -> None:
        gaps, parts = places(times, self.knots)
        used = data.sizes[rows].any(axis=0)

        def add(cell: int, shares: Floats, logs: Floats) -> None:
            if cell >= 0:
                tables[:, cell : cell + logs.shape[-1]] += shares.astype(logs.dtype) @ logs

        for k in np.unique(gaps[used]).tolist():
            columns = np.flatnonzero(used & (gaps == k))
            part, here = parts[columns], self.states[k]
            if not data.counted:
                logs = data.log_weights(rows, columns, here.x)
                add(self.cells[k], 1 - part, logs)
                add(self.openings[k - 1] if k else -1, 1 - part, logs)
            if not data.counted and part.any():
                following = self.states[k + 1]
                logs = logs if following is here else data.log_weights(rows, columns, following.x)
                add(self.cells[k + 1], part, logs)
            if self.openings[k] >= 0 and part.any():  # the frequency moves in a straight line
                x = self._frequency + np.outer(part, self.states[k + 1].x - self._frequency)
                add(self.openings[k], np.sign(part), data.log_weights(rows, columns, x))
