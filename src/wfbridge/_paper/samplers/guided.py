"""Set up the paper's guided sampler: Bessel bridges linking Beta knots around the modal path.

Its weight has no bound, so the envelope is estimated, in two factors. The first is the law of the
knots, with a guess at each link's weight, over their Beta densities: it is maximised over a grid.
The second is the links' weight over that guess, whose upper tail is fitted to trial paths.
Unlike the paper's, the links lean the way that selection pulls them, which the weight allows for.
"""

import math

import numpy as np
from scipy import special

from ..._checks import Floats
from ..._core.path_weights import Proposals
from ..._laws.mode import Curve, modal_path
from ..._model import Model, Stage, angles
from . import rejection
from .rejection import Plan

_GRID_POINTS = 96  # for each knot
_UNLIKELY = 1e-6  # the envelope need not cover this much of each tail of each knot's law
_GRID_MARGIN = 0.05  # added to a maximum over the grid, for the points in between
_DEVIATIONS = 4.3  # of the links' log weight under the bridge's law: a normal tail of 1e-5
_WORK_PER_KNOT = 2.0  # as many steps of a link take as long as drawing and weighing a knot
_NO_HOPE = -20.0  # a log rate of accepting the knots at which more trials would be wasted
_FINAL_TRIALS = 10  # times as many as are spent on choosing the number of knots


class _Chain:
    """The knots' law, with the links' weights as guessed: a Markov chain on a grid for each."""

    def __init__(self, proposals: Proposals, ends: tuple[float, float], ranges: Floats) -> None:
        self.widths = (ranges[:, 1] - ranges[:, 0]) / _GRID_POINTS
        self.grids = ranges[:, :1] + self.widths[:, None] * (np.arange(_GRID_POINTS) + 0.5)
        points = [np.array(ends[:1]), *self.grids, np.array(ends[1:])]
        self.links = [
            proposals.link_table(i, points[i], points[i + 1]) for i in range(len(points) - 1)
        ]
        ahead, behind = [self.links[0][0]], [self.links[-1][:, 0]]
        for forth, back in zip(self.links[1:-1], self.links[-2:0:-1], strict=True):
            ahead.append(special.logsumexp(ahead[-1][:, None] + forth, axis=0))
            behind.insert(0, special.logsumexp(back + behind[0], axis=1))
        self.behind = np.array(behind)
        self.marginals = special.softmax(np.array(ahead) + self.behind, axis=1)
        total = special.logsumexp(ahead[0] + behind[0])
        self.log_mass = float(total + np.log(self.widths / np.pi).sum())

    def likely_ranges(self) -> Floats:
        below = np.cumsum(self.marginals, axis=1)
        low = (below < _UNLIKELY).sum(axis=1)
        high = np.minimum((below < 1 - _UNLIKELY).sum(axis=1) + 1, _GRID_POINTS)
        edges = self.grids[:, :1] + self.widths[:, None] * (np.stack([low, high], axis=1) - 0.5)
        return np.asarray(np.clip(edges, 0, np.pi))

    def envelope(self, shapes: Floats) -> tuple[float, float]:
        """The logs of the greatest weight of the knots and of the rate that it accepts them at."""
        best = np.zeros(1)
        for link, grid, (alpha, theta) in zip(self.links, self.grids, shapes, strict=False):
            density = (alpha - 1) * np.log(grid / np.pi) + (theta - 1) * np.log1p(-grid / np.pi)
            best = (best[:, None] + link).max(axis=0) - density
        top = float((best + self.links[-1][:, 0]).max()) + _GRID_MARGIN
        return top, self.log_mass - float(special.betaln(*shapes.T).sum()) - top

    def draw(self, count: int) -> Floats:
        """Rows of knots. The seed is fixed, so that the envelope depends only on the bridge."""
        rng = np.random.default_rng(0)
        nodes, columns = np.zeros(count, dtype=np.intp), []
        for link, behind, grid, width in zip(
            self.links, self.behind, self.grids, self.widths, strict=False
        ):
            below = np.cumsum(special.softmax(link + behind, axis=1), axis=1)
            nodes = (below[nodes, :-1] < rng.random((count, 1))).sum(axis=1)
            columns.append(grid[nodes] + width * rng.uniform(-0.5, 0.5, count))
        return np.stack(columns, axis=1)


def _shapes(centres: Floats, theta: float) -> Floats:
    """The paper's Beta parameters, which put the mode of each knot on the modal path."""
    share = centres / np.pi
    return np.stack([(1 + share * (theta - 2)) / (1 - share), np.full(share.size, theta)], axis=1)


def _link_envelope(weights: Floats, final: bool) -> tuple[float, float]:
    """The logs of a bound for nearly all of the links' weight, and of the rate it accepts at."""
    alive = weights[weights > -math.inf]
    if alive.size < weights.size / 2:
        return 0.0, -math.inf
    law = special.softmax(alive)  # of the trial paths under the bridge
    if not final or law @ law > 0.1:
        # Few trials say little of the tail, so take the log weight to be normal.
        middle, upper = np.quantile(alive, [0.5, special.ndtr(1)])
        spread = upper - middle
        top = middle + spread * (spread + _DEVIATIONS)
        return float(top), float(middle + spread**2 / 2 - top)
    mean = law @ alive
    above = alive >= mean  # the lower tail is the longer, and does not matter
    spread = math.sqrt(law[above] @ (alive[above] - mean) ** 2 / max(law[above].sum(), 1e-300))
    top = max(mean + _DEVIATIONS * spread, alive.max() + spread / 2)
    return float(top), rejection.log_mean(weights) - float(top)


def _plan(
    stages: tuple[Stage, ...],
    mode: Curve,
    ends: tuple[float, float],
    count: int,
    theta: float | None,
    final: bool,
) -> Plan:
    steps = rejection.step_table("guided", stages, 2 * (count + 1))
    total = sum(stage.span for stage in stages)
    knots = np.searchsorted(steps.begins + steps.spans / 2, np.linspace(0, total, count + 2))
    knots = knots.astype(np.int64)
    for change in np.flatnonzero(steps.kicks.any(axis=1)) + 1:
        # A change of selection weighs on one point of the path, so a knot should be that point.
        knots[1 + np.abs(knots[1:-1] - change).argmin()] = change
    proposals = Proposals(steps, knots, *ends)
    centres = angles.angle(mode(steps.begins[knots[1:-1]]))
    # Twenty deviations of a Brownian bridge, which reach a second mode if there is one.
    reach = 10 * math.sqrt(total) * np.array([-1, 1])
    chain = _Chain(proposals, ends, np.clip(centres[:, None] + reach, 0, np.pi))
    chain = _Chain(proposals, ends, chain.likely_ranges())

    def rate(value: float) -> float:
        return chain.envelope(_shapes(centres, value))[1]

    if theta is None:
        theta = max(np.geomspace(1, 1e3 / min(total, 1e-3), 30).tolist(), key=rate)
        theta = max(np.geomspace(max(theta / 2, 1), 2 * theta, 15).tolist(), key=rate)
    shapes = _shapes(centres, theta)
    knot_envelope, knot_rate = chain.envelope(shapes)
    final = final and knot_rate > _NO_HOPE
    trials = chain.draw(rejection.trials(steps) * (_FINAL_TRIALS if final else 1))
    link_envelope, link_rate = _link_envelope(proposals.trial_weights(trials), final)
    first, second = (math.exp(min(max(log, -300), 0)) for log in (knot_rate, link_rate))
    work = (_WORK_PER_KNOT * (count + 1) / first + steps.spans.size) / second
    return Plan(
        "guided", steps, knots, ends, first * second, work, shapes, knot_envelope, link_envelope
    )


def guided(
    model: Model, start: float, end: float, duration: float, theta: float | None, knots: int | None
) -> Plan:
    """The sampler with these options; those left as None are chosen for the least work."""
    stages = model.stages(duration)
    rejection.step_table("guided", stages)  # refuses at once what is far too long
    mode = modal_path(stages, start, end)
    ends = float(angles.angle(start)), float(angles.angle(end))
    with np.errstate(under="ignore"):
        if knots is None:
            works: list[float] = []
            while len(works) < 12 and (len(works) < 3 or min(works) in works[-2:]):
                works.append(_plan(stages, mode, ends, len(works) + 1, theta, False).work)
            knots = 1 + works.index(min(works))
        return _plan(stages, mode, ends, knots, theta, True)
