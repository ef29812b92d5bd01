# The engine's internal interface, for the modules that bind it.
from libc.stdint cimport uint64_t


cdef extern from "wfbridge.h" nogil:
    enum:
        WFB_OK
        WFB_ERR_MEMORY
        WFB_ERR_INTERRUPTED

    const char *wfb_strerror(int error)


cdef extern from "pass.h" nogil:
    enum:
        WFB_SELECTION_TERMS

    const double WFB_MAX_STRENGTH

    bint wfb_is_limit(int error)

    ctypedef struct wfb_period:
        pass

    ctypedef struct wfb_function:
        int (*evaluate)(void *data, double *values, size_t n) noexcept nogil
        void *data

    ctypedef struct wfb_poll:
        int (*stop)(void *data) noexcept nogil
        void *data

    ctypedef struct wfb_observation:
        double time, count, size

    ctypedef struct wfb_pass_spec:
        const wfb_period *periods
        size_t num_periods
        int forward, absorbing, stationary
        const wfb_function *survival
        double anchor, alpha, beta, horizon
        int open
        double far_low, far_high
        const wfb_observation *observations
        size_t num_observations
        double refinement
        int densities_only, variant

    ctypedef struct wfb_draw:
        uint64_t key[2]
        uint64_t stream, first
        size_t num_paths
        const double *far_frequencies
        const double *far_times
        size_t far_stride
        const double *times
        size_t num_times, times_stride
        double *frequencies

    ctypedef struct wfb_pass:
        pass

    int wfb_pass_create(const wfb_pass_spec *spec, const wfb_poll *poll, wfb_pass **result)
    void wfb_pass_free(wfb_pass *handle)
    int wfb_pass_log_density(const wfb_pass *handle, double frequency, double time, double *result)
    int wfb_pass_sample(const wfb_pass *handle, const wfb_draw *draw, const wfb_poll *poll)


cdef extern from "forward.h" nogil:
    ctypedef struct wfb_forward:
        pass

    int wfb_forward_create(
        const wfb_pass_spec *spec, double segregating, const wfb_poll *poll, wfb_forward **result
    )
    void wfb_forward_free(wfb_forward *handle)
    double wfb_forward_log_mass(const wfb_forward *handle)
    int wfb_forward_sample(const wfb_forward *handle, const wfb_draw *draw, const wfb_poll *poll)


cdef extern from "bridge.h" nogil:
    int wfb_check_limits(const wfb_period *periods, size_t num_periods, double duration)


cdef extern from "lanes.h" nogil:
    enum:
        WFB_LANES

    ctypedef struct wfb_kernels:
        const char *name

    int wfb_num_variants()
    const wfb_kernels *wfb_kernels_of(int variant, int mutation)
