"""The time to go from x to y, given that y is reached, under forces that do not change.

Its Laplace transform is u(x) / u(y), where u solves the backward equation and vanishes at the end
behind x, or is regular there if that end does not absorb. Without selection or mutation
u(x) = x 2F1(1/2 + rho, 1/2 - rho; 2; x) with rho^2 = 1/4 - 2 lam.
Times here are on the clock of a population of size 1.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ... import _arrays
from ..._checks import Floats
from ..._core import passage
from ..._model import Selection
from .. import hitting
from ..forces import NO_FORCES, Forces
from . import inversion
from .inversion import Complexes, Transform

ACCURACY = 1e-8  # relative, of a density or a probability
NEAREST = 1e-100  # between x and y; the rates of a shorter passage would overflow
GREATEST_RATE = 1e200  # of a transform's argument, for the same reason
_LOG_ACCURACY = 1e-11  # relative, of a logarithm so large that this allows more
_STRONGEST = 1e7  # of sigma; rounding in log u grows with it, and would pass ACCURACY
_LEAST_RATE = 1e-200  # an allele that is held for longer than its inverse is beyond doubles
_GAUSSIAN_ALONE = 1e14  # times the strength: past this, distance^2 / 2t is the whole logarithm
_AS_GOOD_AS_ZERO = 1e-60  # times the other frequency: no time that is inverted could tell
_LEAST_LEVEL = 1e-300  # that can be told from 0, where mutation makes them differ
# The rarities whose levels are used, each ladder tried if the one before has cancelled. The first
# is one level, beyond which the paths seldom count at all; past 800, a density underflows. Few
# classes are cheap, and close ones cancel least.
_LADDERS = (range(35, 36), range(0, 800, 20), range(0, 800, 5))
_HELD = 1e-3  # a slowest rate that leaves the other modes far behind
_RANGE_OF_DOUBLES = 745.0  # in e-folds
_IRRELEVANT = 27.0  # e-folds below the largest class of paths, at which a class is left out


@dataclass(frozen=True)
class Passage:
    """From x to a different y. An x at an end that absorbs is the limit from inside."""

    forces: Forces
    x: float
    y: float

    def __post_init__(self) -> None:
        if abs(self.x - self.y) < NEAREST:
            raise ValueError(
                f"a passage needs x and y at least {NEAREST:g} apart, not {self.x!r} and {self.y!r}"
            )
        if not (selection := self.forces.selection).greatest <= _STRONGEST:
            raise ValueError(
                f"the selection is too strong for passage times: size * sigma is {selection}"
            )
        if self.y in (0, 1) and (theta := self.forces.theta(self.y)) >= 1:
            raise ValueError(
                f"the frequency {self.y:g} is never reached, since size * theta{self.y:g} ="
                f" {theta:g} is at least 1"
            )
        if self.forces.theta(0) and 0 < self._target < _LEAST_LEVEL:
            raise ValueError(f"with this mutation, y must be at least {_LEAST_LEVEL:g}")

    @property
    def _genic(self) -> bool:
        return self.forces.selection.genic and not self.forces.mutation

    @cached_property
    def _row(self) -> tuple[float, ...]:
        if not (self._genic and self.forces.selection):
            return self.forces.row
        # The sign of genic selection does not matter to the conditioned law (Maruyama), and with
        # the drift behind the allele, log u stays small.
        return Forces(Selection((math.copysign(self.forces.selection.gamma, self.y - self.x),))).row

    @property
    def _strength(self) -> float:
        return max(self.forces.selection.greatest + sum(self.forces.mutation.thetas) / 2, 1.0)

    @property
    def _behind(self) -> float:
        return 0.0 if self.y > self.x else 1.0

    @property
    def _origin(self) -> float:
        """Of the whole transform."""
        return self.forces.beyond(self._behind)

    @property
    def _start(self) -> float:
        return 0.0 if self.x < _AS_GOOD_AS_ZERO * self.y else self.x

    @cached_property
    def _target(self) -> float:
        power = max(1 - self.forces.theta(0), 0.0)  # of the scale function at 0
        return 0.0 if self.y**power < _AS_GOOD_AS_ZERO * self.x**power else self.y

    def _log_ratio(self, lam: Complexes, origin: float, x: float, y: float) -> Complexes:
        return passage.log_ratios(self._row, lam, origin, x, y)

    @cached_property
    def _log_total(self) -> float:
        """What conditions the transform on reaching y."""
        return float(
            self._log_ratio(np.zeros(1, complex), self._origin, self._start, self._target)[0].real
        )

    def _log_class(self, reached: float, avoided: float, lam: Complexes) -> Complexes:
        """The transform of the paths that go back as far as `reached`, but not to `avoided`."""
        logs = self._log_total - self._log_ratio(lam, avoided, reached, self._target)
        if reached != self._start:
            logs -= self._log_ratio(lam, self._target, self._start, reached)
        return logs

    def _class(self, reached: float, avoided: float) -> Transform:
        if (reached, avoided) in self._known_classes:
            return self._known_classes[reached, avoided]
        rate = passage.slowest_rate(self._row, avoided, self._target)
        if rate < _LEAST_RATE:
            cause = "the balance of mutation and" if self.forces.mutation else "balancing"
            raise ValueError(
                f"{cause} selection holds the allele for over {1 / _LEAST_RATE:g} units of time,"
                " which is too long for its passage time to be computed"
            )
        transform = Transform(
            partial(self._log_class, reached, avoided), rate, abs(self._log_total)
        )
        return self._known_classes.setdefault((reached, avoided), transform)

    @property
    def _whole(self) -> Transform:
        return self._class(self._start, self._origin)

    @cached_property
    def _known_classes(self) -> dict[tuple[float, float], Transform]:
        return {}

    @cached_property
    def _way_back(self) -> tuple[Floats, Floats, Floats]:
        """At x and each turn behind it: the distance, log S', and how far that has varied."""
        x, turns = self._start, self.forces.turns[1:-1]
        points = np.append(x, turns[turns < x][::-1] if self.y > x else turns[turns > x])
        logs = self.forces.log_scale_density(points)
        return np.abs(points - x), logs, np.append(0.0, np.cumsum(np.abs(np.diff(logs))))

    def _rarity(self, levels: Floats) -> Floats:
        """The e-folds that a detour from x back to each level costs, against drift and noise."""
        (distances, logs, varied), detour = self._way_back, np.abs(levels - self._start)
        last = distances.searchsorted(detour, "right") - 1
        drift = varied[last] + np.abs(self.forces.log_scale_density(levels) - logs[last])
        return np.asarray(drift + np.log1p(detour / abs(self.y - self._start)))

    def _clear_of_the_end(self, levels: Floats) -> np.ndarray:
        """Which levels lie behind x, and not so near the end that none lingers past them."""
        x, behind = self._start, self._behind
        margin = 0.3 * min(abs(x - behind), 1 / self._strength)
        inside = (np.sign(levels - x) == np.sign(behind - x)) & (levels > 0) & (levels < 1)
        return np.asarray(inside & (np.abs(levels - behind) > margin))

    @cached_property
    def _traps(self) -> list[float]:
        """Where an allele behind x lingers, which must never be within a class.

        They are the stable equilibria, and an end that reflects.
        """
        if not self.forces.may_hold or self._start == self._behind:
            return []
        wells = self.forces.wells[self._clear_of_the_end(self.forces.wells)]
        return [*wells.tolist(), *[self._behind] * (0 < self.forces.theta(self._behind) < 1)]

    @cached_property
    def _levels(self) -> dict[float, float]:
        """Levels behind x by their rarity, for the finest ladder.

        A rare detour to where the allele lingers puts a pole with a tiny residue in the way of the
        contour, and the integral then cancels. So the paths are classed by the last level that
        they go back to: within one class no detour is rare.
        """
        x, behind = self._start, self._behind
        if x == behind:
            return {}
        wanted = np.array(_LADDERS[-1][1:], float)
        low, high = np.full(wanted.size, math.log(NEAREST) - 40), np.zeros(wanted.size)
        for _ in range(24):  # bisection for the log of the part of the way back
            middle = (low + high) / 2
            levels = x + (behind - x) * np.exp(middle)
            low, high = np.where(self._rarity(levels) < wanted, [middle, high], [low, middle])
        inside = (high < 0) & self._clear_of_the_end(levels)
        return dict(zip(wanted[inside].tolist(), levels[inside].tolist(), strict=True))

    def _by_classes(
        self, t: Floats, floor: Floats, ladder: range, reuse: bool
    ) -> tuple[Floats, Floats]:
        """Sum the classes between the levels whose rarity is on the ladder.

        Where a class is far below the `floor`, its bound is taken as an error.
        """
        levels = {x for rarity, x in self._levels.items() if int(rarity) in ladder}
        between = sorted(levels.union(self._traps), reverse=self.y > self.x)
        edges = [self._start, *between, self._origin]
        classes = [self._class(*pair) for pair in itertools.pairwise(edges)]
        if len(classes) == 1 and floor.max() == -math.inf:
            return inversion.invert(classes[0], t, reuse)
        # From the clearance of the latest time to the saddle of the earliest, in steps of e.
        fastest = 2 * math.log(self._distance / t.min() + 1 / math.sqrt(t.min()))
        rungs = range(math.ceil(-math.log(t.max())), math.ceil(fastest) + 3)
        bounds = np.array([inversion.log_bounds(each, t, rungs) for each in classes])
        values, errors = np.full(t.size, -math.inf), np.full(t.size, -math.inf)
        for index in np.argsort(-(bounds - bounds.max(axis=0)).max(axis=1), kind="stable"):
            matters = bounds[index] > np.maximum(values, errors) - _IRRELEVANT
            slight = matters & (bounds[index] < floor - _IRRELEVANT)
            errors[slight] = np.logaddexp(errors[slight], bounds[index, slight])
            matters &= ~slight
            value, error = inversion.invert(classes[index], t[matters], reuse)
            values[matters] = np.logaddexp(values[matters], value)
            errors[matters] = np.logaddexp(errors[matters], error)
        return values, errors

    @property
    def _distance(self) -> float:
        """In Fisher's angle."""
        near, far = math.sqrt(self.x * (1 - self.y)), math.sqrt(self.y * (1 - self.x))
        cosine = math.sqrt(self.x * self.y) + math.sqrt((1 - self.x) * (1 - self.y))
        return 2 * math.atan2(abs(self.x - self.y) / (near + far), cosine)

    def _earliest(self, t: Floats) -> tuple[Floats, Floats, np.ndarray]:
        """Values and errors for times so short that they need no inversion, and the other times."""
        with np.errstate(divide="ignore", over="ignore"):
            values = -(self._distance**2) / 2 / t
        return values, np.full(t.size, -math.inf), values > -_GAUSSIAN_ALONE * self._strength

    @staticmethod
    def _doubtful(values: Floats, errors: Floats) -> np.ndarray:
        allowed = np.minimum(ACCURACY + _LOG_ACCURACY * np.abs(values), 0.1)
        return np.asarray(~(errors <= values + np.log(allowed)))

    def _refuse(self, what: str, t: Floats) -> None:
        if t.size:
            raise ValueError(
                f"the {what} of the passage from {self.x!r} to {self.y!r} cannot be computed to"
                f" {ACCURACY:g} at t / size = {float(t[0])!r}"
            )

    def log_density(
        self, t: Floats, depth: Floats | float = math.inf, reuse: bool = False
    ) -> Floats:
        """At a row of times. It may be too high where t times the density is below e^-depth.

        `reuse` is that of `inversion.invert`, for the rounds of a table.
        """
        inverted = np.minimum(t, self._pure_decay)
        with np.errstate(over="ignore", invalid="ignore"):
            decay = self.decay_rate * (t - inverted)
            floor = np.fmax(decay - depth - _arrays.log(t), -math.inf)
        values, errors, unsettled = self._earliest(inverted)
        for ladder in _LADDERS:
            if unsettled.any():
                found = self._by_classes(inverted[unsettled], floor[unsettled], ladder, reuse)
                values[unsettled], errors[unsettled] = found
                unsettled &= self._doubtful(values, errors) & (np.maximum(values, errors) >= floor)
        self._refuse("density", t[unsettled])
        return np.asarray(np.maximum(values, errors) - decay)

    @cached_property
    def _pure_decay(self) -> float:
        """A time from which the density is one exponential, if selection holds the allele.

        The second eigenfunction has one zero. So by Sturm's theorem its rate is at least the lesser
        of the slowest rates on the two sides of any point, and at a lone well both are quick.
        """
        if not (self.forces.may_hold and self.decay_rate < _HELD):
            return math.inf
        ends, (low, high) = (self._origin, self._target), sorted((self._behind, self._target))
        second = max(
            (
                min(passage.slowest_rate(self._row, end, well) for end in ends)
                for well in self.forces.wells.tolist()
                if low < well < high
            ),
            default=0.0,
        )
        if 0 < self.forces.theta(self._behind) < 1:  # the point may be an end that reflects
            second = max(second, passage.slowest_rate(self._row, self._behind, self._target))
        # Two modes' weights differ by less than the ranges of doubles and of the scale function.
        efolds = 2 * _RANGE_OF_DOUBLES + 10 * self._strength
        return efolds / (second - self.decay_rate) if second > 2 * self.decay_rate else math.inf

    def log_probability(self, t: Floats) -> Floats:
        """Of reaching y by each of a row of times, with no condition; x is not absorbed."""
        ever = float(hitting.log_hitting_probability(self.forces, self.x, self.y))
        if self._genic:  # the selection may have been turned round
            offset = ever + self._log_total
        else:  # no use is made of lam = 0, where strong balancing selection underflows
            offset = math.log(self.x) if self._start == self._origin != self.x else 0.0
            if self.forces.may_hold and t.max() > 1 / _LEAST_RATE:
                _ = self._whole  # refuses an allele that is held for so long
        return np.minimum(self._log_integral(t, offset), ever)

    def log_cdf(self, t: Floats) -> Floats:
        """Given that y is reached, at a row of times."""
        return self._log_integral(t, self._log_total)

    def _log_integral(self, t: Floats, offset: float) -> Floats:
        """Up to each time, of the function whose transform is e^offset u(x) / u(y)."""

        def integrated(lam: Complexes) -> Complexes:
            ratios = self._log_ratio(lam, self._origin, self._start, self._target)
            return np.asarray(offset - ratios - np.log(lam), complex)

        values, errors, later = self._earliest(t)
        transform = Transform(integrated, 0.0, abs(offset))
        values[later], errors[later] = inversion.invert(transform, t[later])
        self._refuse("probability", t[self._doubtful(values, errors)])
        return values

    def log_transform(self, lam: Floats) -> Floats:
        """At a row of lam >= 0."""
        return np.asarray(np.minimum(self._whole.log(lam.astype(complex)).real, 0.0))

    @property
    def decay_rate(self) -> float:
        """The rate at which the density falls in the end."""
        return self._whole.rate

    def landmarks(self) -> Floats:
        """Times among which lies all the mass: it may have a quick part and a very slow one."""
        quick = min(self.mean, self._distance**2)
        if not self.forces.may_hold:
            return np.array([quick])
        quick = min(quick, self._distance / self._strength)
        return np.asarray(np.exp(np.arange(math.log(quick), math.log(self.mean) + 3, 3.0)))

    @cached_property
    def mean(self) -> float:
        """Minus the transform's slope at 0, by a step along the imaginary axis: nothing cancels."""
        step = 1e-8 * self.decay_rate
        return float(-self._whole.log(np.array([1j * step]))[0].imag / step)


def neutral(x: float, y: float) -> Passage:
    return Passage(NO_FORCES, x, y)


def neutral_log_density(t: Floats | float, x: Floats | float, y: Floats | float) -> Floats:
    """The log density at t >= 0 of the neutral passage from x to y != x, given that y is reached.

    Upwards, the paper's improper g(t; x, y) is x / y times this density, and g_# is its value at
    x = 0. Arguments broadcast; times that share x and y share most of the work.
    """
    shape, (times, starts, levels) = _arrays.flatten(t, x, y)
    logs = np.empty(times.size)
    for (start, level), rows in _arrays.groups(starts, levels):
        logs[rows] = neutral(start, level).log_density(times[rows])
    return logs.reshape(shape)
