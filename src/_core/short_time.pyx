# cython: boundscheck=False, wraparound=False, cdivision=True
"""The neutral density for t up to 1/2, as an integral of a positive function.

The product formula of Dijksma and Koornwinder writes P_(i-1)(1-2x) P_(i-1)(1-2y) as the mean of
a third derivative of the Chebyshev polynomial T_(2i+1) at

    w = u sqrt(xy) + v sqrt((1-x)(1-y)),

where u and v follow the semicircle law on [-1, 1]. The sum over i is then a theta function, and
Poisson's formula turns it into Gaussians in chi = arccos w. With tau = t / 4,

    f(x, y; t) / (x (1-x)) = e^(t/8) sqrt(2 pi / tau) / 8  E[d^3/dw^3 exp(-chi^2 / 2 tau)].

The other Gaussians are smaller by exp(-2 pi^2 / t), which is 7e-18 at t = 1/2. Nothing cancels,
so far tails and tiny times keep their relative accuracy.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport M_PI, asin, atan2, ceil, exp, fabs, log, sin, sqrt

cdef enum:
    MOST_NODES = 32  # a rule needs at most 23
    LAGUERRE_NODES = 4
    TAYLOR_TERMS = 9

cdef double EFOLDS = 40.0  # the integrand is dropped once it has fallen by this much
cdef double LAST_ANGLE = 3.1  # nearer to pi, one Gaussian alone is singular; it has no weight there
cdef double TAYLOR_BELOW = 0.01  # for smaller 1 - w, the closed forms of the derivatives cancel
# Within these limits the integrand is e^-s sqrt(s) times a polynomial of degree 7, to 1e-12.
cdef double LAGUERRE_TAU = 0.002, LAGUERRE_STEEPNESS = 40.0

cdef double[LAGUERRE_NODES] laguerre_nodes, laguerre_weights
cdef double[TAYLOR_TERMS + 2] taylor  # of chi / sin(chi) in 1 - w


cdef void make_tables():
    """Gauss's rule for the weight sqrt(s) e^-s, from its Jacobi matrix; the weights include e^s."""
    cdef int n
    degrees = np.arange(LAGUERRE_NODES)
    below = np.sqrt(degrees * (degrees + 0.5))[1:]
    nodes, vectors = np.linalg.eigh(np.diag(2.0 * degrees + 1.5) + np.diag(below, -1))
    for n in range(LAGUERRE_NODES):
        laguerre_nodes[n] = nodes[n]
        laguerre_weights[n] = sqrt(M_PI) / 2 * vectors[0, n] ** 2 * exp(nodes[n])
    taylor[0] = 1
    for n in range(1, TAYLOR_TERMS + 2):
        taylor[n] = taylor[n - 1] * n / (2 * n + 1)


make_tables()


cdef struct Rule:
    int count
    double unit  # the weights are in units of its cube, which may underflow
    double[MOST_NODES] drops  # how far each node lowers w
    double[MOST_NODES] weights


cdef inline double count_intervals(double steepness) noexcept nogil:
    """For the trapezoid rule in arccos u, whose error is about exp(-2 intervals^2 / steepness)."""
    return ceil(sqrt(0.5 * EFOLDS * steepness) + 7) if steepness else 2


cdef void make_rule(double amplitude, double slope, double tau, Rule *rule) noexcept nogil:
    """A rule for the semicircle law, against a function like exp(steepness (u - 1))."""
    cdef double steepness = amplitude * slope / tau, intervals, gap
    cdef int k
    if tau <= LAGUERRE_TAU and steepness >= LAGUERRE_STEEPNESS:
        rule.count, rule.unit = LAGUERRE_NODES, 1 / sqrt(steepness)
        for k in range(LAGUERRE_NODES):
            gap = laguerre_nodes[k] / steepness
            rule.drops[k] = amplitude * gap
            rule.weights[k] = 2 / M_PI * laguerre_weights[k] * sqrt(2 - gap)
        return
    intervals = count_intervals(steepness)
    rule.count, rule.unit = 0, 1 / intervals
    for k in range(1, MOST_NODES + 1):
        gap = 2 * sin(0.5 * M_PI * k / intervals) ** 2
        if k >= intervals or steepness * gap > EFOLDS:
            break
        rule.drops[k - 1] = amplitude * gap
        rule.weights[k - 1] = 2 * intervals * intervals * gap * (2 - gap)
        rule.count = k


cdef inline double third_derivative(double chi, double d, double sine, double tau) noexcept nogil:
    """tau^3 e^g d^3/dw^3 e^-g for g = chi^2 / 2 tau, where d = 1 - w and sine = sin chi."""
    cdef double p = 0, q = 0, r = 0, reciprocal  # p = chi / sin chi; q and r are its derivatives
    cdef int n
    if d < TAYLOR_BELOW:
        for n in range(TAYLOR_TERMS - 1, -1, -1):
            p = p * d + taylor[n]
            q = q * d + taylor[n + 1] * (n + 1)
            r = r * d + taylor[n + 2] * (n + 1) * (n + 2)
    else:
        reciprocal = 1 / sine
        p = chi * reciprocal
        q = (1 - (1 - d) * p) * reciprocal * reciprocal
        r = (p - 3 * (1 - d) * q) * reciprocal * reciprocal
    return p * p * p - 3 * tau * p * q + tau * tau * r


cdef struct Summit:  # where u = v = 1 and chi is least
    double chi, slope  # slope is chi / sin chi
    double sine, cosine  # of chi / 2


cdef Summit find_summit(double x, double y) noexcept nogil:
    """There chi is half the distance in Fisher's angle; this form of its sine does not cancel."""
    cdef double w = sqrt(x) * sqrt(y) + sqrt(1 - x) * sqrt(1 - y), sine = 0
    if x != y:
        sine = fabs(x - y) / (sqrt(x) * sqrt(1 - y) + sqrt(y) * sqrt(1 - x))
    cdef double chi = atan2(sine, w), cosine = sqrt(0.5 * (1 + w))
    return Summit(chi, chi / sine if sine else 1, 0.5 * sine / cosine, cosine)


cdef inline double integrand(const Summit *top, double drop, double tau) noexcept nogil:
    """tau^3 times the third derivative where w is lower by `drop`, over the summit's Gaussian."""
    cdef double square = top.sine * top.sine + 0.5 * drop, s = sqrt(square), c = sqrt(1 - square)
    cdef double extra = 2 * asin(0.5 * drop / (s * top.cosine + top.sine * c)) if drop else 0
    cdef double exponent = extra * (top.chi + 0.5 * extra) / tau
    if not (exponent < EFOLDS and top.chi + extra < LAST_ANGLE):
        return 0
    return exp(-exponent) * third_derivative(top.chi + extra, 2 * square, 2 * s * c, tau)


cdef double log_density(double x, double y, double t) noexcept nogil:
    cdef Summit top = find_summit(x, y)
    cdef double tau = 0.25 * t, total = 0, value
    cdef Rule first, second
    cdef int i, j
    make_rule(sqrt(x) * sqrt(y), top.slope, tau, &first)
    make_rule(sqrt(1 - x) * sqrt(1 - y), top.slope, tau, &second)
    for i in range(first.count):
        for j in range(second.count):
            value = integrand(&top, first.drops[i] + second.drops[j], tau)
            if value == 0:
                break
            total += first.weights[i] * second.weights[j] * value
    return (
        log(total * sqrt(2 * M_PI / tau) / 8) + 3 * log(first.unit * second.unit / tau)
        + t / 8 - 0.5 * top.chi * top.chi / tau
    )


cdef double mean_lineages(double y, double t) noexcept nogil:
    """By parts, the factor l - 1 in the mixture turns v's semicircle law into the arcsine law."""
    cdef Summit top = find_summit(0, y)
    cdef double tau = 0.25 * t, amplitude = sqrt(1 - y), arcsine = 0, semicircle = 0, gap, value
    cdef double intervals = count_intervals(amplitude * top.slope / tau)
    cdef int k
    for k in range(<int>min(intervals, <double>MOST_NODES) + 1):
        gap = 2 * sin(0.5 * M_PI * k / intervals) ** 2
        value = integrand(&top, amplitude * gap, tau)
        arcsine += value if 0 < k < intervals else 0.5 * value
        semicircle += 2 * gap * (2 - gap) * value
    return arcsine / semicircle


def log_densities(const double[::1] x, const double[::1] y, const double[::1] t):
    """log(f(x, y; t) / (x (1-x))) for each triple, with t from 1e-300 to 1/2."""
    cdef double[::1] out = np.empty(x.shape[0])
    cdef Py_ssize_t i
    for i in range(x.shape[0]):
        out[i] = log_density(x[i], y[i], t[i])
        PyErr_CheckSignals()
    return out.base


def lineage_means(const double[::1] y, const double[::1] t):
    """The mean of l - 1 under the weights (1-y)^l h_l(t), for each pair, over the same times."""
    cdef double[::1] out = np.empty(y.shape[0])
    cdef Py_ssize_t i
    for i in range(y.shape[0]):
        out[i] = mean_lineages(y[i], t[i])
        PyErr_CheckSignals()
    return out.base
