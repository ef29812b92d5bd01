"""Invert the Laplace transform of a positive function, with relative accuracy and a known error.

The transform's singularities lie on the real axis, from ``-rate`` leftwards. The contour is a
parabola through the saddle point of ``e^(lam t)`` times the transform, where the integrand is about
as large as the result, so that little cancels however small that is. Nearby times share a contour.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ... import _arrays
from ..._checks import Floats

Complexes = NDArray[np.complex128]

_CLEARANCE = 3.0  # times 1 / t: a contour nearer to the first pole would need many more nodes
_SHARED = 2.5  # standard deviations of time that one contour serves, at a loss of about e^3
_COARSE_EFOLDS = 17.0  # the aim for every second node; all of them then give twice as many
_BLOCK = 16  # nodes added at a time
_MOST_NODES = 1600  # a contour usually takes 30 to 150
_SWELL = 20.0  # a greater rise above the crossing shows that the parabola bends too soon
_ROUNDING = 1e-15  # of a transform's logarithm, relative to the size of its parts
_SADDLE_ALONE = 1e10  # past this size of logarithm, the Gaussian term is right to its last digits
_PURE_DECAY = 1e8  # past this many lifetimes, only the first pole counts
_SETTLED = 1e250  # with a pole at 0 the function is constant by then, and 1 / t must not underflow
_STENCIL = 0.02 * np.arange(-2, 3)  # of the distance to the pole, for derivatives
_DERIVATIVES = np.linalg.inv(np.vander(_STENCIL, increasing=True))[1:4] * [[1], [2], [6]]


@dataclass(frozen=True)
class Transform:
    """A Laplace transform, by its logarithm."""

    log: Callable[[Complexes], Complexes]
    rate: float  # its first singularity is at -rate
    bulk: float  # the size of any terms that cancel within `log`, for the estimate of rounding
    _contours: "list[_Contour]" = field(default_factory=list, compare=False)  # those for reuse
    _rungs: dict[int, float] = field(default_factory=dict, compare=False)

    def on_rungs(self, rungs: range) -> Floats:
        """`on_axis` at these powers of e, which are kept."""
        new = [rung for rung in rungs if rung not in self._rungs]
        self._rungs.update(zip(new, self.on_axis(np.exp(new)).tolist(), strict=True))
        return np.array([self._rungs[rung] for rung in rungs])

    def on_axis(self, distances: Floats) -> Floats:
        """The logarithm at these distances to the right of the first singularity."""
        return self.log((distances - self.rate).astype(complex)).real


@dataclass(frozen=True)
class _Crossing:
    """Where a contour crosses the axis; lengths along lam are in units of `distance`."""

    distance: float  # from the first singularity
    height: float  # the transform's logarithm
    curvature: float  # its second derivative
    bend: float  # of the parabola


@dataclass
class _Contour:
    """A parabola for the times from `earliest` to `latest`. Its nodes are laid on first use."""

    at: _Crossing
    earliest: float
    latest: float
    nodes: tuple[float, float, Complexes, Complexes] | None = None  # step, bend, points and logs


def _find_crossing(transform: Transform, t: float, guess: float) -> _Crossing:
    """The saddle for time t, by Newton's method in logarithms, or else the clearance."""
    nearest = _CLEARANCE / t
    low, high, distance = 0.0, math.inf, max(guess, nearest)
    for _ in range(100):
        values = transform.on_axis(distance * (1 + _STENCIL))
        first, second, third = _DERIVATIVES @ (values - values[2])
        second = max(second, 0.0)
        excess = -first - distance * t
        if excess < 0 and distance == nearest:
            return _Crossing(distance, values[2], second, 1 / 4)
        if not abs(excess) > max(0.3 * math.sqrt(second), 1e-9 * distance * t):
            break
        low, high = (distance, high) if excess > 0 else (low, distance)
        step = math.log(-first / (distance * t)) * -first / max(second, 1e-9) if first < 0 else -9
        farther = max(distance * math.exp(min(max(step, -9), 9)), nearest)
        distance = farther if low < farther < high else math.sqrt(max(low, nearest)) * high**0.5
    bend = min(max(-third / (6 * second), 1e-3 / (1 + second)), 1 / 3) if second > 0 else 1 / 4
    return _Crossing(distance, values[2], second, bend)


def _integrand(
    transform: Transform, at: _Crossing, bend: float, y: Floats
) -> tuple[Complexes, ...]:
    """Points of the parabola, from the crossing, and the log of transform times d(lam)/(i dy)."""
    points: Complexes = np.asarray(y * (1j - bend * y), complex)
    logs = transform.log(at.distance - transform.rate + at.distance * points) - at.height
    return points, logs + np.log(1 + 2j * bend * y)


def _lay_contour(
    transform: Transform, at: _Crossing, step: float, earliest: float
) -> tuple[float, Complexes, Complexes] | None:
    """A bend and the nodes out to where the integrand has died, for times from `earliest` on."""
    bend, spent = at.bend, 0
    points, logs = np.zeros(1, complex), np.zeros(1, complex)
    while spent < _MOST_NODES:
        y = step * np.arange(points.size, points.size + _BLOCK, dtype=np.float64)
        new_points, new_logs = _integrand(transform, at, bend, y)
        spent += _BLOCK
        heights = (new_logs + new_points * earliest).real
        if not heights.max() < math.log(_SWELL):
            bend, points, logs = bend / 4, points[:1], logs[:1]
            continue
        points, logs = np.append(points, new_points), np.append(logs, new_logs)
        if heights[-3:].max() < -2 * _COARSE_EFOLDS:
            return bend, points, logs
    return None


def _integrate(transform: Transform, contour: _Contour, t: Floats) -> tuple[Floats, Floats]:
    """The logs of the inverse and of its error at increasing times, by the trapezoid rule."""
    at = contour.at
    times = at.distance * t
    base = at.height + (at.distance - transform.rate) * t + math.log(at.distance / math.pi)
    noise = _ROUNDING * (30 + transform.bulk + abs(at.height) + times + transform.rate * t)
    if abs(at.height) > _SADDLE_ALONE and at.curvature > math.sqrt(_SADDLE_ALONE):
        values = base + 0.5 * math.log(math.pi / (2 * at.curvature))
        return values, values + np.log(np.minimum(noise, 0.01))
    if contour.nodes is None:
        # Moving the contour by `reach` towards the pole multiplies the integrand by up to e^growth.
        reach = min(math.sqrt(2 * _COARSE_EFOLDS / max(at.curvature, 1.0)), 0.8)
        growth = at.curvature * (-math.log1p(-reach) - reach) + reach * (times[-1] - times[0] + 1)
        step = math.pi * reach / (_COARSE_EFOLDS + growth)
        if (laid := _lay_contour(transform, at, step, at.distance * contour.earliest)) is None:
            return np.full(t.size, -math.inf), base + math.log(_MOST_NODES * step)
        contour.nodes = step, *laid
    step, bend, points, logs = contour.nodes
    while True:
        with np.errstate(under="ignore"):
            terms = np.exp(logs + np.multiply.outer(times, points))
        fine, coarse = terms.real.sum(axis=1) - 0.5, 2 * terms.real[:, ::2].sum(axis=1) - 1
        sizes = np.abs(terms).sum(axis=1)
        errors = (fine - coarse) ** 2 / sizes  # halving the step squares the rule's error
        if (errors < noise * sizes).all() or 2 * points.size > _MOST_NODES:
            break
        between = _integrand(transform, at, bend, step * (np.arange(1, points.size) - 0.5))
        places = np.arange(1, points.size)
        points, logs = np.insert(points, places, between[0]), np.insert(logs, places, between[1])
        step /= 2
    contour.nodes = step, bend, points, logs
    values = _arrays.log(np.maximum(fine, 0.0) * step)
    return base + values, base + np.log((errors + noise * sizes) * step)


def _contour_for(transform: Transform, t: float, product: float, reuse: bool) -> _Contour:
    """`product` is a guess at that of its distance and the time."""
    known = transform._contours if reuse else []
    if serving := [contour for contour in known if contour.earliest <= t <= contour.latest]:
        return max(serving, key=lambda contour: contour.latest)
    at = _find_crossing(transform, t, product / t)
    band = max(_SHARED * math.sqrt(at.curvature), _CLEARANCE) / at.distance
    known.append(contour := _Contour(at, t, t + band))
    return contour


def invert(transform: Transform, t: Floats, reuse: bool = False) -> tuple[Floats, Floats]:
    """The logs of the function and of its absolute error, at a row of positive times.

    Calls with `reuse` share their contours, so their last digits depend on their order.
    """
    latest = _PURE_DECAY / transform.rate if transform.rate else _SETTLED
    times, places = np.unique(np.minimum(t, latest), return_inverse=True)
    values, errors = np.empty(times.size), np.empty(times.size)
    first, product = 0, 0.0  # of the last contour's distance and time, which changes slowly
    while first < times.size:
        contour = _contour_for(transform, float(times[first]), product, reuse)
        last = min(int(np.searchsorted(times, contour.latest, "right")), first + 1024)
        values[first:last], errors[first:last] = _integrate(transform, contour, times[first:last])
        first, product = last, contour.at.distance * times[first]
    with np.errstate(over="ignore"):
        decay = transform.rate * np.maximum(t - latest, 0.0)
    return values[places] - decay, errors[places] - decay


def log_bounds(transform: Transform, t: Floats, rungs: range) -> Floats:
    """Roughly the log of the integrand's size for each time, from the distances ``exp(rungs)``."""
    distances = np.exp(rungs)
    with np.errstate(over="ignore"):
        usable = np.multiply.outer(t, distances) >= 1
        heights = transform.on_rungs(rungs) + np.multiply.outer(t, distances - transform.rate)
    usable[:, -1] = True
    return np.asarray(np.where(usable, heights + np.array(rungs), math.inf).min(axis=1))
