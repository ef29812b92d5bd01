# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# C99's complex product checks for infinities, which is slow; Cython's own does not.
# distutils: define_macros=CYTHON_CCOMPLEX=0
"""Spectral elements for two copies of a diffusion, the second fed by the first at the top edge.

A time step is a Pade approximant, whose factors each solve (dt K - pole M) u = state. An element's
inner nodes are eliminated first, which leaves a tridiagonal system on the edges. As the state is
real and only the real part of the result is kept, the inner nodes need no complex arithmetic.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from libc.math cimport INFINITY, exp, fabs, isfinite, log

cdef enum:
    ORDER = 12
    SIZE = ORDER + 1  # nodes of an element
    INNER = ORDER - 1
    WIDTH = 16  # of a row that gives the inner nodes and two complex numbers, padded for vectors
    FACTORS = 4

cdef double NEGLIGIBLE = 1e-270  # beside the largest value; subnormal numbers would be slow


def _pade_factors(top, bottom):
    """The Pade approximant of exp(-z) as a product of ``constant + Re(residue / (z - pole))``."""

    def roots(degree, sign):
        terms = [
            math.comb(degree, j) / math.perm(top + bottom, j) * sign**j for j in range(degree + 1)
        ]
        return sorted([complex(z) for z in np.roots(terms[::-1]) if z.imag > 0], key=np.imag)[::-1]

    factors, zeros = [], roots(top, -1)
    for j, pole in enumerate(roots(bottom, 1)):
        constant, numerator = 0.0, complex(abs(pole) ** 2)
        if j < len(zeros):
            constant = abs(pole / zeros[j]) ** 2
            numerator = constant * (pole - zeros[j]) * (pole - zeros[j].conjugate())
        factors.append((pole, numerator / (1j * pole.imag), constant))
    return np.array(factors).T.copy()


# Gauss-Lobatto nodes on [-1, 1], and the matrices that take values there to other things.
_LEGENDRE = legendre.Legendre.basis(ORDER)
NODES = np.concatenate([[-1.0], _LEGENDRE.deriv().roots().real, [1.0]])
WEIGHTS = 2 / (ORDER * SIZE * _LEGENDRE(NODES) ** 2)
_TO_SERIES = np.linalg.inv(legendre.legvander(NODES, ORDER))
INTEGRAL = legendre.legval(NODES, legendre.legint(_TO_SERIES, lbnd=-1)).T
cdef double[:, ::1] derivative = legendre.legval(NODES, legendre.legder(_TO_SERIES)).T.copy()
cdef double[::1] depths = 1 - NODES, barycentric = np.sqrt(WEIGHTS) * (-1) ** np.arange(<int>SIZE)
cdef double[::1] gauss_nodes, gauss_weights  # for a product of two elements' functions
gauss_nodes, gauss_weights = map(np.ascontiguousarray, legendre.leggauss(16))

# Good to 4e-8 for |z| < 3.5, and falls as z^-2. Its last factor has no constant.
cdef double complex[::1] poles, residues, constants
poles, residues, constants = _pade_factors(2 * FACTORS - 2, 2 * FACTORS)


cdef struct Condensed:  # one element, for one factor
    double inward[INNER][WIDTH]  # from the inner state to the inner values and the edges' loads
    double outward[4][WIDTH]  # from the edges' real and imaginary parts to the inner values
    # The tridiagonal system's LU factors, in the lower edge's row and column.
    double complex inverse, lower, upper


cdef void stiffness(
    const double *mass, const double *slope, const double *height, double half, double dt,
    double[SIZE][WIDTH] block
) noexcept nogil:
    """dt K: the integrals of (v' + slope v) (u' - slope u) / 2 + height u v."""
    cdef double[SIZE][WIDTH] trial
    cdef double[SIZE][SIZE] test
    cdef Py_ssize_t i, k
    for k in range(SIZE):
        for i in range(WIDTH):
            trial[k][i] = derivative[k, i] * (1 / half) if i < SIZE else 0
        for i in range(SIZE):
            test[i][k] = trial[k][i] * (mass[k] * dt / 2)
        trial[k][k] -= slope[k]
        test[k][k] += slope[k] * mass[k] * dt / 2
    for i in range(SIZE):
        combine(trial[0], test[i], SIZE, block[i])
        block[i][i] += dt * mass[i] * height[i]


cdef extern from *:
    """
    /* Most of the time goes here. Rows are of WIDTH, and take wide vectors if the CPU has any. */
    #if defined(__x86_64__) && defined(__GLIBC__) && (__GNUC__ >= 6 || __clang_major__ >= 14)
    #define WIDE __attribute__((target_clones("fma", "default")))
    #else
    #define WIDE
    #endif
    #ifdef __GNUC__ /* left to itself, GCC vectorises across the rows, which is slow */
    typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
    #else
    typedef double Lanes;
    #endif
    #define ALONG_A_ROW for (int j = 0; j < 16; j++)
    #define BY_LANES for (size_t j = 0; j < 16 * sizeof(double) / sizeof(Lanes); j++)

    /* Gauss-Jordan on the inner nodes, in place. The pole keeps the pivots away from 0. */
    WIDE static void eliminate(double (*__restrict re)[16], double (*__restrict im)[16], int order)
    {
        for (int k = 1; k < order; k++) {
            double row_re[16], row_im[16], size = re[k][k] * re[k][k] + im[k][k] * im[k][k];
            double c = re[k][k] / size, d = -im[k][k] / size;
            ALONG_A_ROW row_re[j] = c * re[k][j] - d * im[k][j];
            ALONG_A_ROW row_im[j] = c * im[k][j] + d * re[k][j];
            for (int i = 0; i <= order; i++) {
                double a = re[i][k], b = im[i][k];
                ALONG_A_ROW re[i][j] = re[i][j] - a * row_re[j] + b * row_im[j];
                ALONG_A_ROW im[i][j] = im[i][j] - a * row_im[j] - b * row_re[j];
                re[i][k] = b * d - a * c, im[i][k] = -a * d - b * c;
            }
            ALONG_A_ROW re[k][j] = row_re[j], im[k][j] = row_im[j];
            re[k][k] = c, im[k][k] = d;
        }
    }

    WIDE static void combine(const double *rows, const double *weights, int count, double *out)
    {
        Lanes total[16 * sizeof(double) / sizeof(Lanes)];
        BY_LANES total[j] = ((const Lanes *)rows)[j] * weights[0];
        for (int i = 1; i < count; i++)
            BY_LANES total[j] += ((const Lanes *)(rows + 16 * i))[j] * weights[i];
        BY_LANES ((Lanes *)out)[j] = total[j];
    }
    """
    void eliminate(double[SIZE][WIDTH] re, double[SIZE][WIDTH] im, int order) noexcept nogil
    void combine(const double *rows, const double *weights, int count, double *out) noexcept nogil


cdef double complex condense(
    double[SIZE][WIDTH] block, const double *mass, int factor, double complex below, Condensed *out
) noexcept nogil:
    """Given what the elements `below` add to the lower edge's pivot, return the upper edge's."""
    cdef double[SIZE][WIDTH] re, im
    cdef double a = residues[factor].real, b = residues[factor].imag
    cdef Py_ssize_t i, j, side
    for i in range(SIZE):
        for j in range(WIDTH):
            re[i][j], im[i][j] = block[i][j], 0
        re[i][i] -= poles[factor].real * mass[i]
        im[i][i] = -poles[factor].imag * mass[i]
    eliminate(re, im, ORDER)
    for j in range(INNER):
        for i in range(INNER):
            out.inward[j][i] = a * re[i + 1][j + 1] - b * im[i + 1][j + 1]
        for side in range(2):
            i = side * ORDER
            out.inward[j][ORDER + 2 * side] = re[i][j + 1]
            out.inward[j][ORDER + 2 * side + 1] = im[i][j + 1]
            out.outward[2 * side][j] = b * im[j + 1][i] - a * re[j + 1][i]
            out.outward[2 * side + 1][j] = a * im[j + 1][i] + b * re[j + 1][i]
    out.inverse = 0  # for an edge that absorbs
    if below.real != INFINITY:
        out.inverse = 1 / (below + re[0][0] + 1j * im[0][0])
    out.upper = re[0][ORDER] + 1j * im[0][ORDER]
    out.lower = (re[ORDER][0] + 1j * im[ORDER][0]) * out.inverse
    return re[ORDER][ORDER] + 1j * im[ORDER][ORDER] - out.lower * out.upper


cdef double complex sweep_up(
    const Condensed *parts, Py_ssize_t count, const double *state, double *values,
    double complex *edges
) noexcept nogil:
    """Carry the loads to the edges and up them; return what reaches the top."""
    cdef double[WIDTH] total
    cdef double complex carried = 0
    cdef Py_ssize_t e, i
    for e in range(count):
        combine(parts[e].inward[0], state + e * ORDER + 1, INNER, total)
        for i in range(ORDER):
            values[e * ORDER + 1 + i] = total[i]
        carried.real += state[e * ORDER] + total[ORDER]
        carried.imag += total[ORDER + 1]
        edges[e], carried = carried, -parts[e].lower * carried
        carried.real += total[ORDER + 2]
        carried.imag += total[ORDER + 3]
    return carried + state[count * ORDER]


cdef void sweep_down(
    const Condensed *parts, Py_ssize_t count, double complex top, double complex residue,
    const double complex *edges, double *values
) noexcept nogil:
    """Finish the values, given the solution at the `top`."""
    cdef double complex[2] ends  # of an element, which are four doubles
    cdef double[WIDTH] total
    cdef Py_ssize_t e, i
    values[count * ORDER] = (residue * top).real
    for e in range(count - 1, -1, -1):
        ends[0], ends[1] = (edges[e] - parts[e].upper * top) * parts[e].inverse, top
        combine(parts[e].outward[0], <double *>ends, 4, total)
        for i in range(ORDER):
            values[e * ORDER + 1 + i] += total[i]
        values[e * ORDER], top = (residue * ends[0]).real, ends[0]


cdef double rescale(double *state, Py_ssize_t size) noexcept nogil:
    """Divide by the sum of the sizes, and return its logarithm, which shows any NaN."""
    cdef double total = NEGLIGIBLE, scale
    cdef Py_ssize_t i
    for i in range(size):
        total += fabs(state[i])
    scale = 1 / total
    for i in range(size):
        state[i] = state[i] * scale if fabs(state[i]) * scale > NEGLIGIBLE else 0
    return log(total)


cdef class Stepper:
    """A time step dt on the elements between `edges`. Raises ArithmeticError if it is singular.

    `mass`, `slope` and `height` have a row for each element. The bottom edge absorbs if `floored`,
    and the top one if `capped`.
    """

    cdef unsigned char[::1] memory  # of the condensed elements
    cdef double[::1] mass
    cdef double complex[FACTORS] pivots  # of the top edge
    cdef Py_ssize_t count
    cdef double dt
    cdef bint capped

    def __init__(
        self, const double[::1] edges, const double[:, ::1] mass, const double[:, ::1] slope,
        const double[:, ::1] height, double dt, bint floored, bint capped
    ):
        self.count, self.dt, self.capped = mass.shape[0], dt, capped
        self.memory = np.zeros(FACTORS * self.count * sizeof(Condensed), np.uint8)
        self.mass = np.zeros(ORDER * self.count + 1)
        cdef double[SIZE][WIDTH] block
        cdef double half
        cdef Py_ssize_t e, i, k
        for k in range(FACTORS):
            self.pivots[k] = INFINITY if floored else 0
        for e in range(self.count):
            half = (edges[e + 1] - edges[e]) / 2
            stiffness(&mass[e, 0], &slope[e, 0], &height[e, 0], half, dt, block)
            for k in range(FACTORS):
                self.pivots[k] = condense(block, &mass[e, 0], k, self.pivots[k], self.parts(k) + e)
                if not isfinite(self.pivots[k].real):
                    raise ArithmeticError("the system for a time step is singular")
            for i in range(SIZE):
                self.mass[e * ORDER + i] += mass[e, i]

    cdef Condensed *parts(self, Py_ssize_t factor) noexcept nogil:
        return <Condensed *>&self.memory[0] + factor * self.count

    def evolve(self, double[:, ::1] state, Py_ssize_t steps, bint fed):
        """From each copy's integrals against the basis, its values after `steps` and a log scale.

        `state` is overwritten. If `fed`, the second copy's value at the top is the first's flux.
        """
        cdef Py_ssize_t copies = state.shape[0], size = state.shape[1], i, k, copy, _
        cdef double complex[::1] loads = np.empty(self.count, complex)
        result = np.empty((copies, size))
        cdef double[:, ::1] values = result
        cdef const double *mass = &self.mass[0]
        cdef double *before
        cdef double *after
        cdef double complex top, lost
        cdef double log_scale = 0, constant
        with nogil:
            for _ in range(steps):
                log_scale += rescale(&state[0, 0], copies * size)
                for k in range(FACTORS):
                    top, constant = 0, constants[k].real
                    for copy in range(copies):
                        before, after = &state[copy, 0], &values[copy, 0]
                        lost = sweep_up(self.parts(k), self.count, before, after, &loads[0])
                        if not self.capped:
                            top = lost / self.pivots[k]
                        sweep_down(self.parts(k), self.count, top, residues[k], &loads[0], after)
                        top = lost * (fed / self.dt)
                        for i in range(size):
                            before[i] = constant * before[i] + mass[i] * after[i]
        if not isfinite(log_scale + rescale(&state[0, 0], copies * size)):
            raise ArithmeticError("a time step has overflowed")
        return result, log_scale


cdef Py_ssize_t basis(const double[::1] edges, double point, double *values) noexcept nogil:
    """The point's element, and the values there of that element's basis functions."""
    cdef Py_ssize_t low = 0, high = edges.shape[0] - 1, middle
    cdef double offset, total = 0
    cdef Py_ssize_t i
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] < point else (low, middle)
    # Barycentric, and measured from the upper edge, to keep the digits of a point just below.
    offset = 2 * (point - edges[high]) / (edges[high] - edges[low])
    for i in range(SIZE):
        values[i] = barycentric[i] / (offset + depths[i] + 1e-200)
    for i in range(SIZE):
        total += values[i]
    total = 1 / total
    for i in range(SIZE):
        values[i] *= total
    return low


cdef inline double dot(const double *a, const double *b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(SIZE):
        total += a[i] * b[i]
    return total


def read(
    const double[::1] edges, const double[:, ::1] shift, const double[:, ::1] chi,
    const double[::1] points
):
    """Each copy of ``chi exp(shift)`` at the points, as values up to 1 and a log scale for each."""
    result = np.empty((chi.shape[0], points.shape[0])), np.empty(points.shape[0])
    cdef double[:, ::1] values = result[0]
    cdef double[::1] logs = result[1]
    cdef double[SIZE] functions
    cdef double largest
    cdef Py_ssize_t p, e, copy
    for p in range(points.shape[0]):
        e, largest = basis(edges, points[p], functions), NEGLIGIBLE
        for copy in range(chi.shape[0]):
            values[copy, p] = dot(functions, &chi[copy, e * ORDER])
            largest = max(largest, fabs(values[copy, p]))
        for copy in range(chi.shape[0]):
            values[copy, p] /= largest
        logs[p] = dot(functions, &shift[e, 0]) + log(largest) if largest > NEGLIGIBLE else -INFINITY
    return result


def load(
    const double[::1] edges, const double[:, ::1] shift, const double[::1] points,
    const double[:, ::1] values, const double[::1] logs
):
    """The sums of ``values exp(logs - shift)`` against each basis function, and their log scale."""
    result = np.zeros((values.shape[0], ORDER * shift.shape[0] + 1))
    cdef double[:, ::1] loads = result, functions = np.empty((points.shape[0], SIZE))
    cdef Py_ssize_t[::1] element = np.empty(points.shape[0], np.intp)
    cdef double[::1] sizes = np.empty(points.shape[0])
    cdef double top = -1e300, size
    cdef Py_ssize_t p, copy, i
    for p in range(points.shape[0]):
        element[p] = basis(edges, points[p], &functions[p, 0])
        sizes[p] = logs[p] - dot(&functions[p, 0], &shift[element[p], 0])
        top = max(top, sizes[p])
    for p in range(points.shape[0]):
        size = exp(sizes[p] - top)
        for copy in range(values.shape[0]):
            for i in range(SIZE):
                loads[copy, ORDER * element[p] + i] += size * values[copy, p] * functions[p, i]
    return result, top


def quadrature(const double[::1] one, const double[::1] other):
    """Points and weights for a product of functions on the elements between two rows of edges."""
    result = np.empty((2, (one.shape[0] + other.shape[0]) * gauss_nodes.shape[0]))
    cdef double[:, ::1] out = result
    cdef double low, half
    cdef Py_ssize_t i = 1, j = 1, count = 0, k
    while i < one.shape[0] and j < other.shape[0]:
        low = max(one[i - 1], other[j - 1])
        half = (min(one[i], other[j]) - low) / 2
        for k in range(gauss_nodes.shape[0] if half > 0 else 0):
            out[0, count] = low + half * (1 + gauss_nodes[k])
            out[1, count] = half * gauss_weights[k]
            count += 1
        i, j = (i + 1, j) if one[i] < other[j] else (i, j + 1)
    return result[0, :count], result[1, :count]
