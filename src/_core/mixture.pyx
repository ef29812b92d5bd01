# cython: boundscheck=False, wraparound=False, cdivision=True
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
