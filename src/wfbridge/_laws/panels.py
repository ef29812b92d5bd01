"""Interpolate the logarithm of a density on Chebyshev panels, wherever the density matters.

The support is stretched over the whole line, by a logit or a logarithm, so that powers and
exponentials at its ends become smooth. The logarithm varies gently even where the density is a
spike, so a coarse panel shows where any mode lies, and the tails keep their relative accuracy.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from .._checks import Floats
from .stretch import EPSILON, LogDensity, Stretch

NODES = chebyshev.chebpts1(16)  # they leave out a panel's ends, where the density may jump
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, NODES.size - 1)).T
PANEL_RISE = 2000.0  # a greater range in one panel would round away the digits of its top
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
    return np.asarray(panels.mean(axis=1, keepdims=True) + np.diff(panels) / 2 * NODES)


def split(panels: Floats, parts: int) -> Floats:
    edges = np.linspace(panels[:, 0], panels[:, 1], parts + 1, axis=1)
    return np.stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()], axis=1)


def interpolate(panels: Floats, coefficients: Floats, u: Floats) -> Floats:
    """Each panel's series, at its own row of u."""
    left, right = panels[:, :1], panels[:, 1:]
    local = ((u - left) - (right - u)) / (right - left)
    return np.asarray(chebyshev.chebval(local, coefficients.T[:, :, None], tensor=False))


class Panels:
    """The search for panels that hold all of a law, down to `depth` below its peak."""

    _ROUNDING = 8 * EPSILON  # of the logarithm, relative to its size

    def __init__(self, stretch: Stretch, depth: float) -> None:
        self._stretch, self._shapes, self._limits = stretch, stretch.shapes, stretch.limits()
        # A slow tail holds 1 / shape times its density.
        self._depth = depth - math.log(min(1.0, *self._shapes)) if self._shapes else depth

    def _floors(self, panels: Floats, values: Floats) -> Floats:
        """For each panel, the height below which it does not matter."""
        return np.full(len(panels), values.max() - self._depth)

    def _greatest_rise(self, top: Floats) -> Floats | float:
        return PANEL_RISE

    def _first_edges(self, breaks: Sequence[float]) -> Floats:
        stretch = self._stretch
        inside = np.array([b for b in breaks if stretch.low < b < stretch.high])
        return np.unique(np.clip(stretch.first_edges(inside), *self._limits))

    def _evaluate(self, log_density: LogDensity, u: Floats) -> Floats:
        """The log density of u."""
        values = np.reshape(self._stretch.evaluate(log_density, u.ravel()), u.shape)
        if not (values < math.inf).all():
            raise ValueError("the distribution cannot be tabulated: its density is not finite")
        return np.asarray(values + (self._stretch.log_slope(u) + self._stretch.log_powers(u)))

    def _refine(
        self, log_density: LogDensity, edges: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """The panels that may matter, in order, and the log density in u at their nodes."""
        limits = self._limits
        fresh = np.stack([edges[:-1], edges[1:]], axis=1)
        inherited = np.full(len(fresh), math.inf)  # the error of each fresh panel's parent
        panels, values, parents = fresh[:0], np.empty((0, NODES.size)), inherited[:0]
        reach = [2.0, 2.0]
        while len(fresh):
            if len(panels) + len(fresh) > _MOST_PANELS:
                raise ValueError(
                    f"the distribution cannot be tabulated: its density is not smooth to"
                    f" {tolerance:g}"
                )
            values = np.concatenate([values, self._evaluate(log_density, _nodes(fresh))])
            panels, parents = np.concatenate([panels, fresh]), np.append(parents, inherited)
            order = np.argsort(panels[:, 0])
            panels, values, parents = panels[order], values[order], parents[order]
            floors = self._floors(panels, values)
            matters = _ceiling(values) >= floors
            errors, steep, rough = self._judge(panels, values, parents, tolerance)
            steep, rough = steep & matters, rough & matters & ~steep
            pieces = [split(panels[steep], 4), split(panels[rough], 2)]
            inherited = np.append(np.full(len(pieces[0]), math.inf), np.repeat(errors[rough], 2))
            for side, sign in ((0, -1), (-1, 1)):
                end, outer, inner = (
                    panels[side, side],
                    values[side, side],
                    values[side, side - sign],
                )
                if end != limits[side] and (outer >= floors[side] or outer > inner):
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
            errors = np.abs((values - top[:, None]) @ TO_COEFFICIENTS[:, -3:]).max(axis=1)
            # Rounding x moves the logarithm by its slope. Beside an end that is not 0 this is
            # large, so it is excused only in narrow panels, which leaves the others accurate.
            rounding = np.where(blur < 64 * resolution, blur, resolution) * rise / width
            if self._shapes:  # the powers are exact, and only g is rounded with x
                u = _nodes(panels)
                in_g = values - self._stretch.log_slope(u) - self._stretch.log_powers(u)
                rounding = np.where(blur < 64 * resolution, blur, resolution) * np.ptp(in_g, 1)
                rounding = rounding / width + EPSILON * np.abs(in_g).max(axis=1)
            allowed = tolerance + 4 * rounding + self._ROUNDING * np.abs(top)
            stalled = (errors < _NOISE_ALLOWANCE * allowed) & (errors > parents / 4)
            divisible = (width > 8 * resolution) & (top > -math.inf)
            steep = ~(rise <= self._greatest_rise(top)) & divisible
            return errors, steep, ~((errors <= allowed) | stalled) & divisible
