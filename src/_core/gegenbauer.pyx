# cython: boundscheck=False, wraparound=False, cdivision=True
"""The three-term recurrence of the scaled Gegenbauer polynomials, and the density that they sum to.

P_n = C_n^(3/2) / C_n^(3/2)(1) obeys (n + 2) P_n = (2n + 1) w P_(n-1) - (n - 1) P_(n-2). Near
w = 1 that loses n^2 roundings, so it is run on the differences d_n = P_n - P_(n-1),

    (n + 2) d_n = (n - 1) d_(n-1) - (2n + 1) (1 - w) P_(n-1),

and negative w is reflected, by P_n(-w) = (-1)^n P_n(w).
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, fabs, sqrt

cdef enum:
    BLOCK = 128  # points that share each term's coefficients; they stay in the first cache

# Terms stop once exp(-i(i+1)t/2) has fallen by this many e-folds: rounding, and the factor i^3.
cdef double DECAY = 48.0


cdef inline double difference(Py_ssize_t n, double gap, double value, double step) noexcept nogil:
    """d_n from P_(n-1) and d_(n-1), where gap = 1 - |w|."""
    return (n - 1.0) / (n + 2.0) * step - (2.0 * n + 1.0) / (n + 2.0) * gap * value


def polynomials(const double[::1] degrees, const double[::1] w):
    """P_n(w) for each pair. Rising degrees at one w share the recurrence."""
    cdef double[::1] out = np.empty(w.shape[0])
    cdef double value = 1, step = 0
    cdef Py_ssize_t i, n = 0
    for i in range(w.shape[0]):
        if i and (w[i] != w[i - 1] or degrees[i] < n):
            n, value, step = 0, 1, 0
        while n < degrees[i]:
            n += 1
            step = difference(n, 1 - fabs(w[i]), value, step)
            value += step
        out[i] = -value if w[i] < 0 and n % 2 else value
        PyErr_CheckSignals()
    return out.base


cdef void sum_block(
    const double *x, const double *y, Py_ssize_t count, double t, double *sums, double *sizes
) noexcept nogil:
    cdef double[BLOCK] x_gap, y_gap, x_value, y_value, x_step, y_step, flip, sign, total, size
    cdef double weight, term
    cdef Py_ssize_t j, n
    for j in range(count):
        x_gap[j], y_gap[j] = 2 * min(x[j], 1 - x[j]), 2 * min(y[j], 1 - y[j])
        x_value[j] = y_value[j] = sign[j] = 1
        x_step[j] = y_step[j] = 0
        flip[j] = 1 if (x[j] > 0.5) == (y[j] > 0.5) else -1
        total[j] = size[j] = 6
    for n in range(1, <Py_ssize_t>(sqrt(2 * DECAY / t + 2.25) - 0.5)):
        weight = (2.0 * n + 3) * (n + 1.0) * (n + 2.0) * exp(-0.5 * n * (n + 3.0) * t)
        for j in range(count):
            x_step[j] = difference(n, x_gap[j], x_value[j], x_step[j])
            y_step[j] = difference(n, y_gap[j], y_value[j], y_step[j])
            x_value[j] += x_step[j]
            y_value[j] += y_step[j]
            sign[j] *= flip[j]
            term = weight * sign[j] * x_value[j] * y_value[j]
            total[j] += term
            size[j] += fabs(term)
    for j in range(count):
        sums[j], sizes[j] = total[j], size[j]


def density_series(const double[::1] x, const double[::1] y, const double[::1] t):
    """The sums of e^t (2i+1) i (i+1) P_(i-1)(1-2x) P_(i-1)(1-2y) e^(-i(i+1)t/2) over i.

    Also the sums of the terms' moduli, which show how much has cancelled. It takes 10 / sqrt(t)
    terms, so the caller keeps t away from 0.
    """
    cdef Py_ssize_t first = 0, count, points = x.shape[0]
    cdef double[::1] sums = np.empty(points), sizes = np.empty(points)
    while first < points:
        with nogil:
            count = 1
            while count < BLOCK and first + count < points and t[first + count] == t[first]:
                count += 1
            sum_block(&x[first], &y[first], count, t[first], &sums[first], &sizes[first])
        first += count
        PyErr_CheckSignals()
    return sums.base, sizes.base
