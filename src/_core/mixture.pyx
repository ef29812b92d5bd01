# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The neutral density as a mixture over the number of lineages: a sum of positive terms.

With A = xy and B = (1-x)(1-y), the paper's inner sum over k is a Narayana polynomial N, and

    f(x, y; t) / (x (1-x)) = sum over l >= 2 of 2 h_l(t) N_(l-1)(A, B),
    (n + 1) N_n = (2n - 1) (A + B) N_(n-1) - (n - 2) (A - B)^2 N_(n-2),   N_1 = 1.

Write N_n = rho^(n-1) M_n with rho = (sqrt A + sqrt B)^2 and e = 4 sqrt(AB) / rho. Then the
differences d_n = M_n - M_(n-1) have a recurrence that stays accurate as e goes to 0:

    (n + 1) d_n = (n - 2) (1 - e) d_(n-1) - 3/2 e M_(n-1).
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt

cdef enum:
    BLOCK = 128  # points that share each term's coefficients; they stay in the first cache
    LOW_DEGREE = 18  # up to here, sorting the points costs more than it saves

cdef double NEGLIGIBLE = 1e-290  # smaller powers are dropped, since subnormal numbers are slow


cdef void sum_block(
    const double *x,
    const double *y,
    Py_ssize_t count,
    const double *weights,
    Py_ssize_t terms,
    double *sums,
) noexcept nogil:
    cdef double[BLOCK] rho, e, power, value, step, total
    cdef double a, b, kept, lost, weight
    cdef Py_ssize_t j, n
    for j in range(count):
        a, b = sqrt(x[j] * y[j]), sqrt((1 - x[j]) * (1 - y[j]))
        rho[j] = (a + b) * (a + b)
        e[j] = 4 * a * b / (rho[j] + NEGLIGIBLE)
        power[j], value[j], step[j], total[j] = 1, 1, 0, weights[0]
    for n in range(2, terms + 1):
        kept, lost, weight = (n - 2.0) / (n + 1.0), 1.5 / (n + 1.0), weights[n - 1]
        for j in range(count):
            step[j] = kept * (1 - e[j]) * step[j] - lost * e[j] * value[j]
            value[j] += step[j]
            power[j] = power[j] * rho[j] if power[j] > NEGLIGIBLE else 0
            total[j] += weight * power[j] * value[j]
    for j in range(count):
        sums[j] = total[j]


def lineage_sums(const double[::1] x, const double[::1] y, const double[::1] weights):
    """The sum over n >= 1 of weights[n - 1] N_n(A, B), for each pair of x and y."""
    cdef Py_ssize_t first, count, points = x.shape[0]
    cdef double[::1] sums = np.empty(points)
    for first in range(0, points, BLOCK):
        count = min(<Py_ssize_t>BLOCK, points - first)
        with nogil:
            sum_block(&x[first], &y[first], count, &weights[0], weights.shape[0], &sums[first])
        PyErr_CheckSignals()
    return sums.base


cdef double[::1] collect(double x, const double[::1] weights):
    """The mixture at one x as the sum of c_k y^k (1-y)^(degree - k), whose c_k are positive."""
    cdef Py_ssize_t n, k, terms = weights.shape[0]
    cdef double[::1] c = np.zeros(terms), narayana = np.zeros(terms)
    cdef double highest = 1
    for n in range(terms):
        narayana[n], highest = highest, highest * x
        for k in range(n):
            narayana[k] *= (1 - x) * (n * (n + 1.0) / ((n - k) * (n - k + 1.0)))
        for k in range(n, 0, -1):  # multiplying by y + (1 - y) raises the degree
            c[k] += c[k - 1] + weights[n] * narayana[k]
        c[0] += weights[n] * narayana[0]
    return c


cdef void horner(
    const double *c, Py_ssize_t stride, Py_ssize_t degree, double *y, Py_ssize_t count
) noexcept nogil:
    """Replace each y <= 1/2 by the sum of c[k stride] y^k (1-y)^(degree - k)."""
    cdef double[BLOCK] odds, base
    cdef double first, second, third, fourth
    cdef Py_ssize_t j, k = degree
    for j in range(count):
        base[j] = 1 - y[j]
        odds[j], y[j] = y[j] / base[j], c[degree * stride]
    while k % 4:
        k -= 1
        first = c[k * stride]
        for j in range(count):
            y[j] = y[j] * odds[j] + first
    while k:  # four terms for each load and store
        first, second = c[(k - 1) * stride], c[(k - 2) * stride]
        third, fourth = c[(k - 3) * stride], c[(k - 4) * stride]
        k -= 4
        for j in range(count):
            y[j] = (y[j] * odds[j] + first) * odds[j] + second
            y[j] = (y[j] * odds[j] + third) * odds[j] + fourth
    while degree:
        if degree % 2:
            for j in range(count):
                y[j] *= base[j]
        degree //= 2
        for j in range(count if degree else 0):
            base[j] *= base[j]


cdef void horner_unsorted(
    const double *c, Py_ssize_t degree, const double *y, Py_ssize_t count, double *sums
) noexcept nogil:
    """The same sum for any y, at twice the operations a term."""
    cdef double[BLOCK] power, total
    cdef double first, second, rest
    cdef Py_ssize_t j, k = degree - degree % 2
    for j in range(count):
        power[j] = 1 - y[j] if degree % 2 else 1
        total[j] = c[degree] * y[j] + c[k] * power[j] if degree % 2 else c[degree]
    while k:  # two terms for each load and store
        first, second = c[k - 1], c[k - 2]
        k -= 2
        for j in range(count):
            rest = power[j] * (1 - y[j])
            power[j] = rest * (1 - y[j])
            total[j] = (total[j] * y[j] + first * rest) * y[j] + second * power[j]
    for j in range(count):
        sums[j] = total[j]


def lineage_sums_from(double x, const double[::1] y, const double[::1] weights):
    """As `lineage_sums` for one x, at two operations a term. It takes up to 500 weights."""
    cdef double[::1] c = collect(x, weights), sums = np.empty(y.shape[0])
    cdef double[BLOCK] lower, upper
    cdef Py_ssize_t[BLOCK] lower_places, upper_places
    cdef Py_ssize_t block, first, last, i, lows, highs, degree = c.shape[0] - 1
    with nogil:
        for block in range((y.shape[0] + BLOCK - 1) // BLOCK):
            first = block * BLOCK
            last = min(first + BLOCK, y.shape[0])
            if degree <= LOW_DEGREE:
                horner_unsorted(&c[0], degree, &y[first], last - first, &sums[first])
                continue
            lows = highs = 0
            for i in range(first, last):  # sorted without a branch
                lower[lows], lower_places[lows] = y[i], i
                upper[highs], upper_places[highs] = 1 - y[i], i
                lows += y[i] <= 0.5
                highs += y[i] > 0.5
            horner(&c[0], 1, degree, lower, lows)
            horner(&c[degree], -1, degree, upper, highs)
            for i in range(lows):
                sums[lower_places[i]] = lower[i]
            for i in range(highs):
                sums[upper_places[i]] = upper[i]
    return sums.base
