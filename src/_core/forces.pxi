# Selection and mutation as the backward equation has them, seen from either end of [0, 1].
#
# A sigma with several wells has coefficients up to 1e5 times its values. So it is expanded about
# a point in pairs of doubles, and only the local coefficients are rounded.

from libc.math cimport fma

cdef enum:
    SIGMA_TERMS = 9


cdef struct Forces:
    double a, b  # theta at 0 and at 1
    double depth  # a bound on minus the potential in the angle, away from the ends
    int terms  # of sigma, and at least 2
    double[SIGMA_TERMS] sigma


cdef struct Pair:
    double high, low


cdef Forces forces_of(tuple row) except *:
    """From `Forces.row`."""
    cdef Forces forces
    cdef int k, given = len(row) - 3
    if not 0 <= given <= SIGMA_TERMS:
        raise ValueError(f"selection may be of degree {SIGMA_TERMS - 1} at most")
    forces.a, forces.b, forces.depth, forces.terms = row[0], row[1], row[2], max(given, 2)
    for k in range(SIGMA_TERMS):
        forces.sigma[k] = row[3 + k] if k < given else 0
    return forces


cdef inline Pair exact_sum(double p, double q) noexcept nogil:
    cdef double total = p + q, part = total - p
    return Pair(total, (p - (total - part)) + (q - part))


cdef inline Pair multiply_add(Pair p, Pair x, Pair q) noexcept nogil:
    """p x + q."""
    cdef double product = p.high * x.high
    cdef Pair total = exact_sum(product, q.high)
    total.low += fma(p.high, x.high, -product) + p.high * x.low + p.low * x.high + q.low
    return total


cdef inline Pair frequency_at(double x, bint mirrored) noexcept nogil:
    """At the distance x from 0, or from 1 if `mirrored`."""
    return exact_sum(1, -x) if mirrored else Pair(x, 0)


cdef void expand(const Forces *forces, double x, bint mirrored, double *local) noexcept nogil:
    """The Taylor coefficients of sigma at the distance x from an end, in that coordinate."""
    cdef Pair[SIGMA_TERMS] shifted
    cdef Pair at = frequency_at(x, mirrored)
    cdef int j, k
    for k in range(forces.terms):
        shifted[k] = Pair(forces.sigma[k], 0)
    for j in range(forces.terms):
        for k in range(forces.terms - 2, j - 1, -1):
            shifted[k] = multiply_add(shifted[k + 1], at, shifted[k])
        local[j] = (shifted[j].high + shifted[j].low) * (-1 if mirrored and j % 2 == 0 else 1)


cdef inline double twice_integral(const double *local, int terms, double h) noexcept nogil:
    """Of a sigma with these Taylor coefficients, from 0 to h."""
    cdef double total = 0
    cdef int k
    for k in range(terms - 1, -1, -1):
        total = (total + local[k] * (2.0 / (k + 1))) * h
    return total
