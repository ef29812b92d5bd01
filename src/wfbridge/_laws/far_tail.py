"""The logarithm of a tail's probability, however far below the smallest double that lies.

A `Table` holds what is near the peak of the density. Here each point is its own peak: the panels
cover what is within `DEPTH` of the density at the points that are asked for, and every sum is of
logarithms.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from .. import _arrays
from .._checks import Floats
from .panels import PANEL_RISE, TO_COEFFICIENTS, Panels, interpolate
from .stretch import LogDensity, Stretch

DEPTH = 45.0
_NODES, _WEIGHTS = legendre.leggauss(40)  # exact to rounding over twice that fall
_OCTAVES, _BISECTIONS = 64.0, 12  # of the length over which a piece falls by DEPTH: found to 1%
_RELATIVE_RISE = 100.0  # of a panel over the size of its top, which then loses two digits
# On a half line, past this size of logarithm the tail's width changes under 1e-11 of it.
_DENSITY_ALONE = 1e13


def _turns(panel: Floats, series: Floats) -> Floats:
    """Where the series may turn within its panel."""
    slope = chebyshev.chebder(series)
    roots = chebyshev.chebroots(chebyshev.chebtrim(slope, 1e-14 * np.abs(slope).max()))
    real = roots.real[(np.abs(roots.real) < 1) & (np.abs(roots.imag) < 1e-3)]
    return np.asarray(panel.mean() + real * (panel[1] - panel[0]) / 2)


def _log_masses(panels: Floats, series: Floats, pieces: Floats) -> Floats:
    """Over pieces in which their panels' series are monotone: from the top until it has fallen."""
    ends = interpolate(panels, series, pieces)
    rising = ends[:, 1:] > ends[:, :1]
    top = np.where(rising, pieces[:, 1:], pieces[:, :1])
    length = np.where(rising, -1, 1) * np.diff(pieces)
    floor, octaves = ends.max(axis=1, keepdims=True) - DEPTH, _OCTAVES
    for _ in range(_BISECTIONS):
        octaves /= 2
        shorter = length * 2**-octaves
        length = np.where(interpolate(panels, series, top + shorter) < floor, shorter, length)
    logs = interpolate(panels, series, top + length * (1 + _NODES) / 2) + np.log(_WEIGHTS / 2)
    return np.asarray(special.logsumexp(logs, axis=1) + _arrays.log(np.abs(length[:, 0])))


class FarTail(Panels):
    """The mass below each of some points, or above it if `upper`. The rest is as for `Table`."""

    _ROUNDING = 1e-11  # with the allowance for noise, this covers the engine's 1e-10

    def __init__(
        self, stretch: Stretch, breaks: Sequence[float], tolerance: float, upper: bool
    ) -> None:
        super().__init__(stretch, DEPTH)
        self._breaks, self._tolerance = breaks, tolerance
        self._side, self._sign = (1, 1) if upper else (0, -1)

    def _floors(self, panels: Floats, values: Floats) -> Floats:
        """A panel matters to the points within it and on its inner side."""
        near, far = np.sort(self._sign * panels, axis=1).T
        before = np.searchsorted(self._outwards, near)
        upto = np.searchsorted(self._outwards, far, "right")
        return np.where(upto > before, -math.inf, self._lowest[upto - 1] - self._depth)

    def _greatest_rise(self, top: Floats) -> Floats:
        return np.asarray(np.maximum(PANEL_RISE, _RELATIVE_RISE * np.abs(top)))

    def log_masses(self, x: Floats, heights: Floats, log_density: LogDensity) -> Floats:
        """At a row of x inside the support, where `log_density` is `heights`."""
        u = self._stretch.to_line(x)
        logs = heights + self._stretch.log_slope(u) + self._stretch.log_powers(u)
        wanted = logs > (-_DENSITY_ALONE if self._stretch.high == math.inf else -math.inf)
        if wanted.any():
            outwards, first, places = np.unique(self._sign * u[wanted], True, True)
            self._outwards, self._lowest = outwards, np.minimum.accumulate(logs[wanted][first])
            with np.errstate(under="ignore"):
                logs[wanted] = self._integrate(*self._cover(log_density))[places]
        return np.asarray(logs)

    def _cover(self, log_density: LogDensity) -> tuple[Floats, Floats, float]:
        """Panels from the innermost point on, their series, and the log of the mass past them."""
        first, last = self._outwards[[0, -1]].tolist()
        limit = self._sign * self._limits[self._side]
        if self._shapes:  # g is finite at the ends, so the limit can move out
            limit = max(limit, last + 1)
        elif last + 1 > limit:
            raise ValueError("x is too near to the end of the doubles for its tail to be computed")
        low, high = sorted((self._sign * first, self._sign * limit))
        self._limits = low, high
        own = self._sign * np.array([first, last + 1])
        edges = np.union1d(self._first_edges(self._breaks), own)
        panels, values = self._refine(log_density, edges, self._tolerance)
        if not np.isfinite(values).all():
            raise ValueError("the tail cannot be tabulated: its density is 0 in places")
        series, beyond = values @ TO_COEFFICIENTS, -math.inf
        outer = -self._side
        if self._shapes and panels[outer, self._side] == self._limits[self._side]:
            height = chebyshev.chebval(self._sign, series[outer])
            beyond = float(height) - math.log(self._shapes[self._side])
        return panels, series, beyond

    def _integrate(self, panels: Floats, series: Floats, beyond: float) -> Floats:
        """Cut the panels at the points and where they turn, and sum the pieces from outside."""
        points = self._sign * self._outwards
        cuts = np.unique(np.concatenate([panels.ravel(), points, *map(_turns, panels, series)]))
        pieces = np.stack([cuts[:-1], cuts[1:]], axis=1)
        owner = np.searchsorted(panels[:, 0], pieces[:, 0], "right") - 1
        covered = pieces[:, 1] <= panels[owner, 1]
        masses = np.full(len(pieces), -math.inf)
        masses[covered] = _log_masses(*(a[covered] for a in (panels[owner], series[owner], pieces)))
        inwards = slice(None, None, -self._sign)
        sums = np.logaddexp.accumulate(np.append(beyond, masses[inwards]))[inwards]
        return np.asarray(sums[np.searchsorted(cuts, points)])
