# cython: boundscheck=False, wraparound=False, cdivision=True
"""The paper's discrete deconvolution for first-passage times, and the series that feed it."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp

cdef double DECAY = 60.0  # e-folds below the first term, after which a term adds nothing


def decaying_sums(const double[::1] weights, const double[::1] times):
    """The sum over i >= 1 of weights[i - 1] exp(-i (i + 1) t / 2), for each of `times`."""
    cdef double[::1] sums = np.zeros(times.shape[0])
    cdef Py_ssize_t i, k
    cdef double exponent
    for k in range(times.shape[0]):
        for i in range(1, weights.shape[0] + 1):
            exponent = 0.5 * i * (i + 1.0) * times[k]
            if exponent > DECAY + times[k]:
                break
            sums[k] += weights[i - 1] * exp(-exponent)
        PyErr_CheckSignals()
    return sums.base


def deconvolve(const double[::1] a, const double[::1] b):
    """The c with a_k = sum of c_j b_(k-j) over j <= k: the paper's recursion for c_k.

    Each c_j is taken from all later a_k as soon as it is known, since that loop vectorises.
    """
    cdef double[::1] c = np.array(a)
    cdef Py_ssize_t j, k, count = a.shape[0]
    cdef double known
    for j in range(count):
        with nogil:
            known = c[j] = c[j] / b[0]
            for k in range(j + 1, count):
                c[k] -= known * b[k - j]
        PyErr_CheckSignals()
    return c.base
