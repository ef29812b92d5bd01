"""The distribution of a bridge's maximum, tabulated from its density at single levels.

A level is held as ``u = log(rise / room)``: its angle above the bridge's higher end over its angle
below pi. The log density of u is smooth, and becomes straight wherever a tail is a power.
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy import special

from ... import _arrays
from ..._checks import Floats
from ..._model import angles
from ..bridge_laws import Ends
from ..distribution import Distribution
from ..passage import laplace
from ..stretch import EPSILON
from ..table import Table
from . import survey
from .killed import Budget, Chain
from .slabs import FINER, Effort, TooMuchWork

_MASS_TOLERANCE = 7e-7  # of the total probability; the transition density's error is below 4e-7
_TOLERANCE = 5e-8  # of the probability in one panel
_TAIL_TOLERANCE = 1e-3  # relative, however little a panel holds
_FLOOR = -24.0  # the log density of u at which a tail is left off
_LEAST_TAIL = 1e-7  # of which what is left off, and the error allowed, are about 1e-3
_SHORT_TAILS = f"the maximum's tails are accurate only down to {_LEAST_TAIL:g}"
_POINTS = np.round(chebyshev.chebpts2(25), 15)
_STRIDES = (4, 2, 1)  # through them, so that a panel takes 7, 13 or 25 points as it needs
_WITHIN_REACH = 1000.0  # times the error allowed: twice as many points will probably do
_BUDGET = 5e6  # of `Mesh.work`: 5 to 10 seconds
_FEWEST_LEVELS = 100  # that a law takes, with the finer ones that check them
_LEVEL_WORK = 200  # beside that of its slabs
_ANYWHERE = np.arange(-3, 9, 0.5).tolist()  # values of u at which to look for a rare second mode
_LOWEST, _HIGHEST = -600.0, 20.0  # u at which the rise nearly underflows, and the level rounds to 1
_NARROWEST, _WIDER = 1e-9, 2.5  # of a panel; and the most that one exceeds the one before


@dataclass(frozen=True)
class _Panels:
    """The log density of u, as a Chebyshev series on each of some intervals."""

    bounds: Floats
    series: Floats

    def __call__(self, u: Floats) -> Floats:
        panel = np.maximum(np.searchsorted(self.bounds[:, 0], u, side="right") - 1, 0)
        left, right = self.bounds[panel].T
        local = np.clip((2 * u - left - right) / (right - left), -1, 1)
        logs = chebyshev.chebval(local, self.series[panel].T, tensor=False)
        logs[(u < left - 1e-9) | (u > right + 1e-9)] = -math.inf
        # In a tail that is a power the density of the level itself need not be small: go on.
        for side, sign in ((0, -1), (-1, 1)):
            edge, width = self.bounds[side, side], self.bounds[side, 1] - self.bounds[side, 0]
            slope = chebyshev.chebval(sign, chebyshev.chebder(self.series[side])) * 2 / width
            power = round(slope)
            if power in (-sign, -2 * sign) and abs(slope - power) < 0.01:
                beyond = sign * (u - edge) > 0
                logs[beyond] = chebyshev.chebval(sign, self.series[side]) + power * (
                    u[beyond] - edge
                )
        return np.asarray(logs)

    def table(self) -> Table:
        """The law of the share of the headroom that the maximum takes, whose logit is u."""

        def log_density(share: Floats) -> Floats:
            return np.asarray(self(special.logit(share)) - np.log(share) - np.log1p(-share))

        return Table(log_density, 0.0, 1.0, special.expit(self.bounds.ravel()).tolist(), 1e-8, 60.0)


class _Tabulator:
    """Lays panels outwards from likely levels, refining the solver wherever it has not settled."""

    def __init__(self, log_total: float) -> None:
        self.log_total, self.rounding = log_total, 1e-15 * abs(log_total)
        self.panels: list[tuple[float, float, Floats]] = []

    def pose(self, chain: Chain) -> None:
        self.chain, self.effort = chain, Effort()
        self._known: dict[tuple[float, Effort], float] = {}
        self._errors: dict[Effort, float] = {}  # the latest seen at each effort, the least first

    def value(self, u: float, effort: Effort | None = None) -> float:
        key = u, effort or self.effort
        if key not in self._known:
            self.chain.budget.spend(_LEVEL_WORK)
            rise = self.chain.frame.headroom * special.expit(u)
            log = self.chain.log_density(rise, key[1])
            self._known[key] = log - self.log_total + math.log(rise) + special.log_expit(-u)
        return self._known[key]

    def _allowed(self, log_density: float, width: float) -> float:
        """The error allowed in a log density."""
        mass = math.exp(min(max(log_density + math.log(width), -100), 0))
        return min(_TOLERANCE / mass, _TAIL_TOLERANCE) + self.rounding

    def settled(self, u: float, width: float, peak: float = -math.inf) -> float:
        """The value at u once finer meshes and steps agree; -inf if all put it below the floor.

        It is made as accurate as a panel needs whose log density reaches `peak`.
        """
        if peak > -math.inf:  # a tail needs less effort than the body did
            enough = (e for e, error in self._errors.items() if error < self._allowed(peak, width))
            self.effort = next(enough, self.effort)
        while True:
            here, finer = self.value(u), [self.value(u, e) for e in self.effort.refinements()]
            if all(value < _FLOOR - 8 for value in (here, *finer)):
                return -math.inf
            errors = [abs(value - here) for value in finer]
            self._errors[self.effort] = float(np.max(errors))
            if math.isfinite(here) and np.max(errors) <= self._allowed(max(here, peak), width):
                return here
            self.effort = self.effort.raised(*errors)

    def _fit(self, low: float, high: float) -> tuple[Floats | None, float]:
        """A panel's series if it is accurate, and the factor by which the next may be wider."""
        points = (low + high) / 2 + (high - low) / 2 * _POINTS
        points[[0, -1]] = low, high
        for stride in _STRIDES:
            values = np.array([self.value(u) for u in points[::stride].tolist()])
            if not np.isfinite(values).all():
                break
            series = np.linalg.solve(
                chebyshev.chebvander(_POINTS[::stride], values.size - 1), values
            )
            excess = np.abs(series[-2:]).max() / self._allowed(values.max(), high - low)
            if excess <= (1 if stride == _STRIDES[0] else 4):
                growth = 0.9 * (excess / 4 + 1e-9) ** -0.1 if stride > 1 else 1
                growth = _WIDER if stride == _STRIDES[0] else min(max(growth, 1), _WIDER)
                return np.pad(series, (0, _POINTS.size - series.size)), growth
            if stride != _STRIDES[0] and excess > _WITHIN_REACH:
                break
        return None, 0.5

    def march(self, origin: float, sign: int, width: float) -> None:
        """Add panels from `origin` until the density has fallen to the floor or is known."""
        known = [low if sign > 0 else high for low, high, _ in self.panels]
        ahead = [sign * edge for edge in known if sign * (edge - origin) >= 0]
        stop = sign * min(ahead, default=_HIGHEST if sign > 0 else -_LOWEST)
        near, inner = origin, self.value(origin)
        while sign * (stop - near) > 0:
            far = near + sign * width if width < abs(stop - near) else stop
            width, outer = abs(far - near), self.value(far)
            if width < _NARROWEST:
                raise TooMuchWork
            if not outer > min(_FLOOR, inner) - 6:  # too far out, or too coarse there
                if (math.isnan(outer) or inner < _FLOOR) and self.settled(near, width) < _FLOOR:
                    return
                width /= 2
                continue
            low, high = sorted((near, far))
            self.settled((low + high) / 2, width, max(inner, outer))
            series, growth = self._fit(low, high)
            if series is None:
                self.settled(far, width)
            else:
                self.panels.append((low, high, series))
                if self.value(far) < min(_FLOOR, inner):
                    return
                near, inner = far, self.value(far)
            width *= growth

    def cover(self, seed: float, width: float) -> bool:
        """Tabulate the mode that `seed` lies in; return whether that added anything."""
        if any(low <= seed <= high for low, high, _ in self.panels):
            return False
        if self.settled(seed, width) < _FLOOR:
            return False
        self.march(seed, 1, width)
        self.march(seed, -1, width)
        return True

    def result(self) -> _Panels:
        self.panels.sort(key=lambda panel: panel[0])
        bounds = np.array([panel[:2] for panel in self.panels])
        return _Panels(bounds, np.array([panel[2] for panel in self.panels]))


def _seeds(peaks: Floats, headroom: float) -> tuple[list[float], float]:
    """Levels from which to lay panels, and a first width for them."""
    shares = peaks[peaks > 0] / headroom
    u = special.logit(np.clip(shares if shares.size else [1e-9], 1e-200, 1 - 1e-7))
    width = float(np.clip(2 * np.subtract(*np.quantile(u, [0.9, 0.5])), 1e-3, 1.5))
    # The scouts' peaks are too low, being taken at set times, so the highest is tried first.
    return np.quantile(u, [1, 0.75, 0.5, 0.25, 0.05]).tolist(), width


def _log_share(routes: list[survey.Route], log_total: float, allowed: float) -> float:
    """Of the bridge's probability, in the routes' bands. A shortfall is measured again, finely."""
    for effort in (Effort(), Effort(FINER**2, FINER)):
        log_share = np.logaddexp.reduce([r.chain.log_total(effort) for r in routes]) - log_total
        if abs(log_share) < allowed:
            break
    return float(log_share)


def _growing_tables(
    tabulator: _Tabulator, routes: list[survey.Route], anywhere: bool
) -> Iterator[tuple[_Panels, Table]]:
    """The law as it stands after each mode is added."""
    for chain, peaks in routes:
        seeds, width = _seeds(peaks, chain.frame.headroom)
        typical = chain.frame.headroom * special.expit(np.median(seeds))
        if _FEWEST_LEVELS * chain.least_work(typical) > chain.budget.left:
            raise TooMuchWork
        tabulator.pose(chain)
        for seed in seeds + (_ANYWHERE if anywhere else []):
            if tabulator.cover(seed, width):
                panels = tabulator.result()
                yield panels, panels.table()


def _tabulate(ends: Ends) -> tuple[_Panels, Table]:
    budget = Budget(_BUDGET)
    scouted, reason = survey.Survey(ends, budget), "it would take too long"
    with contextlib.suppress(TooMuchWork, ArithmeticError):
        for number, routes in enumerate(scouted.attempts()):
            tabulator = _Tabulator(scouted.ends.log_total)
            allowed = _MASS_TOLERANCE + 10 * tabulator.rounding
            log_mass = _log_share(routes, tabulator.log_total, allowed)
            # A table may still pass where its band just fails, which is worth trying only late.
            if abs(log_mass) < (1 if number < 2 else 2) * allowed:
                reason = "it would take too long"
                for panels, table in _growing_tables(tabulator, routes, number > 0):
                    if abs(log_mass := table.log_mass) < allowed:
                        return panels, table
            reason = "its solution did not settle"
            if log_mass < 0:
                reason = f"only {np.exp(log_mass):.7f} of its probability was found"
    raise ValueError(
        f"the distribution of the maximum cannot be computed to 1e-6 for this bridge: {reason}."
        " Estimate it from sample(n, times).maxima() with many times"
    )


def _angles(lowest: float, x: Floats) -> tuple[Floats, Floats]:
    """The angles of the levels x above `lowest` and below 1, each with all its digits."""
    scale = np.sqrt(x * (1 - lowest)) + np.sqrt(lowest * (1 - x))
    rise = 2 * np.arcsin(np.minimum((x - lowest) / np.maximum(scale, 1e-300), 1))
    return np.maximum(rise, 1e-200), np.maximum(angles.angle(1 - x), 1e-200)


def _log_density(panels: _Panels, log_mass: float, lowest: float, x: Floats) -> Floats:
    rise, room = _angles(lowest, x)
    sine = np.sin(np.minimum(float(angles.angle(lowest)) + rise, room))
    log_slope = np.log(rise + room) - np.log(rise) - np.log(room) - np.log(sine / 2)
    return np.asarray(panels(np.log(rise) - np.log(room)) + log_slope - log_mass)


@dataclass(frozen=True, eq=False, repr=False)
class _Maximum(Distribution):
    """Its table is of the rise in angle, which doubles resolve even where the level they do not."""

    _shares: Table | None = None

    @cached_property
    def _table(self) -> Table:
        assert self._shares is not None
        return self._shares

    def _above(self, share: Floats) -> Floats:
        """The level less the bridge's higher end."""
        rise = share * float(angles.angle(1 - self._low))
        return np.asarray(np.sin(rise / 2) * np.sin(float(angles.angle(self._low)) + rise / 2))

    def _level(self, share: Floats) -> Floats:
        return np.asarray(np.clip(self._low + self._above(share), self._low, 1))

    def _tail(self, x: Floats, upper: bool) -> Floats:
        rise, room = _angles(self._low, x)
        return self._table.tail(rise / (rise + room), upper)

    def _log_tail(self, x: Floats, upper: bool) -> Floats:
        values, others = self._tail(x, upper), self._tail(x, not upper)
        if values.min() < _LEAST_TAIL:
            raise ValueError(
                f"{_SHORT_TAILS}, and that at x = {x[values.argmin()].item()!r} is smaller; cdf and"
                " sf are good to 1e-6 at any x"
            )
        return np.where(values < others, _arrays.log(values), np.log1p(-np.minimum(others, 0.5)))

    def _body_quantile(self, p: Floats, upper: bool) -> Floats:
        return self._level(self._table.quantile(p, upper))

    def _quantile(self, p: Floats, upper: bool) -> Floats:
        return self._body_quantile(p, upper)

    def _probabilities(self, q: ArrayLike) -> Floats:
        p = super()._probabilities(q)
        least = np.minimum(p, 1 - p).min(initial=1, where=(p > 0) & (p < 1))
        if least + EPSILON < _LEAST_TAIL:  # 1 - p is rounded
            warnings.warn(
                f"{_SHORT_TAILS}, so the quantile for a tail of {least:g} may be too near to the"
                " median",
                RuntimeWarning,
                stacklevel=3,
            )
        return p

    @cached_property
    def _deviation(self) -> float:
        return self._table.deviation(self._above)

    def mean(self) -> float:
        """The expected value."""
        return self._table.expectation(self._level)


def maximum(ends: Ends) -> Distribution:
    lowest = max(ends.start, ends.end)
    if lowest == 1:
        return Distribution._point(1.0)
    with np.errstate(all="ignore"):  # too coarse a mesh gives NaN, which is looked for
        panels, table = _tabulate(ends)
    log_density = functools.partial(_log_density, panels, table.log_mass, lowest)
    return _Maximum(log_density, lowest, 1.0, _shares=table)


def log_joint_density(ends: Ends, level: Floats, t: Floats) -> Floats:
    """Of a neutral bridge's maximum and its time, at rows of each; both ends are below 1."""
    before = ends.model.clock.reading(t)
    after = ends.model.reversed(ends.duration).clock.reading(ends.duration - t)
    possible = (level > max(ends.start, ends.end)) & (before > 0) & (after > 0)
    y, logs = level[possible], np.full(t.size, -math.inf)
    # g(t; x, y) is x / y times the passage density given that y is reached; x and z then cancel.
    logs[possible] = (
        laplace.neutral_log_density(before[possible], ends.start, y)
        + laplace.neutral_log_density(after[possible], ends.end, y)
        - 2 * np.log(y)
        - np.log(ends.model.clock.size_at(t[possible]) / 2)
    )
    logs -= math.log1p(-ends.start) + math.log1p(-ends.end) + ends.log_total
    return logs
