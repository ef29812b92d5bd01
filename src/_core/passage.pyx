# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# C99's complex product checks for infinities, which is slow; Cython's own does not.
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The solutions u of the backward equation, whose ratios are passage-time transforms:

    x(1-x) (u''/2 + sigma u') + (a (1-x) - b x) u'/2 = lam u,

for a complex lam. A walk carries u'/u along x and adds up log u. The coefficients are polynomials,
so a step is a Taylor series with a short recurrence. Where that would take many steps, u'/u has
settled on the smooth solution of its Riccati equation, and a whole Chebyshev panel of that is found
by iteration. The cost is then nearly independent of lam and sigma.
"""

import numpy as np
from numpy.polynomial import chebyshev

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, asin, atan2, copysign, fabs, hypot, isnan, log, log1p, sin, sqrt

include "forces.pxi"

cdef enum:
    NODES = 17  # of a panel
    MOST_TERMS = 64  # of a Taylor series, which needs about 35
    MOST_SWEEPS = 24  # of a panel's iteration
    MOST_STEPS = 200000  # a walk takes up to a few thousand
    PATIENCE = 12  # Taylor steps before another panel is tried

cdef double REACH = 0.3  # of the way to the nearer end, where the equation is singular
cdef double PHASE = 2.0  # radians or e-folds in a Taylor step: under pi, so no zero of u is missed
# The drift's e-folds have no zeros, and so count for less: least where they make u' grow, since
# nothing then cancels.
cdef double WITH_DRIFT = 0.7, AGAINST_DRIFT = 0.3
cdef double RADIUS = 3.0  # in steps: so far out, sigma's higher terms may add as many e-folds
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
    Forces *forces
    double x  # measured from the nearer end, so that both ends are resolved
    bint mirrored  # whether that end is 1
    double a, b  # theta at that end and at the other
    double[SIGMA_TERMS] sigma  # in that coordinate, about the point of the last `look`
    double complex lam
    double value  # u, scaled to 1 except at an origin, where it is 0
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


cdef inline void look(Walk *walk, double x) noexcept nogil:
    cdef const double *line = walk.forces.sigma
    if walk.forces.terms > 2:
        expand(walk.forces, x, walk.mirrored, walk.sigma)
    else:
        walk.sigma[0] = (-line[0] - line[1] if walk.mirrored else line[0]) + line[1] * x
        walk.sigma[1] = line[1]


cdef inline double push(const Walk *walk, double h) noexcept nogil:
    """The drift over x(1-x), at h from where the walk is."""
    cdef double total = 0
    cdef int k
    for k in range(walk.forces.terms - 1, -1, -1):
        total = total * h + walk.sigma[k]
    if walk.a or walk.b:
        total += 0.5 * (walk.a / (walk.x + h) - walk.b / (1 - walk.x - h))
    return total


cdef inline double speed_of(const Walk *walk) noexcept nogil:
    """Radians or e-folds of u for a unit of x, but for those of the drift."""
    cdef double x = walk.x, total = sqrt(2 * fabs(walk.sigma[1]))
    if walk.a or walk.b:
        total += sqrt(walk.a) / x + sqrt(walk.b) / (1 - x)
    return total + sqrt(2 * size(walk.lam)) / sqrt(x * (1 - x))


cdef inline double shortened(const Walk *walk, double h) noexcept nogil:
    """A step of at most h, over which the higher terms of sigma let a series converge."""
    cdef double total
    cdef int k
    while walk.forces.terms > 2:
        total = 0
        for k in range(walk.forces.terms - 1, 1, -1):
            total = (total + 2 * fabs(walk.sigma[k]) / (k + 1)) * (RADIUS * h)
        if not total * (RADIUS * h) * (RADIUS * h) > RADIUS:
            break
        h *= 0.75
    return h


cdef inline void scale_sigma(const Walk *walk, double h, double *scaled) noexcept nogil:
    """The terms in s of 2 h sigma, at hs from the point of the last `look`."""
    cdef double power = 2 * h
    cdef int k
    for k in range(walk.forces.terms):
        scaled[k], power = walk.sigma[k] * power, power * h


cdef inline double complex higher_terms(
    const Walk *walk, const double *scaled, const double complex *d, int n
) noexcept nogil:
    """Their share of term n of the product with `d`."""
    cdef double complex total = 0
    cdef int k
    for k in range(min(walk.forces.terms - 1, n), 1, -1):
        total = total + times(d[n - k], scaled[k])
    return total


cdef inline double to_come(
    const Walk *walk, const double *scaled, const double complex *d, int n
) noexcept nogil:
    """A bound on their share of the later terms, from `d` up to n."""
    cdef double total = 0, later = 0
    cdef int k
    for k in range(walk.forces.terms - 1, 1, -1):
        later += fabs(scaled[k])
        if k <= n + 1:
            total += later * size(d[n + 1 - k])
    return total


cdef void taylor_step(Walk *walk, double h) noexcept nogil:
    """At x + hs, the series in s of u and du/ds have terms c and d.

    Those of h^2 (2 lam u - (a (1-x) - b x) u') / x(1-x) are w.
    """
    cdef double part = h / (walk.x * (1 - walk.x))
    cdef double p1 = part * (1 - 2 * walk.x), p2 = -part * h, reciprocal
    cdef double m0 = part * (walk.a * (1 - walk.x) - walk.b * walk.x), m1 = p2 * (walk.a + walk.b)
    cdef double[SIGMA_TERMS] b
    cdef double complex[MOST_TERMS] past
    cdef double complex q = walk.lam * (2 * h) * part, c = walk.value, d = walk.slope * h
    cdef double complex value = c, slope = d, w = 0, w_before = 0, d_before = 0, higher = 0
    cdef double negligible = 1e-17 * (size(d) + size(q * c))
    cdef bint plain = walk.forces.terms == 2 and not m1
    cdef int n
    scale_sigma(walk, h, b)
    for n in range(1, MOST_TERMS):
        reciprocal = 1.0 / n
        w, w_before = q * c - times(w, p1) - times(w_before, p2), w
        c = times(d, reciprocal)
        if plain:
            d, d_before = times(w - times(d, b[0]) - times(d_before, b[1]), reciprocal), d
        else:
            w, past[n - 1] = w - times(d, m0) - times(d_before, m1), d
            higher = higher_terms(walk, b, past, n - 1)
            d, d_before = times(w - times(d, b[0]) - times(d_before, b[1]) - higher, reciprocal), d
        value, slope = value + c, slope + d
        if size(d) + size(d_before) + size(w) * reciprocal <= negligible:
            if plain or to_come(walk, b, past, n - 1) * reciprocal <= negligible:
                break
    rescale(walk, value, slope * (1 / h))


cdef double end_radius(Walk *walk) noexcept nogil:
    """How far a series about the nearer end may be used. A large theta there divides its terms."""
    look(walk, 0)
    cdef double damping = max(1.0, walk.a / 16)
    cdef double speed = (2 * size(walk.lam) + 2 * fabs(walk.sigma[0]) + walk.b) / damping
    return shortened(walk, min(REACH, 1.5 / (speed + sqrt(2 * fabs(walk.sigma[1]) / damping) + 1)))


cdef double complex end_series(
    Walk *walk, double h, bint regular, double complex *slope
) noexcept nogil:
    """v and h v' at h, over h^power, for the solution that starts as x^power at the nearer end.

    The power is 0 if `regular`, and otherwise 1 - a. At hs, the series of v and s dv/ds have terms
    c and d, and that of x (2 lam v + b x v') / (1 - x) has terms w.
    """
    cdef double power = 0 if regular else 1 - walk.a, least
    cdef double[SIGMA_TERMS] b
    cdef double complex[MOST_TERMS] past
    cdef double complex q = walk.lam * (2 * h), c = 1, value = 1, d = power, d_before = 0, w = 0
    cdef double complex rest
    cdef int n
    look(walk, 0)
    scale_sigma(walk, h, b)
    slope[0], least = d, size(q) / walk.a if regular else size(q) + power * h * walk.b
    for n in range(walk.forces.terms):
        least += power * fabs(b[n])
    for n in range(1, MOST_TERMS):
        w, past[n - 1] = q * c + times(w + times(d, walk.b), h), d
        rest = times(d, b[0]) + times(d_before, b[1]) + higher_terms(walk, b, past, n - 1)
        d, d_before = times(w - rest, 1 / ((n - 1) + walk.a if regular else n)), d
        c = times(d, 1 / (n + power))
        value, slope[0] = value + c, slope[0] + d
        if size(d) + size(d_before) + size(w) / (1 + walk.a) <= 1e-17 * least:
            if to_come(walk, b, past, n - 1) <= 1e-17 * least:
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
        b[i], q[i] = h * push(walk, h * nodes[i]), walk.lam * (2 * h) * (h / (x * (1 - x)))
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
    cdef double longest = 1, left, reach, drift, speed, h, moved
    cdef int wait = 0, _
    cdef Outcome outcome
    for _ in range(MOST_STEPS):
        left = target - walk.x - carry
        if left == 0 or isnan(walk.growth.real) or (walk.lam == 0 and walk.slope == 0):
            walk.x = target
            return 0
        reach = min(fabs(left), REACH * walk.x)
        look(walk, walk.x)
        drift, speed = 2 * push(walk, 0), speed_of(walk)
        outcome = UNSETTLED
        if wait <= 0 and walk.value and (speed + fabs(drift)) * reach > STIFF:
            h = copysign(min(reach, longest), left)
            outcome = panel_step(walk, h)
            longest = fabs(h) * (0.5 if outcome == TOO_LONG else 2)
            wait = PATIENCE if outcome == UNSETTLED else 0
        if outcome == TOO_LONG:
            continue
        if outcome == UNSETTLED:
            speed += fabs(drift) * (AGAINST_DRIFT if drift * left < 0 else WITH_DRIFT)
            h = copysign(shortened(walk, reach if speed * reach < PHASE else PHASE / speed), left)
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
    walk.x, walk.a, walk.b, walk.slope = 1 - walk.x, walk.b, walk.a, -walk.slope


cdef void leave_end(Walk *walk, double target) noexcept nogil:
    cdef bint regular = walk.value != 0
    cdef double complex value, slope
    walk.x = min(target, end_radius(walk))
    value = end_series(walk, walk.x, regular, &slope)
    rescale(walk, value, slope * (1 / walk.x))
    if not regular:
        walk.growth = walk.growth + (1 - walk.a) * log(walk.x)


cdef int reach_end(Walk *walk) except -1 nogil:
    """The Wronskian of u and the solution that vanishes is (1 - a) u(0) times the scale density."""
    cdef double h = min(walk.x, end_radius(walk))
    cdef double complex value, slope
    advance(walk, h)
    value = end_series(walk, h, False, &slope)
    rescale(walk, walk.value * slope - walk.slope * value * h, 0)
    walk.growth = walk.growth + twice_integral(walk.sigma, walk.forces.terms, h)
    walk.x, walk.growth = 0, walk.growth + (walk.b * log1p(-h) - log1p(-walk.a))
    return 0


cdef int travel(Walk *walk, double frequency) except -1 nogil:
    """Walk to any frequency, leaving an end or reaching one by the series about it."""
    cdef bint across = frequency < 0.5 if walk.mirrored else frequency > 0.5
    cdef double target = 0.5 if across else (1 - frequency if walk.mirrored else frequency)
    if walk.x == 0 and target > 0:
        leave_end(walk, target)
    if target > 0:
        advance(walk, target)
    elif walk.x > 0:
        reach_end(walk)
    if across:
        mirror(walk)
        travel(walk, frequency)
    return 0


cdef double nearer_origin(
    double depth, double complex lam, double origin, double x
) noexcept nogil:
    """An origin that u has forgotten by the time it reaches x, if that saves part of the walk.

    In Fisher's angle the memory fades at least at the rate 2 Re sqrt(2 (lam + the potential)).
    """
    cdef double rate = root(2 * (lam - depth)).real, near = min(x, 1 - x)
    cdef double half = asin(sqrt(near)), shift, gap
    if rate <= FORGOTTEN:
        return origin
    shift = 0.25 * FORGOTTEN / rate * (1 if (origin > x) == (x <= 0.5) else -1)
    if half + shift <= 0:
        return origin
    gap = max(fabs(sin(shift) * sin(2 * half + shift)), 1e-14 * x)
    return x + copysign(gap, origin - x) if gap < fabs(min(max(origin, 0), 1) - x) else origin


cdef int log_ratio(
    Forces *forces, double complex lam, double origin, double x, double y, double complex *out
) except -1 nogil:
    origin = nearer_origin(forces.depth, lam, origin, x)
    cdef Walk walk
    walk.forces, walk.a, walk.b, walk.lam, walk.growth = forces, forces.a, forces.b, lam, 0
    walk.x, walk.mirrored = min(max(origin, 0), 1), False
    walk.value = walk.x != origin
    walk.slope = 0 if walk.value else 1 if y > origin else -1
    if origin > 0.5:
        mirror(&walk)
    travel(&walk, x)
    if not isnan(walk.growth.real):
        walk.growth = 0
        travel(&walk, y)
    out[0] = walk.growth
    return 0


def log_ratios(tuple row, const double complex[::1] lam, double origin, double x, double y):
    """log(u(y) / u(x)) for each lam, where u vanishes at `origin` and x lies between it and y.

    If x is the origin, |u'(x)| stands for u(x). For a real lam at which u changes sign, it is NaN.
    An origin outside [0, 1] gives the u that is regular at that end, whose theta must be positive.
    Otherwise the origin, and always y, may be an end only if its theta is below 1.
    """
    cdef Forces forces = forces_of(row)
    cdef double complex[::1] out = np.empty(lam.shape[0], dtype=complex)
    cdef Py_ssize_t i
    for i in range(lam.shape[0]):
        with nogil:
            log_ratio(&forces, lam[i], origin, x, y, &out[i])
        PyErr_CheckSignals()
    return out.base


def slowest_rate(tuple row, double origin, double y):
    """The least eigenvalue of the diffusion killed at `origin` and `y`, from below.

    By Sturm's theorem it is the least -lam at which u has a zero between them.
    """
    cdef double low = SLOWEST, high = FASTEST, middle = 1, start = min(max(origin, 0), 1)
    cdef Forces forces = forces_of(row)
    cdef double complex growth
    while low < middle < high:
        log_ratio(&forces, -middle, origin, start, y, &growth)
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
