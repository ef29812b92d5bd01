"""The chain as a solver: which knots each row needs, and how short the steps must be."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .... import _arrays
from ...._checks import Floats
from ...._core import chain
from ...._model import Model, angles
from ...initial import FirstLaw, Known
from ...observations import Observations, Rows
from ..base import Solver, Trajectory
from . import grid
from .layout import Layout, places
from .passes import Passes, Store

OUT_OF_REACH = (
    "the likelihood is out of reach: the drift between the samples is too slight for so strong a"
    f" selection, or 4Nu or 4Nv is above {grid.GREATEST_THETA:g}; narrower `bounds` may help"
)

# A step's turn is its length times selection's strength. These are short enough where samples are
# shared between knots, and where they are not. Just past them, two lengths of step are blended, so
# that the likelihood has no jump.
_SHARED_TURN, _OWN_TURN, _BLENDED = 0.25, 0.5, 1.4
# Longer steps are tried first, from so many halvings before that. They serve if they agree with the
# next longer ones to an error that grows with the turn, and more so this near to a floor.
_ROUGH_LEVELS, _ROUGH, _UNIMPORTANT = 7, 0.03, 8.0
_PER_TURN = 0.003, 0.015  # without sharing, and with it
_NEAR_END = 0.01  # a known first frequency this close to an end soon changes many times over
# Sharing takes a part of a gap's drift away: its drift times the sum over its chromosomes of
# p (1 - p). The likelihood ratio errs by about twice the mean of that part, so the mean has a
# limit, and a stricter one for a row whose frequency changes by so many standard deviations.
_MOST_CROWDING, _STRICT_CROWDING, _CLEAR_CHANGE = 0.006, 0.0015, 2.5
_LEAST_GAPS = 12  # in the span of a row that starts between two knots
_MOST_HALVINGS = 8


class Chain(Solver):
    """For models with the sizes and mutation of `demography`, whose selection may change at
    `breaks`. With `any_origin`, it gives each row's likelihood for each of `origins` at once."""

    def __init__(
        self,
        data: Observations,
        start: FirstLaw,
        demography: Model,
        breaks: Sequence[float] = (),
        any_origin: bool = False,
    ) -> None:
        self._data, self._start, self._demography, self._breaks = data, start, demography, breaks
        self._store, self._passes = Store(), dict[tuple[float, int], Passes]()
        self._halvings, self._depths = np.full(len(data.sizes), -1), np.zeros(len(data.sizes))
        self._near_end = (
            isinstance(start, Known) and not _NEAR_END < start.frequency < 1 - _NEAR_END
        )
        # Rows can start inside a gap only from a first law that has a density.
        own = isinstance(start, Known) or start.origin is not None
        self._begins = (
            data.origins if own and not any_origin else np.full(len(data.sizes), data.design[0])
        )
        self._layouts: dict[float, Layout] = {}
        self.origins: Floats | None = None
        self._constants = data.constants[:, None].astype(np.float64)
        if any_origin:
            layout = Layout(data.design, None, demography.clock, breaks, fine=True)
            self._layouts[float(data.design[0])], self.origins = layout, layout.origins[:-1]
            assert isinstance(start, Known)
            self._constants = self._constants + _until(data, start.frequency, self.origins)

    def log_likelihoods(self, model: Model, rows: Rows, floors: Floats) -> Floats:
        return self.values(model, rows, floors)[:, 0, 0]

    def values(self, model: Model, rows: Rows, floors: Floats) -> Floats:
        """As `Passes.values`, with steps that suit the model."""
        result = np.empty((len(rows), 2, self._constants.shape[1]))
        strength = _strength(model)
        for at, passes in self._groups(rows):
            result[at] = self._refined(passes, model, strength, rows[at], floors[at])
        return result

    def exact(self, model: Model, rows: Rows) -> Floats:
        """Log likelihoods where only drift acts and no sample is shared, and NaN elsewhere."""
        values = np.full(len(rows), math.nan)
        for at, passes in () if _strength(model) else self._groups(rows):
            if not passes.shared:
                values[at] = passes.values(model, 0, 0, rows[at], np.full(len(at), -math.inf))[
                    :, 0, 0
                ]
        return values

    def trajectory(self, model: Model, row: int, levels: Floats) -> Trajectory | None:
        data, clock = self._data, self._demography.clock
        design = np.sort(np.append(data.times_of(row)[data.sizes[row] > 0], data.ends[row]))
        layout = Layout(design, float(data.origins[row]), clock, self._breaks, fine=True)
        self._examine(layout, np.array([row]))
        passes = self._on(layout, int(self._halvings[row]))
        self._halvings[row] = -1  # the likelihood has other knots
        return passes.trajectory(model, _level(passes, _strength(model)), row, levels)

    def _on(self, layout: Layout, halvings: int) -> Passes:
        fixed = self._data, self._start, self._demography
        return Passes(
            *fixed, layout, halvings, self._depths, self._store, self.origins, self._constants
        )

    def _groups(self, rows: Rows) -> Iterator[tuple[Rows, Passes]]:
        """The places of the rows that share their knots."""
        begins = self._begins[rows]
        for begin in set(begins.tolist()):
            if begin not in self._layouts:
                self._layouts[begin] = Layout(
                    self._data.design, begin, self._demography.clock, self._breaks
                )
            layout, among = self._layouts[begin], np.flatnonzero(begins == begin)
            if (new := rows[among][self._halvings[rows[among]] < 0]).size:
                for block in self._data.blocks(new):
                    self._examine(layout, block)
            halvings = self._halvings[rows[among]]
            for count in set(halvings.tolist()):
                if (begin, count) not in self._passes:
                    self._passes[begin, count] = self._on(layout, count)
                yield among[halvings == count], self._passes[begin, count]

    def _examine(self, layout: Layout, rows: Rows) -> None:
        """Find how often the shared gaps must be halved for each row, and its depth then."""
        data = self._data
        for halvings in range(_MOST_HALVINGS + 1):
            knots = layout.refined(*layout.steps(halvings, False), math.inf)[0]
            sampled = layout.sampled(knots)
            terms = grid.terms(data, rows, knots, np.cumsum(sampled) - 1)
            counts, others = (
                terms.reshape(len(rows), -1, 2, chain.TERMS)[..., :2].sum(axis=2).transpose(2, 0, 1)
            )
            sizes, drifts = counts + others, layout.drifts(knots)
            crowding = -2 * terms[..., chain.TERMS - 1] * np.r_[drifts, 0][sampled]
            strict = data.precise | (
                _change(sizes, counts, float(drifts @ layout.shared(knots))) > _CLEAR_CHANGE
            )
            limits = np.where(strict, _STRICT_CROWDING, _MOST_CROWDING)
            crowded = (crowding * sizes).sum(axis=1) > limits * sizes.sum(axis=1)
            (first, late), (last, _) = (
                places(data.origins[rows], knots),
                places(data.ends[rows], knots),
            )
            brief = (late > 0) & (last - first < _LEAST_GAPS) & (self.origins is None)
            self._halvings[rows], self._depths[rows] = halvings, sizes.max(axis=1)
            if not (rows := rows[crowded | brief]).size:
                break

    def _refined(
        self, passes: Passes, model: Model, strength: float, rows: Rows, floors: Floats
    ) -> Floats:
        """From long steps to short ones, until a row's value is settled or far below its floor."""
        needed, limit = _level(passes, strength), _limit(passes)
        finest = needed - 2
        first = (
            needed if self._near_end or self.origins is not None else max(needed - _ROUGH_LEVELS, 0)
        )
        result = passes.values(model, first, finest, rows, floors)
        values, turn = result[:, 0, 0], strength * passes.longest / 2**first
        # Steps that are far too long may misplace about as many chromosomes as a knot has.
        at = np.flatnonzero(~(values + (turn > 1) * self._depths[rows] < floors))
        for level in range(first + 1, needed + 1):
            if not at.size:
                break
            found, turn = (
                passes.values(model, level, finest, rows[at], floors[at])[:, 0, 0],
                turn / 2,
            )
            change = np.where(found == values[at], 0, values[at] - found)
            if level == needed:
                weight = max(_BLENDED - 2 * turn / limit, 0) / (_BLENDED - 1)
                values[at] = found + np.where(np.isfinite(change), weight * change, 0)
                break
            # Steps that were too short to be halved have an error that the change does not show.
            unseen = strength * passes.lengths[passes.lengths * strength < turn * 0.999].max(
                initial=0
            )
            slack = np.maximum(floors[at] + _UNIMPORTANT - found, 0)
            change, error = (
                np.abs(change),
                min(_PER_TURN[passes.shared] * turn, _ROUGH) * (1 + slack**2),
            )
            settled = (change < error) & (unseen <= limit)
            low = (found + 2 * change * (turn > 1) < floors[at]) & (unseen <= 1)
            values[at] = found
            at = at[~(settled | low)]
        return result


class ExactChain(Solver):
    """The chain where it errs by less than 1e-4, which is good enough for any fit.

    That spares the engine the neutral likelihood of each locus that is plainly not neutral.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain = chain

    def log_likelihoods(self, model: Model, rows: Rows, floors: Floats) -> Floats:
        return self._chain.exact(model, rows)


def _until(data: Observations, frequency: float, origins: Floats) -> Floats:
    """For each row and origin, the log weight of the samples up to it. Those before it are taken
    at a frequency of 0, and those at it at `frequency`."""
    result, knots = (
        np.zeros((len(data.sizes), len(origins) + 1)),
        np.append(origins, data.design[-1]),
    )
    for rows in data.blocks():
        gaps, parts = places(data.times_of(rows), knots)
        cells, shape = gaps + len(knots) * np.arange(len(rows))[:, None], (len(rows), len(knots))
        absent, present = (data.log_weights_at(x, rows) for x in (0.0, frequency))
        result[rows, 1:] = (
            _arrays.sums(cells, absent, math.prod(shape)).reshape(shape).cumsum(axis=1)[:, :-1]
        )
        result[rows] += _arrays.sums(cells, np.where(parts, 0, present), math.prod(shape)).reshape(
            shape
        )
    return result[:, :-1]


def _change(sizes: Floats, counts: Floats, drift: float) -> Floats:
    """For rows of samples in order of time, how far their two halves differ in the angle, in the
    standard deviations of neutrality."""
    totals = sizes.sum(axis=1)
    early = np.cumsum(sizes, axis=1) - sizes / 2 < totals[:, None] / 2
    before, after = (
        angles.angle(
            (((counts * half).sum(axis=1) + 0.5) / ((sizes * half).sum(axis=1) + 1)).clip(0, 1)
        )
        for half in (early, ~early)
    )
    return np.asarray(np.abs(after - before) / np.sqrt(4 / (totals + 1) + drift / 3))


def _strength(model: Model) -> float:
    return max(selection.strength for selection in model.selections[1]) + model.mutation.strength


def _limit(passes: Passes) -> float:
    return _SHARED_TURN if passes.shared else _OWN_TURN


def _level(passes: Passes, strength: float) -> int:
    """The first at which the steps are short enough for this strength of selection."""
    return math.ceil(math.log2(max(strength * passes.longest / _limit(passes), 1)))
