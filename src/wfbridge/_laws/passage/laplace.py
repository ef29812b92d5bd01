"""The time to go from x to y, given that y is reached, under selection that does not change.

Its Laplace transform is u(x) / u(y), where u solves the backward equation and vanishes at the end
behind x. Without selection u(x) = x 2F1(1/2 + rho, 1/2 - rho; 2; x) with rho^2 = 1/4 - 2 lam.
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
from ..._model import NEUTRAL, Selection
from .. import hitting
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
# The rarities whose levels are used, each ladder tried if the one before has cancelled. The first
# is one level, beyond which the paths seldom count at all; past 800, a density underflows. Few
# classes are cheap, and close ones cancel least.
_LADDERS = (range(35, 36), range(0, 800, 20), range(0, 800, 5))
_HELD = 1e-3  # a slowest rate that leaves the other modes far behind
_RANGE_OF_DOUBLES = 745.0  # in e-folds
_IRRELEVANT = 27.0  # e-folds below the largest class of paths, at which a class is left out


@dataclass(frozen=True)
class Passage:
    """From x to a different y. An x at 0 or 1 is the limit from inside."""

    selection: Selection
    x: float
    y: float

    def __post_init__(self) -> None:
        if abs(self.x - self.y) < NEAREST:
            raise ValueError(
                f"a passage needs x and y at least {NEAREST:g} apart, not {self.x!r} and {self.y!r}"
            )
        if not self.selection.greatest <= _STRONGEST:
            raise ValueError(
                f"the selection is too strong for passage times: size * sigma is {self.selection}"
            )

    @cached_property
    def _sigma(self) -> tuple[float, float]:
        s0, s1 = hitting.coefficients(self.selection)
        # The sign of genic selection does not matter to the conditioned law (Maruyama), and with
        # the drift behind the allele, log u stays small.
        return (math.copysign(s0, self.y - self.x), 0.0) if s1 == 0 else (s0, s1)

    @property
    def _strength(self) -> float:
        return max(self.selection.greatest, 1.0)

    @property
    def _behind(self) -> float:
        return 0.0 if self.y > self.x else 1.0

    @property
    def _start(self) -> float:
        return 0.0 if self.x < _AS_GOOD_AS_ZERO * self.y else self.x

    @property
    def _target(self) -> float:
        return 0.0 if self.y < _AS_GOOD_AS_ZERO * self.x else self.y

    def _log_ratio(self, lam: Complexes, origin: float, x: float, y: float) -> Complexes:
        return passage.log_ratios(*self._sigma, lam, origin, x, y)

    @cached_property
    def _log_total(self) -> float:
        """What conditions the transform on reaching y."""
        return float(
            self._log_ratio(np.zeros(1, complex), self._behind, self._start, self._target)[0].real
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
        rate = passage.slowest_rate(*self._sigma, avoided, self._target)
        if rate < _LEAST_RATE:
            raise ValueError(
                f"balancing selection holds the allele for over {1 / _LEAST_RATE:g} units of time,"
                " which is too long for its passage time to be computed"
            )
        transform = Transform(
            partial(self._log_class, reached, avoided), rate, abs(self._log_total)
        )
        return self._known_classes.setdefault((reached, avoided), transform)

    @property
    def _whole(self) -> Transform:
        return self._class(self._start, self._behind)

    @cached_property
    def _known_classes(self) -> dict[tuple[float, float], Transform]:
        return {}

    def _rarity(self, levels: Floats) -> Floats:
        """The e-folds that a detour from x back to each level costs, against drift and noise."""
        here, there = self.selection(self._start), self.selection(levels)
        both = np.maximum(abs(here) + np.abs(there), 1e-300)
        mean = both / 2 + np.minimum(here * there, 0.0) / both  # of |sigma| on the way
        detour = np.abs(levels - self._start)
        return np.asarray(2 * mean * detour + np.log1p(detour / abs(self.y - self._start)))

    @cached_property
    def _levels(self) -> dict[float, float]:
        """Levels behind x by their rarity, for the finest ladder.

        A rare detour to where the allele lingers puts a pole with a tiny residue in the way of the
        contour, and the integral then cancels. So the paths are classed by the last level that
        they go back to: within one class no detour is rare.
        """
        x, behind = self._start, self._behind
        wanted = np.array(_LADDERS[-1][1:], float)
        low, high = np.full(wanted.size, math.log(NEAREST) - 40), np.zeros(wanted.size)
        for _ in range(24):  # bisection for the log of the part of the way back
            middle = (low + high) / 2
            levels = x + (behind - x) * np.exp(middle)
            low, high = np.where(self._rarity(levels) < wanted, [middle, high], [low, middle])
        levels, wanted = levels[high < 0], wanted[high < 0]  # the others lie past the end
        s0, s1 = self._sigma
        if s1 < 0:  # a stable equilibrium must never lie within a class
            levels, wanted = np.append(levels, -s0 / s1), np.append(wanted, 0.0)
        margin = 0.3 * min(abs(x - behind), 1 / self._strength)  # nearer the end, none lingers
        inside = (np.sign(levels - x) == np.sign(behind - x)) & (levels > 0) & (levels < 1)
        inside &= (np.abs(levels - behind) > margin) & (x != behind)
        return dict(zip(wanted[inside].tolist(), levels[inside].tolist(), strict=True))

    def _by_classes(self, t: Floats, floor: Floats, ladder: range) -> tuple[Floats, Floats]:
        """Sum the classes between the levels whose rarity is on the ladder.

        Where a class is far below the `floor`, its bound is taken as an error.
        """
        levels = {x for rarity, x in self._levels.items() if int(rarity) in ladder or not rarity}
        edges = [self._start, *sorted(levels, reverse=self.y > self.x), self._behind]
        classes = [self._class(*pair) for pair in itertools.pairwise(edges)]
        if len(classes) == 1 and floor.max() == -math.inf:
            return inversion.invert(classes[0], t)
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
            value, error = inversion.invert(classes[index], t[matters])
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

    def log_density(self, t: Floats, depth: Floats | float = math.inf) -> Floats:
        """At a row of times. It may be too high where t times the density is below e^-depth."""
        inverted = np.minimum(t, self._pure_decay)
        with np.errstate(over="ignore", invalid="ignore"):
            decay = self.decay_rate * (t - inverted)
            floor = np.fmax(decay - depth - _arrays.log(t), -math.inf)
        values, errors, unsettled = self._earliest(inverted)
        for ladder in _LADDERS:
            if unsettled.any():
                found = self._by_classes(inverted[unsettled], floor[unsettled], ladder)
                values[unsettled], errors[unsettled] = found
                unsettled &= self._doubtful(values, errors) & (np.maximum(values, errors) >= floor)
        self._refuse("density", t[unsettled])
        return np.asarray(np.maximum(values, errors) - decay)

    @cached_property
    def _pure_decay(self) -> float:
        """A time from which the density is one exponential, if selection holds the allele.

        The second eigenfunction has one zero. So by Sturm's theorem its rate is at least the lesser
        of the slowest rates on the two sides of any point, and here they are both quick.
        """
        (s0, s1), ends = self._sigma, (self._behind, self._target)
        if not (s1 < 0 and min(ends) < -s0 / s1 < max(ends) and self.decay_rate < _HELD):
            return math.inf
        second = min(passage.slowest_rate(s0, s1, end, -s0 / s1) for end in ends)
        # Two modes' weights differ by less than the ranges of doubles and of the scale function.
        efolds = 2 * _RANGE_OF_DOUBLES + 10 * self._strength
        return efolds / (second - self.decay_rate) if second > 2 * self.decay_rate else math.inf

    def log_probability(self, t: Floats) -> Floats:
        """Of reaching y by each of a row of times, with no condition; x is not at an end."""
        ever = float(hitting.log_hitting_probability(self.selection, self.x, self.y))
        if self._sigma[1] == 0:  # the selection may have been turned round
            offset = ever + self._log_total
        else:  # no use is made of lam = 0, where strong balancing selection underflows
            offset = math.log(self.x) if self._start != self.x else 0.0
            if self._sigma[1] < 0 and t.max() > 1 / _LEAST_RATE:
                _ = self._whole  # refuses an allele that is held for so long

        def integrated(lam: Complexes) -> Complexes:
            ratios = self._log_ratio(lam, self._behind, self._start, self._target)
            return np.asarray(offset - ratios - np.log(lam), complex)

        values, errors, later = self._earliest(t)
        transform = Transform(integrated, 0.0, abs(offset))
        values[later], errors[later] = inversion.invert(transform, t[later])
        self._refuse("probability", t[self._doubtful(values, errors)])
        return np.minimum(values, ever)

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
        if self._sigma[1] >= 0:
            return np.array([quick])
        quick = min(quick, self._distance / self._strength)
        return np.asarray(np.exp(np.arange(math.log(quick), math.log(self.mean) + 3, 3.0)))

    @cached_property
    def mean(self) -> float:
        """Minus the transform's slope at 0, by a step along the imaginary axis: nothing cancels."""
        step = 1e-8 * self.decay_rate
        return float(-self._whole.log(np.array([1j * step]))[0].imag / step)


def neutral(x: float, y: float) -> Passage:
    return Passage(NEUTRAL, x, y)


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
