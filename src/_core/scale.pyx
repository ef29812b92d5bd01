# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Integrals of the scale density S' = x^-a (1-x)^-b exp(-2A), for any selection and mutation.

An interval is halved until one Gauss rule serves, and dropped once a bound shows it to add nothing.
So the cost grows only as the logarithm of the selection. Each half of [0, 1] is measured from its
own end, where the power is integrated against a series.
"""

import numpy as np
from numpy.polynomial import legendre

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt

include "forces.pxi"

cdef enum:
    NODES = 24
    END_TERMS = 64  # of the series at an end, which is used within a quarter of its radius

cdef double GAUSS_SWING = 8.0  # e-folds on each side of the middle, for an error of rounding
cdef double END_SWING = 1.0  # the same for the series, on four times its interval
cdef double WIDEST = 4.0  # the ratio of an interval's two distances from a power's end
cdef double NEGLIGIBLE = 42.0  # e-folds

cdef double[::1] nodes, weights
nodes, weights = (np.ascontiguousarray(row) for row in legendre.leggauss(NODES))


cdef struct Integral:
    Forces *forces
    Pair fitness  # A at the point to which S' is relative
    double near, far  # that point's distances from this half's end and from the other
    bint mirrored
    double a, b  # theta at this half's end and at the other
    double log_total


cdef struct Piece:
    double low, high, centre  # the centre is the end itself if the piece reaches a power's end
    double height  # log S' at the centre, without that power if it is the end
    double swing  # a bound on how far log S' is from that
    double bound  # on the log of the integral
    double[SIGMA_TERMS] sigma


cdef Pair fitness(const Forces *forces, Pair x) noexcept nogil:
    cdef Pair total = Pair(0, 0), term
    cdef int k
    for k in range(forces.terms, 0, -1):
        term.high = forces.sigma[k - 1] / k
        term.low = fma(-term.high, k, forces.sigma[k - 1]) / k
        total = multiply_add(total, x, term)
    return multiply_add(total, x, Pair(0, 0))


cdef inline double log_quotient(double p, double q) noexcept nogil:
    if 0.5 * q < p < 2 * q:
        return log1p((p - q) / q)
    return log(p / q) if 1e-300 < p / q < 1e300 else log(p) - log(q)


cdef double smooth_swing(const Integral *it, const Piece *piece, double reach) noexcept nogil:
    """Of log S' within `reach` of the centre, but for the power at this half's end."""
    cdef double total = 0
    cdef int k
    for k in range(it.forces.terms - 1, -1, -1):
        total = (total + fabs(piece.sigma[k]) * (2.0 / (k + 1))) * reach
    return total + 2 * it.b * reach


cdef Piece piece_of(const Integral *it, double low, double high) noexcept nogil:
    cdef Piece piece
    cdef bint singular = it.a > 0 and low == 0
    piece.low, piece.high, piece.centre = low, high, 0 if singular else low + 0.5 * (high - low)
    expand(it.forces, piece.centre, it.mirrored, piece.sigma)
    cdef Pair here = fitness(it.forces, frequency_at(piece.centre, it.mirrored))
    piece.height = -2 * ((here.high - it.fitness.high) + (here.low - it.fitness.low))
    piece.swing = smooth_swing(it, &piece, max(high - piece.centre, piece.centre - low))
    if it.b:
        piece.height -= it.b * log_quotient(1 - piece.centre, it.far)
    if singular:
        piece.bound = log(high) - it.a * log_quotient(high, it.near) - log1p(-it.a)
    else:
        piece.bound = log(high - low)
        if it.a:
            piece.height -= it.a * log_quotient(piece.centre, it.near)
            piece.swing += it.a * log_quotient(piece.centre, low)
    piece.bound += piece.height + piece.swing
    return piece


cdef double by_gauss(const Integral *it, const Piece *piece) noexcept nogil:
    cdef double width = piece.high - piece.low, before = piece.centre - piece.low
    cdef double total = 0, share, h, exponent
    cdef int i
    for i in range(NODES):
        share = 0.5 * (1 + nodes[i]) - before / width
        h = share * width
        exponent = twice_integral(piece.sigma, it.forces.terms, h)
        if it.a:
            exponent += it.a * log1p(share * (width / piece.centre))
        if it.b:
            exponent += it.b * log1p(-h / (1 - piece.centre))
        total += 0.5 * weights[i] * exp(-exponent)
    return piece.height + log(width) + log(total)


cdef double by_series(const Integral *it, const Piece *piece) noexcept nogil:
    """From the end. With g the smooth factor of S', g' = (b / (1 - x) - 2 sigma) g."""
    cdef double[END_TERMS] g
    cdef double h = piece.high, total = 1, pulled = 0, pushed
    cdef int n, k
    g[0] = 1
    for n in range(1, END_TERMS):
        pulled, pushed = (pulled + it.b * g[n - 1]) * h, 0
        for k in range(min(n, it.forces.terms) - 1, -1, -1):
            pushed = (pushed + 2 * piece.sigma[k] * g[n - 1 - k]) * h
        g[n] = (pulled - pushed) / n
        total += g[n] * (1 - it.a) / (n + 1 - it.a)
    return piece.height + log(h) - it.a * log_quotient(h, it.near) - log1p(-it.a) + log(total)


cdef void accumulate(Integral *it, double value) noexcept nogil:
    it.log_total = max(it.log_total, value) + log1p(exp(-fabs(it.log_total - value)))


cdef void integrate(Integral *it, const Piece *piece) noexcept nogil:
    cdef double low = piece.low, high = piece.high, cut = low + 0.5 * (high - low)
    if piece.bound < it.log_total - NEGLIGIBLE:
        return
    if it.a and low == 0:
        if high <= 0.125 and smooth_swing(it, piece, 4 * high) <= END_SWING:
            accumulate(it, by_series(it, piece))
            return
    elif it.a and high > WIDEST * low:
        cut = sqrt(low) * sqrt(high)
    elif piece.swing <= GAUSS_SWING or not low < cut < high:
        accumulate(it, by_gauss(it, piece))
        return
    cdef Piece first = piece_of(it, low, cut), second = piece_of(it, cut, high)
    if second.bound - second.swing > first.bound - first.swing:
        first, second = second, first
    integrate(it, &first)
    integrate(it, &second)


cdef void add_half(Integral *it, double x, bint mirrored, double low, double high) noexcept nogil:
    cdef Piece whole
    it.mirrored = mirrored
    it.near, it.far = (1 - x, x) if mirrored else (x, 1 - x)
    it.a, it.b = (it.forces.b, it.forces.a) if mirrored else (it.forces.a, it.forces.b)
    if low == 0 and it.a >= 1:
        it.log_total = INFINITY
    elif low < high and it.log_total < INFINITY:
        whole = piece_of(it, low, high)
        integrate(it, &whole)


cdef double log_span(Forces *forces, double x, double y) noexcept nogil:
    cdef Integral it
    cdef double low = min(x, y), high = max(x, y)
    it.forces, it.fitness, it.log_total = forces, fitness(forces, Pair(x, 0)), -INFINITY
    if low < 0.5:
        add_half(&it, x, False, low, min(high, 0.5))
    if high > 0.5:
        add_half(&it, x, True, 1 - high, 1 - max(low, 0.5))
    return it.log_total


def log_spans(tuple row, const double[::1] x, const double[::1] y):
    """log(|S(y) - S(x)| / S'(x)) for each pair. Each x lies strictly between 0 and 1."""
    cdef Forces forces = forces_of(row)
    cdef double[::1] out = np.empty(x.shape[0])
    cdef Py_ssize_t i
    for i in range(x.shape[0]):
        with nogil:
            out[i] = log_span(&forces, x[i], y[i])
        PyErr_CheckSignals()
    return out.base
