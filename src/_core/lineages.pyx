# cython: boundscheck=False, wraparound=False, cdivision=True
# C99's complex product checks for infinities, which is slow; Cython's own does not.
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""Kingman's death process: q_l(t) by its alternating series, or by a contour where that cancels.

With rate_j = j(j-1)/2, the transform phi_l(lam) is the product over j >= l of
rate_j / (rate_j + lam), and that of q_l is phi_(l+1)(lam) / (rate_l + lam). With m = l - 1/2 and
rho^2 = 1/4 - 2 lam, the product is Gamma(m + rho) Gamma(m - rho) / (Gamma(l) Gamma(l - 1)).
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    M_PI, atan, atan2, atanh, cos, exp, fabs, fma, hypot, lgamma, log, log1p, sin, sqrt,
)

cdef double SERIES_LOSS = 100.0  # the series may cancel by this factor, which leaves 1e-13
cdef double STIRLING_FROM = 8.0  # from this modulus, seven terms are good to 1e-15
cdef double[7] STIRLING = [  # B_2k / (2k (2k - 1))
    1.0 / 12, -1.0 / 360, 1.0 / 1260, -1.0 / 1680, 1.0 / 1188, -691.0 / 360360, 1.0 / 156,
]
cdef double LARGE_COUNT = 100.0  # of lineages, from which the closed form would lose digits
cdef double QUADRATURE_EFOLDS = 32.0  # the trapezoid rule's error and its cut-off are e^-this
# Past this size, a logarithm's Gaussian saddle term is right to its last digits, while rounding
# would swamp the integrand.
cdef double SADDLE_ALONE = 1e12
cdef double TINY_TIME = 1e-40  # below it, log q_l = -pi^2 / 2t to rounding for l up to 1e15
cdef enum:
    EXPLICIT_POLES = 4  # in the search for the saddle; the others are summed as an integral
    MOST_NODES = 2000  # a contour takes 15 to 80


cdef inline double rate(double l) noexcept nogil:
    return 0.5 * l * (l - 1)


cdef inline double complex make(double real, double imag) noexcept nogil:
    cdef double complex z = real
    z.imag = imag
    return z


cdef inline double norm(double complex z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double modulus(double complex z) noexcept nogil:
    return sqrt(norm(z)) if norm(z) < 1e300 else hypot(z.real, z.imag)  # hypot is slow


cdef inline double complex inverse(double complex z) noexcept nogil:
    cdef double scale = 1 / norm(z)
    return make(z.real * scale, -z.imag * scale)


cdef inline double complex root(double complex z) noexcept nogil:
    """The square root whose real part is not negative."""
    cdef double larger = sqrt(0.5 * modulus(z) + 0.5 * fabs(z.real))
    cdef double smaller = 0.5 * fabs(z.imag) / larger if larger else 0
    if z.real < 0:
        larger, smaller = smaller, larger
    return make(larger, -smaller if z.imag < 0 else smaller)


cdef inline double complex stirling(double complex z) noexcept nogil:
    """log Gamma(z) less (z - 1/2) log z - z + log(2 pi) / 2."""
    cdef double complex reciprocal = inverse(z), square = reciprocal * reciprocal, total = 0
    cdef int k
    for k in range(6, -1, -1):
        total = total * square + STIRLING[k]
    return total * reciprocal


cdef double complex gamma_pair(
    double m, double complex lam, double complex rho, double t
) noexcept nogil:
    """lam t + log(Gamma(m + rho) Gamma(m - rho)), less a function of m alone.

    m - rho is in Stirling's range.
    """
    cdef double complex up = m + rho, down = m - rho, total = stirling(up) + stirling(down)
    cdef double complex w, power, rest
    cdef double k = 1, up_size, down_size, up_angle, down_angle
    if norm(rho) < (0.2 if m > LARGE_COUNT else 0.001) * m * m:
        # The term in lam / m is joined to lam t exactly: at large l the two all but cancel.
        w = power = (0.25 - 2 * lam) * (1 / (m * m))
        rest = 0.5 * w
        while norm(power) * m * m > 1e-34:
            k += 1
            power = power * w
            rest = rest + power * ((m + k - 0.5) / (k * (2 * k - 1)))
        return total + rest + lam * (fma(t, m, -2) / m) + 0.25 / m
    up_size, down_size = modulus(up) / m, modulus(down) / m
    up_angle, down_angle = atan(up.imag / up.real), atan2(down.imag, down.real)
    total = total + (m - 0.5) * make(log(up_size * down_size), up_angle + down_angle)
    return total + rho * make(log(up_size / down_size), up_angle - down_angle) + lam * t


cdef struct Product:
    # e^(lam t) phi_l(lam) = e^exponent / divisor, where the divisor holds the first few factors.
    double complex exponent, divisor
    double rest_from, at_zero  # the l of the other factors, and their gamma pair at lam = 0


cdef void transform(double l, double complex lam, double t, Product *product) noexcept nogil:
    """Fill `product`, keeping its last `at_zero` if that still applies."""
    cdef double complex rho = root(0.125 - lam) * sqrt(2.0), divisor = 1
    cdef double exponent = 0, size
    while l < STIRLING_FROM + 1 or (
        l - 0.5 - rho.real < STIRLING_FROM and fabs(rho.imag) < STIRLING_FROM
    ):
        divisor = divisor * ((rate(l) + lam) * (1 / rate(l)))
        size = fabs(divisor.real) + fabs(divisor.imag)
        if size > 1e100 or (size > 1 and lam.real > 1e100):  # the next factor could overflow
            divisor = divisor * (1 / size)
            exponent -= log(size)
        l += 1
    if product.rest_from != l:
        product.rest_from, product.at_zero = l, gamma_pair(l - 0.5, 0, 0.5, 0).real
    product.exponent = gamma_pair(l - 0.5, lam, rho, t) + (exponent - product.at_zero)
    product.divisor = divisor


cdef void pole_sums(double l, double distance, double *sums) noexcept nogil:
    """Roughly, the sums over j >= l of (lam + rate_j)^-k for k = 1, 2, 3; lam = distance - rate_l.

    The far poles are replaced by an integral, (2 / edge) A(w) with A(w) = atanh(sqrt w) / sqrt w.
    """
    cdef double edge = l + EXPLICIT_POLES - 1, m = l - 0.5, a, slope, curve, term
    cdef double rest = ((edge - m) * (edge + m) + 2 * distance) / (edge * edge), w = 1 - rest
    cdef int j
    if fabs(w) < 1e-3:
        a = 1 + w * (1.0 / 3 + w * (1.0 / 5 + w * (1.0 / 7 + w / 9)))
        slope, curve = 1.0 / 3 + w * (2.0 / 5 + w * 3 / 7), 2.0 / 5 + w * 6 / 7
    else:
        if w < 0:
            a = atan(sqrt(-w)) / sqrt(-w)
        else:
            a = (atanh(sqrt(w)) if w < 0.5 else log1p(sqrt(w)) - 0.5 * log(rest)) / sqrt(w)
        slope = (1 / rest - a) / (2 * w)
        curve = (1 / (rest * rest) - 3 * slope) / (2 * w)
    sums[0] = 2 * a / edge
    sums[1] = 4 * slope / (edge * edge * edge)
    sums[2] = 4 * curve / (edge * edge * edge * edge * edge)
    for j in range(EXPLICIT_POLES):
        term = 1 / (distance + 0.5 * j * (2 * l + j - 1))
        sums[0] += term
        sums[1] += term * term
        sums[2] += term * term * term


cdef double find_saddle(double l, double t, double *sums) noexcept nogil:
    """The saddle's distance from the first pole, where the first of the pole sums equals t."""
    cdef double low = 1 / t, high = max(2 / t, 2 * M_PI * M_PI / (t * t))
    cdef double distance = min(max(rate(l), low), high)
    cdef int _
    for _ in range(100):
        pole_sums(l, distance, sums)
        if fabs(sums[0] - t) < max(0.05 * sqrt(sums[1]), 1e-15 * t):
            break
        if sums[0] > t:
            low = distance
        else:
            high = distance
        distance *= exp(log(sums[0] / t) * sums[0] / (distance * sums[1]))
        if not low < distance < high:
            distance = sqrt(low * high)
    return distance


cdef double by_contour(double l, double t) noexcept nogil:
    """log q_l(t), by the trapezoid rule on the parabola that osculates the steepest descent."""
    cdef double[3] sums
    cdef double distance = find_saddle(l, t, sums), saddle = distance - rate(l)
    cdef double width = 1 / sqrt(sums[1]), bend = sums[2] / (3 * sums[1])
    cdef double complex point, term
    cdef Product at = Product(0, 0, 0, 0)
    transform(l + 1, saddle, t, &at)
    cdef double centre = at.exponent.real, scale = at.divisor.real * distance, total = 0.5, y
    cdef int k
    if fabs(centre) > SADDLE_ALONE:
        return centre - log(scale) + log(width / sqrt(2 * M_PI))
    # Moving the contour by `reach` multiplies the integrand by at most e^growth.
    cdef double reach = min(sqrt(2 * QUADRATURE_EFOLDS) * width, 0.8 * distance)
    cdef double part = reach / distance
    cdef double growth = (-log1p(-part) - part) * distance * distance * sums[1]
    cdef double step = 2 * M_PI * reach / (QUADRATURE_EFOLDS + growth)
    for k in range(1, MOST_NODES):
        y = k * step
        point = make(-bend * y * y, y)
        transform(l + 1, saddle + point, t, &at)
        term = make(cos(at.exponent.imag), sin(at.exponent.imag)) * make(1, 2 * bend * y)
        term = term * inverse(at.divisor * (distance + point) * (1 / scale))
        term = term * exp(at.exponent.real - centre)
        total += term.real
        if norm(term) < exp(-2 * QUADRATURE_EFOLDS):
            break
    return centre - log(scale) + log(total * step / M_PI)


cdef double log_central_binomial(double l) noexcept nogil:
    """log C(2l - 1, l), the coefficient of the series' first term."""
    if l < STIRLING_FROM:
        return lgamma(2 * l) - lgamma(l) - lgamma(l + 1)
    return (
        (2 * l - 1) * log(2.0) - 0.5 * log(M_PI * l) + (stirling(2 * l) - 2 * stirling(l)).real
    )


cdef bint by_series(double l, double t, double *result) noexcept nogil:
    """Set log q_l(t) from the alternating series, unless it cancels too much."""
    cdef double term = 1, rest = 0, size = 1, j = l
    while fabs(term) > 1e-18:
        term *= -(2 * j + 1) / (2 * j - 1) * (l + j - 1) / (j - l + 1) * exp(-j * t)
        rest += term
        size += fabs(term)
        j += 1
        if size > SERIES_LOSS:  # the sum is below its first term, so it is already lost
            return False
    if size > SERIES_LOSS * (1 + rest):
        return False
    result[0] = log_central_binomial(l) - rate(l) * t + log1p(rest)
    return True


cpdef double log_probability(double l, double t) noexcept nogil:
    """log q_l(t), for a whole l from 1 to 1e15 and t > 0."""
    cdef double result
    if t < TINY_TIME:
        return -0.5 * M_PI * M_PI / t
    return result if by_series(l, t, &result) else by_contour(l, t)


def log_probabilities(const double[::1] l, const double[::1] t):
    """log q_l(t) for each pair."""
    cdef double[::1] out = np.empty(l.shape[0])
    cdef Py_ssize_t i
    for i in range(l.shape[0]):
        out[i] = log_probability(l[i], t[i])
        PyErr_CheckSignals()
    return out.base


def log_transforms(const double[::1] l, const double[::1] lam):
    """log phi_l(lam) for each pair, with l >= 2 and lam >= 0."""
    cdef double[::1] out = np.empty(l.shape[0])
    cdef Product at = Product(0, 0, 0, 0)
    cdef Py_ssize_t i
    for i in range(l.shape[0]):
        transform(l[i], lam[i], 0, &at)
        out[i] = min(at.exponent.real - log(at.divisor.real), 0.0)
        PyErr_CheckSignals()
    return out.base
