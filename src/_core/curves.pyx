# cython: boundscheck=False, wraparound=False, cdivision=True
"""What some points of a log likelihood say of its maximum, and of where it has fallen by a depth.

Between two points the curve is Newton's polynomial through the nearest few. What the last two of
them add is the estimate of its error.
"""

from libc.math cimport INFINITY, fabs, fmax, fmin

import numpy as np

cdef enum:
    CAPACITY = 1024
    STENCIL = 8  # points to a polynomial
    LEAST_STENCIL = 5
    HALVINGS = 40

cdef double PLAIN = 0.01  # a fall is plain if the error is below this part of it
cdef double WILD = 0.3  # an error at which a piece is not believed to rise above its ends


cdef struct Points:
    int count
    double finest  # of the parameter's size: an interval this narrow is a line
    double tolerance, noise
    double[CAPACITY] x
    double[CAPACITY] y


cdef struct Piece:
    int count
    double error
    double[STENCIL] nodes
    double[STENCIL] terms


cdef double value(const Piece *p, double x) noexcept:
    cdef double total = 0
    cdef int k
    for k in range(p.count - 1, -1, -1):
        total = total * (x - p.nodes[k]) + p.terms[k]
    return total


cdef double slope(const Piece *p, double x) noexcept:
    cdef double total = 0, rise = 0
    cdef int k
    for k in range(p.count - 1, -1, -1):
        rise = rise * (x - p.nodes[k]) + total
        total = total * (x - p.nodes[k]) + p.terms[k]
    return rise


cdef double error_of(const Piece *p, int count) noexcept:
    """What the last two of so many terms add in the middle of the piece."""
    cdef double middle = (p.nodes[0] + p.nodes[1]) / 2
    cdef int j, k = count - 2
    cdef double error = fabs(p.terms[k + 1] * (middle - p.nodes[k])) + fabs(p.terms[k])
    for j in range(k):
        error *= fabs(middle - p.nodes[j])
    return error


cdef Piece piece(const Points *c, int i) noexcept:
    """The polynomial between points i and i + 1. Where none is good enough, and the values around
    differ by no more than their noise, more points would not help and it is a line."""
    cdef Piece p = polynomial(c, i, False)
    cdef double low = INFINITY, high = -INFINITY
    cdef int j
    if p.error <= c.tolerance or p.count < LEAST_STENCIL:
        return p
    for j in range(max(i - 1, 0), min(i + 3, c.count)):
        low, high = fmin(low, c.y[j]), fmax(high, c.y[j])
    return polynomial(c, i, True) if high - low < c.noise else p


cdef Piece polynomial(const Points *c, int i, bint line) noexcept:
    cdef Piece p
    cdef double middle = (c.x[i] + c.x[i + 1]) / 2, below, above
    cdef int j, k, left = i - 1, right = i + 2
    cdef bint corner = line or c.x[i + 1] - c.x[i] < c.finest * fmax(fabs(middle), 1)
    cdef bint known = fmin(c.y[i], c.y[i + 1]) > -INFINITY
    p.count = 2
    for k in range(2):
        p.nodes[k], p.terms[k] = c.x[i + k], fmax(c.y[i + k], -1e200)
    while p.count < STENCIL and known and not corner:
        below = middle - c.x[left] if left >= 0 and c.y[left] > -INFINITY else INFINITY
        above = c.x[right] - middle if right < c.count and c.y[right] > -INFINITY else INFINITY
        if below == above == INFINITY:
            break
        j = left if below < above else right
        p.nodes[p.count], p.terms[p.count] = c.x[j], c.y[j]
        p.count += 1
        left -= j == left
        right += j == right
    if p.count < LEAST_STENCIL:
        p.count, p.error = 2, 0 if corner else INFINITY
    for k in range(1, p.count):
        for j in range(p.count - 1, k - 1, -1):
            p.terms[j] = (p.terms[j] - p.terms[j - 1]) / (p.nodes[j] - p.nodes[j - k])
    if p.count >= LEAST_STENCIL:
        p.error = error_of(&p, p.count)
    return p


cdef Piece shortest(Piece p) noexcept:
    """Without its last terms, if those only add error, as they do near a cliff."""
    cdef int count
    for count in range(p.count - 1, LEAST_STENCIL - 1, -1):
        if error_of(&p, count) < p.error:
            p.count, p.error = count, error_of(&p, count)
    return p


cdef double crossing(
    double (*function)(const Piece *, double) noexcept,
    const Piece *p,
    double level,
    double above,
    double below,
) noexcept:
    """Where `function` falls to `level`, by bisection."""
    cdef double middle
    for _ in range(HALVINGS):
        middle = (above + below) / 2
        if function(p, middle) > level:
            above = middle
        else:
            below = middle
    return (above + below) / 2


cdef list peaks_between(const Points *c, double floor, double tolerance, set coarse):
    """The (height, place) of each maximum beside a point that is above its neighbours."""
    cdef list peaks = []
    cdef Piece p
    cdef double x, fall, before, after
    cdef int i, side
    for i in range(c.count):
        before, after = c.y[max(i - 1, 0)], c.y[min(i + 1, c.count - 1)]
        if c.y[i] < fmax(floor, fmax(before, after)):
            continue
        if c.y[i] - fmin(before, after) < tolerance / 10:
            continue
        for side in range(max(i - 1, 0), min(i + 1, c.count - 1)):
            p = piece(c, side)
            # Where the curve plainly falls away from the point, it need not be known well.
            fall = slope(&p, c.x[i]) * (c.x[i] - c.x[2 * side + 1 - i])
            if p.error < PLAIN * fmin(fall, fabs(c.y[side] - c.y[side + 1])):
                continue
            if p.error > tolerance:
                coarse.add(side)
            elif slope(&p, c.x[side]) > 0 > slope(&p, c.x[side + 1]):
                x = crossing(slope, &p, 0, c.x[side], c.x[side + 1])
                peaks.append((value(&p, x), x))
    return peaks


cdef double limit(
    const Points *c, double inside, int end, double level, double tolerance, set coarse
):
    """Where the curve falls to `level`, below `inside` if `end` is 0 and above it if that is 1."""
    cdef int side = -1
    cdef Piece p
    while side + 1 < c.count and (c.x[side + 1] <= inside if end else c.x[side + 1] < inside):
        side += 1
    if 0 <= side < c.count - 1:
        p = piece(c, side)
        if p.error <= tolerance:
            return crossing(value, &p, level, inside, c.x[side + end])
        coarse.add(side)
    return INFINITY if end else -INFINITY


def examine(
    list xs, list ys, double depth, double margin, double tolerance, double noise, double finest
):
    """The intervals that are too coarse; then the maximum, its place, and the outermost places
    within `depth` of it. Peaks lower than that by `margin` are passed over."""
    cdef Points c
    cdef set coarse = set()
    cdef double best = -INFINITY, argmax = 0, low = INFINITY, high = -INFINITY, x, y
    cdef int i
    if not 0 < len(xs) == len(ys) <= CAPACITY:
        raise ValueError(f"a curve takes from 1 to {CAPACITY} points, not {len(xs)}")
    c.count, c.finest, c.tolerance, c.noise = len(xs), finest, tolerance, noise
    for i in range(c.count):
        c.x[i], c.y[i] = xs[i], ys[i]
        if c.y[i] >= best:
            best, argmax = c.y[i], c.x[i]
    peaks = peaks_between(&c, best - depth - margin, tolerance, coarse)
    best, argmax = max(peaks + [(best, argmax)])
    if not depth or best == -INFINITY:
        return coarse, best, argmax, (-INFINITY, INFINITY)
    for y, x in list(zip(ys, xs)) + peaks:
        if y > best - depth:
            low, high = fmin(low, x), fmax(high, x)
    low = limit(&c, low, 0, best - depth, tolerance, coarse)
    high = limit(&c, high, 1, best - depth, tolerance, coarse)
    return coarse, best, argmax, (low, high)


def between(const double[::1] xs, const double[:, :] ys, const double[::1] points):
    """For each row of `ys`, the curve at increasing `points`, and the estimates of its errors."""
    cdef double[:, :, ::1] found = np.empty((2, ys.shape[0], points.shape[0]))
    cdef Points c
    cdef Piece p
    cdef int row, i, j
    if not 1 < xs.shape[0] == ys.shape[1] <= CAPACITY:
        raise ValueError(f"a curve takes from 2 to {CAPACITY} points, not {xs.shape[0]}")
    c.count, c.finest = xs.shape[0], 0
    for row in range(ys.shape[0]):
        for i in range(c.count):
            c.x[i], c.y[i] = xs[i], ys[row, i]
        i = 0
        p = shortest(polynomial(&c, i, False))
        for j in range(points.shape[0]):
            while i < c.count - 2 and points[j] > c.x[i + 1]:
                i += 1
                p = shortest(polynomial(&c, i, False))
            found[0, row, j], found[1, row, j] = value(&p, points[j]), p.error
            if p.error > WILD:
                found[0, row, j] = fmin(found[0, row, j], fmax(c.y[i], c.y[i + 1]))
    return np.asarray(found)
