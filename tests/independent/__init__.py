"""A bridge's marginal law from the diffusion's generator, by a method that the engine does not use.

Nothing here comes from wfbridge. The generator is that of the manual,

    drift = x(1-x) sigma(x) + theta0 (1-x)/2 - theta1 x/2,        variance = x(1-x) / size.

Let k0 be 1 if the boundary at 0 absorbs and 0 if not, and a0 = size theta0 + 2 k0; likewise at 1.
The density of going on from x to the end is x^k0 (1-x)^k1 exp(w). The diffusion is reversible, so
that of arriving at x from the start has the same form, times the speed density. In the angle
y = arccos(1 - 2x), and on the clock tau = integral of dt / size, both w then solve

    dw/dtau = (w'' + w'^2) / 2 + b w' + c,
    b = size sigma sin(y) / 2 + (a0 - 1/2) cot(y/2) / 2 - (a1 - 1/2) tan(y/2) / 2,
    c = size sigma (k0 (1-x) - k1 x),

up to a constant, and are even about both poles. The marginal density is exp(w + w) times the weight
x^(a0-1) (1-x)^(a1-1) exp(2 size integral of sigma).

However narrow the law, w is smooth on a few hundred nodes. The unknown is v = tau w, which starts
as -(y - y0)^2 / 2. It is solved for by finite differences of order ten and Radau's implicit method,
ever more finely until two marginals in a row agree.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .grid import grid_for
from .law import Marginal
from .solution import Declined, Solution
from .stages import angle, log_weight_ratio, quickest_time, stages_between

TARGET = 1e-5  # for the gap between the CDFs at two resolutions in a row


class Resolution(NamedTuple):
    spacing: float  # of the nodes, as a share of their distance from a pole or a well
    tolerance: float  # of a step's error, in widths of the law
    head_start: float  # the share of the quickest time scale that a point is given to spread in


# Every source of error falls about tenfold or more from one to the next, so the gap between two
# is the error of the coarser, and a bound on that of the finer.
RESOLUTIONS = (
    Resolution(0.14, 1e-4, 1e-6),
    Resolution(0.10, 1e-5, 1e-7),
    Resolution(0.07, 1e-6, 1e-8),
    Resolution(0.05, 1e-7, 1e-9),
)


def marginal_at(resolution, before, after, ends):
    quickest = min(quickest_time(before), quickest_time(after))
    blur = quickest * resolution.head_start  # the frequency below which a change is smoothed
    grid = grid_for(before + after, ends, quickest, blur, resolution.spacing)
    forward = Solution(grid, ends[0], before, resolution)
    forward.cross(before[0])
    for old, new in pairwise(before):
        forward.multiply(log_weight_ratio(grid.y, old, new, blur))
        forward.cross(new)
    backward = Solution(grid, ends[1], after[::-1], resolution)
    for stage in after[::-1]:
        backward.cross(stage)
    smooth = forward.w + backward.w + before[-1].log_fitness(grid.y)
    return Marginal(grid.y, smooth - smooth.max(), before[-1].powers)


def marginal(epochs, mutation, start, end, duration, time, target=TARGET):
    """The law at `time`, for epochs of (start, size, sigma's coefficients). Or raise Declined."""
    before = stages_between(epochs, mutation, 0, time)
    after = stages_between(epochs, mutation, time, duration)
    # An iteration that diverges may overflow, and is then tried again with a shorter step.
    with np.errstate(over="ignore", invalid="ignore"):
        laws = (marginal_at(r, before, after, (angle(start), angle(end))) for r in RESOLUTIONS)
        for coarse, fine in pairwise(laws):
            fine.error = fine.gap(coarse)
            if fine.error <= target:
                return fine
    raise Declined(f"the finest two resolutions differ by {fine.error:.1e}")


def diploid(gamma, h):
    """The coefficients of sigma = 2 gamma (h + (1 - 2h) x)."""
    return 2 * gamma * h, 2 * gamma * (1 - 2 * h)


def marginal_of(bridge, time):
    """The same for a Bridge, of which only the public description is read."""
    epochs = [(e.start, e.size, e.selection or diploid(e.gamma, e.h)) for e in bridge.epochs]
    return marginal(epochs, bridge.mutation, bridge.start, bridge.end, bridge.duration, time)
