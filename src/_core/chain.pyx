# cython: boundscheck=False, wraparound=False, cdivision=True
"""The pass of a Markov chain back through the samples of a time series.

chain/chain.h describes the steps and the weights. The caller has checked the arguments' shapes.
"""

from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np

from wfbridge._core.binding import VARIANTS


cdef extern from "chain/chain.h":
    enum:
        WFB_LANES
        WFB_LINE
        WFB_SELECTION_TERMS
        WFB_CHAIN_TERMS
        WFB_CHAIN_CORRECTIONS

    ctypedef struct wfb_pole:
        pass

    ctypedef struct wfb_nodes:
        int count, padded
        const double *frequency[2]
        const double *log_frequency[2]
        const double *angle[2]
        const double *log_width
        double theta[2]
        wfb_pole pole[2]

    ctypedef struct wfb_forces:
        double drift, tilt, least_drift
        double sigma[WFB_SELECTION_TERMS]

    ctypedef struct wfb_band:
        int first, count
        double absorbed[2][WFB_LANES]

    ctypedef struct wfb_step:
        const wfb_nodes *sources
        const wfb_nodes *targets
        wfb_forces forces
        double reach
        wfb_band *bands
        double *chances

    ctypedef struct wfb_samples:
        const double *terms
        const double *corrections[2]
        const double *log_weights

    ctypedef struct wfb_chain_kernels:
        size_t (*aim)(wfb_step *) noexcept
        void (*fill)(wfb_step *) noexcept
        void (*pull)(const wfb_step *, size_t, size_t, const double *, double *) noexcept
        void (*correct)(const wfb_nodes *, const wfb_forces *, int, double *) noexcept
        void (*weigh)(
            const wfb_nodes *, const wfb_samples *, double, double *, double *, double *
        ) noexcept

    const wfb_chain_kernels *wfb_chain_kernels_of(int variants)
    void wfb_set_pole(wfb_pole *pole, double theta)


LANES, SELECTION_TERMS, TERMS = WFB_LANES, WFB_SELECTION_TERMS, WFB_CHAIN_TERMS

cdef const wfb_chain_kernels *kernels = wfb_chain_kernels_of(len(VARIANTS))
cdef double SAME = 1e-9  # relative: steps that differ by rounding share their chances
cdef double SETTLED = 1e-10  # a function that a step changes less than this has only to be scaled
cdef int LOOK_EVERY = 16  # steps, to see if it has


cdef class Nodes:
    """The rows of `table` are x, 1 - x, their logs, the angles from 0 and 1, and the log widths."""

    cdef wfb_nodes c
    cdef const double[:, ::1] table

    def __init__(self, const double[:, ::1] table, int count, thetas):
        cdef int end
        self.table, self.c.count, self.c.padded = table, count, table.shape[1]
        self.c.log_width = &table[6, 0]
        for end in range(2):
            self.c.frequency[end], self.c.log_frequency[end] = &table[end, 0], &table[2 + end, 0]
            self.c.angle[end], self.c.theta[end] = &table[4 + end, 0], thetas[end]
            wfb_set_pole(&self.c.pole[end], thetas[end])


cdef bint _alike(const wfb_forces *a, const wfb_forces *b) noexcept:
    cdef int k
    for k in range(WFB_SELECTION_TERMS):
        if not fabs(a.sigma[k] - b.sigma[k]) <= SAME * fabs(a.sigma[k]):
            return False
    if not fabs(a.least_drift - b.least_drift) <= SAME * a.least_drift:
        return False
    return fabs(a.drift - b.drift) <= SAME * a.drift and fabs(a.tilt - b.tilt) <= 1e3 * SAME


cdef void *_resized(void *memory, size_t size) except NULL:
    memory = PyMem_Realloc(memory, size)
    if memory == NULL:
        raise MemoryError
    return memory


cdef class _Step:
    """The chances of the latest step that was asked for."""

    cdef wfb_step c
    cdef void *memory
    cdef size_t room

    def __dealloc__(self):
        PyMem_Free(self.c.bands)
        PyMem_Free(self.memory)

    cdef int become(self, Nodes sources, Nodes targets, const wfb_forces *forces) except -1:
        if self.c.sources == &sources.c and self.c.targets == &targets.c:
            if _alike(&self.c.forces, forces):
                return 0
        self.c.sources, self.c.targets, self.c.forces = &sources.c, &targets.c, forces[0]
        blocks = sources.c.padded // WFB_LANES
        self.c.bands = <wfb_band *>_resized(self.c.bands, blocks * sizeof(wfb_band))
        cdef size_t size = kernels.aim(&self.c) * sizeof(double) + WFB_LINE
        if size > self.room:
            self.memory, self.room = _resized(self.memory, size), size
        self.c.chances = <double *>((<size_t>self.memory | (WFB_LINE - 1)) + 1)
        kernels.fill(&self.c)
        return 0


cdef class _Corrections:
    """The same for the corrections to the weights at one end of a gap."""

    cdef const wfb_nodes *nodes
    cdef wfb_forces forces
    cdef double *values

    def __dealloc__(self):
        PyMem_Free(self.values)

    cdef const double *of(self, Nodes nodes, const wfb_forces *forces, bint counted) except NULL:
        if self.nodes != &nodes.c or not _alike(&self.forces, forces):
            self.nodes, self.forces = &nodes.c, forces[0]
            size = WFB_CHAIN_CORRECTIONS * nodes.c.padded * sizeof(double)
            self.values = <double *>_resized(self.values, size)
            kernels.correct(self.nodes, forces, counted, self.values)
        return self.values


def push(
    Nodes sources, Nodes targets, const double[::1] forces, double reach, const double[::1] law
):
    """The law after a step. `forces` has the fields of `wfb_forces`."""
    cdef _Step step = _Step()
    cdef double[::1] after = np.zeros(targets.c.padded + 2)
    cdef const wfb_band *band
    cdef const double *chances
    cdef int i, j, end, lane
    step.c.reach = reach
    step.become(sources, targets, <const wfb_forces *>&forces[0])
    chances = step.c.chances
    for end in range(2):
        after[targets.c.padded + end] = law[sources.c.padded + end]
    for i in range(0, sources.c.padded, WFB_LANES):
        band = &step.c.bands[i // WFB_LANES]
        for lane in range(WFB_LANES):
            for end in range(2):
                after[targets.c.padded + end] += law[i + lane] * band.absorbed[end][lane]
        for j in range(band.first, band.first + band.count):
            for lane in range(WFB_LANES):
                after[j] += law[i + lane] * chances[lane]
            chances += WFB_LANES
    return np.asarray(after)


cdef class Pass:
    """For each row, the chance of its later samples given the frequency, from the last knot back.

    `grid` and `weights` are of the classes in solvers/chain/grid.py. `forces` has a row for each
    gap, as for `push`. Values below `least` times a function's greatest are dropped, and so are
    steps of more than `reach` standard deviations.
    """

    cdef list nodes, inner
    cdef const int64_t[::1] repeats, slots, cells, openings, last
    cdef const double[:, ::1] forces, tables
    cdef const double[:, :, ::1] terms
    cdef bint counted
    cdef double least
    cdef double[:, ::1] now, spare, earlier, logs
    cdef double[::1] scratch, opened
    cdef _Step step, first_step
    cdef _Corrections after, before
    cdef Py_ssize_t rows, stride
    cdef list kept

    def __init__(self, grid, forces, weights, double reach, double least):
        self.nodes, self.inner, self.repeats = grid.nodes, grid.inner, grid.repeats
        self.slots, self.cells, self.openings = grid.slots, grid.cells, grid.openings
        self.terms, self.tables, self.counted, self.last = weights
        self.forces, self.least = forces, least
        self.rows, self.stride = self.terms.shape[0], grid.widest + WFB_LANES
        self.now, self.spare, self.earlier = np.ones((3, self.rows, self.stride))
        self.scratch, self.opened = np.empty((2, self.stride))
        self.logs = np.zeros((self.rows, 2))
        self.step, self.first_step = _Step(), _Step()
        self.step.c.reach = self.first_step.c.reach = reach
        self.after, self.before = _Corrections(), _Corrections()

    def run(self, dict starts, list kept=None):
        """Go back to the earliest of `starts`, which gives some knots a first law: the masses of
        its nodes, or a `Nodes` of one known frequency.

        Returns, for each such knot and row, the log likelihood with and without the knot's own
        samples; and each row's sum of the logs of its greatest weights. `kept` gets the first row's
        function after each step and each weighting.
        """
        cdef Py_ssize_t k, r, gaps = len(self.nodes) - 1
        cdef Nodes nodes
        cdef double[:, :, ::1] found = np.full((len(starts), 2, self.rows), -INFINITY)
        cdef Py_ssize_t column
        columns, self.kept = {knot: place for place, knot in enumerate(starts)}, kept
        for k in range(gaps, min(starts) - 1, -1):
            nodes, start = self.nodes[k], starts.get(k)
            column = columns.get(k, 0)
            if k < gaps and isinstance(start, Nodes):
                self._cross(k, start, found[column, 0])
            elif k < gaps:
                self._cross(k, None, None)
            for r in range(self.rows):
                if self.last[r] == k:  # it still segregates
                    self.now[r, nodes.c.padded] = self.now[r, nodes.c.padded + 1] = 0
            masses = None if isinstance(start, Nodes) else start
            if masses is not None:
                self._average(masses, found[column, 1])
            if k and self.openings[k - 1] >= 0 and k - 1 in starts:
                self.earlier[:] = self.now
                self._open(k, starts[k - 1], found[<Py_ssize_t>columns[k - 1], 0])
            self._weigh(k)
            if masses is not None:
                self._average(masses, found[column, 0])
        return np.asarray(found), np.asarray(self.logs)[:, 0]

    cdef const wfb_forces *_forces(self, Py_ssize_t gap) noexcept:
        return <const wfb_forces *>&self.forces[gap, 0]

    cdef int _keep(self, const double *function, Nodes nodes) except -1:
        if self.kept is not None:
            self.kept.append(np.array(<const double[:nodes.c.padded + 2]>function))
        return 0

    cdef int _cross(self, Py_ssize_t gap, Nodes start, double[::1] found) except -1:
        """Go back over a gap, and find each row's likelihood from any known `start` there."""
        cdef Nodes targets = self.nodes[gap + 1], inner = self.inner[gap]
        cdef int64_t left = self.repeats[gap] - 1
        cdef Py_ssize_t r
        while left:
            self._pull(inner, targets, gap)
            left, targets = left - 1, inner
            if left and left % LOOK_EVERY == 0 and self.step.c.targets == &inner.c:
                if self._settle(inner, left):
                    break
            else:
                self._scale(inner)
            self._keep(&self.now[0, 0], inner)
        if start is not None and self.openings[gap] < 0:
            self.first_step.become(start, targets, self._forces(gap))
            kernels.pull(
                &self.first_step.c, self.rows, self.stride, &self.now[0, 0], &self.spare[0, 0]
            )
            for r in range(self.rows):
                found[r] = log(self.spare[r, 0]) + self.logs[r, 1]
        self._pull(self.nodes[gap], targets, gap)
        return 0

    cdef int _pull(self, Nodes sources, Nodes targets, Py_ssize_t gap) except -1:
        PyErr_CheckSignals()
        self.step.become(sources, targets, self._forces(gap))
        kernels.pull(&self.step.c, self.rows, self.stride, &self.now[0, 0], &self.spare[0, 0])
        self.now, self.spare = self.spare, self.now
        self._keep(&self.now[0, 0], sources)
        return 0

    cdef void _scale(self, Nodes nodes) noexcept:
        cdef Py_ssize_t r
        for r in range(self.rows):
            kernels.weigh(&nodes.c, NULL, self.least, &self.now[r, 0], NULL, &self.logs[r, 0])

    cdef bint _settle(self, Nodes nodes, int64_t left) except -1:
        """Scale the functions. If the latest step did nothing else to them, apply the factor of
        the steps that are `left`, and say so."""
        cdef Py_ssize_t r, j
        for r in range(self.rows):
            self.earlier[r, 0] = self.logs[r, 1]
        self._scale(nodes)
        if self.kept is not None:
            return False
        for r in range(self.rows):
            for j in range(nodes.c.padded + 2):
                if fabs(self.now[r, j] - self.spare[r, j]) > SETTLED * self.now[r, j]:
                    return False
        for r in range(self.rows):
            self.logs[r, 1] += left * (self.logs[r, 1] - self.earlier[r, 0])
        return True

    cdef int _corrections(self, Py_ssize_t k, wfb_samples *samples) except -1:
        samples.corrections[0] = samples.corrections[1] = NULL
        if k < self.forces.shape[0]:
            samples.corrections[0] = self.after.of(self.nodes[k], self._forces(k), self.counted)
        if k:
            samples.corrections[1] = self.before.of(
                self.nodes[k], self._forces(k - 1), self.counted
            )
        return 0

    cdef int _weigh(self, Py_ssize_t k) except -1:
        cdef Nodes nodes = self.nodes[k]
        cdef wfb_samples samples
        cdef Py_ssize_t r
        if self.slots[k] < 0:
            self._scale(nodes)
        else:
            self._corrections(k, &samples)
            for r in range(self.rows):
                samples.terms = &self.terms[r, self.slots[k], 0]
                samples.log_weights = &self.tables[r, self.cells[k]] if self.cells[k] >= 0 else NULL
                kernels.weigh(
                    &nodes.c, &samples, self.least, &self.now[r, 0], &self.scratch[0],
                    &self.logs[r, 0],
                )
        self._keep(&self.now[0, 0], nodes)
        return 0

    cdef int _open(self, Py_ssize_t k, Nodes start, double[::1] found) except -1:
        """Each row's likelihood from a known `start` at the knot before k. The samples between the
        two then weigh on knot k alone, by a table of their own."""
        cdef Nodes nodes = self.nodes[k]
        cdef wfb_samples samples
        cdef double[2 * WFB_CHAIN_TERMS] terms
        cdef double[2] logs
        cdef Py_ssize_t r, j
        self._corrections(k, &samples)
        self.first_step.become(start, nodes, self._forces(k - 1))
        for j in range(WFB_CHAIN_TERMS, 2 * WFB_CHAIN_TERMS):
            terms[j] = 0
        for r in range(self.rows):
            memcpy(terms, &self.terms[r, self.slots[k], 0], WFB_CHAIN_TERMS * sizeof(double))
            samples.terms, samples.log_weights = terms, &self.tables[r, self.openings[k - 1]]
            logs[0], logs[1] = 0, self.logs[r, 1]
            kernels.weigh(&nodes.c, &samples, 0, &self.earlier[r, 0], &self.scratch[0], logs)
            kernels.pull(&self.first_step.c, 1, self.stride, &self.earlier[r, 0], &self.opened[0])
            found[r] = log(self.opened[0]) + logs[1]
        return 0

    cdef void _average(self, const double[::1] masses, double[::1] found) noexcept:
        cdef Py_ssize_t r, j
        cdef double total
        for r in range(self.rows):
            total = 0
            for j in range(masses.shape[0]):
                total += masses[j] * self.now[r, j]
            found[r] = log(total) + self.logs[r, 1]


def share(
    const double[:, ::1] sizes,
    const double[:, ::1] counts,
    const int64_t[:, ::1] gaps,
    const double[:, ::1] parts,
    const int64_t[::1] slots,
    double[:, :, ::1] terms,
):
    """Add each row's samples to its `terms`. A sample lies so far into a gap as `parts` says.

    One row of `gaps` and `parts` may serve for all.
    """
    cdef Py_ssize_t r, i, own, side
    cdef double size, count, part, error, portion
    cdef double *to
    for r in range(sizes.shape[0]):
        own = r if gaps.shape[0] > 1 else 0
        for i in range(sizes.shape[1]):
            size, count, part = sizes[r, i], counts[r, i], parts[own, i]
            error = part * (1 - part) / 2
            for side in range((size > 0) * (1 + (part > 0))):
                to = &terms[r, slots[gaps[own, i] + side], side * WFB_CHAIN_TERMS]
                portion = part if side else 1 - part
                to[0] += portion * count
                to[1] += portion * (size - count)
                to[2] += portion * error * size
                to[3] += portion * error * count
                to[4] += (2 * side - 1) * error * size
