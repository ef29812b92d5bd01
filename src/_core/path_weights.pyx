# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The paper's path weights, and its rejection samplers' loop over Bessel-bridge proposals.

Here y is Fisher's angle, r its distance from the pole (0 or pi) of a Bessel bridge, time is scaled
by the population size, and W is the potential of the scaled selection.
"""

import numpy as np
from numpy.polynomial.polynomial import polyder

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, M_PI, exp, fabs, fmax, fmin, log, sin, sqrt
from libc.stdint cimport int64_t, uint64_t

# The engine's generator. It is all that is needed of the engine, which is therefore not linked.
cdef extern from "engine/random.c" nogil:
    ctypedef struct Random "wfb_rng":
        pass

    void wfb_rng_seed(Random *rng, int lane, const uint64_t *key, uint64_t stream, uint64_t path)
    double wfb_rng_uniform(Random *rng, int lane)

cdef enum Stream:
    PATHS, TRIALS

cdef enum:
    # Points at which a link's weight is guessed; more do not sharpen the guess.
    PROBES = 4
    # Steps between two looks for Ctrl-C: about ten milliseconds.
    WORK_BETWEEN_LOOKS = 200000

# Past this argument three terms of log B's expansion are good to 1e-6.
cdef double BESSEL_ASYMPTOTIC = 25
# Stands for an end at a pole, whose vanishing factor is the same for every path.
cdef double LEAST_RADIUS = 1e-60


cdef inline double uniform(Random *random) noexcept nogil:
    return wfb_rng_uniform(random, 0)


cdef inline double log_uniform(Random *random) noexcept nogil:
    """Of 64 bits, since a proposal's chance can be too small for 32 to resolve."""
    cdef double coarse = uniform(random)
    return log(coarse + (uniform(random) - 0.5) / 4294967296.0)


cdef inline void two_normals(Random *random, double *result) noexcept nogil:
    cdef double u = 0, v = 0, square = 2
    while square >= 1:
        u = 2 * uniform(random) - 1
        v = 2 * uniform(random) - 1
        square = u * u + v * v
    square = sqrt(-2 * log(square) / square)
    result[0], result[1] = u * square, v * square


cdef double gamma_variate(Random *random, double shape) noexcept nogil:
    """For shape >= 1 (Marsaglia and Tsang)."""
    cdef double d = shape - 1.0 / 3, v, u, square
    cdef double normals[2]
    while True:
        two_normals(random, normals)
        v = 1 + normals[0] / sqrt(9 * d)
        if v > 0:
            v, u, square = v * v * v, uniform(random), normals[0] * normals[0]
            if u < 1 - 0.0331 * square * square or log(u) < square / 2 + d * (1 - v + log(v)):
                return d * v


cdef void end_point(Random *random, double u, double v, double span, double *point) noexcept nogil:
    """Where Brownian motion in four dimensions from (u, 0, 0, 0) ends, given its radius v.

    The direction is von Mises-Fisher: t = 1 - cos has density sqrt(t (2 - t)) exp(-kappa t).
    """
    cdef double kappa = u * v / span, t
    while True:
        if kappa > 1:
            t = gamma_variate(random, 1.5) / kappa
            if t < 2 and uniform(random) < sqrt(1 - t / 2):
                break
        else:
            t = 2 * uniform(random)
            if uniform(random) < sqrt(t * (2 - t)) * exp(-kappa * t):
                break
    point[0], point[1], point[2], point[3] = v * (1 - t), v * sqrt(t * (2 - t)), 0, 0


cdef inline double advance(
    Random *random, double *point, const double *target, double dt, double left,
    double pull, double *weight
) noexcept nogil:
    """Move a Brownian bridge that is due at `target` in time `left` on by dt; return its radius.

    A `pull` towards the origin shifts the step, and the log `weight` makes up for that exactly.
    """
    cdef double share = dt / left if dt < left else 1, square = 0, shift
    cdef double spread = sqrt(dt * (1 - share))
    cdef double normals[4]
    cdef int i
    two_normals(random, normals)
    two_normals(random, normals + 2)
    for i in range(4):
        shift = -pull * spread * (2 * point[i] + target[i]) / 3
        weight[0] -= shift * (normals[i] + shift / 2)
        point[i] += share * (target[i] - point[i]) + spread * (normals[i] + shift)
        square += point[i] * point[i]
    return sqrt(square)


cdef inline double log_bessel(double u) noexcept nogil:
    """log B(u) = log(sqrt(2 pi u) exp(-u) I_1(u)).

    B(ab / t) is the mean of exp(-integral 3 / (8 r^2)) over positive Brownian bridges from a to b.
    With SciPy's i1e in its place both samplers took 1.8 to 2 times as long.
    """
    cdef double term = 1, total = 1, k = 1
    if u > BESSEL_ASYMPTOTIC:
        u = 1 / u
        return -u * (3.0 / 8 + u * (3.0 / 16 + u * 21.0 / 128))
    if not u > 0:
        return -INFINITY
    while term > 1e-10 * total:
        term *= u * u / (4 * k * (k + 1))
        total += term
        k += 1
    return 1.5 * log(u) + log(sqrt(M_PI / 2) * total) - u


cdef inline double polynomial(const double *p, Py_ssize_t terms, double x) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(terms - 1, -1, -1):
        total = total * x + p[k]
    return total


cdef inline double remainder(double y, double *x) noexcept nogil:
    """The neutral V less its poles at 0 and pi. Also sets the frequency."""
    cdef double near = fmin(y, M_PI - y), far = M_PI - near, minor = sin(near / 2) ** 2, excess
    x[0] = minor if y < far else 1 - minor
    if near < 0.01:
        excess = 1.0 / 3 + near * near / 15
    else:
        excess = 0.25 / (minor * (1 - minor)) - 1 / (near * near)
    return 0.375 * (excess - 1 / (far * far)) - 0.125


# The columns of Proposals.probes: where in its link each stands, and for how much of it.
cdef enum:
    STEP, SHARE, SPREAD, LENGTH


cdef inline double rough_frequency(double r, bint mirrored) noexcept nogil:
    """By the sine's series. Most of the guided sampler's time goes on guesses."""
    cdef double half = fmin(r, M_PI) / 2, square = half * half
    half *= 1 + square * (-1.0 / 6 + square * (1.0 / 120 - square * (1.0 / 5040)))
    return 1 - half * half if mirrored else half * half


@cython.final
cdef class Proposals:
    """Bessel bridges between knots, on a fixed grid of steps. With no inner knots, one bridge.

    `steps` is a `rejection.Steps`, and `knots` are indices of them, from 0 to their number. Each
    link takes the pole nearer its ends.
    """

    cdef const double[::1] begins, spans
    cdef const double[:, ::1] potentials, slopes, kicks
    cdef const int64_t[::1] knots
    cdef const double[:, :, ::1] probes
    cdef double start, end
    cdef Py_ssize_t count, links

    def __init__(self, steps, const int64_t[::1] knots, start, end):
        self.begins, self.spans, self.potentials, self.kicks = steps
        self.slopes = np.ascontiguousarray(polyder(steps.potentials, axis=1))
        self.knots, self.start, self.end = knots, start, end
        self.count, self.links = self.spans.shape[0], knots.shape[0] - 1
        spans = np.array([[self.span(link)] for link in range(self.links)])
        starts = steps.begins[np.asarray(knots)[:self.links], None]
        shares = (np.arange(<int>PROBES) + 0.5) / PROBES
        at = np.searchsorted(steps.begins, starts + shares * spans, "right") - 1
        columns = at, shares, 3 * shares * (1 - shares) * spans, spans / PROBES
        self.probes = np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float, order="C")

    cdef inline double span(self, Py_ssize_t link) noexcept nogil:
        cdef Py_ssize_t last = self.knots[link + 1] - 1
        return self.begins[last] - self.begins[self.knots[link]] + self.spans[last]

    cdef inline double potential(self, Py_ssize_t step, double x) noexcept nogil:
        return polynomial(&self.potentials[step, 0], self.potentials.shape[1], x)

    cdef inline double kick(self, Py_ssize_t step, double x) noexcept nogil:
        return polynomial(&self.kicks[step, 0], self.kicks.shape[1], x)

    cdef inline double pull(
        self, Py_ssize_t step, double r, bint mirrored, double left
    ) noexcept nogil:
        """How hard W, felt at r for the time `left`, draws a link towards its pole.

        Following it takes the linear part out of the link's weight, and so most of the rejections.
        """
        cdef double x = rough_frequency(r, mirrored)
        cdef double stiffness = polynomial(&self.slopes[step, 0], self.slopes.shape[1], x)
        stiffness *= sqrt(fabs(x * (1 - x))) / fmax(r, LEAST_RADIUS) * (-1 if mirrored else 1)
        return stiffness * left / (2 + fabs(stiffness) * left * left / 6)

    cdef double log_kernel(self, Py_ssize_t link, double u, double v) noexcept nogil:
        """The paper's rho, up to factors that cancel along a chain of links or are constant."""
        cdef double span = self.span(link)
        if u + v > M_PI:
            u, v = M_PI - u, M_PI - v
        return -(u - v) ** 2 / (2 * span) + log_bessel(
            fmax(u, LEAST_RADIUS) * fmax(v, LEAST_RADIUS) / span
        )

    cdef double guess(self, Py_ssize_t link, double u, double v) noexcept nogil:
        """Roughly the log weight of a link from u to v: that of its root-mean-square path."""
        cdef bint mirrored = u + v > M_PI
        cdef double total, x
        cdef const double *probe
        cdef Py_ssize_t i
        if mirrored:
            u, v = M_PI - u, M_PI - v
        total = log_bessel((M_PI - u) * (M_PI - v) / self.span(link))
        for i in range(self.probes.shape[1]):
            probe = &self.probes[link, i, 0]
            x = rough_frequency(sqrt((u + probe[SHARE] * (v - u)) ** 2 + probe[SPREAD]), mirrored)
            total -= probe[LENGTH] * self.potential(<Py_ssize_t>probe[STEP], x)
        return total + self.kick(self.knots[link + 1] - 1, rough_frequency(v, mirrored))

    cdef double walk(
        self, Random *random, Py_ssize_t link, double *path, double total, double least
    ) noexcept nogil:
        """Fill in a link of `path` and add its log weight to `total`, or give up below `least`."""
        cdef Py_ssize_t first = self.knots[link], last = self.knots[link + 1], k
        cdef bint mirrored = path[first] + path[last] > M_PI
        cdef double r = M_PI - path[first] if mirrored else path[first]
        cdef double v = M_PI - path[last] if mirrored else path[last]
        cdef double left = self.span(link), pull = 0, dt, x, next_x, next_r, next_smooth
        cdef double smooth = remainder(path[first], &x)
        cdef double point[4]
        cdef double target[4]
        point[0], point[1], point[2], point[3] = r, 0, 0, 0
        end_point(random, r, v, left, target)
        for k in range(first, last):
            next_r, dt = v, self.spans[k]
            if k + 1 < last:
                if self.links > 1:
                    pull = self.pull(k, (2 * r + v) / 3, mirrored, left)
                next_r = advance(random, point, target, dt, left, pull, &total)
                if next_r >= M_PI:
                    return -INFINITY
                path[k + 1] = M_PI - next_r if mirrored else next_r
            next_smooth = remainder(path[k + 1], &next_x)
            # The far pole is averaged over the step exactly, as no quadrature rule could be.
            total += log_bessel((M_PI - r) * (M_PI - next_r) / dt) + self.kick(k, next_x)
            total -= dt / 2 * (
                smooth + self.potential(k, x) + next_smooth + self.potential(k, next_x)
            )
            if total < least and self.links == 1:  # without a pull, it can only fall
                return -INFINITY
            r, x, smooth, left = next_r, next_x, next_smooth, fmax(left - dt, 0)
        return total

    cdef void read_off(
        self, Random *random, const double *path, const int64_t[::1] cells,
        const double[::1] offsets, double *result
    ) noexcept nogil:
        """The frequencies at `offsets` into the steps `cells`, along Bessel bridges within them."""
        cdef Py_ssize_t j, k = -1
        cdef bint mirrored = False
        cdef double u, v, done = 0, unused = 0, minor
        cdef double[4] point = [0, 0, 0, 0], target = [0, 0, 0, 0]
        for j in range(cells.shape[0]):
            if cells[j] != k:
                k, done = cells[j], 0
                mirrored = path[k] + path[k + 1] > M_PI
                u = M_PI - path[k] if mirrored else path[k]
                v = M_PI - path[k + 1] if mirrored else path[k + 1]
                point[0], point[1], point[2], point[3] = u, 0, 0, 0
                end_point(random, u, v, self.spans[k], target)
            u = advance(
                random, point, target, offsets[j] - done, self.spans[k] - done, 0, &unused
            )
            done, minor = offsets[j], sin(u / 2) ** 2
            result[j] = 1 - minor if mirrored else minor

    def link_table(self, Py_ssize_t link, const double[::1] u, const double[::1] v):
        """The log of a link's kernel times its guessed weight, from each u to each v."""
        result = np.empty((u.shape[0], v.shape[0]))
        cdef double[:, ::1] table = result
        cdef Py_ssize_t i, j
        for i in range(u.shape[0]):
            for j in range(v.shape[0]):
                table[i, j] = self.log_kernel(link, u[i], v[j]) + self.guess(link, u[i], v[j])
        return result

    def trial_weights(self, const double[:, ::1] angles):
        """A proposal's log weight for each row of inner knots, less the guess if there are any."""
        result = np.zeros(angles.shape[0])
        cdef double[::1] weights = result
        cdef double[::1] path = np.empty(self.count + 1)
        cdef Py_ssize_t i, link
        cdef Random random
        cdef uint64_t[2] key = [0, 0]
        wfb_rng_seed(&random, 0, key, TRIALS, 0)
        path[0], path[self.count] = self.start, self.end
        with nogil:
            for i in range(angles.shape[0]):
                for link in range(1, self.links):
                    path[self.knots[link]] = angles[i, link - 1]
                for link in range(self.links):
                    weights[i] = self.walk(&random, link, &path[0], weights[i], -INFINITY)
                    if self.links > 1:
                        weights[i] -= self.guess(
                            link, path[self.knots[link]], path[self.knots[link + 1]]
                        )
        return result

    cdef double draw_knots(
        self, Random *random, const double[:, ::1] shapes, double *path
    ) noexcept nogil:
        """Set the inner knots; return the log of the links' kernels over the Beta densities."""
        cdef double total = 0, p, q
        cdef Py_ssize_t link
        for link in range(1, self.links):
            p = gamma_variate(random, shapes[link - 1, 0])
            q = gamma_variate(random, shapes[link - 1, 1])
            p, q = p / (p + q), q / (p + q)
            path[self.knots[link]] = M_PI * p
            total -= (shapes[link - 1, 0] - 1) * log(p) + (shapes[link - 1, 1] - 1) * log(q)
        for link in range(self.links):
            total += self.log_kernel(link, path[self.knots[link]], path[self.knots[link + 1]])
        return total

    def sample(
        self, const double[:, ::1] shapes, double knot_envelope, double link_envelope,
        const uint64_t[::1] key, uint64_t first, const int64_t[::1] cells,
        const double[::1] offsets, double[:, ::1] frequencies, int64_t patience, cancel
    ):
        """Fill the rows of `frequencies` with paths first, first + 1 and so on.

        A proposal passes two tests, so that most fail before their links are drawn: the knots
        with the links' guessed weights, then the links' weights over the guess. Returns the rows
        filled, the proposals, the breaches of an envelope and the log of the largest. It stops
        short if the event `cancel` is set, or after `patience` proposals for one path.
        """
        cdef double[::1] path = np.empty(self.count + 1)
        cdef Py_ssize_t row = 0, link
        cdef int64_t proposals = 0, tries = 0, breaches = 0, work = 0
        cdef double worst = 0, knots = 0, guess = 0, total, least
        cdef Random random
        path[0], path[self.count] = self.start, self.end
        with nogil:
            while row < frequencies.shape[0] and tries < patience:
                if work > WORK_BETWEEN_LOOKS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
                        if cancel.is_set():
                            break
                if tries == 0:
                    wfb_rng_seed(&random, 0, &key[0], PATHS, first + row)
                tries += 1
                proposals += 1
                work += 4 * self.links
                if self.links > 1:
                    knots, guess = self.draw_knots(&random, shapes, &path[0]) - knot_envelope, 0
                    for link in range(self.links):
                        guess += self.guess(
                            link, path[self.knots[link]], path[self.knots[link + 1]]
                        )
                    knots += guess
                    if not log_uniform(&random) < knots:
                        continue
                work += self.count
                # An excess at the knots is carried into the second test, which may absorb it.
                total, least = fmax(knots, 0) - guess - link_envelope, log_uniform(&random)
                for link in range(self.links):
                    total = self.walk(&random, link, &path[0], total, least)
                    if total == -INFINITY:
                        break
                if total >= least:
                    if total > 0 and self.links > 1:
                        breaches, worst = breaches + 1, fmax(worst, total)
                    self.read_off(&random, &path[0], cells, offsets, &frequencies[row, 0])
                    row, tries, work = row + 1, 0, work + cells.shape[0]
        return row, proposals, breaches, worst
