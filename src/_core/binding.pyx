"""The binding to the C engine. The callers in wfbridge have checked the arguments' values."""

import numpy as np

from libc.stdint cimport uint64_t
from libc.string cimport memset

cimport engine

include "watch.pxi"

LANES = engine.WFB_LANES
MAX_STRENGTH = engine.WFB_MAX_STRENGTH
SELECTION_TERMS = WFB_SELECTION_TERMS
# The vector kernels that this processor runs, slowest first. `variant` counts them from 1.
VARIANTS = tuple(
    engine.wfb_kernels_of(i + 1, 0).name.decode() for i in range(engine.wfb_num_variants())
)


def check_limits(const double[:, ::1] periods, double duration):
    """Raise ValueError if this is past the stated limits of sampling."""
    Watch().check(engine.wfb_check_limits(as_periods(periods), periods.shape[0], duration))


cdef engine.wfb_pass_spec spec_of(
    const double[:, ::1] periods, double horizon, double refinement, int variant
) except *:
    cdef engine.wfb_pass_spec spec
    memset(&spec, 0, sizeof(spec))
    spec.periods, spec.num_periods, spec.forward = as_periods(periods), periods.shape[0], True
    spec.horizon, spec.refinement, spec.variant = horizon, refinement, variant or len(VARIANTS)
    if not 1 <= spec.variant <= len(VARIANTS):
        raise ValueError(f"this processor has no variant {variant}")
    return spec


cdef engine.wfb_draw draw_of(
    const uint64_t[::1] key, uint64_t first, const double[::1] times, double[:, ::1] out
) except *:
    cdef engine.wfb_draw draw
    if out.shape[1] != times.shape[0]:
        raise ValueError("out must have a column for each time")
    memset(&draw, 0, sizeof(draw))
    draw.key[0], draw.key[1] = key[0], key[1]
    draw.first, draw.num_paths = first, out.shape[0]
    draw.times, draw.num_times, draw.frequencies = &times[0], times.shape[0], &out[0, 0]
    return draw


cdef int _survive(void *data, double *values, size_t n) noexcept with gil:
    watch, survival = <tuple>data
    try:
        survival(<double[:n]>values)
    except BaseException as exception:
        (<Watch>watch).exception = exception
        return WFB_ERR_INTERRUPTED
    return WFB_OK


cdef class Pass:
    """The kernel from `anchor` to frequencies from `low` to `high`, `horizon` away.

    An `absorbing` pass, and its `survival`, which works in place, are described in pass.h.
    """

    cdef engine.wfb_pass *handle
    cdef double horizon, low
    cdef bint densities_only

    def __cinit__(
        self, const double[:, ::1] periods, double anchor, double horizon, double low, double high,
        *, bint forward=True, double refinement=1, bint densities_only=False,
        bint absorbing=False, survival=None, int variant=0,
    ):
        cdef engine.wfb_pass_spec spec = spec_of(periods, horizon, refinement, variant)
        cdef Watch watch = Watch()
        cdef tuple data = (watch, survival)
        cdef engine.wfb_function function = engine.wfb_function(_survive, <void *>data)
        cdef int error
        spec.forward, spec.anchor, spec.far_low, spec.far_high = forward, anchor, low, high
        spec.absorbing, spec.survival = absorbing, NULL if survival is None else &function
        self.horizon, self.low = horizon, low
        self.densities_only = spec.densities_only = densities_only
        with nogil:
            error = engine.wfb_pass_create(&spec, &watch.poll, &self.handle)
        watch.check(error)

    def __dealloc__(self):
        engine.wfb_pass_free(self.handle)

    def log_density(self, const double[::1] frequencies, double[::1] out):
        """Fill `out` with the reduced log density at each far frequency."""
        cdef Watch watch = Watch()
        cdef const double *x
        cdef double *result
        cdef int error
        for i in range(frequencies.shape[0]):
            x, result = &frequencies[i], &out[i]
            error = engine.wfb_pass_log_density(self.handle, x[0], self.horizon, result)
            watch.check(error)
            PyErr_CheckSignals()

    def sample(self, key, first, times, out, cancel=None):
        """Fill the rows of `out` with bridges to the far frequency `low`."""
        cdef engine.wfb_draw draw = draw_of(key, first, times, out)
        cdef Watch watch = Watch(cancel)
        cdef int error
        if self.densities_only:
            raise ValueError("this pass has kept too little to draw paths")
        draw.far_frequencies, draw.far_times = &self.low, &self.horizon
        with nogil:
            error = engine.wfb_pass_sample(self.handle, &draw, &watch.poll)
        watch.check(error)


cdef class Forward:
    """Paths with loss and fixation from `anchor`, or from Beta(alpha, beta) if alpha > 0.

    If `stationary`, that law is multiplied by exp(2A).
    """

    cdef engine.wfb_forward *handle
    cdef bint densities_only

    def __cinit__(
        self, const double[:, ::1] periods, double anchor, double alpha, double beta,
        double horizon, const double[:, ::1] observations, double segregating,
        *, bint stationary=False, double refinement=1, bint densities_only=False, int variant=0,
    ):
        cdef engine.wfb_pass_spec spec = spec_of(periods, horizon, refinement, variant)
        cdef Watch watch = Watch()
        cdef int error
        spec.open, spec.anchor, spec.alpha, spec.beta = True, anchor, alpha, beta
        spec.stationary = stationary
        self.densities_only = spec.densities_only = densities_only
        if observations.shape[0]:
            if observations.shape[1] != 3:
                raise ValueError("observations must be rows of (time, count, size)")
            observations = np.pad(observations, ((0, 0), (0, 2)))  # with no range
            spec.observations = <const engine.wfb_observation *>&observations[0, 0]
            spec.num_observations = observations.shape[0]
        with nogil:
            error = engine.wfb_forward_create(&spec, segregating, &watch.poll, &self.handle)
        watch.check(error)

    def __dealloc__(self):
        engine.wfb_forward_free(self.handle)

    @property
    def log_mass(self):
        return engine.wfb_forward_log_mass(self.handle)

    def sample(self, key, first, times, out, cancel=None):
        """Fill the rows of `out` with paths."""
        cdef engine.wfb_draw draw = draw_of(key, first, times, out)
        cdef Watch watch = Watch(cancel)
        cdef int error
        if self.densities_only:
            raise ValueError("this pass has kept too little to draw paths")
        with nogil:
            error = engine.wfb_forward_sample(self.handle, &draw, &watch.poll)
        watch.check(error)
