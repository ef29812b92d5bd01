# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# C99's complex product checks for infinities, which is slow; Cython's own does not.
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The solutions u of x(1-x) (u''/2 + sigma u') = lam u, whose ratios are passage-time transforms.

Here sigma = s0 + s1 x, and lam is complex. A walk carries u'/u along x and adds up log u. The
coefficients are polynomials, so a step is a Taylor series with a short recurrence. Where that would
take many steps, u'/u has settled on the smooth solution of its Riccati equation, and a whole
Chebyshev panel of that is found by iteration. The cost is then nearly independent of lam and sigma.
"""

import numpy as np
from numpy.polynomial import chebyshev

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, asin, atan2, copysign, fabs, hypot, isnan, log, sin, sqrt

cdef enum:
    NODES = 17  # of a panel
    MOST_TERMS = 64  # of a Taylor series, which needs about 35
    MOST_SWEEPS = 24  # of a panel's iteration
    MOST_STEPS = 200000  # a walk takes up to a few thousand
    PATIENCE = 12  # Taylor steps before another panel is tried

cdef double REACH = 0.3  # of the way to the nearer end, where the equation is singular
cdef double PHASE = 2.0  # radians or e-folds in a Taylor step: under pi, so no zero of u is missed
cdef double STIFF = 40.0  # radians or e-folds that a panel must span for its iteration to converge
cdef double PANEL_TOLERANCE = 1e-14, JOIN_TOLERANCE = 1e-12
cdef double FORGOTTEN = 44.0  # e-folds after which it no longer matters where u started
cdef double SLOWEST = 1e-250, FASTEST = 1e250  # the range of rates that doubles can follow

# On [0, 1]: the nodes, and the rows that differentiate, integrate and give the last coefficients.
cdef double[::1] nodes, integral
cdef double[:, ::1] derivative, last_coefficients


cdef void make_tables():
    global nodes, integral, derivative, last_coefficients
    points = chebyshev.chebpts2(NODES)
    to_series = np.linalg.inv(chebyshev.chebvander(points, NODES - 1))
    nodes = (points + 1) / 2
    integral = chebyshev.chebval(1.0, chebyshev.chebint(to_series, lbnd=-1)) / 2
    derivative = 2 * chebyshev.chebvander(points, NODES - 2) @ chebyshev.chebder(to_series)
    last_coefficients = to_series[NODES - 2:].copy()


make_tables()


cdef struct Walk:
    double x  # measured from the nearer end, so that both ends are resolved
    bint mirrored  # whether that end is 1
    double s0, s1  # sigma in that coordinate
    double complex lam
    double value  # u, scaled to 1 except at the origin, where it is 0
    double complex slope
    double complex growth  # log u; NaN once lam is real and u has changed sign


cdef inline double size(double complex z) noexcept nogil:
    return fabs(z.real) + fabs(z.imag)


cdef inline double complex times(double complex z, double factor) noexcept nogil:
    """Half the work of z * factor, which Cython takes as a product of two complex numbers."""
    z.real, z.imag = z.real * factor, z.imag * factor
    return z


cdef inline double complex divide(double complex a, double complex b) noexcept nogil:
    cdef double scale = 1 / size(b)
    b = times(b, scale)
    return times(a * b.conjugate(), scale / (b.real * b.real + b.imag * b.imag))


cdef inline double complex root(double complex z) noexcept nogil:
    """The square root whose real part is not negative."""
    cdef double larger = sqrt(0.5 * hypot(z.real, z.imag) + 0.5 * fabs(z.real))
    cdef double smaller = 0.5 * fabs(z.imag) / larger if larger else 0
    if z.real < 0:
        larger, smaller = smaller, larger
    return larger + 1j * copysign(smaller, z.imag)


cdef void rescale(Walk *walk, double complex value, double complex slope) noexcept nogil:
    """Take the new u and u', and scale u back to 1."""
    if walk.lam.imag == 0 and not value.real > 0:
        walk.growth = NAN
        return
    walk.growth = walk.growth + (
        log(hypot(value.real, value.imag)) + 1j * atan2(value.imag, value.real)
    )
    walk.value, walk.slope = 1, divide(slope, value)
    if size(walk.slope) < 1e-290:  # subnormal numbers are slow, and never reach 0
        walk.slope = 0


cdef void taylor_step(Walk *walk, double h) noexcept nogil:
    """At x + hs, the series in s of u, du/ds and 2 lam h^2 u / x(1-x) have terms c, d and w."""
    cdef double part = h / (walk.x * (1 - walk.x))
    cdef double p1 = part * (1 - 2 * walk.x), p2 = -part * h
    cdef double b0 = 2 * h * (walk.s0 + walk.s1 * walk.x), b1 = 2 * h * h * walk.s1, reciprocal
    cdef double complex q = walk.lam * (2 * h) * part, c = walk.value, d = walk.slope * h
    cdef double complex value = c, slope = d, w = 0, w_before = 0, d_before = 0
    cdef double negligible = 1e-17 * (size(d) + size(q * c))
    cdef int n
    for n in range(1, MOST_TERMS):
        reciprocal = 1.0 / n
        w, w_before = q * c - times(w, p1) - times(w_before, p2), w
        c = times(d, reciprocal)
        d, d_before = times(w - times(d, b0) - times(d_before, b1), reciprocal), d
        value, slope = value + c, slope + d
        if size(d) + size(d_before) + size(w) * reciprocal <= negligible:
            break
    rescale(walk, value, slope * (1 / h))


cdef double end_radius(const Walk *walk) noexcept nogil:
    """How far the series about the nearer end may be used."""
    return min(REACH, 1.5 / (2 * size(walk.lam) + 2 * fabs(walk.s0) + sqrt(2 * fabs(walk.s1)) + 1))


cdef double complex end_series(const Walk *walk, double h, double complex *slope) noexcept nogil:
    """v(h) / h and v'(h), for the solution with v(0) = 0 and v'(0) = 1."""
    cdef double b0 = 2 * h * walk.s0, b1 = 2 * h * h * walk.s1
    cdef double complex q = walk.lam * (2 * h), value = 0, d = 1, d_before = 0, w = 0
    cdef int n
    slope[0] = 1
    for n in range(1, MOST_TERMS):
        value = value + d * (1.0 / n)
        w = q * d * (1.0 / n) + h * w
        d, d_before = (w - b0 * d - b1 * d_before) * (1.0 / n), d
        slope[0] = slope[0] + d
        if size(d) + size(d_before) + size(w) <= 1e-17 * min(size(q) + fabs(b0) + fabs(b1), 1.0):
            break
    return value


cdef enum Outcome:
    CROSSED
    TOO_LONG  # a shorter panel may do
    UNSETTLED  # u is not yet the smooth solution, or the equation is not stiff


cdef Outcome panel_step(Walk *walk, double h) noexcept nogil:
    """Solve R' + R^2 + 2bR = q on [0, 1] for R = h u'/u, by correcting the root of its algebra."""
    cdef double complex[NODES] ratio, q, change
    cdef double[NODES] b
    cdef double complex total, stiffness
    cdef double x, worst, before = 1, largest = 0
    cdef int i, j, _
    for i in range(NODES):
        x = walk.x + h * nodes[i]
        b[i], q[i] = h * (walk.s0 + walk.s1 * x), walk.lam * (2 * h) * (h / (x * (1 - x)))
        stiffness = root(b[i] * b[i] + q[i])
        if size(stiffness) < STIFF:
            return TOO_LONG if i else UNSETTLED
        ratio[i] = divide(q[i], b[i] + stiffness) if b[i] > 0 else stiffness - b[i]
        largest = max(largest, size(ratio[i]))
        if i == 0 and size(ratio[0] - h * walk.slope) >= 0.1 * size(ratio[0]):
            return UNSETTLED
    for _ in range(MOST_SWEEPS):
        worst = 0
        for i in range(NODES):
            total = 0
            for j in range(NODES):
                total = total + times(ratio[j] - ratio[i], derivative[i, j])
            total = total + ratio[i] * (ratio[i] + 2 * b[i]) - q[i]
            change[i] = divide(total, 2 * (ratio[i] + b[i]))
            worst = max(worst, size(change[i]) / largest)
        for i in range(NODES):
            ratio[i] = ratio[i] - change[i]
        if worst < PANEL_TOLERANCE or worst > 0.5 * before:
            break
        before = worst
    for i in range(2):
        total = 0
        for j in range(NODES):
            total = total + last_coefficients[i, j] * ratio[j]
        worst = max(worst, size(total) / largest)
    if not worst < 10 * PANEL_TOLERANCE:
        return TOO_LONG
    if size(ratio[0] - h * walk.slope) > JOIN_TOLERANCE * size(ratio[0]):
        return UNSETTLED
    total = 0
    for j in range(NODES):
        total = total + integral[j] * ratio[j]
    walk.growth, walk.slope = walk.growth + total, ratio[NODES - 1] * (1 / h)
    return CROSSED


cdef int advance(Walk *walk, double target) except -1 nogil:
    """Walk to `target`, which is on this side of 1/2 and not at its end."""
    cdef double carry = 0  # what x cannot hold of the position: steps may be below its rounding
    cdef double longest = 1, left, reach, speed, h, moved
    cdef int wait = 0, _
    cdef Outcome outcome
    for _ in range(MOST_STEPS):
        left = target - walk.x - carry
        if left == 0 or isnan(walk.growth.real) or (walk.lam == 0 and walk.slope == 0):
            walk.x = target
            return 0
        reach = min(fabs(left), REACH * walk.x)
        speed = (
            2 * fabs(walk.s0 + walk.s1 * walk.x) + sqrt(2 * fabs(walk.s1))
            + sqrt(2 * size(walk.lam)) / sqrt(walk.x * (1 - walk.x))
        )
        outcome = UNSETTLED
        if wait <= 0 and walk.value and speed * reach > STIFF:
            h = copysign(min(reach, longest), left)
            outcome = panel_step(walk, h)
            longest = fabs(h) * (0.5 if outcome == TOO_LONG else 2)
            wait = PATIENCE if outcome == UNSETTLED else 0
        if outcome == TOO_LONG:
            continue
        if outcome == UNSETTLED:
            h = copysign(reach if speed * reach < PHASE else PHASE / speed, left)
            taylor_step(walk, h)
            wait -= 1
        if h == left:
            walk.x = target
            return 0
        moved = walk.x + (h + carry)
        carry, walk.x = (h + carry) - (moved - walk.x), moved
    with gil:
        raise ValueError("the selection is too strong for this passage time to be computed")


cdef void mirror(Walk *walk) noexcept nogil:
    walk.mirrored = not walk.mirrored
    walk.x, walk.s0, walk.slope = 1 - walk.x, -walk.s0 - walk.s1, -walk.slope


cdef int travel(Walk *walk, double frequency) except -1 nogil:
    """Walk to any frequency, leaving an end or reaching one by the series about it."""
    cdef bint across = frequency < 0.5 if walk.mirrored else frequency > 0.5
    cdef double target = 0.5 if across else (1 - frequency if walk.mirrored else frequency), h
    cdef double complex value, slope
    if walk.x == 0 and target > 0:
        walk.x = min(target, end_radius(walk))
        value = end_series(walk, walk.x, &slope)
        rescale(walk, value * walk.x, slope)
    if target > 0:
        advance(walk, target)
    elif walk.x > 0:
        h = min(walk.x, end_radius(walk))
        advance(walk, h)
        value = end_series(walk, h, &slope)
        # The Wronskian of u and v is u(0) at the end, and falls as exp(-2 integral of sigma).
        rescale(walk, walk.value * slope - walk.slope * value * h, 0)
        walk.x, walk.growth = 0, walk.growth + h * (2 * walk.s0 + walk.s1 * h)
    if across:
        mirror(walk)
        travel(walk, frequency)
    return 0


cdef double nearer_origin(double s1, double complex lam, double origin, double x) noexcept nogil:
    """An origin that u has forgotten by the time it reaches x, if that saves part of the walk.

    In Fisher's angle the memory fades at least at the rate 2 Re sqrt(2 (lam + the potential)).
    """
    cdef double rate = root(2 * (lam - fabs(s1) - 1)).real, near = min(x, 1 - x)
    cdef double half = asin(sqrt(near)), shift, gap
    if rate <= FORGOTTEN:
        return origin
    shift = 0.25 * FORGOTTEN / rate * (1 if (origin > x) == (x <= 0.5) else -1)
    if half + shift <= 0:
        return origin
    gap = max(fabs(sin(shift) * sin(2 * half + shift)), 1e-14 * x)
    return x + copysign(gap, origin - x) if gap < fabs(origin - x) else origin


cdef int log_ratio(
    double s0, double s1, double complex lam, double origin, double x, double y, double complex *out
) except -1 nogil:
    origin = nearer_origin(s1, lam, origin, x)
    cdef Walk walk = Walk(origin, False, s0, s1, lam, 0, 1 if y > origin else -1, 0)
    if origin > 0.5:
        mirror(&walk)
    travel(&walk, x)
    if not isnan(walk.growth.real):
        walk.growth = 0
        travel(&walk, y)
    out[0] = walk.growth
    return 0


def log_ratios(
    double s0, double s1, const double complex[::1] lam, double origin, double x, double y
):
    """log(u(y) / u(x)) for each lam, where u vanishes at `origin` and x lies between it and y.

    If x is the origin, |u'(x)| stands for u(x). For a real lam at which u changes sign, it is NaN.
    """
    cdef double complex[::1] out = np.empty(lam.shape[0], dtype=complex)
    cdef Py_ssize_t i
    for i in range(lam.shape[0]):
        with nogil:
            log_ratio(s0, s1, lam[i], origin, x, y, &out[i])
        PyErr_CheckSignals()
    return out.base


def slowest_rate(double s0, double s1, double origin, double y):
    """The least eigenvalue of the diffusion killed at `origin` and `y`, from below.

    By Sturm's theorem it is the least -lam at which u has a zero between them.
    """
    cdef double low = SLOWEST, high = FASTEST, middle = 1
    cdef double complex growth
    while low < middle < high:
        log_ratio(s0, s1, -middle, origin, origin, y, &growth)
        if isnan(growth.real):
            high = middle
        else:
            low = middle
        if high == FASTEST:  # rates far too high would take many steps to reach their first zero
            middle = min(low * 64, FASTEST)
        else:
            middle = sqrt(low) * sqrt(high) if high > 2 * low else 0.5 * (low + high)
        PyErr_CheckSignals()
    return low
