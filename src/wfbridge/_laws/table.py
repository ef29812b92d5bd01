"""Integrate and invert a density that is known through its logarithm."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from .. import _arrays
from .._checks import Floats
from . import stretch
from .panels import PANEL_RISE, TO_COEFFICIENTS, Panels, interpolate, split
from .stretch import LogDensity

DEPTH = 765.0  # this far below its peak, a log density adds nothing that a double can hold
_PEAK = 100.0  # the height at which the peak is held, so that no mass down to DEPTH underflows
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(12)
_LAST_STEP = 1e-8  # of a cell: the error that it leaves is about its square
_CELL_RISE = 3.0  # over such a change in the logarithm, that Gauss rule is exact to rounding


class Table(Panels):
    """The law on (low, high) whose density is proportional to ``exp(log_density(x))``.

    `log_density` is called with a row of points strictly inside, once for each round of
    refinement, and is good to `tolerance`. It may jump at `breaks`. On a half line the search
    starts from the breaks, so one should lie near the mass. Whatever is `depth` below the peak of
    the logarithm is dropped.

    With `shapes` (a, b) the law is on (0, 1), its density is ``x^(a-1) (1-x)^(b-1) g(x)``, and
    `log_density` gives log g. That is taken as constant within 1e-300 of 0 and within 2e-16 of 1,
    or 1e-300 of 1 if `mirrored` gives log g(1 - r) for r up to 1/2.
    """

    def __init__(
        self,
        log_density: LogDensity,
        low: float,
        high: float,
        breaks: Sequence[float] = (),
        tolerance: float = 1e-9,
        depth: float = DEPTH,
        shapes: tuple[float, float] | None = None,
        mirrored: LogDensity | None = None,
    ) -> None:
        super().__init__(stretch.of(low, high, shapes, mirrored), depth)
        with np.errstate(under="ignore"):
            panels, values = self._refine(log_density, self._first_edges(breaks), tolerance)
            peak = float(values.max())
            massive = values.max(axis=1) >= peak - self._depth
            self._panels = panels[massive]
            heights = np.maximum(values[massive] - peak, -self._depth - PANEL_RISE)
            self._coefficients = heights @ TO_COEFFICIENTS
            self._cut_cells()
            masses = self._mass(np.arange(self._owner.size), *self._cells.T)
            self._beyond = first, last = np.exp(self._log_beyond()).tolist()
            self._total = float(masses.sum()) + first + last
            self.log_mass = peak + math.log(self._total / math.exp(_PEAK))
            self._below = first + np.append(0.0, np.cumsum(masses))
            self._above = last + np.append(np.cumsum(masses[::-1])[::-1], 0.0)

    def _cut_cells(self) -> None:
        """Halve the panels into cells over which one Gauss rule integrates the interpolant."""
        cells, owner = self._panels, np.arange(len(self._panels))
        while True:
            u = np.linspace(cells[:, 0], cells[:, 1], 5, axis=1)
            values = self._interpolate(owner, u)
            steep = np.abs(np.diff(values)).max(axis=1) > _CELL_RISE / 4
            wide = cells[:, 1] - cells[:, 0] > np.diff(self._panels)[owner, 0] / 3
            cut = wide | (steep & (values.max(axis=1) > _PEAK - self._depth))
            cut &= (np.diff(u) > 0).all(axis=1)
            if not cut.any():
                break
            cells = np.concatenate([cells[~cut], split(cells[cut], 2)])
            owner = np.append(owner[~cut], np.repeat(owner[cut], 2))
        order = np.argsort(cells[:, 0])
        self._cells, self._owner = cells[order], owner[order]

    def _interpolate(self, panel: np.ndarray, u: Floats) -> Floats:
        """The log density, with its peak at _PEAK, at a row of u for each of `panel`."""
        values = interpolate(self._panels[panel], self._coefficients[panel], u)
        # Only a panel too narrow to divide can overshoot its nodes by much.
        return np.asarray(np.minimum(values, PANEL_RISE / 10) + _PEAK)

    def _rule(self, cell: np.ndarray, left: Floats, right: Floats) -> tuple[Floats, Floats, Floats]:
        """Nodes, log densities and weights of a Gauss rule from `left` to `right` in each cell."""
        half = ((right - left) / 2)[:, None]
        u = left[:, None] + half * (1 + _GAUSS_NODES)
        return u, self._interpolate(self._owner[cell], u), half * _GAUSS_WEIGHTS

    def _mass(self, cell: np.ndarray, left: Floats, right: Floats) -> Floats:
        _, logs, weights = self._rule(cell, left, right)
        with np.errstate(under="ignore"):
            return np.asarray((np.exp(logs) * weights).sum(axis=1))

    def _log_beyond(self) -> Floats:
        """The log masses below the first limit and above the last, where only shapes put any."""
        if not self._shapes:
            return np.full(2, -math.inf)
        ends = self._panels[[0, -1], [0, 1]]
        heights = self._interpolate(np.array([0, -1]), ends[:, None])[:, 0]
        return np.where(ends == self._limits, heights - np.log(self._shapes), -math.inf)

    def _shifted_beyond(self, u: Floats, below: Floats, above: Floats) -> None:
        """Mend the masses on each side of those u that lie past a limit."""
        assert self._shapes is not None
        limits, sides = self._limits, ((below, above), (above, below))
        for side, sign in enumerate((1, -1)):
            outer, inner = sides[side]
            fall = self._shapes[side] * sign * (u - limits[side])
            past = fall < 0
            outer[past] = self._beyond[side] * np.exp(fall[past])
            inner[past] -= self._beyond[side] * np.expm1(fall[past])

    def tail(self, x: Floats, upper: bool) -> Floats:
        """The probability below each of a row of x, or above it if `upper`."""
        u = self._stretch.to_line(np.clip(x, self._stretch.low, self._stretch.high))
        cell = np.maximum(np.searchsorted(self._cells[:, 0], u, side="right") - 1, 0)
        left, right = self._cells[cell].T
        within = np.clip(u, left, right)
        below = self._below[cell] + self._mass(cell, left, within)
        above = self._above[cell + 1] + self._mass(cell, within, right)
        wanted, other = (above, below) if upper else (below, above)
        with np.errstate(under="ignore"):
            if self._shapes:
                self._shifted_beyond(u, below, above)
            return np.asarray(np.where(wanted < other, wanted, self._total - other) / self._total)

    def _within(self, cell: np.ndarray, mass: Floats) -> Floats:
        """Where each cell has this mass, by Newton's method: its density changes little."""
        left, right = self._cells[cell].T
        u, at = (left + right) / 2, np.arange(cell.size)
        for _ in range(12):
            if not at.size:
                break
            with np.errstate(under="ignore"):
                density = np.exp(self._interpolate(self._owner[cell[at]], u[at, None])[:, 0])
                lack = mass[at] - self._mass(cell[at], left[at], u[at])
                step = lack / np.maximum(density, 5e-324)
            u[at] = np.clip(u[at] + step, left[at], right[at])
            at = at[np.abs(step) > _LAST_STEP * (right - left)[at]]
        return np.asarray(u)

    def quantile(self, p: Floats, upper: bool = False) -> Floats:
        """The inverse of `tail`, for a row of p strictly between 0 and 1."""
        shares = (1 - p, p) if upper else (p, 1 - p)  # the lesser of the two is exact
        high, mass = shares[0] > shares[1], np.minimum(*shares) * self._total
        from_left = np.searchsorted(self._below, mass) - 1
        from_right = np.searchsorted(-self._above, -mass) - 1
        cell = np.clip(np.where(high, from_right, from_left), 0, self._owner.size - 1)
        inside = np.where(high, self._above[cell] - mass, mass - self._below[cell])
        u = self._within(cell, inside)
        for side, share in enumerate(shares):
            if self._shapes and self._beyond[side]:
                fall = np.log(share) - (math.log(self._beyond[side]) - math.log(self._total))
                beyond = self._limits[side] + (-1) ** side * fall / self._shapes[side]
                u = np.where(fall < 0, beyond, u)
        return self._stretch.from_line(u)

    def _atoms(self) -> tuple[Floats, Floats]:
        """Values of u and the logs of their probabilities: a rule for the whole law."""
        u, logs, weights = self._rule(np.arange(self._owner.size), *self._cells.T)
        logs += _arrays.log(weights)
        if self._shapes:  # what lies beyond a limit is at the end itself, to rounding
            u, logs = np.append(u, [-math.inf, math.inf]), np.append(logs, self._log_beyond())
        return u.ravel(), logs.ravel() - math.log(self._total)

    def expectation(self, function: Callable[[Floats], Floats]) -> float:
        """The mean of a smooth function of x."""
        u, logs = self._atoms()
        with np.errstate(under="ignore"):
            return float(np.sum(np.exp(logs) * function(self._stretch.from_line(u))))

    def deviation(self, function: Callable[[Floats], Floats] | None = None) -> float:
        """The standard deviation of x, or of a smooth function of it.

        The squares are about the mean, so nothing cancels, and in logarithms, so none overflows.
        """
        u, logs = self._atoms()
        with np.errstate(under="ignore"):
            masses = np.exp(logs)
            if function is None and self._stretch.high < math.inf and masses[u > 0].sum() > 0.5:
                u = -u  # the mirror image, since doubles are sparse near the upper end
            x = self._stretch.from_line(u)
            values = x if function is None else function(x)
            squares = 2 * _arrays.log(np.abs(values - np.sum(masses * values)))
            return float(np.exp(special.logsumexp(logs + squares) / 2))
