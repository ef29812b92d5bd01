"""Integrate and invert a density that is known through its logarithm.

The support is stretched over the whole line, by a logit or a logarithm, so that powers and
exponentials at its ends become smooth. The *logarithm* of the density is then interpolated on
Chebyshev panels. It varies gently even where the density is a spike, so a coarse panel shows where
any mode lies, and the tails keep their relative accuracy.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._checks import Floats
from .stretch import EPSILON, LogDensity, ShapedStretch, Stretch

DEPTH = 740.0  # this far below its peak, a log density adds nothing that a double can hold
_NODES = chebyshev.chebpts1(16)  # they leave out a panel's ends, where the density may jump
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1)).T
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(12)
_CELL_RISE = 3.0  # over such a change in the logarithm, that Gauss rule is exact to rounding
_PANEL_RISE = 2000.0  # a greater range in one panel would round away the digits of its top
_NOISE_ALLOWANCE = 30.0  # times the tolerance, for an error that halving no longer reduces
_MOST_PANELS = 3000  # smooth laws take under a hundred


def _ceiling(values: Floats) -> Floats:
    """For each panel, a height that a concave peak between its nodes cannot pass."""
    with np.errstate(invalid="ignore", over="ignore"):
        rise = np.diff(values, axis=1)
        rise = np.pad(np.where(np.isfinite(rise), rise, 0.0), ((0, 0), (1, 1)))
        before, after = rise[:, :-1], rise[:, 1:]
        summit = np.where((before >= 0) & (after <= 0), np.maximum(before, -after), 0.0)
        return np.asarray(np.max(values + 2 * summit, axis=1))


def _nodes(panels: Floats) -> Floats:
    return np.asarray(panels.mean(axis=1, keepdims=True) + np.diff(panels) / 2 * _NODES)


def _split(panels: Floats, parts: int) -> Floats:
    edges = np.linspace(panels[:, 0], panels[:, 1], parts + 1, axis=1)
    return np.stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()], axis=1)


class Table:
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
        self._stretch = ShapedStretch(low, high, shapes, mirrored) if shapes else Stretch(low, high)
        self._shapes = shapes
        # A slow tail holds 1 / shape times its density.
        self._depth = depth - math.log(min(1.0, *shapes)) if shapes else depth
        with np.errstate(under="ignore"):
            panels, values = self._refine(log_density, self._first_edges(breaks), tolerance)
            peak = float(values.max())
            self._panels = panels
            self._coefficients = np.maximum(values - peak, -2 * _PANEL_RISE) @ _TO_COEFFICIENTS
            self._cut_cells()
            masses = self._mass(np.arange(self._owner.size), *self._cells.T)
            self._beyond = first, last = self._masses_beyond()
            self._total = float(masses.sum()) + first + last
            self.log_mass = peak + math.log(self._total)
            self._below = first + np.append(0.0, np.cumsum(masses))
            self._above = last + np.append(np.cumsum(masses[::-1])[::-1], 0.0)

    def _first_edges(self, breaks: Sequence[float]) -> Floats:
        stretch = self._stretch
        inside = np.array([b for b in breaks if stretch.low < b < stretch.high])
        return np.unique(np.clip(stretch.first_edges(inside), *stretch.limits()))

    def _evaluate(self, log_density: LogDensity, panels: Floats) -> Floats:
        u = _nodes(panels)
        values = np.reshape(self._stretch.evaluate(log_density, u.ravel()), u.shape)
        if not (values < math.inf).all():
            raise ValueError("the distribution cannot be tabulated: its density is not finite")
        return np.asarray(values + (self._stretch.log_slope(u) + self._stretch.log_powers(u)))

    def _refine(
        self, log_density: LogDensity, edges: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """The panels that carry mass, in order, and the log density in u at their nodes."""
        limits = self._stretch.limits()
        fresh = np.stack([edges[:-1], edges[1:]], axis=1)
        inherited = np.full(len(fresh), math.inf)  # the error of each fresh panel's parent
        panels, values, parents = fresh[:0], np.empty((0, _NODES.size)), inherited[:0]
        reach = [2.0, 2.0]
        while len(fresh):
            if len(panels) + len(fresh) > _MOST_PANELS:
                raise ValueError(
                    f"the distribution cannot be tabulated: its density is not smooth to"
                    f" {tolerance:g}"
                )
            values = np.concatenate([values, self._evaluate(log_density, fresh)])
            panels, parents = np.concatenate([panels, fresh]), np.append(parents, inherited)
            order = np.argsort(panels[:, 0])
            panels, values, parents = panels[order], values[order], parents[order]
            floor = values.max() - self._depth
            matters = _ceiling(values) >= floor
            errors, steep, rough = self._judge(panels, values, parents, tolerance)
            steep, rough = steep & matters, rough & matters & ~steep
            pieces = [_split(panels[steep], 4), _split(panels[rough], 2)]
            inherited = np.append(np.full(len(pieces[0]), math.inf), np.repeat(errors[rough], 2))
            for side, sign in ((0, -1), (-1, 1)):
                end, outer, inner = (
                    panels[side, side],
                    values[side, side],
                    values[side, side - sign],
                )
                if end != limits[side] and (outer >= floor or outer > inner):
                    farther = np.clip(end + sign * reach[side], *limits)
                    pieces.append(np.sort([[end, farther]]))
                    inherited = np.append(inherited, math.inf)
                    reach[side] *= 2
            fresh = np.concatenate(pieces)
            if not len(fresh):
                break
            kept = ~(steep | rough)
            panels, values, parents = panels[kept], values[kept], parents[kept]
        if not len(panels) or values.max() == -math.inf:
            raise ValueError("the distribution cannot be tabulated: no mass was found")
        matters = values.max(axis=1) >= floor
        return panels[matters], values[matters]

    def _judge(
        self, panels: Floats, values: Floats, parents: Floats, tolerance: float
    ) -> tuple[Floats, np.ndarray, np.ndarray]:
        """Each panel's error, and whether it is too steep or too rough to keep."""
        width = panels[:, 1] - panels[:, 0]
        resolution = self._stretch.resolution(panels).min(axis=1)
        blur = self._stretch.resolution(panels).max(axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            top = values.max(axis=1)
            rise = top - values.min(axis=1)
            errors = np.abs((values - top[:, None]) @ _TO_COEFFICIENTS[:, -3:]).max(axis=1)
            # Rounding x moves the logarithm by its slope. Beside an end that is not 0 this is
            # large, so it is excused only in narrow panels, which leaves the others accurate.
            rounding = np.where(blur < 64 * resolution, blur, resolution) * rise / width
            if self._shapes:  # the powers are exact, and only g is rounded with x
                u = _nodes(panels)
                in_g = values - self._stretch.log_slope(u) - self._stretch.log_powers(u)
                rounding = np.where(blur < 64 * resolution, blur, resolution) * np.ptp(in_g, 1)
                rounding = rounding / width + EPSILON * np.abs(in_g).max(axis=1)
            allowed = tolerance + 4 * rounding + 8 * EPSILON * np.abs(top)
            stalled = (errors < _NOISE_ALLOWANCE * allowed) & (errors > parents / 4)
            divisible = (width > 8 * resolution) & (top > -math.inf)
            steep = ~(rise <= _PANEL_RISE) & divisible
            return errors, steep, ~((errors <= allowed) | stalled) & divisible

    def _cut_cells(self) -> None:
        """Halve the panels into cells over which one Gauss rule integrates the interpolant."""
        cells, owner = self._panels, np.arange(len(self._panels))
        while True:
            u = np.linspace(cells[:, 0], cells[:, 1], 5, axis=1)
            values = self._interpolate(owner, u)
            steep = np.abs(np.diff(values)).max(axis=1) > _CELL_RISE / 4
            wide = cells[:, 1] - cells[:, 0] > np.diff(self._panels)[owner, 0] / 3
            cut = wide | (steep & (values.max(axis=1) > -self._depth))
            cut &= (np.diff(u) > 0).all(axis=1)
            if not cut.any():
                break
            cells = np.concatenate([cells[~cut], _split(cells[cut], 2)])
            owner = np.append(owner[~cut], np.repeat(owner[cut], 2))
        order = np.argsort(cells[:, 0])
        self._cells, self._owner = cells[order], owner[order]

    def _interpolate(self, panel: np.ndarray, u: Floats) -> Floats:
        """The log density, less its peak, at a row of u for each of `panel`."""
        left, right = self._panels[panel, :1], self._panels[panel, 1:]
        local = ((u - left) - (right - u)) / (right - left)
        series = self._coefficients[panel].T[:, :, None]
        # Only a panel too narrow to divide can overshoot its nodes by much.
        values = chebyshev.chebval(local, series, tensor=False)
        return np.asarray(np.minimum(values, _PANEL_RISE / 10))

    def _rule(self, cell: np.ndarray, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Nodes and masses of the Gauss rule from `left` to `right` within each cell."""
        half = ((right - left) / 2)[:, None]
        u = left[:, None] + half * (1 + _GAUSS_NODES)
        with np.errstate(under="ignore"):
            return u, np.exp(self._interpolate(self._owner[cell], u)) * half * _GAUSS_WEIGHTS

    def _mass(self, cell: np.ndarray, left: Floats, right: Floats) -> Floats:
        return np.asarray(self._rule(cell, left, right)[1].sum(axis=1))

    def _masses_beyond(self) -> tuple[float, float]:
        """Below the first limit and above the last, where only a law with shapes has any."""
        if not self._shapes:
            return 0.0, 0.0
        ends = self._panels[[0, -1], [0, 1]]
        heights = np.exp(self._interpolate(np.array([0, -1]), ends[:, None])[:, 0])
        first, last = np.where(ends == self._stretch.limits(), heights / self._shapes, 0.0)
        return float(first), float(last)

    def _shifted_beyond(self, u: Floats, below: Floats, above: Floats) -> None:
        """Mend the masses on each side of those u that lie past a limit."""
        assert self._shapes is not None
        limits, sides = self._stretch.limits(), ((below, above), (above, below))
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

    def quantile(self, p: Floats) -> Floats:
        """The inverse of the lower tail, for a row of p strictly between 0 and 1."""
        upper = p > 0.5
        with np.errstate(under="ignore"):
            mass = np.where(upper, 1 - p, p) * self._total
        from_left = np.searchsorted(self._below, mass) - 1
        from_right = np.searchsorted(-self._above, -mass) - 1
        cell = np.clip(np.where(upper, from_right, from_left), 0, self._owner.size - 1)
        left, right = self._cells[cell].T
        inside = np.where(upper, self._above[cell] - mass, mass - self._below[cell])
        u = (left + right) / 2
        for _ in range(12):  # Newton's method, on a density that changes little within the cell
            with np.errstate(under="ignore"):
                density = np.exp(self._interpolate(self._owner[cell], u[:, None])[:, 0])
                step = (inside - self._mass(cell, left, u)) / np.maximum(density, 5e-324)
            u = np.clip(u + step, left, right)
        for side, share in enumerate((p, 1 - p)):
            if self._shapes and self._beyond[side]:
                fall = np.log(share) - (math.log(self._beyond[side]) - math.log(self._total))
                beyond = self._stretch.limits()[side] + (-1) ** side * fall / self._shapes[side]
                u = np.where(fall < 0, beyond, u)
        return self._stretch.from_line(u)

    def expectation(self, function: Callable[[Floats], Floats]) -> float:
        """The mean of a smooth function of x."""
        u, masses = self._rule(np.arange(self._owner.size), *self._cells.T)
        with np.errstate(under="ignore"):
            mean = float(np.sum(masses / self._total * function(self._stretch.from_line(u))))
            if self._shapes:
                mean += float(function(np.array([0.0, 1.0])) @ self._beyond) / self._total
        return mean
